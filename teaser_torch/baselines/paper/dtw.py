"""1-NN slaves under dynamic time warping, on z-normalised snapshots."""

import math

import torch
from torch import Tensor

from teaser_torch.baselines.neighbours import (
    NeighbourSlaves,
    inverse_distance_logits,
    leave_group_out,
)
from teaser_torch.baselines.paper.settings import Dtw
from teaser_torch.baselines.paper.warping import warping_distance
from teaser_torch.baselines.paper.words.windows import snapshot_moments
from teaser_torch.model.draws import Draws
from teaser_torch.model.goals.targets import Targets
from teaser_torch.model.layout import Layout
from teaser_torch.model.stages import tracked
from teaser_torch.ops.sizes import chunks


class DtwSlaves(NeighbourSlaves):
    """A class's probability is in inverse proportion to the distance of its nearest series."""

    def __init__(self, settings: Dtw, layout: Layout) -> None:
        super().__init__(layout)
        self.radii = [math.ceil(settings.band * length) for length in layout.snapshots]

    def fit(
        self, encoded: Tensor, lengths: Tensor, targets: Targets, draws: Draws, out_of_fold: bool
    ) -> Tensor:
        self.values, self.lengths, self.labels = encoded, lengths, targets.labels
        return self._logits(
            leave_group_out(self._distances(encoded, lengths, slice(None)), targets)
        )

    def fit_bytes(self, n_series: int) -> float:
        layout = self.layout
        per_series = 48 * layout.n_channels * layout.horizon + 16 * n_series
        return float(layout.n_snapshots * n_series * per_series)

    def advance(
        self, values: Tensor, lengths: Tensor, rows: Tensor, snapshot: int, memory: list[Tensor]
    ) -> Tensor:
        at = slice(snapshot, snapshot + 1)
        return self._logits(self._distances(values[rows], lengths[rows], at))[0]

    def _distances(self, values: Tensor, lengths: Tensor, snapshots: slice) -> Tensor:
        queries = self._snapshots(values, lengths, snapshots)
        references = self._snapshots(self.values, self.lengths, snapshots)
        ends, radii = self.layout.snapshots[snapshots], self.radii[snapshots]
        bytes_each = (
            4 * (radii[-1] + 2) * (3 + self.layout.n_channels) * len(ends) * len(self.labels)
        )
        parts = chunks(len(values), self.layout.chunk_size(bytes_each, values.device))
        distances = [
            warping_distance(queries[..., part], references, ends, radii)
            for part in tracked(parts, "distances")
        ]
        return torch.cat(distances, 1)

    def _snapshots(self, values: Tensor, lengths: Tensor, snapshots: slice) -> Tensor:
        """(time, snapshot, channel, series), with a series that has ended stretched to fit."""
        ends = self.layout.ends(values.device)[snapshots, None]
        seen = lengths.minimum(ends)
        time = torch.arange(self.layout.snapshots[snapshots][-1], device=values.device)
        source = (time[:, None, None] * seen // ends).minimum(seen - 1)
        by_channel = values.transpose(0, 1)
        points = by_channel.permute(2, 0, 1)[:, None].take_along_dim(source[:, :, None], 0)
        moments = snapshot_moments(
            by_channel.flatten(0, 1), seen.repeat(1, len(by_channel)), self.layout.normalize
        )
        mean, deviation = (moment.reshape(points.shape[1:]) for moment in moments)
        return ((points - mean) / deviation).float().contiguous()

    def _logits(self, distances: Tensor) -> Tensor:
        return inverse_distance_logits(distances, self.labels, self.layout.n_classes)
