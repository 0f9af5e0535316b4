"""Series whose channels have names: DataFrames with a row per point, and arrays from files."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype, is_string_dtype

from teaser_torch.data import column_names as names
from teaser_torch.data.channels import (
    Described,
    NamedArray,
    Names,
    find_channels,
    names_of,
    shares_a_name,
)
from teaser_torch.data.checks import ReadError
from teaser_torch.data.frame_ids import id_columns
from teaser_torch.data.lazy.array import LazyArray
from teaser_torch.data.timing.clocks import Clock, Spacing, in_order
from teaser_torch.data.timing.stamps import from_calendar, times_of_column
from teaser_torch.data.timing.time_columns import (
    Field,
    calendar_parts,
    clock_of_a_stream,
    finest,
    joined_times,
    named_clocks,
)
from teaser_torch.data.user_warnings import warn


@dataclass(frozen=True)
class Unpacked:
    """Input with its channels on the axis before time, and with what its labels said."""

    values: Any
    channel_names: Names | None = None
    ids: pd.Index | None = None
    spacing: Spacing | None = None
    clocks: Sequence[Clock | None] | None = None
    layout: dict[str, Any] | None = None


def unpack(
    X: Any, n_channels: int | None, wanted: Names | None, is_chunk: bool = False
) -> Unpacked:
    """Take named channels out of `X`, in the order of `wanted` if a model knows its own.

    Input that names no channels comes back as it is. `is_chunk` says that it is part of a stream.
    """
    if isinstance(X, pd.DataFrame):
        return _from_frame(X, n_channels, wanted, is_chunk)
    if isinstance(X, list | tuple) or (isinstance(X, pd.Series) and X.dtype == object):
        filled = [item for item in X if not (isinstance(item, list) and not item)]
        if filled and all(isinstance(item, pd.DataFrame) for item in filled):
            frames = [item if len(item) else filled[0][:0] for item in X]
            if _are_points(filled, wanted):
                return _from_recordings(frames, wanted, is_chunk)
        if filled and all(isinstance(item, NamedArray) for item in X):
            return _from_arrays(list(X), wanted)
        if filled and all(isinstance(one, pd.Series) and _is_time_index(one.index) for one in X):
            return _from_recordings([one.to_frame(0) for one in X], None, is_chunk)
    if not isinstance(X, Described):
        return Unpacked(X)
    values, given = X if isinstance(X, LazyArray) else np.asarray(X), X.channel_names
    if given and (order := _match(given, wanted or given, "X")) != [*range(len(given))]:
        values = (
            values.with_channels(order) if isinstance(values, LazyArray) else values[..., order, :]
        )
    return Unpacked(values, given and (wanted or given), spacing=X.spacing, layout=X.reading)


def unpack_new_points(
    points: Any, n_channels: int, wanted: Names | None, n_series: int
) -> Unpacked:
    """As `unpack`, for a stream, to which anything with an index of times is one series' points."""
    points = as_frame(points, wanted)
    if isinstance(points, pd.Series | pd.DataFrame) and n_series == 1:
        is_plain = isinstance(points, pd.Series) or not _is_named(points)
        points = [points] if is_plain and _is_time_index(points.index) else points
    return unpack(points, n_channels, wanted, is_chunk=True)


def as_frame(points: Any, wanted: Names | None) -> Any:
    """New points given by channel name, as a dict or a frame's row, become a frame."""
    if isinstance(points, pd.Series) and wanted and is_string_dtype(points.index):
        is_stamped = isinstance(points.name, pd.Timestamp | pd.Timedelta)
        return pd.DataFrame([points.to_dict()], [points.name] if is_stamped else None)
    if isinstance(points, Mapping):
        return pd.DataFrame({name: np.atleast_1d(value) for name, value in points.items()})
    return points


def _from_arrays(arrays: list[NamedArray], wanted: Names | None) -> Unpacked:
    """Single series from files, each at its own spacing."""
    wanted = (wanted or names_of(arrays[0])) if all(map(names_of, arrays)) else None
    values = [unpack(one, None, wanted).values for one in arrays]
    if len({one.spacing for one in arrays}) == 1:
        return Unpacked(values, wanted, spacing=arrays[0].spacing, layout=arrays[0].reading)
    clocks = [one.spacing.clock(one.shape[-1]) if one.spacing else None for one in arrays]
    return Unpacked(values, wanted, clocks=clocks, layout=arrays[0].reading)


