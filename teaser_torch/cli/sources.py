"""The `data` group: where a run's training and test series come from."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from teaser_torch.data.arrays import as_series
from teaser_torch.data.files import ReadOptions, read_file
from teaser_torch.data.generated import generate_series
from teaser_torch.data.labels import as_labels
from teaser_torch.data.series import Series
from teaser_torch.data.splits import stratified_split
from teaser_torch.data.ucr import find_ucr
from teaser_torch.model.checks import check_choice, check_integer, check_keys, check_number


@dataclass(frozen=True)
class Split:
    series: Series
    labels: np.ndarray
    ids: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray, labels: np.ndarray, ids: np.ndarray | None = None) -> "Split":
        series = as_series(values)
        return cls(series, as_labels(labels, len(series)), series.rows if ids is None else ids)

    def hold_out(self, fraction: float, seed: int) -> tuple["Split", "Split"]:
        """What is kept, and a stratified `fraction` that is held out."""
        kept, held_out = (
            Split(self.series.subset(index), self.labels[index], self.ids[index])
            for index in stratified_split(self.labels, fraction, seed)
        )
        return kept, held_out


@dataclass(frozen=True)
class Dataset:
    name: str
    train: Split
    test: Split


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
        train, test = (_read_split(path, ReadOptions(labelled=True)) for path in paths)
        return Dataset(str(self.name), train, test)


@dataclass(kw_only=True)
class Files(ReadOptions, Source):
    train: str
    test: str | None
    test_fraction: float
    test_label_file: str | None

    def load(self, seed: int) -> Dataset:
        check_number("data.test_fraction", self.test_fraction, high=0.9)
        options = ReadOptions(
            **{field.name: getattr(self, field.name) for field in fields(ReadOptions)}
        )
        path = Path(str(self.train))
        train = _read_split(path, options)
        if self.test is None:
            train, test = train.hold_out(self.test_fraction, seed)
            print(
                f"No test file: holding out {len(test.labels)} series of {path.name} as a "
                f"stratified test split, with seed {seed}."
            )
        else:
            test = _read_split(
                Path(str(self.test)), replace(options, label_file=self.test_label_file)
            )
        return Dataset(path.name.split(".")[0].removesuffix("_TRAIN"), train, test)


_SOURCES: dict[str, Any] = {"generated": Generated, "ucr": Ucr, "files": Files}


def parse_source(config: dict[str, Any]) -> Source:
    settings = dict(config)
    name = settings.pop("source", None)
    check_choice("data.source", name, _SOURCES)
    check_keys(f"data={name}", settings, [field.name for field in fields(_SOURCES[name])])
    return _SOURCES[name](**settings)


def _read_split(path: Path, options: ReadOptions) -> Split:
    file = read_file(path, options)
    if file.labels is None:
        raise ValueError(
            f"{path} has no labels. Name them with data.label_column or data.label_file."
        )
    try:
        return Split.of(file.values, file.labels, file.ids)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
