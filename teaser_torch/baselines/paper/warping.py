"""Dynamic time warping for every pair of series at every snapshot, as one wavefront."""

from bisect import bisect_right
from collections.abc import Sequence

import torch
from torch import Tensor


def warping_distance(
    queries: Tensor, references: Tensor, lengths: Sequence[int], radii: Sequence[int]
) -> Tensor:
    """The (snapshot, query, reference) least sums of squared differences along a warping path.

    A cell (i, j) needs only the two anti-diagonals before its own, so each anti-diagonal is one
    step for all pairs. The steps themselves must follow one another.

    Args:
        queries, references: (time, snapshot, channel, series).
        lengths: the points in each snapshot, increasing.
        radii: how far each snapshot's path may stray from the diagonal.
    """
    widest = max(radii)
    centre = widest + 1
    offset = torch.arange(-centre, centre + 1, device=queries.device)  # j - i
    outside = offset.abs()[:, None] > torch.tensor(radii, device=queries.device)
    barrier = torch.zeros_like(outside, dtype=queries.dtype).masked_fill_(outside, torch.inf)
    cost = queries.new_full((*barrier.shape, queries.shape[-1], references.shape[-1]), torch.inf)
    cost[centre] = 0
    for diagonal in range(2 * lengths[-1] - 1):  # i + j
        active = slice(bisect_right(lengths, (diagonal + 1) // 2), None)
        reach = min(widest - (widest + diagonal) % 2, diagonal, 2 * lengths[-1] - 2 - diagonal)
        if reach < 0:
            continue
        times = slice((diagonal - reach) // 2, (diagonal + reach) // 2 + 1)
        low, high = centre - reach, centre + reach + 1
        cells = cost[low:high:2, active]
        sideways = cost[low - 1 : high - 1 : 2, active].minimum(
            cost[low + 1 : high + 1 : 2, active]
        )
        cells.clamp_max_(sideways).add_(barrier[low:high:2, active, None, None])
        gap = queries[times, active].flip(0)[..., None] - references[times, active][..., None, :]
        cells += gap.square_().sum(2) if gap.shape[2] > 1 else gap.square_()[:, :, 0]
    return cost[centre]
