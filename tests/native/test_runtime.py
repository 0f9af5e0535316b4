"""The C runtime against the tensor path, which defines it. CI also runs these under sanitisers."""

import copy
import pickle
import re
from dataclasses import fields

import numpy as np
import pytest
import torch

from teaser_torch import DilatedWeasel, TeaserClassifier, Threshold
from teaser_torch.api.engines import CompiledEngine, TensorEngine, engine_for
from teaser_torch.data.arrays import MAX_MAGNITUDE
from teaser_torch.export.packing import pack_classifier, with_int8_weights
from teaser_torch.native.library import library
from teaser_torch.native.runtime import structures
from teaser_torch.native.runtime.series import CompiledSeries
from teaser_torch.native.sources import FOLDER

LIBRARY = library()
pytestmark = [
    pytest.mark.skipif(LIBRARY is None, reason="needs the C library"),
    pytest.mark.filterwarnings("ignore::UserWarning"),
]

ODD = DilatedWeasel(n_extractors=11, word_length=5, n_waves=70)
CURVE = [(0, 0), (0.5, 0.1), (1, 1)]
MODELS = {
    "default": (1, 60, {"slave": DilatedWeasel(n_extractors=24), "n_snapshots": "auto"}),
    "levels": (3, 37, {"slave": ODD, "normalize": "none", "n_snapshots": 5, "min_accuracy": 0.9}),
    "relative levels": (1, 30, {"slave": DilatedWeasel(48, 3), "normalize": "none"}),
    "margin": (2, 25, {"slave": "tiny", "master": "threshold", "class_weight": {0: 3}}),
    "probability": (1, 90, {"slave": ODD, "master": Threshold(measure="probability")}),
    "long words": (1, 20, {"slave": DilatedWeasel(3, 12, n_waves=0), "snapshots": [7, 20]}),
    "one letter": (1, 12, {"slave": DilatedWeasel(5, 1, 2, n_waves=1), "interval": 1}),
    "shared weights": (1, 30, {"slave": DilatedWeasel(4, n_waves=9, max_epochs=3, max_rank=2)}),
    "costs": (1, 30, {"slave": ODD, "error_cost": {0: 2, 1: {2: 3}}, "delay_cost": CURVE}),
    "guess": (1, 30, {"slave": "tiny", "error_cost": {1: 1_000}}),
    "one point": (2, 1, {"slave": "tiny", "normalize": "none"}),
    "fixed rule": (1, 30, {"slave": "tiny", "master": "svm"}),
}


def draw(rng, n_series, n_channels, length):
    y = np.arange(n_series) % 3
    phase = rng.uniform(0, 6, (n_series, n_channels, 1))
    signal = np.sin(np.arange(length) * (0.3 + 0.2 * y[:, None, None]) + phase)
    return 5 + signal + 0.2 * y[:, None, None] + rng.normal(0, 0.5, signal.shape), y


@pytest.fixture(scope="module", params=MODELS)
def case(request):
    """A fitted classifier, and 40 new series that are longer than its last snapshot."""
    n_channels, length, params = MODELS[request.param]
    rng, n_series = np.random.default_rng(0), 3 if request.param == "fixed rule" else 45
    classifier = TeaserClassifier(device="cpu", **{"n_snapshots": 6} | params)
    classifier.fit(*draw(rng, n_series, n_channels, length))
    assert classifier._model.has_fixed_rule == (request.param == "fixed rule")
    return classifier, draw(rng, 40, n_channels, length + 3)[0]


@pytest.fixture
def tensors_only(monkeypatch):
    """Keeps the kernels out of the oracle."""
    monkeypatch.setenv("TEASER_NATIVE", "off")


def engines(model, n_series):
    classes = np.arange(model.layout.n_classes)
    compiled = CompiledEngine(LIBRARY, model, classes, n_series)
    return compiled, TensorEngine(model, classes, n_series)


def assert_agree(model, first, second):
    """A letter whose sum is 0 to rounding may differ, so one series in 20 may too."""
    same = (first.n_seen == second.n_seen) & (first.decided == second.decided)
    same &= np.abs(first.probabilities - second.probabilities).max(1) < 1e-3
    assert same.mean() >= 0.95
    costs = model.choice.matrix.numpy()
    worth = -first.probabilities @ costs if costs.size else first.probabilities
    assert (first.labels == worth.argmax(1)).all()
    assert (first.labels == second.labels)[same].mean() >= 0.95


def test_both_engines_agree_on_ragged_chunks_with_gaps_ends_and_resets(case, tensors_only):
    (classifier, X), rng = case, np.random.default_rng(1)
    model = copy.deepcopy(classifier._model)
    model.stopping.streak.fill_(1 + X.shape[-1] % 2)
    both = engines(model, len(X))
    gaps = (rng.random((len(X), 1, X.shape[-1])) < 0.1) | (rng.random(X.shape) < 0.05)
    X = np.where(gaps, np.nan, X)
    sent, most = np.zeros(len(X), int), X.shape[-1] // 2 + 1
    for _ in range(7):
        rows = rng.permutation(len(X))[:30]
        counts = np.minimum(rng.integers(0, most + 1, len(rows)), X.shape[-1] - sent[rows])
        points = np.full((len(rows), X.shape[1], most), np.nan)
        for out, row, count in zip(points, rows, counts, strict=True):
            out[:, :count] = X[row, :, sent[row] : sent[row] + count]
        sent[rows] += counts
        sent[rows[:2]] = 0
        for engine in both:
            engine.add(rows, points, counts)
            engine.reset(rows[:2])
            engine.finish(rows[2:4])
        assert_agree(model, *(engine.decisions() for engine in both))


