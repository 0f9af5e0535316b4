"""Commands in a folder that has been used: nothing is lost, faked, or fitted twice."""

import json
import shutil
import sys

import numpy as np
import pandas as pd
import pytest
import torch

from teaser_torch import TeaserClassifier
from teaser_torch.cli import report
from teaser_torch.cli.train import main
from teaser_torch.io.datasets.generated import generate_series
from teaser_torch.sweeps.folders import locked
from teaser_torch.training.minibatch import MinibatchModule

TINY = ("model.slave.n_extractors=8", "model.slave.n_waves=8", "model.n_snapshots=3")
FEW = ("data.n_train=30", "data.n_test=9", "data.length=24")


def seed_in(folder):
    """Of the metrics, which must also be that of the model and the config."""
    seed = json.loads((folder / "metrics.json").read_text())["seed"]
    assert TeaserClassifier.load(folder / "model.pt").random_state == seed
    assert f"seed: {seed}\n" in (folder / ".hydra/config.yaml").read_text()
    return seed


def reported(sweep):
    report.main([str(sweep)])
    return pd.read_csv(sweep / "report/runs.csv")


@pytest.mark.slow
def test_only_what_is_missing_is_fitted_and_each_result_moves_to_its_number(run, tmp_path):
    sweep = tmp_path / "sweep"
    assert run("seed=1,2", "-m") == [1, 2]
    assert run("seed=1,2", "-m") == []
    assert run("seed=0,2,1", "-m") == [0]
    assert [seed_in(sweep / str(job)) for job in range(3)] == [0, 2, 1]
    assert run("seed=1", "-m") == []
    assert sorted(reported(sweep).seed) == [0, 1, 2]
    assert run("seed=2,2,0", "-m") == []
    assert [seed_in(sweep / str(job)) for job in range(3)] == [2, 2, 0]
    assert run("seed=0,1,2", "-m") == []
    assert sorted(reported(sweep).seed) == [0, 1, 2]
    assert not list((sweep / "displaced").iterdir())


@pytest.mark.parametrize("is_old", [False, True], ids=["today", "earlier release"])
def test_a_failed_job_is_not_taken_for_the_result_before_it(run, tmp_path, capsys, is_old):
    sweep = tmp_path / "sweep"
    run("seed=5", "-m")
    if is_old:
        (sweep / "0/job.json").unlink()
        shutil.rmtree(sweep / ".jobs")
    run("model.memory_gib=0", "-m", status=1)
    assert sorted(path.name for path in (sweep / "0").glob("[!.]*.*")) == [
        "error.txt",
        "job.json",
        "train.log",
    ]
    assert [seed_in(folder) for folder in (sweep / "displaced").iterdir()] == [5]
    capsys.readouterr()
    assert reported(sweep).seed.tolist() == [5]
    assert "0: failed: memory_gib" in "".join(capsys.readouterr())


@pytest.mark.parametrize("change", ["points", "labels", "code"])
def test_other_data_or_code_is_another_job_and_is_reported_apart(
    run, tmp_path, monkeypatch, change
):
    X, y = generate_series(40, 24, 2, 0.3, seed=0)
    files = ("data=files", f"data.train={tmp_path}/X.npy", f"data.label_file={tmp_path}/y.npy")
    for expected in ([0], []):
        np.save(tmp_path / "X.npy", X), np.save(tmp_path / "y.npy", y)
        assert run("-m", data=files) == expected
    X[7, 7] += change == "points"
    np.save(tmp_path / "X.npy", X), np.save(tmp_path / "y.npy", y + (change == "labels"))
    if change == "code":
        monkeypatch.setattr("teaser_torch.sweeps.identity._package_digest", lambda: "edited")
    assert run("-m", data=files) == [0]
    assert sorted(reported(tmp_path / "sweep").system) == [
        "teaser_torch",
        "teaser_torch (earlier run)",
    ]


@pytest.mark.slow
def test_an_edited_network_is_another_job(train, tmp_path):
    code = "from torch import nn\nclass Net(nn.Conv1d):\n"
    code += "    def __init__(s): super().__init__(1, 3, 1)\n"
    network = (
        "model/slave=network",
        "model.slave.module._target_=net.Net",
        "model.slave.max_epochs=1",
    )
    (tmp_path / "net.py").write_text(code)
    assert train(*FEW, *network, "seed=0,0", "-m").stdout.count("already finished") == 1
    (tmp_path / "net.py").write_text(code + "    def forward(s, x): return -super().forward(x)\n")
    assert "already finished" not in train(*FEW, *network, "-m").stdout


