"""A detector's sense of time: durations as points, recordings at its rate, results in seconds."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd

from teaser_torch.data.arrays import MAX_LENGTH
from teaser_torch.data.checks import check_integer, check_number
from teaser_torch.data.event_checks import LOOK_LIKE_SECONDS, look_like_seconds
from teaser_torch.data.plausibility import warn_of_codes
from teaser_torch.data.recordings import COLUMNS, Events, Recordings, as_events
from teaser_torch.data.sensors.flatness import FlatWatch, LongestFlat
from teaser_torch.data.sensors.sensor import Sensor, convert, training_spacing
from teaser_torch.data.timing.clocks import SECONDS_IN, Clock, Spacing, as_points
from teaser_torch.data.timing.timeline import Timeline
from teaser_torch.data.user_warnings import warn
from teaser_torch.events.params import DetectorParams
from teaser_torch.events.scores import EventMetrics

_MOST_WARNINGS = 5  # about the recordings of one call


@dataclass(frozen=True)
class Lengths:
    """The settings that may be durations, in points."""

    false_alarm_interval: float
    window: int | None
    stride: int | None
    merge_gap: int
    tolerance: int

    def __post_init__(self) -> None:
        check_number("false_alarm_interval", self.false_alarm_interval)
        if self.window is not None:
            check_integer("window", self.window, 1, MAX_LENGTH)
        if self.stride is not None:
            check_integer("stride", self.stride, 1, self.window or MAX_LENGTH)
        check_integer("merge_gap", self.merge_gap, 0)
        check_integer("tolerance", self.tolerance, 0)

    @classmethod
    def of(cls, params: DetectorParams, rate: float | None) -> Self:
        values = (as_points(one.name, getattr(params, one.name), rate) for one in fields(cls))
        return cls(*(value.item() if isinstance(value, np.generic) else value for value in values))

    @classmethod
    def check_spelling(cls, params: DetectorParams) -> None:
        """All that can be checked while the rate is unknown."""
        given = {one.name: getattr(params, one.name) for one in fields(cls)}
        for name, value in given.items():
            if isinstance(value, str):
                as_points(name, value, 1)
                given[name] = None if name in ("window", "stride") else 1
        cls(**given)


@dataclass(frozen=True)
class Timed:
    """Recordings at one spacing, beside those that were `given`.

    Attributes:
        times: for each recording, its points' seconds since the first, if it has a clock.
        after_holes: for each recording, the positions of the points that follow a hole.
    """

    given: Recordings
    recordings: Recordings
    times: list[np.ndarray | None]
    spacing: Spacing | None
    after_holes: list[Sequence[int]]

    @classmethod
    def for_training(cls, given: Recordings, rate: float | None) -> Self:
        return cls._at(given, training_spacing(given.clocks, rate))

    @classmethod
    def for_model(cls, given: Recordings, sensor: Sensor) -> Self:
        """With a warning for each recording in which a channel sticks."""
        timed, notes = cls._at(given, sensor.spacing), []
        watch = FlatWatch(sensor.longest_flat, given.channel_names, sensor.rate, 0)
        stretches = given.lengths / timed.recordings.lengths
        for name, points, stretch in zip(given.names, given.points, stretches, strict=True):
            if stuck := watch.first_stuck(points[None], np.array([points.shape[1]]), stretch[None]):
                notes.append((name, stuck[1]))
        _warn_of(notes)
        return timed

    @classmethod
    def _at(cls, given: Recordings, spacing: Spacing | None) -> Self:
        for points in given.points:
            warn_of_codes(points)
        if spacing is None or given.clocks is None:
            return cls(given, given, [None] * len(given), spacing, [()] * len(given))
        notes: list[tuple[Any, str]] = []
        parts = [
            convert(points, clock, spacing, partial(_note, notes, name))
            for name, points, clock in zip(given.names, given.points, given.clocks, strict=True)
        ]
        _warn_of(notes)
        times, even, after_holes = map(list, zip(*parts, strict=True))
        return cls(given, replace(given, points=even, clocks=None), times, spacing, after_holes)

    @property
    def rate(self) -> float | None:
        return self.spacing.rate if self.spacing else None

    def sensor(self) -> Sensor:
        """What a detector that trains on these remembers of them."""
        flat = LongestFlat(self.given.n_channels)
        for one in self.recordings.points:
            flat.add(one[None], np.array([one.shape[1]]))
        return Sensor(self.spacing, flat.lengths, self.given.layout)

    def seconds(self, recording: np.ndarray, n_seen: np.ndarray) -> np.ndarray:
        """The time at which so many points had been seen."""
        step = 1 / (self.rate or 1)
        seconds = n_seen * step
        for index in np.unique(recording):
            if (times := self.times[index]) is not None:
                seconds[recording == index] = times[n_seen[recording == index] - 1] + step
        return seconds

    def events(self, table: Any) -> Events:
        """Events in the points of the given recordings, or in times, as points of the converted."""
        events = table if isinstance(table, Events) else self._as_given(table)
        bounds = np.c_[events.start, events.end]
        for index in np.flatnonzero(self.given.lengths != self.recordings.lengths):
            times, own = self.times[index], events.recording == index
            assert times is not None
            timeline = Timeline("", self._clock(index), Clock(times))
            bounds[own] = timeline.points_between(bounds[own], are_rows=True)
        start, end = bounds.T
        is_kept = np.r_[True, (np.diff(start) > 0) | (np.diff(events.recording) > 0)][: len(start)]
        if not is_kept.all():
            warn(f"Left out {(~is_kept).sum():,} events that now share a point with another.")
        return Events(events.recording, start, end, events.label)[is_kept]

    def _as_given(self, table: Any) -> Events:
        if not self._needs_placing(table):
            events = as_events(table, self.given)
            clocks = self.given.clocks or [None] * len(self.given)
            by_recording = [c.spacing.rate if c and c.spacing else self.rate for c in clocks]
            rates = [by_recording[index] for index in events.recording]
            is_known = getattr(table, "attrs", {}).get("unit") == "points" or not len(events)
            lengths = self.given.lengths[events.recording]
            if not is_known and look_like_seconds(events.end, lengths, rates):
                warn(f"{LOOK_LIKE_SECONDS[0].upper()}{LOOK_LIKE_SECONDS[1:]}.")
            return events
        # Imported here, since detection never needs the readers.
        from teaser_torch.io.annotations.files import read_marks
        from teaser_torch.io.recordings import EventOptions, placed

        names = {str(name): name for name in self.given.names}
        own = list(map(self._clock, range(len(names))))
        timelines = list(map(Timeline, names, own, own))
        found = placed(read_marks(table, [], list(names), None), timelines, EventOptions(table))
        return as_events(found.assign(recording=found["recording"].map(names)), self.given)

    def _needs_placing(self, table: Any) -> bool:
        """Whether a table has times, or columns under other names than ours."""
        if not isinstance(table, pd.DataFrame | dict) or not (self.given.clocks or self.spacing):
            return False
        frame = pd.DataFrame(table).rename(columns=lambda name: str(name).strip().lower())
        if not {"start", "end"} <= set(frame) or not (
            set(frame) <= set(COLUMNS) or set(COLUMNS) <= set(frame)
        ):
            return len(frame) > 0
        bounds = frame[["start", "end"]]
        is_whole = all(kind in "iuf" for kind in (one.kind for one in bounds.dtypes))
        return not (is_whole and not (bounds % 1 > 0).any(axis=None))

    def _clock(self, index: int) -> Clock:
        """That of a given recording. It counts the points if their times are unknown."""
        clock, length = (
            self.given.clocks and self.given.clocks[index],
            self.given.points[index].shape[1],
        )
        if clock:
            return clock[:length] if len(clock) > length else clock
        return (
            self.spacing.clock(length) if self.spacing else Clock(np.arange(float(length)), "count")
        )


def _note(notes: list[tuple[Any, str]], name: Any, note: str) -> None:
    notes.append((name, note))


def _warn_of(notes: list[tuple[Any, str]]) -> None:
    for name, note in notes[:_MOST_WARNINGS]:
        warn(f"Recording {name!r} {note}.")
    if (more := len(notes) - _MOST_WARNINGS) > 0:
        warn(f"There are {more:,} more warnings like these.")


def with_seconds(alarms: pd.DataFrame, seconds: np.ndarray, rate: float | None) -> pd.DataFrame:
    """The table with `seconds` and `start_seconds`, if the rate is known."""
    if rate is None:
        return alarms
    since_start = (alarms["time"] - alarms["start"]).to_numpy() / rate
    return alarms.assign(seconds=seconds.round(6), start_seconds=(seconds - since_start).round(6))


def per_hour(n_alarms: Any, n_points: Any, rate: float | None) -> Any:
    return None if rate is None else n_alarms * rate * SECONDS_IN["h"] / n_points


def with_hourly(metrics: EventMetrics, rate: float | None) -> EventMetrics:
    """Programs unpack the metrics' fields, so this one is an attribute beside them."""
    hourly = per_hour(metrics.false_alarms, metrics.n_points, rate)
    if hourly is not None:
        object.__setattr__(metrics, "false_alarms_per_hour", hourly)
    return metrics


def with_hourly_column(table: pd.DataFrame, rate: float | None) -> pd.DataFrame:
    if rate is None:
        return table
    return table.assign(
        false_alarms_per_hour=per_hour(table["false_alarms"], table["n_points"], rate)
    )
