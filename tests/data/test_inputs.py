import tracemalloc

import numpy as np
import pandas as pd
import pytest
import torch

from teaser_torch.data.arrays import as_series

FORMS = {
    "one channel": lambda X: X[:, None],
    "lists": lambda X: X.tolist(),
    "list of tensors": lambda X: list(torch.tensor(X)),
    "frame": pd.DataFrame,
    "nullable frame": lambda X: pd.DataFrame(X).astype("Float64"),
    "series of arrays": lambda X: pd.Series(list(X)),
    "nested frame": lambda X: pd.DataFrame({"channel": list(map(pd.Series, X))}),
    "tensor": lambda X: torch.tensor(X, requires_grad=True),
    "bfloat16": lambda X: torch.tensor(X).bfloat16(),
    "reversed view": lambda X: X[::-1, ::-1].copy()[::-1, ::-1],
    "masked": np.ma.masked_array,
    **{dtype: lambda X, d=dtype: X.astype(d) for dtype in ("int64", "uint8", "float32", ">f8")},
}


def assert_probabilities(decisions):
    assert decisions.decided.all()
    assert decisions.probabilities.sum(1) == pytest.approx(1)


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_decisions(small, waves, form, assert_same):
    X, y = (waves[0] * 30 + 128).round(), waves[1]
    X.flags.writeable = False
    assert_same(small().fit(FORMS[form](X), y).decide(FORMS[form](X)), small().fit(X, y).decide(X))


def test_unequal_lengths_as_a_list_or_padded(small, kind, assert_same):
    rng, lengths = np.random.default_rng(0), np.tile([12, 47, 90], 8)
    ragged, y = [rng.normal(size=(2, n)) for n in lengths], np.arange(24) % 2
    padded = np.full((24, 2, 100), np.nan)
    for row, one in zip(padded, ragged, strict=True):
        row[:, : one.shape[1]] = one
    classifier = small(*kind).fit(ragged, y)
    decisions = classifier.decide(ragged)
    assert_same(small(*kind).fit(padded, y).decide(padded), decisions)
    assert_same(classifier.decide(ragged[:1]), decisions, [0])
    assert (decisions.n_seen <= lengths).all()


def test_test_series_of_any_length(fitted, kind):
    rng = np.random.default_rng(0)
    decisions = fitted(*kind).decide([rng.normal(size=n) for n in (1, 3, 500)])
    assert_probabilities(decisions)
    assert decisions.n_seen[:2].tolist() == [1, 3]
    assert decisions.n_seen[2] <= 48


@pytest.mark.parametrize("normalize", ["prefix", "none"])
@pytest.mark.parametrize("length", [1, 3, 7, 10])
def test_very_short_series(small, kind, waves, length, normalize):
    X = waves[0][:20, :length]
    classifier = small(*kind, n_snapshots=20, normalize=normalize).fit(X, waves[1][:20])
    assert len(classifier.snapshots_) == length
    assert_probabilities(classifier.decide(X))


@pytest.mark.parametrize("normalize", ["prefix", "none"])
@pytest.mark.parametrize(
    "flatten",
    [
        lambda X: np.where(np.arange(48) < 40, 0.1, X),
        lambda X: np.stack([X, np.full_like(X, 7.3)], 1),
        lambda X: np.full_like(X, 0.1),
    ],
    ids=["flat start", "constant channel", "all constant"],
)
def test_flat_series(small, kind, waves, flatten, normalize):
    classifier = small(*kind, normalize=normalize).fit(flatten(waves[0][:20]), waves[1][:20])
    assert_probabilities(classifier.decide(flatten(waves[2])))


@pytest.mark.parametrize(("scale", "offset"), [(1, 1e9), (1e-12, 0), (1e12, 0)])
def test_extreme_scales(small, fitted, kind, waves, scale, offset):
    X, y, X_test, y_test = waves
    moved = small(*kind).fit(X * scale + offset, y).evaluate(X_test * scale + offset, y_test)
    assert moved.accuracy == pytest.approx(
        fitted(*kind).evaluate(X_test, y_test).accuracy, abs=0.05
    )


