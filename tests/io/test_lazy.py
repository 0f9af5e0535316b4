"""Files whose series stay on disk. The oracle is the array that was written."""

import pickle

import h5py
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from teaser_torch import TeaserWarning, load_series
from teaser_torch.data.arrays import as_series
from teaser_torch.data.lazy.array import LazyArray
from teaser_torch.data.lazy.slices import sliced

pytestmark = pytest.mark.filterwarnings("error", "ignore:The labels in .*all.npy were given")
RNG = np.random.default_rng(0)
X, Y = RNG.normal(size=(120, 3, 20)).astype(np.float32), np.arange(120) // 40
PARTS = np.array_split(np.arange(120), 11)  # so that 10 must sort after 9


def npy_pairs(folder, X):
    for number, rows in enumerate(PARTS):
        np.save(folder / f"X_{number}.npy", X[rows])
        np.save(folder / f"y_{number}.npy", Y[rows])
    return folder, {}


def npy_pattern(folder, X):
    npy_pairs(folder, X)
    return folder / "X_*.npy", {"label_file": folder / "y_*.npy"}


def npy_and_one_label_file(folder, X):
    npy_pairs(folder, X)
    np.save(folder / "all.npy", Y)
    return folder / "X_*.npy", {"label_file": folder / "all.npy"}


def npz_folder(folder, X, save=np.savez):
    for number, rows in enumerate(PARTS):
        save(folder / f"part{number}.npz", X=X[rows], y=Y[rows])
    return folder, {}


def npz_pattern(folder, X):
    return npz_folder(folder, X, np.savez_compressed)[0] / "part*.npz", {}


def npz(folder, X):
    np.savez_compressed(folder / "set.npz", X=X, y=Y)
    return folder / "set.npz", {}


def hdf5(folder, X):
    with h5py.File(folder / "set.h5", "w") as file:
        file.create_dataset("X", data=X, chunks=(7, *X.shape[1:]), compression="gzip")
        file["y"] = Y
    return folder / "set.h5", {}


def hdf5_folder(folder, X):
    for number, rows in enumerate(PARTS):
        with h5py.File(folder / f"part{number}.h5", "w") as file:
            file["X"], file["y"] = X[rows], Y[rows]
    return folder, {}


def lists(folder, X):
    pq.write_table(pa.table({"series": X.tolist(), "label": Y}), folder / "set", row_group_size=13)
    return folder / "set", {}


def list_shards(folder, X):
    for number, rows in enumerate(PARTS):
        channels = X[rows].reshape(len(rows), -1, X.shape[-1]).swapaxes(0, 1)
        columns = {name: list(one) for name, one in zip("xyz", channels, strict=False)}
        name = f"train-{number:05}-of-00011.parquet"
        pd.DataFrame(columns | {"label": Y[rows], "note": "none"}).to_parquet(folder / name)
    return folder, {}


def wide_shards(folder, X):
    for number, rows in enumerate(PARTS):
        frame = pd.DataFrame(X[rows]).add_prefix("t").assign(label=Y[rows])
        frame.iloc[:, ::-1].to_parquet(folder / f"part{number}.parquet", row_group_size=4)
    return folder / "*.parquet", {}


FORMS = [npy_pairs, npy_pattern, npy_and_one_label_file, npz_folder, npz_pattern, npz, hdf5]
FORMS += [hdf5_folder, lists, list_shards]


@pytest.mark.parametrize(
    ("write", "points"),
    [*((write, points) for write in FORMS for points in (X, X[:, 0])), (wide_shards, X[:, 0])],
)
def test_every_form_gives_what_was_written(tmp_path, write, points):
    path, options = write(tmp_path, points)
    whole, labels = load_series(path, **options)
    assert isinstance(whole, np.ndarray)
    assert np.array_equal(whole, points)
    lazy, lazy_labels = load_series(path, lazy=True, **options)
    assert isinstance(lazy, LazyArray)
    assert labels.tolist() == lazy_labels.tolist() == Y.tolist()
    assert (lazy.shape, lazy.ndim, len(lazy)) == (points.shape, points.ndim, 120)
    rows = RNG.integers(120, size=50)
    for key in (5, -1, np.s_[9:77:3], np.s_[:0], rows, Y == 1, np.s_[..., :4], (rows, 2), (7, 1)):
        assert np.array_equal(lazy[key], points[key]), key
    assert np.array_equal(pickle.loads(pickle.dumps(lazy)), points)


def test_a_large_wide_file_is_judged_by_some_of_its_rows(tmp_path, monkeypatch):
    monkeypatch.setattr("teaser_torch.io.single._SMALL_TABLE", 100)
    monkeypatch.setattr("teaser_torch.io.formats.parquet_sets._SAMPLED_ROWS", 5)
    frame = pd.DataFrame(X[:, 0]).add_prefix("t").assign(label=Y, person=np.arange(120) % 7)
    frame.to_parquet(tmp_path / "set", row_group_size=10)
    lazy, y, groups = load_series(
        tmp_path / "set", lazy=True, group_column="person", return_groups=True
    )
    assert isinstance(lazy, LazyArray)
    assert np.array_equal(lazy, X[:, 0])
    assert (y.tolist(), groups.tolist()) == (Y.tolist(), frame.person.tolist())


