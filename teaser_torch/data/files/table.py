"""Delimited text as a table whose columns can be asked what they hold."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

from teaser_torch.data.files import names
from teaser_torch.data.files.delimiters import JOINT, split_rows
from teaser_torch.data.files.header import split_header
from teaser_torch.data.files.labels import MISSING, whole_number
from teaser_torch.data.files.points import Notation, is_gap, is_number, is_word
from teaser_torch.data.files.records import ReadError, ReadOptions, excerpt
from teaser_torch.data.files.text import Line


@dataclass(frozen=True)
class Column:
    cells: list[str]

    @cached_property
    def distinct(self) -> set[str]:
        return set(self.cells) - MISSING

    @cached_property
    def is_text(self) -> bool:
        """Mostly words: one damaged number does not make a column text."""
        sample = [cell for cell in self.cells[:: len(self.cells) // 200 + 1] if not is_gap(cell)]
        return sum(map(is_word, sample)) > len(sample) / 2

    @cached_property
    def is_discrete(self) -> bool:
        """Words or whole numbers, as labels and ids are."""
        whole = (whole_number(cell) is not None for cell in self.distinct if is_number(cell))
        return self.is_text or (bool(self.distinct) and all(whole))

    @property
    def is_remarks(self) -> bool:
        """Words that cannot be points even in disguise, as `3.5 kg` could."""
        return self.is_text and not any(re.match(r"\W*\d", cell) for cell in self.distinct)

    @property
    def repeats(self) -> bool:
        return len(self.distinct) < sum(cell not in MISSING for cell in self.cells)


class Table:
    """Rows of cells under a header, which is empty if the file has none."""

    def __init__(self, header: list[str], rows: list[Line], notation: Notation) -> None:
        self.header, self.rows, self.notation = header, rows, notation
        self.lines = [row.number for row in rows]
        self.width = len(header) or max(row.text.count(JOINT) for row in rows) + 1
        self._columns: dict[int, Column] = {}

    def column(self, index: int) -> Column:
        """One cell from each row, empty where the row is short; -1 is each row's own last."""
        if index not in self._columns:
            self._columns[index] = Column([_cell(row.text, index) for row in self.rows])
        return self._columns[index]

    def split_all(self) -> None:
        """Cut out every column in one pass, for a reader that will ask for them all."""
        full = (row.text + JOINT * (self.width - 1 - row.text.count(JOINT)) for row in self.rows)
        cells = list(map(str.strip, JOINT.join(full).split(JOINT)))
        self._columns.update({i: Column(cells[i :: self.width]) for i in range(self.width)})

    def locate(self, option: str, wanted: str | None) -> int | None:
        return names.locate(self.header, self.width, option, wanted)

    def named(self, pattern: re.Pattern[str]) -> list[int]:
        return [index for index, name in enumerate(self.header) if names.matches(pattern, name)]

    def describe(self, index: int) -> str:
        return f"column {excerpt(self.header[index]) if self.header else index}"

    def only(self, candidates: Iterable[int], option: str) -> int | None:
        """The one candidate for a role, if any; several are for the user to choose from."""
        found = list(candidates)
        if len(found) > 1:
            rivals = " or ".join(map(self.describe, found[:4]))
            raise ReadError(f"{rivals}: it is unclear which to use; set {option}=")
        return found[0] if found else None


def read_table(lines: list[Line], options: ReadOptions) -> Table:
    rows, notation = split_rows(lines, options.decimal)
    header, body = split_header(rows, options)
    if not body:
        raise ReadError("no series follow this line, which looks like a header", rows[-1].number)
    for row in body if header else []:
        if (count := row.text.count(JOINT) + 1) > len(header):
            raise ReadError(f"{count} cells, but the header has {len(header)}", row.number)
    return Table(header, body, notation)


def _cell(text: str, index: int) -> str:
    cells = text.split(JOINT, index + 1) if index >= 0 else text.rsplit(JOINT, -index)
    return cells[index].strip() if -len(cells) <= index < len(cells) else ""
