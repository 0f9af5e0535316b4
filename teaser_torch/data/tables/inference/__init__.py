"""A table's layout: by the options, then as a model remembers it, and last by weighing evidence."""

from dataclasses import replace

import numpy as np

from teaser_torch.data import column_names as names
from teaser_torch.data.checks import ReadError
from teaser_torch.data.tables.inference.points import complete_points
from teaser_torch.data.tables.inference.remembered import with_remembered
from teaser_torch.data.tables.inference.rows import channel_of_rows, what_a_row_is
from teaser_torch.data.tables.inference.series import complete_series
from teaser_torch.data.tables.inference.weighing import FAIR, STRONG, SURE, Case, Evidence, Rule
from teaser_torch.data.tables.layout import TableLayout
from teaser_torch.data.tables.options import Context, ReadOptions, listed
from teaser_torch.data.tables.table import Table


def decide_layout(table: Table, options: ReadOptions, context: Context) -> Case:
    """The case holds the layout, any doubts about it, and the options with any remembered."""
    options = without_unknown_group(options, context, table.header)
    _check_no_totals(table)
    options = with_remembered(table, options, context)
    case = Case(options, context, _stated_roles(table, options))
    if options.label_column is None:
        case.choose("label", "label_column", named_label(case))
    case.set(rows=options.rows or what_a_row_is(case))
    if case.layout.rows == "channels" and options.channel_column is None:
        case.set(channel=next((one.answer.index for one in channel_of_rows(case)), None))
    (complete_points if case.layout.rows == "points" else complete_series)(case)
    return case


def without_unknown_group(options: ReadOptions, context: Context, header: list[str]) -> ReadOptions:
    """Only training series need groups."""
    column = str(options.group_column)
    is_known = column.lower() in map(str.lower, header) or column.lstrip("-").isdigit()
    return replace(options, group_column=None) if context.n_channels and not is_known else options


def named_label(case: Case) -> Rule:
    """A column called `label` or `class`. One called `target` may also be a set-point."""
    table, context = case.table, case.context
    asked = {*listed(case.options.channels, table.header), *(context.channel_names or ())}
    found = [one for one in case.free if one.called(names.LABEL) and one.name not in asked]
    is_unread = case.options.labelled is False or context.labels_apart or context.is_continuous
    for column in found if len(found) == 1 or not is_unread else []:
        yield Evidence(column, STRONG, "is named like labels")
        if not column.called(names.SET_POINT) or column.is_text:
            continue
        if not (column.is_discrete and column.is_small):
            is_sure = column.is_measured and names.what_columns_are(table.header) == "channels"
            weight = SURE if is_sure else FAIR
            yield Evidence(None, weight, "it may be a set-point", "label_column='none'")
        for other in (one for one in case.free if one.index not in table.numbered):
            if other.is_remarks and other.repeats and other.varies and not other.is_spare:
                yield Evidence(other, FAIR, "holds words that repeat")


def _check_no_totals(table: Table) -> None:
    """A spreadsheet's last row may sum up the others."""
    column = table.column(0)
    (last,) = column.spelled(np.array([len(table) - 1]))
    is_summary = last.lower() in ("total", "sum", "mean", "average")
    if is_summary and 0 < column.firsts[-1] == len(table) - 1:
        raise ReadError(f"{last!r} looks like a summary, not a series; remove it", table.lines[-1])


def _stated_roles(table: Table, options: ReadOptions) -> TableLayout:
    layout = TableLayout(
        table,
        label=table.locate("label_column", options.label_column),
        ids=table.locate_all("id_column", options.id_column),
        times=table.locate_all("time_column", options.time_column),
        channel=table.locate("channel_column", options.channel_column),
        group=table.locate("group_column", options.group_column),
        marks=table.locate_all("event_column", options.event_column),
    )
    # An id may also be the group, but no other column has two roles.
    group = None if layout.group in layout.ids else layout.group
    stated = (layout.label, layout.channel, group, *layout.ids, *layout.times, *layout.marks)
    positions = [index % table.width for index in stated if index is not None]
    if len(set(positions)) < len(positions):
        raise ReadError("the labels, ids, times, channels and groups must be different columns")
    return layout
