"""Columns under a header."""

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, partial

import numpy as np
import pandas as pd

from teaser_torch.data import column_names as names
from teaser_torch.data.checks import ReadError
from teaser_torch.data.tables.cells import Notation
from teaser_torch.data.tables.columns import Column, joined, typed_column
from teaser_torch.data.tables.options import listed, locate
from teaser_torch.data.timing.stamps import Times


class Table:
    """`make` gives a column when it is first asked for, so a file need not be in memory whole.

    Attributes:
        header: empty if there is none.
        lines: each row's place, for messages.
        skipped: what lay around the table.
    """

    notation, delimiter = Notation(), ""
    skipped: Sequence[str] = ()

    def __init__(
        self, header: Sequence[str], lines: Sequence[int], make: Callable[[int], Column]
    ) -> None:
        self.header, self.width, self.lines, self._make = list(header), len(header), lines, make
        self._columns: dict[int, Column] = {}

    def __len__(self) -> int:
        return len(self.lines)

    def column(self, index: int) -> Column:
        """One cell from each row, empty where the row is short; -1 is each row's own last."""
        if index not in self._columns:
            column = self._columns[index] = self._make(index)
            column.index, column.header = index, self.header
        return self._columns[index]

    @property
    def columns(self) -> list[Column]:
        return list(map(self.column, range(self.width)))

    @cached_property
    def blocks(self) -> np.ndarray:
        """Each row's number among the stretches that empty lines or repeated headers set apart."""
        return np.zeros(len(self), np.int8)

    @cached_property
    def numbered(self) -> set[int]:
        """The columns whose names differ only in a number, if most are such."""
        return names.numbered_columns(self.header)

    def times(self, index: int, owners: np.ndarray) -> Times:
        """Those in a column. `owners` are the rows' series."""
        return self.column(index).times

    def joined(self, indices: Sequence[int]) -> Column:
        return joined([self.column(index) for index in indices])

    def locate(self, option: str, wanted: object) -> int | None:
        return locate(self.header, self.width, option, wanted)

    def locate_all(self, option: str, wanted: object) -> tuple[int, ...]:
        found = (self.locate(option, one) for one in listed(wanted, self.header))
        return tuple(index for index in found if index is not None)


def typed_table(
    header: Sequence[str], lines: Sequence[int], load: Callable[[int], pd.Series]
) -> Table:
    if not len(lines) or not header:
        raise ReadError("the file holds no series")
    return Table(header, lines, lambda index: typed_column(partial(load, index), lines))


def table_of(frame: pd.DataFrame, lines: Sequence[int] = ()) -> Table:
    lines = lines or range(1, len(frame) + 1)
    return typed_table(list(map(str, frame)), lines, lambda index: frame.iloc[:, index])


def only(candidates: Iterable[Column], option: str) -> Column | None:
    """The one candidate for a role, if any; several are for the user to choose from."""
    if len(found := list(candidates)[:4]) > 1:
        choices = " or ".join(f"{option}={one.name!r}" for one in found)
        raise ReadError(
            f"{' or '.join(map(str, found))}: it is unclear which to use; set {choices}"
        )
    return found[0] if found else None
