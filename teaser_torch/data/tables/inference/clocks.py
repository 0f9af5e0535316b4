"""Which columns hold times."""

from contextlib import suppress
from itertools import dropwhile

import numpy as np

from teaser_torch.data import column_names as names
from teaser_torch.data.checks import ReadError
from teaser_torch.data.numbers import is_number
from teaser_torch.data.tables.cells import MISSING
from teaser_torch.data.tables.columns import Column
from teaser_torch.data.tables.inference.weighing import FAIR, STRONG, WEAK, Case, Evidence, Rule
from teaser_torch.data.timing.clocks import SECONDS_IN, Clock
from teaser_torch.data.timing.stamps import CALENDAR_PARTS, all_readings
from teaser_torch.data.user_warnings import warn


def named_clocks(case: Case) -> list[Column]:
    """The columns of dates and times, and those named as such, the most significant first."""
    table, free = case.table, case.free
    if not table.header:
        stamps = [one for one in free[:4] if one.is_stamps]
        is_label = stamps == [table.column(0)] and stamps[0].n_distinct <= len(table) / 2
        return [] if is_label and table.width > 8 else stamps
    stamps = [one for one in free if one.index not in table.numbered and one.is_stamps]
    for ids in case.named_ids[:1]:  # a date of birth is no clock
        stamps = [one for one in stamps if not one.is_constant_within(ids.codes)]
    named = [one for one in free if names.is_time(one.title)]
    if case.context.is_frame:  # which is not refused for a column that it need not have
        named = [one for one in named if _holds_times(one)]
    dates = [one for one in dict.fromkeys(named + stamps) if one.is_dates]
    clocks = [one for one in named if one not in dates] or [s for s in stamps if s not in dates]
    return dates + clocks or _calendar(case)


def _holds_times(column: Column) -> bool:
    if column.is_stamps or not np.isnan(column.numbers).all():
        return True
    if cells := [cell for cell in column.sample if cell not in MISSING]:
        with suppress(ReadError):
            return bool(all_readings(cells, range(len(cells))))
        warn(f"In X, {column} cannot be read as times, so the rate is not checked.")
    return False


def _calendar(case: Case) -> list[Column]:
    """Columns such as year, month and day. Those of a frame may be channels, unless they rise."""
    parts = [one for part in CALENDAR_PARTS for one in case.free if one.title.lower() == part]
    parts = [one for one in parts if one.is_discrete or one.title.lower() == "second"]
    is_sure = case.layout.values or any(one.title.lower() == "minute" for one in parts)
    if len(parts) < 2 or is_sure or not case.context.is_frame:
        return parts if len(parts) > 1 else []
    moments = np.polyval([one.numbers for one in parts], 100)
    return parts if keeps_rising(moments, owners_before(case, parts[0])) else []


def keep_one_clock(case: Case) -> None:
    """Of a stream's columns of times. One row tells, so every chunk gives the same."""
    found = list(map(case.table.column, case.layout.times))
    is_calendar = len(found) > 1 and all(one.title.lower() in CALENDAR_PARTS for one in found)
    others = _suggested_in_a_stream(case) + [one for one in case.free if one.is_stamps]
    kept = found if is_calendar or (len(found) < 2 and not others) else _one_clock(found + others)
    case.set(times=tuple(one.index for one in kept))
    case.skip([one for one in found + others if one not in kept], "another clock")


def _one_clock(found: list[Column]) -> list[Column]:
    counted = [one for one in found if not one.is_stamps and is_number(one.sample[0])]
    counted.sort(key=lambda one: SECONDS_IN.get(names.time_unit(one.title) or "", 1.5))
    with_hours = [one for one in found if one.is_stamps and not one.is_dates][:1]
    if counted and (not with_hours or names.time_unit(counted[0].title) in ("s", "ms", "us", "ns")):
        return counted[:1]
    return [one for one in found if one.is_stamps and one.is_dates][:1] + with_hours or found[:1]


def _named_like_clocks(case: Case) -> list[Column]:
    """Failing all others, one with a unit of time before the channels, in any language."""
    if (found := [one for one in case.free if one.called(names.CLOCK_LIKE)]) or case.layout.times:
        return found
    before = (one for one in case.free if one.index < min(case.layout.values, default=2))
    return [one for one in before if names.has_unit_in_brackets(one.title)][:1]


