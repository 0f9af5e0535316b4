"""Summaries of a stream's recent past, in three views. Each is read by an expert of its own.

All come from a tick's *cell*: for each channel, the mean over the stride of the value, of its
square, and of its squared change over several lags. An *energy* is the logarithm of the root of a
variance or of such a change.

    spectrum: how the energies share out among lags and channels. It ignores every level.
    contrast: how each stretch of the past differs from the stream's own background.
    level: the means and energies as they are.
"""

from itertools import pairwise

import numpy as np
import torch
from torch import Tensor

from teaser_torch.events.decay import running_mean
from teaser_torch.events.grid import Grid
from teaser_torch.events.scorers.base import State
from teaser_torch.model.layout import Layout
from teaser_torch.model.learned import Learned

# In windows:
MEMORIES = (1 / 32, 3 / 32, 1 / 4, 3 / 4, 2)  # of the running means; the spectrum has all but one
BACKGROUND_MEMORY = 20
_CONTEXT = (1.5, 2, 3)  # the ends of the stretches that lie before the snapshots

_N_LAGS, _N_CONTRASTED_LAGS = 5, 3
_LAG_LIMITS = (16, 256)  # points, for the longest
FLOOR_SHARE = 0.01  # of a channel's usual squared change; an energy below it is as good as none
TINY = 1e-30
LEAST_VARIANCE = 0.01  # of a contrast, over the background
LEAST_NOVELTY = 0.1
SWAMPING = 30  # times the background's variance, in one tick after the first window


