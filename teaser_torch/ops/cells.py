"""Cells: a few numbers for each stretch between two snapshots, which later points never change.

The series axis comes last here, since the others are too short for a CPU to vectorise over.
"""

from functools import lru_cache
from itertools import accumulate, chain, pairwise

import torch
from torch import Tensor
from torch.nn.functional import embedding_bag

from teaser_torch.ops.buffers import large_zeros

N_AVERAGE_CELLS, N_EXTREME_CELLS = 8, 4  # in a stretch; in a very short one they overlap


def new_cells(values: Tensor, n_snapshots: int) -> list[Tensor]:
    """Zeroed room for the cells of (series, channel, time) values, with the series first."""
    n_series, n_sources = len(values), 2 * values.shape[1]
    shapes = (n_snapshots * N_AVERAGE_CELLS, 3), (n_snapshots * N_EXTREME_CELLS, 2)
    return [large_zeros((n_series, *s, n_sources), values.dtype, values.device) for s in shapes]


def cells_of(values: Tensor, lengths: Tensor, rows: Tensor, edges: tuple[int, ...]) -> list[Tensor]:
    """The cells of the stretches between `edges`. A series that has ended holds its last value.

    Args:
        values: (series, channel, time). Only those stretches and two earlier points are read.
        rows: which of the series, and of their `lengths`, to take.

    Returns:
        averages: (cell, 3, source, row) of the absolute change, the square and the value.
        extremes: (cell, 2, source, row), the highest of the value and of its negative.
    """
    time = torch.arange(edges[0] - 2, edges[-1], device=values.device).clamp_min_(0)
    held = values[rows, :, time[:, None].minimum(lengths[rows] - 1)].mT
    sources = torch.cat([held[1:], held.diff(dim=0)], 1)
    change, sources = sources.diff(dim=0).abs_(), sources[1:]
    averaged = torch.stack([change, sources.square(), sources], 1)
    return [
        pool(averaged, _cells(edges, N_AVERAGE_CELLS), "mean"),
        pool(torch.stack([sources, -sources], 1), _cells(edges, N_EXTREME_CELLS), "max"),
    ]


def pool(rows: Tensor, sets: tuple[range, ...], mode: str) -> Tensor:
    """The "mean" or "max" of each set of (row, ...). `embedding_bag` does all sets in one pass."""
    members, starts = _members(sets, rows.device)
    return embedding_bag(members, rows.flatten(1), starts, mode=mode).unflatten(1, rows.shape[1:])


@lru_cache(maxsize=256)
def _cells(edges: tuple[int, ...], n_cells: int) -> tuple[range, ...]:
    """The times in each cell, from the first edge on."""
    return tuple(
        range(start + i * (stop - start) // n_cells, start - (i + 1) * (start - stop) // n_cells)
        for start, stop in pairwise(edge - edges[0] for edge in edges)
        for i in range(n_cells)
    )


@lru_cache(maxsize=256)
def _members(sets: tuple[range, ...], device: torch.device) -> tuple[Tensor, ...]:
    """Those of all sets in a row, and where each set starts among them."""
    starts = [0, *accumulate(map(len, sets[:-1]))]
    return torch.tensor([*starts, *chain(*sets)], device=device).tensor_split([len(sets)])[::-1]
