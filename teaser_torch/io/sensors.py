"""A take whose sensors each have a file of their own, joined by time into one recording."""

import re
from collections import defaultdict
from dataclasses import replace
from pathlib import PurePosixPath

import numpy as np

from teaser_torch.data import column_names as names
from teaser_torch.data.channels import listing
from teaser_torch.io.gridding import doubts_about_holes, in_seconds, on_one_grid
from teaser_torch.io.records import ReadError, ReadOptions, SeriesFile

_SENSOR = re.compile(
    r"((linear|total|raw|user|wrist|watch|phone)_?)?(acc(el(erometer|eration)?)?|gyr(o(scope)?)?"
    r"|mag(n(etometer)?)?|gravity|orientation|barometer|compass|location|gps|light|microphone"
    r"|pressure|temp(erature)?|e[cemo]g|eda|bvp|ppg|hr|heart_?rate)(_?(uncalibrated|data|raw))?"
)


def sensor_of(file: str) -> str:
    return PurePosixPath(file.removesuffix(".gz")).stem


def find_takes(files: list[str], options: ReadOptions) -> tuple[dict[str, list[str]], list[str]]:
    """The files of each folder, if they are its sensors; else nothing, and perhaps a doubt."""
    takes = defaultdict(list)
    for file in files:
        takes[file.rpartition("/")[0]].append(file)
    if options.series_per is not None or min(map(len, takes.values())) < 2:
        return takes if options.series_per == "folder" else {}, []
    first, *others = ({sensor_of(file) for file in take} for take in takes.values())
    if len({re.sub(r"\d+", "", name) for name in first}) < len(first):
        return {}, []  # numbered files are takes themselves
    if sum(names.matches(_SENSOR, name) for name in first) > max(1, len(first) / 2):
        return takes, []
    if not others or any(other != first for other in others):
        return {}, []
    return {}, [
        f"every folder holds {listing(sorted(first))}, which were read as a series each "
        "(series_per='file'). If they are the sensors of one recording, set series_per='folder'"
    ]


def join_sensors(parts: dict[str, SeriesFile], rate: float | None) -> SeriesFile:
    """On the grid of `rate` or of the fastest sensor, from when the last sensor began."""
    doubts, files = [], listing(list(parts))
    for file, part in parts.items():
        if len(part.values) > 1:
            raise ReadError(f"{file} holds several series, so it cannot be joined to other sensors")
        doubts += [f"{file}: {doubt}" for doubt in (*part.doubts, *doubts_about_holes(part, True))]
    every = [in_seconds(part, rate) if rate else part for part in parts.values()]
    points, clock = [part.by_channel[0] for part in every], None
    clocks = [one[: p.values.shape[-1]] for p in every for one in p.clocks or () if one]
    if len(clocks) == len(parts):
        starts, steps = (
            [one.times[0] for one in clocks],
            [c.spacing.step for c in clocks if c.spacing],
        )
        if (
            max(starts) > min(c.times[-1] for c in clocks)
            or len({c.in_seconds for c in clocks}) > 1
        ):
            raise ReadError(f"{files} share no time; to read each by itself, set series_per='file'")
        if (lost := np.ptp(starts)) > 10 * max(steps, default=1):
            doubts.append(f"{files} begin {lost:g} apart, and are joined from the latest start")
        step = 1 / rate if rate else min(steps, default=1)
        values, clock = on_one_grid(list(zip(points, clocks, strict=True)), step)
    elif clocks or len({one.shape[1] for one in points}) > 1:
        raise ReadError(f"{files} have no times by which to join them; set rate= or time_column=")
    else:
        values = np.concatenate(points)
    titles = [name for part in every for name in part.channel_names or ()]
    if len(set(titles)) < len(values):
        own = {file: part.channel_names or range(part.n_channels) for file, part in parts.items()}
        titles = [f"{sensor_of(file)}_{name}" for file in own for name in own[file]]
    joined = replace(every[0], values=values if len(values) == 1 else values[None], marks={})
    joined = replace(joined, channel_names=tuple(titles), clocks=[clock] if clock else None)
    return replace(joined, remembered=None, doubts=tuple(doubts))
