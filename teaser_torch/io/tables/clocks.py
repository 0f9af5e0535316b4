"""Which columns hold times, and the order of rows that they give."""

from dataclasses import dataclass
from itertools import islice

import numpy as np
import pandas as pd

from teaser_torch.data import column_names as names
from teaser_torch.io.labels import parse_ids
from teaser_torch.io.records import unclear
from teaser_torch.io.tables.layout import TableLayout
from teaser_torch.io.tables.table import Table, count_pairs
from teaser_torch.io.tables.times import CLOCK, DATE

CALENDAR_PARTS = ("year", "month", "day", "hour", "minute", "second")


def find_clocks(table: Table, free: list[int], ids: list[int]) -> list[int]:
    """The columns that can order rows, the most significant first."""
    if not table.header:
        stamps = [index for index in free[:4] if table.column(index).is_stamps]
        is_label = stamps == [0] and len(table.column(0).distinct) <= len(table) / 2
        return [] if is_label and table.width > 8 else stamps
    weak = [index for index in free if table.is_named(index, names.TIME_OR_CHANNEL)]
    named = [i for i in free if table.is_named(i, names.TIME) and i not in weak]
    points = names.numbered_columns(table.header)
    rest = [index for index in free if index not in named and index not in points]
    stamps = [index for index in rest if table.column(index).is_stamps]
    if ids:  # a date of birth is no clock
        groups = table.column(ids[0]).codes
        stamps = [i for i in stamps if not table.column(i).is_constant_within(groups)]
    suggested = (i for i in rest if table.is_named(i, names.CLOCK_LIKE) and i not in ids + stamps)
    suggested = (index for index in suggested if not (named and index in weak))
    counting = (index for index in suggested if _counts_on(table, index, ids))
    dates = [index for index in named + stamps if _is_date(table, index)]
    if clocks := [
        index for index in named + (stamps if {*named} <= {*dates} else []) if index not in dates
    ]:
        return dates + clocks
    lower = [name.lower() for name in table.header]
    parts = [lower.index(part) for part in CALENDAR_PARTS if part in lower]
    if not dates and len(parts) > 1 and set(parts) <= set(free):
        return parts
    return dates + list(islice(counting, 1))


def _is_date(table: Table, index: int) -> bool:
    column = table.column(index)
    if not column.is_stamps:
        return table.header[index].lower() == "date"
    return DATE.fullmatch(column.cells[0].removesuffix(" 00:00:00")) is not None


def _counts_on(table: Table, index: int, ids: list[int]) -> bool:
    """Whether a column with a name such as `frame` or `T` behaves as a clock does."""
    column, name = table.column(index), table.header[index]
    before = map(table.column, ids or range(min(index, 4)))
    owners = next((other for other in before if other.is_discrete), None)
    is_usual = name in ("t", "step") and owners is not None
    if column.is_text or not column.varies or np.isnan(column.numbers).mean() > 0.1:
        return is_usual
    groups = table.column(ids[0]).codes if ids else np.zeros(len(table), int)
    if not len(steps := steps_within(column.numbers, groups)):
        return is_usual
    firsts = column.numbers[np.unique(groups, return_index=True)[1]][groups]
    gains = (column.numbers - firsts)[np.argsort(groups, kind="stable")]
    is_restart = (steps < 0) & (gains[1:][np.diff(np.sort(groups)) == 0] < np.nanmedian(steps) / 2)
    rising = steps[~is_restart]
    if name != "T" or owners:
        if len(rising) >= max(1, len(steps) / 2) and (rising >= 0).mean() >= 0.9:
            return bool(rising.any())
        if len(steps) > 4 and (steps < 0).all():
            return True
    # Rows in any order: no series has a time twice, and the times are shared or lie on a grid.
    counts, rising = np.bincount(column.codes), np.argsort(column.numbers)
    gaps = steps_within(column.numbers[rising], groups[rising])
    gaps = gaps[gaps > 0]
    is_once = count_pairs(groups, column.codes) == len(table) if ids else np.ptp(counts) == 0
    is_grid = is_ramp(gaps) or (name != "T" and len(gaps) > 8 and gaps.max() < 2 * np.median(gaps))
    is_clock = is_once and (is_grid or (bool(ids) and counts.mean() >= 2))
    if is_usual and not is_clock and owners and owners.is_in_stretches and not column.is_discrete:
        readings = {
            "times in any order": f"time_column={name!r}",
            "a channel": "time_column='none'",
        }
        raise unclear(f"{table.describe(index)} goes up and down", readings)
    return is_clock or is_usual


