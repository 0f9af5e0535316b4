"""Series whose channels have names: DataFrames with a row per point, and arrays from files."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_string_dtype

from teaser_torch.data import column_names as names
from teaser_torch.data.channels import (
    Described,
    NamedArray,
    Names,
    find_channels,
    listing,
    shares_a_name,
)
from teaser_torch.data.checks import ReadError
from teaser_torch.data.lazy.array import LazyArray
from teaser_torch.data.tables.frames import (
    FrameTable,
    find_roles,
    is_named,
    is_time_index,
    is_time_name,
    place_in_errors,
)
from teaser_torch.data.tables.inference.weighing import Case
from teaser_torch.data.tables.layout import TableLayout
from teaser_torch.data.tables.long import read_points
from teaser_torch.data.tables.options import Context, ReadOptions
from teaser_torch.data.tables.order import order_rows
from teaser_torch.data.timing.clocks import Clock, Spacing
from teaser_torch.data.user_warnings import warn

_SAMPLE = 16  # frames of a list, which show the roles of its columns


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
    X: Any, n_channels: int | None, wanted: Names | None, layout: Any = None, is_chunk: bool = False
) -> Unpacked:
    """Take named channels out of `X`, in the order of `wanted` if a model knows its own.

    Input that names no channels comes back as it is. `layout` is that of the model's training
    file, and `is_chunk` says that `X` is part of a stream.
    """
    context = Context(labels_apart=True, n_channels=n_channels, channel_names=wanted)
    context = replace(context, layout=layout, is_frame=True, is_stream=is_chunk)
    if isinstance(X, pd.DataFrame):
        return _from_frame(X, context) or _from_rows(X, context)
    if isinstance(X, list | tuple) or (isinstance(X, pd.Series) and X.dtype == object):
        filled = [item for item in X if not (isinstance(item, list) and not item)]
        if filled and all(isinstance(item, pd.DataFrame) for item in filled):
            return _from_frames(list(X), context) if _are_points(filled, wanted) else Unpacked(X)
        if filled and all(isinstance(item, NamedArray) for item in X):
            return _from_arrays(list(X), wanted)
        if filled and all(isinstance(one, pd.Series) and is_time_index(one.index) for one in X):
            return _from_frames([one.to_frame(0) for one in X], context)
    if not isinstance(X, Described):
        return Unpacked(X)
    values: Any = X if isinstance(X, LazyArray) else np.asarray(X)
    given = X.channel_names
    if given and (order := _match(given, wanted or given, "X")) != [*range(len(given))]:
        values = X.with_channels(order) if isinstance(X, LazyArray) else values[..., order, :]
    return Unpacked(values, given and (wanted or given), spacing=X.spacing, layout=X.reading)


def unpack_new_points(
    points: Any, n_channels: int, wanted: Names | None, layout: Any, n_series: int
) -> Unpacked:
    """As `unpack`, for a stream, to which anything with an index of times is one series' points."""
    if isinstance(points, pd.Series) and wanted and is_string_dtype(points.index):  # a frame's row
        is_stamped = isinstance(points.name, pd.Timestamp | pd.Timedelta)
        points = pd.DataFrame([points.to_dict()], [points.name] if is_stamped else None)
    elif isinstance(points, Mapping):
        points = pd.DataFrame({name: np.atleast_1d(value) for name, value in points.items()})
    if isinstance(points, pd.Series | pd.DataFrame) and n_series == 1:
        is_plain = isinstance(points, pd.Series) or not is_named(points)
        points = [points] if is_plain and is_time_index(points.index) else points
    return unpack(points, n_channels, wanted, layout, is_chunk=True)


def _from_arrays(arrays: list[NamedArray], wanted: Names | None) -> Unpacked:
    """Single series from files, each at its own spacing."""
    are_named = all(one.channel_names for one in arrays)
    wanted = (wanted or arrays[0].channel_names) if are_named else None
    values = [unpack(one, None, wanted).values for one in arrays]
    if len({one.spacing for one in arrays}) == 1:
        return Unpacked(values, wanted, spacing=arrays[0].spacing, layout=arrays[0].reading)
    clocks = [one.spacing.clock(one.shape[-1]) if one.spacing else None for one in arrays]
    return Unpacked(values, wanted, clocks=clocks, layout=arrays[0].reading)


def _from_frame(frame: pd.DataFrame, context: Context) -> Unpacked | None:
    """A series in each cell, or the points of one series or of several. Else each row is one."""
    header, wanted = _header(frame), context.channel_names
    if frame.size and np.ndim(frame.iloc[0, 0]):
        order = _match(header, wanted or header, "X") if is_named(frame) else None
        return Unpacked(frame.iloc[:, order], wanted or header) if order else None
    if isinstance(frame.index, pd.MultiIndex):
        return _from_levels(frame, context)
    if not (is_named(frame) and _are_points([frame], wanted)):
        return None
    is_known = bool(wanted) and names.what_columns_are(header) == "channels"
    is_known = is_known or shares_a_name(header, wanted) or (context.n_channels or 1) > 1
    if not len(frame):
        return _from_frames([frame], context) if is_known else None
    kinds = [one.kind for one in frame.dtypes]
    has_times = any(map(is_time_name, header)) or not set(kinds).isdisjoint("mMO")
    if not (is_known or has_times or is_time_index(frame.index)):
        return None
    table = FrameTable([frame], [*kinds, "f"].index("f"))  # so that any ids precede the index
    with place_in_errors("X") if is_known else suppress(ReadError):
        case = find_roles(table, context)
        if is_known or (case.layout.ids and case.layout.times):
            return _read(table, replace(_told(case), series_per="file"), context)
    return None


