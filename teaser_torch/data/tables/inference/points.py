"""The roles of the columns where rows are points. Each is found from those before it."""

import numpy as np

from teaser_torch.data import column_names as names
from teaser_torch.data.channels import find_channels, shares_a_name
from teaser_torch.data.checks import ReadError
from teaser_torch.data.tables.columns import Column
from teaser_torch.data.tables.inference import clocks
from teaser_torch.data.tables.inference.ids import find_ids
from teaser_torch.data.tables.inference.weighing import (
    FAIR,
    STRONG,
    SURE,
    WEAK,
    Case,
    Evidence,
    Rule,
)
from teaser_torch.data.tables.options import listed

MANY_SERIES = 8  # from so many on, a column that differs for each is an id and not their classes


def complete_points(case: Case) -> None:
    """Any channels and times that the layout has are kept, and more may be found."""
    options, stated = case.options, _stated_channels(case)
    case.set(values=stated or case.layout.values)
    case.set(series_per="block" if options.series_per == "block" else None)
    case.named_ids = [one for one in case.named_ids if one.index not in case.layout.values]
    if options.time_column is None:
        named = clocks.named_clocks(case)
        case.set(times=(*(one.index for one in named), *case.layout.times))
        if case.context.is_stream:
            clocks.keep_one_clock(case)
        elif all(one.is_dates for one in named):
            case.choose("times", "time_column", clocks.suggested_clock(case))
    if options.id_column is None and options.series_per in (None, "id", "bout"):
        find_ids(case)
    if not case.context.is_stream:
        _roles_from_cells(case)
    if stated:
        return case.skip(case.free, "not asked for")
    if not case.context.is_frame:  # whose caller can drop them, or may have meant a channel
        case.skip([one for one in case.free if one.is_remarks or one.is_stamps], "text")
    for column in case.free[::-1]:
        if what := case.weigh("channels", no_channel(case, column), otherwise=""):
            case.skip([column], what)
    if not (values := sorted([*case.layout.values, *case.layout.free])):
        raise ReadError("no column of points is left beside the id, the time and the label")
    return case.set(values=tuple(values))


def _roles_from_cells(case: Case) -> None:
    """Those that only a whole table can show."""
    options = case.options
    if options.time_column is None and not case.layout.times:
        case.choose("times", "time_column", clocks.unnamed_clock(case))
    if options.channel_column is None:
        case.choose("channel", "channel_column", stacked_channels(case))
    _divide(case)
    if options.time_column is None:
        case.set(times=case.layout.times + clocks.timed_beside_counter(case))
    if not case.label and case.seeks_label and len(case.order.starts) < len(case.table):
        case.choose("label", "label_column", constant_label(case))


def _stated_channels(case: Case) -> tuple[int, ...]:
    """The columns that `channels` or the model asks for, unless the channels are stacked."""
    table, wanted, known = case.table, case.options.channels, case.context.channel_names
    if wanted is None:
        is_named = shares_a_name(table.header, known)
        return tuple(find_channels(table.header, known or ())) if is_named else ()
    asked = set(listed(wanted, table.header))
    if case.layout.channel is not None or any(c.is_text and asked <= {*c.words} for c in case.free):
        return ()
    values = table.locate_all("channels", wanted)
    if not values or len(set(values)) < len(values) or set(values) & case.layout.taken:
        raise ReadError("channels= must name distinct columns that have no other role")
    return values


def _divide(case: Case) -> None:
    """Ids make the series, or else breaks in the rows, or else changes of the label."""
    stated, context, ids = case.options.series_per, case.context, case.layout.ids
    per = stated or ("id" if ids and case.table.joined(ids).varies else None)
    per = per or case.weigh("series_per", blocks(case), runs(case), otherwise="file")
    is_elsewhere = context.labels_apart or context.in_folder or case.options.label_column
    if not case.label and (stated == "bout" or not (stated or per != "file" or is_elsewhere)):
        case.choose("label", "label_column", label_of_bouts(case))
    needs = {"id": ("id", ids), "run": ("time", case.layout.times), "bout": ("label", case.label)}
    if stated in needs and not needs[stated][1]:
        raise ReadError(f"series_per={stated!r} needs a column; set {needs[stated][0]}_column=")
    if (label := case.label) and label.varies and per == "file" and not stated:
        if context.labels_apart or context.is_continuous:
            case.set(label=None)
            case.skip([label], "the file's own labels")
        else:
            per = case.weigh("series_per", bouts(label), otherwise="file")
    case.set(series_per=per)


