"""Keeping wild points, steps and drift out of the background that a stream is measured against.

A value is built again from its changes, and fades to 0 meanwhile, so a drift becomes a level. A
change is left out if it is far more sudden than any in training: both edges of a wild point are.
"""

import numpy as np
import torch
from torch import Tensor

from teaser_torch.events.decay import decayed
from teaser_torch.events.grid import Grid
from teaser_torch.events.scorers.base import State
from teaser_torch.model.learned import Learned
from teaser_torch.ops.sizes import chunks

MEMORY, N_PEAK_WINDOWS = 4, 2  # in windows: of the fading, and the past that a change is held to
RANK = 5  # the change that counts as usual there, so that two wild points do not
_LEAST_LIMIT, _MARGIN = 6.0, 2.0
_FITTED_VALUES = 2**18  # at once


class Steadying(Learned):
    """It does nothing until it is fitted, which only detectors under "prefix" are."""

    limits: Tensor  # (channel,) of a change, in usual ones
    later = ("limits",)

    def __init__(self, grid: Grid) -> None:
        super().__init__("limits")
        self.stride, self.memory = grid.stride, MEMORY * grid.window
        self.n_peaks = N_PEAK_WINDOWS * grid.window_ticks + RANK

    def fit(self, recordings: list[np.ndarray]) -> None:
        """From (channel, time) points. A few wild ones among them do not raise the limits."""
        joined = np.concatenate([np.diff(points.astype(float)) for points in recordings], 1)
        n_channels, n_ticks = len(joined), joined.shape[1] // self.stride
        ticks = joined[:, : n_ticks * self.stride].reshape(1, n_channels, n_ticks, self.stride)
        peaks, highest = (
            torch.zeros(1, n_channels, n, dtype=torch.float64, device="cpu")
            for n in (self.n_peaks, RANK)
        )
        for part in chunks(n_ticks, _FITTED_VALUES / n_channels / (self.stride + self.n_peaks)):
            sizes = torch.tensor(ticks[:, :, part], device="cpu").nan_to_num_().abs_()
            usual, peaks = self._usual(sizes, peaks)
            ratios = torch.where(usual > 0, sizes.amax(-1) / usual, 0)
            highest = torch.cat([highest, ratios], -1).topk(RANK).values
        self.limits = (_MARGIN * highest[0, :, -1]).clamp_min(_LEAST_LIMIT)

    def new_state(self, n_streams: int) -> State:
        shapes = {"peaks": (self.n_peaks,), "unsteadied": (1,), "steadied": ()}
        zeros, n_channels = self.limits.new_zeros, len(self.limits)
        return {k: zeros(n_streams, n_channels, *v) for k, v in shapes.items() if n_channels}

    def forward(self, values: Tensor, age: Tensor, state: State) -> Tensor:
        """Whole strides of (stream, channel, time) values, which begin at 0 in a new stream."""
        if not len(self.limits):
            return values
        changes = values.diff(prepend=state["unsteadied"]).unflatten(-1, (-1, self.stride))
        usual, state["peaks"] = self._usual(sizes := changes.abs(), state["peaks"])
        # Nothing is usual for a flat channel. In a stream's first points, anything may be wild.
        is_flat = (usual == 0) & (age[:, None] >= RANK)
        limit = (self.limits[:, None] * usual).masked_fill_(is_flat, torch.inf)
        kept = (changes * (sizes <= limit[..., None])).flatten(2).mT
        state["unsteadied"] = values[..., -1:]
        return decayed(kept, self.memory, state["steadied"], gain=1).mT

    def _usual(self, sizes: Tensor, peaks: Tensor) -> tuple[Tensor, Tensor]:
        """Each tick's usual change, and the new `peaks`, which are the latest ticks' largest.

        Its (stream, channel, tick, time) own changes count too, so that a burst is not wild.
        """
        peaks = torch.cat([peaks, sizes.amax(-1)], -1)
        pool = torch.cat([peaks[..., :-1].unfold(-1, self.n_peaks, 1), sizes], -1)
        return pool.topk(RANK).values[..., -1], peaks[..., -self.n_peaks :]
