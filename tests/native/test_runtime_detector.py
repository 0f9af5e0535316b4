"""The C runtime's detector against the tensor path. CI also runs these under sanitisers."""

import pickle

import numpy as np
import pytest
import torch

from teaser_torch import DilatedWeasel
from teaser_torch.data.arrays import MAX_MAGNITUDE
from teaser_torch.events.alarms import AlarmRule
from teaser_torch.events.compiled import pack_detector, with_int8_weights
from teaser_torch.events.scorers.experts import ExpertScorer
from teaser_torch.events.watch import CompiledWatch, Ticks, Watch
from teaser_torch.model.draws import Draws
from teaser_torch.model.layout import Layout
from teaser_torch.native.library import library
from teaser_torch.native.runtime.series import CompiledStreams

LIBRARY = library()
pytestmark = pytest.mark.skipif(LIBRARY is None, reason="needs the C library")

RULES = [AlarmRule(0.5, 2), AlarmRule(0.55, 3, 0.4, 1.5, 0.5, -0.5, 30, 0.6)]
SCORERS = {  # channels, labels, stride, snapshots, normalize, slave
    "levels": (2, 3, 3, (3, 12, 30), "none", DilatedWeasel(48, 3)),
    "relative": (3, 2, 5, (10, 40), "prefix", DilatedWeasel(11, 5)),
    "steadied": (2, 2, 6, (12, 42), "prefix", DilatedWeasel(11, 5)),
    "steadied points": (1, 2, 1, (2, 8), "prefix", DilatedWeasel(8, 2)),
    "one point": (1, 1, 1, (1,), "none", DilatedWeasel(3, 9)),
    "words only": (1, 2, 7, (7, 14), "prefix", DilatedWeasel(8, 1, 2, n_waves=0)),
}


def walks(rng, *shape):
    return 3 + rng.normal(size=shape).cumsum(-1) / 4 + rng.normal(size=shape)


@pytest.fixture(scope="module", params=SCORERS)
def scorer(request):
    """With random weights, under which every feature counts."""
    n_channels, n_labels, stride, snapshots, normalize, slave = SCORERS[request.param]
    rng, layout = (
        np.random.default_rng(0),
        Layout(snapshots, n_channels, n_labels + 1, normalize, 1),
    )
    scorer = ExpertScorer(layout, slave, stride)
    points = torch.from_numpy(walks(rng, 16, n_channels, 20 * stride))
    if "steadied" in request.param:
        scorer.steadying.limits = torch.linspace(1.2, 2, n_channels).double()  # which often act
    scorer.prepare(points, Draws(0, torch.device("cpu")))
    layers = [*scorer.hidden, *scorer.outputs]
    shapes = [(width, 19) for width in scorer.widths[1:]] + [(scorer.widths[0], n_labels + 2)]
    for layer, shape in zip(
        layers, shapes + [(19, n_labels + 2)] * len(scorer.hidden), strict=True
    ):
        layer.weight = torch.tensor(rng.normal(size=shape) * 2 / shape[0] ** 0.5).float()
        layer.bias = torch.tensor(rng.normal(size=shape[1])).float()
    scorer.shares = torch.tensor(rng.dirichlet(np.ones(len(scorer.widths))))
    scorer.lengths = torch.tensor(rng.uniform(5, 50, n_labels))
    odds = (
        Watch(scorer, RULES[0], 16)
        .advance(np.arange(16), points.numpy(), np.full(16, 20 * stride))
        .odds
    )
    for layer in scorer.outputs:
        layer.bias[-2] += np.median(odds)  # so that alarms come and go
    return scorer


def updates(scorer, n_updates, seed=1):
    """Ragged chunks with gaps for three of four streams at a time."""
    rng, shape = np.random.default_rng(seed), (3, scorer.layout.n_channels, 6 * scorer.grid.stride)
    for _ in range(n_updates):
        points = np.where(rng.random(shape) < 0.15, np.nan, walks(rng, *shape))
        yield rng.permutation(4)[:3], points, rng.integers(shape[-1] + 1, size=3)


