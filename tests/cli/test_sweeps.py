import json
import sys

from hydra._internal.config_loader_impl import ConfigLoaderImpl

from teaser_torch.cli.train import main


def test_each_job_is_composed_once_and_a_repeated_one_keeps_its_own_folder(
    train_command, monkeypatch, tmp_path
):
    compose, composed = ConfigLoaderImpl.load_sweep_config, []

    def counting(loader, master_config, sweep_overrides):
        composed.append(sweep_overrides[-1])
        return compose(loader, master_config, sweep_overrides)

    monkeypatch.setattr(ConfigLoaderImpl, "load_sweep_config", counting)
    tiny = ("model.n_snapshots=3", "model.slave.n_extractors=8", "data.n_train=30", "data.n_test=9")
    monkeypatch.setattr(sys, "argv", train_command(*tiny, "seed=4,7,4", "-m")[1:])
    main()

    assert composed == ["seed=4", "seed=7", "seed=4"]
    records = [json.loads((tmp_path / f"sweep/{job}/metrics.json").read_text()) for job in range(3)]
    assert [record["seed"] for record in records] == [4, 7, 4]
    assert ConfigLoaderImpl.load_sweep_config is counting
