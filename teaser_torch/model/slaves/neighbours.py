"""What the nearest-neighbour slaves share: they keep their training series."""

from abc import ABC

import torch
from torch import Tensor

from teaser_torch.model.layout import Layout
from teaser_torch.model.slaves.base import Slaves


class NeighbourSlaves(Slaves, ABC):
    """A series is its own nearest neighbour, so training logits always leave it out."""

    values: Tensor  # (reference, channel, time)
    lengths: Tensor  # (reference,)
    labels: Tensor  # (reference,)

    def __init__(self, layout: Layout, *buffers: str) -> None:
        super().__init__(layout, "values", "lengths", "labels", *buffers)


def leave_self_out(distances: Tensor) -> Tensor:
    """Make the diagonal of (snapshot, series, series) distances infinite, in place."""
    distances.diagonal(dim1=1, dim2=2).fill_(torch.inf)
    return distances
