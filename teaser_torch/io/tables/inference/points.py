"""The roles of the columns where rows are points. Each is found from those before it."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from teaser_torch.data import column_names as names
from teaser_torch.data.channels import find_channels, shares_a_name
from teaser_torch.io.records import ReadError, listed
from teaser_torch.io.tables.columns import count_pairs
from teaser_torch.io.tables.inference import clocks
from teaser_torch.io.tables.inference.weighing import FAIR, STRONG, SURE, WEAK, Case, Evidence

MANY_SERIES = (
    8  # from so many on, a column that differs for each is an id rather than their classes
)


def complete_points(case: Case) -> None:
    options, context = case.options, case.context
    case.set(values=_stated_channels(case))
    case.named_ids = [index for index in case.named_ids if index not in case.layout.values]
    if options.time_column is None:
        case.set(times=tuple(clocks.named_clocks(case)))
        if clocks.is_only_dates(case, list(case.layout.times)):
            case.set(
                times=case.layout.times + _some(case.weigh("time_column", [clocks.suggested_clock]))
            )
    if options.id_column is None and options.series_per in (None, "id", "bout"):
        case.set(ids=_some(case.weigh("id_column", [named_id, unnamed_id])))
    if options.time_column is None and not case.layout.times:
        case.set(times=_some(case.weigh("time_column", [clocks.unnamed_clock])))
    if options.channel_column is None:
        case.set(channel=case.weigh("channel_column", [stacked_channels]))
    is_unread = context.labels_apart or (context.predicting and bool(case.layout.values))
    seeks_label = not (case.is_unlabelled or is_unread or context.is_continuous)
    _divide(case, seeks_label)
    if case.layout.label is None and seeks_label and len(case.order.starts) < len(case.table):
        case.set(label=case.weigh("label_column", [constant_label]))
    _choose_channels(case)


def _some(index: int | None) -> tuple[int, ...]:
    return () if index is None else (index,)


def _stated_channels(case: Case) -> tuple[int, ...]:
    """The columns that `channels` or the model asks for, unless the channels are stacked."""
    table, wanted = case.table, case.options.channels
    if wanted is not None:
        asked = set(listed(wanted, table.header))
        words = (set(column.words) for _, column in case.free() if column.is_text)
        if case.layout.channel is not None or any(asked <= found for found in words):
            return ()
        values = table.locate_all("channels", wanted)
        if not values or len(set(values)) < len(values) or set(values) & case.layout.taken:
            raise ReadError("channels= must name distinct columns that have no other role")
        return values
    if not shares_a_name(table.header, case.context.channel_names):
        return ()
    try:
        return tuple(find_channels(table.header, case.context.channel_names or ()))
    except ValueError as error:
        raise ReadError(str(error)) from None


def named_id(case: Case) -> Iterator[Evidence]:
    table, layout = case.table, case.layout
    named = [
        i for i in case.named_ids if not table.is_named(i, names.CHANNEL_LIKE)
    ] or case.named_ids
    found = [index for index in named if table.column(index).repeats]
    found = [index for index in found if table.column(index).varies] or found[:1]
    for index in found:
        column, name = table.column(index), table.describe(index)
        yield Evidence(index, STRONG, f"{name} is named like ids")
        is_restless = not column.is_text and column.comes_back and column.n_runs > len(table) / 3
        if is_restless and (not layout.times or not case.order.tied.any()):
            yield Evidence(None, FAIR, f"{name} goes up and down like a channel")
        is_open = not (layout.times or case.options.series_per or case.context.in_folder)
        for other in found[1:2] or (leading_ids(case) if is_open else []):
            if not (
                case.suggests_channels(other)
                or table.column(other).is_constant_within(column.codes)
            ):
                option = f"id_column={[table.name(index), table.name(other)]}"
                yield Evidence((), STRONG, f"{table.describe(other)} may be part of them", option)


def unnamed_id(case: Case) -> Iterator[Evidence]:
    """A column before the times, or before the first measurement, whose values repeat."""
    table, layout, context = case.table, case.layout, case.context
    if case.named_ids or (context.in_folder and not layout.times):
        return
    found = (
        [i for i in leading_ids(case) if not table.column(i).comes_back] if not layout.times else []
    )
    for index, column in case.free() if layout.times else ():
        if index > min(layout.times):
            break
        is_other = column.is_stamps or table.is_named(index, names.LABEL_COPY, names.CHANNEL)
        if is_other or not (column.is_discrete and column.repeats and column.varies):
            continue
        order = case.order
        shares_times = (order.tied.any() and not order.keeps_rows) or bool(order.restarts)
        n_turns = np.count_nonzero(np.diff(column.codes[order.rows]))
        is_in_bouts = not shares_times and column.n_distinct <= n_turns <= len(table) / 2
        is_label = (
            table.is_named(index, names.LABEL_LIKE)
            and layout.label is None
            and not context.labels_apart
        )
        if layout.label is not None and table.column(layout.label).is_constant_within(column.codes):
            is_in_bouts = False
        if shares_times or not context.in_folder or case.options.series_per == "id":
            found += [] if is_in_bouts or (is_label and column.is_text) else [index]
    # Of an id and the label beside it, the id has more values.
    for index in found:
        codes = table.column(index).codes
        if not any(
            table.column(index).is_constant_within(table.column(i).codes)
            and table.column(i).n_distinct > codes.max() + 1
            for i in found
        ):
            weight = FAIR if case.options.series_per == "id" else WEAK
            yield Evidence(index, weight, f"the values in {table.describe(index)} repeat like ids")


def leading_ids(case: Case) -> list[int]:
    """The columns before the first measurement that stay the same for long stretches."""
    table, layout, found = case.table, case.layout, []
    for index in layout.free if layout.values else layout.free[:-1]:
        column = table.column(index)
        if not column.is_discrete or column.n_runs > len(table) / 3:
            break
        if column.varies and not table.is_named(index, names.LABEL_COPY, names.LABEL_LIKE):
            found.append(index)
    return found


def stacked_channels(case: Case) -> Iterator[Evidence]:
    """A column that names each row's channel: its few values take turns, or share the times."""
    table, layout = case.table, case.layout
    n_others = len(layout.free) + len(layout.values) - 1
    for index, column in case.free() if n_others else ():
        if not (
            column.is_discrete and column.is_complete and 1 < column.n_distinct <= len(table) / 2
        ):
            continue
        order, name, n_kinds = case.order, table.describe(index), column.n_distinct
        if column.is_constant_within(order.owners):
            continue
        kinds, moments = column.codes[order.rows], np.cumsum(~order.tied)
        shares_times = order.tied.mean() > 0.1 and count_pairs(moments, kinds) == len(table)
        takes_turns = (kinds[1:] != kinds[:-1])[~order.begins[1:]].mean() > 0.9
        if not column.is_text:  # a channel of whole numbers may do either by chance
            shares_times = shares_times and n_kinds == np.bincount(moments).max()
            takes_turns = takes_turns and (kinds[n_kinds:] == kinds[:-n_kinds]).all()
        is_suggested, reason = case.suggests_channels(index), f"{name} may name each row's channel"
        is_even = bool(layout.ids) and not layout.times and np.ptp(np.bincount(kinds)) == 0
        if table.is_named(index, names.CHANNEL):
            yield Evidence(index, SURE, reason)
        elif is_suggested and (shares_times or (takes_turns and column.is_text)):
            yield Evidence(index, STRONG, reason)
            if not (layout.ids or column.comes_back or layout.label is not None):
                option = f"label_column={table.name(index)!r}"
                yield Evidence(None, FAIR, "it may label one run after another", option)
        elif table.is_named(index, names.LABEL_LIKE) and not takes_turns:
            continue
        elif shares_times:
            option = f"id_column={[*map(table.name, layout.ids), table.name(index)]}"
            yield Evidence(index, FAIR, reason)
            yield Evidence((), FAIR, "it may tell series apart", option)
        elif (is_suggested and (column.is_text or takes_turns)) or (
            column.is_text and n_others <= 2 and (takes_turns or is_even)
        ):
            yield Evidence(index, WEAK, reason)
            yield Evidence(None, FAIR, "its rows do not share their times")


