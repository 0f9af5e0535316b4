import errno
import itertools
import json
import os
import signal
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from hydra import compose, initialize_config_dir
from hydra.core.config_store import ConfigStore
from hydra.core.override_parser.overrides_parser import OverridesParser
from pytorch_lightning import LightningModule
from pytorch_lightning.utilities import rank_zero_only

from teaser_torch import TeaserClassifier
from teaser_torch.api.checked_params import CheckedParams
from teaser_torch.cli import predict, report
from teaser_torch.cli.runs.config import CONF_FOLDER, read_config, register_defaults
from teaser_torch.cli.train import main
from teaser_torch.io.datasets.generated import generate_faults

TINY = ("model.n_snapshots=4", "model.slave.n_extractors=16")
MINIBATCH = ("model.slave.solver=minibatch", "data.n_train=40", "data.n_test=20", "data.length=30")
NEEDS = {
    "ucr": ["data.name=CBF"],
    "files": ["data.train=a.csv"],
    "detector": ["data=events"],
    "network": ["model.slave.module._target_=torch.nn.Identity"],
    "gpu": ["trainer.accelerator=cpu"],
}
OPTIONS = [path.relative_to(CONF_FOLDER) for path in sorted(CONF_FOLDER.glob("*/**/*.yaml"))]


def composed(*overrides, **options):
    register_defaults()
    with initialize_config_dir(str(CONF_FOLDER), version_base="1.3"):
        return compose("config", list(overrides), **options)


def metrics(folder):
    return [json.loads(path.read_text()) for path in sorted(folder.rglob("metrics.json"))]


@pytest.fixture
def train_here(train_command, monkeypatch, capsys):
    """Runs the command in this process, which is quicker, and returns what it printed."""

    def run(*overrides):
        monkeypatch.setattr(sys, "argv", train_command(*overrides)[1:])
        main()
        return capsys.readouterr().out

    return run


@pytest.fixture
def ucr_root(waves, tmp_path):
    (tmp_path / "Waves").mkdir()
    for split, X, y in (("TRAIN", *waves[:2]), ("TEST", *waves[2:])):
        np.savetxt(tmp_path / f"Waves/Waves_{split}.tsv", np.column_stack([y, X]), delimiter="\t")
    return tmp_path


@pytest.mark.parametrize("option", OPTIONS, ids=str)
def test_every_config_composes_and_passes_the_checks(option):
    needs = NEEDS["ucr"] if option.parts[0] == "experiment" else NEEDS.get(option.stem, [])
    chosen = f"{option.parent.as_posix()}={option.stem}"
    if option.stem == "own":
        own = {"slave": "NearestMean", "master": "Steady"}[role := option.parent.name]
        needs = [f"model.{role}._target_=examples.own_parts.{own}"]
    assert read_config(composed(chosen, *needs)).seed == 0
    swept = composed(chosen, *needs, return_hydra_config=True).hydra.sweeper.params or {}
    for key, values in swept.items():
        sweep = OverridesParser.create().parse_override(f"{key}={values}")
        if sweep.is_discrete_sweep():
            last = list(sweep.sweep_string_iterator())[-1]
            assert read_config(composed(chosen, *needs, f"{key}={last}"))


@pytest.mark.parametrize(
    ("overrides", "classifier"),
    [
        ((), TeaserClassifier()),
        (("model=paper",), TeaserClassifier.paper()),
        (("model.slave=dtw", "model/master=svm"), TeaserClassifier(slave="dtw", master="svm")),
        (
            ("model.max_earliness=0.2", "seed=3"),
            TeaserClassifier(max_earliness=0.2, random_state=3),
        ),
    ],
)
def test_the_config_and_the_estimator_agree(overrides, classifier):
    configured = read_config(composed(*overrides)).classifier
    assert CheckedParams.check(configured.get_params()) == CheckedParams.check(
        classifier.get_params()
    )


