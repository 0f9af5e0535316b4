"""The `data` group: where a run's training and test series come from."""

import os
import warnings
from abc import ABC, abstractmethod
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import joblib
import numpy as np

from teaser_torch.cli.reading import read_series
from teaser_torch.cli.runs.arguments import COMMAND
from teaser_torch.data.arrays import as_series
from teaser_torch.data.channels import listing
from teaser_torch.data.checks import check_choice, check_integer, check_keys, check_number
from teaser_torch.data.groups import find_groups, fingerprints
from teaser_torch.data.labels import as_labels
from teaser_torch.data.sensor import at_one_spacing, at_spacing
from teaser_torch.data.series import Series
from teaser_torch.data.splits import stratified_split
from teaser_torch.io import Context, ReadOptions
from teaser_torch.io.datasets.generated import generate_series
from teaser_torch.io.datasets.ucr import find_ucr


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

    def subset(self, index: np.ndarray) -> "Split":
        groups = None if self.groups is None else self.groups[index]
        return Split(self.series.subset(index), self.labels[index], self.ids[index], groups)

    def hold_out(self, fraction: float, seed: int) -> tuple["Split", "Split"]:
        """What is kept, and a stratified `fraction` that shares no group and no copy with it."""
        groups = find_groups(self.series, self.groups)
        kept, held_out = stratified_split(self.labels, fraction, seed, groups)
        return self.subset(kept), self.subset(held_out)


@dataclass(frozen=True)
class Dataset:
    name: str
    train: Split
    test: Split

    def digest(self) -> str:
        """A hash of all that was read. A mapped file is hashed a block at a time."""
        splits = [
            (
                fingerprints(s.series),
                s.series.channel_names,
                s.series.spacing,
                s.labels,
                s.ids,
                s.groups,
            )
            for s in (self.train, self.test)
        ]
        return joblib.hash((self.name, splits))


class Source(ABC):
    @abstractmethod
    def load(self, seed: int) -> Dataset: ...


@dataclass
class Generated(Source):
    n_train: int
    n_test: int
    length: int
    n_classes: int
    noise: float

    def __post_init__(self) -> None:
        check_integer("data.n_classes", self.n_classes, 2)
        check_integer("data.n_train", self.n_train, self.n_classes)
        check_integer("data.n_test", self.n_test, 1)
        check_integer("data.length", self.length, 1)
        check_number("data.noise", self.noise, allow_zero=True)

    def load(self, seed: int) -> Dataset:
        train, test = (
            Split.of(*generate_series(n, self.length, self.n_classes, self.noise, 2 * seed + i))
            for i, n in enumerate((self.n_train, self.n_test))
        )
        return Dataset("generated", train, test)


@dataclass
class Ucr(Source):
    name: str
    root: str | None

    def load(self, seed: int) -> Dataset:
        paths = find_ucr(str(self.name), None if self.root is None else str(self.root))
        # The archive's text files have the label first, however its points look.
        column = None if ".arff" in paths[0].suffixes else "0"
        options = ReadOptions(labelled=True, label_column=column, rows="series")
        train, test = (_read_split(path, options, Context()) for path in paths)
        return Dataset(str(self.name), train, test)


@dataclass(kw_only=True)
class Files(ReadOptions, Source):
    train: str
    test: str | None
    test_fraction: float
    test_label_file: str | None

    def load(self, seed: int) -> Dataset:
        check_number("data.test_fraction", self.test_fraction, high=0.9)
        options, path = ReadOptions.among(self), Path(str(self.train))
        train, name = _read_split(path, options, Context()), path.name or path.resolve().name
        train = replace(train, series=at_one_spacing(train.series))
        if self.test is None:
            train, test = train.hold_out(self.test_fraction, seed)
            print(
                f"No test file: holding out {len(test.labels)} series of {name} as a "
                f"stratified test split, with seed {seed}."
                + " No group is on both sides."
                * (train.groups is not None)
            )
        else:
            known = train.series
            context = Context(n_channels=known.n_channels, channel_names=known.channel_names)
            options = replace(options, label_file=self.test_label_file)
            test = _read_split(Path(str(self.test)), options, context)
            test = replace(test, series=at_spacing(test.series, known.spacing))
            _warn_of_shared_groups(train, test)
        return Dataset(name.split(".")[0].removesuffix("_TRAIN"), train, test)


_SOURCES: dict[str, Any] = {"generated": Generated, "ucr": Ucr, "files": Files}


def parse_source(config: dict[str, Any]) -> Source:
    settings = dict(config)
    name = settings.pop("source", None)
    check_choice("data.source", name, _SOURCES)
    check_keys(f"data={name}", settings, [field.name for field in fields(_SOURCES[name])])
    return _SOURCES[name](**settings)


_latest: dict[str, Any] = {}


def load_once(source: Any, seed: int) -> tuple[Any, str]:
    """A source's data and their digest. Jobs of one command that follow each other share them."""
    key = repr((os.environ.get(COMMAND), source, seed))
    if key not in _latest:
        _latest.clear()
        dataset = source.load(seed)
        _latest[key] = dataset, dataset.digest()
    return _latest[key]


def _read_split(path: Path, options: ReadOptions, context: Context) -> Split:
    file, series = read_series(path, options, context)
    if file.labels is None:
        raise ValueError(
            f"{path} has no labels. Name them with data.label_column or data.label_file."
        )
    return replace(Split.of(series, file.labels, file.ids), groups=file.groups)


def _warn_of_shared_groups(train: Split, test: Split) -> None:
    if train.groups is None or test.groups is None:
        return
    if shared := sorted(set(map(str, train.groups)) & set(map(str, test.groups))):
        warnings.warn(
            f"The groups {listing(shared)} have both training and test series, so the test "
            "figures may be better than those of a new group.",
            stacklevel=2,
        )
