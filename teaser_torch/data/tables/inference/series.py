"""The roles of the columns where rows are whole series, or whole channels."""

import re
from itertools import takewhile

import numpy as np

from teaser_torch.data import column_names as names
from teaser_torch.data.channels import excerpt, listing
from teaser_torch.data.checks import ReadError
from teaser_torch.data.tables.cells import whole_number
from teaser_torch.data.tables.columns import Column
from teaser_torch.data.tables.inference.weighing import (
    FAIR,
    STRONG,
    SURE,
    WEAK,
    Case,
    Evidence,
    Rule,
)
from teaser_torch.data.tables.options import unclear

MOST_FRACTIONAL_CLASSES = 20
_SPARE, _FEW = "no measurement", "holds a few whole numbers"


def complete_series(case: Case) -> None:
    """Account for every column that is not a point, or refuse."""
    table, context, by_row = case.table, case.context, case.layout.rows == "series"
    if not case.options.rows:
        _check_for_channels(case)
    # A label table may refer to the rows by their index.
    indices = [one for one in case.free[:1] if context.labels_apart and one.called(names.INDEX)]
    if (ids := case.named_ids or indices) and not case.layout.ids:
        case.set(ids=(min(ids, key=lambda one: one.repeats == by_row).index,))
    case.skip([one for one in case.free if one.is_spare or one.called(names.TIME)], _SPARE)
    extras, points = _extras_and_points(case)
    if not by_row:
        case.set(series_per="id" if case.layout.ids else "file")
        if case.layout.channel is None and not case.layout.ids and extras:
            if not extras[0].is_text or extras[0].repeats:
                raise ReadError("rows='channels' needs to know each row's series; set id_column=")
            case.set(channel=extras.pop(0).index)  # a word before each row names its channel
    is_unlabelled = case.is_unlabelled or not (by_row or case.layout.ids)
    is_sought = not case.label and not is_unlabelled
    if is_sought and not (context.labels_apart or context.in_folder):
        rules = extra_column(case, extras), outer_columns(case, points, extras)
        case.choose("label", "label_column", *rules)
    elif is_sought and not table.numbered and min(len(points), len(table)) > 1:
        case.choose("label", "label_column", replaced_labels(points))
    if not (case.options.id_column or case.layout.ids or table.numbered or is_unlabelled):
        case.choose("ids", "id_column", row_numbers(case))
    for column in (one for one in extras if one is not case.label):
        _set_aside(case, column, is_unlabelled or context.labels_apart)


def _check_for_channels(case: Case) -> None:
    """Columns such as x1, y1, x2, y2 hold several channels in one row."""
    header = case.table.header
    firsts = [name for name in header if name.endswith("1") and name[:-1] + "2" in header]
    if len(named := [name for name in firsts if re.search(r"[A-Za-z]_?1$", name)]) > 1:
        readings = {"a point in each row": "rows='points'", "a series in each": "rows='series'"}
        raise unclear(f"{listing(named)} in the header suggests several channels", readings)
    if case.layout.rows == "series" and (stems := names.interleaved_channels(header)):
        case.doubts.append(
            f"{listing(stems)} in the header look like channels, but each row was read as one; "
            "give each point a row, or set rows='series'"
        )


def _extras_and_points(case: Case) -> tuple[list[Column], list[Column]]:
    """Extra are the columns not numbered like the rest, or the words around the numbers."""
    table, free = case.table, case.free
    if not table.header and len(free) > 1 and free[-1].index == table.width - 1:
        free[-1] = table.column(-1)  # rows may be ragged, so the last column is each row's own
    extras = [one for one in free if one.index not in table.numbered]
    if not table.numbered:
        ends = (free, free[::-1] if table.header else free[-1:])
        extras = [*dict.fromkeys(c for end in ends for c in takewhile(lambda c: c.is_text, end))]
        extras = extras if len(extras) < len(free) else extras[:1]
    return extras, [one for one in free if one not in extras]


def _set_aside(case: Case, column: Column, is_unlabelled: bool) -> None:
    """Keep an extra column out of the points: as the ids, or unread."""
    is_text = column.is_remarks or column.is_stamps
    if column.is_discrete and column.n_distinct == len(column) and not case.layout.ids:
        case.set(ids=(column.index,))
    elif is_text or (column.is_discrete and is_unlabelled) or not column.n_distinct:
        case.skip([column], "text" if is_text else _SPARE)
    else:
        remedy = "name it with label_column= or id_column=, or remove it"
        raise ReadError(f"{column} does not look like the columns of points; {remedy}")


def row_numbers(case: Case) -> Rule:
    for column in case.free[: len(case.table) > 3]:
        if column.numbers[0] in (0, 1) and (np.diff(column.numbers) == 1).all():
            yield Evidence(column, WEAK, "numbers the rows")


