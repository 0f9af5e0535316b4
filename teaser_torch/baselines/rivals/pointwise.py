"""What the slaves of the paper's rivals share: they compare prefixes point by point."""

from abc import ABC, abstractmethod

import torch
from torch import Tensor
from torch.nn.functional import one_hot

from teaser_torch.model.draws import Draws
from teaser_torch.model.goals.targets import Targets
from teaser_torch.model.layout import Layout
from teaser_torch.model.slaves.base import Slaves
from teaser_torch.model.stages import tracked

CERTAIN = 0.999  # a slave that stops by its own rule passes this probability only when it would
_CERTAIN_SMOOTHING, _UNCERTAIN_SMOOTHING = 1e-6, 0.1  # shares of probability spread evenly
_N_FOLDS = 5
_MOST_OPERATIONS = 2e13  # in a fit, as each method roughly counts them


def read_prefixes(values: Tensor, lengths: Tensor, layout: Layout, stop: int) -> Tensor:
    """The first `stop` points as (series, time, channel). An ended series holds its last point.

    Under "prefix", each point is in units of the mean and deviation up to that point.
    """
    points = values[..., :stop].mT
    time = torch.arange(stop, device=values.device)
    if layout.normalize == "prefix":
        mean, mean_square = (x.cumsum(1) / (time[:, None] + 1) for x in (points, points.square()))
        variance = mean_square - mean.square()
        points = torch.where(variance > 0, (points - mean) * variance.rsqrt(), 0)
    return points.take_along_dim(time.minimum(lengths[:, None] - 1)[..., None], 1)


def squared_distances(queries: Tensor, references: Tensor) -> Tensor:
    """(query, reference) sums of squared differences between (series, ...) tensors."""
    exact = "donot_use_mm_for_euclid_dist"  # so that no batch size can change a nearest neighbour
    return torch.cdist(queries.flatten(1), references.flatten(1), compute_mode=exact).square()


def new_points(layout: Layout, snapshot: int) -> slice:
    """The times that a snapshot adds to the one before."""
    return slice(*(0, *layout.snapshots)[snapshot : snapshot + 2])


def refuse_too_much(method: str, n_series: int, operations: float, remedy: str) -> None:
    """Refuse a fit whose work has outgrown the method, before it starts."""
    if operations > _MOST_OPERATIONS:
        raise ValueError(
            f"{method} is too slow for {n_series:,} series of this length: it would take about "
            f"{operations / _MOST_OPERATIONS:,.1f} times its limit of {_MOST_OPERATIONS:.0e} "
            f"operations. {remedy}, or use the default model, whose cost grows linearly."
        )


def verdict_logits(probabilities: Tensor, sure: Tensor) -> Tensor:
    """Logits for (series, class) probabilities, which pass `CERTAIN` just where (series,) sure."""
    n_classes = probabilities.shape[-1]
    chosen = one_hot(probabilities.argmax(-1), n_classes).double()
    certain = chosen * (1 - _CERTAIN_SMOOTHING) + _CERTAIN_SMOOTHING / n_classes
    uncertain = probabilities * (1 - _UNCERTAIN_SMOOTHING) + _UNCERTAIN_SMOOTHING / n_classes
    return torch.where(sure[:, None], certain, uncertain).log()


class DistanceSlaves(Slaves, ABC):
    """Slaves that keep the training series, and each running series' distances to them."""

    points: Tensor  # (reference, time, channel)

    def new_memory(self, n_series: int, like: Tensor) -> list[Tensor]:
        return [like.new_zeros(n_series, len(self.points), dtype=torch.float64)]

    def distances_so_far(
        self, values: Tensor, lengths: Tensor, rows: Tensor, snapshot: int, memory: list[Tensor]
    ) -> Tensor:
        """Add the snapshot's new points to the (row, reference) squared distances."""
        new = new_points(self.layout, snapshot)
        points = read_prefixes(values[rows, :, : new.stop], lengths[rows], self.layout, new.stop)
        memory[0][rows] += squared_distances(points[:, new], self.points[:, new])
        return memory[0][rows]


class SelfStoppingSlaves(Slaves, ABC):
    """Slaves whose method also says when to stop. They tell the master through `verdict_logits`."""

    @abstractmethod
    def check_size(self, n_series: int) -> None:
        """Refuse a set that the method cannot fit in reasonable time."""

    @abstractmethod
    def learn(self, points: Tensor, lengths: Tensor, targets: Targets, draws: Draws) -> None:
        """Train on (series, time, channel) points, as `read_prefixes` gives them."""

    def fit(
        self, encoded: Tensor, lengths: Tensor, targets: Targets, draws: Draws, out_of_fold: bool
    ) -> Tensor:
        self.check_size(len(targets))
        points = read_prefixes(encoded, lengths, self.layout, self.layout.horizon)
        logits = points.new_zeros(self.layout.n_snapshots, len(targets), self.layout.n_classes)
        for held_out in targets.folds(draws, _N_FOLDS) if out_of_fold else ():
            if held_out.any() and not held_out.all():
                kept = (~held_out).nonzero()[:, 0]
                self.learn(points[kept], lengths[kept], targets.subset(kept), draws)
                logits[:, held_out] = self.all_logits(encoded[held_out], lengths[held_out])
        self.learn(points, lengths, targets, draws)
        return logits if out_of_fold else self.all_logits(encoded, lengths)

    def all_logits(self, values: Tensor, lengths: Tensor) -> Tensor:
        """The (snapshot, series, class) logits of whole series."""
        rows = torch.arange(len(values), device=values.device)
        memory = self.new_memory(len(values), values)
        snapshots = tracked(range(self.layout.n_snapshots), "snapshots")
        return torch.stack([self.advance(values, lengths, rows, s, memory) for s in snapshots])