def _divide(case: Case, seeks_label: bool) -> None:
    """Ids make the series, or else breaks in the rows, or else changes of the label."""
    table, layout, stated, context = case.table, case.layout, case.options.series_per, case.context
    has_ids = bool(layout.ids) and table.joined(layout.ids).varies
    per = stated or ("id" if has_ids else case.weigh("series_per", [blocks, runs], "file"))
    is_elsewhere = context.labels_apart or context.in_folder or case.options.label_column
    if layout.label is None and (stated == "bout" or not (stated or per != "file" or is_elsewhere)):
        case.set(label=case.weigh("label_column", [partial(label_of_bouts, is_sought=seeks_label)]))
    label = case.layout.label
    needs = {
        "id": ("id", layout.ids),
        "run": ("time", layout.times),
        "bout": ("label", _some(label)),
    }
    if stated in needs and not needs[stated][1]:
        role = needs[stated][0]
        raise ReadError(f"series_per={stated!r} needs a column of {role}s; set {role}_column=")
    if label is not None and per == "file" and not stated and table.column(label).varies:
        if context.labels_apart or context.is_continuous:
            case.set(label=None)
            case.skip([label], "the file's own labels")
        else:
            per = case.weigh("series_per", [bouts], "file")
    case.set(series_per=per)


