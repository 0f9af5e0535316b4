"""Timestamps as numbers: from numbers, dates or clock times."""

import re
import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import lru_cache

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

from teaser_torch.data.channels import excerpt
from teaser_torch.data.checks import ReadError
from teaser_torch.data.numbers import is_number, number_in
from teaser_torch.data.timing.clocks import SECONDS_IN, Clock

HOUR = 3600
CALENDAR_PARTS = ("year", "month", "day", "hour", "minute", "second")
CLOCK = re.compile(
    r"(?:(\d+) days?,? )?(\d+):(\d\d)(?::(\d\d?))?(?:[.,:](\d+))?\s?(?:([AaPp])\.?[Mm]\.?)?"
)
DATE = re.compile(r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?([-/.])(?:\d\d?|[A-Za-z]{3})\1(?:\d\d){1,2}")
STAMP = re.compile(rf"(?:{DATE.pattern})(?:[T_, ]+\d\d?[:-]\d\d.*)?|{CLOCK.pattern}")
_AFTER_THIRD_COLON = re.compile(r"(\d:\d\d:\d\d?)[:,](\d+)")
_ZONE = re.compile(r":\d\d(?:\.\d+)? ?(?:Z|UTC|([-+])(\d\d):?(\d\d)?)$")


@dataclass(frozen=True)
class Times:
    """Timestamps as numbers. Those of a clock without a date start again after `period`.

    Attributes:
        per_second: How many of `values` make a second; None for plain numbers.
        is_dated: Whether they count from 1970.
        zone: The seconds by which their zone is ahead of UTC, if they name one.
        may_swap: Whether other rows of their column could be read with day and month swapped.
    """

    values: np.ndarray
    period: float | None = None
    per_second: float | None = None
    is_dated: bool = False
    zone: float | None = None
    may_swap: bool = False

    @classmethod
    def of_array(cls, values: np.ndarray, zone: float | None = None) -> "Times":
        if values.dtype.kind not in "mM":
            return cls(values.astype(np.int64) if values.dtype.kind == "u" else values)
        per_second = float(f"{1 / SECONDS_IN[np.datetime_data(values.dtype)[0].lower()]:.9g}")
        return cls(values.view(np.int64), None, per_second, values.dtype.kind == "M", zone)

    @property
    def seconds(self) -> np.ndarray:
        return self.values / (self.per_second or 1)

    def as_clock(self, name: str, unit: str | None) -> Clock:
        """`unit`, or else the column's name, says what plain numbers count."""
        if self.per_second is None:
            return Clock.of_numbers(self.values, name, unit)
        may_skip_days = self.may_swap or self.period is not None
        return Clock(self.seconds, "s", self.is_dated, zone=self.zone, may_skip_days=may_skip_days)

    def unwrapped(self, rows: np.ndarray) -> np.ndarray:
        """The times of one series' rows, counted on past midnight."""
        values, period = self.values[rows], self.period
        if period is None or len(values) < 2 or np.ptp(values) <= period / 2:
            return values
        steps = np.diff(values, prepend=values[0])
        is_in_order = (steps[steps > -period / 2] >= 0).all()  # but for the clock's turns
        if is_in_order and steps.max() < period * 11 / 12:
            return values + period * np.cumsum(steps < 0)
        # Rows in any order: a pause of over half a turn lies outside the series.
        ordered = np.sort(values)
        pause = np.diff(ordered).argmax()
        if ordered[pause + 1] - ordered[pause] <= period / 2:
            return values
        return values + period * (values <= ordered[pause])


def time_of_cell(cell: str) -> Times | None:
    """As `read_times`, and quick enough for each live line. Of other spellings, the time of day."""
    if is_number(cell):
        return Times(np.array([number_in(cell)]))
    with suppress(ValueError):
        stamp = datetime.fromisoformat(cell)
        stamp = stamp.replace(tzinfo=stamp.tzinfo or UTC)
        return Times(np.array([stamp.timestamp()]), None, 1, True)
    day = (date := DATE.match(cell)) and _day(date[0])
    of_day = CLOCK.search(cell)
    seconds = np.array([clock_seconds(of_day[0]) if of_day else 0.0])
    if day and (of_day or DATE.fullmatch(cell)):
        return replace(day, values=day.seconds + seconds, per_second=1)
    return of_day and Times(seconds, 24 * HOUR, 1)


@lru_cache(64)
def _day(date: str) -> Times | None:
    with suppress(ReadError):
        return all_readings([date], [0])[0]
    return None


def with_day_for_month(seconds: float) -> float:
    """The other reading of a date such as 03/04/2024, if it has one."""
    with suppress(ValueError):
        at = datetime.fromtimestamp(round(seconds, 5), UTC)
        return at.replace(day=at.month, month=at.day).timestamp()
    return seconds


def is_stamp(cell: str) -> bool:
    return STAMP.fullmatch(cell) is not None


def read_times(cells: Sequence[str], lines: Sequence[int]) -> Times:
    for dtype in (np.int64, np.float64):
        with suppress(ValueError, OverflowError):
            if np.isfinite(numbers := np.array(cells, dtype=dtype)).all() and "_" not in cells[0]:
                return Times(numbers)
    first, *others = readings = all_readings(cells, lines)
    ranks = pd.factorize(first.values, sort=True)[0] if others else None
    if any((pd.factorize(other.values, sort=True)[0] != ranks).any() for other in others):
        raise ReadError(
            f"dates such as {excerpt(cells[0])} could start with the day or the month; "
            "write them as 2024-01-31",
            lines[0],
        )
    return min(readings, key=lambda reading: np.ptp(reading.values))


def all_readings(cells: Sequence[str], lines: Sequence[int]) -> list[Times]:
    """Each way to read cells that are all spelled like the first."""
    codes, distinct = pd.factorize(np.array(cells, dtype=object))
    readings = _readings(_with_plain_fractions(pd.Series(distinct, dtype=object)))
    if not (complete := [reading.to_numpy() for reading in readings if reading.notna().all()]):
        bad = max(int(reading.isna().argmax()) for reading in readings)
        raise ReadError(
            f"{excerpt(distinct[bad])} is not a time; write all times alike, "
            "as numbers or as 2024-01-31 12:00:00",
            lines[int((codes == bad).argmax())],
        )
    if CLOCK.fullmatch(distinct[0]):
        is_short = distinct[0].count(":") == 1 and re.search(r"[.,]", distinct[0]) is not None
        period = HOUR if is_short and complete[0].max() < HOUR else _period(complete[0])
        return [Times(complete[0][codes], period, 1)]
    dated = (Times.of_array(values[codes], zone_of(distinct[0])) for values in complete)
    return [replace(one, may_swap=not distinct[0][:4].isdigit()) for one in dated]


def zone_of(stamp: str) -> float | None:
    if not (zone := _ZONE.search(stamp)):
        return None
    return float(f"{zone[1] or '+'}1") * (HOUR * int(zone[2] or 0) + 60 * int(zone[3] or 0))


def joined_times(read: list[tuple[str, Times]]) -> list[tuple[str, Times]]:
    """Titled times, of which a calendar's parts, or a date and its time of day, become one."""
    if calendar := _from_calendar(dict(read)):
        return [("", calendar)]
    dates = [one for _, one in read if one.is_dated and not (one.seconds % SECONDS_IN["d"]).any()]
    hours = [one for _, one in read if one.period]
    if not (dates and hours):
        return read
    both = Times(dates[0].seconds + hours[0].seconds, None, 1, True, may_swap=dates[0].may_swap)
    return [("", both), *(one for one in read if one[1] is not dates[0] and one[1] is not hours[0])]


def _from_calendar(parts: dict[str, Times]) -> Times | None:
    """The time that columns such as year, month and day give together, if they are such."""
    given = {name.lower(): times.values for name, times in parts.items()}
    if len(given) < 2 or not set(given) <= set(CALENDAR_PARTS):
        return None
    units = dict(zip(CALENDAR_PARTS[2:], (24 * HOUR, HOUR, 60, 1), strict=True))
    if set(given) <= set(units):
        seconds = sum(given[name] * float(units[name]) for name in given)
        return Times(np.asarray(seconds), 24 * HOUR if "day" not in given else None, 1)
    with suppress(ValueError):
        return Times.of_array(pd.to_datetime(pd.DataFrame(given)).to_numpy())
    return None


def _with_plain_fractions(times: pd.Series) -> pd.Series:
    """10:00:00:020 as 10:00:00.020. Where their widths differ, 20 after the colon is 20 ms too."""
    if not times[:50].str.contains(r"\d:\d\d:\d\d?[:,]\d").any():
        return times
    widths = times.str.extract(r"\d:\d\d:\d\d?:(\d+)")[0].dropna().str.len()
    width = 3 if widths.nunique() > 1 else 0
    return times.map(lambda t: _AFTER_THIRD_COLON.sub(lambda m: f"{m[1]}.{m[2].zfill(width)}", t))


def _period(seconds: np.ndarray) -> float | None:
    """Twelve hours without AM and PM, a day, or minutes and seconds that pass for 60 hours."""
    first, last = seconds.min() / HOUR, seconds.max() / HOUR
    if first >= 1 and 12 <= last < 13 and not ((seconds > 6 * HOUR) & (seconds < 7 * HOUR)).any():
        return 12 * HOUR
    return 24 * HOUR if last < 24 else 60 * HOUR if 59 <= last < 60 else None


def _readings(times: pd.Series) -> list[pd.Series]:
    """Each way to read times that are spelled like the first; what does not fit is missing."""
    example = times[0]
    if is_number(example):
        return [times.map(number_in)]
    if CLOCK.fullmatch(example):
        return [times.map(clock_seconds)]
    clock: pd.Series | pd.Timedelta = pd.Timedelta(0)
    is_iso = re.match(r"\d{4}-\d\d", example) and not re.search(r"[Mm]$|\d,\d", example)
    split = re.compile(r"^(\S+?)(?:[T_, ]+(.+))?$")
    if not is_iso and (parts := split.match(example)) and DATE.fullmatch(parts[1]):
        dates, clocks = (part for _, part in times.str.extract(split).items())
        if CLOCK.fullmatch(parts[2] or "0:00"):
            seconds = clocks.fillna("0:00").map(clock_seconds)
            times, clock = dates, pd.to_timedelta(seconds, unit="s")
    formats = _date_formats(times[0])
    dates = (pd.to_datetime(times, format=f, errors="coerce", utc=True) for f in sorted(formats))
    return [one.dt.tz_convert(None) + clock for one in dates]


def clock_seconds(clock: str) -> float:
    """Two fields are hours and minutes, unless a fraction shows that they end in seconds."""
    if not (match := CLOCK.fullmatch(clock)):
        return np.nan
    days, hours, minutes, seconds = (float(part or 0) for part in match.groups()[:4])
    if match[5] and not match[4]:
        hours, minutes, seconds = 0, hours, minutes
    if half := match[6]:
        hours = hours % 12 + 12 * (half in "Pp")
    return (24 * days + hours) * HOUR + 60 * minutes + seconds + float(f"0.{match[5] or 0}")


def _date_formats(example: str) -> set[str]:
    if re.match(r"\d{4}-\d\d", example) or len(example) > 64:
        return {"ISO8601"}
    # Dates with dots start with the day, and a leading year is followed by the month.
    day_first = [False] if re.match(r"\d{4}", example) else [True, "." in example[:3]]
    if short := re.fullmatch(r"\d\d?([-/.])\d\d?\1\d\d", example):
        return {short[1].join(("%d", "%m", "%y") if d else ("%m", "%d", "%y")) for d in day_first}
    with warnings.catch_warnings(action="ignore"):
        return {guess_datetime_format(example, dayfirst=first) or "ISO8601" for first in day_first}
