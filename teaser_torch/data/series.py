"""A checked collection of series, read a batch at a time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from teaser_torch.data.channels import Names
from teaser_torch.data.lazy.array import WINDOW_BYTES, LazyArray, progress
from teaser_torch.data.lazy.mapped import by_reference
from teaser_torch.data.timing.clocks import Clock, Spacing

_PART_POINTS = 2**17
_FEWEST_AT_HAND = 16


@dataclass(frozen=True)
class Series:
    """Series as the user gave them, never copied whole and never changed.

    Attributes:
        source: a (series, channel, time) array, a lazy one, or a list of (channel, time) arrays.
        rows: which of the source's series these are.
        lengths: the points in each, without the padding at its end.
        channel_names: None if the input had none.
        source_ids: the id of each of the source's series, if a DataFrame gave them.
        spacing: the time between two points of any series, if it is known.
        clocks: the times of each of the source's series, where they have their own.
        layout: how their file was read.
        is_adapted: whether a model has already converted and checked them.
        source_hashes: the fingerprint of each of the source's series, if they are known.
        source_labels: the label of each of them, if they came from a Dataset.
    """

    source: np.ndarray | LazyArray | list[np.ndarray]
    rows: np.ndarray
    lengths: np.ndarray
    n_channels: int
    channel_names: Names | None = None
    source_ids: pd.Index | None = None
    spacing: Spacing | None = None
    clocks: Sequence[Clock | None] | None = None
    layout: dict[str, Any] | None = None
    is_adapted: bool = False
    source_hashes: np.ndarray | None = None
    source_labels: list[Any] | None = None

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

    @property
    def n_windows(self) -> int:
        """Into how many parts they must be cut, to be loaded one at a time."""
        if not isinstance(self.source, LazyArray):
            return 1
        n_bytes = len(self) * self.n_channels * self.longest * self.source.dtype.itemsize
        return max(1, -(-n_bytes // WINDOW_BYTES))

    def loaded(self) -> "Series":
        """The same points in memory, if they are lazy. Their rows then count from 0."""
        if not isinstance(self.source, LazyArray):
            return self
        source = self.source.take(self.rows, self.lengths.max(initial=1))
        hashes = None if self.source_hashes is None else self.source_hashes[self.rows]
        return replace(self, source=source, rows=np.arange(len(self)), source_hashes=hashes)

    def parts(self) -> Iterator[tuple[slice, "Series"]]:
        """So many at a time, in memory, that their points stay in the cache."""
        step = max(1, _PART_POINTS // (self.n_channels * max(1, self.longest)))
        every = (slice(start, start + step) for start in range(0, len(self), step))
        if not isinstance(self.source, LazyArray):
            yield from ((rows, self.subset(rows)) for rows in every)
            return
        with progress(len(self)) as bar:
            for rows in every:
                yield rows, (part := self.subset(rows).loaded())
                bar.update(len(part))

    def at_hand(self) -> np.ndarray:
        """The positions of those to take a sample from: all, or a random few of a lazy source's."""
        known = self.source.at_hand if isinstance(self.source, LazyArray) else ()
        found = np.flatnonzero(np.isin(self.rows, list(known))) if known else np.empty(0, int)
        return found if len(found) >= _FEWEST_AT_HAND else np.arange(len(self))

    def sample(self, size: int, seed: int) -> np.ndarray:
        """The rising positions of at most `size` random series."""
        return np.sort(np.random.default_rng(seed).permutation(self.at_hand())[:size])

    def points(self, width: int) -> Tensor:
        """Float64 (series, channel, time) points, cut to `width` or padded to it with NaN."""
        return torch.from_numpy(self.array(width))

    def array(self, width: int) -> np.ndarray:
        """The same in NumPy."""
        if isinstance(self.source, LazyArray):
            return self.source.take(self.rows, width).astype(np.float64, copy=False)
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
        source: Any = self.source
        is_float = isinstance(source, np.ndarray) and source.dtype.char in "fd"
        if is_float and width <= source.shape[-1]:
            return source[self._index(), :, :width]
        return self.array(width)

    def _index(self) -> np.ndarray | slice:
        """Neighbouring rows are a slice, which saves a copy."""
        rows = self.rows
        return slice(rows[0], rows[-1] + 1) if len(rows) and (np.diff(rows) == 1).all() else rows

    def __reduce__(self) -> tuple[Any, ...]:
        """Send a memory-mapped source to another process as its place on disk."""
        source, *others = (getattr(self, field.name) for field in fields(self))
        return Series, (by_reference(source), *others)
