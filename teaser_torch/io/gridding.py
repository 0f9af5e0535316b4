"""The series of a file on one even grid of times, and what to say of their clocks."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from teaser_torch.data.timing.clocks import (
    FEWEST_STEPS,
    LOST_ROWS,
    Clock,
    Spacing,
    common_spacing,
    share_lost,
)
from teaser_torch.data.timing.resampling import grid_length, on_grid
from teaser_torch.io.formats.limits import check_size
from teaser_torch.io.padding import stack_series
from teaser_torch.io.records import ReadError, SeriesFile

_UNITS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}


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
    clocks = [clock or plain for clock in clocks_of(contents)]
    clocks = [one if one.in_seconds else Clock(one.times * scale, scale=scale) for one in clocks]
    return replace(contents, clocks=list(clocks), doubts=doubts)


def on_one_grid(parts: Sequence[tuple[np.ndarray, Clock]], step: float) -> tuple[np.ndarray, Clock]:
    """Sensors' (channel, time) points as one series, from when the last of them began."""
    parts = [(points[:, : len(clock)], clock[: points.shape[1]]) for points, clock in parts]
    start, end = (max(clock.times[at] for _, clock in parts) for at in (0, -1))
    length, n_points = grid_length(end - start, step), max(len(clock) for _, clock in parts)
    if length > 1000 * n_points + 10**6:
        change = f"{n_points:,} points would become {length:,} at rate={1 / step:g}"
        raise ReadError(f"{change}; check its times, and their unit")
    check_size(length * sum(len(points) for points, _ in parts))
    grids = [on_grid(np.asarray(one, float), clock, step, start, length) for one, clock in parts]
    return np.concatenate(grids), replace(parts[0][1], times=start + np.arange(length) / (1 / step))


def at_rate(contents: SeriesFile, rate: float, only: Sequence[int] | None = None) -> SeriesFile:
    """The series, or `only` some, on an even grid that begins with their first point."""
    if contents.clocks is None:  # nothing to move, and a memory map stays one
        return in_seconds(contents, rate)
    contents = contents if only else in_seconds(contents, rate)
    clocks: list[Any] = list(clocks_of(contents))
    series = list(contents.by_channel)
    for index in only or range(len(series)):
        series[index], clock = on_one_grid([(series[index], clocks[index])], 1 / rate)
        clocks[index] = replace(clock, unit="s")
    return replace(contents, values=stack_series(series, range(len(series))), clocks=clocks)


def with_one_spacing(contents: SeriesFile, rate: float | None) -> SeriesFile | None:
    """A large set with a spacing in place of a clock for each series, if its times are even."""
    clocks = list(dict.fromkeys(contents.clocks or [None]))
    if clocks == [None]:
        return replace(contents, spacing=Spacing(1 / rate) if rate else None)
    spacing, wanted = common_spacing(clocks), Spacing(1 / rate) if rate else None
    even = [one.spacing for one in clocks if one and one.spacing and not len(one.holes)]
    if spacing is None or len(even) < len(clocks) or not all(one.matches(spacing) for one in even):
        return None
    if wanted is None or spacing.matches(wanted):
        return replace(contents, clocks=None, spacing=wanted or spacing)
    if not (contents.is_lazy and spacing.in_seconds):
        return None
    values = contents.values.mapped(partial(_piece_on_grid, spacing, wanted.step))
    return replace(contents, values=values, clocks=None, spacing=wanted)


def _piece_on_grid(spacing: Spacing, step: float, piece: np.ndarray) -> np.ndarray:
    together = np.concatenate(piece), spacing.clock(piece.shape[-1])  # as the channels of one
    return on_one_grid([together], step)[0].reshape(*piece.shape[:2], -1)


def at_one_rate(contents: SeriesFile) -> tuple[SeriesFile, Spacing | None]:
    """The series at the spacing of most of them, which an array then has for all."""
    if contents.spacing or not contents.clocks:
        return contents, contents.spacing
    clocks = clocks_of(contents)
    if (usual := common_spacing(clocks)) is None:
        return contents, None
    own = {i: c.spacing for i, c in enumerate(clocks) if c and c.spacing and len(c) > FEWEST_STEPS}
    if not (others := [index for index, spacing in own.items() if not spacing.matches(usual)]):
        return contents, usual
    doubt = (
        f"{_called(contents, others[0])} has points {own[others[0]]}, and most have them {usual}"
    )
    if usual.rate and all(own[index].in_seconds for index in others):
        contents = at_rate(contents, usual.rate, others)
        doubt += f". {len(others):,} series were converted to that, with NaN in any hole"
        doubt += "; to choose the rate, set rate="
    else:
        doubt += ". To convert them, set time_unit= and rate="
    return contents.doubting(doubt), usual


def doubts_about_holes(contents: SeriesFile, is_gridded: bool) -> tuple[str, ...]:
    holed = [(i, c, c.holes) for i, c in enumerate(contents.clocks or ()) if c and len(c.holes)]
    if not holed:
        lost = 0 if is_gridded else share_lost(contents.clocks or ())
        return (f"{LOST_ROWS.format(lost)}; rate= aligns them by their times",) if lost else ()
    index, clock, holes = holed[0]
    count = sum(len(found) for *_, found in holed)
    doubt = f"{_called(contents, index)} has {clock.describe_hole(holes[0])}"
    if count > 1:
        doubt += f", the first of {count:,} holes in {len(holed):,} series"
    if is_gridded:
        return (f"{doubt}. It is left empty (NaN)",)
    return (f"{doubt}. The points on its two sides now follow each other; rate= leaves it empty",)


def _called(contents: SeriesFile, index: int) -> str:
    if contents.ids is not None:
        return f"series {str(contents.ids[index])!r}"
    return "the recording" if len(contents.values) == 1 else f"series {index}"
