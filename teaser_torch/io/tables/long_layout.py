"""The roles of the columns in a table whose rows are points."""

import warnings
from dataclasses import replace

import numpy as np

from teaser_torch.data import column_names as names
from teaser_torch.data.channels import find_channels, shares_a_name
from teaser_torch.io.records import Context, ReadError, ReadOptions, listed, unclear
from teaser_torch.io.tables.clocks import Order, find_clocks, is_ramp, order_rows, steps_within
from teaser_torch.io.tables.layout import TableLayout
from teaser_torch.io.tables.long_series import with_ids, with_series
from teaser_torch.io.tables.table import Table, count_pairs

# From so many series on, a column that differs for each one is an id rather than their classes.
MANY_SERIES = 8


def long_layout(
    table: Table, layout: TableLayout, ids: list[int], options: ReadOptions, context: Context
) -> TableLayout:
    """Find the times, the ids, the channels and the label, each from what came before."""
    table.split_all()
    layout = replace(layout, values=_stated_channels(table, layout, options, context))
    is_unlabelled = options.labelled is False or options.label_column == "none"
    is_unread = context.labels_apart or (context.predicting and bool(layout.values))
    seeks_label = not (is_unlabelled or is_unread)
    ids = [index for index in ids if index not in layout.values]
    if options.time_column is None:
        layout = replace(layout, times=tuple(find_clocks(table, layout.free, ids)))
    if options.id_column is None and options.series_per in (None, "id", "bout"):
        layout = with_ids(table, layout, ids, options, context)
    if options.channel_column is None:
        layout = replace(layout, channel=_stacking_column(table, layout))
    if options.time_column is None and not layout.times and not layout.values:
        layout = replace(layout, times=_unnamed_clock(table, layout, context))
    layout = with_series(table, layout, options, context, seeks_label)
    order = order_rows(table, layout)
    if layout.label is None and seeks_label and len(order.starts) < len(table):
        layout = replace(layout, label=_constant_label(table, layout, order, options))
    return _with_channels(table, layout, order)


def _stated_channels(
    table: Table, layout: TableLayout, options: ReadOptions, context: Context
) -> tuple[int, ...]:
    """The columns that `channels` or the model asks for, unless the channels are stacked."""
    if options.channels is not None:
        wanted = set(listed(options.channels, table.header))
        words = (table.column(index) for index in layout.free if table.column(index).is_text)
        if layout.channel is not None or any(wanted <= column.distinct for column in words):
            return ()
        values = table.locate_all("channels", options.channels)
        if not values or len(set(values)) < len(values) or set(values) & layout.taken:
            raise ReadError("channels= must name distinct columns that have no other role")
        return values
    if not shares_a_name(table.header, context.channel_names):
        return ()
    try:
        return tuple(find_channels(table.header, context.channel_names or ()))
    except ValueError as error:
        raise ReadError(str(error)) from None


def _stacking_column(table: Table, layout: TableLayout) -> int | None:
    """The column that names each row's channel: its few values take turns, or share the times."""
    found = [i for i in layout.free if table.column(i).is_discrete and table.column(i).is_complete]
    found = [index for index in found if 1 < len(table.column(index).distinct) <= len(table) / 2]
    n_others = len(layout.free) + len(layout.values) - 1
    if not found or not n_others:
        return None
    order = order_rows(table, layout)
    moments, same_series = np.cumsum(~order.tied), np.diff(order.series) == 0
    for index in found:
        column, name = table.column(index), table.name(index)
        if column.is_constant_within(order.owners):
            continue
        kinds, n_kinds = column.codes[order.rows], len(column.distinct)
        shares_times = order.tied.mean() > 0.1 and count_pairs(moments, kinds) == len(table)
        takes_turns = (np.diff(kinds) != 0)[same_series].mean() > 0.9
        if not column.is_text:  # a channel of whole numbers may do either by chance
            shares_times = shares_times and n_kinds == np.bincount(moments).max()
            takes_turns = (kinds[n_kinds:] == kinds[:-n_kinds]).all() and takes_turns
        is_suggested = table.suggests_channels(index)
        is_evident = shares_times or (takes_turns and column.is_text)
        if table.is_named(index, names.CHANNEL) or (is_suggested and is_evident):
            return index
        if table.is_named(index, names.LABEL_LIKE) and not takes_turns:
            continue
        is_everywhere = count_pairs(order.series, kinds) == len(order.starts) * n_kinds
        is_even = bool(layout.ids) and not layout.times and np.ptp(np.bincount(kinds)) == 0
        is_regular = n_others <= 2 and is_everywhere and (takes_turns or is_even)
        is_regular = is_regular and len(table) >= 2 * len(order.starts) * n_kinds
        readings = {"the names of channels": f"channel_column={name!r}"}
        if shares_times:
            readings["the ids of series"] = f"id_column={[*map(table.name, layout.ids), name]}"
        elif (is_suggested or is_regular) if column.is_text else (is_suggested and takes_turns):
            readings["something else"] = "channel_column='none'"
        else:
            continue
        raise unclear(f"{table.describe(index)} changes within a series", readings)
    return None