def test_a_plain_run_writes_everything(train, tmp_path):
    done, folder = train("plots=true"), tmp_path / "run"
    (record,) = metrics(folder)
    assert record["harmonic_mean"] > 0.65
    assert f"HM {record['harmonic_mean']:.3f}" in done.stdout
    assert "Fitting" not in done.stdout
    assert not list(folder.rglob("*.ckpt"))
    assert done.stderr == ""
    assert {"fit_seconds", "predict_seconds", "earliness"} < record.keys()
    predictions = pd.read_csv(folder / "predictions.csv")
    assert (predictions.label == predictions.true_label).mean() == record["accuracy"]
    assert (
        TeaserClassifier.load(folder / "model.pt").training_metrics_.harmonic_mean
        == record["objective"]
    )
    assert {path.stem for path in folder.glob("*.png")} == {
        "trade_off",
        "confusion",
        "decision_times",
        "examples",
    }
    logged = pd.read_csv(next(folder.glob("logs/*/metrics.csv")))
    assert {"out_of_fold/harmonic_mean", "test/harmonic_mean"} < set(logged)


def test_the_objective_ignores_the_test_split(train_here, tmp_path):
    train_here(*TINY, "data.n_test=50,90", "validation_fraction=0,0.3", "-m")
    objectives = [record["objective"] for record in metrics(tmp_path)]
    assert objectives[:2] == objectives[2:]
    assert objectives[0] != objectives[1]


def test_one_file_is_split_and_says_so(train_here, waves, tmp_path):
    table = (
        pd.DataFrame(waves[0]).add_prefix("t").assign(label=np.array(["=1+1", "b", "c"])[waves[1]])
    )
    table.to_csv(tmp_path / "a.csv", index=False)
    printed = train_here(*TINY, "data=files", f"data.train={tmp_path}/a.csv")
    assert "holding out 15 series of a.csv as a stratified test split, with seed 0" in printed
    assert set(pd.read_csv(tmp_path / "run/predictions.csv").true_label) == {"'=1+1", "b", "c"}


def test_arrays_with_label_files(train_here, waves, tmp_path):
    keys = ("train", "label_file", "test", "test_label_file")
    for key, array in zip(keys, waves, strict=True):
        np.save(tmp_path / f"{key}.npy", array)
    train_here(*TINY, "data=files", *(f"data.{key}={tmp_path}/{key}.npy" for key in keys))
    assert metrics(tmp_path)[0]["accuracy"] > 0.6


def test_an_experiment_runs_as_a_sweep(train_here, ucr_root):
    data = (f"data.root={ucr_root}", "data.name=Waves")
    train_here("experiment=real_life", *data, "model.n_snapshots=3", "model.slave.n_windows=2")
    free, hurried = metrics(ucr_root)
    assert hurried["earliness"] <= 0.2 < free["earliness"]


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["model.n_snapshot=5"], "model.n_snapshot"),
        (["+model.n_snapshot=5"], "no setting 'n_snapshot'"),
        (["+model.slave.depth=5"], "no setting 'depth'"),
        (["+data.size=5"], "no setting 'size'"),
        (["+sed=5"], "no setting 'sed'"),
        (["+trainer.max_epochs=5"], "trainer.max_epochs is not supported"),
        (["model.n_snapshots=many"], "n_snapshots must be a whole number"),
        (["model.n_snapshots=5,10"], "multirun"),
        (["model/slave=rocket"], "dilated_weasel"),
        (["data=ucr"], "data.name is needed"),
        (["data=files", "data.train=nowhere.csv"], "nowhere.csv"),
        (["trainer=gpu"], "A GPU was asked for"),
        (["trainer.precision=64"], "precision must be one of"),
        (["trainer.devices=0"], "devices"),
        (["trainer.strategy=fast"], "strategy"),
        (["resume=nowhere.ckpt"], "no checkpoint"),
        (["seed=="], "seed"),
        (["seed=("], "two pairs of quotes"),
        (["data.train=a.csv"], "data.train belongs to data=events or data=files"),
        (["model.slave.band=0.2"], "belongs to model/slave=dtw"),
        (["dta=files"], "Did you mean data?"),
        (["experiment=real_life", "seed=0,1", "plot=false"], "Did you mean plots?"),
        (["+trainer.fast_dev_run=true"], "fast_dev_run is not supported"),
    ],
)
def test_a_mistake_gets_one_message(train_here, capsys, monkeypatch, overrides, message):
    monkeypatch.setattr("torch.cuda.device_count", lambda: 0)
    monkeypatch.setattr("torch.cuda.is_available", lambda: False)
    monkeypatch.setattr("teaser_torch.cli.runs.sources.Generated.load", None)  # no work may start
    with pytest.raises(SystemExit, match="1"):
        train_here(*overrides)
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("error: ")
    assert message in line


