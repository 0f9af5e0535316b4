"""Random waves over a prefix's summaries, on which a linear slave can draw curved boundaries.

The inner product of two series' waves estimates an RBF kernel on their summaries, averaged over
small random sets of them (random Fourier features). No training series has to be kept for it.
"""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from teaser_torch.model.channels import favouring
from teaser_torch.model.draws import Draws
from teaser_torch.model.layout import Layout
from teaser_torch.model.learned import Learned, derived
from teaser_torch.ops.features import Features
from teaser_torch.ops.summaries import N_SUMMARIES, summarise
from teaser_torch.ops.waves import SUMMARIES_PER_WAVE, Waves, tame, wave_features

_PHASE_VARIANCE = 2.5  # between standardised series; the larger, the narrower the kernel
_SHARE_OF_DIFFERENCES = {"prefix": 0.45, "none": 0.25}  # levels tell more where they are kept
_CONSTANT = 1e-5  # a summary that varies less, in standardised units, is rounding
_LEAST_SPREAD = 0.05  # of the deviation, for a summary on which most series agree


class SummaryWaves(Learned):
    """Gives a cosine and a sine for each wave. Outliers are tamed before they can spin a phase."""

    chosen: Tensor  # (summary,) those of all sources that any wave reads
    median: Tensor  # (snapshot, summary)
    steepness: Tensor  # (snapshot, summary) 1 / the spread around the median
    gain: Tensor  # (snapshot, summary) 1 / the deviation once tamed
    frequencies: Tensor  # (summary, wave)

    def __init__(self, layout: Layout, n_waves: int) -> None:
        super().__init__("chosen", "median", "steepness", "gain", "frequencies")
        self.layout, self.n_waves = layout, n_waves

    def forward(self, values: Tensor, lengths: Tensor) -> Features:
        """The (snapshot, series, 2 * wave) features of whole (series, channel, time) values."""
        return wave_features(self._whole(values, lengths), self.waves, slice(None))

    def advance(
        self,
        values: Tensor,
        lengths: Tensor,
        rows: Tensor,
        at: slice,
        memory: list[Tensor],
        weight: Tensor,
    ) -> Tensor:
        """The (snapshot, class, row) products of weights with the features at some snapshots.

        With a memory, only their own stretches are read. `weight` is (snapshot, class, 2 * wave).
        """
        parts = self._parts(rows, len(weight), 12 * self.n_waves)
        summaries = (self._summaries(values, lengths, some, at, memory) for some in parts)
        return torch.cat(
            [wave_features(some, self.waves, at).weigh(weight) for some in summaries], -1
        )

    def standardised(
        self, values: Tensor, lengths: Tensor, rows: Tensor, at: slice, memory: list[Tensor]
    ) -> Tensor:
        """The (row, snapshot, summary) that the waves read, with the arguments of `advance`."""
        summaries = self._summaries(values, lengths, rows, at, memory)
        return tame(summaries - self.median[at], self.steepness[at]).mul_(self.gain[at])

    def fit(
        self, values: Tensor, lengths: Tensor, draws: Draws, telling: Sequence[int] = ()
    ) -> None:
        """Draw the waves, and learn each summary's scale from (series, channel, time) values.

        If there are `telling` channels, most waves read those.
        """
        self._draw_waves(draws, telling)
        summaries = self._whole(values, lengths)
        in_order, last = summaries.sort(0).values, len(summaries) - 1
        self.median = (in_order[last // 2] + in_order[(last + 1) // 2]) / 2
        deviation = (summaries - summaries.mean(0)).square_().mean(0).sqrt_()
        between_quartiles = in_order[last - last // 4] - in_order[last // 4]
        spread = between_quartiles.maximum(_LEAST_SPREAD * deviation)
        self.steepness = torch.where(deviation > _CONSTANT, 1 / spread, 0)
        tamed = tame(summaries - self.median, self.steepness)
        variance = (tamed - tamed.mean(0)).square_().mean(0)
        self.gain = torch.where(deviation > _CONSTANT, variance.rsqrt(), 0)

    def check_sizes(self) -> None:
        scales = (self.layout.n_snapshots, n_chosen := len(self.chosen))
        self.require_shapes(chosen=(max(1, n_chosen),), frequencies=(n_chosen, self.n_waves))
        self.require_shapes(median=scales, steepness=scales, gain=scales)
        n_summaries = 2 * self.layout.n_channels * N_SUMMARIES
        self.require_within("chosen", self.chosen, 0, n_summaries - 1)
        self.require_within("chosen's steps", self.chosen.diff(), 1, n_summaries)

    @derived
    def waves(self) -> Waves:
        return Waves(self.median, self.steepness, self.gain, self.frequencies)

    def _draw_waves(self, draws: Draws, telling: Sequence[int]) -> None:
        n_per_kind = self.layout.n_channels * N_SUMMARIES  # of the values, then of the differences
        which, kind, normal = draws.uniform(3, SUMMARIES_PER_WAVE, self.n_waves)
        of_differences = kind < _SHARE_OF_DIFFERENCES[self.layout.normalize]
        summary = (which.double() * n_per_kind).long()
        wave = torch.arange(self.n_waves, device=summary.device)
        channel = favouring(summary // N_SUMMARIES, wave, telling)
        summary = channel * N_SUMMARIES + summary % N_SUMMARIES + n_per_kind * of_differences
        self.chosen, rows = summary.unique(return_inverse=True)
        terms = torch.special.ndtri(normal.clamp_min(1e-6))
        terms *= math.sqrt(_PHASE_VARIANCE / SUMMARIES_PER_WAVE)
        frequencies = terms.new_zeros(len(self.chosen), self.n_waves)
        for row, term in zip(rows, terms, strict=True):  # of two on one summary, the later counts
            frequencies.scatter_(0, row[None], term[None])
        self.frequencies = frequencies

    def _whole(self, values: Tensor, lengths: Tensor) -> Tensor:
        every = torch.arange(len(values), device=values.device)
        at = slice(0, self.layout.n_snapshots)
        parts = [
            self._summaries(values, lengths, rows, at, []) for rows in self._parts(every, at.stop)
        ]
        return torch.cat(parts) if len(parts) > 1 else parts[0]

    def _parts(self, rows: Tensor, n_snapshots: int, other_bytes: int = 0) -> tuple[Tensor, ...]:
        """So many rows at once that their summaries, and `other_bytes` at each snapshot, fit."""
        bytes_each = n_snapshots * (32 * N_SUMMARIES * self.layout.n_channels + other_bytes)
        return rows.split(self.layout.chunk_size(bytes_each, rows.device))

    def _summaries(
        self, values: Tensor, lengths: Tensor, rows: Tensor, at: slice, memory: list[Tensor]
    ) -> Tensor:
        """The chosen (row, snapshot, summary). Any `memory` has the cells before `at`."""
        layout, room = self.layout, self.layout.room(rows.device)
        ends, relative = layout.snapshots[: at.stop], layout.normalize == "prefix"
        every = summarise(values, lengths, rows, ends, at.start, memory, relative, room)
        if every.shape[-1] == len(self.chosen):
            return every
        return every.gather(-1, self.chosen.expand(*every.shape[:2], -1))
