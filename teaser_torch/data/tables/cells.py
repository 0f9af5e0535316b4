"""What cells of text mean: points, gaps, labels and ids."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal

import numpy as np

from teaser_torch.data.channels import excerpt
from teaser_torch.data.checks import ReadError
from teaser_torch.data.numbers import is_number

GAPS = frozenset({"", "?", "nan", "-nan", "na", "n/a", "#n/a", "<na>", "null", "none"})
GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(?:[,'\s]\d{3})+(?:\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(?:[.'\s]\d{3})+(?:,\d*)?"),
}
OTHER_MARK = {".": ",", ",": "."}
# Fewer than the spellings of a gap: `NA` and `None` are good names for a class.
MISSING = frozenset({"", "?", "NaN", "nan", "#N/A"})
PLAIN_INTEGER = re.compile(r"(0|-?[1-9][0-9]{0,17})(\.0)?")
LONGEST_NAME = 1000
_NO_BREAK = re.compile("[\u00a0\u2007\u202f]")


@dataclass(frozen=True)
class Notation:
    """How a file writes numbers. Thousands separators count only if the user named the mark."""

    decimal: str = "."
    thousands: bool = False

    def parse(self, cells: list[str], lines: int | Sequence[int]) -> np.ndarray:
        """Convert cells, all from one line or each from its own, to float64 with NaN for gaps."""
        try:
            points = self._parse_plain(cells)
        except ValueError:
            points = np.array([self._parse_cell(cell) for cell in cells])
        if (unusable := np.isinf(points)).any():
            position = int(unusable.argmax())
            line = lines if isinstance(lines, int) else lines[position]
            raise ReadError(_complaint(cells[position].strip()), line)
        return points

    def _parse_plain(self, cells: list[str]) -> np.ndarray:
        """The fast path, in which NumPy converts all the cells at once."""
        text = "\0".join(cells)
        if "_" in text or OTHER_MARK[self.decimal] in text:
            raise ValueError("NumPy would accept a spelling that this notation does not")
        if self.decimal == ",":
            cells = text.replace(",", ".").split("\0")
        try:
            return np.array(cells, dtype=np.float64)
        except ValueError:
            return np.array(["nan" if is_gap(cell) else cell for cell in cells], dtype=np.float64)

    def _parse_cell(self, cell: str) -> float:
        """One point; infinity stands for anything that is neither a number nor a gap."""
        cell = cell.strip().replace("\u2212", "-")
        if is_gap(cell):
            return np.nan
        if self.thousands and GROUPED[self.decimal].fullmatch(cell):
            cell = re.sub(rf"[^-\d{self.decimal}]", "", cell)
        if OTHER_MARK[self.decimal] in cell or not is_number(cell):
            return np.inf
        return float(cell.replace(",", "."))


def is_gap(cell: str) -> bool:
    return cell.strip().lower() in GAPS


def is_word(cell: str) -> bool:
    """Whether a cell is something that no point could be."""
    return not (is_gap(cell) or is_number(cell) or _is_infinite(cell) or _is_grouped(cell))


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


def _is_infinite(cell: str) -> bool:
    return cell.lower().lstrip("+-") in ("inf", "infinity")


def _is_grouped(cell: str) -> bool:
    return any(pattern.fullmatch(cell) for pattern in GROUPED.values())


def _complaint(cell: str) -> str:
    if _is_infinite(cell) or (is_number(cell) and re.search(r"[eE]\+?\d{3}|\d{309}", cell)):
        return f"{excerpt(cell)} is infinite; points must be finite"
    if is_word(cell):
        return f"{excerpt(cell)} is not a number"
    return f"the marks in {excerpt(cell)} are unclear; set decimal='.' or decimal=','"
