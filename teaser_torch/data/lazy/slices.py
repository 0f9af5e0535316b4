"""Any array that can be sliced along its first axis, such as h5py's or Zarr's, as a shard."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from teaser_torch.data.lazy.array import PIECE_BYTES, WINDOW_BYTES, LazyArray, Shard, even_edges
from teaser_torch.data.lazy.mapped import by_reference
from teaser_torch.data.numbers import as_array, as_numbers

_MOST_ROWS, _MOST_BYTES = 1_024, WINDOW_BYTES // 2  # in a block


def as_shards(array: Any) -> Sequence[Shard]:
    """Of a lazy array, or any that can be sliced."""
    if isinstance(array, LazyArray):
        return array.shards
    dtype = as_numbers(as_array(array[:1]), "X").dtype
    return [sliced("X", array.shape, dtype, _Slices(array), getattr(array, "chunks", None))]


def sliced(
    name: str, shape: Sequence[int], dtype: Any, read: Callable[[slice], Any], chunks: Any = None
) -> Shard:
    """Of an array whose rows `read` gives. A block is some of its `chunks`, or a share of one."""
    row_bytes = math.prod(shape[1:]) * np.dtype(dtype).itemsize
    chunk = int(np.max(chunks[0])) if isinstance(chunks, tuple) else 1
    n_rows = chunk * max(1, min(_MOST_ROWS, PIECE_BYTES // row_bytes) // chunk)
    n_shares = min(n_rows, math.ceil(n_rows * row_bytes / _MOST_BYTES))
    starts = even_edges(shape[0], n_rows)[:-1, None] + n_rows * np.arange(n_shares) // n_shares
    edges, form = np.r_[starts[starts < shape[0]], shape[0]], (math.prod(shape[1:-1]), shape[-1])
    return Shard(name, *form, np.dtype(dtype), edges, _Block(read), n_rows * row_bytes)


@dataclass(frozen=True)
class _Block:
    read: Callable[[slice], Any]

    def __call__(self, start: int, stop: int) -> Iterator[np.ndarray]:
        points = as_numbers(as_array(self.read(slice(start, stop))), "X")
        yield points[:, None] if points.ndim == 2 else points


@dataclass(frozen=True)
class _Slices:
    array: Any

    def __call__(self, rows: slice) -> Any:
        return self.array[rows]

    def __reduce__(self) -> tuple[Any, ...]:
        """h5py's arrays cannot be pickled, so another process opens the file again."""
        array = self.array
        if type(array).__module__.startswith("h5py."):
            array.file.flush()
            return _opened_again, (array.file.filename, array.name)
        return _Slices, (by_reference(array),)


def _opened_again(path: str, name: str) -> _Slices:
    import h5py

    return _Slices(h5py.File(path, "r", locking=False)[name])