def _from_frame(
    frame: pd.DataFrame, n_channels: int | None, wanted: Names | None, is_chunk: bool
) -> Unpacked:
    """One frame holds a series in each cell or row, or the points of one series or of several."""
    header = _header(frame)
    if frame.size and np.ndim(frame.iloc[0, 0]):
        if not _is_named(frame):
            return Unpacked(frame)
        return Unpacked(frame.iloc[:, _match(header, wanted or header, "X")], wanted or header)
    if isinstance(frame.index, pd.MultiIndex):
        keys, times = frame.index.droplevel(-1), frame.index.get_level_values(-1)
        if _is_time(times, keys, frame, wanted):
            name = times.name if _is_time_name(str(times.name)) else "time"
            return _from_long(frame.set_axis(times.rename(name)), keys, wanted, is_chunk)
    elif _is_named(frame) and _are_points([frame], wanted):
        has_channels = bool(wanted) and names.what_columns_are(header) == "channels"
        known = has_channels or shares_a_name(header, wanted) or (n_channels or 1) > 1
        free = _beside_channels(header, wanted or ())
        ids = id_columns(frame, free, partial(_times, frame, wanted), known and not is_chunk)
        if ids and (known or _clocks([frame])):
            return _from_long(frame.drop(columns=ids), frame.set_index(ids).index, wanted, is_chunk)
        if known:
            return _from_recordings([frame], wanted, is_chunk)
    return Unpacked(frame)


def _beside_channels(header: Names, wanted: Names) -> list[str]:
    """The columns that are none of the model's channels, such as `id` beside the channel `Id`."""
    respelled = [name for name in wanted if name not in header]
    return [name for name in header if not (name in wanted or shares_a_name([name], respelled))]


def _times(frame: pd.DataFrame, wanted: Names | None) -> list[pd.Series]:
    index = [frame.index.to_series()] if _is_time_index(frame.index) else []
    return [frame[name] for name in _clocks([frame], wanted)] + index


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
    return is_tall and (level.name is None or _is_time_name(str(level.name)))


def _is_time_name(name: str) -> bool:
    return names.matches(names.CLOCK_LIKE, name) or names.matches(names.TIME, name)


def _is_time_index(index: pd.Index) -> bool:
    kind = index.dtype.kind
    return kind in "mM" or (index.nlevels == 1 and _is_time_name(str(index.name)))


def _are_points(frames: list[pd.DataFrame], wanted: Names | None) -> bool:
    """Whether rows are points. In a frame with the columns t0, t1, t2 they are channels."""
    header = _header(frames[0])
    if shares_a_name(header, wanted):
        return True
    if not all(map(_is_named, frames)):
        return all(_is_time_index(frame.index) for frame in frames)
    if all("channels" in frame.attrs for frame in frames):
        return True
    is_flat = all(len(frame) == len(frames[0]) < frame.shape[1] for frame in frames)
    columns = None if header[-1].isdigit() else names.what_columns_are(header)
    return columns == "channels" or (columns is None and not is_flat)


def _from_long(
    frame: pd.DataFrame, keys: pd.Index, wanted: Names | None, is_chunk: bool
) -> Unpacked:
    """A series for each key, in the order of their first rows."""
    codes, ids = keys.factorize()
    if (is_missing := keys.to_frame().isna().to_numpy().any(1)).any():
        raise ValueError(f"Row {is_missing.argmax()} of X belongs to no series: its id is missing.")
    parts = [part for _, part in frame.groupby(codes)]
    return replace(_from_recordings(parts, wanted, is_chunk), ids=ids)


def _from_recordings(frames: list[pd.DataFrame], wanted: Names | None, is_chunk: bool) -> Unpacked:
    clocks = _clocks(frames, wanted)
    chosen = wanted if wanted and _is_named(frames[0]) else _channels(frames[0], clocks)
    series, times, restarts = [], [], []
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
        clock, order, jumps = _read_clock(frame, clocks, is_chunk)
        series.append(points[order].T)
        times.append(clock)
        restarts += [(index, row) for row in jumps]
    for index, row in restarts[:1]:
        warn(
            f"The time of series {index} jumps back at row {row:,}, as when a clock restarts, so "
            "the rows were kept in their own order. If they are several series, split them there."
        )
    return Unpacked(
        series,
        chosen if _is_named(frames[0]) else None,
        clocks=times if any(clock is not None for clock in times) else None,
        layout=frames[0].attrs.get("teaser_torch"),
    )


