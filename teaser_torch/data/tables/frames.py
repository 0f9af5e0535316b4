"""DataFrames with a point in each row, as tables whose columns have the roles of a file's."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cache, partial

import numpy as np
import pandas as pd

from teaser_torch.data import column_names as names
from teaser_torch.data.checks import ReadError
from teaser_torch.data.tables.cells import MISSING
from teaser_torch.data.tables.columns import typed_column
from teaser_torch.data.tables.inference.clocks import has_unit
from teaser_torch.data.tables.inference.points import complete_points
from teaser_torch.data.tables.inference.weighing import Case
from teaser_torch.data.tables.layout import TableLayout
from teaser_torch.data.tables.options import Context, ReadOptions, listed
from teaser_torch.data.tables.table import Table
from teaser_torch.data.timing.stamps import Times, is_stamp, read_times


def is_time_name(name: object) -> bool:
    return names.is_called(str(name), names.CLOCK_LIKE, names.TIME)


def is_time_index(index: pd.Index) -> bool:
    return index.dtype.kind in "mM" or (index.nlevels == 1 and is_time_name(index.name))


def is_named(frame: pd.DataFrame) -> bool:
    return frame.shape[1] > 0 and all(isinstance(name, str) for name in frame.columns.tolist())


class FrameTable(Table):
    """Frames with the same columns, one below the other. An index of times is column `at`."""

    def __init__(self, frames: Sequence[pd.DataFrame], at: int = 0) -> None:
        first, lines = frames[0], range(sum(map(len, frames)))
        header, self.first = list(map(str, first.columns.tolist())), first
        self.index = (at,) if is_time_index(first.index) else ()
        columns = [[column for _, column in frame.items()] for frame in frames]  # quicker than iloc
        if self.index:
            header.insert(at, str(first.index.name) if is_time_name(first.index.name) else "time")
            for frame, own in zip(frames, columns, strict=True):
                own.insert(at, frame.index.to_series())

        @cache
        def load(index: int) -> pd.Series:
            parts = [own[index] for own in columns]
            values = pd.concat(parts, ignore_index=True) if parts[1:] else parts[0]
            if values.dtype.kind in "bO":
                if pd.isna(values.iloc[0]) and is_stamp(str((filled := values.bfill()).iloc[0])):
                    return values.mask(values.isna().cummin(), filled)  # which shows them as times
                with suppress(ValueError, TypeError):
                    return pd.Series(values.to_numpy(np.float64, na_value=np.nan))
            return values

        super().__init__(header, lines, lambda index: typed_column(partial(load, index), lines))

    def times(self, index: int, owners: np.ndarray) -> Times:
        """A row without a time shares that of the row before it."""
        if (column := self.column(index)).is_complete:
            return column.times
        cells = pd.Series(column.cells).mask(lambda cells: cells.isin(MISSING))
        cells = cells.groupby(owners).ffill().groupby(owners).bfill().ffill().bfill()
        return read_times(cells.fillna("0").tolist(), self.lines)


def find_roles(table: FrameTable, context: Context, series_per: str | None = None) -> Case:
    """The columns that `load_recordings` has marked as channels stay so, as do unnamed ones."""
    marked = table.first.attrs.get("channels", ())
    if not is_named(table.first):
        marked, context = table.header, replace(context, channel_names=None)
    values = [i for i, name in enumerate(table.header) if name in marked and i not in table.index]
    case = Case(ReadOptions(series_per=series_per), context, TableLayout(table, "points"))
    index = list(map(table.column, table.index))
    case.skip([one for one in index if one.is_text and not one.is_stamps], "text")
    times = () if case.layout.skipped else table.index
    case.set(values=tuple(values), times=times or _remembered(table, context, "time_column"))
    if not series_per and (ids := _remembered(table, context, "id_column")):
        case.options.id_column = [table.header[index] for index in ids]
        case.set(ids=ids)
    complete_points(case)
    if any(not (one.is_text or has_unit(one)) for one in index):  # it may only number the rows
        own = tuple(column for column in case.layout.times if column not in table.index)
        case.set(times=own or case.layout.times)
    return case


def _remembered(table: Table, context: Context, option: str) -> tuple[int, ...]:
    """The columns that had this role in the model's training file, if their names do not say so."""
    titles = listed(context.layout and context.layout["options"].get(option), table.header)
    if any(one.isdigit() or is_time_name(one) or names.is_role(one) for one in titles):
        return ()
    are_there = all(table.header.count(one) == 1 for one in titles)
    return tuple(map(table.header.index, titles)) if are_there else ()


@contextmanager
def place_in_errors(what: str) -> Iterator[None]:
    try:
        yield
    except ReadError as error:
        row = "" if error.line is None else f", row {error.line}"
        raise ValueError(f"{what}{row}: {error.cause}.") from None
