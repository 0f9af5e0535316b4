"""From events as they were written to the points of their recordings."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from teaser_torch.data.channels import listing
from teaser_torch.data.numbers import is_number
from teaser_torch.data.timing.clocks import SECONDS_IN, Clock, as_points, parse_duration
from teaser_torch.data.timing.stamps import CLOCK, all_readings, clock_seconds, is_stamp
from teaser_torch.io.annotations.marks import Marks
from teaser_torch.io.records import ReadError

_DAY = SECONDS_IN["d"]
_SUFFIX = re.compile(r"(\.[a-z]\w*)?(\.gz)?$", re.I)
_TELL_THE_RATE = "give the recordings' rate with rate=, or the unit of their times with time_unit="


def without_suffix(name: str) -> str:
    return _SUFFIX.sub("", name, 1)


@dataclass(frozen=True)
class Timeline:
    """One recording's times: those of its file's rows, and those of its points after `rate`.

    `lead` is the seconds by which it began before the time 0 of a tool's events.
    """

    name: str
    rows: Clock
    points: Clock
    lead: float = 0.0

    @cached_property
    def step(self) -> float:
        return self.rows.spacing.step if self.rows.spacing else 1.0

    @cached_property
    def span(self) -> float:
        return self.rows.elapsed[-1] + self.step

    def elapsed(self, rows: np.ndarray, is_end: bool) -> np.ndarray:
        """The time since the start at which a row begins, or at which the one before it ends."""
        times = self.rows.elapsed
        return times[rows - 1] + self.step if is_end else times[rows]

    def point_at(self, elapsed: np.ndarray) -> np.ndarray:
        """The nearest point."""
        step = self.points.spacing.step if self.points.spacing else 1.0
        return np.searchsorted(self.points.elapsed, elapsed - step / 2)


@dataclass(frozen=True)
class _Reading:
    """One meaning of the times: each event's (start, end) since its recording's start."""

    meaning: str
    bounds: np.ndarray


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
    if duration is None and marks.row != "Annotation":
        marks.refuse(
            is_instant,
            "is an instant, as an end is exclusive; give such events a length with duration=",
        )
    elif duration is None and is_instant.any():
        doubts.append(
            f"{is_instant.sum():,} annotations are instants, and got one point each; set duration="
        )
    bounds[is_instant, 1] = bounds[is_instant, 0]
    points = np.zeros(bounds.shape, np.int64)
    for owner in np.unique(owners):
        own, timeline = np.flatnonzero(owners == owner), timelines[owner]
        points[own] = _as_points(bounds[own], timeline, is_in_rows=in_rows is not None)
        spacing = timeline.points.spacing
        length = as_points("duration", duration or 1, spacing.rate if spacing else None)
        starts, instants = (
            np.r_[np.unique(points[own, 0]), len(timeline.points)],
            own[is_instant[own]],
        )
        following = starts[np.searchsorted(starts[:-1], points[instants, 0], "right")]
        points[instants, 1] = np.minimum(points[instants, 0] + length, following)
    labels = table["label"].where(table["label"] != "", "event")
    columns = {
        "recording": [timelines[owner].name for owner in owners],
        "start": points[:, 0],
        "end": points[:, 1],
    }
    placed = pd.DataFrame(columns | {"label": labels.to_numpy()}, table.index)
    return placed[~placer.is_outside], doubts


def _as_points(bounds: np.ndarray, timeline: Timeline, is_in_rows: bool) -> np.ndarray:
    if is_in_rows and timeline.points is timeline.rows:
        return bounds
    if is_in_rows:
        start, end = bounds.astype(int).T
        bounds = np.c_[timeline.elapsed(start, False), timeline.elapsed(np.maximum(end, 1), True)]
    start, end = timeline.point_at(bounds).T
    start = start.clip(0, len(timeline.points) - 1)
    return np.c_[start, np.maximum(end, start + 1)]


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
    known = short[~short.index.duplicated(keep=False)].to_dict() | {
        n: i for i, n in enumerate(recordings)
    }

    def find(name: str) -> int:
        parts = name.replace("\\", "/").split("/")
        paths = ("/".join(parts[at:]) for at in range(len(parts)))
        forms = (
            form for path in paths for form in (path, without_suffix(path), path.removesuffix(".0"))
        )
        return next((known[form] for form in forms if form in known), -1)

    owners = given.map({name: find(name) for name in given.unique()}).to_numpy(int)
    marks.refuse(owners < 0, f"names an unknown recording; there are {listing(recordings)}")
    return owners


class _Placer:
    """Tries each meaning that the times could have, and keeps those that fit the recordings."""

    def __init__(self, marks: Marks, timelines: list[Timeline], unit: str | None) -> None:
        self.marks, self.timelines, self.unit = marks, timelines, unit
        self.cells = marks.table[["start", "end"]].to_numpy(object)
        self.lengths = marks.table["duration"].where(self.cells[:, 1] == "", "").to_numpy(object)
        self.first, self.step, self.span, self.scale, self.n_rows = np.array(
            [(t.rows.times[0], t.step, t.span, t.rows.scale, len(t.rows)) for t in timelines]
        ).T[..., None]
        self.in_seconds = all(one.rows.in_seconds for one in timelines)
        self.is_dated = all(one.rows.is_dated for one in timelines)
        self.is_outside = np.zeros(len(timelines), bool)

    def as_rows(self, is_stated: bool) -> np.ndarray | None:
        """The bounds, if they count rows. Whole numbers do, unless anything says otherwise."""
        cells = np.c_[self.cells, self.lengths]
        numbers = _each(_number, cells)
        is_bad = ((cells != "") & ~(numbers % 1 == 0)).any(1)
        if self.unit == "points":
            self.marks.refuse(is_bad, "must give start and end as whole numbers of points, from 0")
        has_clock = any(one.rows.unit != "count" for one in self.timelines)
        if is_bad.any() or not (
            self.unit in (None, "points") or (self.unit == "clock" and not has_clock)
        ):
            return None
        bounds = np.c_[
            numbers[:, 0], np.where(cells[:, 1] != "", numbers[:, 1], numbers[:, 0] + numbers[:, 2])
        ]
        outside = (
            (bounds[:, 0] < 0)
            | (bounds[:, 0] >= self.n_rows[:, 0])
            | (bounds[:, 1] > self.n_rows[:, 0])
        )
        if outside.any() and self.unit is None and self.is_dated and bounds[:, 0].min() > 1e9:
            return None
        if outside.any():
            hint = "" if is_stated or not has_clock else "; if these numbers are times, set unit="
            n_rows = int(self.n_rows[outside][0, 0])
            self.marks.refuse(
                outside, f"lies outside its recording, which has {n_rows:,} points{hint}"
            )
        return bounds

    def as_times(self, doubts: list[str]) -> np.ndarray:
        readings = list(self._readings())
        fitting = [one for one in readings if not self._misfits(one).any()]
        if not fitting and self.marks.by_tool and not self._misses(readings[0], self.span).all():
            fitting = readings[:1]
            self.is_outside = self._misses(readings[0], self.span)
            first = self.marks.describe(int(self._misfits(readings[0]).argmax()))
            doubts.append(
                f"{first} reaches outside its recording; any such event was cut to it, or left out"
            )
        if not fitting:
            misfits = self._misfits(readings[0])
            span = f"{self.span[misfits][0, 0]:g}{' s' * self.in_seconds}"
            self.marks.refuse(
                misfits,
                f"lies outside its recording of {span}, when read as {readings[0].meaning}",
            )
        lasting = list(filter(self._is_lasting, fitting))
        best, *others = lasting or fitting
        if not lasting and not self.in_seconds:
            raise ReadError(f"the events would be shorter than a point; {_TELL_THE_RATE}")
        for other in others:
            if (np.abs(other.bounds - best.bounds) > self.step).any():
                doubts.append(
                    f"its times were read as {best.meaning}, but would also fit as {other.meaning}"
                )
                break
        return best.bounds

    def _is_lasting(self, reading: _Reading) -> bool:
        """Whether the usual event that is no instant covers a point."""
        steps = np.diff(reading.bounds)[:, 0] / self.step[:, 0]
        return not (steps > 0).any() or bool(np.median(steps[steps > 0]) >= 0.5)

    def _misfits(self, reading: _Reading) -> np.ndarray:
        return ((reading.bounds < -self.step) | (reading.bounds > self.span + self.step)).any(1)

    @staticmethod
    def _misses(reading: _Reading, span: np.ndarray) -> np.ndarray:
        return (np.nanmax(reading.bounds, 1) < 0) | (reading.bounds[:, 0] >= span[:, 0])

    def _readings(self) -> Iterator[_Reading]:
        """The likeliest first."""
        example = self.cells[0, 0]
        read = (
            self._of_numbers
            if is_number(example) or parse_duration(example) is not None
            else self._of_clock_times
            if CLOCK.fullmatch(example)
            else self._of_stamps
        )
        if not (is_number(example) or is_stamp(example) or parse_duration(example) is not None):
            self.marks.refuse([True], "has a start that is neither a number nor a time")
        if not self.in_seconds and not (
            is_number(example)
            and self.unit in (None, "clock")
            and self.timelines[0].rows.unit is None
        ):
            raise ReadError(f"the events are given in time, but no rate is known; {_TELL_THE_RATE}")
        for meaning, bounds, scale in read():
            lengths = _each(lambda cell, scale=scale: _length(cell, scale), self.lengths)
            given = np.c_[self.cells, self.lengths] != ""
            self.marks.refuse(
                (given & np.isnan(np.c_[bounds, lengths])).any(1),
                "has a time that is spelled unlike the first",
            )
            yield _Reading(
                meaning,
                np.c_[bounds[:, 0], np.where(given[:, 1], bounds[:, 1], bounds[:, 0] + lengths)],
            )

    def _of_numbers(self) -> Iterator[tuple[str, np.ndarray, float]]:
        own = float(self.scale[0, 0])
        is_open = self.unit in (None, "clock")
        scales = (
            [own, 1.0][:: 1 if self.unit == "clock" else -1]
            if is_open
            else [SECONDS_IN[str(self.unit)]]
        )
        if is_open and self.is_dated and _number(self.cells[0, 0]) > 1e9:
            scales = [Clock.of_numbers(np.array([_number(self.cells[0, 0])])).scale]
        for scale in dict.fromkeys(scales):
            values = _each(lambda cell, scale=scale: _length(cell, scale), self.cells)
            unit = next(
                (name for name, size in SECONDS_IN.items() if size == scale and self.in_seconds),
                "units",
            )
            is_far = self.is_dated and np.nanmax(values) < 1e9
            if (self.unit == "clock" or not self.marks.by_tool) and not is_far:
                yield f"{unit} on the recording's clock", values - self.first, scale
            lead = np.array([[one.lead * self.marks.by_tool] for one in self.timelines])
            yield f"{unit} from the recording's start", values + lead, scale
        numbers = _each(_number, self.cells)
        is_off_clock = self._misfits(_Reading("", numbers * own - self.first)).any()
        if self.unit == "clock" and is_off_clock and not (numbers % 1 > 0).any():
            yield "numbers of rows", numbers * self.step, float(self.step[0, 0])

    def _of_clock_times(self) -> Iterator[tuple[str, np.ndarray, float]]:
        values = _each(clock_seconds, self.cells)
        is_short = _each(lambda cell: re.fullmatch(r"\d+:\d\d", cell) is not None, self.cells) == 1
        zones = np.array([[one.rows.zone or 0] for one in self.timelines])
        of_day = (values - self.first - zones + self.step) % _DAY - self.step
        if is_short.any():
            yield (
                "minutes and seconds from the recording's start",
                np.where(is_short, values / 60, values),
                1,
            )
            yield "hours and minutes; write 0:00:10 for ten seconds", of_day, 1
        else:
            is_length = "day" in self.cells[0, 0] or self.cells[0, 0].count(":") == 1
            if self.first.any() and not (self.is_dated and is_length):
                yield "times on the recording's clock", of_day, 1
            yield "times from the recording's start", values, 1

    def _of_stamps(self) -> Iterator[tuple[str, np.ndarray, float]]:
        if not self.is_dated:
            raise ReadError(
                "the events have dates, but the recordings have none; give the events in seconds "
                "from the start"
            )
        given = self.cells != ""
        lines = np.broadcast_to(self.marks.table.index.to_numpy()[:, None], given.shape)[given]
        zone = self.timelines[0].rows.zone
        for times in all_readings(self.cells[given].tolist(), lines.tolist()):
            values = np.full(given.shape, np.nan)
            values[given] = times.seconds - (zone or 0 if times.zone is None else 0)
            yield (
                f"dates such as {pd.Timestamp(values[0, 0], unit='s'):%Y-%m-%d %H:%M}",
                values - self.first,
                1,
            )
            if times.zone and zone is None:
                yield "local times, whatever their zone", values + times.zone - self.first, 1


def _each(function: Any, cells: np.ndarray) -> np.ndarray:
    return np.vectorize(function, otypes=[float])(cells)


def _number(cell: str) -> float:
    return float(cell.replace(",", ".").replace("\u2212", "-")) if is_number(cell) else np.nan


def _length(cell: str, scale: float) -> float:
    """The seconds in a plain number of some unit, in "2s", or in "0:02"."""
    if is_number(cell):
        return _number(cell) * scale
    if CLOCK.fullmatch(cell):
        return clock_seconds(cell) / (60 if re.fullmatch(r"\d+:\d\d", cell) else 1)
    seconds = parse_duration(cell.replace(",", "."))
    return np.nan if seconds is None else seconds
