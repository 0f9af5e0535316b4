"""The roles of the columns in a table whose rows are whole series, or whole channels."""

import re
from dataclasses import replace

import numpy as np

from teaser_torch.data import column_names as names
from teaser_torch.data.channels import excerpt, listing
from teaser_torch.io.labels import whole_number
from teaser_torch.io.records import Context, ReadError, ReadOptions, unclear
from teaser_torch.io.tables.layout import TableLayout
from teaser_torch.io.tables.table import Column, Table, count_pairs

MOST_FRACTIONAL_CLASSES = 20


def wide_layout(
    table: Table, layout: TableLayout, ids: list[int], options: ReadOptions, context: Context
) -> TableLayout:
    """Account for every column that is not a point, or refuse."""
    if layout.rows == "channels":
        layout = replace(layout, channel=channel_of_rows(table, layout, ids))
    elif options.rows is None:
        _check_one_channel(table, layout)
    if context.labels_apart:  # a label table may refer to the rows by their index
        ids = ids or [index for index in layout.free[:1] if table.is_named(index, names.INDEX)]
    if ids and not layout.ids:
        by_row = layout.rows == "series"
        layout = replace(layout, ids=(min(ids, key=lambda i: table.column(i).repeats == by_row),))
    spare = [i for i in layout.free if table.header and names.is_bookkeeping(table.header[i])]
    spare += [index for index in layout.free if table.is_named(index, names.LABEL_COPY)]
    layout = layout.skipping(spare, "no measurement")

    numbered = names.numbered_columns(table.header)
    extras = sorted(set(layout.free) - numbered) if numbered else _text_at_edges(table, layout)
    unlabelled = options.labelled is False or options.label_column == "none"
    if layout.rows == "channels":
        layout, extras = _with_names_of_rows(table, layout, extras)
        unlabelled = unlabelled or not layout.ids
    if layout.label is None and not unlabelled:
        free = _free_columns(table, layout.taken | set(extras))
        if context.labels_apart or context.in_folder:
            label = None if numbered else _spare_label(table, free)
        else:
            label = _label_among(table, extras, free, options)
            if label == -1:  # a second label may stand before it
                rivals = free[-1:] if _holds_classes(table, free[:-3:-1]) else []
                table.only([i for i in rivals if table.column(i).varies] + [-1], "label_column")
            if label is None and (options.labelled or not numbered):
                label = _numeric_label(table, free, options)
            if label is None:
                _check_edges_are_points(table, free)
        layout = replace(layout, label=label)
    for index in extras:
        if index != layout.label:
            layout = _set_aside(table, layout, index, unlabelled or context.labels_apart)
    return layout


def channel_of_rows(table: Table, layout: TableLayout, ids: list[int]) -> int | None:
    """The column that names each row's channel, and so tells apart the rows of one id."""
    if layout.channel is not None:
        return layout.channel
    owners = table.joined(layout.ids or ids[:1]).codes if ids else np.zeros(len(table), int)
    points = names.numbered_columns(table.header)
    for index in layout.free if table.header else []:
        if index in points or index in ids or not table.suggests_channels(index):
            continue
        column = table.column(index)
        is_full = count_pairs(owners, column.codes) == len(table) >= 2 * (owners.max() + 1)
        if layout.label is not None:
            is_full &= table.column(layout.label).is_constant_within(owners)
        # A subject may well have one series of each `kind`.
        is_sure = table.is_named(index, names.CHANNEL, names.SENSOR)
        is_sure |= bool(ids) and table.is_named(ids[0], names.SERIES_ID)
        is_sure |= layout.label is not None and not table.is_named(index, names.CHANNEL_LIKE)
        if is_full and is_sure and column.is_discrete:
            return index
    return None


def stands_out(column: Column, neighbour: Column) -> bool:
    """Whether a column holds repeating whole numbers, unlike the points beside it."""
    if column.is_text or not (column.is_discrete and column.repeats):
        return False
    if not neighbour.is_discrete or len(neighbour.distinct) >= 2 * len(column.distinct):
        return True
    own, other = (one.numbers[~np.isnan(one.numbers)] for one in (column, neighbour))
    is_apart = len(own) and len(other) and (own.max() < other.min() or other.max() < own.min())
    return bool(is_apart and len(neighbour.distinct) > len(column.distinct))


def _with_names_of_rows(
    table: Table, layout: TableLayout, extras: list[int]
) -> tuple[TableLayout, list[int]]:
    """In a file that is one series, a word before each row names its channel."""
    layout = replace(layout, series_per="id" if layout.ids else "file")
    if layout.channel is None and not layout.ids and extras:
        if table.column(extras[0]).is_text and not table.column(extras[0]).repeats:
            return replace(layout, channel=extras[0]), extras[1:]
        raise ReadError("rows='channels' needs to know each row's series; set id_column=")
    return layout, extras


