"""A table of delimited text, whose columns are cut out of its rows as they are needed."""

import csv
import io
from functools import cached_property, partial

import numpy as np
import pandas as pd

from teaser_torch.data.tables.cells import Notation
from teaser_torch.data.tables.columns import TextColumn
from teaser_torch.data.tables.table import Table
from teaser_torch.io.records import ReadError, ReadOptions
from teaser_torch.io.tables.delimiters import JOINT, rows_of, split_rows
from teaser_torch.io.tables.header import split_header
from teaser_torch.io.text import Line

# One pass that cuts out every column beats a pass for each, in a table this narrow or once this
# many have been asked for.
NARROW = 16
MANY_ROWS = 2000


class TextTable(Table):
    def __init__(self, header: list[str], rows: list[Line], notation: Notation) -> None:
        lines = [row.number for row in rows]
        super().__init__(header, lines, lambda index: TextColumn(partial(self._cut, index), lines))
        self.rows, self.notation, self._n_cut = rows, notation, 0
        self._widths = [row.text.count(JOINT) + 1 for row in rows]
        self.width = len(header) or max(self._widths)
        if max(self._widths) > self.width:
            at = next(at for at, count in enumerate(self._widths) if count > self.width)
            raise ReadError(f"{self._widths[at]} cells, but the header has {self.width}", lines[at])
        self.above: list[Line] = []  # the lines before the first row, as the file has them

    def _cut(self, index: int) -> list[str]:
        self._n_cut += 1
        if index >= 0 and (self.width <= NARROW or self._n_cut > NARROW):
            return self._all_cells[index]
        return [_cell(row.text, index) for row in self.rows]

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
