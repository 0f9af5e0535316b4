"""From cells of text to labels and ids."""

import re
from collections.abc import Sequence
from decimal import Decimal

import numpy as np

from teaser_torch.data.channels import excerpt
from teaser_torch.io.points import is_number
from teaser_torch.io.records import ReadError

# Fewer than the spellings of a gap: `NA` and `None` are good names for a class.
MISSING = frozenset({"", "?", "NaN", "nan", "#N/A"})
PLAIN_INTEGER = re.compile(r"(0|-?[1-9][0-9]{0,17})(\.0)?")
LONGEST_NAME = 1000
_NO_BREAK = re.compile("[\u00a0\u2007\u202f]")


def whole_number(cell: str) -> int | None:
    """The integer that a cell spells, as `2` or `2.0e+000` do, if it fits in int64."""
    if not is_number(cell) or re.search(r"[eE][-+]?0*[1-9]\d\d", cell) or len(cell) > 64:
        return None
    value = Decimal(cell.replace(",", ".").replace("\u2212", "-"))
    return int(value) if abs(value) < 2**63 and value == int(value) else None


def parse_labels(cells: Sequence[str], lines: Sequence[int]) -> np.ndarray:
    """int64 if all labels are whole numbers without leading zeros, otherwise their spelling."""
    _check_names(cells, lines, "the label is missing; to ignore all labels, set labelled=False")
    cells = [cell if cell.isascii() else _NO_BREAK.sub(" ", cell).strip() for cell in cells]
    numbers = {cell: whole_number(cell) for cell in dict.fromkeys(cells)}
    if None not in numbers.values() and not any(re.match(r"[-+]?0\d", cell) for cell in numbers):
        return np.array([numbers[cell] for cell in cells], dtype=np.int64)
    fractions = [cell for cell in numbers if is_number(cell) and numbers[cell] is None]
    if len(fractions) > max(4, len(cells) / 2):
        raise ReadError(
            f"labels such as {excerpt(fractions[0])} are continuous values, not classes; "
            "check label_column= and labelled="
        )
    return np.array(cells, dtype=str)


def parse_ids(cells: Sequence[str], lines: Sequence[int]) -> np.ndarray:
    """int64 if every id is a plain integer, otherwise str."""
    _check_names(cells, lines, "the id is missing")
    if all(PLAIN_INTEGER.fullmatch(cell) for cell in set(cells)):
        return np.array([cell.removesuffix(".0") for cell in cells], dtype=np.int64)
    return np.array(cells, dtype=str)


def check_declared(cells: Sequence[str], lines: Sequence[int], declared: Sequence[str]) -> None:
    """Refuse a label that the header does not list, which is how a cut-off row shows."""
    known = set().union(*map(_words, declared))
    unknown = {cell for cell in set(cells) - MISSING if known and not _words(cell) <= known}
    for cell, line in zip(cells, lines, strict=True):
        if cell in unknown:
            raise ReadError(f"the label {excerpt(cell)} is not among those in the header", line)


def _words(label: str) -> set[str | int]:
    numbers = {word: whole_number(word) for word in label.casefold().split()}
    return {word if number is None else number for word, number in numbers.items()}


def _check_names(cells: Sequence[str], lines: Sequence[int], when_missing: str) -> None:
    for cell, line in zip(cells, lines, strict=True):
        if cell in MISSING:
            raise ReadError(when_missing, line)
        if len(cell) > LONGEST_NAME:
            raise ReadError(f"{excerpt(cell)} is too long for a label or an id", line)
