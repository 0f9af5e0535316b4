"""The parts of a detector against their slow twins: candidates, the alarm rule and the scoring."""

import numpy as np
import pandas as pd
import pytest
import torch

from benchmarks.counting import OperatorCount
from teaser_torch import DilatedWeasel, Dtw, TeaserClassifier
from teaser_torch.api.batch import all_probabilities
from teaser_torch.data.arrays import as_series
from teaser_torch.data.recordings import Events
from teaser_torch.events.alarms import AlarmRule, catches, earlier_peaks
from teaser_torch.events.candidates import Candidates
from teaser_torch.events.scores import Timeline, choose_rule, trace_curve
from teaser_torch.events.shared_candidates import SharedCandidates, candidates_for
from teaser_torch.events.watch import Ticks, Watch

STRIDE = 3


def model_of(slave, n_channels=2, width=STRIDE, normalize="none"):
    X = np.random.default_rng(0).normal(size=(24, n_channels, 5 * width)).cumsum(-1)
    classifier = TeaserClassifier(5, slave=slave, master="threshold", normalize=normalize)
    return classifier.set_params(device="cpu").fit(X, X[:, 0, -1].argsort().argsort() // 8)._model


def walk(n_channels, n_points):
    return np.random.default_rng(1).normal(size=(n_channels, n_points)).cumsum(-1) / 2


@pytest.mark.parametrize(
    ("slave", "n_channels", "width", "normalize", "shares"),
    [
        (DilatedWeasel(n_extractors=16, n_waves=32), 2, STRIDE, "none", True),
        (DilatedWeasel(n_extractors=64, n_waves=32), 1, 4 * STRIDE, "none", True),
        (DilatedWeasel(n_extractors=48, n_waves=0), 3, 2 * STRIDE, "none", True),
        (DilatedWeasel(n_extractors=16, n_waves=32), 2, STRIDE, "prefix", False),
        (Dtw(), 1, 2 * STRIDE, "none", False),
    ],
)
def test_each_candidate_is_judged_as_a_series_of_its_own(
    slave, n_channels, width, normalize, shares
):
    model, points = model_of(slave, n_channels, width, normalize), walk(n_channels, 151)
    assert isinstance(candidates_for(model, STRIDE), SharedCandidates) == shares
    watch, pieces = Watch(model, STRIDE), np.split(points, [1, 2, 9, 9, 50, 53, 120], axis=1)
    ticks = Ticks.join([watch.advance(piece) for piece in pieces])
    assert ticks.time.tolist() == list(range(STRIDE, 151, STRIDE))

    series = [points[:, start : start + 5 * width] for start in range(0, 150, STRIDE)]
    alone = all_probabilities(model, as_series(series)).numpy()
    for tick, time in enumerate(ticks.time):
        starts = time - np.array(model.layout.snapshots)
        said = np.array([alone[s, at // STRIDE, :-1] * (at >= 0) for s, at in enumerate(starts)])
        label = said.mean(0).argmax()
        assert ticks.background[tick] == pytest.approx(1 - said.sum(1), abs=1e-4)
        assert ticks.score[tick] == pytest.approx(said.mean(0)[label], abs=1e-4)
        assert ticks.probability[tick] == pytest.approx(said[:, label].max(), abs=1e-4)
        assert ticks.label[tick] == label
        assert said[starts == ticks.start[tick], label] == pytest.approx(said[:, label].max(), 1e-3)


def test_sharing_gives_the_same_logits_for_far_fewer_operations(monkeypatch):
    monkeypatch.setenv("TEASER_NATIVE", "off")
    model = model_of(DilatedWeasel(n_extractors=64, n_waves=32))
    logits, calls = [], []
    for candidates in (Candidates(model, STRIDE), SharedCandidates(model, STRIDE)):
        points = torch.tensor(walk(2, 12 * STRIDE))
        with OperatorCount() as count:
            logits.append(candidates.advance(points, 0)[:, 4:])
        calls.append(count.calls)
    torch.testing.assert_close(*logits, atol=1e-4, rtol=0)
    assert calls[1] < calls[0] / 2


@pytest.mark.parametrize("quiet", [1, 2, 5, 8, 100])
def test_an_alarm_needs_a_quiet_time_before_it(quiet):
    scores = np.random.default_rng(quiet).random(60)
    naive = [
        s > 0.8 and not (scores[max(0, t - quiet) : t] > 0.8).any() for t, s in enumerate(scores)
    ]
    assert AlarmRule(0.8, quiet).raises(scores, earlier_peaks(scores, quiet)).tolist() == naive


def timeline_of(*recordings):
    """Each is its length and its (start, end, label) events."""
    tables = [np.array(events, int).reshape(-1, 3).T for _, events in recordings]
    return Timeline.of([Events(0 * t[0], *t) for t in tables], [n for n, _ in recordings])


def test_only_the_first_alarm_after_the_start_and_up_to_the_end_catches():
    start, end = np.array([10, 20, 50]), np.array([20, 30, 60])
    assert catches(np.array([10, 20, 22, 25, 61]), start, end).tolist() == [1, 2, -1]
    timeline = timeline_of((100, [(10, 20, 0), (20, 30, 1), (50, 60, 0)]), (100, [(0, 10, -1)]))
    metrics = timeline.measure(np.array([10, 20, 22, 25, 100, 105]), np.array([0, 0, 0, 1, 0, 0]))
    assert (metrics.caught, metrics.rightly_named, metrics.false_alarms) == (0.75, 0.25, 3)
    assert metrics.earliness == pytest.approx((1 + 0.2 + 0.5) / 3)
    assert metrics.false_alarm_interval == 200 / 3


def test_the_rule_is_as_early_as_the_budget_allows_and_spends_no_more_than_helps():
    time, score = np.arange(1, 1_001), np.zeros(1_000)
    score[100:110] = np.linspace(0.1, 1, 10)
    score[[300, 400, 500, 600]] = 0.75, 0.45, 0.05, 0.02
    ticks = Ticks(time, 0 * time, score, score, time, score)
    curve = trace_curve([ticks], timeline_of((1_000, [(100, 110, 0)])), [3])
    chosen = pd.DataFrame([curve.loc[choose_rule(curve, n)] for n in (260, 250, 180, 10)])
    assert chosen["false_alarms"].tolist() == [0, 1, 2, 2]
    assert chosen["earliness"].tolist() == pytest.approx([0.8, 0.5, 0.1, 0.1])
