"""A packed model as C source text, which is plain ASCII."""

import ctypes
import math
from collections.abc import Iterator
from dataclasses import is_dataclass
from typing import Any

import numpy as np

from teaser_torch.native.runtime.structures import FORMAT, Model, members

_TYPES = {"int8": "int8_t", "int32": "int32_t", "float32": "float", "float64": "double"}
_PER_LINE = {"int8": 20, "int32": 12, "float32": 6, "float64": 4}
_POINTER_BYTES = 4  # on a microcontroller


def header(model: Model, name: str) -> str:
    """NAME_model.h, which declares the model and the type of its state."""
    upper = name.upper()
    return f"""\
/* A model that teaser_torch exported. teaser.h describes the functions that run it. */

#ifndef {upper}_MODEL_H
#define {upper}_MODEL_H

#include "teaser.h"

#if TEASER_FORMAT != {FORMAT}
#error "{name}_model was exported for another version of the runtime. Export it again."
#endif

#define {upper}_N_CHANNELS {model.info.n_channels}
#define {upper}_N_LABELS {model.info.n_labels}

/* The memory for one sensor. */
typedef union {{
    unsigned char bytes[{model.state.itemsize}];
    double alignment;
}} {name}_state;

#ifdef __cplusplus
extern "C" {{
#endif

extern const teaser_{model.kind} {name}_model;

#ifdef __cplusplus
}}
#endif

#endif
"""


def source(model: Model, name: str) -> Iterator[str]:
    """The lines of NAME_model.c: each array, and then the structure that points at them."""
    yield "/* A model that teaser_torch exported. teaser_model.h explains its fields. */\n\n"
    yield f'#include <math.h>\n\n#include "{name}_model.h"\n\n'
    yield f"typedef char {name}_compile_without_fsingle_precision_constant"
    yield "[sizeof 1.0 == 8 ? 1 : -1];\n\n"
    for path, value in _leaves(model):
        if isinstance(value, tuple):
            yield f"static const char *const {name}_{path}[] = {{\n"
            yield from (f"    {string_literal(text)},\n" for text in value)
            yield "};\n\n"
        elif isinstance(value, np.ndarray):
            yield from _array(value, f"{name}_{path}")
    yield f"const teaser_{model.kind} {name}_model = {_initialiser(model, name, '')};\n"


def constant_bytes(model: Model) -> int:
    """About the read-only memory that `source` compiles to."""
    total = 0
    for _, value in _leaves(model):
        total += ctypes.sizeof(ctypes.c_double) if isinstance(value, float) else _POINTER_BYTES
        if isinstance(value, tuple):
            total += sum(len(_utf8(text)) + 1 + _POINTER_BYTES for text in value)
        elif isinstance(value, np.ndarray):
            total += value.nbytes
    return total


def string_literal(text: str) -> str:
    """Any text as UTF-8. Octal escapes cannot run on, and `?` is escaped against trigraphs."""
    spelt = (
        chr(byte) if 32 <= byte < 127 and byte not in b'"\\?' else f"\\{byte:03o}"
        for byte in _utf8(text)
    )
    return f'"{"".join(spelt)}"'


def _utf8(text: str) -> bytes:
    return text.encode("utf-8", "backslashreplace")


def _leaves(structure: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in members(structure).items():
        if is_dataclass(value):
            yield from _leaves(value, f"{prefix}{name}_")
        else:
            yield prefix + name, value


def _array(values: np.ndarray, name: str) -> Iterator[str]:
    if not values.size:
        values = np.zeros(1, values.dtype)  # C has no empty arrays
    spell = {"float32": _float, "float64": _double}.get(values.dtype.name, str)
    per_line = _PER_LINE[values.dtype.name]
    yield f"static const {_TYPES[values.dtype.name]} {name}[] = {{\n"
    for start in range(0, len(values), per_line):
        yield f"    {', '.join(map(spell, values[start : start + per_line].tolist()))},\n"
    yield "};\n\n"


def _float(value: float) -> str:
    return f"{value:.8e}f" if value and math.isfinite(value) else _double(value)


def _double(value: float) -> str:
    return repr(value).replace("inf", "INFINITY").replace("nan", "NAN") if value else "0"


def _initialiser(value: Any, path: str, indent: str) -> str:
    """By position, since C++ has had designated initialisers only since 2020."""
    if is_dataclass(value):
        inner = indent + "    "
        lines = (
            f"{inner}/* {name} */ {_initialiser(member, f'{path}_{name}', inner)},\n"
            for name, member in members(value).items()
        )
        return f"{{\n{''.join(lines)}{indent}}}"
    if isinstance(value, np.ndarray | tuple):
        return path
    return "NULL" if value is None else _double(value)
