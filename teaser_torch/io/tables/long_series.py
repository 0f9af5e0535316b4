"""What makes a series in a table of points: an id, a block, a run, a bout, or the whole file."""

from dataclasses import replace

import numpy as np

from teaser_torch.data import column_names as names
from teaser_torch.io.records import Context, ReadError, ReadOptions, unclear
from teaser_torch.io.tables.clocks import order_rows
from teaser_torch.io.tables.layout import TableLayout
from teaser_torch.io.tables.table import Table

ONE_SERIES = {"one series": "series_per='file'"}
FAR_BACK = 10  # rows; a phone may deliver a few out of order


def with_ids(
    table: Table, layout: TableLayout, named: list[int], options: ReadOptions, context: Context
) -> TableLayout:
    """The ids are in a column named like ids, or else in a leading one whose cells repeat."""
    named = [index for index in named if not table.is_named(index, names.CHANNEL_LIKE)] or named
    found = [index for index in named if table.column(index).repeats]
    if not named and layout.times:
        before = [index for index in layout.free if index < min(layout.times)]
        found = [index for index in before if _could_be_ids(table, layout, index, options, context)]
    elif not named and not context.in_folder:
        found = [i for i in leading_ids(table, layout) if table.column(i).is_in_stretches]
        for index in found if layout.label is None and not context.labels_apart else []:
            readings = {
                f"{role}s": f"{role}_column={table.name(index)!r}" for role in ("id", "label")
            }
            raise unclear(f"{table.describe(index)} divides the rows", readings | ONE_SERIES)
    found = [index for index in found if table.column(index).varies] or found[:1]
    if len(found) > 1:
        both = [table.name(index) for index in found[:2]]
        readings = {f"a series for each {name!r}": f"id_column={name!r}" for name in both}
        raise unclear("two columns repeat", readings | {"for each pair": f"id_column={both}"})
    layout = replace(layout, ids=tuple(found))
    if found and not layout.times and not (options.series_per or context.in_folder):
        _check_ids_are_whole(table, layout)
    return layout


def leading_ids(table: Table, layout: TableLayout) -> list[int]:
    """The columns before the first measurement that stay the same for long stretches."""
    found = []
    for index in layout.free if layout.values else layout.free[:-1]:
        column = table.column(index)
        if not column.is_discrete or column.n_runs > len(table) / 3:
            break
        if column.varies and not table.is_named(index, names.LABEL_COPY, names.LABEL_LIKE):
            found.append(index)
    return found


def _could_be_ids(
    table: Table, layout: TableLayout, index: int, options: ReadOptions, context: Context
) -> bool:
    """Series share their times, or follow one another. Labels come back as one clock goes on."""
    column, name = table.column(index), table.name(index)
    is_other = column.is_stamps or table.is_named(index, names.LABEL_COPY, names.CHANNEL)
    if is_other or not (column.is_discrete and column.repeats):
        return False
    if not column.varies:
        return column.is_text and not table.is_named(index, names.LABEL_LIKE)
    order = order_rows(table, layout)
    has_one_clock = not order.tied.any()
    n_turns = np.count_nonzero(np.diff(column.codes[order.rows]))
    comes_back = has_one_clock and n_turns >= len(column.distinct)
    if options.series_per == "id" or context.in_folder:
        return options.series_per == "id" or not (has_one_clock or order.keeps_rows)
    if table.is_named(index, names.LABEL_LIKE) and layout.label is None:
        others = (table.column(other) for other in layout.free if other != index)
        has_label = any(
            c.is_text and c.varies and c.is_constant_within(column.codes) for c in others
        )
        is_in_bouts = column.is_text and column.n_runs <= len(table) / 2 and not has_label
        if (is_in_bouts or comes_back) and not context.labels_apart:
            return False
    label = None if layout.label is None else table.column(layout.label)
    if not comes_back or (label and label.is_constant_within(column.codes)):
        return True
    readings = {"the ids of series": f"id_column={name!r}"}
    if column.is_text:
        readings["the labels of bouts"] = f"label_column={name!r}"
        readings["the names of channels"] = f"channel_column={name!r}"
    else:
        readings["a channel"] = "id_column='none'"
    raise unclear(f"{table.describe(index)} returns to earlier values as time goes on", readings)