def extra_column(case: Case, extras: list[Column]) -> Rule:
    """A column of words or whole numbers that stands apart from those of the points."""
    is_labelled = case.options.labelled
    found = [one for one in extras if one.is_discrete and not (one.title and one.is_stamps)]
    for column in (one for one in extras if one.title.lower() == "y"):
        yield Evidence(column, SURE, "is named like labels")
    for column in [one for one in found if one.repeats] or found:
        if column.repeats:
            is_plain = is_labelled or not column.title or column.called(names.LABEL_LIKE)
            yield Evidence(column, STRONG + 1, "holds values that repeat")
            yield Evidence(None, STRONG * (not is_plain), "it is not named like labels")
        else:
            weight = WEAK + (len(column) > 3 if is_labelled else bool(column.title))
            yield Evidence(column, FAIR + bool(is_labelled), "holds no points")
            yield Evidence(None, weight, "it never repeats, like ids", f"id_column={column.name!r}")


def outer_columns(case: Case, points: list[Column], extras: list[Column]) -> Rule:
    """Classes in the first column of numbers, as in the UCR archive, or in the last."""
    if len(points) < 2 and not extras:
        readings = {"one series": "rows='points'", "series of one point": "labelled=False"}
        raise unclear("each row holds one value at most", readings)
    if len(points) < 2:
        return
    (first, second, *_), last, is_labelled = points, points[-1], bool(case.options.labelled)
    is_clear, at_end = first.varies and first.stands_out(second), _ends_in_classes(points)
    is_apart = is_clear and not second.is_discrete
    if any(one.is_discrete for one in extras):  # which are likelier labels
        is_open = any(one.index == -1 for one in extras) or not any(one.repeats for one in extras)
        is_last = at_end and is_open and not case.table.numbered
        yield Evidence(first, FAIR * (is_apart and not first.title), _FEW)
        yield Evidence(last, (STRONG + (not points[-2].is_discrete)) * is_last, _FEW)
        return
    weight, reason = _claim_of_first(first, second, is_labelled)
    if case.table.numbered and not is_labelled:
        weight, at_end = WEAK * is_apart, at_end and not points[-2].is_discrete
    if weight:
        option = "labelled=True" * (first.index == 0 and weight == WEAK and not is_labelled)
        yield Evidence(first, weight, f"({excerpt(first.sample[0])}, ...) {reason}", option)
    if weight and first.is_discrete and not first.repeats:
        is_rivalled = is_labelled and any(one.is_discrete and one.repeats for one in (second, last))
        yield Evidence((), WEAK + is_rivalled, "they may be ids", f"id_column={first.name!r}")
    if weight < STRONG and (weight or at_end) and not (is_labelled and at_end):
        yield Evidence(None, WEAK, "all columns may hold points")
    if at_end:
        is_only = is_labelled and not first.is_discrete and not _has_few_values(first, second)
        own = max(weight - (is_clear and first.is_small), WEAK)
        yield Evidence(last, SURE if is_only else own, _FEW)
    elif is_labelled and first.repeats and last.is_discrete:
        yield Evidence(last, FAIR * (1 < last.n_distinct <= first.n_distinct), _FEW)


def replaced_labels(points: list[Column]) -> Rule:
    """The file's own labels, where others replace them: they must still not pass for points."""
    first, second, *_ = points
    is_clear = first.varies and first.stands_out(second)
    is_whole = first.is_discrete and not second.is_discrete
    if is_clear or (is_whole and not _is_zero(first)):
        yield Evidence(first, STRONG if is_clear else WEAK, "holds whole numbers")
    if _ends_in_classes(points):
        yield Evidence(points[-1], WEAK + is_clear, _FEW)
    yield Evidence(None, FAIR * (not is_clear), "the labels are kept apart")


def _claim_of_first(first: Column, second: Column, is_labelled: bool) -> tuple[int, str]:
    """How well the first column of numbers would do as labels, and why."""
    if is_labelled and (first.is_discrete or first.n_distinct <= MOST_FRACTIONAL_CLASSES):
        return STRONG, "stands where labels should"
    if not first.is_discrete and _has_few_values(first, second):
        return WEAK, "has few distinct values"
    if not first.is_discrete:
        return WEAK * is_labelled, "is continuous"
    is_rich = second.is_discrete and first.n_distinct > max(3, len(first) / 2)
    if not first.repeats or is_rich or _is_zero(first) or (first.title and second.is_discrete):
        return WEAK, "holds whole numbers that seldom repeat, or are like the next"
    is_apart = first.stands_out(second) and first.is_small and len(first) >= 20
    return FAIR + (is_apart or not second.is_discrete), "holds whole numbers that repeat"


def _ends_in_classes(points: list[Column]) -> bool:
    """Beside padding with zeros, only a column further in shows how unlike the points it is."""
    first, middle, before, last = (points[at] for at in (0, len(points) // 2, -2, -1))
    is_classes = not last.is_text and last.is_discrete and last.varies and last.is_complete
    if len(points) < 3 or not is_classes or (not before.is_complete and first.is_discrete):
        return False
    fewest = min(one.n_distinct for one in (first, middle, before))
    is_apart = last.stands_out(before) or (not before.varies and last.stands_out(middle))
    return is_apart or last.n_distinct < fewest <= len(last) / 8


def _has_few_values(column: Column, neighbour: Column) -> bool:
    return 1 < column.n_distinct < neighbour.n_distinct / 4


def _is_zero(column: Column) -> bool:
    """Points that start from 0.0 are spelled as no label would be."""
    return all(len(word) > 1 and whole_number(word) == 0 for word in column.words)