def test_a_sweeper_may_not_optimise_training_probabilities():
    with pytest.raises(ValueError, match="validation_fraction"):
        read_config(composed("model=paper"), searching=True)


def test_nor_may_it_choose_among_certificates():
    with pytest.raises(ValueError, match="Search without certify"):
        read_config(composed("certify.min_accuracy=0.8"), searching=True)


def test_an_objective_owes_nothing_to_the_series_of_a_certificate(train_here, tmp_path):
    train_here(*TINY, "certify.min_accuracy=0.4,0.6", "-m")
    lax, strict = metrics(tmp_path)
    assert lax["objective"] == strict["objective"]
    assert lax["earliness"] < strict["earliness"]


@pytest.mark.slow
def test_a_failed_job_loses_no_other_and_the_report_lists_it(train, tmp_path, capsys):
    done = train("model.n_snapshots=3,0,5", TINY[1], "-m", status=1)
    assert "Traceback" not in done.stderr
    report.main([str(tmp_path / "sweep")])
    assert len(pd.read_csv(tmp_path / "sweep/report/runs.csv")) == 2
    assert "n_snapshots must be" in "".join(capsys.readouterr())


@pytest.mark.slow
def test_the_joblib_launcher_divides_the_threads(train, tmp_path):
    pytest.importorskip("hydra_plugins.hydra_joblib_launcher")
    free = {name: value for name, value in os.environ.items() if not name.endswith("_NUM_THREADS")}
    train(*TINY, "launcher=joblib", "seed=0,1", env=free)
    threads = [record["threads"] for record in metrics(tmp_path)]
    assert len(threads) == 2
    assert sum(threads) <= max(2, os.cpu_count())


@pytest.mark.slow
def test_the_submitit_launcher(train, tmp_path):
    pytest.importorskip("hydra_plugins.hydra_submitit_launcher")
    train(*TINY, "launcher=submitit_local", "seed=0,1")
    assert [record["seed"] for record in metrics(tmp_path)] == [0, 1]


def test_the_optuna_sweeper_maximises_the_objective(train_here, tmp_path):
    pytest.importorskip("hydra_plugins.hydra_optuna_sweeper")
    train_here("sweeper=optuna", "hydra.sweeper.n_trials=3", "data.n_train=30", "data.length=40")
    best = max(record["objective"] for record in metrics(tmp_path))
    assert f"best_value: {best}" in Path(tmp_path / "sweep/optimization_results.yaml").read_text()


def refusal(train_here, capsys, *overrides, status=1):
    with pytest.raises(SystemExit) as raised:
        train_here(*overrides)
    assert raised.value.code == status
    (line,) = capsys.readouterr().err.splitlines()
    return line


def test_a_missing_plugin_is_named_even_in_a_sweep(train_here, capsys, monkeypatch):
    monkeypatch.delitem(ConfigStore.instance().repo["hydra"]["launcher"], "joblib.yaml", False)
    assert "[joblib] extra" in refusal(train_here, capsys, "launcher=joblib", "seed=0,1")


