"""Checks of single settings, each with a message that names the setting and its range."""

import math
from collections.abc import Collection
from numbers import Integral, Real


class ReadError(ValueError):
    """Why a file cannot be read, and on which line. `read_file` adds the file's name."""

    def __init__(self, cause: str, line: int | None = None) -> None:
        super().__init__(cause if line is None else f"line {line}: {cause}")
        self.cause, self.line = cause, line


def check_integer(name: str, value: object, low: int, high: float = math.inf) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        span = f"of at least {low}" if high == math.inf else f"from {low} to {high:,}"
        raise ValueError(f"{name} must be a whole number {span}, not {value!r}.")


def check_number(
    name: str, value: object, *, high: float = math.inf, allow_zero: bool = False
) -> None:
    """Require a finite number above 0, or from 0 with `allow_zero`, and at most `high`."""
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    number = float(value) if is_number else math.nan  # type: ignore[arg-type]
    if not (math.isfinite(number) and 0 <= number <= high and (allow_zero or number > 0)):
        span = "of at least 0" if allow_zero else "above 0"
        span += "" if high == math.inf else f" and at most {high:g}"
        raise ValueError(f"{name} must be a number {span}, not {value!r}.")


def check_choice(name: str, value: object, choices: Collection[object]) -> None:
    if not any(isinstance(value, type(choice)) and value == choice for choice in choices):
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")


def check_keys(owner: str, given: Collection[str], known: Collection[str]) -> None:
    if unknown := sorted(set(given) - set(known)):
        raise ValueError(f"{owner} has no setting {unknown[0]!r}; it has {', '.join(known)}.")
