"""A small recurrent slave, whose stream carries its hidden state from snapshot to snapshot."""

import copy

import torch
from torch import Tensor, nn

from teaser_torch.model.draws import Draws
from teaser_torch.model.layout import Layout
from teaser_torch.model.slaves.network import NetworkLearner, NetworkSlaves
from teaser_torch.model.slaves.settings import Gru


def build(settings: Gru, layout: Layout) -> "GruSlaves":
    with torch.device("meta"):  # so that building it draws on no global generator
        module = Recurrent(layout.n_channels, settings.n_units, layout.n_classes).float()
    module.to_empty(device="cpu").requires_grad_(False)
    for parameter in module.parameters():
        parameter.zero_()
    return GruSlaves(settings, layout, module)


class Recurrent(nn.Module):
    """One GRU layer on each point and its change, and a linear layer on its state."""

    def __init__(self, n_channels: int, n_units: int, n_classes: int) -> None:
        super().__init__()
        self.gru = nn.GRU(2 * n_channels, n_units, batch_first=True)
        self.linear = nn.Linear(n_units, n_classes)

    def forward(self, points: Tensor) -> Tensor:
        return self.linear(self.states(points, torch.zeros_like(points[..., :1]), None)).mT

    def states(self, points: Tensor, previous: Tensor, state: Tensor | None) -> Tensor:
        """(series, time, unit), going on from the `previous` point and (1, series, unit) state."""
        return self.gru(torch.cat([points, points.diff(prepend=previous)], 1).mT, state)[0]


class GruSlaves(NetworkSlaves):
    module: Recurrent

    def learner(self, n_series: int, roomiest_batch: int, seed: int) -> NetworkLearner:
        trained, draws = copy.deepcopy(self.module), Draws(seed, torch.device("cpu"))
        for parameter in trained.parameters():
            parameter.copy_(
                (2 * draws.uniform(*parameter.shape) - 1) / trained.gru.hidden_size**0.5
            )
        return NetworkLearner(self, trained.requires_grad_(True), n_series)

    def check(self, shake: bool) -> None:
        """This network is causal by construction."""

    def new_memory(self, n_series: int, like: Tensor) -> list[Tensor]:
        """Each series' hidden state, its last input, and the sums that normalise it."""
        state = like.new_zeros(n_series, self.module.gru.hidden_size, dtype=torch.float32)
        previous = state.new_zeros(n_series, self.layout.n_channels, 1)
        return [state, previous, self._no_sums(n_series, like)]

    def advance(
        self, values: Tensor, lengths: Tensor, rows: Tensor, snapshot: int, memory: list[Tensor]
    ) -> Tensor:
        start, stop = (0, *self.layout.snapshots)[snapshot : snapshot + 2]
        state, previous, sums = (tensor[rows] for tensor in memory)
        points = self.inputs(values[rows, :, start:stop], start, sums)
        states = self.module.states(points, previous, state[None])
        last = (lengths[rows].clamp(start + 1, stop) - start - 1)[:, None, None]
        state = states.take_along_dim(last, 1)[:, 0]
        for tensor, updated in zip(memory, (state, points[..., -1:], sums), strict=True):
            tensor[rows] = updated
        return self.module.linear(state).double()
