"""Labelled series, and how a run divides them into training and test series."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import joblib
import numpy as np

from teaser_torch.api.checked_params import MAX_SEED
from teaser_torch.data.arrays import as_series, check_channels
from teaser_torch.data.channels import listing
from teaser_torch.data.checks import check_integer
from teaser_torch.data.groups import join_groups
from teaser_torch.data.hashes import fingerprints
from teaser_torch.data.labels import as_labels
from teaser_torch.data.lazy.array import WINDOW_BYTES, LazyArray
from teaser_torch.data.lazy.slices import as_shards
from teaser_torch.data.series import Series
from teaser_torch.data.splits import stratified_fold, stratified_split
from teaser_torch.data.user_warnings import warn


@dataclass(frozen=True)
class Split:
    series: Series
    labels: np.ndarray
    ids: np.ndarray
    groups: np.ndarray | None = None

    @classmethod
    def of(cls, values: Any, labels: np.ndarray, ids: np.ndarray | None = None) -> "Split":
        series = as_series(values)
        return cls(series, as_labels(labels, len(series)), series.rows if ids is None else ids)

    def __len__(self) -> int:
        return len(self.labels)

    @cached_property
    def hashes(self) -> np.ndarray:
        return fingerprints(self.series)

    @property
    def inseparable(self) -> np.ndarray:
        """A number for each series, which those of one group and exact copies share."""
        return join_groups(self.hashes, self.groups)

    def subset(self, index: np.ndarray) -> "Split":
        groups = None if self.groups is None else self.groups[index]
        return Split(self.series.subset(index), self.labels[index], self.ids[index], groups)

    def divide(self, kept: np.ndarray, held_out: np.ndarray) -> tuple["Split", "Split"]:
        return self.subset(kept), self.subset(held_out)

    def hold_out(self, fraction: float, seed: int) -> tuple["Split", "Split"]:
        """What is kept, and a stratified `fraction` that shares no group and no copy with it."""
        return self.divide(*stratified_split(self.labels, fraction, seed, self.inseparable))


@dataclass(frozen=True)
class Dataset:
    """`path` is that of the training data, which tells sets of one name apart."""

    name: str
    train: Split
    test: Split
    path: Path | None = None

    def digest(self) -> str:
        """A hash of all that was read. A mapped file is hashed a block at a time."""
        splits = [
            (s.hashes, s.series.channel_names, s.series.spacing, s.labels, s.ids, s.groups)
            for s in (self.train, self.test)
        ]
        return joblib.hash((self.name, splits))


@dataclass(kw_only=True)
class Splitting:
    """The keys of `data` that choose the split. None of them depends on the run's seed."""

    folds: int | None = None
    fold: int | None = None
    resample: int = 0
    test_indices: str | None = None

    def divide(self, train: Split, test: Split | None) -> tuple[Split, Split]:
        """The run's training and test series, from those that were read."""
        check_integer("data.resample", self.resample, 0, MAX_SEED)
        if self.test_indices is not None:
            if self.folds is not None:
                raise ValueError("data.test_indices and data.folds each set the split. Give one.")
            is_test = _read_indices(Path(str(self.test_indices)), len(train))
            train, test = train.divide(np.flatnonzero(~is_test), np.flatnonzero(is_test))
        if self.folds is not None:
            check_integer("data.folds", self.folds, 2)
            check_integer("data.fold", fold := self.fold or 0, 0, self.folds - 1)
            indices = stratified_fold(
                train.labels, train.inseparable, self.folds, fold, self.resample
            )
            train, test = train.divide(*indices)
            print(f"Testing on fold {fold} of {self.folds}: {len(test):,} of the training series.")
        elif self.fold is not None:
            raise ValueError("data.fold needs the number of folds: add data.folds=5.")
        elif self.resample and test is not None:
            train, test = _resampled(train, test, self.resample)
        assert test is not None
        _warn_of_overlap(train, test)
        return train, test


def _read_indices(path: Path, n_series: int) -> np.ndarray:
    """(series,) true for those that the file names."""
    try:
        text = None if path.suffix == ".npy" else path.read_text("utf-8-sig").replace(",", " ")
        given = np.load(path) if text is None else np.array(text.split(), float)
        is_valid = given.dtype.kind in "iuf" and np.isin(given, np.arange(n_series)).all()
    except (ValueError, EOFError):
        is_valid = False
    if not is_valid:
        raise ValueError(
            f"{path} must hold only the numbers of the test series, from 0 to {n_series - 1:,}."
        )
    is_test = np.isin(np.arange(n_series), given)
    if is_test.sum() < given.size:
        raise ValueError(f"{path} names some series more than once.")
    if is_test.all() or not is_test.any():
        raise ValueError(f"{path} names {given.size:,} of {n_series:,} series; one side is empty.")
    return is_test


def _resampled(train: Split, test: Split, seed: int) -> tuple[Split, Split]:
    """Without groups, each class keeps its sizes. With them, the sizes are about the same."""
    both = _pooled(train, test)
    classes, codes = np.unique(both.labels, return_inverse=True)
    counts = np.bincount(codes[len(train) :], minlength=len(classes))
    fraction, quota = (0.0, counts) if both.groups is None else (len(test) / len(both), 0)
    train, test = both.divide(*stratified_split(codes, fraction, seed, both.inseparable, quota))
    print(f"Resample {seed}: {len(train):,} training and {len(test):,} test series.")
    return train, test


def _pooled(train: Split, test: Split) -> Split:
    """Series of two files are copied into one array, unless they are too many for that."""
    check_channels(test.series, train.series.n_channels)
    if (train.groups is None) != (test.groups is None):
        raise ValueError(
            "data.resample pools the training and test series, so both need their groups, or "
            "neither. For a file of the test series' groups, set data.test_group_file."
        )

    def joined(name: str, of: tuple[Any, Any] = (train, test)) -> np.ndarray:
        return np.concatenate([getattr(side, name) for side in of])

    sides, ids = (train.series, test.series), joined("ids")
    series = replace(train.series, rows=joined("rows", sides), lengths=joined("lengths", sides))
    if train.series.source is not test.series.source:
        series = replace(series, source_ids=None, source_hashes=joined("hashes"))
        series = replace(series, source=_one_source(*sides), rows=np.arange(len(series)))
        files = np.repeat(["train/", "test/"], [len(train), len(test)])
        ids = np.char.add(files, ids.astype(str))
    return Split(series, joined("labels"), ids, None if train.groups is None else joined("groups"))


def _one_source(*sides: Series) -> np.ndarray | LazyArray:
    longest, stored = max(side.longest for side in sides), [side.source for side in sides]
    n_bytes = 4 * sum(map(len, sides)) * sides[0].n_channels * longest
    if n_bytes <= WINDOW_BYTES or any(isinstance(source, list) for source in stored):
        return np.concatenate([side.view(longest) for side in sides])
    return LazyArray([shard for source in stored for shard in as_shards(source)])


def _warn_of_overlap(train: Split, test: Split) -> None:
    if (n_known := np.isin(test.hashes, train.hashes).sum()) > len(test) / 2:
        warn(
            f"{n_known:,} of the {len(test):,} test series are also training series, so the test "
            "figures say little about new ones. If one file holds both splits, name them with "
            "data.variable and data.test_variable."
        )
    if train.groups is None or test.groups is None:
        return
    names = (set(map(str, np.unique(groups))) for groups in (train.groups, test.groups))
    if shared := sorted(set.intersection(*names)):
        warn(
            f"The groups {listing(shared)} have both training and test series, so the test "
            "figures may be better than those of a new group."
        )
