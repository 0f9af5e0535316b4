"""Count what a piece of code asks of its device."""

import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

# Each of these hands a value, or the size of its result, to the host.
_SYNCS = ("_local_scalar_dense", "nonzero", "unique", "bincount", "masked_select", "equal", "check")
_NO_WORK = ("_unsafe_view", "_local_scalar_dense", "unsqueeze_", "squeeze_", "transpose_", "set_")


class OperatorCount(TorchDispatchMode):
    """Operator calls, those that launch work, those that would make the host wait for a GPU,
    elements written, and bytes read and written."""

    def __init__(self) -> None:
        super().__init__()
        self.calls = self.launches = self.syncs = self.elements = self.largest = self.bytes = 0

    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        result = func(*args, **(kwargs or {}))
        name = func.overloadpacket.__name__
        by_mask = name == "index" and any(i is not None and i.dtype == torch.bool for i in args[1])
        self.calls += 1
        self.syncs += by_mask or any(part in name for part in _SYNCS)
        self.syncs += _is_blocking_copy(name, args, kwargs or {}, result)
        if func.is_view or name in _NO_WORK or "empty" in name or "record_function" in name:
            return result
        self.launches += 1
        if not name.startswith("index_put"):
            sizes = [leaf.numel() for leaf in tree_leaves(result) if isinstance(leaf, torch.Tensor)]
            self.elements += sum(sizes)
            self.largest = max([self.largest, *sizes])
            self.bytes += _bytes_moved(name, args, result)
        return result


def _is_blocking_copy(name: str, args: tuple, options: dict, result: object) -> bool:
    if name == "lift_fresh":  # `torch.tensor` has just made it
        return result.is_cuda
    crosses = name in ("_to_copy", "copy_") and args[name == "copy_"].is_cuda != result.is_cuda
    return crosses and not (options.get("non_blocking") or any(args[2:]))


def _bytes_moved(name: str, args: tuple, result: object) -> int:
    """Each operand and the result once, in cache or not; of a table, only what is indexed."""
    if name.startswith("scatter"):
        args, result = args[1:], args[-1]
    elif name in ("index", "index_select", "gather"):
        args = (*args[1:], result)
    elif name in ("zero_", "fill_", "copy_"):
        args = args[1:]
    tensors = [leaf for leaf in tree_leaves((args, result)) if isinstance(leaf, torch.Tensor)]
    return sum(min(t.numel() * t.element_size(), t.untyped_storage().nbytes()) for t in tensors)
