"""Tensors that are cheap to get: large blank ones, and small constant ones."""

import math
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import lru_cache

import numpy as np
import torch
from torch import Tensor

_NUMPY = {torch.int16: np.int16, torch.float32: np.float32, torch.float64: np.float64}
_SMALLEST_RECYCLED = 2**20
# One block for each power of two.
_spare: ContextVar[dict[int, np.ndarray] | None] = ContextVar("spare", default=None)


def large_zeros(shape: tuple[int, ...], dtype: torch.dtype, device: torch.device) -> Tensor:
    """Like `torch.zeros`. On a CPU it uses NumPy's allocator, which asks Linux for huge pages, and
    only for those that get touched. Faulting in small ones can take as long as filling them."""
    if device.type == "cpu":
        return torch.from_numpy(np.zeros(shape, _NUMPY[dtype]))
    return torch.zeros(shape, dtype=dtype, device=device)


def large_empty(shape: tuple[int, ...], dtype: torch.dtype, device: torch.device) -> Tensor:
    """Like `torch.empty`, with the allocator of `large_zeros`, or from `recycling`."""
    n_bytes, spare = math.prod(shape) * dtype.itemsize, _spare.get()
    if device.type != "cpu" or n_bytes < _SMALLEST_RECYCLED:
        return torch.empty(shape, dtype=dtype, device=device)
    block = spare.pop(n_bytes.bit_length(), None) if spare else None
    if block is None or len(block) < n_bytes:
        block = np.empty(n_bytes, np.uint8)
    array = block[:n_bytes].view(_NUMPY[dtype]).reshape(shape)
    if spare is not None:
        weakref.finalize(array, spare.__setitem__, n_bytes.bit_length(), block)
    return torch.from_numpy(array)


@contextmanager
def recycling() -> Iterator[None]:
    """Meanwhile, memory that one step has freed serves the next, as it does on a GPU."""
    token = _spare.set({})
    try:
        yield
    finally:
        _spare.reset(token)


@lru_cache(maxsize=512)
def constant(numbers: tuple[int, ...], device: torch.device) -> Tensor:
    """The numbers as a shared tensor, which nobody may change. Each copy to a GPU is a wait."""
    with torch.inference_mode(False):  # training may be the next to use it
        return torch.tensor(numbers, dtype=torch.long, device=device)
