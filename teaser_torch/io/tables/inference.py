"""Where a table's layout is decided: by the options, then by names, then by what the cells show.

A reading needs evidence for it. Where two have some, the refusal shows both with their options.
"""

from dataclasses import replace

import numpy as np

from teaser_torch.data import column_names as names
from teaser_torch.data.channels import shares_a_name
from teaser_torch.io.points import is_number
from teaser_torch.io.records import Context, ReadError, ReadOptions, unclear
from teaser_torch.io.tables.clocks import find_clocks, is_ramp, steps_within
from teaser_torch.io.tables.layout import FEWEST_POINTS, TableLayout
from teaser_torch.io.tables.long_layout import long_layout
from teaser_torch.io.tables.long_series import leading_ids
from teaser_torch.io.tables.table import Table
from teaser_torch.io.tables.wide_layout import channel_of_rows, stands_out, wide_layout

TALL = 30  # rows, enough for a recording that nothing but its shape gives away


def decide_layout(table: Table, options: ReadOptions, context: Context) -> TableLayout:
    is_known = str(options.group_column).lower() in map(str.lower, table.header)
    if context.n_channels and not is_known and not str(options.group_column).lstrip("-").isdigit():
        options = replace(options, group_column=None)  # only training series need groups
    _check_no_totals(table)
    layout = _stated_roles(table, options)
    if options.label_column is None:
        named = [index for index in layout.free if table.is_named(index, names.LABEL)]
        if len(named) == 1 or not (options.labelled is False or context.labels_apart):
            layout = replace(layout, label=table.only(named, "label_column"))
    ids = _named_ids(table, layout, options)
    rows = options.rows or _what_a_row_is(table, layout, ids, options, context)
    complete = long_layout if rows == "points" else wide_layout
    return complete(table, replace(layout, rows=rows), ids, options, context)


def _check_no_totals(table: Table) -> None:
    """A spreadsheet's last row may sum up the others."""
    *others, last = table.column(0).cells
    if others and last.lower() in ("total", "sum", "mean", "average") and last not in others:
        raise ReadError(f"{last!r} looks like a summary, not a series; remove it", table.lines[-1])


def _stated_roles(table: Table, options: ReadOptions) -> TableLayout:
    layout = TableLayout(
        tuple(table.header),
        table.width,
        label=table.locate("label_column", options.label_column),
        ids=table.locate_all("id_column", options.id_column),
        times=table.locate_all("time_column", options.time_column),
        channel=table.locate("channel_column", options.channel_column),
        group=table.locate("group_column", options.group_column),
    )
    # An id may also be the group, but no other column has two roles.
    group = None if layout.group in layout.ids else layout.group
    stated = (layout.label, layout.channel, group, *layout.ids, *layout.times)
    positions = [index % table.width for index in stated if index is not None]
    if len(set(positions)) < len(positions):
        raise ReadError("the labels, ids, times, channels and groups must be different columns")
    return layout


def _named_ids(table: Table, layout: TableLayout, options: ReadOptions) -> list[int]:
    """The columns whose names say that they could be the ids."""
    if options.id_column is not None:
        return list(layout.ids[:1])
    others = (names.LABEL, names.TIME, names.LABEL_COPY, names.CHANNEL)
    for columns in (layout.free, [] if layout.group is None else [layout.group]):
        for pattern in (names.SERIES_ID, names.OTHER_ID):
            found = [i for i in columns if table.is_named(i, pattern)]
            if found := [i for i in found if not table.is_named(i, *others)]:
                return found
    return []


def _what_a_row_is(
    table: Table, layout: TableLayout, ids: list[int], options: ReadOptions, context: Context
) -> str:
    if layout.times or options.series_per or shares_a_name(table.header, context.channel_names):
        return "points"
    free = [i for i in layout.free if not (table.header and names.is_bookkeeping(table.header[i]))]
    columns = names.what_columns_are(table.header)
    clocks = [] if options.time_column else find_clocks(table, layout.free, ids)
    repeating = [index for index in ids if table.column(index).repeats]
    if names.numbered_columns(table.header) and columns != "channels" and not repeating:
        clocks = [i for i in clocks if table.name(i).lower() != "sample"]  # as likely a specimen
    may_hold_series = columns == "points" or (columns is None and len(free) >= FEWEST_POINTS)
    if may_hold_series and not clocks and channel_of_rows(table, layout, ids) is not None:
        return "channels"
    if options.channels is not None or layout.channel is not None:
        return "points"
    if context.in_folder or (context.n_channels or 1) > 1:
        return "points" if clocks or columns == "channels" else _in_recording(table, free, context)

    evidence = _Evidence(table, layout, free, options, context)
    if ids and not repeating and (names.numbered_columns(table.header) or columns == "points"):
        return evidence.by_shape() if columns == "channels" and not clocks else "series"
    if clocks:
        return evidence.with_clock(clocks[0], columns, bool(repeating))
    if ids and len(repeating) == len(ids):
        return evidence.with_repeating_id(ids[0], columns)
    if columns == "channels":
        return evidence.with_named_quantities(bool(ids))
    return "series" if columns == "points" and not evidence.has_blocks else evidence.by_shape()


