"""From cells of text to points, and from rows of points to one padded array."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import psutil

from teaser_torch.data.channels import excerpt
from teaser_torch.data.numbers import is_number as is_number
from teaser_torch.io.records import ReadError

GAPS = frozenset({"", "?", "nan", "-nan", "na", "n/a", "#n/a", "<na>", "null", "none"})
GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(?:[,'\s]\d{3})+(?:\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(?:[.'\s]\d{3})+(?:,\d*)?"),
}
TOO_LARGE = "with lazy=True, a set of series in HDF5, Parquet or NumPy files stays on disk"
OTHER_MARK = {".": ",", ",": "."}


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


def stack_series(series: Sequence[Any], lines: Sequence[int]) -> np.ndarray:
    """Pad each series, a sequence of channels, with NaN up to the last point of the longest."""
    if not series:
        raise ReadError("the file holds no series")
    length = max((len(channel) for channels in series for channel in channels), default=0)
    values = allocate(len(series), len(series[0]), length)
    for padded, channels, line in zip(values, series, lines, strict=True):
        if len(channels) != len(padded):
            raise ReadError(
                f"{len(channels)} channels, but line {lines[0]} has {len(padded)}", line
            )
        for index, channel in enumerate(channels):
            padded[index, : len(channel)] = channel
    return trimmed(values, lines)


def trimmed(values: np.ndarray, lines: Sequence[int]) -> np.ndarray:
    """(series, channel, time) values up to the last point, and with no axis for one channel."""
    present = ~np.isnan(values).all(axis=1)
    if (empty := ~present.any(axis=1)).any():
        raise ReadError("the series has no points, or all are missing", lines[empty.argmax()])
    values = values[..., : present.shape[1] - present.any(axis=0)[::-1].argmax()]
    return np.ascontiguousarray(values[:, 0] if values.shape[1] == 1 else values)


def allocate(n_series: int, n_channels: int, length: int) -> np.ndarray:
    """An array of NaN, unless it would not fit in memory."""
    check_free_memory(
        n_series * n_channels * int(length), f"{n_series} series padded to {length} points"
    )
    return np.full((n_series, n_channels, length), np.nan)


def check_free_memory(n_values: int, what: str) -> None:
    if n_values > 2**21 and 8 * n_values > psutil.virtual_memory().available:
        raise ReadError(
            f"{what} need {8 * n_values / 2**30:.1f} GiB of memory, more than is free; split the "
            f"file or shorten its longest series; {TOO_LARGE}"
        )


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
