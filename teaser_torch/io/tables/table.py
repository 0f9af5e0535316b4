"""Rows and columns under a header, from delimited text or from a typed file."""

import csv
import io
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, partial

import numpy as np
import pandas as pd

from teaser_torch.data import column_names as names
from teaser_torch.io.points import Notation, allocate
from teaser_torch.io.records import ReadError, ReadOptions, listed, locate
from teaser_torch.io.tables.columns import (
    Column,
    TextColumn,
    describe,
    joined,
    option_name,
    typed_column,
)
from teaser_torch.io.tables.delimiters import JOINT, rows_of, split_rows
from teaser_torch.io.tables.header import split_header
from teaser_torch.io.text import Line

# One pass that cuts out every column beats a pass for each, in a table this narrow or once this
# many have been asked for.
NARROW = 16
MANY_ROWS = 2000


class Table(ABC):
    """The header is empty if the file has none. `skipped` says what lay around the table."""

    header: list[str]
    lines: Sequence[int]
    width: int
    notation = Notation()
    delimiter = ""
    skipped: Sequence[str] = ()

    @abstractmethod
    def column(self, index: int) -> Column:
        """One cell from each row, empty where the row is short; -1 is each row's own last."""

    @abstractmethod
    def row_points(self, taken: set[int]) -> np.ndarray:
        """The (row, time) points in all other columns than these, padded with NaN."""

    def __len__(self) -> int:
        return len(self.lines)

    @cached_property
    def blocks(self) -> np.ndarray:
        """Each row's number among the stretches that empty lines or repeated headers set apart."""
        return np.zeros(len(self), np.int8)

    @cached_property
    def numbered(self) -> set[int]:
        """The columns whose names differ only in a number, if most are such."""
        return names.numbered_columns(self.header)

    def joined(self, indices: Sequence[int]) -> Column:
        return joined([self.column(index) for index in indices])

    def locate(self, option: str, wanted: object) -> int | None:
        return locate(self.header, self.width, option, wanted)

    def locate_all(self, option: str, wanted: object) -> tuple[int, ...]:
        found = (self.locate(option, one) for one in listed(wanted, self.header))
        return tuple(index for index in found if index is not None)

    def is_named(self, index: int, *patterns: re.Pattern[str]) -> bool:
        return bool(self.header) and any(names.matches(p, self.header[index]) for p in patterns)

    def name(self, index: int) -> str:
        return option_name(self.header, index)

    def describe(self, index: int) -> str:
        return describe(self.header, index)

    def only(self, candidates: Iterable[int], option: str) -> int | None:
        """The one candidate for a role, if any; several are for the user to choose from."""
        found = list(candidates)[:4]
        if len(found) > 1:
            rivals = " or ".join(map(self.describe, found))
            choices = " or ".join(f"{option}={self.name(index)!r}" for index in found)
            raise ReadError(f"{rivals}: it is unclear which to use; set {choices}")
        return found[0] if found else None


