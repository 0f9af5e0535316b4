"""Telling a user's lazy object from one in memory, and reading a torch Dataset."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch.utils.data import DataLoader, Dataset, IterableDataset

from teaser_torch.data import column_names as names
from teaser_torch.data.channels import listing
from teaser_torch.data.lazy.array import PIECE_BYTES, LazyArray, Shard, even_edges
from teaser_torch.data.lazy.slices import as_shards
from teaser_torch.data.numbers import as_array, as_numbers, has_points
from teaser_torch.data.user_warnings import warn

_MOST_ITEMS = 128  # in a block
_IN_MEMORY = np.ndarray | torch.Tensor | pd.DataFrame | pd.Series | Sequence | Mapping


def as_lazy(X: Any) -> LazyArray | None:
    """`X` as a lazy array, unless it is in memory. Refuses what can be read only once."""
    if isinstance(X, LazyArray):
        return X
    if isinstance(X, IterableDataset | DataLoader | Iterator):
        raise ValueError(
            f"X is a {type(X).__name__}, but the series are read several times and in any order. "
            "Pass a map-style Dataset, such as a DataLoader's .dataset, or write the series to "
            "HDF5 or .npy shards and open those with load_series(path, lazy=True)."
        )
    if isinstance(X, _IN_MEMORY) or hasattr(X, "toarray") or not hasattr(X, "__getitem__"):
        return None
    shape = getattr(X, "shape", None)
    if shape is None and not hasattr(X, "__len__"):
        if isinstance(X, Dataset):
            raise ValueError(f"The Dataset {type(X).__name__} needs a __len__.")
        return None
    if shape is not None and (not len(shape) or 0 in shape or len(shape) > 3):
        return None
    if shape is None or len(shape) == 1 or isinstance(X[:1], Mapping):  # as Hugging Face's are
        return LazyArray([Items(X).shard()]) if len(X) else None
    return LazyArray(as_shards(X))


@dataclass
class Items:
    """Reads a map-style Dataset, and notes its labels on the way.

    An item is a series, a pair of a series and its label, or a dict with those two.
    """

    dataset: Any
    labels: list[Any] = field(default_factory=list)

    def shard(self) -> Shard:
        first, again = (self._item(0)[0] for _ in range(2))
        if not np.array_equal(first, again, equal_nan=True):
            warn(
                "The Dataset gives another series each time that item 0 is read. Each is taken "
                "to be fixed, so leave out random augmentation."
            )
        self.labels, self.n_channels = [None] * len(self.dataset), len(first)
        n_items = min(_MOST_ITEMS, PIECE_BYTES / max(1, first.nbytes))
        edges = even_edges(len(self.dataset), n_items)
        return Shard("X", len(first), None, first.dtype, edges, self)

    def __call__(self, start: int, stop: int) -> Iterator[np.ndarray]:
        series, self.labels[start:stop] = zip(*map(self._item, range(start, stop)), strict=True)
        if len({one.shape for one in series}) == 1 and len(series[0]) == self.n_channels:
            yield np.array(series)
            return
        width = max(one.shape[-1] for one in series)
        padded = np.full((stop - start, self.n_channels, width), np.nan)
        for index, (out, one) in enumerate(zip(padded, series, strict=True), start):
            if len(one) != self.n_channels:
                raise ValueError(
                    f"Item {index} of X has {len(one)} channel(s), but item 0 has "
                    f"{self.n_channels}. Each series must be (time,) or (channels, time)."
                )
            out[:, : one.shape[-1]] = one
        yield padded

    def _item(self, index: int) -> tuple[np.ndarray, Any]:
        item, label = self.dataset[index], None
        if type(item) is not tuple and isinstance(item, Mapping):
            item = _by_keys(item, index)
        is_pair = isinstance(item, list) and len(item) == 2 and not has_points(item[1])
        if (is_pair or isinstance(item, tuple)) and item and has_points(item[0]):
            if len(item) > 2:
                raise ValueError(f"Item {index} of X has {len(item)} parts, not (series, label).")
            item, label = (*item, None)[:2]
        points = as_numbers(as_array(item), f"Item {index} of X")
        if points.ndim not in (1, 2):
            raise ValueError(
                f"Item {index} of X must hold a series of (time,) or (channels, time), not "
                f"{points.shape}."
            )
        if label is not None and hasattr(label, "shape"):
            if math.prod(label.shape) != 1:
                raise ValueError(f"The label of item {index} of X is not one value, but an array.")
            label = label.item()
        is_column = points.shape[1:] == (1,)  # as Keras holds one channel
        return points.T if is_column else points.reshape(-1, points.shape[-1] or 1), label


def _by_keys(item: Mapping[str, Any], index: int) -> tuple[Any, Any]:
    series = [key for key, value in item.items() if has_points(value)]
    labels = [key for key in item if key not in series and names.matches(names.LABEL_KEY, key)]
    if len(series) != 1 or len(labels) > 1:
        raise ValueError(
            f"Item {index} of X has the keys {listing(list(item))}. Give one series and its "
            "'label', or a pair of those."
        )
    return item[series[0]], item[labels[0]] if labels else None


def own_labels(source: Any) -> list[Any] | None:
    """Those that a Dataset's items held, once all have been read."""
    read = source.shards[0].read if isinstance(source, LazyArray) else None
    return read.labels if isinstance(read, Items) and read.labels[0] is not None else None