def _in_recording(table: Table, free: list[int], context: Context) -> str:
    """The file is known to be a recording, and time runs along its longer side."""
    if len(table) >= len(free) or len(free) == context.n_channels:
        return "points"
    if len(table) == 1 or (context.n_channels and len(table) != context.n_channels):
        return "series"
    if context.n_channels:
        return "channels" if context.n_channels > 1 else "series"
    readings = {"a series per row": "rows='series'", "a channel per row": "rows='channels'"}
    raise unclear(f"it has {len(table)} long rows", readings | {"a point per row": "rows='points'"})


class _Evidence:
    """What the cells of a table say about its rows. `free` are the columns without a role."""

    def __init__(
        self,
        table: Table,
        layout: TableLayout,
        free: list[int],
        options: ReadOptions,
        context: Context,
    ):
        self.table, self.layout, self.free, self.options = table, layout, free, options
        self.is_narrow = len(free) < FEWEST_POINTS
        self.expects_series = options.labelled is False or context.n_channels == 1

    def with_clock(self, clock: int, columns: str | None, id_repeats: bool) -> str:
        """A time orders points, unless it dates a whole series in numbered columns."""
        table, label = self.table, self._label()
        doubt = f"{table.describe(clock)} holds times"
        if not table.header:
            if self.is_narrow or id_repeats:
                return "points"
            raise self._either(doubt, series=f"id_column='{clock}'")
        before = (table.column(index) for index in self.free if index < clock)
        id_repeats = id_repeats or any(one.is_discrete and one.repeats for one in before)
        # Columns called 0, 1, 2 may be anything, but t0, t1, t2 are times themselves.
        are_times = columns == "points" and not any(map(is_number, table.header))
        is_named = table.is_named(clock, names.TIME)
        may_be_channels = not are_times or (is_named and self.is_narrow)
        if columns == "channels" or (id_repeats and may_be_channels):
            return "points"
        if (are_times and not (id_repeats and is_named)) or self._changes_often(label):
            return "series"
        if self.is_narrow:
            return "points"
        raise self._either(doubt)

    def with_repeating_id(self, id_: int, columns: str | None) -> str:
        """Many series may share a subject, but only points share the id of a series."""
        table = self.table
        is_series_id = table.is_named(id_, names.SERIES_ID)
        if not (is_series_id or self.is_narrow or columns == "channels"):
            return "series" if columns else self.by_shape()
        if columns == "channels":
            are_channels = self.is_narrow or is_series_id
        else:
            are_channels = columns is None and self.is_narrow and is_series_id
        n_ids = len(table.joined(self.layout.ids or [id_]).distinct)
        if are_channels and n_ids <= len(table) * 2 / 3:
            return "points"
        raise self._either(f"the ids in {table.describe(id_)} repeat", by_channel=True)

    def with_named_quantities(self, has_ids: bool) -> str:
        """Columns such as vibration and temp are channels, unless each row has its own label."""
        table, label = self.table, self._label()
        if leading_ids(table, self.layout) and self.layout.label is not None:
            return "points"
        is_labelled = label is not None and table.column(label).varies
        is_tall = len(table) > len(self.free)
        is_wordy = not self.is_narrow and not names.numbered_columns(table.header)
        if not is_tall and (has_ids or label is not None or is_wordy):
            return "series"
        if not is_labelled and not has_ids and is_tall:
            return "points"
        if label is not None and is_labelled:
            column = table.column(label)
            if self.has_blocks and column.is_constant_within(table.blocks):
                return "points"
            is_sure = label == self.layout.label or column.is_text or self.options.labelled
            if is_sure and (self._changes_often(label) or len(table) < 2 * FEWEST_POINTS):
                return "series"
        elif has_ids and len(table) < 2 * FEWEST_POINTS:
            return "series"
        raise self._either("the columns are named like channels, but none holds times")

    def by_shape(self) -> str:
        """Without telling names a row is a series, as in the UCR archive, unless signs differ."""
        table, label = self.table, self._label()
        if table.width == 1 and len(table) >= FEWEST_POINTS:
            return "points"
        if (counter := self._counter()) is not None:
            kind = "whole numbers" if table.column(counter).is_discrete else "continuous values"
            doubt = f"{table.describe(counter)} holds {kind} that rise steadily"
            raise self._either(doubt, f"time_column={table.name(counter)!r}")
        are_words = [table.column(index).is_text for index in self.free[:-1][:4]]
        if not table.header and any(are_words) and not are_words[0]:
            index = self.free[are_words.index(True)]
            raise self._either(
                f"{table.describe(index)} holds words among the numbers",
                points="id_column=, label_column= and time_column=",
                series=f"id_column= and label_column='{index}'",
            )
        is_tall = len(table) >= max(TALL, 4 * len(self.free))
        if label is None and self.is_narrow and self.has_blocks:
            raise self._either("empty lines divide the rows", "series_per='block'")
        if label is None and is_tall and len(self.free) <= 6 and not self.expects_series:
            raise self._either(f"it has {len(table):,} rows of only {len(self.free)} values")
        widest = 16 if label is None else FEWEST_POINTS - 1
        if is_tall and len(self.free) <= widest and self._flows_down(label):
            raise self._either("its values run on down the columns, not along the rows")
        return "series"

    @property
    def has_blocks(self) -> bool:
        sizes = np.bincount(self.table.blocks)
        return len(sizes) > 1 and sizes.min() > max(2, len(self.free))

    def _label(self) -> int | None:
        """A column that looks as if it held classes, whatever a row turns out to be."""
        table, free = self.table, self.free
        if self.layout.label is not None or len(free) < 2:
            return self.layout.label
        edges = {free[0]: free[1], free[-1] if table.header else -1: free[-2]}
        for index, neighbour in edges.items():
            column = table.column(index)
            if column.is_text and not column.is_stamps and column.is_complete:
                return index
            beside = table.column(neighbour)
            if stands_out(column, beside) and (not beside.is_discrete or column.is_small):
                return index
        first = table.column(free[0])
        is_few = self.options.labelled or len(first.distinct) <= 3
        is_ucr = first.is_discrete and first.repeats and is_few and first.is_small
        return free[0] if is_ucr and not table.header else None

    def _changes_often(self, label: int | None) -> bool:
        return label is not None and self.table.column(label).n_runs > max(1, len(self.table) * 0.4)

    def _counter(self) -> int | None:
        """A leading column that counts on, through the file or within the column before it."""
        table, groups = self.table, np.zeros(len(self.table), int)
        numbered = names.numbered_columns(table.header)
        for index in range(min(4, table.width - 1) if len(table) >= 6 else 0):
            column = table.column(index)
            is_extra = numbered and index not in numbered and column.is_discrete
            if index in self.free and not (column.is_text or is_extra):
                steps = steps_within(column.numbers, groups)
                following = steps_within(table.column(index + 1).numbers, groups)
                if is_ramp(steps) and is_ramp(following):
                    return None  # the series themselves rise from row to row
                if not column.is_discrete:
                    return index if len(steps) >= 5 and is_ramp(steps) else None
                # Whole numbers in the first column may just as well number the series.
                may_count = index or (self.is_narrow and len(table) >= TALL) or steps.min() > 1
                is_long = len(steps) >= (4 if index and self.is_narrow else 7)
                rises = is_ramp(steps) or (len(steps) > 9 and steps.min() > 0)
                if may_count and is_long and rises:
                    return index
            if column.repeats:
                groups = groups * len(table) + column.codes
        return None

    def _flows_down(self, label: int | None) -> bool:
        """Whether a value is much closer to the one below it than to the one beside it."""
        taken = {index % self.table.width for index in (label,) if index is not None}
        free = sorted(names.numbered_columns(self.table.header)) or self.free
        columns = [self.table.column(index) for index in free if index not in taken]
        numbers = [column.numbers for column in columns if not column.is_text]
        if len(numbers) < 2 or self._changes_often(label):
            return False
        with np.errstate(all="ignore"):
            down, along = (np.abs(np.diff(numbers, axis=axis)) for axis in (1, 0))
        return bool(np.nansum(down) / down.size < np.nansum(along) / along.size / 4)

    def _either(
        self,
        doubt: str,
        points: str = "rows='points'",
        series: str = "rows='series'",
        by_channel: bool = False,
    ) -> ReadError:
        readings = {f"{len(self.table):,} series, one in each row": series}
        readings["a point in each row"] = points
        if by_channel:
            readings["a channel in each row"] = "rows='channels'"
        return unclear(doubt, readings)
