"""The base of every module whose tensors get their size from the training data."""

from collections.abc import Callable
from operator import is_
from typing import Any, ClassVar, Generic, TypeVar, cast

import torch
from torch import nn

T = TypeVar("T")
_DERIVED = "_derived"


class Learned(nn.Module):
    """A module that learns buffers, and can load them whatever size they have come to."""

    later: ClassVar[tuple[str, ...]] = ()  # buffers that are empty in what earlier releases stored

    def __init__(self, *buffers: str) -> None:
        super().__init__()
        for name in buffers:
            self.register_buffer(name, torch.empty(0, device="cpu"))

    def check_sizes(self) -> None:
        """After loading: raise a ValueError unless the buffers fit the settings and each other.

        C reads them without looking. A module that overrides this also calls it, for its parts.
        """
        check_parts(self)

    def require_shapes(self, **shapes: tuple[int, ...]) -> None:
        for name, shape in shapes.items():
            if (found := tuple(getattr(self, name).shape)) != shape:
                raise ValueError(f"{type(self).__name__}.{name} is {found}, and must be {shape}")

    def require_within(self, name: str, values: torch.Tensor, low: int, high: int) -> None:
        if values.dtype != torch.long or ((values < low) | (values > high)).any():
            raise ValueError(f"{type(self).__name__}.{name} must be whole, from {low} to {high}")

    def _load_from_state_dict(self, state: dict[str, Any], prefix: str, *args: Any) -> None:
        for name in self.later:
            state.setdefault(prefix + name, torch.empty(0, device="cpu"))
        for name, current in self.named_buffers(recurse=False):
            if prefix + name in state:
                setattr(self, name, torch.empty_like(state[prefix + name], device=current.device))
        super()._load_from_state_dict(state, prefix, *args)

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        for name in self.later:
            self._buffers.setdefault(name, next(self.buffers()).new_empty(0))

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in super().__getstate__().items() if name != _DERIVED}


def check_parts(module: nn.Module) -> None:
    for part in module.children():
        if isinstance(part, Learned):
            part.check_sizes()
        else:
            check_parts(part)


class derived(Generic[T]):
    """A property that is kept until the module's buffers are fitted, loaded or moved."""

    def __init__(self, make: Callable[[Any], T]) -> None:
        self.make = make

    def __get__(self, module: Learned | None, owner: type | None = None) -> T:
        if module is None:
            return cast(T, self)
        known, buffers = vars(module).setdefault(_DERIVED, {}), [*module._buffers.values()]
        if self not in known or not all(map(is_, known[self][0], buffers)):
            known[self] = buffers, self.make(module)
        return known[self][1]
