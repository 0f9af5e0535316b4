"""From whatever holds a user's points to a NumPy array of real numbers."""

import re
import sys
from typing import Any

import numpy as np
import pandas as pd

NUMBER = re.compile(r"[-+\u2212]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][-+]?\d+)?", re.ASCII)


def is_number(cell: str) -> bool:
    return NUMBER.fullmatch(cell) is not None


def number_in(cell: str) -> float:
    """NaN if it spells none."""
    return float(cell.replace(",", ".").replace("\u2212", "-")) if is_number(cell) else np.nan


def as_array(given: Any) -> np.ndarray:
    """A NumPy view of a tensor, frame or masked array, with NaN for what is missing."""
    torch = sys.modules.get("torch")  # reading a file does not import it
    if torch and isinstance(given, torch.Tensor):
        return (given.float() if given.dtype == torch.bfloat16 else given).numpy(force=True)
    if isinstance(given, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(given), np.nan, given.data)
    array = np.asarray(given)
    return np.where(pd.isna(array), np.nan, array) if array.dtype == object else array


def has_points(item: Any) -> bool:
    return isinstance(item, list | tuple) or getattr(item, "ndim", 0) > 0


def as_numbers(array: np.ndarray, name: str) -> np.ndarray:
    if array.dtype.kind in "biuf":
        return array
    if array.dtype.kind == "c":
        raise ValueError(f"Complex data not supported: {name} must hold real numbers.")
    if array.dtype.kind in "mMV":
        raise ValueError(f"{name} must hold numbers, not {array.dtype}.")
    try:
        return array.astype(np.float64)
    except ValueError as error:
        raise ValueError(f"{name} must hold numbers only: {error}.") from None
    except TypeError as error:
        raise _NotNumbers(f"{name} must hold numbers only: {error}.") from None


class _NotNumbers(ValueError, TypeError):
    """A refusal like any other, which scikit-learn expects to catch as a TypeError."""
