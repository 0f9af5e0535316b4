"""What a practitioner would train instead: a stack of dilated causal convolutions."""

import math

import torch
from torch import Tensor, nn
from torch.nn.functional import pad, relu

N_UNITS, MOST_FRAMES = 48, 256


class CausalNetwork(nn.Module):
    """Reads values and differences, in frames if the series are long. It scales them as `X`'s."""

    def __init__(self, X: Tensor, n_classes: int) -> None:
        super().__init__()
        _, n_channels, n_points = X.shape
        self.hop = math.ceil(n_points / MOST_FRAMES)
        n_frames = math.ceil(n_points / self.hop)
        self.register_buffer("scale", self.sources(X).square().nanmean((0, 2)).sqrt()[:, None])
        self.first = nn.Conv1d(2 * n_channels, N_UNITS, self.hop, self.hop)
        self.position = nn.Parameter(torch.zeros(N_UNITS, n_frames))
        self.layers = nn.ModuleList(
            nn.Conv1d(N_UNITS, N_UNITS, 2, dilation=2**level)
            for level in range(min(6, n_frames.bit_length() - 1))
        )
        width = 2 * N_UNITS
        self.head = nn.Sequential(nn.Linear(width, width), nn.ReLU(), nn.Linear(width, n_classes))

    @staticmethod
    def sources(points: Tensor) -> Tensor:
        return torch.cat([points, points.diff(prepend=points[..., :1])], 1)

    def forward(self, points: Tensor) -> Tensor:
        inputs = (self.sources(points) / self.scale).asinh()
        state = self.first(pad(inputs, (self.hop - 1, 0)))
        state = state + self.position[:, : state.shape[-1]]
        for layer in self.layers:
            state = state + relu(layer(pad(state, (layer.dilation[0], 0))))
        means = state.cumsum(-1) / torch.arange(1, state.shape[-1] + 1, device=state.device)
        logits = self.head(torch.cat([state, means], 1).mT).mT
        return logits.repeat_interleave(self.hop, -1)[..., : points.shape[-1]]
