"""Delimited text as a table whose columns can be asked what they hold."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from teaser_torch.data import column_names as names
from teaser_torch.data.channels import excerpt
from teaser_torch.io.labels import MISSING, whole_number
from teaser_torch.io.points import Notation, is_gap, is_number, is_word
from teaser_torch.io.records import ReadError, ReadOptions, listed, locate
from teaser_torch.io.tables.delimiters import JOINT, split_rows
from teaser_torch.io.tables.header import split_header
from teaser_torch.io.tables.times import Times, is_stamp, read_times
from teaser_torch.io.text import Line

# One pass that cuts out every column beats a pass for each, in a table this narrow or once this
# many have been asked for.
NARROW = 16
MANY_ROWS = 2000


@dataclass(frozen=True)
class Column:
    cells: list[str]
    lines: list[int]

    @cached_property
    def distinct(self) -> set[str]:
        return set(self.cells) - MISSING

    @cached_property
    def codes(self) -> np.ndarray:
        """Each cell's number among the distinct cells, in order of first appearance."""
        return pd.factorize(np.array(self.cells, dtype=object))[0]

    @cached_property
    def numbers(self) -> np.ndarray:
        """The cells as numbers, for evidence only: NaN stands for any that is none."""
        with suppress(ValueError):
            return np.array(self.cells, dtype=np.float64)
        spelled = (c.replace(",", ".").replace("\u2212", "-") for c in self.cells)
        return np.array([cell if is_number(cell) else "nan" for cell in spelled], dtype=np.float64)

    @cached_property
    def times(self) -> Times:
        return read_times(self.cells, self.lines)

    @cached_property
    def is_text(self) -> bool:
        """Mostly words: one damaged number does not make a column text."""
        sample = self.cells[:: len(self.cells) // 200 + 1]
        if all(map(is_number, sample)):
            return False
        return sum(map(is_word, sample)) > sum(not is_gap(cell) for cell in sample) / 2

    @cached_property
    def is_discrete(self) -> bool:
        """Words or whole numbers, as labels and ids are."""
        numbers = (cell for cell in self.distinct if not cell.isdigit() and is_number(cell))
        whole = (whole_number(cell) is not None for cell in numbers)
        return self.is_text or (bool(self.distinct) and all(whole))

    @property
    def is_small(self) -> bool:
        """Whether the numbers count from about zero, as classes do and readings seldom."""
        return bool(np.nanmax(np.abs(self.numbers), initial=0) <= len(self.distinct) + 10)

    @property
    def is_stamps(self) -> bool:
        return is_stamp(self.cells[0]) and is_stamp(self.cells[len(self.cells) // 2])

    @property
    def is_remarks(self) -> bool:
        """Words that cannot be points even in disguise, as `3.5 kg` could."""
        return self.is_text and not any(re.match(r"\W*\d", cell) for cell in self.distinct)

    @property
    def is_complete(self) -> bool:
        return MISSING.isdisjoint(self.cells)

    @cached_property
    def repeats(self) -> bool:
        return len(self.distinct) < sum(cell not in MISSING for cell in self.cells)

    @property
    def varies(self) -> bool:
        return len(self.distinct) > 1

    @cached_property
    def n_runs(self) -> int:
        """The stretches of equal cells."""
        return 1 + int(np.count_nonzero(np.diff(self.codes)))

    @property
    def is_in_stretches(self) -> bool:
        """Whether no value comes back after another has followed it."""
        return self.n_runs == self.codes.max() + 1

    def is_constant_within(self, groups: np.ndarray) -> bool:
        return count_pairs(groups, self.codes) == len(np.unique(groups))


class Table:
    """Rows of cells under a header, which is empty if the file has none."""

    def __init__(
        self, header: list[str], rows: list[Line], notation: Notation, skipped: Sequence[str] = ()
    ) -> None:
        self.header, self.rows, self.notation, self.skipped = header, rows, notation, skipped
        self.lines = [row.number for row in rows]
        self.width = len(header) or max(row.text.count(JOINT) for row in rows) + 1
        self._columns: dict[int, Column] = {}
        if self.width <= NARROW:
            self.split_all()

    def __len__(self) -> int:
        return len(self.rows)

    def column(self, index: int) -> Column:
        """One cell from each row, empty where the row is short; -1 is each row's own last."""
        if len(self._columns) > NARROW and index not in self._columns:
            self.split_all()
        if index not in self._columns:
            self._columns[index] = Column([_cell(row.text, index) for row in self.rows], self.lines)
        return self._columns[index]

    def joined(self, indices: Sequence[int]) -> Column:
        """Several columns as one, such as an id made of a subject and a trial."""
        if len(indices) == 1:
            return self.column(indices[0])
        parts = zip(*(self.column(index).cells for index in indices), strict=True)
        return Column(
            ["/".join(row) if MISSING.isdisjoint(row) else "" for row in parts], self.lines
        )

    def split_all(self) -> None:
        """Cut out every column in one pass, for a reader that will ask for them all."""
        if missing := set(range(self.width)) - set(self._columns):
            columns = _split_columns(self.rows, self.width)
            self._columns |= {index: Column(columns[index], self.lines) for index in missing}

    @cached_property
    def blocks(self) -> np.ndarray:
        """Each row's number among the stretches that empty lines or repeated headers set apart."""
        spans = np.array([1 + row.text.count("\n") for row in self.rows[:-1]], dtype=int)
        return np.r_[0, np.cumsum(np.diff(self.lines) > spans)]

    def locate(self, option: str, wanted: object) -> int | None:
        return locate(self.header, self.width, option, wanted)

    def locate_all(self, option: str, wanted: object) -> tuple[int, ...]:
        found = (self.locate(option, one) for one in listed(wanted, self.header))
        return tuple(index for index in found if index is not None)

    def is_named(self, index: int, *patterns: re.Pattern[str]) -> bool:
        return bool(self.header) and any(names.matches(p, self.header[index]) for p in patterns)

    def suggests_channels(self, index: int) -> bool:
        """Whether a column's name, or its words such as x, y and z, are those of channels."""
        column = self.column(index)
        if self.is_named(index, names.CHANNEL, names.CHANNEL_LIKE):
            return True
        return column.is_text and all(names.matches(names.CHANNEL_NAME, c) for c in column.distinct)

    def name(self, index: int) -> str:
        """What an option would call a column."""
        return (self.header and self.header[index]) or str(index)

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


def read_table(lines: list[Line], options: ReadOptions, delimiter: str | None = None) -> Table:
    rows, notation = split_rows(lines, options.decimal, delimiter)
    header, body, skipped = split_header(rows, options)
    if not body:
        raise ReadError("no series follow this line, which looks like a header", rows[-1].number)
    for row in body if header else []:
        if (count := row.text.count(JOINT) + 1) > len(header):
            raise ReadError(f"{count} cells, but the header has {len(header)}", row.number)
    return Table(header, body, notation, skipped)


def describe(header: Sequence[str], index: int) -> str:
    if header and header[index]:
        return f"column {excerpt(header[index])}"
    return "the last column" if index == -1 else f"column {index}"


def count_pairs(first: np.ndarray, second: np.ndarray) -> int:
    """How many distinct pairs two arrays of codes form."""
    return len(pd.unique(first.astype(np.int64) * (int(second.max()) + 1) + second))


def _split_columns(rows: list[Line], width: int) -> list[list[str]]:
    """pandas stores each repeated cell once, but is slower on the few rows of one recording."""
    full = [row.text + JOINT * (width - 1 - row.text.count(JOINT)) for row in rows]
    if len(rows) < MANY_ROWS or width > NARROW:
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


def _cell(text: str, index: int) -> str:
    cells = text.split(JOINT, index + 1) if index >= 0 else text.rsplit(JOINT, -index)
    return cells[index].strip() if -len(cells) <= index < len(cells) else ""