def test_without_slurm_its_launcher_gives_one_line(train_here, capsys, monkeypatch):
    pytest.importorskip("hydra_plugins.hydra_submitit_launcher")
    monkeypatch.setenv("PATH", "")
    assert "no sbatch" in refusal(train_here, capsys, "launcher=slurm", "seed=0,1")


def test_paths_start_where_the_command_was_typed(train_here, ucr_root, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    train_here(*TINY, "data=ucr", "data.root=.", "data.name=Waves", "hydra.job.chdir=true")
    train_here("--config-path", "run/.hydra", "hydra.run.dir=again")
    first, again = (metrics(tmp_path / name)[0] for name in ("run", "again"))
    assert (again["dataset"], again["objective"]) == ("Waves", first["objective"])


def test_a_stray_checkpoint_of_lightnings_is_ignored(train_here, monkeypatch, tmp_path):
    monkeypatch.setenv("SLURM_NTASKS", "1")
    (tmp_path / "run").mkdir()
    (tmp_path / "run/hpc_ckpt_1.ckpt").write_text("stray")
    assert "accuracy" in train_here(*TINY)


def test_a_missing_tensorboard_is_named(train_here, capsys, monkeypatch):
    for name in ("_TENSORBOARD_AVAILABLE", "_TENSORBOARDX_AVAILABLE"):
        monkeypatch.setattr(f"lightning_fabric.loggers.tensorboard.{name}", False)
    assert "[tensorboard] extra" in refusal(train_here, capsys, "logger=tensorboard")


def test_a_terminal_gets_a_bar(train_here, monkeypatch):
    drawn = []
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    monkeypatch.setattr("sys.stderr.write", drawn.append)
    train_here(*TINY)
    assert "Fitting slaves" in "".join(drawn)


def test_each_task_of_a_cluster_keeps_a_run_of_its_own(train_here, monkeypatch, tmp_path):
    for name, value in {"NTASKS": "4", "PROCID": "1", "NODELIST": "127.0.0.1"}.items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    monkeypatch.setattr(rank_zero_only, "rank", 1)  # as Lightning reads it on import
    train_here(*TINY)
    assert (tmp_path / "run/model.pt").exists()
    assert "test/accuracy" in next(tmp_path.rglob("metrics.csv")).read_text()


def test_sigterm_names_the_checkpoint(train_here, capsys, monkeypatch, tmp_path):
    def on_train_epoch_start(module):
        if module.current_epoch == 1:
            os.kill(os.getpid(), signal.SIGTERM)

    monkeypatch.setattr(LightningModule, "on_train_epoch_start", on_train_epoch_start)
    line = refusal(train_here, capsys, *TINY, *MINIBATCH, status=143)
    assert line.endswith(f"resume={tmp_path}/run/checkpoints/last.ckpt")
    assert "SIGTERM" in (tmp_path / "run/error.txt").read_text()


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
@pytest.mark.parametrize(
    ("file", "n_whole"),
    [
        ("checkpoints/last.ckpt", 1),
        ("predictions.csv", 0),
        ("metrics.json", 0),
        ("trade_off.png", 0),
    ],
)
def test_a_full_disk_gets_one_line_and_leaves_no_broken_file(
    train_here, capsys, monkeypatch, tmp_path, file, n_whole
):
    path, with_name, writes = tmp_path / "run" / file, Path.with_name, itertools.count()

    def beside(self, name):
        draft = with_name(self, name)
        if self == path and next(writes) == n_whole:
            draft.symlink_to("/dev/full")
        return draft

    monkeypatch.setattr(Path, "with_name", beside)
    monkeypatch.setattr("teaser_torch.model.slaves.bag_learner._MAX_EPOCHS", 2)
    line = refusal(train_here, capsys, *TINY, *MINIBATCH, "plots=true")
    assert line == f"error: {path}: No space left on device"
    assert not list(tmp_path.rglob("*.part"))
    assert torch.load(path)["epoch"] == 0 if n_whole else not path.exists()


def test_a_full_disk_under_the_log_names_the_folder(train_here, capsys, monkeypatch, tmp_path):
    def full(*args):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("csv.DictWriter.writerows", full)
    monkeypatch.setattr(Path, "write_text", full)
    assert refusal(train_here, capsys, *TINY) == f"error: {tmp_path}/run: No space left on device"
    assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL


def test_a_run_on_a_rare_class_reports_by_class_and_certifies(train_here, tmp_path):
    X, y = generate_faults(600, 0.2, seed=0)
    table = pd.DataFrame(X[:, :120]).add_prefix("t").assign(label=y, machine=np.arange(600) % 150)
    table.to_csv(tmp_path / "a.csv", index=False)
    data = ("data=files", f"data.train={tmp_path}/a.csv", "data.group_column=machine", *TINY)
    goals = ("model.class_weight={fault:4}", "certify.min_recall={fault:0.8}")
    printed = train_here(*data, *goals, "plots=true")
    (record,) = metrics(tmp_path)
    assert [row["label"] for row in record["by_class"]] == ["fault", "ok"]
    assert record["by_class"][0]["recall"] >= 0.8
    assert "precision" in printed
    assert "Certified min_recall={'fault': 0.8} at confidence 0.95" in printed
    assert (tmp_path / "run/confusion.png").read_bytes().startswith(b"\x89PNG")
    saved = TeaserClassifier.load(tmp_path / "run/model.pt")
    assert saved.certificate_.n_series == record["certificate"]["n_series"] > 100
    assert len(saved._model.record.groups.unique()) < 100  # of the 150 machines
    assert f"series of {saved.certificate_.n_groups} groups" in printed


def test_too_few_groups_to_certify_are_named_as_the_cause(train_here, tmp_path, capsys):
    X, y = generate_faults(400, 0.5, seed=0)
    table = pd.DataFrame(X[:, :40]).add_prefix("t").assign(label=y, machine=np.arange(400) % 4)
    table.to_csv(tmp_path / "a.csv", index=False)
    data = ("data=files", f"data.train={tmp_path}/a.csv", "data.group_column=machine", *TINY)
    with pytest.raises(SystemExit):
        train_here(*data, "certify.min_accuracy=0.95")
    error = capsys.readouterr().err
    assert "from 1 group: " in error
    assert "at least 68 are needed" in error
    assert "data.group_column" in error


def test_a_promise_that_cannot_be_shown_keeps_the_training(train_here, tmp_path, capsys):
    with pytest.raises(SystemExit):
        train_here(*TINY, "certify.max_extra_error=0.01")
    assert "at least 299 are needed" in capsys.readouterr().err
    assert TeaserClassifier.load(tmp_path / "run/uncertified.pt").certificate_ is None
    assert not (tmp_path / "run/model.pt").exists()


@pytest.mark.slow
def test_a_network_from_a_target_trains_on_two_ranks_and_serves(train, tmp_path, capsys):
    module = "_target_=examples.own_network.causal_convolutions"
    network = ("model/slave=network", f"model.slave.module.{module}", "model.slave.max_epochs=9")
    sizes = ("+model.slave.module.n_classes=3", "model.slave.patience=1", "data.length=40")
    environment = os.environ | {"PYTHONPATH": str(CONF_FOLDER.parent)}
    train(*network, *sizes, "trainer=ddp", "trainer.accelerator=cpu", env=environment)
    assert metrics(tmp_path)[0]["accuracy"] > 0.45
    np.save(tmp_path / "X.npy", np.random.default_rng(0).normal(size=(3, 40)))
    files = [str(tmp_path / name) for name in ("run/model.pt", "X.npy", "run/.hydra/config.yaml")]
    predict.main([*files[:2], "--network", files[2]])
    assert len(capsys.readouterr().out.splitlines()) == 4
    with pytest.raises(SystemExit):
        predict.main(files[:2])
    assert "--network" in capsys.readouterr().err
