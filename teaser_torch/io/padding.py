"""From rows of points to one array, padded with NaN."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import psutil

from teaser_torch.io.records import ReadError

TOO_LARGE = "with lazy=True, a set of series in HDF5, Parquet or NumPy files stays on disk"


def stack_series(series: Sequence[Any], lines: Sequence[int]) -> np.ndarray:
    """Pad each series, a sequence of channels, with NaN up to the last point of the longest."""
    if not series:
        raise ReadError("the file holds no series")
    length = max((len(channel) for channels in series for channel in channels), default=0)
    values = allocate(len(series), len(series[0]), length)
    for padded, channels, line in zip(values, series, lines, strict=True):
        if len(channels) != len(padded):
            cause = f"{len(channels)} channels, but line {lines[0]} has {len(padded)}"
            raise ReadError(cause, line)
        for index, channel in enumerate(channels):
            padded[index, : len(channel)] = channel
    return trimmed(values, lines)


def trimmed(values: np.ndarray, lines: Sequence[int]) -> np.ndarray:
    """(series, channel, time) values up to the last point, and with no axis for one channel."""
    present = ~np.isnan(values).all(axis=1)
    if (empty := ~present.any(axis=1)).any():
        raise ReadError("the series has no points, or all are missing", lines[empty.argmax()])
    values = values[..., : present.shape[1] - present.any(axis=0)[::-1].argmax()]
    return np.ascontiguousarray(values[:, 0] if values.shape[1] == 1 else values)


def allocate(n_series: int, n_channels: int, length: int) -> np.ndarray:
    """An array of NaN, unless it would not fit in memory."""
    what = f"{n_series} series padded to {length} points"
    check_free_memory(n_series * n_channels * int(length), what)
    return np.full((n_series, n_channels, length), np.nan)


def check_free_memory(n_values: int, what: str) -> None:
    if n_values > 2**21 and 8 * n_values > psutil.virtual_memory().available:
        raise ReadError(
            f"{what} need {8 * n_values / 2**30:.1f} GiB of memory, more than is free; split the "
            f"file or shorten its longest series; {TOO_LARGE}"
        )