def stacked_channels(case: Case) -> Rule:
    """A column that names each row's channel: its few values take turns, or share the times."""
    layout, reason = case.layout, "may name each row's channel"
    n_others = len(layout.free) + len(layout.values) - 1
    for column in (one for one in case.free if n_others and one.is_discrete and one.is_complete):
        order, n_kinds, is_text = case.order, column.n_distinct, column.is_text
        if not 1 < n_kinds <= len(column) / 2 or column.is_constant_within(order.owners):
            continue
        kinds, moments = column.codes[order.rows], np.cumsum(~order.tied)
        shares_times = order.told_apart(column) == 1
        takes_turns = (kinds[1:] != kinds[:-1])[~order.begins[1:]].mean() > 0.9
        if not is_text:  # a channel of whole numbers may do either by chance
            shares_times = shares_times and n_kinds == np.bincount(moments).max()
            takes_turns = takes_turns and (kinds[n_kinds:] == kinds[:-n_kinds]).all()
        is_even = bool(layout.ids) and not layout.times and np.ptp(np.bincount(kinds)) == 0
        is_regular = is_text and n_others <= 2 and (takes_turns or is_even)
        if column.called(names.CHANNEL):
            yield Evidence(column, SURE, reason)
        elif column.suggests_channels and (shares_times or (takes_turns and is_text)):
            yield Evidence(column, STRONG, reason)
            weight = FAIR * (not (layout.ids or column.comes_back or case.label))
            yield Evidence(None, weight, "it may label runs", f"label_column={column.name!r}")
        elif column.called(names.LABEL_LIKE) and not takes_turns:
            continue
        elif shares_times:
            option = f"id_column={[case.table.column(i).name for i in (*layout.ids, column.index)]}"
            yield Evidence(column, FAIR, reason)
            yield Evidence((), FAIR, "it may tell series apart", option)
        elif is_regular or (column.suggests_channels and (is_text or takes_turns)):
            yield Evidence(column, WEAK, reason)
            yield Evidence(None, FAIR, "its rows do not share their times")


def blocks(case: Case) -> Rule:
    """Empty lines divide series, unless the clock goes on across them as ever."""
    table, label, reason = case.table, case.label, "empty lines divide the rows"
    if not table.blocks[-1]:
        return
    sizes, is_gap = np.bincount(table.blocks), np.diff(table.blocks) > 0
    are_equal, means_something = len(sizes) > 2 and np.ptp(sizes) == 0, True
    if case.layout.times and case.layout.channel is None:
        steps = np.diff(table.column(case.layout.times[-1]).times.values)
        yield Evidence("block", SURE * bool(((steps < 0) == is_gap).all()), reason)
        means_something = abs(steps[is_gap]).min() > 2 * abs(steps[~is_gap]).max(initial=0)
    if np.median(sizes) > 1 and (sizes > 1).sum() > 1 and (are_equal or means_something):
        follows_labels = label and label.varies and label.is_constant_within(table.blocks)
        yield Evidence("block", STRONG if follows_labels else WEAK + are_equal, reason)
        yield Evidence("file", WEAK, "they may mean nothing")


def runs(case: Case) -> Rule:
    """Times that start again from the same value begin a new series, unless a counter overflows."""
    layout, label = case.layout, case.label
    if not layout.times or layout.channel is not None or not case.order.tied.any():
        return
    clock = case.table.column(layout.times[-1])
    is_back = np.r_[
        False, np.diff(times := case.table.times(clock.index, case.table.blocks).values) < 0
    ]
    if 0 < is_back.mean() < 0.5 and (times[is_back] == times[0]).all():
        follows_labels = label and label.varies and label.is_constant_within(is_back.cumsum())
        yield Evidence("run", STRONG if follows_labels else WEAK, f"{clock} starts again")
        if clock.called(names.PACKET_COUNTER) and np.log2(times.max() + 1) % 1 == 0:
            yield Evidence("file", FAIR, f"{clock} is a counter that wraps at {times.max()}")


