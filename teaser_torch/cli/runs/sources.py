"""The `data` group: where a run's training and test series come from."""

import os
from abc import ABC, abstractmethod
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from teaser_torch.api.checked_params import MAX_SEED
from teaser_torch.cli.reading import read_series
from teaser_torch.cli.runs.arguments import COMMAND
from teaser_torch.cli.runs.splits import Dataset, Split, Splitting
from teaser_torch.data.checks import check_choice, check_integer, check_keys, check_number
from teaser_torch.data.hashes import fingerprints
from teaser_torch.data.sensors.sensor import at_one_spacing, at_spacing
from teaser_torch.data.series import Series
from teaser_torch.io import Context, ReadOptions
from teaser_torch.io.datasets.generated import generate_series
from teaser_torch.io.datasets.ucr import find_ucr
from teaser_torch.io.shards import is_pattern


class Source(Splitting, ABC):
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
        return Dataset("generated", *self.divide(train, test))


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
        return Dataset(str(self.name), *self.divide(train, test), paths[0].resolve())


@dataclass(kw_only=True)
class Files(ReadOptions, Source):
    train: str
    test: str | None
    test_fraction: float
    test_label_file: str | None
    test_group_file: str | None = None
    test_variable: str | None = None

    def load(self, seed: int) -> Dataset:
        check_number("data.test_fraction", self.test_fraction, high=0.9)
        path = Path(str(self.train))
        named = next(one for one in (path, *path.parents) if not is_pattern(one))
        name = (named.name or named.resolve().name).split(".")[0].removesuffix("_TRAIN")
        return Dataset(name, *self._as_monster()._read(seed), path.resolve())

    def _as_monster(self) -> "Files":
        """Itself, or if `train` is a folder of the MONSTER archive, the settings that read it."""
        folder = Path(str(self.train))
        X, y = (sorted(folder.glob(pattern)) for pattern in ("*X.npy", "*y.npy"))
        if not (len(X) == len(y) == 1 and any(folder.glob("test_indices_fold_*.txt"))):
            return self
        files = replace(self, train=str(X[0]), label_file=self.label_file or str(y[0]))
        if self.folds is None and self.test is None:
            indices = str(self.test_indices or f"test_indices_fold_{self.fold or 0}.txt")
            indices = (
                indices if Path(indices).exists() and self.test_indices else str(folder / indices)
            )
            return replace(
                files, test_indices=indices, fold=self.fold if self.test_indices else None
            )
        return files

    def _read(self, seed: int) -> tuple[Split, Split]:
        has_test = self.test is not None or self.test_variable is not None
        if has_test and self.test_indices is not None:
            raise ValueError("data.test_indices takes the test series from data.train. Give one.")
        train = _read_split(Path(str(self.train)), ReadOptions.among(self), Context())
        train = replace(train, series=at_one_spacing(train.series))
        if self.folds is not None or self.test_indices is not None:
            return self.divide(train, None)
        if has_test:
            return self.divide(train, self._read_test(train.series))
        check_integer("data.resample", self.resample, 0, MAX_SEED)
        train, test = train.hold_out(self.test_fraction, seed := self.resample or seed)
        name = Path(str(self.train)).resolve().name
        print(
            f"No test file: holding out {len(test)} series of {name} as a "
            f"stratified test split, with seed {seed}."
            + " No group is on both sides."
            * (train.groups is not None)
        )
        return replace(self, resample=0).divide(train, test)

    def _read_test(self, known: Series) -> Split:
        options = ReadOptions.among(self)
        options.label_file, options.group_file = self.test_label_file, self.test_group_file
        if self.test_variable is not None:
            options.variable = self.test_variable
            for key in ("label_column", "group_column"):  # y_train goes with y_test
                if isinstance(column := getattr(options, key), str):
                    setattr(options, key, column.replace("train", "test"))
        if self.group_file is not None and self.test_group_file is None:
            options.group_column = None
        context = Context(n_channels=known.n_channels, channel_names=known.channel_names)
        test = _read_split(Path(str(self.test or self.train)), options, context)
        test = replace(test, series=at_spacing(test.series, known.spacing))
        if self.test is None and np.array_equal(test.hashes, fingerprints(known)):
            raise ValueError(
                f"data.test_variable={self.test_variable} gives the training series again. It "
                "names an array or group of an .npz, MATLAB or HDF5 file, as data.variable does."
            )
        return test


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