class Summaries(Learned):
    """Under normalize="prefix" all is measured against the background, and levels are left out.

    Attributes:
        lags: in points.
        edges: in ticks before the present, the bounds of the stretches that `contrast` reads.
        widths: the features of each view.
    """

    floor: Tensor  # (channel,) added to a variance before its logarithm

    def __init__(self, layout: Layout, grid: Grid) -> None:
        super().__init__("floor")
        self.layout, self.grid, self.is_relative = layout, grid, layout.normalize == "prefix"
        longest = min(np.clip(grid.window / 8, *_LAG_LIMITS), max(grid.window, 4))
        self.lags = np.unique(np.geomspace(1, longest, _N_LAGS).round()).astype(int).tolist()
        ends = [end // grid.stride for end in grid.snapshots]
        self.edges = sorted({0, *ends, *(round(grid.window_ticks * n) for n in _CONTEXT)})
        self.n_signals, self.n_contrasted = 2 + len(self.lags), 2 + _N_CONTRASTED_LAGS
        n_channels, n_rows = layout.n_channels, (len(self.edges) - 1) * self.n_contrasted
        self.widths = [(len(MEMORIES) - 1) * (self.n_signals * n_channels + 1)]
        self.widths.append(n_rows * (n_channels + 2))
        self.widths += [] if self.is_relative else [len(MEMORIES) * 3 * n_channels]

    def fit(self, values: Tensor) -> None:
        """Learn the floors from (sample, channel, time) stretches of the training recordings."""
        lag = self.lags[len(self.lags) // 2]
        usual = (values[..., lag:] - values[..., :-lag]).square().mean((0, 2))
        self.floor = TINY + (0 * usual if self.is_relative else FLOOR_SHARE * usual + 1e-12)

    def new_state(self, n_streams: int) -> State:
        n_channels, n_stretches = self.layout.n_channels, len(self.edges) - 1
        shapes = {
            "recent": (len(MEMORIES), self.n_signals),
            "background": (self.n_signals,),
            "cells": (self.edges[-1] - 1, self.n_contrasted),
            "contrasts": (2, n_stretches, self.n_contrasted),
        }
        return {k: self.floor.new_zeros(n_streams, *v, n_channels) for k, v in shapes.items()}

    def advance(self, values: Tensor, age: Tensor, state: State) -> tuple[list[Tensor], Tensor]:
        """The (stream, tick, feature) views, and the (stream, tick, signal, channel) background.

        `values` are (stream, channel, time), and hold the longest lag before the new strides.
        """
        cells, window = self._cells(values, age.shape[1]), self.grid.window_ticks
        background = running_mean(cells, BACKGROUND_MEMORY * window, state["background"], age)
        recent = [
            running_mean(cells, memory * window, state["recent"][:, index], age)
            for index, memory in enumerate(MEMORIES)
        ]
        floor = self.floor.expand_as(background[:, :, None, :1])
        if self.is_relative:
            floor = floor + FLOOR_SHARE * background[:, :, None, 2 + len(self.lags) // 2, None]
        usual = _statistics(background[:, :, None], floor)
        lately = _statistics(torch.stack(recent, 2), floor)

        energies = lately[:, :, :-1, 1:] - self.is_relative * usual[..., 1:, :]
        stretches = _statistics(self._stretches(cells, background, age, state), floor)
        views = [_spectrum(energies), self._contrast(stretches, usual, age, state)]
        if not self.is_relative:
            views.append(torch.cat([_tame(lately[..., :1, :]), lately[..., 1:3, :]], -2).flatten(2))
        return [view.float() for view in views], background

    def is_swamped(self, sums: Tensor, background: Tensor, age: Tensor) -> Tensor:
        """(stream, tick), given the state's "background" from before `advance`, and its result."""
        memory, window = BACKGROUND_MEMORY * self.grid.window_ticks, self.grid.window_ticks
        before = sums / -torch.expm1((1 - age[:, :1, None].double()) / memory)
        mean, square = torch.cat([before[:, None], background], 1)[:, :, :2].unbind(2)
        variance = square - mean.square()
        grew = (variance[:, 1:] > SWAMPING * variance[:, :-1]) & (variance[:, :-1] > 0)
        return grew.any(-1) & (age > window) & self.is_relative

    def _cells(self, values: Tensor, n_ticks: int) -> Tensor:
        """(stream, tick, signal, channel)."""
        first, last = values.shape[-1] - n_ticks * self.grid.stride, values.shape[-1]
        new = values[..., first:]
        changes = (new - values[..., first - lag : last - lag] for lag in self.lags)
        signals = (new, new.square(), *(change.square_() for change in changes))
        means = [signal.unflatten(-1, (n_ticks, -1)).mean(-1).mT for signal in signals]
        return torch.stack(means, 2)

    def _stretches(self, cells: Tensor, background: Tensor, age: Tensor, state: State) -> Tensor:
        """(stream, tick, stretch, signal, channel) mean cells.

        The background stands in for ticks from before the stream, so they show no contrast.
        """
        n_ticks, some = cells.shape[1], slice(self.n_contrasted)
        held = torch.cat([state["cells"], cells[:, :, some]], 1)
        state["cells"], stretches = held[:, n_ticks:], []
        for near, far in pairwise(self.edges):
            first = self.edges[-1] - far
            sums = held[:, first : held.shape[1] - near].unfold(1, far - near, 1).sum(-1)
            n_missing = (far - age).clamp_(0, far - near)[..., None, None]
            stretches.append(sums.addcmul_(n_missing, background[:, :, some]).div_(far - near))
        return torch.stack(stretches, 2)

    def _contrast(self, stretches: Tensor, usual: Tensor, age: Tensor, state: State) -> Tensor:
        """Each statistic less the background's, and over all channels how unusual that is."""
        contrast = stretches - usual[..., : self.n_contrasted, :]
        contrast[..., 0, :] = _tame(contrast[..., 0, :] / usual[..., 1, :].exp())
        powers = torch.stack([contrast, contrast.square()], 2)
        memory = BACKGROUND_MEMORY * self.grid.window_ticks
        mean, square = running_mean(powers, memory, state["contrasts"], age).unbind(2)
        novelty = (contrast - mean).square_() / (square - mean.square() + LEAST_VARIANCE)
        pooled = torch.stack([novelty.mean(-1), novelty.amax(-1)], -1).add_(LEAST_NOVELTY).log_()
        return torch.cat([contrast, pooled], -1).flatten(2)


def _statistics(cells: Tensor, floor: Tensor) -> Tensor:
    """From (..., signal, channel) mean cells: the mean, and the energy of each other signal."""
    mean = cells[..., :1, :]
    variance = (cells[..., 1:2, :] - mean.square()).clamp_min_(0)
    energies = torch.cat([variance, cells[..., 2:, :]], -2).add_(floor).log_().mul_(0.5)
    return torch.cat([mean, energies], -2)


def _spectrum(energies: Tensor) -> Tensor:
    """Each energy less its channel's mean, each such mean less the mean of all, and that mean."""
    of_channel = energies.mean(-2, keepdim=True)
    of_all = of_channel.mean(-1, keepdim=True)
    parts = (energies - of_channel, of_channel - of_all, of_all)
    return torch.cat([part.flatten(3) for part in parts], -1).flatten(2)


def _tame(values: Tensor) -> Tensor:
    """Follows the values near 0, and their logarithm far from it."""
    return values.abs().log1p_().copysign_(values)