class TextTable(Table):
    def __init__(self, header: list[str], rows: list[Line], notation: Notation) -> None:
        self.header, self.rows, self.notation = header, rows, notation
        self.lines = [row.number for row in rows]
        self._widths = [row.text.count(JOINT) + 1 for row in rows]
        self.width = len(header) or max(self._widths)
        if max(self._widths) > self.width:
            count, line = next(
                p for p in zip(self._widths, self.lines, strict=True) if p[0] > self.width
            )
            raise ReadError(f"{count} cells, but the header has {self.width}", line)
        self.above: list[Line] = []  # the lines before the first row, as the file has them
        self._columns: dict[int, TextColumn] = {}
        self._n_cut = 0

    def column(self, index: int) -> TextColumn:
        if index not in self._columns:
            column = self._columns[index] = TextColumn(partial(self._cut, index), self.lines)
            column.index, column.header = index, self.header
        return self._columns[index]

    def _cut(self, index: int) -> list[str]:
        self._n_cut += 1
        if index >= 0 and (self.width <= NARROW or self._n_cut > NARROW):
            return self._all_cells[index]
        return [_cell(row.text, index) for row in self.rows]

    def row_points(self, taken: set[int]) -> np.ndarray:
        values = allocate(len(self), 1, self.width - len({i % self.width for i in taken}) + 1)[:, 0]
        for out, row in zip(values, self.rows, strict=True):
            cells = row.text.split(JOINT)
            size = len(cells)
            for index in sorted({i % size for i in taken if -size <= i < size}, reverse=True):
                del cells[index]
            out[: len(cells)] = self.notation.parse(cells, row.number)
        return values

    @cached_property
    def blocks(self) -> np.ndarray:
        if self.lines[-1] - self.lines[0] < len(self):
            return np.zeros(len(self), np.int8)
        spans = np.array([1 + row.text.count("\n") for row in self.rows[:-1]], dtype=int)
        return np.r_[0, np.cumsum(np.diff(self.lines) > spans)]

    @cached_property
    def _all_cells(self) -> list[list[str]]:
        """pandas stores each repeated cell once, but is slower on the few rows of one recording."""
        width, pairs = self.width, zip(self.rows, self._widths, strict=True)
        full = [row.text + JOINT * (width - count) for row, count in pairs]
        if len(full) < MANY_ROWS or width > NARROW:
            cells = list(map(str.strip, JOINT.join(full).split(JOINT)))
            return [cells[index::width] for index in range(width)]
        text = "\x1e".join(full).replace(JOINT, "\x1f")  # marks that no text file holds
        frame = pd.read_csv(
            io.StringIO(text),
            sep="\x1f",
            lineterminator="\x1e",
            header=None,
            dtype=object,
            na_filter=False,
            quoting=csv.QUOTE_NONE,
            skip_blank_lines=False,
        )
        return [list(map(str.strip, column.tolist())) for _, column in frame.items()]


class TypedTable(Table):
    """Columns that `load` gives one at a time, so that the file is never in memory whole."""

    def __init__(self, header: list[str], n_rows: int, load: Callable[[int], pd.Series]) -> None:
        if not n_rows or not header:
            raise ReadError("the file holds no series")
        self.header, self.width, self.lines = header, len(header), range(1, n_rows + 1)
        self._load = load
        self._columns: dict[int, Column] = {}

    @classmethod
    def of(cls, frame: pd.DataFrame) -> "TypedTable":
        return cls(list(map(str, frame.columns)), len(frame), lambda index: frame.iloc[:, index])

    def column(self, index: int) -> Column:
        if (index := index % self.width) not in self._columns:
            column = self._columns[index] = typed_column(partial(self._load, index), self.lines)
            column.index, column.header = index, self.header
        return self._columns[index]

    def row_points(self, taken: set[int]) -> np.ndarray:
        free = sorted(set(range(self.width)) - {index % self.width for index in taken})
        values = allocate(len(self), 1, len(free))[:, 0]
        for position, index in enumerate(free):
            values[:, position] = self.column(index).points(self.notation)
        return values


def read_table(lines: list[Line], options: ReadOptions, delimiter: str | None = None) -> TextTable:
    rows, notation, delimiter = split_rows(lines, options.decimal, delimiter)
    header, body, skipped = split_header(rows, options)
    if not body:
        raise ReadError("no series follow this line, which looks like a header", rows[-1].number)
    table = TextTable(header, body, notation)
    table.delimiter, table.skipped = delimiter, skipped
    table.above = [line for line in lines[: body[0].number] if line.number < body[0].number]
    return table


def read_table_like(lines: list[Line], model: TextTable) -> TextTable | None:
    """The table of a file that begins as another did, without searching for its form again."""
    n_above = len(model.above)
    if lines[:n_above] != model.above or len(lines) <= n_above:
        return None
    rows = rows_of(lines[n_above:], model.delimiter)
    table = TextTable(model.header, rows, model.notation) if rows else None
    return table if table and table.width == model.width else None


def _cell(text: str, index: int) -> str:
    cells = text.split(JOINT, index + 1) if index >= 0 else text.rsplit(JOINT, -index)
    return cells[index].strip() if -len(cells) <= index < len(cells) else ""