def _text_at_edges(table: Table, layout: TableLayout) -> list[int]:
    """The columns of words before the first point and after the last."""
    free = _free_columns(table, layout.taken)
    found: list[int] = []
    for columns in (free, free[::-1] if table.header else free[-1:]):
        for index in columns:
            if index in found or not table.column(index).is_text:
                break
            found.append(index)
    return found if len(found) < len(free) else found[:1]


def _free_columns(table: Table, taken: set[int]) -> list[int]:
    """Without a header rows may be ragged, so the last column is each row's own: -1."""
    positions = {index % table.width for index in taken}
    free = [index for index in range(table.width) if index not in positions]
    return [-1 if not table.header and 0 < index == table.width - 1 else index for index in free]


def _label_among(
    table: Table, extras: list[int], free: list[int], options: ReadOptions
) -> int | None:
    """The one extra column that looks like classes."""
    discrete = [i for i in extras if table.column(i).is_discrete]
    discrete = [i for i in discrete if not (table.header and table.column(i).is_stamps)]
    called_y = [index for index in extras if table.name(index).lower() == "y"]
    repeating = [index for index in discrete if table.column(index).repeats]
    if called_y or repeating or not discrete:
        return table.only(called_y or repeating, "label_column")
    if options.labelled:
        return table.only(discrete, "label_column")
    if table.header or len(discrete) > 1 or _holds_classes(table, free[:2]):
        raise _unclear(table, discrete[0], "never repeats, so it could be labels or ids")
    return discrete[0]


def _numeric_label(table: Table, free: list[int], options: ReadOptions) -> int | None:
    """The first or the last free column if it holds classes; None if both hold points."""
    if len(free) < 2:
        raise unclear(
            "each row holds one value at most",
            {"one series": "rows='points'", "series of one point": "labelled=False"},
        )
    first, second = table.column(free[0]), table.column(free[1])
    if _ends_in_classes(table, free):
        if options.labelled and not first.is_discrete and not _has_few_values(first, second):
            return free[-1]
        if options.labelled or first.is_discrete:
            at = {"first": table.name(free[0]), "last": table.name(free[-1])}
            readings = {f"labelled in its {k} column": f"label_column={v!r}" for k, v in at.items()}
            raise unclear("the last column holds a few whole numbers", readings, table.lines[0])
    if options.labelled:
        if not first.is_discrete and len(first.distinct) > MOST_FRACTIONAL_CLASSES:
            raise _unclear(table, free[0], "holds continuous values, not classes")
        return free[0]
    if first.is_discrete:
        if doubt := _doubt_about_classes(first, second):
            raise _unclear(table, free[0], doubt)
        if table.header and second.is_discrete:
            raise _unclear(table, free[0], "is like the next, so it could be labels or points")
        return free[0]
    if _has_few_values(first, second):
        raise _unclear(table, free[0], "has few distinct values, so it could be labels or points")
    return None


def _has_few_values(column: Column, neighbour: Column) -> bool:
    return 1 < len(column.distinct) < len(neighbour.distinct) / 4


