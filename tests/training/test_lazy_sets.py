"""Fits on series that are read a window at a time. The windows are tiny here."""

import io
import pickle
from collections import Counter

import h5py
import numpy as np
import pytest
import torch
from pytorch_lightning.callbacks import ModelCheckpoint
from torch.utils.data import DataLoader, Dataset, IterableDataset, TensorDataset

from teaser_torch import DilatedWeasel, TeaserWarning, load_series
from teaser_torch.data.arrays import as_series
from teaser_torch.data.lazy.array import LazyArray, Shard, even_edges
from teaser_torch.io.datasets.generated import generate_series
from teaser_torch.training.datamodule import LabelledSeries, Windows

X, Y = generate_series(1_500, 32, 3, 0.3, seed=0)
TEST = generate_series(600, 32, 3, 0.3, seed=1)
BY_CLASS = Y.argsort(kind="stable")
SLAVE = DilatedWeasel(16, n_waves=16, max_epochs=2)


@pytest.fixture
def tiny_windows(monkeypatch):
    for module in ("data.series", "cli.reading", "cli.runs.splits"):
        monkeypatch.setattr(f"teaser_torch.{module}.WINDOW_BYTES", X.nbytes // 10)


class Sliceable:
    chunks = (50, 32)

    def __init__(self, array):
        self._array, self.shape, self.sizes = array, array.shape, []

    def __getitem__(self, rows):
        assert isinstance(rows, slice)
        self.sizes.append(len(self._array[rows]))
        return self._array[rows]


class Listed(Dataset):
    def __init__(self, items):
        self.items = list(items)

    def __len__(self):
        return len(self.items)

    def __getitem__(self, index):
        return self.items[index]


def in_blocks(array, size, reads):
    """A lazy array that counts the rows which it decodes."""

    def read(start, stop):
        for first in range(start, stop, 5):
            reads.update(range(first, min(first + 5, stop)))
            yield array[first : min(first + 5, stop), None]

    return LazyArray([Shard("X", 1, 32, array.dtype, even_edges(len(array), size), read)])


@pytest.mark.parametrize(
    "wrap",
    [
        lambda X, y: (Sliceable(X), y),
        lambda X, y: (Sliceable(X[..., None]), y),
        lambda X, y: (TensorDataset(torch.tensor(X), torch.tensor(y)), None),
        lambda X, y: (TensorDataset(torch.tensor(X)), y),
        lambda X, y: (Listed({"v": list(x), "label": c} for x, c in zip(X, y, strict=True)), None),
    ],
)
def test_a_set_that_fits_in_a_window_gives_the_model_of_its_array(
    wrap, small, fitted, waves, assert_same
):
    classifier, test = small().fit(*wrap(*waves[:2])), wrap(*waves[2:])
    assert_same(classifier.decide(test[0]), fitted().decide(waves[2]))
    assert classifier.evaluate(*test) == fitted().evaluate(*waves[2:])


def test_a_lazy_set_is_surveyed_and_decided_as_its_array_is(tiny_windows, small, assert_same):
    ragged = [one[: 20 + index % 13] for index, one in enumerate(X)]
    dataset = Listed(zip(ragged, Y, strict=True))
    lazy, whole = small(SLAVE).fit(dataset), small(SLAVE).fit(ragged, Y)
    assert lazy._model.fingerprints.equal(whole._model.fingerprints)
    assert lazy._sensor == whole._sensor
    assert_same(lazy.decide(dataset), lazy.decide(ragged))
    with pytest.raises(ValueError, match="it saw all of these"):
        lazy.certify([one + 1e-6 for one in ragged[:99]], Y[:99], min_accuracy=0.5)


@pytest.mark.parametrize("size", [10, 250, 1_500])
@pytest.mark.parametrize("order", [np.arange(len(Y)), BY_CLASS], ids=["mixed", "sorted"])
def test_each_batch_is_mixed_and_each_block_is_read_about_once(tiny_windows, order, size):
    reads = Counter()
    data = LabelledSeries.gather(as_series(in_blocks(X[order], size, reads)), Y[order], None, 32)
    assert set(reads.values()) == {1}
    reads.clear()
    windows = Windows(data, 75, 0, 0, 1)
    batches = [windows[share] for share in windows]
    points, labels = (
        torch.cat([getattr(b, name) for b in batches]) for name in ("points", "labels")
    )
    first = points[:, 0, 0].argsort()
    assert np.array_equal(points[first, 0], X[X[:, 0].argsort()])
    assert np.array_equal(labels[first], Y[X[:, 0].argsort()])
    assert min(batch.labels.bincount(minlength=3).min() for batch in batches) >= 10
    n_skipped = 4 if order is BY_CLASS and size > 100 else 0  # to start within a block
    assert reads.total() <= (1.2 + n_skipped) * len(X)


def test_ranks_share_the_batches_of_one_process(tiny_windows):
    data = LabelledSeries.gather(as_series(in_blocks(X, 100, Counter())), Y, None, 32)
    places = [Windows(data, 75, 0, *place) for place in [(0, 1), (0, 2), (1, 2)]]
    firsts = [[one[share].points[:, 0, 0].tolist() for share in one] for one in places]
    for whole, first, second in zip(*firsts, strict=True):
        assert sorted(whole) == sorted(first + second)


def test_a_set_that_is_sorted_by_class_trains_as_well(tiny_windows, small, monkeypatch):
    X, y = generate_series(3_100, 32, 8, 1.0, seed=0)
    test, order = generate_series(2_000, 32, 8, 1.0, seed=1), y.argsort(kind="stable")

    def accuracy(X, y):
        slave = DilatedWeasel(32, n_waves=0, max_epochs=1)
        return small(slave, n_snapshots=1).fit(X, y).evaluate(*test).accuracy

    mixed, lazy = accuracy(X, y), in_blocks(X[order], 250, Counter())
    assert accuracy(lazy, y[order]) > mixed - 0.02
    in_order = "teaser_torch.training.datamodule.reading_order"
    monkeypatch.setattr(in_order, lambda rows, *_: np.arange(len(rows)))
    assert accuracy(lazy, y[order]) < mixed - 0.05


def test_a_fit_resumes_within_a_window(tiny_windows, small, tmp_path):
    def fit(**options):
        return small(SLAVE).fit(in_blocks(X, 100, Counter()), Y, **options)._model.state_dict()

    saver = ModelCheckpoint(tmp_path, "{step}", every_n_train_steps=21, save_top_k=-1)
    whole, resumed = fit(trainer={"callbacks": [saver]}), fit(resume=tmp_path / "step=21.ckpt")
    assert all(whole[name].equal(resumed[name]) for name in whole.keys() - {"expected"})
    with pytest.raises(ValueError, match="other data"):
        small(SLAVE).fit(X, Y, resume=tmp_path / "step=21.ckpt")


def test_lazy_series_are_matched_by_name_and_rate(tiny_windows, small, tmp_path, assert_same):
    points = np.stack([X, X[::-1]], 1)
    for name, (values, fs, channels) in {
        "train": (points[:60], 50, ["a", "b"]),
        "test": (points[:, ::-1].repeat(2, -1), 100, ["b", "a"]),
    }.items():
        with h5py.File(tmp_path / name, "w") as file:
            file["X"], file["y"] = values, Y[: len(values)]
            file.attrs.update(fs=fs, channel_names=channels)
    classifier = small().fit(*load_series(tmp_path / "train"))
    lazy, whole = (load_series(tmp_path / "test", lazy=on)[0] for on in (True, False))
    assert isinstance(classifier._as_series(lazy).source, LazyArray)
    assert_same(classifier.decide(lazy), classifier.decide(whole))


def test_an_open_hdf5_array_reaches_another_process_by_its_path(tiny_windows, tmp_path):
    with h5py.File(tmp_path / "set.h5", "w") as file:
        file["X"] = X
    with h5py.File(tmp_path / "set.h5", locking=False) as file:
        sent = pickle.dumps(as_series(file["X"]))
    assert np.array_equal(pickle.loads(sent).array(32)[:, 0], X)


def test_no_slice_is_the_whole_array(tiny_windows, small):
    small(SLAVE).fit(array := Sliceable(X), Y)
    assert max(array.sizes) < len(X)
    assert sum(array.sizes) < 8 * len(X)


class Endless(IterableDataset):
    def __iter__(self):
        return zip(X, Y, strict=True)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (Endless(), "several times.*map-style"),
        (iter(X), "several times.*lazy=True"),
        (DataLoader(Listed(X)), r"DataLoader's \.dataset"),
        (Listed([(X[0], 0), (X[:2], 1)]), "Item 1 of X has 2 channel"),
        (Listed([(X[0], 0, "ann")]), "3 parts"),
        (Listed([(X[0], np.eye(3)[0])]), "not one value"),
        (Listed(X[:9]), "Labels are needed"),
    ],
)
def test_what_cannot_be_read_is_refused(small, given, message):
    with pytest.raises(ValueError, match=message):
        small().fit(given)


def test_a_dataset_that_draws_its_series_gets_a_warning():
    class Augmented(Listed):
        def __getitem__(self, index):
            return torch.randn(9)

    with pytest.warns(TeaserWarning, match="random augmentation"):
        as_series(Augmented(range(3)))


@pytest.mark.parametrize("is_terminal", [True, False])
def test_reading_shows_progress_on_a_terminal(monkeypatch, is_terminal):
    monkeypatch.setattr("teaser_torch.data.lazy.array.PROGRESS_AFTER", 0)
    monkeypatch.setattr("sys.stderr", screen := io.StringIO())
    screen.isatty = lambda: is_terminal
    as_series(Sliceable(X))
    assert ("Reading" in screen.getvalue()) == is_terminal
