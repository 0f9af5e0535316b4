"""The roles of the columns where rows are whole series, or whole channels."""

import re
from collections.abc import Iterator
from functools import partial
from itertools import islice

import numpy as np

from teaser_torch.data import column_names as names
from teaser_torch.data.channels import excerpt, listing
from teaser_torch.io.labels import whole_number
from teaser_torch.io.records import ReadError, unclear
from teaser_torch.io.tables.columns import Column
from teaser_torch.io.tables.inference.weighing import FAIR, STRONG, SURE, WEAK, Case, Evidence

MOST_FRACTIONAL_CLASSES = 20


def complete_series(case: Case) -> None:
    """Account for every column that is not a point, or refuse."""
    table, ids, by_row = case.table, case.named_ids, case.layout.rows == "series"
    firsts = [n for n in table.header if re.search(r"[A-Za-z]_?1$", n)]
    if (
        len(firsts := [n for n in firsts if n[:-1] + "2" in table.header]) > 1
        and not case.options.rows
    ):
        readings = {"a point in each row": "rows='points'", "a series in each": "rows='series'"}
        raise unclear(f"{listing(firsts)} in the header suggests several channels", readings)
    if case.context.labels_apart:  # a label table may refer to the rows by their index
        ids = ids or [index for index in case.layout.free[:1] if table.is_named(index, names.INDEX)]
    if ids and not case.layout.ids:
        case.set(ids=(min(ids, key=lambda index: table.column(index).repeats == by_row),))
    spare = [i for i in case.layout.free if case.is_spare(i) or table.is_named(i, names.TIME)]
    case.skip(spare, "no measurement")
    numbered = names.numbered_columns(table.header)
    extras = sorted(set(case.layout.free) - numbered) if numbered else _text_at_edges(case)
    if not by_row:
        case.set(series_per="id" if case.layout.ids else "file")
        if case.layout.channel is None and not case.layout.ids and extras:
            if not table.column(extras[0]).is_text or table.column(extras[0]).repeats:
                raise ReadError("rows='channels' needs to know each row's series; set id_column=")
            case.set(channel=extras.pop(0))  # a word before each row names its channel
    is_unlabelled = case.is_unlabelled or not (by_row or case.layout.ids)
    is_replaced = case.context.labels_apart or case.context.in_folder
    if case.layout.label is None and not is_unlabelled and not (is_replaced and numbered):
        points = _own_last(
            case,
            [index for index in case.layout.free if index not in {i % table.width for i in extras}],
        )
        rules = [] if is_replaced else [partial(extra_column, extras=extras)]
        case.set(
            label=case.weigh(
                "label_column", [*rules, partial(outer_columns, points=points, extras=extras)]
            )
        )
    if case.options.id_column is None and not (case.layout.ids or numbered or is_unlabelled):
        ids_ = case.weigh("id_column", [row_numbers])
        case.set(ids=() if ids_ is None else (ids_,))
    for index in extras:
        if index != case.layout.label:
            _set_aside(case, index, is_unlabelled or case.context.labels_apart)


def row_numbers(case: Case) -> Iterator[Evidence]:
    for index, column in islice(case.free(), 1 if len(case.table) > 3 else 0):
        if column.numbers[0] in (0, 1) and (np.diff(column.numbers) == 1).all():
            yield Evidence(index, WEAK, f"{case.table.describe(index)} numbers the rows")


def _own_last(case: Case, columns: list[int]) -> list[int]:
    """Without a header rows may be ragged, so the last column is each row's own: -1."""
    return [-1 if not case.table.header and 0 < i == case.table.width - 1 else i for i in columns]


def _text_at_edges(case: Case) -> list[int]:
    """The columns of words before the first point and after the last."""
    free, found = _own_last(case, case.layout.free), []
    for columns in (free, free[::-1] if case.table.header else free[-1:]):
        for index in columns:
            if index in found or not case.table.column(index).is_text:
                break
            found.append(index)
    return found if len(found) < len(free) else found[:1]


