"""What the nearest-neighbour slaves share: they keep their training series."""

from abc import ABC

import torch
from torch import Tensor

from teaser_torch.model.goals.targets import Targets
from teaser_torch.model.layout import Layout
from teaser_torch.model.slaves.base import Slaves

_DISTANCE_RANGE = (1e-6, 1e12)  # keeps the logits of a twin, and of an absent class, finite


class NeighbourSlaves(Slaves, ABC):
    """A series is its own nearest neighbour, so training logits always leave its group out."""

    values: Tensor  # (reference, channel, time)
    lengths: Tensor  # (reference,)
    labels: Tensor  # (reference,)

    def __init__(self, layout: Layout, *buffers: str) -> None:
        super().__init__(layout, "values", "lengths", "labels", *buffers)


def leave_group_out(distances: Tensor, targets: Targets) -> Tensor:
    """Make (snapshot, series, series) distances within a group infinite, in place."""
    return distances.masked_fill_(targets.groups[:, None] == targets.groups, torch.inf)


def inverse_distance_logits(distances: Tensor, labels: Tensor, n_classes: int) -> Tensor:
    """(..., class) logits, from the (..., reference) distance of each class's nearest series."""
    nearest = distances.new_full((*distances.shape[:-1], n_classes), torch.inf)
    nearest.scatter_reduce_(-1, labels.expand_as(distances), distances, "amin")
    return -nearest.double().clamp(*_DISTANCE_RANGE).log()
