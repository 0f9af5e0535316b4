"""Loads the compiled library, or says why it is not in use. This module does not import torch.

The environment variable TEASER_NATIVE is read at each call:

    auto (or unset)   use the library if it was built from these sources
    off               use the tensor operations
    on                use the library, and raise an error if that is impossible
    portable, avx2    like "on", but with no wider instructions than these
"""

import ctypes
import os
from functools import cache

from teaser_torch.data.user_warnings import warn
from teaser_torch.native import sources

SETTING = "TEASER_NATIVE"
INSTRUCTION_SETS = ("portable", "avx2", "avx512")  # as library.c numbers them
_CHOICES = ("auto", "off", "on", *INSTRUCTION_SETS[:-1])
_NOT_BUILT = "the C library was not built"
_REMEDY = (
    "With gcc or clang present, repeat your `pip install` with `--force-reinstall --no-deps "
    "--no-cache-dir`, or run `make native` in a checkout."
)


def library() -> ctypes.CDLL | None:
    """The compiled library, or None if the tensor operations must do the work.

    Raises:
        ValueError: if TEASER_NATIVE has an unknown value, or demands a library that is unusable.
    """
    setting = _setting()
    if setting == "off":
        return None
    loaded = _load()
    if not isinstance(loaded, str):
        return loaded
    if setting != "auto":
        raise ValueError(f"{SETTING} is {setting!r}, but {loaded}. {_REMEDY}")
    if loaded != _NOT_BUILT:
        _warn_once(loaded)
    return None


def instruction_set() -> str | None:
    """The widest of `INSTRUCTION_SETS` that the CPU and the setting allow; None without C."""
    if (loaded := library()) is None:
        return None
    supported, setting = INSTRUCTION_SETS[: loaded.teaser_instruction_set() + 1], _setting()
    return setting if setting in supported else supported[-1]


def describe() -> str:
    """Which path is in use on a CPU, and why, in a few words. It neither warns nor raises."""
    try:
        reason = f"{SETTING}=off" if _setting() == "off" else _load()
    except ValueError as error:
        return str(error)
    if isinstance(reason, str):
        return f"tensor operations: {reason}"
    return f"C kernels: {instruction_set()}"


def warn_if_missing() -> None:
    """Before long work on a CPU: say once that it could be faster, unless that was asked for."""
    if _setting() == "auto" and isinstance(loaded := _load(), str):
        _warn_once(loaded)


def _setting() -> str:
    setting = os.environ.get(SETTING) or "auto"
    if setting not in _CHOICES:
        raise ValueError(f"{SETTING} must be one of {', '.join(_CHOICES)}, not {setting!r}.")
    return setting


@cache
def _load() -> ctypes.CDLL | str:
    """The library, or what is wrong with it."""
    if not sources.LIBRARY.exists():
        return _NOT_BUILT
    try:
        loaded = ctypes.CDLL(str(sources.LIBRARY))
        built_from = ctypes.c_uint64.in_dll(loaded, "teaser_source_digest").value
    except (OSError, ValueError) as error:
        return f"the C library cannot be loaded ({error})"
    if built_from != sources.source_digest():
        return "the C library was built from other sources"
    return loaded


@cache
def _warn_once(reason: str) -> None:
    warn(
        f"Using tensor operations, which are several times slower on a CPU, because {reason}. "
        f"{_REMEDY} Set {SETTING}=off to go on without this warning."
    )
