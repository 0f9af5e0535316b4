"""A checked collection of series, read a batch at a time."""

import mmap
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from teaser_torch.data.channels import Names
from teaser_torch.data.clocks import Clock, Spacing


@dataclass(frozen=True)
class Series:
    """Series as the user gave them, never copied whole and never changed.

    Attributes:
        source: a (series, channel, time) array, or a list of (channel, time) arrays.
        rows: which of the source's series these are.
        lengths: the points in each, without the padding at its end.
        channel_names: None if the input had none.
        source_ids: the id of each of the source's series, if a DataFrame gave them.
        spacing: the time between two points of any series, if it is known.
        clocks: the times of each of the source's series, where they have their own.
        layout: how their file was read.
        is_adapted: whether a model has already converted and checked them.
    """

    source: np.ndarray | list[np.ndarray]
    rows: np.ndarray
    lengths: np.ndarray
    n_channels: int
    channel_names: Names | None = None
    source_ids: pd.Index | None = None
    spacing: Spacing | None = None
    clocks: Sequence[Clock | None] | None = None
    layout: dict[str, Any] | None = None
    is_adapted: bool = False

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def longest(self) -> int:
        return int(self.lengths.max())

    @property
    def ids(self) -> pd.Index | None:
        return None if self.source_ids is None else self.source_ids[self.rows]

    def subset(self, index: np.ndarray | slice) -> "Series":
        return replace(self, rows=self.rows[index], lengths=self.lengths[index])

    def points(self, width: int) -> Tensor:
        """Float64 (series, channel, time) points, cut to `width` or padded to it with NaN."""
        return torch.from_numpy(self.array(width))

    def array(self, width: int) -> np.ndarray:
        """The same in NumPy."""
        padded = np.empty((len(self), self.n_channels, width))
        if isinstance(self.source, list):
            padded.fill(np.nan)
            for out, row in zip(padded, self.rows, strict=True):
                out[:, : self.source[row].shape[-1]] = self.source[row][:, :width]
        else:
            padded[..., : self.source.shape[-1]] = self.source[self._index(), :, :width]
            padded[..., self.source.shape[-1] :] = np.nan
        return padded

    def view(self, width: int) -> np.ndarray:
        """The same points, only to be read. Where possible they are the source's own floats."""
        source = self.source
        if isinstance(source, list) or source.dtype.char not in "fd" or width > source.shape[-1]:
            return self.array(width)
        return source[self._index(), :, :width]

    def _index(self) -> np.ndarray | slice:
        """Neighbouring rows are a slice, which saves a copy."""
        rows = self.rows
        return slice(rows[0], rows[-1] + 1) if len(rows) and (np.diff(rows) == 1).all() else rows

    def __reduce__(self) -> tuple[Any, ...]:
        """Send a memory-mapped source to another process as its place on disk."""
        source, *others = (getattr(self, field.name) for field in fields(self))
        return Series, (_by_reference(source), *others)


@dataclass(frozen=True)
class _MappedView:
    """Pickles as instructions to map a view of a file again."""

    view: np.ndarray
    whole: np.memmap

    def __reduce__(self) -> tuple[Any, ...]:
        view, whole = self.view, self.whole
        offset = whole.offset + view.ctypes.data - whole.ctypes.data
        return _map_view, (whole.filename, view.shape, view.dtype, offset, view.strides)


def _map_view(path: str, shape: Any, dtype: np.dtype, offset: int, strides: Any) -> np.ndarray:
    return np.ndarray(shape, dtype, np.memmap(path, mode="r"), offset, strides)


def _by_reference(source: Any) -> Any:
    whole = source
    while isinstance(getattr(whole, "base", None), np.ndarray):
        whole = whole.base
    is_mapped = isinstance(whole, np.memmap) and isinstance(whole.base, mmap.mmap)
    on_disk = is_mapped and whole.filename and whole.mode != "c"
    return _MappedView(source, whole) if on_disk else source