def steps_within(values: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """The change from each row to the next one of its group."""
    order = np.argsort(groups, kind="stable")
    with np.errstate(all="ignore"):
        return np.diff(values[order])[np.diff(groups[order]) == 0]


def is_ramp(steps: np.ndarray) -> bool:
    """Whether all steps are up, and about equal."""
    return bool(len(steps) > 1 and 0 < steps.max() * 0.8 < steps.min())


@dataclass(frozen=True)
class Order:
    """A table's rows by series and then time.

    Attributes:
        series: The number of each sorted row's series.
        tied: Whether each sorted row has the series and the time of the one before.
    """

    rows: np.ndarray
    series: np.ndarray
    tied: np.ndarray

    @property
    def starts(self) -> np.ndarray:
        return np.flatnonzero(np.diff(self.series, prepend=-1))

    @property
    def owners(self) -> np.ndarray:
        """The number of each row's series, in the table's own order."""
        return self.series[np.argsort(self.rows)]

    @property
    def moments(self) -> np.ndarray:
        """Each row's number among the distinct times of all series, in the table's own order."""
        return np.cumsum(~self.tied)[np.argsort(self.rows)]

    @property
    def keeps_rows(self) -> bool:
        """Whether each series' rows were already in order."""
        return bool((np.diff(self.rows)[np.diff(self.series) == 0] > 0).all())


def order_rows(table: Table, layout: TableLayout) -> Order:
    owners = _rank_ids(table, layout) if layout.ids else np.zeros(len(table), int)
    if layout.series_per == "block":
        owners = table.blocks
    order = _by_time(table, layout, owners)
    if layout.series_per == "run" or (layout.series_per == "bout" and order.tied.any()):
        rows = np.argsort(owners, kind="stable")
        moments = order.moments[rows]
        begins = (np.diff(moments, prepend=0) < 0) | (np.diff(owners[rows], prepend=0) > 0)
        order = Order(rows, np.cumsum(begins), (np.diff(moments, prepend=0) == 0) & ~begins)
    if layout.series_per == "bout" and layout.label is not None:
        labels = table.column(layout.label).codes[order.rows]
        begins = np.r_[False, (np.diff(labels) != 0) | (np.diff(order.series) > 0)]
        order = Order(order.rows, np.cumsum(begins), order.tied & ~begins)
    return order


def _by_time(table: Table, layout: TableLayout, owners: np.ndarray) -> Order:
    """Sort by each time column in turn, until no two rows of a series are tied."""
    keys, rows = [owners], np.argsort(owners, kind="stable")
    tied = np.zeros(len(table), bool)
    for index in layout.times:
        times = table.column(index).times
        values = times.values.copy()
        # A clock that has a date beside it need not be counted on past midnight.
        if times.period and all(len(np.unique(key)) == 1 for key in keys[1:]):
            for part in pd.Series(owners).groupby(owners).indices.values():
                values[part] = times.unwrapped(part)
        keys.append(values)
        rows = np.lexsort(keys[::-1])
        tied[1:] = np.all([np.diff(key[rows]) == 0 for key in keys], axis=0)
        is_before_clock = any(CLOCK.fullmatch(table.column(i).cells[0]) for i in layout.times)
        if not tied.any() and not is_before_clock:
            break
    return Order(rows, owners[rows], tied)


def _rank_ids(table: Table, layout: TableLayout) -> np.ndarray:
    """Number the ids in natural order, in which s2 comes before s10."""
    column = table.joined(layout.ids)
    firsts = np.unique(column.codes, return_index=True)[1]
    ids = parse_ids([column.cells[row] for row in firsts], [table.lines[row] for row in firsts])
    distinct, codes = np.unique(ids, return_inverse=True)
    if ids.dtype.kind != "i":
        codes = np.argsort(np.argsort(list(map(names.natural, distinct)), kind="stable"))[codes]
    return codes[column.codes]
