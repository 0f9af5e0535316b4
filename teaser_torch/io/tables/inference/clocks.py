"""Which columns hold times."""

from collections.abc import Iterator
from itertools import dropwhile

import numpy as np

from teaser_torch.data import column_names as names
from teaser_torch.io.tables.inference.weighing import FAIR, STRONG, WEAK, Case, Evidence
from teaser_torch.io.tables.table import Table
from teaser_torch.io.tables.times import CALENDAR_PARTS, DATE


def named_clocks(case: Case) -> list[int]:
    """The columns of dates and times, and those named as such, the most significant first."""
    table, free = case.table, case.layout.free
    if not table.header:
        stamps = [index for index in free[:4] if table.column(index).is_stamps]
        is_label = stamps == [0] and table.column(0).n_distinct <= len(table) / 2
        return [] if is_label and table.width > 8 else stamps
    named = [i for i in free if table.is_named(i, names.TIME)]
    named = [index for index in named if not table.is_named(index, names.TIME_OR_CHANNEL)]
    rest = sorted(set(free) - set(named) - names.numbered_columns(table.header))
    stamps = [index for index in rest if table.column(index).is_stamps]
    for owners in (table.column(index).codes for index in case.named_ids[:1]):
        stamps = [i for i in stamps if not table.column(i).is_constant_within(owners)]  # a birthday
    dates = [index for index in named + stamps if _is_date(table, index)]
    clocks = [i for i in named + (stamps if {*named} <= {*dates} else []) if i not in dates]
    lower = [name.lower() for name in table.header]
    parts = [lower.index(part) for part in CALENDAR_PARTS if part in lower]
    return dates + clocks or (parts if len(parts) > 1 and set(parts) <= set(free) else [])


def is_only_dates(case: Case, clocks: list[int]) -> bool:
    return all(_is_date(case.table, index) for index in clocks)


def _is_date(table: Table, index: int) -> bool:
    if not table.column(index).is_stamps:
        return table.name(index).lower() == "date"
    return DATE.fullmatch(table.column(index).sample[0].removesuffix(" 00:00:00")) is not None


def suggested_clock(case: Case) -> Iterator[Evidence]:
    """The first column with a name such as `frame` or `t` that behaves as a clock does."""
    table, numbered = case.table, names.numbered_columns(case.table.header)
    for index in case.layout.free:
        if (
            index in numbered
            or index in case.named_ids
            or not table.is_named(index, names.CLOCK_LIKE)
        ):
            continue
        column, name, owners = table.column(index), table.name(index), owners_before(case, index)
        if column.is_stamps:
            continue
        if name != "T" or owners.any():  # by itself, T is more likely a temperature
            is_clock = keeps_rising(column.numbers, owners) or is_grid(column.numbers, owners)
        else:
            is_clock = is_grid(column.numbers, owners)
        if is_clock or (name in ("t", "step") and owners is not table.blocks):
            weight = STRONG if is_clock else WEAK
            yield Evidence(index, weight, f"{table.describe(index)} is named like a clock")
            return


def unnamed_clock(case: Case) -> Iterator[Evidence]:
    """The first column of numbers, if it rises steadily and the others do not."""
    table, layout = case.table, case.layout
    free = [i for i, column in case.free() if not column.is_text and not case.is_spare(i)]
    owners = table.joined(layout.ids).codes if layout.ids else table.blocks
    free = list(dropwhile(lambda index: table.column(index).is_constant_within(owners), free))
    if len(free) < 2 or len(free) == case.context.n_channels or layout.values:
        return
    if all(is_ramp(abs(steps_within(table.column(i).numbers, owners))) for i in free[1:]):
        return
    numbers, reason = table.column(free[0]).numbers, f"{table.describe(free[0])} rises steadily"
    steps = steps_within(numbers, owners)
    is_even = is_grid(numbers, owners) or is_ramp(steps[steps > -5 * np.median(np.abs(steps))])
    if len(steps) >= 4 and is_even and (layout.ids or keeps_rising(numbers, owners)):
        yield Evidence(free[0], WEAK, reason)
    elif len(steps) >= 20 and (steps > 0).all():
        yield Evidence(free[0], WEAK, reason)
        if table.header:
            yield Evidence(None, FAIR, f"{table.describe(free[0])} is not named like a clock")


def owners_before(case: Case, index: int) -> np.ndarray:
    """Each row's series, as far as a named id or the leading columns tell."""
    columns = map(case.table.column, case.named_ids or range(min(index, 4)))
    found = (one.codes for one in columns if one.is_discrete and one.repeats and one.varies)
    return next(found, case.table.blocks)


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
    if not (is_up := steps > 0).any():
        return len(steps) > 4 and bool((steps < 0).all())
    n_back = len(steps) - int(np.count_nonzero(steps >= 0))
    n_restarts = int(np.count_nonzero(values[1:] == values[0])) - int(groups.max())
    return n_back <= 0.1 * len(steps) or (
        n_back == n_restarts and n_back + int(is_up.sum()) == len(steps)
    )


def is_grid(values: np.ndarray, groups: np.ndarray) -> bool:
    """Whether each group has evenly spaced values once each, in any order of the rows."""
    rising = np.argsort(values)
    return is_ramp(steps_within(values[rising], groups[rising]))
