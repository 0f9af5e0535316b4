"""Sums by group that repeat to the last bit."""

import torch
from torch import Tensor
from torch.nn.functional import embedding_bag


def sum_by(groups: Tensor, values: Tensor, n_groups: int) -> Tensor:
    """The (group, ...) sums of (item, ...) floats, for (item,) group numbers.

    `index_add_` would add them in whatever order a GPU's threads arrive.
    """
    in_order, order = groups.sort(stable=True)
    starts = torch.searchsorted(in_order, torch.arange(n_groups, device=groups.device))
    rows = values.reshape(len(values), values.shape[1:].numel()).contiguous()
    return embedding_bag(order, rows, starts, mode="sum").view(n_groups, *values.shape[1:])
