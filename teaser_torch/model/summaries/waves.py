"""Random waves over a prefix's summaries, on which a linear slave can draw curved boundaries.

The inner product of two series' waves estimates an RBF kernel on their summaries, averaged over
small random sets of them (random Fourier features). No training series has to be kept for it.
"""

import math

import torch
from torch import Tensor
from torch.nn.functional import pad

from teaser_torch.model.buffers import large_zeros
from teaser_torch.model.draws import Draws
from teaser_torch.model.layout import Layout, chunks
from teaser_torch.model.learned import Learned
from teaser_torch.model.modes import product_dtype
from teaser_torch.model.summaries import cells
from teaser_torch.model.summaries.prefixes import N_SUMMARIES, summarise
from teaser_torch.native import operators

_SUMMARIES_PER_WAVE = 3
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
    _sparse: tuple[Tensor, Tensor, Tensor] | None = None  # those, and their form for the kernels

    def __init__(self, layout: Layout, n_waves: int) -> None:
        super().__init__("chosen", "median", "steepness", "gain", "frequencies")
        self.layout, self.n_waves = layout, n_waves
        self.edges = (0, *layout.snapshots)

    def fit(self, values: Tensor, lengths: Tensor, draws: Draws) -> None:
        """Draw the waves, and learn each summary's scale from (series, channel, time) values."""
        self._draw_waves(draws)
        summaries = torch.cat([self._whole(values[p], lengths[p]) for p in self._parts(values)])
        in_order, last = summaries.sort(0).values, len(summaries) - 1
        self.median = (in_order[last // 2] + in_order[(last + 1) // 2]) / 2
        deviation = (summaries - summaries.mean(0)).square_().mean(0).sqrt_()
        between_quartiles = in_order[last - last // 4] - in_order[last // 4]
        spread = between_quartiles.maximum(_LEAST_SPREAD * deviation)
        self.steepness = torch.where(deviation > _CONSTANT, 1 / spread, 0)
        tamed = _tame((summaries - self.median) * self.steepness)
        variance = (tamed - tamed.mean(0)).square_().mean(0)
        self.gain = torch.where(deviation > _CONSTANT, variance.rsqrt(), 0)

    def encode(
        self, values: Tensor, lengths: Tensor, out: Tensor, shift: Tensor | None = None
    ) -> None:
        """Write the (series, snapshot, 2 * wave) features of whole series, plus any shift."""
        for part in self._parts(values):
            self._waves(self._whole(values[part], lengths[part]), slice(None), out[part], shift)

    def new_memory(self, n_series: int, like: Tensor) -> list[Tensor]:
        """Each series' cells. A kernel wants them together, and `cells_of` the series last."""
        n_sources, n_snapshots = 2 * self.layout.n_channels, self.layout.n_snapshots
        kinds = (cells.N_AVERAGE_CELLS, cells.AVERAGED), (cells.N_EXTREME_CELLS, cells.EXTREME)
        shapes = [(n_snapshots * n_cells, k, n_sources) for n_cells, k in kinds]
        if operators.can_run(like.device):
            return [large_zeros((n_series, *s), like.dtype, like.device) for s in shapes]
        return [large_zeros((*s, n_series), like.dtype, like.device).movedim(-1, 0) for s in shapes]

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
        is_fused, dtype, parts = operators.can_run(rows.device), product_dtype(rows.device), []
        bytes_each = len(weight) * self._bytes_per_snapshot(is_fused)
        for some in rows.split(self.layout.chunk_size(bytes_each, rows.device)):
            summaries = self._summaries(values, lengths, some, at, memory)
            if is_fused:
                parts.append(weight.new_empty(*weight.shape[:2], len(some)))
                operators.weigh_waves(*self._for_kernels(summaries, at), weight, parts[-1])
            else:
                out = weight.new_empty(len(some), len(weight), 2 * self.n_waves)
                self._waves(summaries, at, out)
                parts.append(weight.to(dtype) @ out.to(dtype).permute(1, 2, 0))
        return torch.cat(parts, -1)

    def _draw_waves(self, draws: Draws) -> None:
        n_per_kind = self.layout.n_channels * N_SUMMARIES  # of the values, then of the differences
        which, kind, normal = draws.uniform(3, _SUMMARIES_PER_WAVE, self.n_waves)
        of_differences = kind < _SHARE_OF_DIFFERENCES[self.layout.normalize]
        summary = (which.double() * n_per_kind).long() + n_per_kind * of_differences
        self.chosen, row = summary.unique(return_inverse=True)
        frequency = torch.special.ndtri(normal.clamp_min(1e-6))
        frequency *= math.sqrt(_PHASE_VARIANCE / _SUMMARIES_PER_WAVE)
        blank = frequency.new_zeros(len(self.chosen), self.n_waves)
        self.frequencies = blank.scatter_(0, row, frequency)

    def _parts(self, values: Tensor) -> list[slice]:
        layout, is_fused = self.layout, operators.can_run(values.device)
        bytes_each = layout.n_snapshots * self._bytes_per_snapshot(is_fused)
        return chunks(len(values), layout.chunk_size(bytes_each, values.device))

    def _bytes_per_snapshot(self, is_fused: bool) -> float:
        """The temporaries for one series. The kernels have only its summaries, all and chosen."""
        layout = self.layout
        if is_fused:
            return 32 * N_SUMMARIES * layout.n_channels
        per_channel = 4_000 + 128 * layout.n_snapshots + 250 * layout.horizon / layout.n_snapshots
        return layout.n_channels * per_channel + 16 * self.n_waves

    def _whole(self, values: Tensor, lengths: Tensor) -> Tensor:
        every = torch.arange(len(values), device=values.device)
        return self._summaries(values, lengths, every, slice(0, self.layout.n_snapshots), [])

    def _summaries(
        self, values: Tensor, lengths: Tensor, rows: Tensor, at: slice, memory: list[Tensor]
    ) -> Tensor:
        """The chosen (row, snapshot, summary). Any `memory` has the cells before `at`."""
        relative = self.layout.normalize == "prefix"
        if operators.can_run(values.device) and all(kept.is_contiguous() for kept in memory):
            out = values.new_empty(len(rows), at.stop - at.start, 2 * values.shape[1] * N_SUMMARIES)
            tensors = values, lengths, rows, rows.new_tensor(self.layout.snapshots[: at.stop])
            operators.summarise(*tensors, *(memory or (None, None)), out, relative)
            return self._choose(out)
        edges = self.edges[at.start if memory else 0 : at.stop + 1]
        so_far = list(cells.cells_of(values, lengths, rows, edges))
        for kind, (kept, new) in enumerate(zip(memory, so_far, strict=False)):
            kept = kept.movedim(0, -1)[: at.stop * len(new) // (len(edges) - 1)]
            kept[-len(new) :, ..., rows] = new
            so_far[kind] = kept.gather(-1, rows.expand(len(kept), *new.shape[1:]))
        every = summarise(so_far[0], so_far[1], range(at.start, at.stop), relative)
        return self._choose(every.flatten(2))

    def _choose(self, every: Tensor) -> Tensor:
        if every.shape[-1] == len(self.chosen):
            return every
        return every.gather(-1, self.chosen.expand(*every.shape[:2], -1))

    def _waves(
        self, summaries: Tensor, at: slice, out: Tensor, shift: Tensor | None = None
    ) -> None:
        if operators.can_run(out.device):
            shift = out.new_zeros(out.shape[1:]) if shift is None else shift
            operators.write_waves(*self._for_kernels(summaries, at), shift, out)
            return
        dtype = product_dtype(out.device)
        standard = _tame((summaries - self.median[at]).mul_(self.steepness[at])) * self.gain[at]
        phases = (standard.to(dtype) @ self.frequencies.to(dtype)).float()
        torch.cos(phases, out=out[..., : self.n_waves])
        torch.sin(phases, out=out[..., self.n_waves :])
        if shift is not None:
            out += shift

    def _for_kernels(self, summaries: Tensor, at: slice) -> tuple[Tensor, ...]:
        """The first arguments of kernels/waves.h, which takes the frequencies in sparse form."""
        if self._sparse is None or self._sparse[0] is not self.frequencies:
            by_wave = self.frequencies.T
            read = by_wave.abs().topk(min(_SUMMARIES_PER_WAVE, by_wave.shape[1])).indices
            missing = (0, _SUMMARIES_PER_WAVE - read.shape[1])
            terms = pad(read, missing).flatten(), pad(by_wave.gather(1, read), missing).flatten()
            self._sparse = self.frequencies, *terms
        scales = self.median[at], self.steepness[at], self.gain[at]
        return summaries, *scales, *self._sparse[1:]


def _tame(distances: Tensor) -> Tensor:
    """Float32 values that follow the distances near 0, and their logarithm far from it."""
    distances = distances.clamp(-1e30, 1e30).float()
    return distances.abs().add_(1).log_().copysign_(distances)
