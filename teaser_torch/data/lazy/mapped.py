"""Sending a memory-mapped array to another process as its place on disk."""

import mmap
from dataclasses import dataclass
from typing import Any

import numpy as np


def by_reference(array: Any) -> Any:
    """What to pickle in the array's place."""
    whole = array
    while isinstance(getattr(whole, "base", None), np.ndarray):
        whole = whole.base
    is_mapped = isinstance(whole, np.memmap) and isinstance(whole.base, mmap.mmap)
    if not (is_mapped and whole.filename and whole.mode != "c"):
        return array
    offset = whole.offset + array.ctypes.data - whole.ctypes.data
    return Place(whole.filename, array.shape, array.dtype, offset, array.strides)


@dataclass(frozen=True)
class Place:
    """Where a view lies in a file. It holds no file open, and unpickles as the view."""

    path: str
    shape: tuple[int, ...]
    dtype: np.dtype
    offset: int
    strides: tuple[int, ...]

    def __reduce__(self) -> tuple[Any, ...]:
        return map_view, tuple(vars(self).values())


def map_view(path: str, shape: Any, dtype: np.dtype, offset: int, strides: Any) -> np.ndarray:
    return np.ndarray(shape, dtype, np.memmap(path, mode="r"), offset, strides)