def blocks(case: Case) -> Iterator[Evidence]:
    """Empty lines divide series, unless the clock goes on across them as ever."""
    table, layout = case.table, case.layout
    if (
        not table.blocks[-1]
        or np.median(sizes := np.bincount(table.blocks)) < 2
        or (sizes > 1).sum() < 2
    ):
        return
    reason, is_gap = "empty lines divide the rows", np.diff(table.blocks) > 0
    are_equal = len(sizes) > 2 and np.ptp(sizes) == 0
    if layout.times and layout.channel is None:
        steps = np.diff(table.column(layout.times[-1]).times.values)
        if ((steps < 0) == is_gap).all():
            yield Evidence("block", SURE, reason)
        if not are_equal and np.abs(steps[is_gap]).min() <= 2 * np.abs(steps[~is_gap]).max():
            return
    label = None if layout.label is None else table.column(layout.label)
    if label is not None and label.varies and label.is_constant_within(table.blocks):
        yield Evidence("block", STRONG, reason)
    else:
        yield Evidence("block", FAIR if are_equal else WEAK, reason)
        yield Evidence("file", WEAK, "they may mean nothing")


def runs(case: Case) -> Iterator[Evidence]:
    """Times that start again from the same value begin a new series, unless a counter overflows."""
    table, layout = case.table, case.layout
    if (
        not layout.times
        or layout.channel is not None
        or (case.order.keeps_rows and not case.order.restarts)
    ):
        return
    times, name = table.column(layout.times[-1]).times.values, table.describe(layout.times[-1])
    back = np.flatnonzero(times[1:] < times[:-1])
    if not 0 < len(back) < len(table) / 2 or (times[back + 1] != times[0]).any():
        return
    if len(layout.times) > 1 and not case.order.tied.any():
        return  # the hours of one day after another
    starts = np.cumsum(np.r_[0, times[1:] < times[:-1]])
    label = None if layout.label is None else table.column(layout.label)
    follows_labels = label is not None and label.varies and label.is_constant_within(starts)
    yield Evidence("run", STRONG if follows_labels else WEAK, f"the times in {name} start again")
    if table.is_named(layout.times[-1], names.PACKET_COUNTER) and np.log2(times.max() + 1) % 1 == 0:
        yield Evidence("file", FAIR, f"{name} looks like a counter that wraps at {times.max()}")


def bouts(case: Case) -> Iterator[Evidence]:
    label = case.table.column(case.layout.label or 0)
    yield Evidence("bout", FAIR, "the label changes within the recording")
    if label.n_runs > len(label) / 4:
        yield Evidence("file", WEAK, "the bouts are very short", "rows='series'")


def label_of_bouts(case: Case, is_sought: bool) -> Iterator[Evidence]:
    """A column of one long recording that says what goes on at each time."""
    table, is_labelled = case.table, case.options.labelled or case.options.series_per == "bout"
    for index, column in case.free():
        if not (column.is_discrete and column.is_complete and column.varies) or column.is_stamps:
            continue
        is_named, name = table.is_named(index, names.LABEL_LIKE), table.describe(index)
        is_words = column.is_text and not table.is_named(index, names.REMARK)
        lasts = column.n_runs <= len(table) / (2 if is_named or is_words else 4)
        if is_named and (column.is_text or is_labelled):
            yield Evidence(
                index, SURE if column.is_text else STRONG, f"{name} is named like labels"
            )
        elif (
            is_sought
            and lasts
            and not case.is_spare(index)
            and (is_named or is_words or column.n_distinct <= 12)
        ):
            yield Evidence(index, WEAK, f"{name} may label the bouts")
            if not is_labelled:
                yield Evidence(None, FAIR, "no column is named like labels")


