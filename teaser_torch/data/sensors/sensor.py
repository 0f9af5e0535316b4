"""What a model remembers of its training data's source, and new series brought in line with it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np

from teaser_torch.data.arrays import scan, with_points_of
from teaser_torch.data.channels import Names
from teaser_torch.data.checks import check_number
from teaser_torch.data.lazy.array import LazyArray
from teaser_torch.data.sensors.flatness import FlatWatch
from teaser_torch.data.series import Series
from teaser_torch.data.timing.clocks import Clock, Spacing, common_spacing
from teaser_torch.data.timing.resampling import Converter, grid_length
from teaser_torch.data.user_warnings import warn


@dataclass(frozen=True)
class Sensor:
    """Each field is None if training did not show it, or the model is from an earlier release.

    Attributes:
        spacing: the time between two points.
        longest_flat: for each channel, the most points in a row that had one value; 0 if it never
            changed at all.
        layout: how the training file was read, as `SeriesFile.remembered` has it.
    """

    spacing: Spacing | None = None
    longest_flat: Sequence[int] | None = None
    layout: dict[str, Any] | None = None

    @property
    def rate(self) -> float | None:
        return self.spacing.rate if self.spacing else None

    def pack(self) -> dict[str, Any]:
        spacing = self.spacing and [self.spacing.step, self.spacing.in_seconds]
        return {"spacing": spacing, "longest_flat": self.longest_flat, "layout": self.layout}

    @classmethod
    def unpack(cls, packed: dict[str, Any] | None) -> Self:
        if packed is None:
            return cls()
        spacing = packed["spacing"] and Spacing(*packed["spacing"])
        return cls(spacing, packed["longest_flat"], packed["layout"])

    def adapt(self, series: Series, horizon: int, channel_names: Names | None) -> Series:
        """New series at the training rate, with a warning if a channel sticks before `horizon`."""
        if series.is_adapted:
            return series
        adapted = at_spacing(series, self.spacing)
        stretch = np.maximum(series.lengths / adapted.lengths, 1)
        watch = FlatWatch(self.longest_flat, channel_names, self.rate, 0)
        width = min(series.longest, round(horizon * stretch.max()))
        for rows, part in series.parts():
            points, counts = part.view(width), part.lengths.clip(0, width)
            if stuck := watch.first_stuck(points, counts, stretch[rows]):
                warn(f"{_called(series, rows.start + stuck[0])} {stuck[1]}.")
                break
        return replace(adapted, is_adapted=True)


def _called(series: Series, index: int) -> str:
    return f"Series {int(index) if series.ids is None else series.ids.tolist()[index]!r}"


def training_spacing(
    clocks: Sequence[Clock | None] | None, rate: float | None, known: Spacing | None = None
) -> Spacing | None:
    """The stated rate's spacing, or else the data's own."""
    if rate is None:
        return known or common_spacing(clocks or ())
    check_number("rate", rate)
    return Spacing(1 / rate)


def at_one_spacing(series: Series, rate: float | None = None) -> Series:
    """Training series at the stated rate, or else at that of most of them."""
    clocks = series.clocks and [series.clocks[row] for row in series.rows]
    return at_spacing(series, training_spacing(clocks, rate, series.spacing))


def at_spacing(series: Series, wanted: Spacing | None) -> Series:
    """Series converted to a spacing. Those without a clock are taken to have it."""
    notes: list[tuple[int, str]] = []
    if wanted and series.clocks:
        parts = []
        for index, (row, length) in enumerate(zip(series.rows, series.lengths, strict=True)):
            points, report = series.source[row][:, :length], _noting(notes, index)
            parts.append(convert(points, series.clocks[row], wanted, report)[1])
        series = _with_points(series, parts)
    elif wanted and series.spacing and not series.spacing.matches(wanted):
        series = _convert_even(series, series.spacing, wanted, _noting(notes, 0))
    if notes:
        more = len({index for index, _ in notes}) - 1
        others = f" So it is, in this or a like way, with {more:,} more." if more else ""
        warn(f"{_called(series, notes[0][0])} {notes[0][1]}.{others}")
    return replace(series, spacing=wanted, clocks=None)


def convert(
    points: np.ndarray, clock: Clock | None, wanted: Spacing, report: Callable[[str], None]
) -> tuple[np.ndarray | None, np.ndarray, Sequence[int]]:
    """One whole series at a spacing.

    Returns:
        Each point's seconds since the first, the points, and which of them follow a hole.
    """
    if clock is None:
        return None, points, ()
    converter = Converter(wanted, clock.unit, len(points), report)
    times, points = converter.add(clock.times[: points.shape[1]], points, is_last=True)
    return times if converter.in_seconds else None, points, converter.after_holes(times).tolist()


def _noting(notes: list[tuple[int, str]], index: int) -> Callable[[str], None]:
    return lambda note: notes.append((index, note))


def _convert_even(
    series: Series, given: Spacing, wanted: Spacing, report: Callable[[str], None]
) -> Series:
    """Series that share their times are converted together, as the channels of one."""
    if isinstance(series.source, LazyArray):
        _convert_even(series.subset(slice(1)).loaded(), given, wanted, report)
        converted = scan(series.source.mapped(partial(_convert_piece, given, wanted)), None)[0]
        return with_points_of(series, converted.subset(series.rows))
    clock, parts = given.clock(series.longest), []
    for _, part in series.parts():
        points, lengths = part.view(series.longest), part.lengths
        new = convert(points.reshape(-1, series.longest).astype(float), clock, wanted, report)[1]
        if new.shape[1] == series.longest:
            return series
        for one, length in zip(new.reshape(*points.shape[:2], -1), lengths, strict=True):
            parts.append(one[:, : grid_length((length - 1) * given.step, wanted.step)])
    return _with_points(series, parts)


def _convert_piece(given: Spacing, wanted: Spacing, piece: np.ndarray) -> np.ndarray:
    converted = _convert_even(scan(piece, None)[0], given, wanted, lambda note: None)
    return converted.array(grid_length((piece.shape[-1] - 1) * given.step, wanted.step))


def _with_points(series: Series, parts: list[np.ndarray]) -> Series:
    lengths = np.array([part.shape[1] for part in parts])
    converted = Series(parts, np.arange(len(parts)), lengths, series.n_channels)
    return replace(with_points_of(series, converted), source_ids=series.ids)
