"""Copies and pickles of a user's network, also where PyTorch refuses them.

It cannot copy a module that keeps a computed weight, as `nn.utils.weight_norm`, `spectral_norm` and
pruning do, and it cannot pickle one that has a parametrization.
"""

import copy
from collections.abc import Iterator
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.utils import parametrize


def copy_network(module: nn.Module) -> nn.Module:
    """A deep copy that can be pickled. `module` is left as it is."""
    detached = {id(tensor): tensor.detach().clone() for tensor in _computed_tensors(module)}
    with torch.no_grad():
        twin = copy.deepcopy(module, detached)
    for part in filter(parametrize.is_parametrized, twin.modules()):
        kind = type(part)  # made for the original, which keeps it
        members = dict(vars(kind)) | {"__reduce_ex__": _reduce_parametrized}
        part.__class__ = type(kind.__name__, kind.__bases__, members)
        # A local function, which only renames the keys of state dicts from the older weight_norm.
        for key, hook in list(part._load_state_dict_pre_hooks.items()):
            if getattr(getattr(hook, "hook", hook), "__name__", "") == "_weight_norm_compat_hook":
                del part._load_state_dict_pre_hooks[key]
    return twin


def portable(module: nn.Module | None) -> nn.Module | None:
    """The module itself if PyTorch can copy and pickle it, and otherwise a copy that it can."""
    if module is None:
        return None
    parametrized = filter(parametrize.is_parametrized, module.modules())
    pickles = all(type(part).__reduce_ex__ is _reduce_parametrized for part in parametrized)
    return module if pickles and not list(_computed_tensors(module)) else copy_network(module)


def _computed_tensors(module: nn.Module) -> Iterator[Tensor]:
    """The attributes, and their items, that were computed from parameters."""
    for value in (value for part in module.modules() for value in vars(part).values()):
        items = list(value.values()) if isinstance(value, dict) else value
        for item in items if isinstance(items, list | tuple) else [items]:
            if isinstance(item, Tensor) and not item.is_leaf:
                yield item


def _reduce_parametrized(module: nn.Module, protocol: int) -> tuple[Any, ...]:
    """Pickles name the two functions below, so they must keep their names and this file."""
    kind: Any = parametrize.type_before_parametrizations(module)
    with torch.no_grad():
        return new_module, (kind,), kind.__getstate__(module), None, None, restore_parametrized


def new_module(kind: type[nn.Module]) -> nn.Module:
    return kind.__new__(kind)


def restore_parametrized(module: nn.Module, state: dict[str, Any]) -> None:
    """Registering stand-ins gives the module the class that reads its parametrizations."""
    module.__setstate__(state)
    stored: Any = module._modules.pop("parametrizations")
    for name in stored:
        module.register_buffer(name, torch.empty(0, device="cpu"))
        parametrize.register_parametrization(module, name, nn.Identity(), unsafe=True)
    module.parametrizations = stored
    type(module).__reduce_ex__ = _reduce_parametrized  # type: ignore[method-assign, assignment]
