"""The C kernels as PyTorch operators, `torch.ops.teaser.*`. Each fills tensors that it is given.

They are defined through `torch.library.Library`, because the first call of a `custom_op` spends
more than a second importing torch's compiler.
"""

import ctypes
from array import array
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import torch
from torch import Tensor, float32, float64, int16, int64

from teaser_torch.native.library import instruction_set, library

OVERRUN = 1  # as in kernels/tiles.h
MAX_LETTERS = 12  # as in kernels/spelling.h
_LANES = {"portable": 4, "avx2": 8, "avx512": 16}
_MAX_AXES = 4
_OUT_OF_MEMORY, _OUT_OF_RANGE = 1, 2
_OPERATORS = torch.library.Library("teaser", "DEF")


def lanes() -> int:
    """The floats in a vector of the kernels in use, which is also the series in a tile."""
    return _LANES[instruction_set() or "portable"]


@dataclass(frozen=True)
class _Operand:
    """A tensor argument of a kernel.

    Attributes:
        axes: for each a size, or a name that stands for the same size throughout a call.
        strided: whether only its last axis must be contiguous.
    """

    dtype: torch.dtype
    axes: tuple[str | int, ...]
    written: bool = False
    optional: bool = False
    strided: bool = False

    def schema(self, alias: str) -> str:
        return f"Tensor{f'({alias}!)' * self.written}{'?' * self.optional}"

    def checked(self, tensor: Tensor, sizes: dict[str, int]) -> Tensor | None:
        """The tensor as a kernel can use it, or None. Axes that are new join `sizes`."""
        shape = tensor.shape
        if tensor.dtype != self.dtype or len(shape) != len(self.axes):
            return None
        for axis, size in zip(self.axes, shape, strict=True):
            if size != (sizes.setdefault(axis, size) if isinstance(axis, str) else axis):
                return None
        if tensor.is_contiguous() or (self.strided and tensor.stride(-1) == 1):
            return tensor
        return None if self.written else tensor.contiguous()


def _define(name: str, *integers: str, **operands: _Operand) -> Callable[..., None]:
    """The operator takes the tensors and then the integers, in the order of the kernel's struct."""
    arguments = [f"{operand.schema(key)} {key}" for key, operand in operands.items()]
    arguments += [f"int {key}" for key in integers]
    _OPERATORS.define(f"{name}({', '.join(arguments)}) -> ()")
    _OPERATORS.impl(name, partial(_call, name, operands), "CPU")
    return getattr(torch.ops.teaser, name).default


def _call(name: str, operands: dict[str, _Operand], *arguments: Any) -> None:
    """Check the tensors, lay the arguments out as kernels/tasks.h describes, and run the kernel."""
    fields, sizes = [torch_parallel(), torch.get_num_threads()], dict[str, int]()
    in_use = []  # copies must live until the kernel returns
    for (key, operand), given in zip(operands.items(), arguments, strict=False):
        if given is None:
            fields += [0] * (1 + 2 * _MAX_AXES)
            continue
        if (tensor := operand.checked(given, sizes)) is None:
            raise ValueError(
                f"The kernel {name} needs {key} as {operand.dtype} {operand.axes} with {sizes}, "
                f"not {given.dtype} {tuple(given.shape)} with strides {given.stride()}."
            )
        in_use.append(tensor)
        padding = (0,) * (_MAX_AXES - len(operand.axes))
        fields += (tensor.data_ptr(), *tensor.shape, *padding, *tensor.stride(), *padding)
    struct = array("q", (*fields, *arguments[len(operands) :]))
    kernel = getattr(library(), f"teaser_kernel_{name}_{instruction_set()}")
    status = kernel(ctypes.c_void_p(struct.buffer_info()[0]))
    if status == _OUT_OF_MEMORY:
        raise MemoryError(f"The kernel {name} could not get its working memory.")
    if status == _OUT_OF_RANGE:
        raise ValueError(
            f"The kernel {name} was given an index out of range. Is the model damaged?"
        )


