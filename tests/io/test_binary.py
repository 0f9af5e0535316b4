"""NumPy files, and labels kept in a file of their own."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from teaser_torch.io import load_series, read_file

X = np.arange(12, dtype=np.float32).reshape(3, 4)
Y = np.array([1, 2, 1])


@pytest.mark.parametrize("saved", [X, np.asfortranarray(X), X[:, None]])
def test_npy_is_a_read_only_map_in_its_own_dtype(tmp_path, saved):
    np.save(tmp_path / "x.npy", saved)
    values, labels = load_series(tmp_path / "x.npy")
    assert isinstance(values, np.memmap) and not values.flags.writeable
    assert_array_equal(values, X, strict=True)
    assert labels is None


def test_large_npz_members_are_mapped(tmp_path):
    large = np.arange(3e5).reshape(3, -1)
    np.savez(tmp_path / "set.npz", y=Y, X=large, ids=["a", "b", "c"])
    contents = read_file(tmp_path / "set.npz")
    assert isinstance(contents.values, np.memmap)
    assert_array_equal(contents.values, large)
    assert_array_equal(contents.ids, ["a", "b", "c"])


@pytest.mark.parametrize(
    ("arrays", "options"),
    [
        ({"arr_0": X, "arr_1": Y}, {}),
        ({"X_train": X, "y_train": Y.astype(float)[:, None]}, {}),
        ({"signals": X, "labels": Y.astype("S")}, {}),
        ({"data": X, "kind": Y, "rate": 100}, {"label_column": "kind"}),
    ],
)
def test_npz_keys(tmp_path, arrays, options):
    np.savez(tmp_path / "set.npz", **arrays)
    values, labels = load_series(tmp_path / "set.npz", **options)
    assert_array_equal(values, X)
    assert_array_equal(labels, Y, strict=True)


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"X": X.astype(object)}, "never unpickled"),
        ({"X": X, "y": Y.astype(object)}, "never unpickled"),
        ({"X": X.astype(complex)}, "not real numbers"),
        ({"X": X[0]}, "shape"),
        ({"X": X, "y": Y[:2]}, "expected 3 labels"),
        ({"X": X, "y": [1, np.nan, 2]}, "series 1 is missing"),
        ({"X": X, "kind": Y}, "label_column="),
        ({"X_train": X, "X_test": X}, "save one set"),
        ({}, "not an .npz"),
    ],
)
def test_npz_refusals(tmp_path, arrays, message):
    np.savez(tmp_path / "set.npz", **arrays)
    with pytest.raises(ValueError, match=message):
        load_series(tmp_path / "set.npz")


def test_an_npy_of_objects_is_refused(tmp_path):
    np.save(tmp_path / "x.npy", X.astype(object))
    with pytest.raises(ValueError, match="never unpickled"):
        load_series(tmp_path / "x.npy")


def test_labels_from_a_file_of_their_own(tmp_path):
    series = tmp_path / "x.npy"
    np.save(series, X)
    np.save(tmp_path / "y.npy", Y)
    (tmp_path / "y.txt").write_text("label\n1\n2.0\n1\n", encoding="utf-16")
    (tmp_path / "short.txt").write_text("1\n2\n")
    for name in ("y.npy", "y.txt"):
        assert_array_equal(load_series(series, label_file=tmp_path / name)[1], Y, strict=True)
    with pytest.raises(ValueError, match=r"short\.txt: expected 3 labels"):
        load_series(series, label_file=tmp_path / "short.txt")
    with pytest.raises(ValueError, match="label_file="):
        load_series(series, labelled=True)