def _unnamed_clock(table: Table, layout: TableLayout, context: Context) -> tuple[int, ...]:
    """The first column of numbers in a recording is its clock if it rises evenly."""
    free = [i for i in layout.free if not table.column(i).is_text and not _is_spare(table, i)]
    if len(free) < 2 or len(free) == context.n_channels:
        return ()
    numbers = table.column(free[0]).numbers
    groups = table.joined(layout.ids).codes if layout.ids else table.blocks
    steps, rising = steps_within(numbers, groups), np.argsort(numbers)
    if all(_is_straight(steps_within(table.column(i).numbers, groups)) for i in free[1:]):
        return ()  # it is no more a clock than the others are
    if not layout.ids and len(steps) >= 4 and is_ramp(steps):
        return (free[0],)
    is_shared = len(np.unique(numbers)) <= len(table) / 2
    is_grid = is_shared and is_ramp(steps_within(numbers[rising], groups[rising]))
    if is_grid or (len(steps) >= 20 and (steps > 0).all()):
        readings = {"the time": f"time_column={table.name(free[0])!r}"}
        readings["a channel"] = "time_column='none'"
        raise unclear(f"{table.describe(free[0])} rises steadily", readings)
    return ()


def _is_straight(steps: np.ndarray) -> bool:
    return is_ramp(np.abs(steps))


def _constant_label(
    table: Table, layout: TableLayout, order: Order, options: ReadOptions
) -> int | None:
    """The column of words or whole numbers that never changes within a series."""
    free = [i for i in layout.free if table.column(i).is_discrete and not _is_spare(table, i)]
    free = [index for index in free if not table.column(index).is_stamps]
    words = {index for index in free if table.column(index).is_text}
    named = {index for index in free if table.is_named(index, names.LABEL_LIKE)}
    found = [index for index in free if table.column(index).is_constant_within(order.owners)]
    if not layout.ids and len(order.starts) == 1:  # every setting of one recording is constant
        others = words if options.labelled or not table.header else set()
        return table.only(sorted(named & {*found}) or sorted(others & {*found}), "label_column")
    if called_y := [index for index in found if table.name(index).lower() == "y"]:
        return table.only(called_y, "label_column")
    rivals = [index for index in found if table.column(index).varies]
    if (n_series := len(order.starts)) >= MANY_SERIES:
        rivals = [i for i in rivals if len(table.column(i).distinct) < n_series] or rivals
    rivals = [i for i in rivals if not any(_is_code_of(table, i, other) for other in rivals)]
    if not rivals and layout.ids:  # a file of one class
        rivals = sorted(words & {*found}) or (found if options.labelled else [])
    if rivals and (options.labelled or words & {*rivals}):
        return table.only(rivals, "label_column")
    for index in rivals:
        readings = {"labels": f"label_column={table.name(index)!r}", "a channel": "labelled=False"}
        raise unclear(f"{table.describe(index)} never changes within a series", readings)
    for index in sorted(words & named - {*found}) if options.series_per is None else []:
        option = f"label_column={table.name(index)!r} and series_per='bout'"
        readings = {"the labels of bouts": option, "a remark": "labelled=False"}
        raise unclear(f"{table.describe(index)} changes within a series", readings)
    return None


def _is_code_of(table: Table, index: int, other: int) -> bool:
    """Whether a column only numbers the words of another, as `gait_code` does for `gait`."""
    code, words = table.column(index), table.column(other)
    is_alike = table.name(index).lower().startswith(table.name(other).lower() + "_")
    return is_alike and words.is_text and not code.is_text and code.is_constant_within(words.codes)


def _is_spare(table: Table, index: int) -> bool:
    """Whether a column's name marks it as no channel."""
    if not table.header or table.is_named(index, names.TIME_OR_CHANNEL):
        return False
    if table.is_named(index, names.REMARK):
        return table.column(index).is_text or bool(np.isnan(table.column(index).numbers).all())
    return table.is_named(index, names.LABEL_COPY) or names.is_bookkeeping(table.header[index])


def _with_channels(table: Table, layout: TableLayout, order: Order) -> TableLayout:
    """The columns that are left are channels, but for text, indices and further clocks."""
    if layout.values:
        return layout.skipping(layout.free, "not asked for")
    layout = layout.skipping([i for i in layout.free if _is_spare(table, i)], "no measurement")
    if layout.label is not None:
        codes = [index for index in layout.free if _is_code_of(table, index, layout.label)]
        layout = layout.skipping(codes, "a copy of the labels")
    text = [i for i in layout.free if table.column(i).is_remarks or table.column(i).is_stamps]
    layout = layout.skipping(text, "text")
    if not layout.free:
        raise ReadError("no column of points is left beside the id, the time and the label")
    steps = {
        i: steps_within(table.column(i).numbers[order.rows], order.series) for i in layout.free
    }
    clocks = [index for index in layout.free if _is_second_clock(table, index, steps[index])]
    layout = layout.skipping(clocks[: len(layout.free) - 1], "another clock")
    ramps = [index for index in layout.free if len(steps[index]) >= 20 and is_ramp(steps[index])]
    if ramps and not all(_is_straight(steps[index]) for index in layout.free):
        doubt = f"Read {table.describe(ramps[0])} as a channel, though it rises like a clock"
        warnings.warn(f"{doubt}; to leave it out, set channels=.", stacklevel=2)
    return replace(layout, values=tuple(layout.free))


def _is_second_clock(table: Table, index: int, steps: np.ndarray) -> bool:
    """A count by its name that rises evenly, or a clock by its name that keeps rising."""
    if table.is_named(index, names.COUNT_LIKE):
        return is_ramp(steps) and table.header[index] != "T"
    rises = (steps > 0).any() and (steps < 0).mean() < 0.02
    return bool(rises) and table.is_named(index, names.CLOCK_LIKE)