@cache
def torch_parallel() -> int:
    """The address of the function that runs work on torch's threads; 0 if it has no OpenMP."""
    function = getattr(ctypes.CDLL(torch._C.__file__), "GOMP_parallel", 0)
    return ctypes.cast(function, ctypes.c_void_p).value or 0


_VALUES = _Operand(float64, ("series", "channel", "time"), strided=True)
_LENGTHS, _ROWS, _ENDS = (_Operand(int64, (axis,)) for axis in ("series", "row", "snapshot"))
_EXTRACTORS = _Operand(int64, ("extractor", 5))
_WORD_AXES = ("tile", "extractor", "stretch", "lane")
_BAG_SOURCE = {
    "words": _Operand(int16, _WORD_AXES),
    "lengths": _LENGTHS,
    "rows": _ROWS,
    "extractors": _EXTRACTORS,
    "ends": _ENDS,
}
_WAVE_SOURCE = {
    "summaries": _Operand(float64, ("row", "snapshot", "summary")),
    "median": _Operand(float64, ("snapshot", "summary")),
    "steepness": _Operand(float64, ("snapshot", "summary")),
    "gain": _Operand(float32, ("snapshot", "summary")),
    "read": _Operand(int64, ("term",)),
    "frequencies": _Operand(float32, ("term",)),
}

spell = _define(
    "spell",
    *("word_length", "start", "stop"),
    values=_VALUES,
    lengths=_LENGTHS,
    rows=_ROWS,
    extractors=_EXTRACTORS,
    filters=_Operand(float32, ("extractor", "filter row", MAX_LETTERS)),
    sums=_Operand(float64, ("series", "sum"), written=True),
    words=_Operand(int16, _WORD_AXES, written=True),
)
bag_moments = _define(
    "bag_moments",
    **_BAG_SOURCE,
    mean=_Operand(float32, ("snapshot", "word"), written=True),
    gram=_Operand(float32, ("snapshot", "row", "row"), written=True),
)
weigh_bags = _define(
    "weigh_bags",
    "start",
    **_BAG_SOURCE,
    weight=_Operand(float32, ("snapshot", "class", "word"), strided=True),
    counts=_Operand(
        float32, ("series", "extractor", "spelling"), written=True, optional=True, strided=True
    ),
    products=_Operand(float32, ("group", "snapshot", "class", "padded row"), written=True),
)
combine_bags = _define(
    "combine_bags",
    **_BAG_SOURCE,
    by_class=_Operand(float32, ("snapshot", "class", "padded row")),
    by_row=_Operand(float32, ("snapshot", "padded row", "padded class")),
    totals=_Operand(float32, ("snapshot", "class")),
    mean=_Operand(float32, ("snapshot", "word"), strided=True),
    combined=_Operand(float32, ("snapshot", "class", "word"), written=True),
)
summarise = _define(
    "summarise",
    "relative",
    values=_VALUES,
    lengths=_LENGTHS,
    rows=_ROWS,
    ends=_ENDS,
    averages=_Operand(float64, ("series", "average", 3, "source"), written=True, optional=True),
    extremes=_Operand(float64, ("series", "extreme", 2, "source"), written=True, optional=True),
    summaries=_Operand(float64, ("row", "late snapshot", "summary"), written=True),
)
write_waves = _define(
    "write_waves",
    **_WAVE_SOURCE,
    waves=_Operand(float32, ("snapshot", "row", "feature"), written=True),
)
weigh_waves = _define(
    "weigh_waves",
    **_WAVE_SOURCE,
    weight=_Operand(float32, ("snapshot", "class", "feature"), strided=True),
    products=_Operand(float32, ("snapshot", "class", "row"), written=True),
)
combine_waves = _define(
    "combine_waves",
    **_WAVE_SOURCE,
    coefficients=_Operand(float32, ("snapshot", "class", "padded row")),
    combined=_Operand(float32, ("snapshot", "class", "feature"), written=True),
)
