"""Summaries of a prefix and of its halves, quarters and eighths, from its cells."""

from dataclasses import dataclass
from functools import lru_cache

import torch
from torch import Tensor

from teaser_torch.ops.cells import N_AVERAGE_CELLS, N_EXTREME_CELLS, cells_of, pool
from teaser_torch.ops.dispatch import operator
from teaser_torch.ops.sizes import chunks

N_SUMMARIES = 52  # of each source
_N_PARTS = 15  # the whole, its halves, its quarters and its eighths, in that order
_N_COARSE = 7  # those before the eighths
_FLAT = 1e-12  # a variance below this share of the mean square is rounding


@operator
def summarise(
    values: Tensor,
    lengths: Tensor,
    rows: Tensor,
    ends: tuple[int, ...],
    first: int,
    memory: list[Tensor],
    relative: bool,
    room: int,
) -> Tensor:
    """Some rows' (row, snapshot, source * summary) summaries, at the `ends` from the `first` on.

    Args:
        values: float64 (series, channel, time).
        memory: from `new_cells`, with the cells of earlier stretches. It gets the new ones. If it
            is empty, all stretches are read.
        room: the bytes that temporaries may take.
    """
    edges, snapshots = (0, *ends)[first if memory else 0 :], range(first, len(ends))
    per_channel = 4_000 * len(snapshots) + 1_000 * len(ends) + 250 * (edges[-1] - edges[0])
    out = values.new_empty(len(rows), len(snapshots), 2 * values.shape[1], N_SUMMARIES)
    for part in chunks(len(rows), room / (per_channel * values.shape[1])):
        some = rows[part]
        cells = cells_of(values, lengths, some, edges)
        for kind, (kept, new) in enumerate(zip(memory, cells, strict=False)):
            so_far = kept[:, : len(ends) * len(new) // len(snapshots)]
            so_far[some, -len(new) :] = new.movedim(-1, 0)
            cells[kind] = so_far[some].movedim(0, -1).contiguous()
        out[part] = from_cells(cells[0], cells[1], snapshots, relative)
    return out.flatten(2)


@dataclass(frozen=True)
class Parts:
    """Which cells make up the parts of some prefixes.

    Attributes:
        last_of_eighth: (snapshot, 8) average cells.
        first_and_last: (snapshot, 2) average cells.
        quarters: the extreme cells of each snapshot's four.
        from_sums: (snapshot, 22, 8), from the running sums at the eighths' ends to the mean of
            each part, and then each coarse part's rise from its first half to its second.
    """

    last_of_eighth: Tensor
    first_and_last: Tensor
    quarters: tuple[range, ...]
    from_sums: Tensor


@lru_cache(maxsize=256)
def parts_of(snapshots: range, device: torch.device) -> Parts:
    """An eighth has as many average cells, and a quarter as many extreme ones, as stretches."""
    size = torch.arange(snapshots.start + 1, snapshots.stop + 1, device=device)[:, None]
    last_of_eighth = size * torch.arange(1, N_AVERAGE_CELLS + 1, device=device) - 1
    first_and_last = last_of_eighth[:, -1:] * torch.arange(2, device=device)
    quarters = [
        range(i * (s + 1), (i + 1) * (s + 1)) for s in snapshots for i in range(N_EXTREME_CELLS)
    ]

    sums = torch.eye(N_AVERAGE_CELLS, dtype=torch.float64, device=device)
    eighths = sums.diff(dim=0, prepend=0 * sums[:1])
    means = torch.cat([eighths.unflatten(0, (n, -1)).mean(1) for n in (1, 2, 4, 8)])
    from_sums = torch.cat([means, means[2::2] - means[1::2]]) / size[..., None]
    return Parts(last_of_eighth, first_and_last, tuple(quarters), from_sums)


def from_cells(averages: Tensor, extremes: Tensor, snapshots: range, relative: bool) -> Tensor:
    """(series, snapshot, source, summary), from cells that reach at least the last snapshot.

    The summaries are the first and the last cell; the mean of all 15 parts; and for the 7 coarse
    parts the highest and lowest value, the deviation, the rise, and the mean absolute change. If
    `relative`, they are measured from the prefix's mean, in units of its deviation.
    """
    parts = parts_of(snapshots, averages.device)
    sums = _take(averages.cumsum(0), parts.last_of_eighth)
    of_parts = parts.from_sums.bmm(sums.flatten(2)).unflatten(2, sums.shape[2:])
    change, square, _ = of_parts[:, :_N_COARSE].unbind(2)
    mean, rise = of_parts[:, :, -1].split(_N_PARTS, 1)
    quarters = pool(extremes, parts.quarters, "max").unflatten(0, (-1, N_EXTREME_CELLS))
    highest, minus_lowest = _coarse_maxima(quarters).unbind(2)
    ends = _take(averages[:, -1], parts.first_and_last)

    coarse_mean = mean[:, :_N_COARSE]
    variance = square.addcmul(coarse_mean, coarse_mean, value=-1)
    precision = variance.rsqrt().masked_fill_(variance <= _FLAT * square, torch.inf)
    deviation = precision.reciprocal()
    summaries = torch.cat([ends, mean, highest, -minus_lowest, deviation, rise, change], 1)
    if relative:
        summaries[:, : -3 * _N_COARSE].sub_(mean[:, :1])  # the levels
        summaries *= precision[:, :1].nan_to_num_(posinf=0)
    return summaries.permute(3, 0, 2, 1)


def _take(tensor: Tensor, index: Tensor) -> Tensor:
    """`tensor[index]`, by the quicker `index_select`."""
    return tensor.index_select(0, index.flatten()).unflatten(0, index.shape)


def _coarse_maxima(quarters: Tensor) -> Tensor:
    """(snapshot, quarter, ...) to (snapshot, coarse part, ...)."""
    halves = quarters.unflatten(1, (2, 2)).amax(2)
    return torch.cat([halves.amax(1, keepdim=True), halves, quarters], 1)
