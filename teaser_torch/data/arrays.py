"""From arrays, tensors, frames and lists to checked `Series`."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from teaser_torch.data.channels import Names, with_names
from teaser_torch.data.frames import unpack
from teaser_torch.data.hashes import fingerprints
from teaser_torch.data.lazy.array import LazyArray
from teaser_torch.data.lazy.objects import as_lazy, own_labels
from teaser_torch.data.numbers import as_array, as_numbers, has_points
from teaser_torch.data.plausibility import FEW
from teaser_torch.data.series import Series
from teaser_torch.data.timing.clocks import LOST_ROWS, share_lost
from teaser_torch.data.user_warnings import warn

MAX_CHANNELS = 4_096
MAX_LENGTH = 1_000_000
MAX_MAGNITUDE = 1e30  # sums of such values still fit in float32
_SCAN_POINTS = 2**20
_AT_HAND_POINTS, _FEWEST_AT_HAND, _MOST_AT_HAND = 2**22, 32, 2_048  # of a lazy source
_SHAPES = "(series, time), (series, channels, time) or a list of series"
_TRANSPOSE = " If time comes before the channels, transpose each series: X.swapaxes(1, 2), or x.T."


def as_series(
    X: Any, n_channels: int | None = None, channel_names: Names | None = None, layout: Any = None
) -> Series:
    """Check `X`, find each series' length, and warn once about any gaps.

    A model passes its `n_channels`, its `channel_names` and the `layout` of its training file.
    Where both sides have names, the result holds the model's channels in the model's order.
    """
    if isinstance(X, Series):
        X = _in_order(X, channel_names)
        check_channels(X, n_channels)
        return X
    given = unpack(as_lazy(X) or X, n_channels, channel_names, layout)
    if given.channel_names is None and n_channels in (None, 1):
        given = replace(given, values=_without_last_axis(given.values))
    series, n_gaps = scan(given.values, n_channels)
    series = replace(series, channel_names=given.channel_names, source_ids=given.ids)
    series = replace(series, spacing=given.spacing, clocks=given.clocks, layout=given.layout)
    if len(series) == 0:
        raise ValueError("X holds no series.")
    if series.longest == 0 and isinstance(series.source, np.ndarray) and not series.source.size:
        raise ValueError(
            f"X has 0 feature(s) (shape=({len(series)}, 0)) while a minimum of 1 is required: "
            "its series have no points."
        )
    if not series.lengths.all():
        raise ValueError(f"{_called(given.values, series.lengths.argmin())} is empty or all NaN.")
    if n_gaps:
        warn_of_gaps(n_gaps)
    if not given.layout and (lost := share_lost(given.clocks or ())):  # a file has been told of
        warn(f"In X, {LOST_ROWS.format(lost)}. To align them, add those rows with NaN.")
    return series


def _in_order(series: Series, wanted: Names | None) -> Series:
    given, source = series.channel_names, series.source
    if given is None or wanted in (None, given):
        return series
    if isinstance(source, list):
        chosen = unpack([with_names(one, given) for one in source], None, wanted)
    else:
        chosen = unpack(with_names(source, given), None, wanted)
    rescanned = scan(chosen.values, None)[0].subset(series.rows)
    return replace(with_points_of(series, rescanned), channel_names=wanted)


def with_points_of(series: Series, other: Series) -> Series:
    changed = ("source", "rows", "lengths", "n_channels", "source_hashes")
    return replace(series, **{name: getattr(other, name) for name in changed})


def _without_last_axis(X: Any) -> Any:
    """Read (series, time, 1), as Keras and tslearn hold one channel, as (series, time)."""
    if isinstance(X, LazyArray):
        is_column = X.length == 1 and X.n_channels > FEW
        return X.mapped(partial(np.swapaxes, axis1=1, axis2=2)) if is_column else X
    if getattr(X, "ndim", 0) == 3:
        return X[..., 0] if X.shape[2] == 1 and X.shape[1] > FEW else X
    is_listed = is_list_of_series(X)
    if is_listed and all(getattr(one, "shape", ())[1:] == (1,) for one in X):
        return [as_array(one)[:, 0] for one in X] if max(map(len, X)) > FEW else X
    return X


def warn_of_gaps(n_gaps: int) -> None:
    values = f"{n_gaps} missing value{'s' * (n_gaps != 1)}"
    warn(f"Filled {values} (NaN) inside series, from earlier points only.", UserWarning)


def check_channels(series: Series, n_channels: int | None) -> None:
    if n_channels is not None and series.n_channels != n_channels:
        is_transposed = len(series) and series.longest == n_channels
        raise ValueError(
            f"The series have {series.n_channels} channel(s), but the model was fitted on "
            f"{n_channels}. The axes of X are {_SHAPES}.{_TRANSPOSE if is_transposed else ''}"
        )
    if not 1 <= series.n_channels <= MAX_CHANNELS:
        raise ValueError(
            f"The series have {series.n_channels:,} channels; 1 to {MAX_CHANNELS:,} are "
            f"supported. The axes of X are {_SHAPES}.{_TRANSPOSE}"
        )


def scan(X: Any, n_channels: int | None) -> tuple[Series, int]:
    """The series, which may be empty, and how many gaps they hold. Reads a block at a time."""
    if isinstance(X, LazyArray):
        return _scan_lazy(X, n_channels)
    return _scan_in_memory(_as_source(X, n_channels or 1), n_channels, X)


def _scan_in_memory(
    source: np.ndarray | list[np.ndarray], n_channels: int | None, whole: Any, first: int = 0
) -> tuple[Series, int]:
    """`source` begins at row `first` of `whole`."""
    if isinstance(source, list):
        channels, widths = source[0].shape[0], np.array([one.shape[-1] for one in source])
    else:
        channels, widths = source.shape[1], np.full(len(source), source.shape[-1])
    series = Series(source, np.arange(len(source)), widths.copy(), channels)
    check_channels(series, n_channels)
    n_gaps, step = 0, max(1, _SCAN_POINTS // (channels * widths.max(initial=1)))
    for start in range(0, len(series), step):
        block = slice(start, start + step)
        points = series.subset(block).view(widths[block].max())
        if np.abs([points.min(initial=0), points.max(initial=0)]).max() < MAX_MAGNITUDE / 2:
            continue  # a NaN would have shown, so every series fills its width
        points = points.astype(np.float64, copy=False)
        _refuse_out_of_range(points, whole, first + start)
        observed = ~np.isnan(points)
        position = np.arange(1, points.shape[-1] + 1)
        series.lengths[block] = (observed.any(1) * position).max(1, initial=0)
        n_gaps += series.lengths[block].sum() * channels - observed.sum()
    return series, int(n_gaps)


def _scan_lazy(source: LazyArray, n_channels: int | None) -> tuple[Series, int]:
    """Reading is dear, so this also hashes the series, and keeps a random few at hand."""
    lengths, hashes = np.empty((2, len(source)), np.int64)
    n_gaps, at_hand, wanted = 0, {}, np.empty(0, int)
    for first, piece in source.pieces():
        if not first:
            size = np.clip(_AT_HAND_POINTS // (piece[0].size + 1), _FEWEST_AT_HAND, _MOST_AT_HAND)
            wanted = np.sort(np.random.default_rng(0).permutation(len(source))[:size])
        some, n_new = _scan_in_memory(piece, n_channels, source, first)
        rows, n_gaps = slice(first, first + len(piece)), n_gaps + n_new
        lengths[rows], hashes[rows] = some.lengths, fingerprints(some)
        for row in wanted[slice(*wanted.searchsorted([rows.start, rows.stop]))].tolist():
            at_hand[row] = piece[row - first, :, : lengths[row]].copy()
    series = Series(
        replace(source, at_hand=at_hand), np.arange(len(source)), lengths, some.n_channels
    )
    series = replace(series, source_hashes=hashes, source_labels=own_labels(source))
    return series.loaded() if series.n_windows == 1 else series, n_gaps


def _called(source: Any, row: Any) -> str:
    if isinstance(source, LazyArray) and len(source.shards) > 1:
        shard, row = source.place_of(row)
        return f"Series {row} of {shard.name}"
    return f"Series {row}"


def is_list_of_series(X: Any) -> bool:
    listed = isinstance(X, Sequence) or (getattr(X, "ndim", 0) == 1 and X.dtype == object)
    return listed and len(X) > 0 and all(has_points(item) for item in X)


def _as_source(X: Any, n_channels: int) -> np.ndarray | list[np.ndarray]:
    if hasattr(X, "toarray") or getattr(X, "is_sparse", False) is True:
        raise ValueError("Sparse input is not supported: pass X as a dense array.")
    if is_list_of_series(X):
        return _as_list(X, n_channels)
    array = as_array(X)
    if array.shape == (0,):
        raise ValueError("X holds no series.")
    if array.ndim not in (2, 3):
        raise ValueError(
            f"X must be {_SHAPES}, but its shape is {array.shape}. "
            "Reshape your data: for a single series, pass [X]."
        )
    if array.dtype == object and array.ndim == 2 and array.size and has_points(array[0, 0]):
        return _as_list([list(row) for row in array], n_channels)  # a series in each cell
    array = as_numbers(array, "X")
    return array[:, None] if array.ndim == 2 else array


def _as_list(X: Any, n_channels: int) -> list[np.ndarray]:
    listed: list[np.ndarray] = []
    for index, item in enumerate(X):
        try:
            one = as_array(item)
        except ValueError:
            raise ValueError(f"The channels of series {index} differ in length.") from None
        one = as_numbers(one, f"Series {index}")
        if one.ndim > 2:
            raise ValueError(
                f"Series {index} must be (time,) or (channels, time), not {one.shape}."
            )
        listed.append(np.empty((n_channels, 0)) if one.shape == (0,) else np.atleast_2d(one))
        if len(listed[-1]) != len(listed[0]) and listed[-1].size and listed[0].size:
            ends_alike = listed[-1].shape[1] == listed[0].shape[1]
            raise ValueError(
                f"Series {index} has {len(listed[-1])} channel(s), but series 0 has "
                f"{len(listed[0])}. Each series must be (time,) or (channels, time)."
                + (_TRANSPOSE if ends_alike else "")
            )
        if len(listed[-1]) != len(listed[0]):
            raise ValueError(f"Series {0 if listed[-1].size else index} is empty.")
    return listed


def _refuse_out_of_range(points: np.ndarray, whole: Any, first: int) -> None:
    too_large = np.abs(points) > MAX_MAGNITUDE
    if too_large.any():
        series, channel, position = np.argwhere(too_large)[0]
        value = points[series, channel, position]
        what = "infinity" if np.isinf(value) else f"{value:g}, beyond ±{MAX_MAGNITUDE:g},"
        where = f" of channel {channel}" if points.shape[1] > 1 else ""
        raise ValueError(
            f"{_called(whole, first + series)} holds {what} at position {position}{where}."
        )
