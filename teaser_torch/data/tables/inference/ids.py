"""Which columns tell series apart, where rows are points."""

from itertools import takewhile

import numpy as np

from teaser_torch.data import column_names as names
from teaser_torch.data.tables.columns import Column
from teaser_torch.data.tables.inference.weighing import FAIR, STRONG, WEAK, Case, Evidence, Rule

_DISTINCT = 0.98  # of the rows, once ids have told apart those that share a time
_LABELS = (names.LABEL, names.LABEL_COPY)


def find_ids(case: Case) -> None:
    if case.context.is_stream:
        return case.choose("ids", "id_column", id_of_a_stream(case))
    if case.context.is_frame:  # where `state_id` is no option's to correct
        case.named_ids = [one for one in case.named_ids if one.called(names.SERIES_ID, names.OWNER)]
    case.choose("ids", "id_column", named_id(case) if case.named_ids else unnamed_id(case))
    for column in (one for one in case.free if case.layout.ids and _is_part_of_ids(case, one)):
        coarser = [
            i for i in case.layout.ids if case.table.column(i).is_constant_within(column.codes)
        ]
        case.set(ids=(*(index for index in case.layout.ids if index not in coarser), column.index))
    return None


def _is_part_of_ids(case: Case, column: Column) -> bool:
    """Whether it divides their rows further, as a subject's trials do."""
    if column.suggests_channels or not (column.called(names.SOURCE) and column.is_discrete):
        return False
    is_named = column in case.named_ids and column.called(names.OWNER)
    is_part = is_named or case.order.told_apart(column) > _DISTINCT
    return is_part and column.repeats and not column.is_constant_within(case.order.owners)


def leading_ids(case: Case) -> list[Column]:
    """The columns before the first measurement that stay the same for long stretches."""
    free = case.free if case.layout.values else case.free[:-1]
    found = takewhile(lambda one: one.is_discrete and one.n_runs <= len(one) / 3, free)
    return [one for one in found if one.varies and not one.called(*_LABELS, names.LABEL_LIKE)]


def named_id(case: Case) -> Rule:
    named = [one for one in case.named_ids if not one.called(names.CHANNEL_LIKE)] or case.named_ids
    found = [one for one in named if one.repeats]
    found, has_times = [one for one in found if one.varies] or found[:1], bool(case.layout.times)
    is_open = not (has_times or case.options.series_per or case.context.in_folder)
    parts = [one for one in found[1:] if found[0].called(names.OWNER) and one.called(names.OWNER)]
    found = [one for one in found if one not in parts]
    for ids in found:
        yield Evidence(ids, STRONG, "is named like ids")
        is_restless = not ids.is_text and ids.comes_back and ids.n_runs > len(ids) / 3
        is_restless = is_restless and not case.context.is_frame
        is_shared = is_restless and has_times and case.order.tied.any()
        if is_restless and not (is_shared and (ids.is_small or case.order.told_apart(ids) == 1)):
            yield Evidence(None, FAIR, f"{ids} goes up and down like a channel")
        for other in found[1:2] or (leading_ids(case) if is_open else []):
            if not (
                other in parts or other.suggests_channels or other.is_constant_within(ids.codes)
            ):
                option = f"id_column={[ids.name, other.name]}"
                yield Evidence((), STRONG, f"{other} may be part of them", option)


def unnamed_id(case: Case) -> Rule:
    """A column whose values repeat: before the times or the first measurement, or named so."""
    times, is_frame = case.layout.times, case.context.is_frame
    named = [one for one in case.free if one.called(*names.IDS) and not one.suggests_channels]
    owners = [one for one in named if one.called(names.OWNER) and not case.seeks_label]
    if times:
        named = [
            c for c in named if is_frame or c in owners or case.order.told_apart(c) > _DISTINCT
        ]
        found = [one for one in case.free if one.index < min(times) or one in named]
        found = [one for one in found if _could_be_ids(case, one)]
    else:
        found = [one for one in leading_ids(case) if not (one.comes_back or case.context.in_folder)]
    for column in found:  # of an id and the label beside it, the id has more values
        finer = (other for other in found if other.n_distinct > column.n_distinct)
        if not any(column.is_constant_within(other.codes) for other in finer):
            lasts = column.is_text or column in named or not column.comes_back
            is_clear = is_frame and lasts and case.order.told_apart(column) > _DISTINCT
            weight = WEAK + (case.options.series_per == "id")
            yield Evidence(
                column, STRONG if is_clear or column in owners else weight, "repeats like ids"
            )


def _could_be_ids(case: Case, column: Column) -> bool:
    """Series share their times, or follow one another. Labels come back as one clock goes on."""
    is_other = column.is_stamps or column.called(*_LABELS, names.CHANNEL)
    if is_other or not (column.is_discrete and column.repeats and column.varies):
        return False
    order, label, context = case.order, case.label, case.context
    if column.called(names.LABEL_LIKE) and column.is_text and not (label or context.labels_apart):
        return False
    if (order.tied.any() and not order.keeps_rows) or order.restarts:
        return True
    n_turns = np.count_nonzero(np.diff(column.codes[order.rows]))
    is_in_bouts = column.n_distinct <= n_turns <= len(column) / 2
    is_open = not context.in_folder or case.options.series_per == "id"
    return is_open and (not is_in_bouts or bool(label and label.is_constant_within(column.codes)))


def id_of_a_stream(case: Case) -> Rule:
    """Only names can tell, or a word at the start. A chunk's ids must be named as the series'."""
    is_line = not case.context.is_frame
    patterns = names.IDS if is_line else names.IDS[:1]
    named = [*{one: 0 for ids in patterns for one in case.free if names.is_id(one.title, ids)}]
    for ids in [one for one in named if is_line or one.repeats][:1]:
        yield Evidence(ids, STRONG, "is named like ids")
        for other in named[1:2] if not ids.called(names.SERIES_ID) else []:
            option = f"id_column='{ids.name},{other.name}'"
            yield Evidence((), FAIR, f"{other} may be part of them", option)
    for first in case.free[: is_line and not named]:
        if first.index == 0 and first.is_text:
            yield Evidence(first, STRONG, "stands where ids do")
        elif first.is_discrete and first.index < min(case.layout.values, default=0):
            yield Evidence(None, FAIR, "no column is named like ids")
            yield Evidence(first, WEAK, "stands where they do")