def test_every_snapshot_agrees_for_series_of_every_length(case, tensors_only):
    classifier, X = case
    model, rows = copy.deepcopy(classifier._model), np.arange(len(X))
    model.stopping.threshold.fill_(np.inf)
    counts = np.linspace(0, X.shape[-1], len(X)).astype(int)
    both = engines(model, len(X))
    for engine in both:
        engine.add(
            rows, np.where(np.arange(X.shape[-1]) < counts[:, None, None], X, np.nan), counts
        )
        engine.finish(rows)
    assert_agree(model, *(engine.decisions() for engine in both))


def test_int8_weights_compute_what_the_rounded_model_does(case):
    classifier, X = case
    model, rows, counts = classifier._model, np.arange(len(X)), np.full(len(X), X.shape[-1])
    before = model.slaves.logistic.weight.clone()
    small = CompiledSeries(LIBRARY, pack_classifier(model, int8=True), len(X))
    small.update(rows, X, counts)
    rounded = engines(with_int8_weights(model), len(X))[0]
    rounded.add(rows, X, counts)
    assert small.states["probabilities"] == pytest.approx(
        rounded.decisions().probabilities, abs=1e-4
    )
    assert before.equal(model.slaves.logistic.weight)


def test_wild_points_give_probabilities_and_bad_ones_change_nothing(case):
    (classifier, X), rng = case, np.random.default_rng(0)
    wild = [np.nan, 0, 5e-324, 1e-300, 1e-20, 1e12, MAX_MAGNITUDE, -MAX_MAGNITUDE]
    X = np.where(rng.random(X.shape) < rng.random((len(X), 1, 1)), rng.choice(wild, X.shape), X)
    bad = X.copy()
    bad[:, -1] = rng.choice([np.inf, -np.inf, 1.1e30, -1e308], bad[:, -1].shape)
    model = copy.deepcopy(classifier._model)
    model.stopping.threshold.fill_(np.inf)
    model.conditioning.scale.fill_(1e-200)
    packed, rows = pack_classifier(model), np.arange(len(X))
    clean, dirty = (CompiledSeries(LIBRARY, packed, len(X)) for _ in range(2))
    for series, points in ((clean, X), (dirty, np.stack([bad, X], -1).reshape(*X.shape[:2], -1))):
        series.update(rows, points, np.full(len(X), points.shape[-1]))
        series.finish(rows)
    assert clean.states.tobytes() == dirty.states.tobytes()
    assert clean.states["probabilities"].sum(1) == pytest.approx(1)


@pytest.mark.parametrize("setting", ["on", "off"])
def test_a_pickle_goes_on_under_either_engine(case, setting, monkeypatch):
    classifier, X = case
    X, rows, half = X.copy(), np.arange(len(X)), X.shape[-1] // 3
    X[::3, :, half - 1 : half + 1] = X[1::4, 0, :half] = X[5, :, :half] = np.nan
    engine = engine_for(classifier._model, classifier.classes_, len(X))
    engine.add(rows, X[..., :half], np.full(len(X), half))
    engine.finish(rows[:4])
    monkeypatch.setenv("TEASER_NATIVE", setting)
    twin = pickle.loads(pickle.dumps(engine))
    assert isinstance(twin, CompiledEngine) == (setting == "on")
    assert_agree(twin.model, twin.decisions(), engine.decisions())
    for one in (engine, twin):
        one.add(rows, X[..., half:], np.full(len(X), X.shape[-1] - half))
    assert_agree(twin.model, twin.decisions(), engine.decisions())


def test_threads_and_deferred_work_change_no_bit(case):
    (classifier, X), before = case, torch.get_num_threads()
    packed, rows, counts = (
        pack_classifier(classifier._model),
        np.arange(40),
        np.full(40, X.shape[-1]),
    )
    alone, together = (CompiledSeries(LIBRARY, packed, len(X)) for _ in range(2))
    for row in rows[:, None]:
        alone.update(row, X[row], counts[row])
    torch.set_num_threads(3)
    try:
        together.update(rows, X, counts)
    finally:
        torch.set_num_threads(before)
    assert alone.states.tobytes() == together.states.tobytes()


def test_python_knows_the_size_of_a_state(case):
    packed = pack_classifier(case[0]._model)
    assert LIBRARY.teaser_classifier_size(packed.pointer) == packed.state.itemsize


def test_python_mirrors_the_header():
    header = re.sub(r"/\*.*?\*/", "", (FOLDER / "runtime/teaser_model.h").read_text(), flags=re.S)
    found = re.findall(r"typedef struct {(.*?)} teaser_(\w+);", header, re.S)
    assert found
    for body, name in found:
        mirror = getattr(structures, name.title())
        assert re.findall(r"(\w+);", body) == [field.name for field in fields(mirror)]
    for name in ("FORMAT", "BLOCK"):
        assert f"#define TEASER_{name} {getattr(structures, name)}\n" in header


def test_flat_prefixes_are_spelt_by_rule_and_not_by_rounding():
    rng, params = np.random.default_rng(0), MODELS["relative levels"][2]
    X, y = draw(rng, 60, 1, 30)
    X[..., :12] = X[..., :1]
    both = engines(TeaserClassifier(device="cpu", n_snapshots=3, **params).fit(X, y)._model, 60)
    for engine in both:
        engine.add(np.arange(60), X[..., :10], np.full(60, 10))
    assert_agree(both[0].model, *(engine.decisions() for engine in both))


def test_other_slaves_and_masters_keep_the_tensor_path(fitted):
    for kind in (("dtw", "svdd"), ("dilated_weasel", "svm")):
        classifier = fitted(*kind)
        assert isinstance(engine_for(classifier._model, classifier.classes_, 1), TensorEngine)
