"""Named channels, axes in the wrong order, and input that cannot be meant."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import train_test_split

from teaser_torch import TeaserClassifier
from teaser_torch.data.arrays import as_series
from teaser_torch.data.channels import with_names


@pytest.fixture(scope="module")
def pairs(waves):
    """Series whose class shows in channel x alone, and their labels."""
    return np.stack([waves[0], np.random.default_rng(0).normal(size=(60, 48))], 1), waves[1]


def names_of(array):
    return getattr(array, "channel_names", None)


def frames(X, names=("x", "z")):
    return [pd.DataFrame(series.T, columns=list(names)) for series in X]


@pytest.fixture(scope="module")
def named(small, pairs):
    return small().fit(frames(pairs[0]), pairs[1])


@pytest.fixture(scope="module")
def plain(small, pairs):
    return small().fit(*pairs)


def stacked(X):
    return pd.concat(frames(X), keys=[f"s{i}" for i in range(len(X))], names=["series", "time"])


FORMS = {
    "frames": frames,
    "swapped": lambda X: frames(X[:, ::-1], "zx"),
    "other case": lambda X: frames(X, "XZ"),
    "more columns": lambda X: [
        f.assign(w=1.5, note="ok")[["w", "z", "note", "x"]] for f in frames(X)
    ],
    "newest first": lambda X: [f.assign(time=range(48))[::-1] for f in frames(X)],
    "multi-index": lambda X: stacked(X)[["z", "x"]],
    "long frame": lambda X: stacked(X).reset_index().sort_values("time", kind="stable"),
    "nested": lambda X: pd.DataFrame({"z": list(X[:, 1]), "x": list(X[:, 0])}),
    "array from a file": lambda X: with_names(X[:, ::-1], ("z", "x")),
    "its rows": lambda X: list(with_names(X[:, ::-1], ("z", "x"))),
    "checked series": lambda X: as_series(frames(X[:, ::-1], "zx")),
    "no names": lambda X: X,
}


@pytest.mark.parametrize("form", FORMS)
def test_channels_are_matched_by_name(named, plain, pairs, form, assert_same):
    assert_same(named.decide(FORMS[form](pairs[0])), plain.decide(pairs[0]))


def test_names_travel_with_the_model(named, plain, tmp_path):
    named.save(tmp_path / "model.pt")
    loaded = TeaserClassifier.load(tmp_path / "model.pt")
    assert loaded._fitted_model().layout == named._fitted_model().layout
    for classifier in (named, loaded, pickle.loads(pickle.dumps(named)), named.retune()):
        assert classifier.channel_names_ == ["x", "z"]
    assert plain.channel_names_ is None


def test_a_missing_channel_is_refused(named, pairs):
    wrong = frames(pairs[0], "xy")
    for call in (
        named.predict,
        lambda X: named.predict(X[0]),
        lambda X: named.stream().update(X[0]),
    ):
        with pytest.raises(ValueError, match=r"missing the channel 'z'.*found 'x', 'y'"):
            call(wrong)


def test_frames_must_agree_on_their_channels(pairs):
    first, second = frames(pairs[0][:2])
    with pytest.raises(ValueError, match="Series 1 has a channel 'w'"):
        as_series([first, second.assign(w=1.0)])
    with pytest.raises(ValueError, match="Column 'w' of series 0 must hold numbers"):
        as_series([first.assign(w="on")])


def test_times_ids_and_labels_in_frames_are_not_channels(pairs):
    extras = {"millis": range(48), "id": 7, "label": 1, "T": np.cos(np.arange(48))}
    series = as_series([frame.assign(**extras) for frame in frames(pairs[0])])
    assert series.channel_names == ("x", "z", "T")


def test_frames_with_time_along_their_columns_are_not_transposed(pairs):
    for prefix in (lambda frame: frame, lambda frame: frame.add_prefix("t")):
        series = as_series([prefix(pd.DataFrame(one)) for one in pairs[0]])
        assert (series.n_channels, series.longest, series.channel_names) == (2, 48, None)
    trials = pd.MultiIndex.from_product([range(6), range(10)], names=["subject", "trial"])
    assert len(as_series(pd.DataFrame(pairs[0][:, 0], trials))) == 60


def test_labels_are_joined_to_a_multi_index(small, plain, pairs, assert_same):
    X = stacked(pairs[0])
    by_row = pd.Series(pairs[1].repeat(48), X.index)
    for y in (pairs[1], by_row, by_row.groupby(level=0).first()):
        assert_same(small().fit(X, y).decide(X), plain.decide(pairs[0]))


def test_streams_take_channels_by_name(named, pairs, assert_same):
    frame, stream = frames(pairs[0])[0][["z", "x"]], named.stream()
    for points in (frame[:2], frame.iloc[2], frame.iloc[3].to_dict(), [frame[4:]]):
        stream.update(points)
    assert_same(stream.finish(), named.decide(pairs[0][:1]))


def test_an_array_keeps_its_names_only_while_they_are_true():
    X = with_names(np.zeros((3, 3, 3)), ("a", "b", "c"))
    kept = [X[1:], X[0], X[[0, 2]], X[..., :2], X * 2, X.copy(), X.astype("f4")]
    kept += [pickle.loads(pickle.dumps(X)), train_test_split(X)[0]]
    assert {names_of(one) for one in kept} == {("a", "b", "c")}
    assert names_of(X[:, [2, 0]]) == names_of(X[:, ::-2]) == ("c", "a")
    lost = [X.swapaxes(1, 2), X[:, 0], X[..., 0], X.mean(1), np.roll(X, 1, 1), X[X == 0], X @ X]
    assert {names_of(one) for one in lost} == {None}
    assert type(X.sum()) is np.float64


def test_a_last_axis_of_one_is_a_single_channel(small, fitted, waves, assert_same):
    classifier = small().fit(waves[0][..., None], waves[1])
    for X in (waves[2], waves[2][..., None], list(waves[2][..., None])):
        assert_same(classifier.decide(X), fitted().decide(waves[2]))


def test_time_before_channels_is_named_as_a_transposition(small, plain, pairs):
    X, y = pairs[0].swapaxes(1, 2), pairs[1]
    with pytest.warns(UserWarning, match="48 channels of only 2 points.*transpose"):
        small().fit(X, y)
    with pytest.raises(ValueError, match="transpose"):
        plain.predict(X)
    with pytest.raises(ValueError, match="transpose"):
        small().fit([X[0], X[1, :30]], [0, 1])


def test_nearly_as_many_classes_as_series_is_warned_of(small, waves):
    with pytest.warns(UserWarning, match="11 classes for 12 series"):
        small().fit(waves[0][:12], np.arange(12).clip(1))


def test_series_far_shorter_than_the_first_snapshot_are_warned_of(fitted, waves):
    classifier = fitted()
    with pytest.warns(UserWarning, match="60 of 60 series are shorter.*8 points"):
        classifier.decide(waves[2][:, :3])
    with warnings.catch_warnings(action="error"):
        classifier.decide(waves[2][:, :3], complete=False)
        classifier.decide([*waves[2], waves[2][0, :5]])