def _check_ids_are_whole(table: Table, layout: TableLayout) -> None:
    """Without times, nothing else would show that a subject's runs were joined end to end."""
    owners = table.joined(layout.ids).codes
    for index in leading_ids(table, layout):
        if not (table.suggests_channels(index) or table.column(index).is_constant_within(owners)):
            whole = [table.name(part) for part in (*layout.ids, index)]
            readings = {"part of the id": f"id_column={whole}", "no id": "series_per='id'"}
            raise unclear(f"{table.describe(index)} changes now and then within an id", readings)


def with_series(
    table: Table, layout: TableLayout, options: ReadOptions, context: Context, seeks_label: bool
) -> TableLayout:
    """Ids come first, then breaks in the rows, and then changes of the label."""
    stated = options.series_per
    has_ids = bool(layout.ids) and table.joined(layout.ids).varies
    layout = replace(layout, series_per=stated or ("id" if has_ids else _by_breaks(table, layout)))
    may_have_bouts = stated == "bout" or (not stated and layout.series_per == "file")
    is_elsewhere = context.labels_apart or context.in_folder or options.label_column
    if may_have_bouts and layout.label is None and (stated or not is_elsewhere):
        layout = replace(layout, label=_label_of_bouts(table, layout, options, seeks_label))
    needs = {"id": ("id", layout.ids), "run": ("time", layout.times)}
    role, found = (needs | {"bout": ("label", layout.label is not None)}).get(stated or "", ("", 1))
    if not found:
        raise ReadError(f"series_per={stated!r} needs a column of {role}s; set {role}_column=")
    if (
        stated
        or not may_have_bouts
        or layout.label is None
        or not table.column(layout.label).varies
    ):
        return layout
    if context.labels_apart:
        return replace(layout, label=None).skipping([layout.label], "the file's own labels")
    layout = replace(layout, series_per="bout")
    if len(order_rows(table, layout).starts) > len(table) / 2:
        readings = {"a series in each row": "rows='series'", "short bouts": "series_per='bout'"}
        raise unclear("the label changes with nearly every row", readings)
    return layout


def _by_breaks(table: Table, layout: TableLayout) -> str:
    """Without ids, empty lines and times that start again may divide the rows."""
    sizes, at_gap = np.bincount(table.blocks), np.diff(table.blocks) > 0
    has_gaps = np.median(sizes) > 1 and (sizes > 1).sum() > 1
    are_equal = len(sizes) > 2 and np.ptp(sizes) == 0
    if layout.times and layout.channel is None and len(table) > 2:
        moments = order_rows(table, layout).moments
        back = np.diff(moments) < 0
        if has_gaps and (back == at_gap).all():
            return "block"
        if 0 < back.mean() < 0.5 and (moments[1:][back] == moments[0]).all():
            return "run"
        if back.mean() < 0.2 and np.diff(moments).min() < -FAR_BACK:
            readings = {"a series for each run": "series_per='run'"} | ONE_SERIES
            line = table.lines[1 + np.diff(moments).argmin()]
            raise unclear("the time jumps back here", readings, line)
        # Where the clock goes on as ever, an empty line is only an empty line.
        steps = np.abs(np.diff(table.column(layout.times[-1]).times.values))
        has_gaps = has_gaps and (are_equal or steps[at_gap].min() > 2 * steps[~at_gap].max())
    if not has_gaps:
        return "file"
    label = None if layout.label is None else table.column(layout.label)
    follows_labels = label and label.varies and label.is_constant_within(table.blocks)
    if follows_labels or (are_equal and not layout.times):
        return "block"
    readings = {"a series for each block": "series_per='block'"} | ONE_SERIES
    raise unclear("empty lines divide the rows", readings, table.lines[sizes[0] - 1] + 1)


def _label_of_bouts(
    table: Table, layout: TableLayout, options: ReadOptions, seeks_label: bool
) -> int | None:
    """A column of one long recording that says what goes on at each time."""
    found = [i for i in layout.free if table.column(i).is_discrete and table.column(i).varies]
    found = [i for i in found if table.column(i).is_complete and not table.column(i).is_stamps]
    named = [index for index in found if table.is_named(index, names.LABEL_LIKE)]
    words = [index for index in named if table.column(index).is_text]
    if words or (named and options.labelled):
        return table.only(words or named, "label_column")
    for index in found if seeks_label else []:
        column = table.column(index)
        is_words = column.is_text and not table.is_named(index, names.REMARK)
        if (is_words or index in named) and column.n_runs <= len(table) / 2:
            readings = {"the labels of bouts": f"label_column={table.name(index)!r}"} | ONE_SERIES
            raise unclear(f"{table.describe(index)} changes now and then", readings)
    return None