def extra_column(case: Case, extras: list[int]) -> Iterator[Evidence]:
    """A column of words or whole numbers that stands apart from those of the points."""
    table, is_labelled = case.table, case.options.labelled
    found = [i for i in extras if table.column(i).is_discrete]
    found = [index for index in found if not (table.header and table.column(index).is_stamps)]
    repeating = [index for index in found if table.column(index).repeats]
    for index in extras:
        if table.name(index).lower() == "y":
            yield Evidence(index, SURE, "column 'y' is named like labels")
    for index in repeating or found:
        name = table.describe(index)
        if repeating:
            is_plain = is_labelled or not table.header or table.is_named(index, names.LABEL_LIKE)
            yield Evidence(index, STRONG + 1, f"{name} holds values that repeat")
            yield Evidence(None, 0 if is_plain else STRONG, "it is not named like labels")
        else:
            is_tied, option = table.header and not is_labelled, f"id_column={table.name(index)!r}"
            yield Evidence(index, STRONG if is_labelled else FAIR, f"{name} holds no points")
            weight = FAIR if is_tied or (is_labelled and len(table) > 3) else WEAK
            yield Evidence(None, weight, "it never repeats, like ids", option)


def outer_columns(case: Case, points: list[int], extras: list[int]) -> Iterator[Evidence]:
    """Classes in the first column of numbers, as in the UCR archive, or in the last."""
    table, context = case.table, case.context
    is_replaced = context.labels_apart or context.in_folder
    is_labelled = bool(case.options.labelled) and not is_replaced
    if len(points) < 2 or (is_replaced and len(table) < 2):
        if not (extras or is_replaced):
            readings = {"one series": "rows='points'", "series of one point": "labelled=False"}
            raise unclear("each row holds one value at most", readings)
        return
    first, second = map(table.column, points[:2])
    name = f"{table.describe(points[0])} ({excerpt(first.sample[0])}, ...)"
    ends_in_classes = len(points) > 2 and _ends_in_classes(case, points)
    at_end = Evidence(points[-1], FAIR, f"{table.describe(points[-1])} holds a few whole numbers")
    is_clear = first.varies and stands_out(first, second)
    if any(table.column(index).is_discrete for index in extras) and not is_replaced:
        if is_clear and not second.is_discrete and not table.header:
            yield Evidence(points[0], FAIR, f"{name} holds whole numbers that repeat")
        is_open = -1 in extras or not any(table.column(i).repeats for i in extras)
        if ends_in_classes and is_open and not names.numbered_columns(table.header):
            yield at_end._replace(weight=STRONG + 1)
        return
    if is_replaced:
        if is_clear or (first.is_discrete and not second.is_discrete and not _is_zero(first)):
            yield Evidence(points[0], STRONG if is_clear else WEAK, f"{name} holds whole numbers")
        if not is_clear and (ends_in_classes or (first.is_discrete and not second.is_discrete)):
            yield Evidence(None, FAIR, "the labels are kept apart")
        if ends_in_classes:
            yield at_end._replace(weight=FAIR if is_clear else WEAK)
        return
    weight, doubt = _claim_of_first(case, first, second)
    if names.numbered_columns(table.header) and not is_labelled:
        weight, doubt = (WEAK, "may be labels") if is_clear and not second.is_discrete else (0, "")
        if not weight and not (ends_in_classes and not table.column(points[-2]).is_discrete):
            return
    if weight:
        option = "labelled=True" if points[0] == 0 and weight == WEAK and not is_labelled else ""
        weight = max(weight, STRONG) if is_labelled and doubt != _CONTINUOUS else weight
        yield Evidence(points[0], weight, f"{name} {doubt}", option)
    last = table.column(points[-1])
    if weight and first.is_discrete and not first.repeats:
        is_rivalled = is_labelled and any(one.is_discrete and one.repeats for one in (second, last))
        option = f"id_column={table.name(points[0])!r}"
        yield Evidence((), FAIR if is_rivalled else WEAK, "they may be ids", option)
    if (
        is_labelled
        and last.is_discrete
        and 1 < last.n_distinct <= first.n_distinct
        and first.repeats
    ):
        yield at_end
    if weight < STRONG and (weight or ends_in_classes) and not (is_labelled and ends_in_classes):
        yield Evidence(None, WEAK, "all columns may hold points")
    if ends_in_classes:
        is_likelier = is_clear and first.is_small
        is_only = is_labelled and not first.is_discrete and not _has_few_values(first, second)
        yield at_end._replace(weight=SURE if is_only else max(weight - is_likelier, WEAK))