@pytest.mark.parametrize("lazy", [False, True])
def test_lists_may_be_ragged_and_hold_gaps(tmp_path, lazy):
    columns = {"a": [[1, 2, 3], [4], [5, None, 6, 7]], "b": [[0.5] * 3, [1.5], [2.5] * 4]}
    columns |= {"time": [[0, 1, 2], [0], [0, 1, 2, 3]], "id": list("pqr"), "label": list("uvu")}
    pq.write_table(pa.table(columns), tmp_path / "set", row_group_size=2)
    found, y = load_series(tmp_path / "set", lazy=lazy, channels=["b", "a"])
    assert (found.channel_names, found.shape, y.tolist()) == (("b", "a"), (3, 2, 4), list("uvu"))
    expected = [[1, 2, 3, np.nan], [4, np.nan, np.nan, np.nan], [5, np.nan, 6, 7]]
    assert np.array_equal(found[:, 1], expected, equal_nan=True)


def test_hdf5_keeps_its_units_names_and_rate(tmp_path):
    with h5py.File(tmp_path / "set.h5", "w") as file:
        file["X"], file["y"] = (X * 100).astype(np.int16), Y
        file["X"].attrs.update(scale_factor=0.01, fs=50, channel_names=["x", "y", "z"])
    for options in ({}, {"channels": ["z", "x"]}, {"rate": 25}, {"rate": 50}):
        whole, lazy = (
            load_series(tmp_path / "set.h5", lazy=on, **options)[0] for on in (False, True)
        )
        assert isinstance(lazy, LazyArray)
        assert np.allclose(lazy, whole)
        assert (lazy.rate, lazy.channel_names) == (whole.rate, whole.channel_names)
        assert lazy[:9].rate == options.get("rate", 50)


def test_groups_may_have_a_file_for_each_shard(tmp_path):
    path, options = npy_pattern(tmp_path, X)
    for number, rows in enumerate(PARTS):
        np.save(tmp_path / f"who_{number}.npy", rows % 5)
    options |= {"group_file": tmp_path / "who_*.npy", "return_groups": True}
    assert load_series(path, lazy=True, **options)[2].tolist() == (np.arange(120) % 5).tolist()


def cut(path):
    path.write_bytes(path.read_bytes()[:-200])


def flip(path):
    data = bytearray(path.read_bytes())
    data[len(data) // 3] ^= 1
    path.write_bytes(data)


def put(array):
    return lambda path: np.save(path, array)


@pytest.mark.parametrize(
    ("write", "name", "spoil", "message"),
    [
        *(
            (write, *fault)
            for write in (npy_pairs, npy_pattern)
            for fault in [
                ("X_3.npy", cut, "X_3.npy.*damaged"),
                ("X_3.npy", lambda path: path.write_bytes(b""), "X_3.npy"),
                ("X_3.npy", put(X[:11, :2]), "X_3.npy has 2 unnamed"),
                ("X_0.npy", put(X[:11, :, :9]), "X_0.npy have 9 points"),
                ("X_3.npy", put(X[:11] * np.inf), "Series 0 of .*X_3.npy holds infinity"),
                ("X_3.npy", lambda path: path.unlink(), "y_3.npy has labels for a shard"),
                ("y_3.npy", lambda path: path.unlink(), "X_3.npy has no file of labels"),
                ("y_3.npy", put(Y[:5]), "y_3.npy: expected 11 labels"),
            ]
        ),
        (npz_folder, "part3.npz", flip, "part3.npz.*damaged"),
        (npz_folder, "part3.npz", lambda path: path.write_bytes(b""), "part3.npz is empty"),
        (npz_folder, "part3.npz", lambda path: np.savez(path, X=X), "part3.npz has no label"),
        (npz_pattern, "part3.npz", lambda path: np.savez(path, X=X), "part3.npz has no label"),
        (npz_pattern, "part3.npz", flip, "part3.npz.*damaged"),
        (hdf5, "set.h5", flip, "set.h5.*damaged"),
        (list_shards, "train-00003-of-00011.parquet", cut, "00003.*damaged"),
    ],
)
def test_a_bad_shard_is_refused_by_name_before_training(tmp_path, write, name, spoil, message):
    path, options = write(tmp_path, X)
    spoil(tmp_path / name)
    with pytest.raises(ValueError, match=message):
        as_series(load_series(path, lazy=True, **options)[0])


def test_a_shard_that_changes_after_it_was_opened_is_refused(tmp_path):
    lazy, _ = load_series(npy_pairs(tmp_path, X)[0], lazy=True)
    np.save(tmp_path / "X_3.npy", X[:5])
    with pytest.raises(ValueError, match=r"X_3.npy: .*has changed"):
        lazy[:]


def test_splits_are_not_pooled_unnoticed(tmp_path):
    for split in ("train", "test"):
        np.savez(tmp_path / f"{split}.npz", X=X, y=Y)
    with pytest.raises(ValueError, match="different splits"):
        load_series(tmp_path / "*.npz")
    with pytest.warns(TeaserWarning, match="different splits"):
        load_series(tmp_path)
    with pytest.raises(ValueError, match="no file matches"):
        load_series(tmp_path / "*.h5")


def test_a_tall_chunk_is_read_in_shares_and_few_stay_open():
    shard = sliced("X", (100_000, 1_000), np.float32, print, chunks=(31_251, 32))
    assert shard.edges.tolist() == [0, 15_625, 31_251, 46_876, 62_502, 78_127, 93_753, 100_000]
    assert LazyArray([shard]).n_readers == 2