def constant_label(case: Case) -> Iterator[Evidence]:
    """A column of words or whole numbers that never changes within a series."""
    table, order, is_labelled = case.table, case.order, case.options.labelled
    found = [
        i
        for i, one in case.free()
        if one.is_discrete and not one.is_stamps and not case.is_spare(i)
    ]
    for index in found if case.options.series_per is None and len(order.starts) > 1 else []:
        column = table.column(index)
        if (
            column.is_text
            and table.is_named(index, names.LABEL_LIKE)
            and not column.is_constant_within(order.owners)
        ):
            option = f"label_column={table.name(index)!r} and series_per='bout'"
            yield Evidence((), WEAK, f"{table.describe(index)} may label bouts", option)
            yield Evidence(None, FAIR, "it changes within a series")
    found = [index for index in found if table.column(index).is_constant_within(order.owners)]
    rivals = [index for index in found if table.column(index).varies]
    if (n_series := len(order.starts)) >= MANY_SERIES:
        rivals = [i for i in rivals if table.column(i).n_distinct < n_series] or rivals
    rivals = [i for i in rivals if not any(_is_code_of(case, i, other) for other in rivals)]
    is_one_recording = not case.layout.ids and n_series == 1  # whose every setting is constant
    for index in rivals or found:
        is_text, is_named = table.column(index).is_text, table.is_named(index, names.LABEL_LIKE)
        reason = f"{table.describe(index)} never changes within a series"
        if is_one_recording:
            if is_named or (is_text and (is_labelled or not table.header)):
                yield Evidence(index, SURE if is_named else FAIR, reason)
        elif table.name(index).lower() == "y":
            yield Evidence(index, SURE, reason)
        elif is_text or is_labelled or (rivals and is_named):
            yield Evidence(index, FAIR if is_text or is_named or len(rivals) < 2 else WEAK, reason)
            if not (is_named or is_labelled):
                yield Evidence(None, WEAK, "it is not named like labels")
        elif rivals:
            yield Evidence(index, WEAK, reason)
            yield Evidence(None, WEAK, "it may be a channel")


def _is_code_of(case: Case, index: int, other: int) -> bool:
    """Whether a column only numbers the words of another, as `gait_code` does for `gait`."""
    table = case.table
    if not table.name(index).lower().startswith(table.name(other).lower() + "_"):
        return False
    code, words = table.column(index), table.column(other)
    return words.is_text and not code.is_text and code.is_constant_within(words.codes)


def _choose_channels(case: Case) -> None:
    """The columns that are left are channels, but for text, indices and further clocks."""
    label = case.layout.label
    if case.layout.values:
        case.skip(case.layout.free, "not asked for")
        return
    case.skip(
        [i for i in case.layout.free if label is not None and _is_code_of(case, i, label)],
        "a copy of the labels",
    )
    case.skip([i for i, column in case.free() if column.is_remarks or column.is_stamps], "text")
    for index in case.layout.free[::-1]:
        if what := case.weigh("channels", [partial(no_channel, index=index)], ""):
            case.skip([index], what)
    if not case.layout.free:
        raise ReadError("no column of points is left beside the id, the time and the label")
    case.set(values=tuple(case.layout.free))


def no_channel(case: Case, index: int) -> Iterator[Evidence]:
    """Answers with what a column holds instead of a channel, or with "" if it is one."""
    table, free, order = case.table, case.layout.free, case.order
    name = table.describe(index)
    keep = f"channels={[table.name(i) for i in free if i == index or not case.is_spare(i)]}"
    drop = f"channels={[table.name(i) for i in free if i != index and not case.is_spare(i)]}"

    def steps_of(index: int) -> np.ndarray:
        return clocks.steps_within(table.column(index).numbers[order.rows], order.series)

    if len(free) == 1 and not case.is_spare(index):
        return
    steps = steps_of(index)
    if case.is_spare(index) and not case.is_measured(index):
        yield Evidence("no measurement", STRONG, f"{name} is not named like a measurement", drop)
        if len(steps) and min((steps < 0).mean(), (steps > 0).mean()) > 0.1 and order.keeps_rows:
            yield Evidence("", FAIR, "it goes up and down like one", keep)
    elif len(free) > 1:
        is_even, rises = clocks.is_ramp(steps), (steps > 0).any() and (steps < 0).mean() < 0.02
        if table.is_named(index, names.COUNT_LIKE):
            is_clock = is_even and table.header[index] != "T"
        else:
            is_clock = bool(rises) and table.is_named(index, names.CLOCK_LIKE)
        others = (abs(steps_of(other)) for other in free if other != index)
        if is_clock:
            yield Evidence(
                "another clock", STRONG, f"{name} is named like a clock, and rises", drop
            )
        elif is_even and len(steps) >= 4 and not all(map(clocks.is_ramp, others)):
            yield Evidence("", FAIR, f"{name} is not named like a clock", keep)
            yield Evidence("another clock", WEAK, "it rises like one", drop)
