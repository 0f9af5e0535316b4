"""Large tensors that are cheap to touch for the first time."""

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


def large_empty(shape: tuple[int, ...], dtype: torch.dtype) -> Tensor:
    """Like `torch.empty` on the CPU, with the allocator of `large_zeros`."""
    return torch.from_numpy(np.empty(shape, _NUMPY[dtype]))
