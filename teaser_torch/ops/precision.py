"""Float32 arithmetic in full, whatever the caller allows for its own networks.

Rounding to half precision or TF32 would flip letters, and leave the exact solver far from exact.
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress

import torch

from teaser_torch.ops.shared_context import Shared

_PRODUCTS = (torch.backends.cuda.matmul, torch.backends.mkldnn.matmul)  # type: ignore[attr-defined]


@contextmanager
def full_precision(device: torch.device) -> Iterator[None]:
    """No autocast, and no rounded products. The second holds for the whole process meanwhile."""
    with torch.autocast(device.type, enabled=False), _unrounded_products:
        yield


def rounds_convolutions(device: torch.device) -> bool:
    """cuDNN rounds to TF32 by default, and differently for inputs of other shapes."""
    return device.type == "cuda"


@Shared
@contextmanager
def _unrounded_products() -> Iterator[None]:
    """Torch has an older setting beside each back end's, and raises if they disagree."""
    before, older = [backend.fp32_precision for backend in _PRODUCTS], "highest"
    if {*before} <= {"none", "ieee"}:
        yield
        return
    with suppress(RuntimeError):  # the caller has used only the newer settings
        older = torch.get_float32_matmul_precision()
    torch.set_float32_matmul_precision("highest")
    try:
        yield
    finally:
        torch.set_float32_matmul_precision(older)
        for backend, precision in zip(_PRODUCTS, before, strict=True):
            backend.fp32_precision = "none"  # which inherits a more general setting
            if backend.fp32_precision != precision:
                backend.fp32_precision = precision