def assert_agree(ours, theirs):
    ours, theirs = Ticks.join(ours).in_order(), Ticks.join(theirs).in_order()
    assert ours.row.tolist() == theirs.row.tolist() and ours.time.tolist() == theirs.time.tolist()
    for name in list(vars(ours))[2:]:
        difference = np.abs(getattr(ours, name).astype(float) - getattr(theirs, name))
        assert (difference < 1e-4).mean() > 0.98, name  # rounding may change a rare letter
    return ours


@pytest.mark.parametrize("rule", RULES, ids=["plain", "full"])
def test_both_watches_agree_on_ragged_chunks_with_gaps_and_resets(scorer, rule):
    watches, found = (CompiledWatch(LIBRARY, scorer, rule, 4), Watch(scorer, rule, 4)), ([], [])
    for number, update in enumerate(updates(scorer, 40)):
        for watch, ticks in zip(watches, found, strict=True):
            ticks.append(watch.advance(*update))
            if number == 10:
                watch.reset(update[0][:1])
    assert assert_agree(*found).is_alarm.any()
    assert watches[0].n_seen.tolist() == watches[1].n_seen.tolist()


@pytest.mark.parametrize("setting", ["on", "off"])
@pytest.mark.parametrize("n_before", [1, 12])
def test_a_pickle_goes_on_under_either_watch(scorer, setting, n_before, monkeypatch):
    watch = CompiledWatch(LIBRARY, scorer, RULES[1], 4)
    for update in updates(scorer, n_before):
        watch.advance(*update)
    monkeypatch.setenv("TEASER_NATIVE", setting)
    twin = pickle.loads(pickle.dumps(watch))
    assert isinstance(twin, CompiledWatch) == (setting == "on")
    assert_agree(*([one.advance(*u) for u in updates(scorer, 8, seed=2)] for one in (watch, twin)))


def test_int8_weights_compute_what_the_rounded_scorer_does(scorer):
    packed = (
        pack_detector(scorer, RULES[0], int8=True),
        pack_detector(with_int8_weights(scorer), RULES[0]),
    )
    update = next(updates(scorer, 1))
    small, rounded = (CompiledStreams(LIBRARY, one, 4).update(*update)["odds"] for one in packed)
    assert len(small) and small == pytest.approx(rounded, abs=1e-4)


def test_wild_points_give_scores_and_bad_ones_change_nothing(scorer):
    rng, shape = np.random.default_rng(0), (8, scorer.layout.n_channels, 60 * scorer.grid.stride)
    wild = [np.nan, 0, 5e-324, 1e-300, 1e-20, 1e12, MAX_MAGNITUDE, -MAX_MAGNITUDE]
    X = np.where(
        rng.random(shape) < rng.random((8, 1, 1)), rng.choice(wild, shape), walks(rng, *shape)
    )
    X[0], X[1, :, 10:] = np.nan, MAX_MAGNITUDE
    bad = X.copy()
    bad[:, -1] = rng.choice([np.inf, -np.inf, 1.1e30, -1e308], bad[:, -1].shape)
    packed = pack_detector(scorer, RULES[1])
    clean, dirty = (
        CompiledStreams(LIBRARY, packed, 8).update(
            np.arange(8), points, np.full(8, points.shape[-1])
        )
        for points in (X, np.stack([bad, X], -1).reshape(*shape[:2], -1))
    )
    assert len(clean) == 8 * 60 and clean.tolist() == dirty.tolist()
    assert all(((clean[name] >= 0) & (clean[name] <= 1)).all() for name in ("score", "probability"))


def test_python_knows_the_size_of_a_state(scorer):
    packed = pack_detector(scorer, RULES[0])
    assert LIBRARY.teaser_detector_size(packed.pointer) == packed.state.itemsize
