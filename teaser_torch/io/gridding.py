"""The series of a file on one even grid of times, and what to say of their clocks."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from teaser_torch.data.timing.clocks import Clock, Spacing, common_spacing
from teaser_torch.data.timing.resampling import grid_length, on_grid
from teaser_torch.io.formats.limits import check_size
from teaser_torch.io.padding import stack_series
from teaser_torch.io.records import ReadError, SeriesFile

_UNITS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
_FEWEST_STEPS = 8  # that show a series to have a rate of its own


def clocks_of(contents: SeriesFile) -> list[Clock | None]:
    return contents.clocks or [None] * len(contents.values)


def in_seconds(contents: SeriesFile, rate: float) -> SeriesFile:
    """Every series with a clock in seconds. One without a clock is taken to have the rate."""
    plain = Clock(np.arange(contents.values.shape[-1]) / rate)
    unknown = [c for c in clocks_of(contents) if c and not c.in_seconds and c.spacing]
    scale, doubts = 1 / rate, contents.doubts
    if unknown:
        step = float(np.median([clock.spacing.step for clock in unknown if clock.spacing]))
        unit = min(_UNITS, key=lambda name: abs(math.log(step * _UNITS[name] * rate)))
        is_count = step == 1 or unknown[0].unit == "count"
        scale = 1 / rate / step if is_count else _UNITS[unit]
        if not Spacing(step * _UNITS[unit], error=0.1).matches(Spacing(1 / rate)):
            taken = f"points at {rate:g} a second" if is_count else repr(unit)
            doubt = f"its times are {step:g} apart, and were taken to count {taken}"
            doubts += (f"{doubt}; to be sure, set time_unit=",)
    clocks: list[Clock | None] = [
        plain
        if clock is None
        else clock
        if clock.in_seconds
        else Clock(clock.times * scale, scale=scale)
        for clock in clocks_of(contents)
    ]
    return replace(contents, clocks=clocks, doubts=doubts)


def at_rate(contents: SeriesFile, rate: float, only: Sequence[int] | None = None) -> SeriesFile:
    """The series, or `only` some, on an even grid that begins with their first point."""
    if contents.clocks is None:  # nothing to move, and a memory map stays one
        return in_seconds(contents, rate)
    contents = contents if only else in_seconds(contents, rate)
    clocks, series = list(clocks_of(contents)), list(contents.by_channel)
    for index in range(len(series)) if only is None else only:
        clock = clocks[index]
        assert clock is not None
        clock = clock[: contents.values.shape[-1]]
        length = grid_length(clock.times[-1] - clock.times[0], 1 / rate)
        if length > 1000 * len(clock) + 10**6:
            raise ReadError(
                f"{len(clock):,} points would become {length:,} at rate={rate:g}; check its times, "
                "and their unit"
            )
        check_size(length * len(series[index]))
        points = series[index][:, : len(clock)].astype(np.float64, copy=False)
        series[index] = on_grid(points, clock, 1 / rate, clock.times[0], length)
        clocks[index] = replace(clock, times=clock.times[0] + np.arange(length) / rate, unit="s")
    return replace(contents, values=stack_series(series, range(len(series))), clocks=clocks)


def with_one_spacing(contents: SeriesFile, rate: float | None) -> SeriesFile | None:
    """A large set with a spacing in place of a clock for each series, if its times are even."""
    clocks = list(dict.fromkeys(contents.clocks or [None]))
    if clocks == [None]:
        return replace(contents, spacing=Spacing(1 / rate) if rate else None)
    spacing = common_spacing(clocks)
    for clock in clocks:
        if not (spacing and clock and clock.spacing and clock.spacing.matches(spacing)) or len(
            clock.holes
        ):
            return None
    if rate is None or (spacing and spacing.matches(Spacing(1 / rate))):
        return replace(contents, clocks=None, spacing=Spacing(1 / rate) if rate else spacing)
    if not (contents.is_lazy and spacing and spacing.in_seconds):
        return None
    values = contents.values.mapped(partial(_piece_at_rate, spacing, rate))
    return replace(contents, values=values, clocks=None, spacing=Spacing(1 / rate))


def _piece_at_rate(spacing: Spacing, rate: float, piece: np.ndarray) -> np.ndarray:
    clock, points = spacing.clock(piece.shape[-1]), piece.reshape(-1, piece.shape[-1]).astype(float)
    length = grid_length(clock.times[-1], 1 / rate)
    return on_grid(points, clock, 1 / rate, 0, length).reshape(*piece.shape[:2], length)


def at_one_rate(contents: SeriesFile) -> tuple[SeriesFile, Spacing | None]:
    """The series at the spacing of most of them, which an array then has for all."""
    if contents.spacing or not contents.clocks:
        return contents, contents.spacing
    clocks = clocks_of(contents)
    if (usual := common_spacing(clocks)) is None:
        return contents, None
    own = {i: c.spacing for i, c in enumerate(clocks) if c and c.spacing and len(c) > _FEWEST_STEPS}
    if not (others := [index for index, spacing in own.items() if not spacing.matches(usual)]):
        return contents, usual
    doubt = (
        f"{_called(contents, others[0])} has points {own[others[0]]}, and most have them {usual}"
    )
    if usual.rate and all(own[index].in_seconds for index in others):
        contents = at_rate(contents, usual.rate, others)
        doubt += f". {len(others):,} series were converted to that; to choose the rate, set rate="
    else:
        doubt += ". To convert them, set time_unit= and rate="
    return replace(contents, doubts=(*contents.doubts, doubt)), usual


def doubts_about_holes(contents: SeriesFile, is_gridded: bool) -> tuple[str, ...]:
    holed = [(i, c, c.holes) for i, c in enumerate(contents.clocks or ()) if c and len(c.holes)]
    if not holed:
        return () if is_gridded else _doubts_about_lost_points(contents)
    index, clock, holes = holed[0]
    count = sum(len(found) for *_, found in holed)
    doubt = f"{_called(contents, index)} has {clock.describe_hole(holes[0])}"
    if count > 1:
        doubt += f", the first of {count:,} holes in {len(holed):,} series"
    if is_gridded:
        return (f"{doubt}. It is left empty (NaN)",)
    return (f"{doubt}. The points on its two sides now follow each other; rate= leaves it empty",)


def _doubts_about_lost_points(contents: SeriesFile) -> tuple[str, ...]:
    """Times that lie on one grid, of which many places have no row."""
    clocks = filter(None, (contents.clocks or ())[:100])
    each = [np.diff(one.times[:1_000]) for one in clocks if not (one.spacing and one.spacing.tied)]
    steps = np.concatenate([*each, []])
    if len(steps) < _FEWEST_STEPS or steps.min() <= 0:
        return ()
    multiples = steps / steps.min()
    is_on_grid = np.abs(multiples - multiples.round()).max() < 0.01 and multiples.max() > 2.5
    if not is_on_grid or (multiples < 1.5).mean() < 0.3 or (lost := 1 - 1 / multiples.mean()) < 0.1:
        return ()
    return (
        f"about {lost:.0%} of the times on its grid have no row, and the points now follow each "
        "other without them; rate= aligns them by their times",
    )


def _called(contents: SeriesFile, index: int) -> str:
    if contents.ids is not None:
        return f"series {str(contents.ids[index])!r}"
    return "the recording" if len(contents.values) == 1 else f"series {index}"
