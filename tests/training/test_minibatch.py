import json
import pickle
import signal
import subprocess
import time

import numpy as np
import pytest
import torch

from teaser_torch import DilatedWeasel, TeaserClassifier
from teaser_torch.data.arrays import as_series
from teaser_torch.data.splits import stratified_split
from teaser_torch.io.datasets.generated import generate_series
from teaser_torch.training.datamodule import Shares

TINY = ("data.length=40", "model.n_snapshots=5", "model.slave.n_extractors=16")


def test_both_solvers_reach_the_same_quality(small):
    X, y = generate_series(3_000, 48, 3, 0.5, seed=0)
    exact, minibatch = (
        small(DilatedWeasel(32, solver=solver))
        .fit(X[:1_000], y[:1_000])
        .score(X[1_000:], y[1_000:])
        for solver in ("exact", "minibatch")
    )
    assert minibatch == pytest.approx(exact, abs=0.015)


@pytest.mark.parametrize("solver", ["exact", "minibatch"])
def test_mixed_precision(small, solver):
    X, y = generate_series(2_500, 48, 3, 0.5, seed=0)
    full, mixed = (
        small(DilatedWeasel(16, solver=solver))
        .fit(X[:1_500], y[:1_500], trainer={"precision": precision})
        .score(X[1_500:], y[1_500:])
        for precision in ("32-true", "bf16-mixed")
    )
    assert mixed == pytest.approx(full, abs=0.01)


def test_ranks_share_each_batch_between_them():
    whole, *ranks = (list(Shares(21, 5, 0, *place)) for place in [(0, 1), (0, 2), (1, 2)])
    for (batch, total), (first, _), (second, _) in zip(whole, *ranks, strict=True):
        assert sorted([*first, *second]) == batch.tolist()
        assert total == len(batch) > len(first)
    assert sorted(np.concatenate([batch for batch, _ in whole])) == list(range(21))


def test_a_split_is_stratified_and_keeps_every_class():
    labels = np.repeat(["a", "b", "c"], [40, 20, 1])
    kept, held_out = stratified_split(labels, 0.25, seed=0)
    assert sorted([*kept, *held_out]) == list(range(61))
    assert labels[held_out].tolist() == ["a"] * 10 + ["b"] * 5


def test_a_memory_map_travels_to_other_ranks_by_name(tmp_path):
    np.save(tmp_path / "X.npy", np.random.default_rng(0).normal(size=(50, 2_000)))
    series = as_series(np.load(tmp_path / "X.npy", mmap_mode="r")[40:3:-2])
    sent = pickle.dumps(series)
    assert len(sent) < 2_000
    assert torch.equal(pickle.loads(sent).points(2_000), series.points(2_000))


@pytest.mark.parametrize("solver", ["exact", "minibatch"])
@pytest.mark.slow
def test_two_processes_train_as_one_does_and_a_sweep_runs_each_job_once(train, tmp_path, solver):
    settings = (*TINY, "data.n_train=401", f"model.slave.solver={solver}", "trainer=ddp")
    done = train(*settings, "trainer.accelerator=cpu", "trainer.devices=1,2", "-m")
    one, two = (json.loads(p.read_text()) for p in sorted(tmp_path.glob("sweep/*/metrics.json")))
    assert two["harmonic_mean"] == pytest.approx(one["harmonic_mean"], abs=0.01)
    assert done.stdout.count("Results are in") == 2
    assert len(list(tmp_path.rglob("model.pt"))) == 2
    logs = [log.read_text() for log in tmp_path.rglob("metrics.csv")]
    assert ["out_of_fold/harmonic_mean" in log for log in logs] == [True, True]


@pytest.mark.slow
def test_a_killed_run_resumes_to_the_same_model(train, train_command, tmp_path):
    settings = (*TINY, "data.n_train=3100", "trainer.accelerator=cpu")
    checkpoint = tmp_path / "run/checkpoints/last.ckpt"
    with subprocess.Popen(train_command(*settings), stdout=subprocess.DEVNULL) as process:
        while not checkpoint.exists() and process.poll() is None:
            time.sleep(0.005)
        process.kill()
    assert process.returncode == -signal.SIGKILL
    assert not (tmp_path / "run/model.pt").exists()

    assert (
        "other data, settings or seed"
        in train(*settings, f"resume={checkpoint}", "seed=1", status=1).stderr
    )
    train(*settings, f"resume={checkpoint}")
    resumed = TeaserClassifier.load(tmp_path / "run/model.pt", "cpu")
    state = resumed._model.state_dict()
    assert resumed.fit(*generate_series(3_100, 40, 3, 0.5, seed=0)).training_metrics_.accuracy > 0.4
    unbroken = resumed._model.state_dict()
    torch.testing.assert_close(state, unbroken, rtol=0, atol=0)
