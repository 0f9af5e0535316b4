"""A table's rows by series and then by time, and the clock that they share."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from teaser_torch.data import column_names as names
from teaser_torch.data.tables.cells import parse_ids
from teaser_torch.data.tables.columns import Column, compact, count_pairs
from teaser_torch.data.tables.layout import TableLayout
from teaser_torch.data.tables.table import Table
from teaser_torch.data.timing.clocks import Clock, in_order
from teaser_torch.data.timing.stamps import Times, joined_times

_SHUFFLED = 0.34  # with a larger share of steps back in time, the rows are in no order at all


@dataclass(frozen=True)
class Order:
    """Rows are *sorted* when they are taken as `rows` says.

    Attributes:
        rows: the table's rows in order, or a slice if they already are.
        begins: whether each sorted row begins a series.
        tied: whether each sorted row has the series and the time of the one before.
        restarts: the table's rows at which a clock started again, and was counted on.
    """

    rows: np.ndarray | slice
    begins: np.ndarray
    tied: np.ndarray
    restarts: tuple[int, ...] = ()
    counted_on: np.ndarray | None = None  # the sorted times, if there were restarts

    @cached_property
    def starts(self) -> np.ndarray:
        return np.flatnonzero(self.begins)

    @property
    def series(self) -> np.ndarray:
        """The number of each sorted row's series."""
        sizes = np.diff(self.starts, append=len(self.begins))
        return compact(np.arange(len(sizes))).repeat(sizes)

    @cached_property
    def owners(self) -> np.ndarray:
        """The number of each row's series, in the table's own order."""
        owners = np.empty_like(series := self.series)
        owners[self.rows] = series
        return owners

    @property
    def firsts(self) -> np.ndarray:
        """The row of the table at which each series first appears."""
        if isinstance(self.rows, slice):
            return self.starts
        return np.minimum.reduceat(self.rows, self.starts)

    @property
    def keeps_rows(self) -> bool:
        """Whether each series' rows were already in order."""
        rows = self.rows
        return isinstance(rows, slice) or bool((self.begins[1:] | (np.diff(rows) > 0)).all())

    def told_apart(self, column: Column) -> float:
        """Where many rows share their time, the share of all that this column makes distinct."""
        if self.tied.mean() <= 0.1:
            return 0.0
        return count_pairs(np.cumsum(~self.tied), column.codes[self.rows]) / len(column)


def order_rows(table: Table, layout: TableLayout) -> Order:
    owners = table.blocks if layout.series_per == "block" else _ranked_ids(table, layout)
    rows = slice(None) if (owners[1:] >= owners[:-1]).all() else np.argsort(owners, kind="stable")
    order = Order(rows, _changes(owners[rows]), np.zeros(len(table), bool))
    if layout.times:
        key = _time_key(table, layout, order)
        back = np.r_[False, key[1:] < key[:-1]] & ~order.begins
        as_runs = replace(order, begins=order.begins | back, tied=~_changes(key) & ~order.begins)
        is_kept = layout.series_per == "run" or not back.any()
        order = as_runs if is_kept else _sorted(order, key, back, layout)
        if layout.series_per == "bout" and (order.restarts or order.tied.mean() > 0.05):
            order = as_runs
    if layout.series_per == "bout" and layout.label is not None:
        begins = order.begins | _changes(table.column(layout.label).codes[order.rows])
        order = replace(order, begins=begins, tied=order.tied & ~begins)
    return order


def _changes(values: np.ndarray) -> np.ndarray:
    changes = np.ones(len(values), bool)
    np.not_equal(values[1:], values[:-1], out=changes[1:])
    return changes


def _sorted(order: Order, key: np.ndarray, back: np.ndarray, layout: TableLayout) -> Order:
    """Each series by its times, but in its own order across a restart of its clock."""
    rows, key = np.arange(len(key))[order.rows], key - key.min()
    by_time = np.lexsort((key, order.series))
    tied = ~_changes(key[by_time]) & ~order.begins
    # Many shared times mean stacked channels or missing ids, unless this is known to be one series.
    is_shared = tied.mean() > 0.2 and (layout.series_per != "file" or layout.channel is not None)
    if is_shared or back.sum() > _SHUFFLED * (len(key) - len(order.starts)):
        return Order(rows[by_time], order.begins, tied)
    key, restarts, ends = key.astype(np.float64), [], np.r_[order.starts, len(key)]
    for series in np.unique(order.series[back]).tolist():
        part = slice(ends[series], ends[series + 1])
        by_time, key[part], jumps = in_order(key[part])
        restarts += rows[part][jumps].tolist()
        rows[part] = rows[part][by_time]
    tied = ~_changes(key) & ~order.begins
    return Order(rows, order.begins, tied, tuple(restarts), key if restarts else None)


def _read_times(table: Table, layout: TableLayout, order: Order) -> list[tuple[str, Times]]:
    """Each clock's name and sorted times. A date and its time of day make one clock."""
    clocks, read = [], [(table.column(i).title, table.times(i, order.owners)) for i in layout.times]
    for title, times in joined_times(read):
        values = times.values[order.rows]
        if times.period:
            parts = np.split(np.arange(len(table))[order.rows], order.starts[1:])
            values = np.concatenate([times.unwrapped(part) for part in parts])
        clocks.append((title, replace(times, values=values)))
    return clocks


def _time_key(table: Table, layout: TableLayout, order: Order) -> np.ndarray:
    """Numbers that order the rows: the first clock, or with ties in it the rank by all clocks."""
    first, *others = (times.values for _, times in _read_times(table, layout, order))
    if not others or ((first[1:] > first[:-1]) | order.begins[1:]).all():
        return first
    keys = pd.DataFrame(dict(enumerate([first, *others])))
    if not keys[[0]].assign(series=order.series).duplicated().any():
        return first
    return keys.groupby(list(keys)).ngroup().to_numpy()


def _ranked_ids(table: Table, layout: TableLayout) -> np.ndarray:
    """Number the ids in natural order, in which s2 comes before s10."""
    if not layout.ids:
        return np.zeros(len(table), np.int8)
    column = table.joined(layout.ids)
    ids = parse_ids(column.words, [table.lines[row] for row in column.firsts.tolist()])
    distinct, codes = np.unique(ids, return_inverse=True)
    if ids.dtype.kind != "i":
        codes = np.argsort(np.argsort(list(map(names.natural, distinct)), kind="stable"))[codes]
    return compact(codes)[column.codes]


def sorted_clock(table: Table, layout: TableLayout, order: Order, unit: str | None) -> Clock | None:
    """The times of all sorted rows, from the finest clock that rises within every series."""
    found = []
    for title, times in _read_times(table, layout, order):
        values = times.values
        if order.counted_on is not None and len(layout.times) == 1:
            values = order.counted_on + values.min()
        if ((values[1:] >= values[:-1]) | order.begins[1:]).all():
            found.append(replace(times, values=values).as_clock(title, unit))
    fineness = {one: (np.count_nonzero(np.diff(one.times)), one.unit == "s") for one in found}
    return max(found, key=fineness.__getitem__, default=None)
