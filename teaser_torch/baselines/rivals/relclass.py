"""RelClass (Parrish et al. 2013): stop once the unseen rest would probably not change the class."""

from collections.abc import Iterator
from itertools import zip_longest

import torch
from torch import Tensor

from teaser_torch.baselines.rivals.local_gaussians import LocalGaussians, discriminative_axes
from teaser_torch.baselines.rivals.pointwise import (
    SelfStoppingSlaves,
    new_points,
    read_prefixes,
    refuse_too_much,
    squared_distances,
    verdict_logits,
)
from teaser_torch.baselines.rivals.settings import RelClass
from teaser_torch.model.draws import Draws
from teaser_torch.model.goals.targets import Targets
from teaser_torch.model.layout import Layout
from teaser_torch.model.stages import tracked

_NEIGHBOURS = (1, 2, 4, 6, 8, 16, 32, 64, 128, 256)
_N_FOLDS = 5
_PATIENCE = 25  # axes that a fold adds without getting better, before it gives up
_SHRINKAGE = 0.2  # of the points' correlations towards 0


class RelClassSlaves(SelfStoppingSlaves):
    """Whole series are jointly Gaussian, and classified by local Gaussians on a few axes.

    With the covariance as L L', a series is L times independent surprises, one for each point. A
    prefix fixes its own surprises. They give the whole series' expected place on the axes, and the
    later ones give its variance, so one factorisation serves every snapshot.

    A coordinate is one channel at one time, with time running slowest.
    """

    mean: Tensor  # (coordinate,)
    surprise: Tensor  # (coordinate, coordinate), lower triangular: from points to surprises
    loadings: Tensor  # (coordinate, axis): from surprises to places
    places: Tensor  # (reference, axis)
    labels: Tensor  # (reference,)
    shares: Tensor  # (class,)
    k: Tensor  # ()

    def __init__(self, settings: RelClass, layout: Layout) -> None:
        super().__init__(layout, "mean", "surprise", "loadings", "places", "labels", "shares", "k")
        self.settings = settings

    def check_size(self, n_series: int) -> None:
        layout, size = self.layout, self.layout.horizon * self.layout.n_channels
        scatters = (1 + _N_FOLDS) * layout.n_classes * n_series * size * (n_series + size)
        searches = 200 * n_series**2 * (size + 4 * _PATIENCE + layout.n_snapshots)
        remedy = "Fit a sample of the series, downsample them"
        refuse_too_much("RelClass", n_series, 200 * size**3 + 2 * scatters + searches, remedy)

    def fit_bytes(self, n_series: int) -> float:
        layout, size = self.layout, self.layout.horizon * self.layout.n_channels
        logits = 2 * layout.n_snapshots * layout.n_classes
        return 8.0 * (
            8 * size**2 + n_series * (6 * size + (4 + layout.n_classes) * n_series + logits)
        )

    def learn(self, points: Tensor, lengths: Tensor, targets: Targets, draws: Draws) -> None:
        self.labels, self.shares = targets.labels, targets.shares.double()
        self.mean = points.flatten(1).mean(0)
        centred, divisor = points.flatten(1) - self.mean, max(1, len(points) - 1)
        deviation = (centred.square().sum(0) / divisor).sqrt()
        scale = torch.where(deviation > 1e-9 * deviation.max(), deviation.reciprocal(), 0)
        standard = centred * scale

        folds = [fold for fold in targets.folds(draws, _N_FOLDS) if fold.any() and not fold.all()]
        k = self._choose_k(standard, targets, folds)
        axes = torch.eye(len(scale), dtype=scale.dtype, device=scale.device)
        if self.settings.project:
            n_axes = self._choose_n_axes(standard, targets, folds, k)
            axes = _axes(standard, targets, k)[:, :n_axes]
            k = self._choose_k(standard @ axes, targets, folds)
        self.places, self.k = standard @ axes, self.labels.new_tensor(k)

        covariance = (1 - _SHRINKAGE) * standard.T @ standard / divisor
        covariance.diagonal().add_(_SHRINKAGE)
        factor = torch.linalg.cholesky(covariance)
        self.surprise = torch.linalg.solve_triangular(
            factor, scale.diag(), upper=False
        ).contiguous()
        self.loadings = factor.T @ axes

    def new_memory(self, n_series: int, like: Tensor) -> list[Tensor]:
        """Where on the axes the whole series is expected."""
        return [like.new_zeros(n_series, self.places.shape[1], dtype=torch.float64)]

    def advance(
        self, values: Tensor, lengths: Tensor, rows: Tensor, snapshot: int, memory: list[Tensor]
    ) -> Tensor:
        time, n_channels = new_points(self.layout, snapshot), self.layout.n_channels
        new = slice(time.start * n_channels, time.stop * n_channels)
        points = read_prefixes(values[rows, :, : time.stop], lengths[rows], self.layout, time.stop)
        surprises = (points.flatten(1) - self.mean[: new.stop]) @ self.surprise[new, : new.stop].T
        expected = memory[0][rows] + surprises @ self.loadings[new]
        memory[0][rows] = expected

        # The box holds a share tau of the Gaussian, whose axes count as independent.
        deviation = self.loadings[new.stop :].square().sum(0).sqrt()
        n_open = (deviation > 0).sum().clamp_min(1).double()
        reach = deviation * torch.special.ndtri((1 + self.settings.tau ** (1 / n_open)) / 2)
        logits = []
        for centre, gaussians in self._around(expected, self.places, self.labels, int(self.k)):
            sure = gaussians.wins_throughout(centre, reach.expand_as(centre))
            logits.append(verdict_logits((gaussians.costs(centre) / -2).softmax(-1), sure))
        return torch.cat(logits)

    def _around(
        self, queries: Tensor, references: Tensor, labels: Tensor, k: int
    ) -> Iterator[tuple[Tensor, LocalGaussians]]:
        """The queries in chunks, each with its local Gaussians."""
        per_class = 2 * len(references) + (k + 16) * references.shape[1]
        for part in queries.split(
            self.layout.chunk_size(2 * len(self.shares) * per_class, queries.device)
        ):
            distances = squared_distances(part, references)
            yield part, LocalGaussians.around(distances, references, labels, self.shares, k)

    def _merit(self, places: Tensor, targets: Targets, held_out: Tensor, k: int) -> float:
        """The weighted number of `held_out` series that the others classify correctly."""
        parts = self._around(places[held_out], places[~held_out], targets.labels[~held_out], k)
        predicted = torch.cat([gaussians.costs(part).argmin(-1) for part, gaussians in parts])
        return float(targets.weights[held_out] @ (predicted == targets.labels[held_out]).double())

    def _choose_k(self, places: Tensor, targets: Targets, folds: list[Tensor]) -> int:
        """The fewest neighbours that do best, up to the mean size of a class."""
        candidates = [k for k in _NEIGHBOURS if k <= max(1, len(targets) / self.layout.n_classes)]
        merit = [
            round(sum(self._merit(places, targets, fold, k) for fold in folds), 9)
            for k in tracked(candidates, "neighbours")
        ]
        return candidates[merit.index(max(merit))]

    def _choose_n_axes(
        self, standard: Tensor, targets: Targets, folds: list[Tensor], k: int
    ) -> int:
        """The most axes that do best. Each fold finds its own, and adds them one by one."""
        curves = []
        for held_out in tracked(folds, "axes"):
            kept = (~held_out).nonzero()[:, 0]
            places, curve = standard @ _axes(standard[kept], targets.subset(kept), k), [0.0]
            for n_axes in range(1, places.shape[1] + 1):
                curve.append(self._merit(places[:, :n_axes], targets, held_out, k))
                if n_axes - curve.index(max(curve), 1) >= _PATIENCE:
                    curve.pop()
                    break
            curves.append(curve[1:])
        merit = [round(sum(at), 9) for at in zip_longest(*curves, fillvalue=0.0)] or [0.0]
        return len(merit) - merit[::-1].index(max(merit))


def _axes(standard: Tensor, targets: Targets, k: int) -> Tensor:
    distances = squared_distances(standard, standard)
    distances.masked_fill_(targets.groups[:, None] == targets.groups, torch.inf)
    return discriminative_axes(standard, distances, targets.labels, targets.shares.double(), k)