def _suggested_in_a_stream(case: Case) -> list[Column]:
    """In a stream, a name is enough where the rows are too few to rise and a column is to spare."""
    found = [one for one in _named_like_clocks(case) if not one.is_text]
    if len(case.table) > 2:
        return [one for one in found if keeps_rising(one.numbers, owners_before(case, one))]
    is_needed = not case.layout.values and len(case.free) == case.context.n_channels
    return [one for one in found if not (is_needed and (case.context.is_frame or one.title == "T"))]


def suggested_clock(case: Case) -> Rule:
    """The first column with a name such as `frame` or `t` that behaves as a clock does."""
    for column in _named_like_clocks(case):
        if column.index in case.table.numbered or column in case.named_ids or column.is_stamps:
            continue
        owners, values = owners_before(case, column), column.numbers
        may_rise = column.title != "T" or owners.any()  # by itself, T is more likely a temperature
        is_clock = (may_rise and keeps_rising(values, owners)) or is_grid(values, owners)
        if is_clock or (column.title in ("t", "step") and owners is not case.table.blocks):
            yield Evidence(column, STRONG if is_clock else WEAK, "is named like a clock")
            return


def unnamed_clock(case: Case) -> Rule:
    """The first column of numbers, if it rises steadily and the others do not."""
    table, ids = case.table, case.layout.ids
    owners = table.joined(ids).codes if ids else table.blocks
    free = [one for one in case.free if not one.is_text and not one.is_spare]
    free = list(dropwhile(lambda one: one.is_constant_within(owners), free))
    if case.layout.values or len(free) in (0, 1, case.context.n_channels):
        return
    if all(is_ramp(abs(steps_within(one.numbers, owners))) for one in free[1:]):
        return
    values, steps = free[0].numbers, steps_within(free[0].numbers, owners)
    is_even = is_grid(values, owners) or is_ramp(steps[steps > -5 * np.median(np.abs(steps))])
    is_even = is_even and len(steps) >= 4 and (bool(ids) or keeps_rising(values, owners))
    if is_even or (len(steps) >= 20 and (steps > 0).all()):
        yield Evidence(free[0], WEAK, "rises steadily")
        yield Evidence(None, FAIR * (bool(table.header) and not is_even), "nothing names a clock")


def timed_beside_counter(case: Case) -> tuple[int, ...]:
    """A column that rises in a known unit, if the rows are ordered by numbers without one."""
    known = list(map(case.table.column, case.layout.times))
    if not known or any(one.is_text or has_unit(one) for one in known):
        return ()
    for column in (one for one in case.free if one.called(names.CLOCK_LIKE) and not one.is_text):
        steps = steps_within(column.numbers[case.order.rows], case.order.series)
        if (steps >= 0).all() and (steps > 0).any() and has_unit(column):
            return (column.index,)
    return ()


def has_unit(column: Column) -> bool:
    return Clock.of_numbers(column.numbers[:9], column.title).unit == "s"


def owners_before(case: Case, clock: Column) -> np.ndarray:
    """Each row's series, as far as a named id or the leading columns tell."""
    columns = case.named_ids or map(case.table.column, range(min(clock.index, 4)))
    found = (one.codes for one in columns if one.is_discrete and one.repeats and one.varies)
    return (
        case.table.blocks if case.options.series_per == "block" else next(found, case.table.blocks)
    )


def steps_within(values: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """The change from each row to the next one of its group."""
    if (groups[1:] < groups[:-1]).any():
        order = np.argsort(groups, kind="stable")
        values, groups = values[order], groups[order]
    with np.errstate(all="ignore"):
        steps = np.diff(values)
    return steps if groups[0] == groups[-1] else steps[groups[1:] == groups[:-1]]


def is_ramp(steps: np.ndarray) -> bool:
    """Whether all steps are up, and about equal."""
    return bool(len(steps) > 1 and 0 < steps.max() * 0.8 < steps.min())


def keeps_rising(values: np.ndarray, groups: np.ndarray) -> bool:
    """Whether values rise but for restarts and a few late rows, or else fall throughout."""
    steps = steps_within(values, groups)
    if not (n_up := (steps > 0).sum()):
        return len(steps) > 4 and bool((steps < 0).all())
    n_back, n_restarts = len(steps) - (steps >= 0).sum(), (values[1:] == values[0]).sum()
    are_restarts = n_back == n_restarts - groups.max() == len(steps) - n_up
    return bool(n_back <= 0.1 * len(steps) or are_restarts)


def is_grid(values: np.ndarray, groups: np.ndarray) -> bool:
    """Whether each group has evenly spaced values once each, in any order of the rows."""
    rising = np.argsort(values)
    return is_ramp(steps_within(values[rising], groups[rising]))
