"""What stands between a user's new points and a stream: their form, their rate and their health."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from teaser_torch.data.arrays import MAX_MAGNITUDE, is_list_of_series, scan, warn_of_gaps
from teaser_torch.data.channels import NamedArray, Names
from teaser_torch.data.checks import check_number
from teaser_torch.data.frames import Unpacked, unpack_new_points
from teaser_torch.data.numbers import as_array
from teaser_torch.data.sensors.flatness import FlatWatch
from teaser_torch.data.sensors.sensor import Sensor
from teaser_torch.data.timing.clocks import Clock, Spacing
from teaser_torch.data.timing.resampling import Converter
from teaser_torch.data.user_warnings import warn

_MOST_WARNINGS = 20  # for one stream, which may run for years


@dataclass(frozen=True)
class Arrivals:
    """New points at the model's rate, for the series that have any.

    Attributes:
        rows: (row,) which series.
        points: (row, channel, time) float64, padded with NaN.
        counts: (row,) the points of each.
        times: for each row with a clock, the seconds of each point since the series' first.
        after_holes: for each row that has any, the positions of the points that follow a hole.
    """

    rows: np.ndarray
    points: np.ndarray
    counts: np.ndarray
    times: dict[int, np.ndarray] | None = None
    after_holes: dict[int, np.ndarray] | None = None


class Intake:
    """Checks the new points of some running series, converts their rate, and warns of faults.

    Args:
        rate: the points a second of input that has no clock of its own.
        recordings: the names of the series, if they are a detector's endless recordings.
    """

    def __init__(
        self,
        sensor: Sensor,
        n_channels: int,
        channel_names: Names | None,
        n_series: int = 1,
        rate: float | None = None,
        recordings: Sequence[Any] | None = None,
    ) -> None:
        if rate is not None:
            check_number("rate", rate)
            if sensor.rate is None:
                raise ValueError(
                    f"rate={rate:g} cannot be converted, since the model's own rate is unknown. "
                    "Train it on data with times, or with rate=."
                )
        is_own = rate is None or Spacing(1 / rate).matches(sensor.spacing or Spacing(1))
        self._sensor, self._rate, self._recordings = sensor, None if is_own else rate, recordings
        self._n_channels, self._names = n_channels, channel_names
        self.names: Sequence[Any] = recordings or range(n_series)  # what warnings call the series
        self._flat = FlatWatch(sensor.longest_flat, channel_names, sensor.rate, n_series)
        self._converters: dict[int, Converter] = {}
        self._n_counted, self._stretch = np.zeros(n_series, int), np.ones(n_series)
        self._warned_of_gaps, self._n_warnings = False, 0

    def read(self, points: Any, rows: np.ndarray, running: np.ndarray) -> Arrivals:
        """Take the points of `rows`, in any form, and drop those of rows that are not `running`."""
        if (plain := self._plain_points(points, rows)) is not None and running[0]:
            for row, note in self._flat.update_one(rows[0], plain):
                self._warn(row, note)
            return Arrivals(rows, plain[None], np.array(plain.shape[1:]))
        given = points if isinstance(points, Unpacked) else self._unpacked(points, len(rows))
        chunk, n_gaps = scan(given.values, self._n_channels)
        if len(chunk) != len(rows):
            raise ValueError(self._miscounted(len(chunk), len(rows)))
        counts = chunk.lengths
        if isinstance(chunk.source, list):
            counts = np.array([one.shape[-1] for one in chunk.source])
        elif len(rows) == 1:
            counts = np.array(chunk.source.shape[-1:])
        if self._recordings and len(rows) == 1:  # an endless stream has no padding
            n_gaps += int((counts - chunk.lengths).sum()) * self._n_channels
        if n_gaps and not self._warned_of_gaps:
            warn_of_gaps(n_gaps)
            self._warned_of_gaps = True
        running = running & (counts > 0)
        rows, counts, chunk = rows[running], counts[running], chunk.subset(running)
        arrivals = raw = Arrivals(rows, chunk.array(counts.max(initial=0)), counts)
        wanted = self._sensor.spacing
        is_other = bool(wanted and given.spacing and not given.spacing.matches(wanted))
        spacing = given.spacing if is_other else self._rate and Spacing(1 / self._rate)
        if wanted and (given.clocks or spacing or self._converters):
            clocks = given.clocks or [None] * len(running)
            arrivals = self._converted(raw, [clocks[row] for row in chunk.rows], spacing or None)
        for row, note in self._flat.update(rows, raw.points, counts, self._stretch[rows]):
            self._warn(row, note)
        return arrivals

    def finish(self, rows: np.ndarray) -> Arrivals:
        """The points that were still waiting to show their rate."""
        waiting = [row for row in rows.tolist() if row in self._converters]
        return self._gathered({row: self._converters[row].finish() for row in waiting})

    def reset(self, rows: np.ndarray) -> None:
        self._flat.reset(rows)
        self._n_counted[rows], self._stretch[rows] = 0, 1
        for row in rows.tolist() if self._converters else ():
            self._converters.pop(row, None)

    def _plain_points(self, points: Any, rows: np.ndarray) -> np.ndarray | None:
        """Sound (channel, time) points for one series, which is what a live sensor sends."""
        if len(rows) != 1 or self._rate or self._converters:
            return None
        if isinstance(points, float):
            points = np.array([points])
        elif isinstance(points, NamedArray) and not (points.spacing or points.channel_names):
            points = np.asarray(points)
        n_channels = self._n_channels
        if type(points) is not np.ndarray or points.dtype.kind != "f":
            return None
        is_flat = points.ndim == 1 and n_channels in (1, len(points))
        is_whole = points.shape[:-1] in ((n_channels,), (1, n_channels))
        if not (points.size and (is_flat or is_whole)):
            return None
        plain = points.astype(np.float64).reshape(n_channels, -1)
        return plain if np.abs(plain).max() <= MAX_MAGNITUDE else None

    def _unpacked(self, points: Any, n_series: int) -> Unpacked:
        layout = self._sensor.layout
        given = unpack_new_points(points, self._n_channels, self._names, layout, n_series)
        if isinstance(given.values, list | tuple) and not given.values and n_series == 1:
            return Unpacked(np.empty((1, self._n_channels, 0)))
        values = with_all_axes(given.values, n_series, self._n_channels)
        return replace(given, values=values)

    def _miscounted(self, n_given: int, n_rows: int) -> str:
        if self._recordings and len(self._recordings) == 1:
            return (
                f"The new points must be (channels, time) with {self._n_channels} channel(s), but "
                f"they look like {n_given} series. Each recording needs a stream of its own."
            )
        return (
            f"Got new points for {n_given} series, but {n_rows} are being updated. "
            "Pass series=[...] to update only some."
        )

    def _converted(self, raw: Arrivals, clocks: list[Any], spacing: Spacing | None) -> Arrivals:
        parts: dict[int, tuple[np.ndarray | None, np.ndarray]] = {}
        every = zip(raw.rows.tolist(), raw.points, raw.counts, clocks, strict=True)
        for row, padded, count, clock in every:
            if clock is None and spacing:
                clock = spacing.clock(count, self._n_counted[row])
                self._n_counted[row] += count
            if clock is not None:
                converter = self._converters.get(row) or self._start(row, clock)
                parts[row] = converter.add_chunk(clock, padded[:, :count])
                self._stretch[row] = converter.stretch
            elif row not in self._converters:
                parts[row] = None, padded[:, :count]
            elif self._stretch[row] == 1:  # after any that wait, since points must keep their order
                parts[row] = None, np.c_[self._converters.pop(row).finish()[1], padded[:, :count]]
            else:
                raise ValueError(
                    "These points have no times, unlike the earlier ones, which came at another "
                    "rate than the model's. Give each point its time, or state the stream's rate=."
                )
        return self._gathered(parts)

    def _start(self, row: int, clock: Clock) -> Converter:
        assert self._sensor.spacing
        report = partial(self._warn, row)
        self._converters[row] = Converter(
            self._sensor.spacing, clock.unit, self._n_channels, report
        )
        return self._converters[row]

    def _gathered(self, parts: dict[int, Any]) -> Arrivals:
        parts = {row: part for row, part in parts.items() if part[1].size}
        counts = np.array([points.shape[1] for _, points in parts.values()], int)
        padded = np.full((len(parts), self._n_channels, counts.max(initial=0)), np.nan)
        for out, (_, points) in zip(padded, parts.values(), strict=True):
            out[:, : points.shape[1]] = points
        times = {row: times for row, (times, _) in parts.items() if times is not None}
        holes = {row: self._converters[row].after_holes(one) for row, one in times.items()}
        holes = {row: places for row, places in holes.items() if len(places)}
        times = {row: one for row, one in times.items() if self._converters[row].in_seconds}
        return Arrivals(np.array(list(parts), int), padded, counts, times, holes)

    def _warn(self, row: int, note: str) -> None:
        self._n_warnings += 1
        if self._n_warnings <= _MOST_WARNINGS or self._n_warnings % 100 == 0:
            warn(f"{'Recording' if self._recordings else 'Series'} {self.names[row]!r} {note}.")


def with_all_axes(points: Any, n_series: int, n_channels: int) -> Any:
    """Add the series or time axis where there is only one way to read the points."""
    if is_list_of_series(points) and (n_series > 1 or n_channels == 1 or len(points) == 1):
        return points
    array = as_array(points)
    if n_channels == 1 and array.ndim < 2:
        return array.reshape(1, -1) if n_series == 1 else array.reshape(-1, 1)
    if n_channels > 1 and n_series == 1 and array.ndim < 3 and array.shape[:1] == (n_channels,):
        return array.reshape(1, n_channels, -1)
    return array
