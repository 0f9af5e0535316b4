"""From events as they were written to the points of their recordings."""

import re
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from teaser_torch.data.channels import listing
from teaser_torch.data.numbers import is_number, number_in
from teaser_torch.data.timing.clocks import SECONDS_IN, Clock, as_points, parse_duration
from teaser_torch.data.timing.stamps import CLOCK, all_readings, clock_seconds, is_stamp
from teaser_torch.data.timing.timeline import Timeline
from teaser_torch.io.annotations.marks import Marks
from teaser_torch.io.records import ReadError

_DAY = SECONDS_IN["d"]
_SHORT_CLOCK = re.compile(r"\d+:\d\d")
_SUFFIX = re.compile(r"(\.[a-z]\w*)?(\.gz)?$", re.I)
_TELL_THE_RATE = "give the recordings' rate with rate=, or the unit of their times with time_unit="


def without_suffix(name: str) -> str:
    return _SUFFIX.sub("", name, 1)


def place(
    marks: Marks, timelines: Sequence[Timeline], unit: str | None, duration: Any
) -> tuple[pd.DataFrame, list[str]]:
    """The events as `recording`, `start`, `end` and `label` in points, and what to warn of."""
    table, doubts = marks.table, list(marks.doubts)
    if table.empty:
        return pd.DataFrame(columns=["recording", "start", "end", "label"]), doubts
    marks.refuse(table["start"] == "", "has no start")
    marks.refuse((table["label"] == "") & (table["label"] != "").any(), "has no label")
    owners = _owners(marks, [one.name for one in timelines])
    placer = _Placer(marks, [timelines[owner] for owner in owners], unit or marks.unit)
    in_rows = placer.as_rows(is_stated=unit is not None)
    bounds = placer.as_times(doubts) if in_rows is None else in_rows
    is_instant = ~(bounds[:, 1] > bounds[:, 0])
    marks.refuse(bounds[:, 1] < bounds[:, 0], "must end after it starts")
    if duration is None and is_instant.any():
        remedy = "give such events a length with duration="
        marks.refuse(
            is_instant & (not marks.is_held),
            f"is an instant, as an end is exclusive; {remedy}",
        )
        n_instants = f"{is_instant.sum():,} annotations are instants"
        doubts.append(f"{n_instants}, and got one point each; set duration=")
    bounds[is_instant, 1] = bounds[is_instant, 0]
    points = np.zeros(bounds.shape, np.int64)
    for owner in np.unique(owners):
        own, timeline = np.flatnonzero(owners == owner), timelines[owner]
        points[own] = timeline.points_between(bounds[own], are_rows=in_rows is not None)
        spacing = timeline.points.spacing
        length = as_points("duration", duration or 1, spacing.rate if spacing else None)
        starts = np.r_[np.unique(points[own, 0]), len(timeline.points)]
        instants = own[is_instant[own]]
        following = starts[np.searchsorted(starts[:-1], points[instants, 0], "right")]
        points[instants, 1] = np.minimum(points[instants, 0] + length, following)
    placed = pd.DataFrame(points, table.index, ["start", "end"])
    placed.insert(0, "recording", [timelines[owner].name for owner in owners])
    placed["label"] = table["label"].where(table["label"] != "", "event").to_numpy()
    return placed[~placer.is_outside], doubts


def _owners(marks: Marks, recordings: list[str]) -> np.ndarray:
    """Each event's recording, which may be named with its folder, its suffix, or neither."""
    given = marks.table["recording"]
    if len(recordings) == 1 and ((given == "").all() or (marks.by_tool and given.nunique() == 1)):
        return np.zeros(len(given), int)
    if (given == "").all():
        raise ReadError(
            f"the events must say which of the recordings {listing(recordings)} they lie in: add a "
            "column called recording, or give a folder with a file of events for each"
        )
    marks.refuse(given == "", "has no recording")
    short = pd.Series(range(len(recordings)), [name.rpartition("/")[2] for name in recordings])
    known = short[~short.index.duplicated(keep=False)].to_dict()
    known |= {name: index for index, name in enumerate(recordings)}

    def find(name: str) -> int:
        parts = name.replace("\\", "/").split("/")
        paths = ("/".join(parts[at:]) for at in range(len(parts)))
        forms = (one for p in paths for one in (p, without_suffix(p), p.removesuffix(".0")))
        return next((known[form] for form in forms if form in known), -1)

    owners = given.map({name: find(name) for name in given.unique()}).to_numpy(int)
    marks.refuse(owners < 0, f"names an unknown recording; there are {listing(recordings)}")
    return owners