def _from_rows(frame: pd.DataFrame, context: Context) -> Unpacked:
    if context.n_channels is None and (found := names.interleaved_channels(_header(frame))):
        warn(
            f"In X, {listing(found)} look like channels, but each row was read as one channel. "
            "Reshape it to (series, channels, time)."
        )
    return Unpacked(frame)


def _from_levels(frame: pd.DataFrame, context: Context) -> Unpacked | None:
    """None unless the last level of the index counts the points of a series, not whole series."""
    keys, times = frame.index.droplevel(-1), frame.index.get_level_values(-1)
    is_known = shares_a_name(_header(frame), context.channel_names)
    columns = names.what_columns_are(_header(frame)) if is_named(frame) else None
    if not len(frame) or columns == "points" or (keys.is_unique and not is_known):
        return None
    is_tall, is_timed = len(frame) / keys.nunique() > frame.shape[1], is_time_name(times.name)
    if not (is_known or columns == "channels" or (is_tall and (is_timed or times.name is None))):
        return None
    if (is_missing := keys.to_frame().isna().to_numpy().any(1)).any():
        raise ValueError(f"X, row {is_missing.argmax()}: the id is missing.")
    table = FrameTable([frame.set_axis(times if is_timed else times.rename("time"))])
    table.blocks, ids = keys.factorize()
    with place_in_errors("X"):
        layout = _told(find_roles(table, context, "block"))
    return replace(_read(table, layout, context), ids=ids)


def _are_points(frames: list[pd.DataFrame], wanted: Names | None) -> bool:
    """Whether rows are points. In a frame with the columns t0, t1, t2 they are channels."""
    header = _header(frames[0])
    if shares_a_name(header, wanted):
        return True
    if not all(map(is_named, frames)):
        return all(is_time_index(frame.index) for frame in frames)
    if all("channels" in frame.attrs for frame in frames):
        return True
    is_flat = all(len(frame) == len(frames[0]) < frame.shape[1] for frame in frames)
    columns = None if header[-1].isdigit() else names.what_columns_are(header)
    return columns == "channels" or (columns is None and not is_flat)


def _from_frames(frames: list[Any], context: Context) -> Unpacked:
    """A series for each. Frames with the same columns get the roles that the first few show."""
    alike = defaultdict(list)
    for index, frame in ((index, frame) for index, frame in enumerate(frames) if len(frame)):
        alike[*frame.columns.tolist(), is_time_index(frame.index)].append(index)
    parts: dict[int, Unpacked] = {}
    for first, *others in alike.values():
        table = FrameTable(sample := [frames[index] for index in (first, *others)[:_SAMPLE]])
        table.blocks = np.arange(len(sample), dtype=np.int8).repeat(list(map(len, sample)))
        with place_in_errors(f"Series {first}"):
            layout = replace(_told(find_roles(table, context, "block")), series_per="file")
        known = next((one.channel_names for one in parts.values()), context.channel_names)
        for index in (first, *others):
            own = FrameTable([frames[index]]) if others else table
            parts[index] = _read(own, layout, replace(context, channel_names=known), index)
        extra = {table.header[index] for index in layout.values} - set(known or table.header)
        if extra and not context.channel_names:
            raise ValueError(f"Series {first} has a channel {min(extra)!r}, which series 0 lacks.")
    some = next(iter(parts.values()), None)
    empty = Unpacked([np.empty((len(some.values[0]) if some else context.n_channels or 1, 0))])
    every = [parts.get(index, empty) for index in range(len(frames))]
    clocks = [one.clocks[0] if one.clocks else None for one in every]
    values = [one.values[0] for one in every]
    return replace(some or empty, values=values, clocks=clocks if any(clocks) else None)


def _told(case: Case) -> TableLayout:
    for doubt in case.doubts if not case.context.is_stream else ():
        warn(
            f"In X, {doubt}. Rename a column to 'id' or 'time' if it holds those, and drop one "
            "that is of no use."
        )
    return case.layout


def _read(
    table: FrameTable, layout: TableLayout, context: Context, number: int | None = None
) -> Unpacked:
    """The series in the order of their first rows. `number` is the frame's place in a list."""
    what, frame = "X" if number is None else f"Series {number}", table.first
    for column in (one for one in map(table.column, layout.values) if one.is_text):
        raise ValueError(f"Column {column.title!r} of series {number or 0} must hold numbers.")
    with place_in_errors(what):
        order = order_rows(table, layout)
        points = read_points(table, layout, order, ReadOptions(channels=context.channel_names))
        wanted = (context.channel_names or points.names) if is_named(frame) else None
        channels = list(points.channels)
        chosen = find_channels(points.names, wanted) if wanted else range(len(channels))
    for row in order.restarts[:1]:
        warn(
            f"The time of series {number or order.owners[row]} jumps back at row {row:,}, as when "
            "a clock restarts, so the rows were kept in their own order. If they are several "
            "series, split them there."
        )
    values = np.array([channels[index] for index in chosen], np.float64)
    series, clocks = np.split(values, points.bounds[1:-1], 1), points.clocks
    by_row, titles = np.argsort(order.firsts), [table.header[index] for index in layout.ids]
    return Unpacked(
        [series[index] for index in by_row],
        wanted,
        frame.iloc[order.firsts[by_row]].set_index(titles).index if titles else None,
        clocks=clocks and [clocks[index] for index in by_row],
        layout=frame.attrs.get("teaser_torch"),
    )


def _header(frame: pd.DataFrame) -> Names:
    return tuple(map(str, frame.columns))


def _match(given: Names, wanted: Names, what: str) -> list[int]:
    with place_in_errors(what):
        return find_channels(given, wanted)
