"""A take whose sensors each have a file of their own, joined by time into one recording."""

import re
from collections import defaultdict
from dataclasses import replace
from pathlib import PurePosixPath

import numpy as np

from teaser_torch.data import column_names as names
from teaser_torch.data.channels import listing
from teaser_torch.data.timing.clocks import Clock
from teaser_torch.data.timing.resampling import grid_length, on_grid
from teaser_torch.io.formats.limits import check_size
from teaser_torch.io.gridding import doubts_about_holes, in_seconds
from teaser_torch.io.records import ReadError, ReadOptions, SeriesFile

_SENSOR = re.compile(
    r"((linear|total|raw|user|wrist|watch|phone)_?)?(acc(el(erometer|eration)?)?|gyr(o(scope)?)?"
    r"|mag(n(etometer)?)?|gravity|orientation|barometer|compass|location|gps|light|microphone"
    r"|pressure|temp(erature)?|e[cemo]g|eda|bvp|ppg|hr|heart_?rate)(_?(uncalibrated|data|raw))?"
)


def sensor_of(file: str) -> str:
    return PurePosixPath(file.removesuffix(".gz")).stem


def find_takes(
    files: list[str], options: ReadOptions
) -> tuple[dict[str, list[str]], tuple[str, ...]]:
    """The files of each folder, if they are its sensors; else nothing, and perhaps a doubt."""
    takes = defaultdict(list)
    for file in files:
        takes[file.rpartition("/")[0]].append(file)
    if options.series_per is not None or min(map(len, takes.values())) < 2:
        return takes if options.series_per == "folder" else {}, ()
    first, *others = ({sensor_of(file) for file in take} for take in takes.values())
    if len({re.sub(r"\d+", "", name) for name in first}) < len(first):
        return {}, ()  # numbered files are takes themselves
    if sum(names.matches(_SENSOR, name) for name in first) > max(1, len(first) / 2):
        return takes, ()
    if not others or any(other != first for other in others):
        return {}, ()
    return {}, (
        f"every folder holds {listing(sorted(first))}, which were read as a series each "
        "(series_per='file'). If they are the sensors of one recording, set series_per='folder'",
    )


def join_sensors(parts: dict[str, SeriesFile], rate: float | None) -> SeriesFile:
    """On the grid of `rate` or of the fastest sensor, from when the last sensor began."""
    for file, part in parts.items():
        if len(part.values) > 1:
            raise ReadError(f"{file} holds several series, so it cannot be joined to other sensors")
    doubts = [
        f"{file}: {doubt}"
        for file, part in parts.items()
        for doubt in (*part.doubts, *doubts_about_holes(part, True))
    ]
    parts = {file: in_seconds(part, rate) if rate else part for file, part in parts.items()}
    points = [part.by_channel[0] for part in parts.values()]
    clocks = [
        part.clocks[0][: part.values.shape[-1]]
        for part in parts.values()
        if part.clocks and part.clocks[0]
    ]
    if not clocks and len({one.shape[1] for one in points}) == 1:
        values, clock = np.concatenate(points), None
    elif len(clocks) == len(parts):
        values, clock = _on_one_grid(list(parts), points, clocks, rate, doubts)
    else:
        raise ReadError(
            f"{listing(list(parts))} have no times by which to join them; set rate= or time_column="
        )
    own = [
        (sensor_of(f), name)
        for f, part in parts.items()
        for name in part.channel_names or map(str, range(part.by_channel.shape[1]))
    ]
    is_distinct = len({name for _, name in own}) == len(own) and all(
        p.channel_names for p in parts.values()
    )
    titles = tuple(name if is_distinct else f"{sensor}_{name}" for sensor, name in own)
    return replace(
        next(iter(parts.values())),
        values=values if len(values) == 1 else values[None],
        channel_names=titles,
        clocks=[clock] if clock else None,
        marks={},
        remembered=None,
        doubts=tuple(doubts),
    )


def _on_one_grid(
    files: list[str],
    points: list[np.ndarray],
    clocks: list[Clock],
    rate: float | None,
    doubts: list[str],
) -> tuple[np.ndarray, Clock]:
    start, end = max(one.times[0] for one in clocks), max(one.times[-1] for one in clocks)
    if start > min(one.times[-1] for one in clocks) or len({one.in_seconds for one in clocks}) > 1:
        raise ReadError(
            f"{listing(files)} share no time; to read each by itself, set series_per='file'"
        )
    steps = [one.spacing.step for one in clocks if one.spacing] or [1.0]
    step = 1 / rate if rate else min(steps)
    if (lost := start - min(one.times[0] for one in clocks)) > 10 * max(steps):
        doubts.append(
            f"{listing(files)} begin {lost:g} apart, and are joined from the latest start"
        )
    length = grid_length(end - start, step)
    check_size(length * sum(map(len, points)))
    grids = [
        on_grid(p.astype(float), c, step, start, length)
        for p, c in zip(points, clocks, strict=True)
    ]
    return np.concatenate(grids), replace(clocks[0], times=start + step * np.arange(length))
