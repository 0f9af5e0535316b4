"""The summaries of overlapping candidates, from cells that they share."""

import torch
from torch import Tensor

from teaser_torch.model.layout import Layout
from teaser_torch.model.summaries.cells import cells_of, take
from teaser_torch.model.summaries.prefixes import parts_of, summarise

CELL_CONTEXT = 2  # earlier points that a cell reads


def due_summaries(windows: Tensor, due: Tensor, layout: Layout, stride: int) -> Tensor:
    """The (tick, snapshot, summary) of each candidate at the snapshot that it has just reached.

    Its cells are pooled into those of a single stretch, so all snapshots are summarised alike.

    Args:
        windows: (candidate, channel, time) values that keep their level.
        due: (tick, snapshot) the candidates.
    """
    averages, extremes = _cells(windows, layout, stride)
    parts, candidate = parts_of(range(layout.n_snapshots), due.device), due[..., None]
    sums = _take(averages.cumsum(1), candidate, parts.last_of_eighth)
    n_stretches = torch.arange(1, layout.n_snapshots + 1, device=due.device).view(-1, 1, 1, 1)
    eighths = sums.diff(dim=2, prepend=torch.zeros_like(sums[:, :, :1])).div_(n_stretches)
    quarters = _take(extremes, candidate[..., None], parts.of_quarter).amax(3)

    pooled = (kind.flatten(0, 1).movedim(0, -1) for kind in (eighths, quarters))
    summaries = summarise(next(pooled), next(pooled), range(1), relative=False)[:, 0]
    summaries[..., :2] = (
        _take(averages, candidate, parts.first_and_last)[..., -1, :].flatten(0, 1).mT
    )
    return summaries.reshape(*due.shape, -1)


def _cells(windows: Tensor, layout: Layout, stride: int) -> list[Tensor]:
    """Both kinds, as (candidate, cell, signal, source).

    A candidate has cells of its own up to its first snapshot, since its first difference is 0.
    After that, each of its stretches is the second stretch of a later candidate, or its own.
    """
    n_candidates, width, device = len(windows), layout.snapshots[0], windows.device
    before_first = windows[..., :1].expand(-1, -1, CELL_CONTEXT)
    first = torch.cat([before_first, windows[..., :width]], -1)
    stretches = torch.cat([first, windows[..., width - CELL_CONTEXT : 2 * width]])
    rows, edges = torch.arange(len(stretches), device=device), (CELL_CONTEXT, first.shape[-1])
    cells = cells_of(stretches, torch.full_like(rows, edges[1]), rows, edges)

    candidate = rows[:n_candidates, None]
    later = candidate + width // stride * torch.arange(layout.n_snapshots - 1, device=device)
    stretch = torch.cat([candidate, n_candidates + later.clamp_max(n_candidates - 1)], 1)
    return [kind.movedim(-1, 0).contiguous()[stretch].flatten(1, 2) for kind in cells]


def _take(cells: Tensor, candidate: Tensor, cell: Tensor) -> Tensor:
    """`cells[candidate, cell]`."""
    return take(cells.flatten(0, 1), candidate * cells.shape[1] + cell)
