"""A small causal network, whose work and state grow gently with the length of a series.

Each level turns two neighbouring blocks of its input into one frame, and so halves the rate. A
snapshot reads every level's latest whole frame, the mean of its frames so far, and the prefix's
summaries.
"""

import math
from itertools import accumulate
from operator import mul
from typing import Any, Self

import torch
from torch import Tensor, nn
from torch.nn.functional import gelu, layer_norm, linear, pad, relu

from teaser_torch.model.draws import Draws
from teaser_torch.model.layout import Layout

_MOST_FRAMES, _MOST_LEVELS = 400, 7
_WIDTH_OF_HEAD = 3  # times the units of a level
_FIRST_LOGITS = 0.1  # their size, so that training starts near even chances


class Dense(nn.Module):
    """`nn.Linear`, which draws on no global generator."""

    def __init__(self, n_in: int, n_out: int, gain: float = 1) -> None:
        super().__init__()
        self.weight, self.bias, self.gain = _zeros(n_out, n_in), _zeros(n_out), gain

    def draw(self, draws: Draws) -> None:
        bound = self.gain * math.sqrt(6 / self.weight.shape[1])
        self.weight.detach().copy_((2 * draws.uniform(*self.weight.shape) - 1) * bound)

    def forward(self, inputs: Tensor) -> Tensor:
        return linear(inputs, self.weight, self.bias)


class Level(nn.Module):
    """A convolution whose window is twice its stride."""

    def __init__(self, n_in: int, n_units: int, stride: int) -> None:
        super().__init__()
        self.n_in, self.n_units, self.stride = n_in, n_units, stride
        self.dense = Dense(2 * stride * n_in, n_units)

    def new_memory(self, n_series: int) -> list[Tensor]:
        """The latest inputs, and then the sum of all frames beside the latest one."""
        zeros = self.dense.bias.new_zeros
        return [zeros(n_series, 2 * self.stride - 1, self.n_in), zeros(n_series, 2, self.n_units)]

    def forward(
        self, inputs: Tensor, start: int, counts: Tensor, tail: Tensor, past: Tensor
    ) -> tuple[Tensor, Tensor, list[Tensor]]:
        """Read (series, time, input) inputs, which follow `start` earlier ones.

        Args:
            counts: (series, snapshot), the frames that are whole at each snapshot.
            tail, past: the memory that the earlier inputs left.

        Returns:
            The new (series, frame, unit) frames, what the snapshots read as (series, snapshot,
            2 * unit), and the new memory.
        """
        stride, (n_series, n_new, _) = self.stride, inputs.shape
        first, stop = start // stride, (start + n_new) // stride
        inputs = torch.cat([tail.to(inputs.dtype), inputs], 1)
        blocks = inputs[:, stride - 1 - start % stride :][:, : (stop - first + 1) * stride]
        blocks = blocks.reshape(n_series, stop - first + 1, stride * self.n_in)
        windows = torch.cat([blocks[:, :-1], blocks[:, 1:]], -1)
        frames = gelu(self.dense(windows))

        number = torch.arange(first, stop + 1, device=counts.device)  # from 1, and the latest first
        counts = counts[..., None]
        is_summed = pad((number <= counts)[..., 1:], (1, 0))
        shares = pad(is_summed, (1, 0), value=True) / counts.clamp_min(1)
        weights = torch.stack([shares, pad(number == counts, (1, 0))], 2).flatten(1, 2)
        read = weights.to(frames.dtype) @ torch.cat([past.to(frames.dtype), frames], 1)
        read = read.unflatten(1, (counts.shape[1], 2))
        past = torch.stack([read[:, -1, 0] * counts[:, -1], read[:, -1, 1]], 1)
        return frames, read.flatten(2), [inputs[:, n_new:], past]


class Pyramid(nn.Module):
    """From (series, time, input) to logits at the snapshots."""

    def __init__(self, layout: Layout, n_inputs: int, n_summaries: int, n_units: int) -> None:
        super().__init__()
        self.layout, hop = layout, math.ceil(layout.horizon / _MOST_FRAMES)
        n_levels = min(_MOST_LEVELS, max(1, (layout.horizon // hop).bit_length() - 1))
        strides = [hop] + [2] * (n_levels - 1)
        self.spans = tuple(accumulate(strides, mul))  # the points in each level's frame
        self.levels: Any = nn.ModuleList(
            Level(n_units if number else n_inputs, n_units, stride)
            for number, stride in enumerate(strides)
        )
        width = _WIDTH_OF_HEAD * n_units
        self.gather, self.hidden = Dense(2 * n_levels * n_units, width), Dense(width, width)
        self.summarise = Dense(n_summaries, width)
        self.gain, self.shift = (_zeros(layout.n_snapshots, width) for _ in range(2))
        self.out = Dense(width, layout.n_classes, _FIRST_LOGITS)

    def draw(self, draws: Draws) -> Self:
        """Random first weights."""
        for layer in self.modules():
            if isinstance(layer, Dense):
                layer.draw(draws)
        return self

    @staticmethod
    def activation_bytes(layout: Layout, n_units: int) -> int:
        """About, for one whole series in training."""
        n_frames, n_snapshots = 2 * min(layout.horizon, _MOST_FRAMES), layout.n_snapshots
        return 4 * (n_frames * (8 * n_units + 4 * n_snapshots) + 60 * n_snapshots * n_units)

    def new_memory(self, n_series: int) -> list[Tensor]:
        return [tensor for level in self.levels for tensor in level.new_memory(n_series)]

    def forward(
        self, inputs: Tensor, summaries: Tensor, lengths: Tensor, at: slice, memory: list[Tensor]
    ) -> tuple[Tensor, list[Tensor]]:
        """The (snapshot, class, series) logits `at` some snapshots, and the memory after them.

        Args:
            inputs: (series, time, input), of those snapshots' own stretches.
            summaries: (series, snapshot, summary).
            memory: what the earlier stretches left.
        """
        start = (0, *self.layout.snapshots)[at.start]
        seen = lengths[:, None].minimum(self.layout.ends(lengths.device)[at])
        reads, kept = [], []
        for number, (level, span) in enumerate(zip(self.levels, self.spans, strict=True)):
            own = memory[2 * number : 2 * number + 2]
            inputs, read, own = level(inputs, start * level.stride // span, seen // span, *own)
            reads.append(read)
            kept += own
        state = self.gather(torch.cat(reads, -1)) + self.summarise(summaries)
        state = relu(layer_norm(state, state.shape[-1:]) * (1 + self.gain[at]) + self.shift[at])
        return self.out(state + relu(self.hidden(state))).permute(1, 2, 0), kept


def _zeros(*shape: int) -> nn.Parameter:
    return nn.Parameter(torch.zeros(shape, dtype=torch.float32, device="cpu"))