def _clocks(frames: list[pd.DataFrame], wanted: Names | None = None) -> list[str]:
    """The columns of times. A name such as `t` or `frame` counts only if the column rises."""

    def rises(column: pd.Series) -> bool:
        if wanted and len(column) < 3:  # a stream's few points, and none of the model's channels
            return True
        if column.is_monotonic_increasing:
            return column.nunique() > 1
        is_weak = names.matches(names.COUNT_LIKE, str(column.name)) and not wanted
        return not is_weak and is_numeric_dtype(column) and (column.diff() < 0).mean() <= 0.2

    def is_suggested(name: str) -> bool:
        columns = [frame[name] for frame in frames if name in frame]
        return columns[0].dtype.kind in "mM" or (
            names.matches(names.CLOCK_LIKE, name) and all(rises(c) for c in columns if len(c))
        )

    first = next((frame for frame in frames if len(frame)), frames[0])
    if not _is_named(first):
        return []
    taken = {
        *(wanted or first.attrs.get("channels", ())),
        *first.columns[first.columns.duplicated()],
    }
    fields = _fields([first[name] for name in first if name not in taken])
    named = named_clocks(fields, [one for one in fields if one.is_stamps])
    if named and named == calendar_parts(fields) and not wanted:  # they may be channels
        read = {one.title: times_of_column(first[one.title]) for one in named}
        date = from_calendar({title: times for title, times in read.items() if times})
        named = named if date and rises(pd.Series(date.as_whole_clock("").times)) else []
    return [one.title for one in fields if one in named or is_suggested(one.title)]


def _fields(columns: list[pd.Series | pd.Index]) -> list[Field]:
    """Each as its first value shows it. A typed time stands for any time of day."""

    def first(column: pd.Series | pd.Index) -> str:
        if column.dtype.kind in "iufmM":
            return "0:00" if column.dtype.kind in "mM" else "0"
        return next((str(cell).strip() for cell in column.dropna()), "")

    return [Field(index, str(one.name or ""), first(one)) for index, one in enumerate(columns)]


def _channels(frame: pd.DataFrame, clocks: list[str]) -> Names:
    """The columns that are not times, ids or labels. A current may be called `Id`."""

    def is_channel(name: str) -> bool:
        if name in frame.attrs.get("channels", ()) or names.matches(names.TIME_OR_CHANNEL, name):
            return True
        if not (names.matches(names.LABEL_COPY, name) or names.is_bookkeeping(name)):
            return True
        column = frame[name]
        is_real = column.ndim == 1 and column.dtype.kind == "f" and (column % 1 > 0).any()
        return is_real and not column.is_monotonic_increasing

    return tuple(name for name in _header(frame) if name not in clocks and is_channel(name))


def _read_clock(
    frame: pd.DataFrame, clocks: list[str], is_chunk: bool
) -> tuple[Clock | None, np.ndarray | slice, Sequence[int]]:
    """The frame's times in order, the order of its rows, and those at which its clock restarts."""
    given = [frame[name] for name in clocks if name in frame]
    if _is_time_index(frame.index) and (len(given) != 1 or frame.index.dtype.kind in "mM"):
        given = [frame.index] if len(given) != 1 else [*given, frame.index]
    if len(given) > 1 and (is_chunk or calendar_parts(_fields(given))):
        given = [given[one.index] for one in clock_of_a_stream(_fields(given))]
    try:
        read = [(str(one.name or ""), times) for one in given if (times := times_of_column(one))]
    except ReadError as error:
        raise ValueError(f"The times of X: {str(error).replace('line', 'row', 1)}.") from None
    found = [times.as_whole_clock(title) for title, times in joined_times(read)]
    if (clock := finest(found)) is None:
        return None, slice(None), ()
    order, rising, restarts = in_order(clock.times)
    if len(found) > 1 and not isinstance(order, slice):  # it may be an hour beside a date
        return None, slice(None), ()
    return replace(clock, times=rising), order, restarts.tolist()


def _header(frame: pd.DataFrame) -> Names:
    return tuple(map(str, frame.columns))


def _is_named(frame: pd.DataFrame) -> bool:
    return frame.shape[1] > 0 and all(isinstance(name, str) for name in frame.columns)


def _match(given: Names, wanted: Names, what: str) -> list[int]:
    try:
        return find_channels(given, wanted)
    except ValueError as error:
        raise ValueError(f"{what}: {error}.") from None
