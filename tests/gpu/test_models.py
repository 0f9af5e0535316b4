"""Every kind of model on a GPU: as good as on a CPU, the same each time, and at home on both."""

import pickle
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest
import torch
from torch import nn

from teaser_torch import DilatedWeasel, EventDetector, Gru, Hybrid, Network, TeaserClassifier
from teaser_torch.io.datasets.generated import generate_series
from teaser_torch.io.datasets.generated_events import generate_recordings
from teaser_torch.storage.registry import built_in
from tests.gpu.watching import Races

pytestmark = pytest.mark.filterwarnings("ignore::teaser_torch.TeaserWarning")
EXACT, MINIBATCH = (DilatedWeasel(16, solver=s, n_waves=64) for s in ("exact", "minibatch"))
both_solvers = pytest.mark.parametrize("slave", [EXACT, MINIBATCH], ids=lambda slave: slave.solver)
KINDS = [(name, "svdd") for name in (*built_in("slave"), "minibatch", "low rank")]
KINDS += [("tiny", name) for name in built_in("master")]


@pytest.fixture(autouse=True)
def few_epochs(monkeypatch):
    monkeypatch.setattr("teaser_torch.model.slaves.bag_learner._MAX_EPOCHS", 4)


def settings(slave):
    network = nn.Sequential(nn.ConstantPad1d((7, 0), 0.0), nn.Conv1d(1, 8, 8), nn.ReLU())
    return {
        "network": Network(network.append(nn.Conv1d(8, 3, 1)), max_epochs=3),
        "gru": Gru(8, max_epochs=2, joint=True),
        "hybrid": Hybrid(16, n_waves=64, n_units=8),
        "minibatch": MINIBATCH,
        "low rank": DilatedWeasel(16, n_waves=64, max_epochs=4, max_rank=2),
    }.get(slave, slave)


@contextmanager
def deterministic():
    torch.use_deterministic_algorithms(True)
    try:
        yield
    finally:
        torch.use_deterministic_algorithms(False)


@pytest.mark.parametrize(("slave", "master"), KINDS)
def test_every_slave_and_master(small, waves, tmp_path, agreement, slave, master):
    (X, y, X_test, y_test), slave = waves, settings(slave)
    classifier, groups = small(slave, master, device="cuda"), np.arange(60) // 4
    with Races() as races, deterministic():
        classifier.fit(X, y, groups=groups).save(tmp_path / "model.pt")
        decided = classifier.decide(X_test)
    assert races.n_checked and not races.found
    assert all(tensor.is_cuda for tensor in classifier._model.state_dict().values())

    stream = classifier.stream(60)
    for start in range(0, 48, 13):
        stream.update(X_test[:, start : start + 13])
    on_cpu = TeaserClassifier.load(tmp_path / "model.pt", "cpu", getattr(slave, "module", None))
    assert agreement(stream.finish(), decided) > 0.95
    assert agreement(on_cpu.decide(X_test), decided) > 0.95
    refitted = small(slave, master).fit(X, y, groups=groups).score(X_test, y_test)
    assert classifier.score(X_test, y_test) == pytest.approx(refitted, abs=0.05)


@pytest.mark.parametrize("slave", [EXACT, MINIBATCH, "weasel"], ids=["exact", "minibatch", "paper"])
def test_one_seed_gives_one_model(small, waves, slave):
    first, second = (small(slave, device="cuda").fit(*waves[:2])._model for _ in range(2))
    torch.testing.assert_close(first.state_dict(), second.state_dict(), atol=0, rtol=0)


@pytest.mark.parametrize(
    ("write", "name"),
    [
        (lambda blank, twice, values: blank.scatter_(0, twice, values), "scatter"),
        (lambda blank, twice, values: blank.index_add(0, twice, values), "index_add"),
        (lambda blank, twice, values: blank.index_put_((twice,), values), "index_put"),
    ],
)
def test_a_race_would_be_found(write, name):
    values = torch.tensor([0.1, 0.2], device="cuda")
    for places, expected in (([1, 1], {name}), ([1, 0], set())):
        with Races() as races:
            write(torch.zeros_like(values), torch.tensor(places, device="cuda"), values)
        assert races.found == expected