@pytest.mark.parametrize("mode", [("-m",), ()], ids=["sweep", "single run"])
def test_an_unfinished_job_goes_on_from_its_own_checkpoint(run, tmp_path, monkeypatch, mode):
    monkeypatch.setattr("teaser_torch.model.slaves.bag_learner._MAX_EPOCHS", 4)
    epochs, folder = [], tmp_path / ("sweep/0" if mode else "run")

    def fails_once(module):
        epochs.append(module.current_epoch)
        if epochs == [0, 1, 2]:
            raise OSError("The node is gone.")

    monkeypatch.setattr(MinibatchModule, "on_train_epoch_start", fails_once)
    run("model.slave.solver=minibatch", *mode, status=1)
    if mode:  # meanwhile another job takes its number
        run("seed=1", "-m")
    run("model.slave.solver=minibatch", *mode)
    assert epochs == [0, 1, 2, 2, 3]
    assert json.loads((folder / "metrics.json").read_text())["resumed"]
    assert not (folder / "error.txt").exists()
    resumed = TeaserClassifier.load(folder / "model.pt")
    state = resumed._model.state_dict()
    resumed.fit(*generate_series(30, 24, 3, 0.5, seed=0))._model.estimate()
    torch.testing.assert_close(state, resumed._model.state_dict(), rtol=0, atol=0)


def test_a_single_run_replaces_the_one_before_it_whole(run, tmp_path, monkeypatch):
    folder = tmp_path / "run"
    run("plots=true")
    (folder / "notes.txt").write_text("mine")
    run("seed=1", "model.memory_gib=0", status=1)
    assert seed_in(folder) == 0
    with monkeypatch.context() as patch:  # it is stopped between its model and its metrics
        patch.setattr(TeaserClassifier, "decide", lambda *_: sys.exit(143))
        run("seed=1", status=143)
    assert not (folder / "metrics.json").exists()
    assert [seed_in(kept) for kept in (folder / ".replaced").iterdir()] == [0]
    assert run("seed=2") == run("seed=2") == [2]
    assert seed_in(folder) == 2
    assert len(list(folder.rglob("metrics.*"))) == 2  # with one log
    assert not list(folder.rglob("*.png"))
    assert (folder / "notes.txt").read_text() == "mine"


def test_files_that_were_there_before_any_job_stay_the_users(run, tmp_path):
    own = [
        tmp_path / "run" / name
        for name in ("curve.csv", "logs/version_0/metrics.csv", "checkpoints/last.ckpt")
    ]
    for path in own:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text("mine")
    run(), run("seed=1")
    assert [path.read_text() for path in own] == ["mine"] * 3


def test_a_folder_in_which_a_job_runs_is_refused_and_left_alone(run, tmp_path, capsys):
    run()
    with locked(tmp_path / "run"):
        assert run("seed=1", status=1) == []
    assert "Another job is running in" in capsys.readouterr().err
    assert seed_in(tmp_path / "run") == 0


@pytest.mark.slow
def test_jobs_side_by_side_swap_their_results(train, tmp_path):
    pytest.importorskip("hydra_plugins.hydra_joblib_launcher")
    train(*TINY, *FEW, "seed=0,1,2", "-m")
    before = sorted(path.read_text() for path in tmp_path.rglob("metrics.json"))
    train(*TINY, *FEW, "launcher=joblib", "seed=2,0,1")
    assert [seed_in(tmp_path / f"sweep/{job}") for job in range(3)] == [2, 0, 1]
    assert sorted(path.read_text() for path in tmp_path.rglob("metrics.json")) == before


@pytest.mark.slow
def test_a_detectors_job_is_recognised_too(train_command, monkeypatch, capsys, tmp_path):
    tiny = ("data=events", "data.n_recordings=3", "data.length=1500", "model.slave.n_extractors=8")
    for is_repeated in (False, True):
        monkeypatch.setattr(sys, "argv", train_command(*tiny, "-m")[1:])
        main()
        assert ("already finished" in capsys.readouterr().out) == is_repeated
    monkeypatch.setattr("teaser_torch.sweeps.identity._package_digest", lambda: "edited")
    main()
    report.main([str(tmp_path / "sweep")])
    systems = pd.read_csv(tmp_path / "sweep/report/detectors.csv").system
    assert sorted(systems) == ["teaser_torch", "teaser_torch (earlier run)"]
