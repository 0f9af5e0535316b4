"""The order of timestamps: numbers, dates or clock times."""

import re
import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

from teaser_torch.data.channels import excerpt
from teaser_torch.io.points import is_number
from teaser_torch.io.records import ReadError

HOUR = 3600
CLOCK = re.compile(
    r"(?:(\d+) days?,? )?(\d+):(\d\d)(?::(\d\d?))?(?:[.,:](\d+))?\s?(?:([AaPp])\.?[Mm]\.?)?"
)
DATE = re.compile(r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?([-/.])(?:\d\d?|[A-Za-z]{3})\1(?:\d\d){1,2}")
STAMP = re.compile(rf"(?:{DATE.pattern})(?:[T_, ]+\d\d?[:-]\d\d.*)?|{CLOCK.pattern}")


@dataclass(frozen=True)
class Times:
    """Timestamps as numbers. Those of a clock without a date start again after `period`."""

    values: np.ndarray
    period: float | None = None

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


def is_stamp(cell: str) -> bool:
    return STAMP.fullmatch(cell) is not None


def read_times(cells: Sequence[str], lines: Sequence[int]) -> Times:
    for dtype in (np.int64, np.float64):
        with suppress(ValueError, OverflowError):
            if np.isfinite(numbers := np.array(cells, dtype=dtype)).all() and "_" not in cells[0]:
                return Times(numbers)
    codes, distinct = pd.factorize(np.array(cells, dtype=object))
    readings = _readings(pd.Series(distinct, dtype=object))
    complete = [reading for reading in readings if reading.notna().all()]
    if not complete:
        bad = max(int(reading.isna().argmax()) for reading in readings)
        raise ReadError(
            f"{excerpt(distinct[bad])} is not a time; write all times alike, "
            "as numbers or as 2024-01-31 12:00:00",
            lines[int((codes == bad).argmax())],
        )
    first, *others = (pd.factorize(reading, sort=True)[0] for reading in complete)
    if any((first != other).any() for other in others):
        raise ReadError(
            f"dates such as {excerpt(distinct[0])} could start with the day or the month; "
            "write them as 2024-01-31",
            lines[0],
        )
    values = min(complete, key=lambda reading: reading.max() - reading.min())
    values = (values if values.dtype.kind != "M" else values.astype("int64")).to_numpy()
    return Times(values[codes], _period(values) if CLOCK.fullmatch(distinct[0]) else None)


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
        numbers = times.where(times.map(is_number), "").str.replace(",", ".")
        return [pd.to_numeric(numbers.str.replace("\u2212", "-"), errors="coerce")]
    if CLOCK.fullmatch(example):
        return [times.map(_seconds)]
    clock: pd.Series | pd.Timedelta = pd.Timedelta(0)
    is_iso = re.match(r"\d{4}-\d\d", example) and not re.search(r"[Mm]$|\d,\d", example)
    split = re.compile(r"^(\S+?)(?:[T_, ]+(.+))?$")
    if not is_iso and (parts := split.match(example)) and DATE.fullmatch(parts[1]):
        dates, clocks = (part for _, part in times.str.extract(split).items())
        if CLOCK.fullmatch(parts[2] or "0:00"):
            times, clock = dates, pd.to_timedelta(clocks.fillna("0:00").map(_seconds), unit="s")
    formats = _date_formats(times[0])
    return [pd.to_datetime(times, format=f, errors="coerce", utc=True) + clock for f in formats]


def _seconds(clock: str) -> float:
    if not (match := CLOCK.fullmatch(clock)):
        return np.nan
    days, hours, minutes, seconds = (float(part or 0) for part in match.groups()[:4])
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
