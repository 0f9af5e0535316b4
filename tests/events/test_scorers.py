"""Each scorer against a slow twin, and against itself in other chunks and batches."""

import numpy as np
import pandas as pd
import pytest
import torch

from teaser_torch import DilatedWeasel, Dtw, TeaserClassifier
from teaser_torch.api.batch import all_probabilities
from teaser_torch.data.arrays import as_series
from teaser_torch.events.alarms import AlarmRule
from teaser_torch.events.scorers.candidates import CandidateScorer
from teaser_torch.events.scorers.experts import ExpertScorer
from teaser_torch.events.scorers.windows import WindowScorer
from teaser_torch.events.watch import Ticks, Watch, watch_whole
from teaser_torch.model.draws import Draws
from teaser_torch.model.layout import Layout

STRIDE, RULE = 3, AlarmRule(0.5, 2)
SLAVES = [
    (DilatedWeasel(16, n_waves=32), 2, "none"),
    (DilatedWeasel(8), 2, "prefix"),
    (Dtw(), 1, "none"),
]


def model_of(slave, n_channels, normalize):
    X = np.random.default_rng(0).normal(size=(24, n_channels, 10 * STRIDE)).cumsum(-1)
    classifier = TeaserClassifier(5, slave=slave, master="threshold", normalize=normalize)
    return classifier.set_params(device="cpu").fit(X, X[:, 0, -1].argsort().argsort() // 8)._model


def walk(n_channels, n_points, seed=1):
    return np.random.default_rng(seed).normal(size=(n_channels, n_points)).cumsum(-1) / 2


def in_ragged_chunks(scorer, points):
    """The ticks of `points` as the second of three streams, which get chunks of their own sizes."""
    watch, rng, parts = Watch(scorer, RULE, 3), np.random.default_rng(0), []
    while (seen := watch.n_seen[1]) < points.shape[1]:
        new = rng.normal(size=(3, len(points), 25))
        own = points[:, seen : seen + rng.integers(25)]
        new[1, :, : own.shape[1]], counts = own, np.array([rng.integers(25), own.shape[1], 7])
        parts.append(watch.advance(np.arange(3), new, counts))
    ticks = Ticks.join(parts)
    assert ticks.time[ticks.row == 1].tolist() == list(range(STRIDE, points.shape[1] + 1, STRIDE))
    return ticks[ticks.row == 1]


@pytest.mark.parametrize(("slave", "n_channels", "normalize"), SLAVES)
def test_other_slaves_judge_each_window_as_a_series_of_its_own(slave, n_channels, normalize):
    model, points = model_of(slave, n_channels, normalize), walk(n_channels, 100)
    ticks = in_ragged_chunks(WindowScorer(model, STRIDE), points)
    backwards = [points[:, :time][:, ::-1][:, :30].copy() for time in ticks.time]
    alone = all_probabilities(model, as_series(backwards)).numpy()
    odds = np.log(alone[..., :-1].sum(-1) / alone[..., -1]).clip(-7, 7).mean(0)
    assert ticks.odds == pytest.approx(odds, abs=1e-3)

    ticks = in_ragged_chunks(CandidateScorer(model, STRIDE), points)
    series = [points[:, start : start + 30] for start in range(0, 99, STRIDE)]
    alone = all_probabilities(model, as_series(series)).numpy()
    for tick, time in enumerate(ticks.time):
        starts = time - np.array(model.layout.snapshots)
        said = np.array([alone[s, at // STRIDE, :-1] * (at >= 0) for s, at in enumerate(starts)])
        label = said.mean(0).argmax()
        assert ticks.label[tick] == label
        assert ticks.score[tick] == pytest.approx(said.mean(0)[label], abs=1e-4)
        assert ticks.probability[tick] == pytest.approx(said[:, label].max(), abs=1e-4)


def experts(normalize="none", snapshots=(3, 6, 12, 24)):
    """With random weights."""
    layout = Layout(snapshots, 2, 3, normalize, 1.0)
    scorer = ExpertScorer(layout, DilatedWeasel(24, 3, n_waves=8), STRIDE)
    sample = np.array([walk(2, 90, seed) for seed in range(20)])
    scorer.prepare(torch.tensor(sample), draws := Draws(0, torch.device("cpu")))
    n_hidden, widths = len(scorer.hidden), scorer.widths
    sizes = [*((n, 5) for n in widths[1:]), (widths[0], 4), *[(5, 4)] * n_hidden]
    for layer, size in zip([*scorer.hidden, *scorer.outputs], sizes, strict=True):
        layer.weight, layer.bias = (draws.uniform(*size) - 0.5) / 3, draws.uniform(size[1])
    scorer.shares, scorer.lengths = draws.uniform(len(widths)).double(), torch.ones(2).double()
    return scorer


def test_the_features_are_those_of_pandas_and_of_naive_words():
    scorer, points = experts(), walk(2, 300)
    age = torch.arange(1, 101)[None]
    bags, spectrum, contrast, level = (
        view[0].numpy()
        for view in scorer.features(torch.tensor(points)[None], age, scorer.new_state(1))
    )
    x = pd.DataFrame(scorer.conditioning(torch.tensor(points)[None])[0].T.numpy())
    changes = [(x - x.shift(lag).bfill()) ** 2 for lag in scorer.summaries.lags]
    cells = [signal.groupby(x.index // STRIDE).mean() for signal in (x, x**2, *changes)]

    def faded(frame, windows):
        return frame.ewm(alpha=1 - np.exp(-1 / (8 * windows))).mean()

    def statistics(mean, square, *changes):
        energies = (square - mean**2, *changes)
        return np.stack(
            [mean, *(np.log(e + scorer.summaries.floor.numpy()) / 2 for e in energies)], 1
        )

    recent, usual = (statistics(*(faded(cell, n) for cell in cells)) for n in (1 / 4, 20))
    assert level.reshape(100, 5, 3, 2)[:, 2, 1:] == pytest.approx(recent[:, 1:3], abs=1e-4)
    shares = recent[:, 1:] - recent[:, 1:].mean(1, keepdims=True)
    assert spectrum.reshape(100, 4, -1)[:, 2, :12] == pytest.approx(
        shares.reshape(100, -1), abs=1e-4
    )
    stretch = statistics(
        *(cell.rolling(4).mean().shift(4) for cell in cells)
    )  # 12 to 24 points ago
    found = contrast.reshape(100, -1, 5, 4)[7:, 3, 1:, :2]
    assert found == pytest.approx((stretch - usual)[7:, 1:5], abs=1e-4)

    words = scorer.bags.words  # its first group reads the first channel, and keeps its level
    taps = x[0].to_numpy()[(np.arange(300)[:, None] - words.lag[0, 2:].numpy()).clip(0)]
    letters = np.c_[np.ones((300, 2)), taps] @ words.filters[0, :3].numpy().T > 0
    counts = pd.DataFrame(np.eye(8)[letters @ [1, 2, 4]]).groupby(x.index // STRIDE).mean()
    assert bags.reshape(100, 2, -1)[:, 1, :8] == pytest.approx(
        faded(counts, 1 / 4) ** 0.5, abs=1e-3
    )


@pytest.mark.parametrize("normalize", ["none", "prefix"])
@pytest.mark.parametrize("snapshots", [(3,), (3, 6, 12, 24)])
def test_the_experts_say_the_same_in_any_chunks_and_company(normalize, snapshots):
    scorer, points = experts(normalize, snapshots), walk(2, 200)
    points[0, :4] = points[:, 50:60] = np.nan
    whole, ticks = watch_whole(scorer, RULE, [points]), in_ragged_chunks(scorer, points)
    assert ticks.odds == pytest.approx(whole.odds, abs=1e-4)
    assert whole.odds.std() > 0.01


def test_under_prefix_level_and_scale_change_nothing():
    scorer, points = experts("prefix"), walk(2, 200)
    ticks = watch_whole(scorer, RULE, [points, 1e3 * points + 1e6])
    assert ticks.odds[ticks.row == 1] == pytest.approx(ticks.odds[ticks.row == 0], abs=1e-3)


def test_a_wild_point_is_forgotten():
    scorer, points = experts(), np.random.default_rng(0).normal(size=(2, 9_000))
    wild = points.copy()
    wild[:, 30] = 1e30
    ticks = watch_whole(scorer, RULE, [points, wild])
    calm, after = ticks.odds.reshape(2, -1)
    assert np.isfinite(after).all()
    assert after[-50:] == pytest.approx(calm[-50:], abs=0.05)
