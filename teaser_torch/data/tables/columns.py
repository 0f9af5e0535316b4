"""A table's columns, which can be asked what they hold: cells of text, or typed values."""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property

import numpy as np
import pandas as pd

from teaser_torch.data import column_names as names
from teaser_torch.data.channels import excerpt
from teaser_torch.data.checks import ReadError
from teaser_torch.data.numbers import is_number, number_in
from teaser_torch.data.tables.cells import MISSING, Notation, is_gap, is_word, whole_number
from teaser_torch.data.timing.stamps import DATE, Times, is_stamp, read_times

_SAMPLE = 200  # cells that show a column's kind
_BLOCK = 2**16


class Column(ABC):
    """Its table tells it its position, `index`, and the `header`. `lines` are the rows' places."""

    lines: Sequence[int]
    index = 0
    header: Sequence[str] = ()

    @property
    def title(self) -> str:
        return self.header[self.index] if self.header else ""

    @property
    def name(self) -> str:
        """What an option calls it: its title if that is its own, or else its position."""
        if self.title not in ("", "none") and self.header.count(self.title) == 1:
            return self.title
        return str(self.index - len(self.header) * (str(self.index) in self.header))

    def __str__(self) -> str:
        if self.title:
            return f"column {excerpt(self.title)}"
        return "the last column" if self.index == -1 else f"column {self.index}"

    def called(self, *patterns: re.Pattern[str]) -> bool:
        return bool(self.header) and names.is_called(self.title, *patterns)

    @abstractmethod
    def spelled(self, rows: np.ndarray) -> list[str]:
        """These rows' cells as text, which is empty where a value is missing."""

    @cached_property
    def cells(self) -> list[str]:
        return self.spelled(np.arange(len(self)))

    @abstractmethod
    def points(self, notation: Notation) -> np.ndarray:
        """The cells as a channel, with NaN for gaps. Anything else is refused."""

    @property
    @abstractmethod
    def numbers(self) -> np.ndarray:
        """The cells as numbers, for evidence only: NaN stands for any that is none."""

    @property
    @abstractmethod
    def codes(self) -> np.ndarray:
        """Each cell's number among the distinct cells, in order of first appearance."""

    @cached_property
    def times(self) -> Times:
        return read_times(self.cells, self.lines)

    def __len__(self) -> int:
        return len(self.lines)

    @cached_property
    def sample(self) -> list[str]:
        return self.spelled(np.arange(0, len(self), len(self) // _SAMPLE + 1))

    @cached_property
    def firsts(self) -> np.ndarray:
        """The row at which each distinct cell first appears."""
        highest = np.maximum.accumulate(self.codes)
        return np.flatnonzero(np.r_[True, highest[1:] > highest[:-1]])

    @cached_property
    def words(self) -> list[str]:
        """The distinct cells, in order of first appearance."""
        return self.spelled(self.firsts)

    @cached_property
    def _n_missing(self) -> tuple[int, int]:
        """How many spellings of a missing value there are, and how many cells have one."""
        codes = [code for code, word in enumerate(self.words) if word in MISSING]
        return len(codes), int(np.isin(self.codes, codes).sum()) if codes else 0

    @cached_property
    def n_distinct(self) -> int:
        return int(self.codes.max()) + 1 - self._n_missing[0]

    @property
    def is_complete(self) -> bool:
        return not self._n_missing[1]

    @property
    def repeats(self) -> bool:
        return self.n_distinct < len(self) - self._n_missing[1]

    @property
    def varies(self) -> bool:
        return self.n_distinct > 1

    @cached_property
    def is_text(self) -> bool:
        """Mostly words: one damaged number does not make a column text."""
        if all(map(is_number, self.sample)):
            return False
        return sum(map(is_word, self.sample)) > sum(not is_gap(cell) for cell in self.sample) / 2

    @cached_property
    def is_discrete(self) -> bool:
        """Words or whole numbers, as labels and ids are."""
        is_whole = not self.is_text and _are_whole(self.sample) and _are_whole(self.words)
        return self.is_text or (is_whole and self.n_distinct > 0)

    @property
    def is_small(self) -> bool:
        """Whether the numbers count from about zero, as classes do and readings seldom."""
        return bool(np.nanmax(np.abs(self.numbers), initial=0) <= self.n_distinct + 10)

    @property
    def is_stamps(self) -> bool:
        return is_stamp(self.sample[0]) and is_stamp(self.sample[len(self.sample) // 2])

    @property
    def is_remarks(self) -> bool:
        """Words that cannot be points even in disguise, as `3.5 kg` could."""
        return self.is_text and not any(re.match(r"\W*\d", word) for word in self.words)

    @cached_property
    def n_runs(self) -> int:
        """The stretches of equal cells."""
        return 1 + int(np.count_nonzero(self.codes[1:] != self.codes[:-1]))

    @property
    def comes_back(self) -> bool:
        """Whether some value returns after another has followed it."""
        return self.n_runs > int(self.codes.max()) + 1

    @property
    def is_dates(self) -> bool:
        if not self.is_stamps:
            return self.title.lower() == "date"
        return DATE.fullmatch(self.sample[0].removesuffix(" 00:00:00")) is not None

    @property
    def is_measured(self) -> bool:
        """Real values that go up and down, which are a channel whatever their name."""
        is_real = not self.is_discrete and self.n_runs > max(1, len(self) / 2)
        return is_real and bool(0.2 < np.mean(np.diff(self.numbers) < 0) < 0.8)

    @cached_property
    def is_spare(self) -> bool:
        """Whether its name marks no measurement: `index`, or `gait_code` beside `gait`."""
        if not self.header or self.called(names.TIME_OR_CHANNEL):
            return False
        if self.called(names.REMARK):
            return self.is_text or bool(np.isnan(self.numbers).all())
        is_code = self.called(names.CODE) and self.title.rpartition("_")[0] in self.header
        return is_code or self.called(names.LABEL_COPY) or names.is_bookkeeping(self.title)

    @property
    def suggests_channels(self) -> bool:
        """Whether its name, or its words such as x, y and z, are those of channels."""
        if self.called(names.CHANNEL, names.CHANNEL_LIKE):
            return True
        return self.is_text and all(names.matches(names.CHANNEL_NAME, w) for w in self.words)

    def stands_out(self, neighbour: "Column") -> bool:
        """Whether it holds repeating whole numbers, unlike the points beside it."""
        if self.is_text or not (self.is_discrete and self.repeats):
            return False
        if not neighbour.is_discrete or neighbour.n_distinct >= 2 * self.n_distinct:
            return True
        own, other = self.numbers, neighbour.numbers
        is_apart = not (own >= other.min()).any() or not (own <= other.max()).any()
        return is_apart and neighbour.n_distinct > self.n_distinct

    def is_constant_within(self, groups: np.ndarray) -> bool:
        """Whether rows with the same group number, counted from 0, have the same cell."""
        usual = np.zeros(int(groups.max()) + 1, self.codes.dtype)
        usual[groups] = self.codes
        return bool((usual[groups] == self.codes).all())


def _are_whole(cells: list[str]) -> bool:
    numbers = (cell for cell in cells if not cell.isdigit() and is_number(cell))
    return all(whole_number(cell) is not None for cell in numbers)


def compact(codes: np.ndarray) -> np.ndarray:
    """Numbers from 0 in the smallest type that holds them, since a table has one for each row."""
    return codes.astype(np.min_scalar_type(-int(codes.max(initial=0)) - 2), copy=False)


class TextColumn(Column):
    def __init__(self, cut: Callable[[], list[str]], lines: Sequence[int]) -> None:
        self._cut, self.lines = cut, lines

    @cached_property
    def cells(self) -> list[str]:
        return self._cut()

    def spelled(self, rows: np.ndarray) -> list[str]:
        return [self.cells[row] for row in rows.tolist()]

    def points(self, notation: Notation) -> np.ndarray:
        return notation.parse(self.cells, self.lines)

    @cached_property
    def numbers(self) -> np.ndarray:
        with suppress(ValueError):
            return np.array(self.cells, dtype=np.float64)
        return np.array(list(map(number_in, self.words)))[self.codes]

    @cached_property
    def codes(self) -> np.ndarray:
        return compact(pd.factorize(np.array(self.cells, dtype=object))[0])


class CodedColumn(Column):
    """Words that are stored once each, as a typed file's text and several joined columns are."""

    def __init__(self, codes: np.ndarray, words: list[str], lines: Sequence[int]) -> None:
        self._codes, used = _numbered(codes)
        self.words, self.lines = [words[code] for code in used.tolist()], lines

    def spelled(self, rows: np.ndarray) -> list[str]:
        return [self.words[code] for code in self._codes[rows].tolist()]

    @property
    def _distinct(self) -> TextColumn:
        return TextColumn(self.words.copy, [self.lines[row] for row in self.firsts.tolist()])

    def points(self, notation: Notation) -> np.ndarray:
        return self._distinct.points(notation)[self._codes]

    @property
    def numbers(self) -> np.ndarray:
        return self._distinct.numbers[self._codes]

    @property
    def codes(self) -> np.ndarray:
        return self._codes


class NumberColumn(Column):
    """Numbers or times from a typed file, which are read again rather than kept."""

    def __init__(
        self, load: Callable[[], np.ndarray], lines: Sequence[int], zone: float | None
    ) -> None:
        self._load, self.lines, self._zone = load, lines, zone
        self._few: np.ndarray | None = None  # the distinct values, once they are known to be few

    def spelled(self, rows: np.ndarray) -> list[str]:
        values = self._load()[rows] if self._few is None else self._few[self.codes[rows]]
        cells = pd.Index(values).astype(str) if values.dtype.kind in "mM" else map(str, values)
        return ["" if gap else cell for cell, gap in zip(cells, pd.isna(values), strict=True)]

    def points(self, notation: Notation) -> np.ndarray:
        if self._kind in "mM":
            raise ReadError(f"{self.sample[0]!r} is not a number", self.lines[0])
        if (is_infinite := np.isinf(values := self._load())).any():
            line = self.lines[is_infinite.argmax()]
            raise ReadError("'inf' is infinite; points must be finite", line)
        return values

    @cached_property
    def _kind(self) -> str:
        return self._load().dtype.kind

    @property
    def numbers(self) -> np.ndarray:
        if self._kind in "mM":
            return np.full(len(self), np.nan)
        return self._load().astype(np.float64, copy=False)

    @cached_property
    def codes(self) -> np.ndarray:
        codes, distinct = _numbered(self._load())
        self._few = distinct if len(distinct) <= len(self) / 8 else None
        return codes

    @cached_property
    def _n_missing(self) -> tuple[int, int]:
        count = int(pd.isna(self._load()).sum())
        return min(count, 1), count

    @property
    def is_text(self) -> bool:
        return self._kind in "mM"

    @property
    def is_stamps(self) -> bool:
        return self.is_text

    @cached_property
    def is_discrete(self) -> bool:
        if self._kind != "f":
            return True
        is_whole = _are_whole(self.sample) and not (self._load() % 1 > 0).any()
        return is_whole and self._n_missing[1] < len(self)

    @property
    def times(self) -> Times:
        if (is_missing := pd.isna(values := self._load())).any():
            raise ReadError("the time is missing", self.lines[is_missing.argmax()])
        return Times.of_array(values, self._zone)


def _numbered(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each value's number in order of first appearance, and the distinct values."""
    if len(values) > _BLOCK and (values[1:] > values[:-1]).all():
        return np.arange(len(values), dtype=np.int32), values
    distinct = pd.Index(pd.unique(values))
    codes = np.empty(len(values), np.min_scalar_type(-len(distinct) - 1))
    for at in range(0, len(values), _BLOCK):
        codes[at : at + _BLOCK] = distinct.get_indexer(values[at : at + _BLOCK])
    return codes, distinct.to_numpy()


def typed_column(load: Callable[[], pd.Series], lines: Sequence[int]) -> Column:
    """Numbers and times stay as they are, and anything else becomes words."""
    values = load()
    if values.dtype.kind in "iufmM":
        offset = values.iloc[0].utcoffset() if isinstance(values.iloc[0], pd.Timestamp) else None
        zone = None if offset is None else offset.total_seconds()
        return NumberColumn(lambda: _as_array(load()), lines, zone)
    if not isinstance(values.dtype, pd.CategoricalDtype):
        values = values.astype("category")
    words = [str(word).strip() for word in values.cat.categories]
    return CodedColumn(values.cat.codes.to_numpy(), [*words, ""], lines)


def _as_array(values: pd.Series) -> np.ndarray:
    if isinstance(values.dtype, pd.DatetimeTZDtype):
        return values.dt.tz_convert(None).to_numpy()
    if isinstance(values.dtype, np.dtype) or not values.hasnans:
        return values.to_numpy()
    return values.to_numpy(np.float64, na_value=np.nan)


def joined(columns: Sequence[Column]) -> Column:
    """Several columns as one, such as an id made of a subject and a trial."""
    if len(columns) == 1:
        return columns[0]
    codes = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        codes = pd.factorize(codes * len(column) + column.codes)[0]
    firsts = np.unique(codes, return_index=True)[1]
    parts = zip(*(column.spelled(firsts) for column in columns), strict=True)
    words = ["/".join(row) if MISSING.isdisjoint(row) else "" for row in parts]
    return CodedColumn(codes, words, columns[0].lines)


def count_pairs(first: np.ndarray, second: np.ndarray) -> int:
    """How many distinct pairs two arrays of codes form."""
    return len(pd.unique(first.astype(np.int64) * (int(second.max()) + 1) + second))