def test_gaps_are_filled_from_earlier_points_with_one_warning(small, kind, waves, assert_same):
    X, y = waves[0].copy(), waves[1]
    X[3, 5:9] = X[4, 20] = X[9, :2] = np.nan
    filled = pd.DataFrame(X).ffill(axis=1).bfill(axis=1)  # under "prefix", a flat start either way
    with pytest.warns(UserWarning, match="Filled 7 missing values") as caught:
        classifier = small(*kind).fit(X, y)
    assert len(caught) == 1
    with pytest.warns(UserWarning, match="Filled 7"):
        assert_same(classifier.decide(X), small(*kind).fit(filled, y).decide(filled))


@pytest.mark.parametrize(
    "classes",
    [np.array(pair) for pair in (["cat", "dog"], [-1, 1], [False, True], [1.0, 2.0])]
    + [np.array([3, 7], np.uint8), np.array(["a", "A"], object)],
    ids=str,
)
def test_labels_come_back_as_given(small, waves, classes):
    y = classes[waves[1] % 2]
    predicted = small().fit(waves[0], y).predict(waves[0])
    assert predicted.dtype == y.dtype
    assert (predicted == y).mean() > 0.8


@pytest.mark.parametrize("y", [[0, 1], [0, 0, 1], [0, 1, 2], [0] * 9 + [1] * 9 + [2]])
def test_tiny_classes(small, kind, waves, y):
    decisions = small(*kind).fit(waves[0][: len(y)], y).decide(waves[2])
    assert_probabilities(decisions)
    assert decisions.probabilities.shape[1] == len(set(y))


def with_value(where, value):
    X = np.ones((4, 9))
    X[where] = value
    return X


@pytest.mark.parametrize(
    ("X", "y", "message"),
    [
        (with_value((2, 5), -np.inf), "abab", "Series 2 holds infinity at position 5"),
        (with_value((1, 0), 1e200), "abab", r"Series 1 holds 1e\+200"),
        (with_value(3, np.nan), "abab", "Series 3 is empty or all NaN"),
        ([[1, 2], []], "ab", "Series 1 is empty"),
        ([], "", "no series"),
        (np.ones((0, 5)), "", "no series"),
        (np.ones(4), "abab", "Reshape your data"),
        ([np.ones((2, 5)), np.ones((3, 5))], "ab", "Series 1 has 3 channel"),
        ([[[1, 2], [3]], [[1, 2], [3, 4]]], "ab", "channels of series 0 differ"),
        ([["1", "x"], ["2", "3"]], "ab", "Series 0 must hold numbers"),
        (np.ones((2, 5_000, 3)), "ab", "5,000 channels"),
        (np.ones((2, 1_000_001)), "ab", "Set deadline"),
        (np.ones((4, 9)), "aba", "4 series, but y has 3"),
        (np.ones((4, 9)), "aaaa", "only one class"),
        (np.ones((3, 9)), [0, np.nan, 1], "series 1 is missing"),
        (np.ones((3, 9)), ["a", "b", np.nan], "series 2 is missing"),
        (np.ones((3, 9)), ["a", None, "b"], "series 1 is missing"),
        (np.ones((3, 9)), pd.array([1, 2, None]), "series 2 is missing"),
        (np.ones((3, 9)), pd.Series(["a", None, "b"], dtype="string"), "series 1 is missing"),
        (np.ones((3, 9)), [1, pd.NA, 2], "series 1 is missing"),
        (np.ones((3, 9)), ["a", 1, "b"], "mix types"),
        (np.ones((3, 9)), [0.1, 0.7, 2.0], "continuous"),
    ],
)
def test_refusals_name_cause_and_place(small, X, y, message):
    with pytest.raises(ValueError, match=message):
        small().fit(X, list(y) if isinstance(y, str) else y)


def test_another_channel_count_is_refused(fitted):
    with pytest.raises(ValueError, match=r"2 channel.*fitted on 1"):
        fitted().predict(np.ones((3, 2, 48)))


def test_an_unseen_class_counts_as_an_error(fitted, waves):
    assert fitted().evaluate(waves[2], np.full(60, 9)).accuracy == 0


def test_a_memory_map_is_never_loaded_whole(tmp_path):
    np.save(tmp_path / "X.npy", np.ones((100_000, 200), np.float32))
    X = np.load(tmp_path / "X.npy", mmap_mode="r")
    tracemalloc.start()
    series = as_series(X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < X.nbytes / 2
    assert np.shares_memory(series.source, X)