def bouts(label: Column) -> Rule:
    yield Evidence("bout", FAIR, f"{label} changes within the recording")
    are_short = label.n_runs > len(label) / 4
    yield Evidence("file", WEAK * are_short, "the bouts are very short", "rows='series'")


def label_of_bouts(case: Case) -> Rule:
    """A column of one long recording that says what goes on at each time."""
    is_labelled = bool(case.options.labelled or case.options.series_per == "bout")
    for column in (c for c in case.free if c.is_discrete and c.is_complete and not c.is_stamps):
        is_named, is_text = column.called(names.LABEL_LIKE), column.is_text
        is_few = column.n_distinct <= 12 and column.n_runs <= len(column) / 4
        lasts = is_few or ((is_named or is_text) and column.n_runs <= len(column) / 2)
        if column.varies and is_named and (is_text or is_labelled):
            yield Evidence(column, SURE if is_text else STRONG, "is named like labels")
        elif column.varies and case.seeks_label and lasts and not column.is_spare:
            yield Evidence(column, WEAK, "may label the bouts")
            yield Evidence(None, FAIR * (not is_labelled), "no column is named like labels")


def constant_label(case: Case) -> Rule:
    """A column of words or whole numbers that never changes within a series."""
    owners, n_series, is_labelled = case.order.owners, len(case.order.starts), case.options.labelled
    free = [one for one in case.free if one.is_discrete and not (one.is_stamps or one.is_spare)]
    found = [one for one in free if one.is_constant_within(owners)]
    for column in free if case.options.series_per is None and n_series > 1 else []:
        if column.is_text and column.called(names.LABEL_LIKE) and column not in found:
            option = f"label_column={column.name!r} and series_per='bout'"
            yield Evidence((), WEAK, f"{column} may label bouts", option)
            yield Evidence(None, FAIR, "it changes within a series")
    rivals = [one for one in found if one.varies]
    rivals = [c for c in rivals if n_series < MANY_SERIES or c.n_distinct < n_series] or rivals
    for column in rivals or found:
        is_named, reason = column.called(names.LABEL_LIKE), "never changes within a series"
        if not case.layout.ids and n_series == 1:  # every setting of one recording is constant
            is_sought = column.is_text and (is_labelled or not column.title)
            yield from [Evidence(column, FAIR + 2 * is_named, reason)] * bool(is_named or is_sought)
        elif column.title.lower() == "y":
            yield Evidence(column, SURE, reason)
        elif rivals or column.is_text or is_labelled:
            is_likely = column.is_text or is_named or (is_labelled and len(rivals) < 2)
            yield Evidence(column, FAIR if is_likely else WEAK, reason)
            yield Evidence(None, WEAK * (not (is_named or is_labelled)), "nothing names a label")


def no_channel(case: Case, column: Column) -> Rule:
    """Answers with what a column holds instead of a channel, or with "" if it is one."""
    others = [one for one in case.free if one is not column]
    if not others and not column.is_spare:
        return
    keep = f"channels={[one.name for one in case.free if one is column or not one.is_spare]}"
    drop, order = f"channels={[one.name for one in others if not one.is_spare]}", case.order
    steps = clocks.steps_within(column.numbers[order.rows], order.series)
    rest = (abs(clocks.steps_within(one.numbers[order.rows], order.series)) for one in others)
    ups, downs = ((steps * sign > 0).sum() / max(1, len(steps)) for sign in (1, -1))
    is_count = column.called(names.COUNT_LIKE)
    rises = clocks.is_ramp(steps) and column.title != "T" if is_count else ups and downs < 0.02
    is_real = column.is_spare and case.context.is_frame and downs and not column.is_discrete
    if column.is_spare and not (is_real or column.is_measured):
        yield Evidence("no measurement", STRONG, f"{column} is not named like a measurement", drop)
        is_restless = min(ups, downs) > 0.1 and order.keeps_rows
        yield Evidence("", FAIR * bool(is_restless), "it goes up and down like one", keep)
    elif rises and (is_count or column.called(names.CLOCK_LIKE)):
        yield Evidence("another clock", STRONG, f"{column} is named like a clock, and rises", drop)
    elif len(steps) >= 4 and clocks.is_ramp(steps) and not all(map(clocks.is_ramp, rest)):
        yield Evidence("", FAIR, f"{column} is not named like a clock", keep)
        yield Evidence("another clock", WEAK, "it rises like one", drop)
