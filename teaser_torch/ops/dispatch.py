"""The choice between an operator's definition and a kernel.

The kernels for a type of device are the module of that name in `ops/kernels`. It has a function
`is_available()`, perhaps `warn_if_missing()`, and any of the operators under their own names and
with their own arguments. A kernel may return `NotImplemented`, to leave a call to the definition.
"""

from collections.abc import Callable
from functools import cache, wraps
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType
from typing import Any, TypeVar, cast

import torch
from torch import Tensor

Function = TypeVar("Function", bound=Callable[..., Any])


def operator(definition: Function) -> Function:
    """Let a kernel stand in for a function. Its first argument is a tensor, or a device."""

    @wraps(definition)
    def run(first: Tensor | torch.device, *others: Any) -> Any:
        kernels = _kernels((first.device if isinstance(first, Tensor) else first).type)
        kernel = getattr(kernels, definition.__name__, None)
        result = kernel(first, *others) if kernel and kernels.is_available() else NotImplemented
        return definition(first, *others) if result is NotImplemented else result

    return cast(Function, run)


def warn_if_slow(device: torch.device) -> None:
    """Before long work: say once if the device has kernels that ought to be there and are not."""
    getattr(_kernels(device.type), "warn_if_missing", lambda: None)()


@cache
def _kernels(device_type: str) -> ModuleType | Any:
    name = f"teaser_torch.ops.kernels.{device_type}"
    return find_spec(name) and import_module(name)