def test_goals_and_certificates_on_uneven_series_with_gaps(small):
    X, y = generate_series(1_200, 24, 2, 0.3, seed=0)
    X = X.reshape(600, 2, 24)
    X[::3, :, 17:], X[::5, 0, 4], y = np.nan, np.nan, y[::2]
    results = []
    for device in ("cuda", "cpu"):
        with pytest.warns(UserWarning, match="Filled"):
            fitted = small(EXACT, device=device, min_recall=0.7).fit(X[:150], y[:150])
            certified = fitted.certify(X[150:450], y[150:450], min_accuracy=0.5)
            models = fitted, fitted.retune(min_accuracy=0.8), certified
            results.append([model.score(X[450:], y[450:]) for model in models])
    assert results[0] == pytest.approx(results[1], abs=0.05)


@both_solvers
@pytest.mark.parametrize("precision", ["16-mixed", "bf16-mixed"])
def test_mixed_precision(small, waves, slave, precision):
    full, mixed = (
        small(slave, device="cuda").fit(*waves[:2], trainer=options).score(*waves[2:])
        for options in ({}, {"precision": precision})
    )
    assert mixed == pytest.approx(full, abs=0.05)


@both_solvers
def test_allowing_tf32_changes_nothing(small, waves, slave):
    def results():
        square = torch.rand(256, 256, generator=torch.manual_seed(0)).cuda()
        return square @ square, small(slave, device="cuda").fit(*waves[:2]).predict_proba(waves[2])

    product, expected = results()
    torch.set_float32_matmul_precision("high")
    try:
        rounded, probabilities = results()
        assert torch.get_float32_matmul_precision() == "high"
    finally:
        torch.set_float32_matmul_precision("highest")
    assert torch.equal(rounded, product) == (torch.cuda.get_device_capability() < (8, 0))
    assert np.array_equal(probabilities, expected)


@both_solvers
def test_the_second_gpu(small, waves, slave, agreement):
    if torch.cuda.device_count() < 2:
        pytest.skip("needs two GPUs")
    first, second = (small(slave, device=f"cuda:{n}").fit(*waves[:2]) for n in (0, 1))
    assert {tensor.device.index for tensor in second._model.state_dict().values()} == {1}
    assert torch.cuda.current_device() == 0
    assert agreement(second.stream(60).update(waves[2]), first.decide(waves[2])) > 0.95


def test_a_cpus_file_and_a_running_stream_move_to_a_gpu(fitted, waves, tmp_path, agreement):
    fitted().save(tmp_path / "model.pt")
    loaded = pickle.loads(pickle.dumps(TeaserClassifier.load(tmp_path / "model.pt", "cuda")))
    assert loaded._model.device.type == "cuda"
    stream = loaded.stream(60)
    stream.update(waves[2][:, :11])
    decided = pickle.loads(pickle.dumps(stream)).update(waves[2][:, 11:])
    assert agreement(decided, fitted().decide(waves[2])) > 0.95


@pytest.mark.parametrize(
    "slave", [DilatedWeasel(8, 4, n_waves=32), Gru(8, max_epochs=1)], ids=["words", "gru"]
)
def test_the_detector(slave, tmp_path):
    training, (points, _) = (
        generate_recordings(3, 1_500, 2, 1, event_length=24, seed=seed) for seed in (0, 1)
    )
    detector = EventDetector(300, stride=4, n_snapshots=3, slave=slave, device="cuda")
    with Races() as races, deterministic():
        detector.fit(*training).save(tmp_path / "detector.pt")
        alarms = detector.detect(points)
    assert races.n_checked and not races.found
    on_cpu = EventDetector.load(tmp_path / "detector.pt", "cpu").detect(points)
    assert len(pd.merge(alarms, on_cpu, on=list(alarms.columns[:3]))) >= 0.9 * len(on_cpu) > 0
