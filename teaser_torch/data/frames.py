"""Series whose channels have names: DataFrames with a row per point, and arrays from files."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype, is_string_dtype

from teaser_torch.data import column_names as names
from teaser_torch.data.channels import Names, find_channels, names_of, shares_a_name


@dataclass(frozen=True)
class Unpacked:
    """Input with its channels on the axis before time, and with what its labels said."""

    values: Any
    channel_names: Names | None = None
    ids: pd.Index | None = None


def unpack(X: Any, n_channels: int | None, wanted: Names | None) -> Unpacked:
    """Take named channels out of `X`, in the order of `wanted` if a model knows its own.

    Input that names no channels comes back as it is.
    """
    if isinstance(X, pd.DataFrame):
        return _from_frame(X, n_channels, wanted)
    if isinstance(X, list | tuple) or (isinstance(X, pd.Series) and X.dtype == object):
        filled = [item for item in X if not (isinstance(item, list) and not item)]
        if filled and all(isinstance(item, pd.DataFrame) for item in filled):
            frames = [item if len(item) else filled[0][:0] for item in X]
            return _from_recordings(frames, wanted) if _are_points(filled, wanted) else Unpacked(X)
        if filled and all(map(names_of, filled)):
            wanted = wanted or names_of(filled[0])
            return Unpacked([unpack(item, None, wanted).values for item in X], wanted)
    if (given := names_of(X)) is None:
        return Unpacked(X)
    order = _match(given, wanted or given, "X")
    values = np.asarray(X)
    return Unpacked(
        values if order == [*range(len(given))] else values[..., order, :], wanted or given
    )


def as_frame(points: Any, wanted: Names | None) -> Any:
    """New points given by channel name, as a dict or a frame's row, become a frame."""
    is_row = isinstance(points, pd.Series) and wanted and is_string_dtype(points.index)
    if isinstance(points, Mapping) or is_row:
        return pd.DataFrame({name: np.atleast_1d(value) for name, value in points.items()})
    return points


def _from_frame(frame: pd.DataFrame, n_channels: int | None, wanted: Names | None) -> Unpacked:
    """One frame holds a series in each cell or row, or the points of one series or of several."""
    header = _header(frame)
    if frame.size and np.ndim(frame.iloc[0, 0]):
        if not _is_named(frame):
            return Unpacked(frame)
        return Unpacked(frame.iloc[:, _match(header, wanted or header, "X")], wanted or header)
    if isinstance(frame.index, pd.MultiIndex):
        keys, times = frame.index.droplevel(-1), frame.index.get_level_values(-1)
        if _is_time(times, keys, frame, wanted):
            return _from_long(frame.set_axis(times.rename("time")), keys, wanted)
    elif _is_named(frame) and _are_points([frame], wanted):
        has_channels = bool(wanted) and names.what_columns_are(header) == "channels"
        known = has_channels or shares_a_name(header, wanted) or (n_channels or 1) > 1
        for name in frame:
            is_id = names.matches(names.SERIES_ID, name) and not frame[name].is_unique
            if is_id and (known or _clocks([frame])):
                return _from_long(frame, pd.Index(frame[name]), wanted)
        if known:
            return _from_recordings([frame], wanted)
    return Unpacked(frame)


def _is_time(level: pd.Index, keys: pd.Index, frame: pd.DataFrame, wanted: Names | None) -> bool:
    """Whether the last level of an index counts the points of a series, not whole series."""
    if keys.is_unique and not shares_a_name(_header(frame), wanted):
        return False
    columns = names.what_columns_are(_header(frame)) if _is_named(frame) else None
    if columns == "points":
        return False
    is_tall = len(frame) / keys.nunique() > frame.shape[1]
    if columns == "channels" or shares_a_name(_header(frame), wanted):
        return True
    is_clock = level.name is None or names.matches(names.CLOCK_LIKE, str(level.name))
    return is_tall and (is_clock or names.matches(names.TIME, str(level.name)))