class _Placer:
    """Tries each meaning that the times could have, and keeps those that fit the recordings.

    A meaning gives *bounds*: each event's start and end, since its recording's start.
    """

    def __init__(self, marks: Marks, timelines: list[Timeline], unit: str | None) -> None:
        self.marks, self.timelines, self.unit = marks, timelines, unit
        self.cells = marks.table[["start", "end"]].to_numpy(object)
        self.lengths = marks.table["duration"].where(self.cells[:, 1] == "", "").to_numpy(object)
        self.is_given = np.c_[self.cells, self.lengths] != ""
        facts = [(t.rows.times[0], t.step, t.span, len(t.rows), t.lead) for t in timelines]
        self.first, self.step, self.span, self.n_rows, self.lead = np.array(facts).T[..., None]
        self.in_seconds = all(one.rows.in_seconds for one in timelines)
        self.is_dated = all(one.rows.is_dated for one in timelines)
        self.is_outside = np.zeros(len(timelines), bool)

    def as_rows(self, is_stated: bool) -> np.ndarray | None:
        """The bounds, if they count rows. Whole numbers do, unless anything says otherwise."""
        numbers = _each(number_in, np.c_[self.cells, self.lengths])
        is_bad = (self.is_given & ~(numbers % 1 == 0)).any(1)
        if self.unit == "points":
            self.marks.refuse(is_bad, "must give start and end as whole numbers of points, from 0")
        has_clock = any(one.rows.unit != "count" for one in self.timelines)
        if is_bad.any() or self.unit not in (None, "points", None if has_clock else "clock"):
            return None
        bounds, n_rows = self._bounds(numbers), self.n_rows[:, 0]
        outside = (bounds[:, 0] < 0) | (bounds[:, 0] >= n_rows) | (bounds[:, 1] > n_rows)
        if outside.any() and self.unit is None and self.is_dated and bounds[:, 0].min() > 1e9:
            return None
        hint = "" if is_stated or not has_clock else "; if these numbers are times, set unit="
        size = f"{n_rows[outside.argmax()]:,.0f} points"
        self.marks.refuse(outside, f"lies outside its recording, which has {size}{hint}")
        return bounds

    def _bounds(self, numbers: np.ndarray) -> np.ndarray:
        start, end, length = numbers.T
        return np.c_[start, np.where(self.is_given[:, 1], end, start + length)]

    def as_times(self, doubts: list[str]) -> np.ndarray:
        readings = list(self._readings())
        meaning, bounds = readings[0]
        if not (fitting := [one for one in readings if not self._misfits(one[1]).any()]):
            self.is_outside = (np.nanmax(bounds, 1) < 0) | (bounds[:, 0] >= self.span[:, 0])
            fitting, at = readings[:1], int(self._misfits(bounds).argmax())
            first = self.marks.describe(at)
            if not self.marks.by_tool or self.is_outside.all():
                span = f"{self.span[at, 0]:g}{' s' * self.in_seconds}"
                raise ReadError(
                    f"{first} lies outside its recording of {span}, when read as {meaning}"
                )
            doubts.append(
                f"{first} reaches outside its recording; any such event was cut to it, or left out"
            )
        lasting = [one for one in fitting if self._is_lasting(one[1])]
        (meaning, bounds), *others = lasting or fitting
        if not lasting and not self.in_seconds:
            raise ReadError(f"the events would be shorter than a point; {_TELL_THE_RATE}")
        for other in [other for other, own in others if (abs(own - bounds) > self.step).any()][:1]:
            doubts.append(f"its times were read as {meaning}, but would also fit as {other}")
        return bounds

    def _is_lasting(self, bounds: np.ndarray) -> bool:
        """Whether the usual event that is no instant covers a point."""
        steps = np.diff(bounds)[:, 0] / self.step[:, 0]
        return not (steps > 0).any() or bool(np.median(steps[steps > 0]) >= 0.5)

    def _misfits(self, bounds: np.ndarray) -> np.ndarray:
        return ((bounds < -self.step) | (bounds > self.span + self.step)).any(1)

    def _readings(self) -> Iterator[tuple[str, np.ndarray]]:
        """Each meaning and its bounds, the likeliest first."""
        example = self.cells[0, 0]
        is_amount = is_number(example) or parse_duration(example) is not None
        if not (is_amount or is_stamp(example)):
            self.marks.refuse([True], "has a start that is neither a number nor a time")
        is_own_unit = self.unit in (None, "clock") and self.timelines[0].rows.unit is None
        if not (self.in_seconds or (is_number(example) and is_own_unit)):
            raise ReadError(f"the events are given in time, but no rate is known; {_TELL_THE_RATE}")
        of_times = self._of_clock_times if CLOCK.fullmatch(example) else self._of_stamps
        for meaning, times, scale in self._of_numbers() if is_amount else of_times():
            numbers = np.c_[times, _each(partial(_length, scale=scale), self.lengths)]
            is_unread = (self.is_given & np.isnan(numbers)).any(1)
            self.marks.refuse(is_unread, "has a time that is spelled unlike the first")
            yield meaning, self._bounds(numbers)

    def _of_numbers(self) -> Iterator[tuple[str, np.ndarray, float]]:
        own, numbers = self.timelines[0].rows.scale, _each(number_in, self.cells)
        if self.unit not in (None, "clock"):
            scales = [SECONDS_IN[str(self.unit)]]
        elif self.is_dated and numbers[0, 0] > 1e9:
            scales = [Clock.of_numbers(numbers[0, :1]).scale]
        else:
            scales = [own, 1.0] if self.unit else [1.0, own]
        units = {size: name for name, size in SECONDS_IN.items() if self.in_seconds}
        for scale in dict.fromkeys(scales):
            values, unit = (
                _each(partial(_length, scale=scale), self.cells),
                units.get(scale, "units"),
            )
            is_far = self.is_dated and np.nanmax(values) < 1e9
            if (self.unit == "clock" or not self.marks.by_tool) and not is_far:
                yield f"{unit} on the recording's clock", values - self.first, scale
            yield (
                f"{unit} from the recording's start",
                values + self.lead * self.marks.by_tool,
                scale,
            )
        is_off_clock = self._misfits(numbers * own - self.first).any()
        if self.unit == "clock" and is_off_clock and not (numbers % 1 > 0).any():
            yield "numbers of rows", numbers * self.step, float(self.step[0, 0])

    def _of_clock_times(self) -> Iterator[tuple[str, np.ndarray, float]]:
        values, lengths = _each(clock_seconds, self.cells), _each(_length, self.cells)
        zones = np.array([[one.rows.zone or 0] for one in self.timelines])
        of_day = (values - self.first - zones + self.step) % _DAY - self.step
        if any(map(_SHORT_CLOCK.fullmatch, self.cells.flat)):
            yield "minutes and seconds from the recording's start", lengths, 1
            yield "hours and minutes; write 0:00:10 for ten seconds", of_day, 1
            return
        is_length = "day" in self.cells[0, 0] or self.cells[0, 0].count(":") == 1
        if self.first.any() and not (self.is_dated and is_length):
            yield "times on the recording's clock", of_day, 1
        yield "times from the recording's start", values, 1

    def _of_stamps(self) -> Iterator[tuple[str, np.ndarray, float]]:
        if not self.is_dated:
            remedy = "give the events in seconds from the start"
            raise ReadError(f"the events have dates, but the recordings have none; {remedy}")
        given, zone = self.is_given[:, :2], self.timelines[0].rows.zone
        lines = self.marks.table.index[given.nonzero()[0]].tolist()
        for times in all_readings(self.cells[given].tolist(), lines):
            values = np.full(given.shape, np.nan)
            values[given] = times.seconds - (zone or 0 if times.zone is None else 0)
            example = pd.Timestamp(values[0, 0], unit="s")
            yield f"dates such as {example:%Y-%m-%d %H:%M}", values - self.first, 1
            if times.zone and zone is None:
                yield "local times, whatever their zone", values + times.zone - self.first, 1


def _each(function: Any, cells: np.ndarray) -> np.ndarray:
    return np.vectorize(function, otypes=[float])(cells)


def _length(cell: str, scale: float = np.nan) -> float:
    """The seconds in a plain number of some unit, in "2s", or in "0:02"."""
    if is_number(cell):
        return number_in(cell) * scale
    if CLOCK.fullmatch(cell):
        return clock_seconds(cell) / (60 if _SHORT_CLOCK.fullmatch(cell) else 1)
    seconds = parse_duration(cell.replace(",", "."))
    return np.nan if seconds is None else seconds