def _ends_in_classes(table: Table, free: list[int]) -> bool:
    """Whether the last column has as good a claim to be the labels as the first."""
    first, second, before, last = (table.column(free[i]) for i in (0, 1, -2, -1))
    if len(free) < 3 or last.is_text or not (last.varies and last.is_discrete and last.is_complete):
        return False
    # Beside padding with zeros, only a column further in shows how unlike the points it is.
    inner = [before, table.column(free[len(free) // 2])] if before.is_complete else [before]
    is_unlike = any(stands_out(last, neighbour) for neighbour in inner)
    if not (first.is_discrete and first.varies):
        return is_unlike
    n_first, n_last = len(first.distinct), len(last.distinct)
    if not stands_out(first, second):
        fewest = min(len(column.distinct) for column in (first, second, *inner))
        is_poorest = n_last < fewest and len(table) >= 8 * fewest
        return is_poorest or (is_unlike and (n_last < n_first or not before.is_discrete))
    if not before.is_complete:
        return False
    if not before.varies or (last.is_small and not first.is_small):
        return is_unlike
    return stands_out(last, before) and (n_last <= n_first or not before.is_discrete)


def _spare_label(table: Table, free: list[int]) -> int | None:
    """The file's own labels, where others replace them: they must still not pass for points."""
    if len(free) < 2 or len(table) < 2:
        return None
    first, second = table.column(free[0]), table.column(free[1])
    if first.varies and stands_out(first, second):
        return _numeric_label(table, free, ReadOptions(labelled=True))
    starts_at_zero = all(len(cell) > 1 and whole_number(cell) == 0 for cell in first.distinct)
    is_first = first.is_discrete and not second.is_discrete and not starts_at_zero
    if is_first or _ends_in_classes(table, free):
        index = free[0] if is_first else free[-1]
        readings = {"labels": f"label_column={table.name(index)!r}", "points": "labelled=False"}
        raise unclear(f"{table.describe(index)} holds whole numbers", readings, table.lines[0])
    return None


def _check_edges_are_points(table: Table, free: list[int]) -> None:
    """Refuse classes before or after the points, in a column that nothing marks as labels."""
    for pair in (free[:2], free[:-3:-1]):
        if _holds_classes(table, pair) and table.column(pair[0]).varies:
            raise _unclear(table, pair[0], "holds whole numbers, so it could be labels or points")
    if len(free) > 2 and not table.column(free[0]).is_discrete and _ends_in_classes(table, free):
        raise _unclear(table, free[-1], "holds whole numbers, so it could be labels or points")


def _doubt_about_classes(column: Column, following: Column) -> str | None:
    """Why a column of whole numbers may not be labels."""
    if not column.repeats:
        return "holds whole numbers that never repeat, so it could be labels, ids, times or points"
    if following.is_discrete and len(column.distinct) > max(3, len(column.cells) / 2):
        return "holds whole numbers that seldom repeat, so it could be labels or points"
    if all(len(cell) > 1 and whole_number(cell) == 0 for cell in column.distinct):
        return "is always zero, so it could be labels or points"
    return None


def _holds_classes(table: Table, pair: list[int]) -> bool:
    """Whether the first of two columns holds repeating whole numbers, and the second does not."""
    if len(pair) < 2:
        return False
    first, second = map(table.column, pair)
    return first.is_discrete and first.repeats and not second.is_discrete


def _set_aside(table: Table, layout: TableLayout, index: int, unlabelled: bool) -> TableLayout:
    """Keep an extra column out of the points: as the ids, or unread."""
    column = table.column(index)
    if column.is_discrete and len(column.distinct) == len(table) and not layout.ids:
        return replace(layout, ids=(index,))
    is_text = column.is_remarks or column.is_stamps
    if is_text or (column.is_discrete and unlabelled) or not column.distinct:
        return layout.skipping([index], "text" if is_text else "no measurement")
    raise ReadError(
        f"{table.describe(index)} does not look like the columns of points; "
        "name it with label_column= or id_column=, or remove it"
    )


def _check_one_channel(table: Table, layout: TableLayout) -> None:
    """Refuse to join channels end to end, or to take each for a series."""
    header = set(table.header)
    firsts = [n for n in table.header if re.search(r"[A-Za-z]_?1$", n) and n[:-1] + "2" in header]
    others = sorted(set(layout.free) - names.numbered_columns(table.header)) if header else []
    marks = [table.header[i] for i in others if _names_channels(table, layout, i)]
    if marks or len(firsts) > 1:
        readings = {"a channel in each row": "id_column= and channel_column="} if marks else {}
        readings |= {"a point in each row": "rows='points'", "a series in each": "rows='series'"}
        raise unclear(
            f"{listing(marks or firsts)} in the header suggests several channels", readings
        )


def _names_channels(table: Table, layout: TableLayout, index: int) -> bool:
    """A column called `channel`, or one called `sensor` that goes round and round its values."""
    if (
        layout.label is None
        or table.is_named(index, names.CHANNEL)
        or not table.suggests_channels(index)
    ):
        return table.is_named(index, names.CHANNEL)
    column, rounds = table.column(index), np.arange(len(table))
    n_kinds = column.codes.max() + 1
    is_cyclic = 1 < n_kinds < len(table) and (column.codes == rounds % n_kinds).all()
    return is_cyclic and table.column(layout.label).is_constant_within(rounds // n_kinds)


def _unclear(table: Table, index: int, doubt: str) -> ReadError:
    column, name = table.column(index), table.name(index)
    remedies = [f"label_column={name!r}", f"id_column={name!r}"]
    if index == 0 and "continuous" not in doubt:
        remedies.insert(0, "labelled=True")
    if "times" in doubt:
        remedies.append(f"time_column={name!r}")
    return ReadError(
        f"{table.describe(index)} ({excerpt(column.cells[0])}, ...) {doubt}; "
        f"set {', '.join(remedies)} or labelled=False",
        table.lines[0],
    )
