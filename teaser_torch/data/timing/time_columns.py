"""Which columns give the time, for files, DataFrames and live lines alike."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol, TypeVar

import numpy as np

from teaser_torch.data import column_names as names
from teaser_torch.data.numbers import is_number
from teaser_torch.data.timing.clocks import SECONDS_IN, Clock
from teaser_torch.data.timing.stamps import CALENDAR_PARTS, DATE, Times, from_calendar, is_stamp


@dataclass(frozen=True)
class Field:
    """A column as its title and one of its cells show it."""

    index: int
    title: str
    cell: str

    @property
    def is_stamps(self) -> bool:
        return is_stamp(self.cell)

    @property
    def is_dates(self) -> bool:
        return DATE.fullmatch(self.cell) is not None


class _Column(Protocol):
    @property
    def title(self) -> str: ...
    @property
    def is_dates(self) -> bool: ...


C = TypeVar("C", bound=_Column)


def named_clocks(columns: Sequence[C], stamps: Sequence[C]) -> list[C]:
    """Those named as times, else the `stamps`, else a calendar's parts. Dates come first."""
    named = [one for one in columns if is_named_time(one.title)]
    stamps = [one for one in stamps if one not in named]
    dates = [one for one in named + stamps if one.is_dates]
    clocks = [one for one in named if one not in dates] or [s for s in stamps if s not in dates]
    return dates + clocks or calendar_parts(columns)


def is_named_time(title: str) -> bool:
    return names.matches(names.TIME, title) and not names.matches(names.TIME_OR_CHANNEL, title)


def calendar_parts(columns: Sequence[C]) -> list[C]:
    parts = [one for part in CALENDAR_PARTS for one in columns if one.title.lower() == part]
    return parts if len(parts) > 1 else []


def clock_of_a_stream(fields: Sequence[Field]) -> list[Field]:
    """The fields that give one clock together. One row tells, so every chunk gives the same."""
    stamps = [one for one in fields if one.is_stamps]
    counted = [one for one in fields if is_number(one.cell)]
    counted.sort(key=lambda one: SECONDS_IN.get(names.time_unit(one.title) or "", 1.5))
    if not stamps and (parts := calendar_parts(counted)):
        return parts
    with_hours = [one for one in stamps if not one.is_dates][:1]
    if counted and (not with_hours or names.time_unit(counted[0].title) in ("s", "ms", "us", "ns")):
        return counted[:1]
    return [one for one in stamps if one.is_dates][:1] + with_hours


def joined_times(read: list[tuple[str, Times]]) -> list[tuple[str, Times]]:
    """Titled times, of which a calendar's parts, or a date and its time of day, become one."""
    if calendar := from_calendar(dict(read)):
        return [("", calendar)]
    dates = [one for _, one in read if one.is_dated and not (one.seconds % SECONDS_IN["d"]).any()]
    hours = [one for _, one in read if one.period]
    if not (dates and hours):
        return read
    others = [pair for pair in read if pair[1] is not dates[0] and pair[1] is not hours[0]]
    return [("", dates[0].plus(hours[0])), *others]


def finest(clocks: Sequence[Clock]) -> Clock | None:
    """The first of those that change most often, in a known unit if there is one."""
    return max(
        clocks,
        key=lambda one: (np.count_nonzero(np.diff(one.times)), one.unit == "s"),
        default=None,
    )
