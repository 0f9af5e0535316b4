"""The work is batched, and bounded: counted in operator calls and elements, never in seconds."""

import threading

import numpy as np
import pytest
import torch

from benchmarks.counting import OperatorCount
from teaser_torch import DilatedWeasel, Svdd, TeaserClassifier
from teaser_torch.io.datasets.generated import generate_series
from teaser_torch.training.datamodule import one_ahead


@pytest.fixture(autouse=True)
def tensor_path(monkeypatch):
    """What happens in C cannot be counted."""
    monkeypatch.setenv("TEASER_NATIVE", "off")


def counted(work, *args):
    with OperatorCount() as count:
        work(*args)
    return count


def test_four_times_the_snapshots_take_hardly_more_calls(small, kind):
    X, y = generate_series(30, 80, 2, 0.3, seed=0)
    few, many = (counted(small(*kind, n_snapshots=s).fit, X, y).calls for s in (10, 40))
    assert many <= 1.3 * few


def test_so_it_is_with_the_defaults():
    X, y = generate_series(100, 120, 2, 0.3, seed=0)
    few, many = (counted(TeaserClassifier(s, device="cpu").fit, X, y).calls for s in (10, 40))
    assert many <= 1.3 * few


def test_solver_steps_make_the_host_wait_no_more_often(small, waves):
    short, long = (
        counted(small(DilatedWeasel(16, solver_steps=n), Svdd(steps=n)).fit, *waves[:2])
        for n in (20, 40)
    )
    assert long.calls > short.calls
    assert long.syncs == short.syncs


def test_an_update_costs_the_same_late_as_early_and_nothing_once_decided(waves):
    X = np.random.default_rng(0).normal(size=(20, 400))
    classifier = TeaserClassifier(10, device="cpu").fit(X, np.arange(20) % 2)
    classifier._model.stopping.threshold.fill_(np.inf)  # accept nothing before the end
    stream = classifier.stream(20)
    costs = [counted(stream.update, X[:, t : t + 40]).elements for t in range(0, 400, 40)]
    assert costs[-1] < 1.1 * costs[3]  # with 3 times the history, and a few more extractors active
    assert counted(stream.update, X[:, :40]).elements < costs[1] / 500


def test_batch_prediction_stops_at_each_decision(fitted, waves, monkeypatch):
    # For so few series, one call would otherwise cover all snapshots.
    monkeypatch.setattr(type(fitted()._model.slaves), "look_ahead", lambda *_: 2)
    hasty, patient = (fitted().retune(delay_cost=cost) for cost in (50, 0))
    assert counted(hasty.decide, waves[2]).elements < counted(patient.decide, waves[2]).elements / 2


@pytest.mark.parametrize("stage", ["fit", "predict"])
def test_no_tensor_grows_with_the_number_of_series(small, fitted, stage, monkeypatch):
    learner = "teaser_torch.model.slaves.bag_learner.BagLearner"
    monkeypatch.setattr(f"{learner}.series_to_see", 1)  # one epoch

    def largest(n):
        X, y = generate_series(n, 48, 3, 0.3, seed=0)
        if stage == "predict":
            return counted(fitted().predict, X).largest
        return counted(small(DilatedWeasel(8, n_waves=16)).fit, X, y).largest

    sizes = (3_100, 9_000) if stage == "fit" else (1_100, 6_000)
    assert largest(sizes[1]) <= 1.1 * largest(sizes[0])  # a chunk follows the undecided series


def test_an_update_that_completes_no_snapshot_asks_nothing_of_the_device(fitted, waves):
    stream = fitted().stream(60)
    assert [counted(stream.update, waves[2][:, t]).calls for t in range(7)] == [0] * 7
    assert counted(stream.update, waves[2][:, 7]).calls > 0


def test_a_batch_is_read_while_the_last_one_is_used():
    second_is_read = threading.Event()

    def items():
        yield "first"
        second_is_read.set()
        yield "second"
        raise OSError("gone")

    ahead = one_ahead(items(), torch.device("cpu"))
    assert next(ahead) == "first"
    assert second_is_read.wait(60)
    assert next(ahead) == "second"
    with pytest.raises(OSError, match="gone"):
        next(ahead)