_CONTINUOUS = "holds continuous values, not classes"


def _claim_of_first(case: Case, first: Column, second: Column) -> tuple[int, str]:
    """How well the first column of numbers would do as labels, and why."""
    if not first.is_discrete:
        if _has_few_values(first, second):
            return WEAK, "has few distinct values"
        if not case.options.labelled:
            return 0, ""
        is_few = first.n_distinct <= MOST_FRACTIONAL_CLASSES
        return WEAK, "stands where labels should" if is_few else _CONTINUOUS
    if not first.repeats:
        return WEAK, "holds whole numbers that never repeat"
    if second.is_discrete and first.n_distinct > max(3, len(first) / 2):
        return WEAK, "holds whole numbers that seldom repeat"
    if _is_zero(first) or (case.table.header and second.is_discrete):
        return WEAK, "holds whole numbers"
    is_apart = not second.is_discrete or (
        stands_out(first, second) and first.is_small and len(first) >= 20
    )
    return STRONG if is_apart else FAIR, "holds whole numbers that repeat"


def _ends_in_classes(case: Case, points: list[int]) -> bool:
    """Beside padding with zeros, only a column further in shows how unlike the points it is."""
    before, last, middle = (case.table.column(points[at]) for at in (-2, -1, len(points) // 2))
    if last.is_text or not (last.varies and last.is_discrete and last.is_complete):
        return False
    first = case.table.column(points[0])
    if not before.is_complete and first.is_discrete:
        return False
    is_poorest = (
        last.n_distinct < min(one.n_distinct for one in (first, before, middle)) <= len(last) / 8
    )
    return (
        is_poorest or stands_out(last, before) or (not before.varies and stands_out(last, middle))
    )


def stands_out(column: Column, neighbour: Column) -> bool:
    """Whether a column holds repeating whole numbers, unlike the points beside it."""
    if column.is_text or not (column.is_discrete and column.repeats):
        return False
    if not neighbour.is_discrete or neighbour.n_distinct >= 2 * column.n_distinct:
        return True
    own, other = column.numbers, neighbour.numbers
    is_apart = not (own >= min(other)).any() or not (own <= max(other)).any()
    return is_apart and neighbour.n_distinct > column.n_distinct


def _has_few_values(column: Column, neighbour: Column) -> bool:
    return 1 < column.n_distinct < neighbour.n_distinct / 4


def _is_zero(column: Column) -> bool:
    """Points that start from 0.0 are spelled as no label would be."""
    return all(len(word) > 1 and whole_number(word) == 0 for word in column.words)


def _set_aside(case: Case, index: int, is_unlabelled: bool) -> None:
    """Keep an extra column out of the points: as the ids, or unread."""
    column = case.table.column(index)
    is_text = column.is_remarks or column.is_stamps
    if column.is_discrete and column.n_distinct == len(column) and not case.layout.ids:
        case.set(ids=(index,))
    elif is_text or (column.is_discrete and is_unlabelled) or not column.n_distinct:
        case.skip([index], "text" if is_text else "no measurement")
    else:
        raise ReadError(
            f"{case.table.describe(index)} does not look like the columns of points; "
            "name it with label_column= or id_column=, or remove it"
        )
