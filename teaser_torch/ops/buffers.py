"""Tensors that are cheap to get: large blank ones, and small constant ones."""

from functools import lru_cache

import numpy as np
import torch
from torch import Tensor

_NUMPY = {torch.int16: np.int16, torch.float32: np.float32, torch.float64: np.float64}


def large_zeros(shape: tuple[int, ...], dtype: torch.dtype, device: torch.device) -> Tensor:
    """Like `torch.zeros`. On a CPU it uses NumPy's allocator, which asks Linux for huge pages, and
    only for those that get touched. Faulting in small ones can take as long as filling them."""
    if device.type == "cpu":
        return torch.from_numpy(np.zeros(shape, _NUMPY[dtype]))
    return torch.zeros(shape, dtype=dtype, device=device)


def large_empty(shape: tuple[int, ...], dtype: torch.dtype, device: torch.device) -> Tensor:
    """Like `torch.empty`, with the allocator of `large_zeros`."""
    if device.type == "cpu":
        return torch.from_numpy(np.empty(shape, _NUMPY[dtype]))
    return torch.empty(shape, dtype=dtype, device=device)


@lru_cache(maxsize=512)
def constant(numbers: tuple[int, ...], device: torch.device) -> Tensor:
    """The numbers as a shared tensor, which nobody may change. Each copy to a GPU is a wait."""
    with torch.inference_mode(False):  # training may be the next to use it
        return torch.tensor(numbers, dtype=torch.long, device=device)