def _are_points(frames: list[pd.DataFrame], wanted: Names | None) -> bool:
    """Whether rows are points. In a frame with the columns t0, t1, t2 they are channels."""
    header = _header(frames[0])
    if shares_a_name(header, wanted):
        return True
    if not all(map(_is_named, frames)):
        return False
    is_flat = all(len(frame) == len(frames[0]) < frame.shape[1] for frame in frames)
    columns = None if header[-1].isdigit() else names.what_columns_are(header)
    return columns == "channels" or (columns is None and not is_flat)


def _from_long(frame: pd.DataFrame, keys: pd.Index, wanted: Names | None) -> Unpacked:
    """A series for each key, in the order of their first rows."""
    codes, ids = keys.factorize()
    if (codes < 0).any():
        raise ValueError(f"Row {codes.argmin()} of X belongs to no series: its id is missing.")
    parts = [part for _, part in frame.groupby(codes)]
    unpacked = _from_recordings(parts, wanted)
    return Unpacked(unpacked.values, unpacked.channel_names if _is_named(frame) else None, ids)


def _from_recordings(frames: list[pd.DataFrame], wanted: Names | None) -> Unpacked:
    clocks = [name for name in _clocks(frames) if name not in (wanted or ())]
    chosen = wanted if wanted and _is_named(frames[0]) else _channels(frames[0], clocks)
    series = []
    for index, frame in enumerate(frames):
        if not wanted and (extra := set(_channels(frame, clocks)) - set(chosen)):
            _match(_header(frame), chosen, f"Series {index}")
            raise ValueError(f"Series {index} has a channel {min(extra)!r}, which series 0 lacks.")
        columns = frame.iloc[:, _match(_header(frame), chosen, f"Series {index}")]
        try:
            points = columns.to_numpy(np.float64, na_value=np.nan)
        except (ValueError, TypeError):
            text = next((name for name in columns if not is_numeric_dtype(columns[name])), "")
            raise ValueError(f"Column {text!r} of series {index} must hold numbers.") from None
        series.append(points[_time_order(frame, clocks)].T)
    return Unpacked(series, chosen)


def _clocks(frames: list[pd.DataFrame]) -> list[str]:
    """The columns of times. A name such as `t` or `frame` counts only if the column rises."""

    def is_clock(name: str) -> bool:
        columns = [frame[name] for frame in frames if name in frame]
        if np.ndim(columns[0]) > 1:
            return False
        if names.matches(names.TIME, name) and not names.matches(names.TIME_OR_CHANNEL, name):
            return True
        rises = (one.is_monotonic_increasing and one.nunique() > 1 for one in columns if len(one))
        return columns[0].dtype.kind in "mM" or (
            names.matches(names.CLOCK_LIKE, name) and all(rises)
        )

    return list(filter(is_clock, _header(frames[0]))) if _is_named(frames[0]) else []


def _channels(frame: pd.DataFrame, clocks: list[str]) -> Names:
    """The columns that are not times, ids or labels."""
    return tuple(
        name
        for name in _header(frame)
        if name not in clocks
        and not names.matches(names.LABEL_COPY, name)
        and (not names.is_bookkeeping(name) or names.matches(names.TIME_OR_CHANNEL, name))
    )


def _time_order(frame: pd.DataFrame, clocks: list[str]) -> np.ndarray | slice:
    """The rows by their times, where a single column or the index gives numbers or dates."""
    times = frame[clocks[0]] if len(clocks) == 1 and clocks[0] in frame else frame.index
    is_clock = times.dtype.kind in "mM" or (
        times.dtype.kind in "iuf" and names.matches(names.CLOCK_LIKE, str(times.name))
    )
    return np.argsort(times.to_numpy(), kind="stable") if is_clock else slice(None)


def _header(frame: pd.DataFrame) -> Names:
    return tuple(map(str, frame.columns))


def _is_named(frame: pd.DataFrame) -> bool:
    return frame.shape[1] > 0 and all(isinstance(name, str) for name in frame.columns)


def _match(given: Names, wanted: Names, what: str) -> list[int]:
    try:
        return find_channels(given, wanted)
    except ValueError as error:
        raise ValueError(f"{what}: {error}.") from None
