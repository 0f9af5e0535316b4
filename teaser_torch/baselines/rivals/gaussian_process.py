"""The slaves of ECDIRE (Mori et al. 2017): a Gaussian process on distances to training series."""

import torch
from torch import Tensor
from torch.nn.functional import one_hot

from teaser_torch.baselines.rivals.pointwise import (
    DistanceSlaves,
    new_points,
    read_prefixes,
    refuse_too_much,
    squared_distances,
)
from teaser_torch.baselines.rivals.settings import GaussianProcess
from teaser_torch.model.draws import Draws
from teaser_torch.model.goals.targets import Targets
from teaser_torch.model.layout import Layout
from teaser_torch.model.solvers.logistic import solve_logistic
from teaser_torch.model.stages import tracked

_N_FOLDS = 5
_SOLVER_STEPS = 40


class GaussianProcessSlaves(DistanceSlaves):
    """Predicts with the posterior's mode, which under this kernel is a logistic regression."""

    weight: Tensor  # (snapshot, class, reference)

    def __init__(self, settings: GaussianProcess, layout: Layout) -> None:
        super().__init__(layout, "points", "weight")
        self.settings = settings

    def fit(
        self, encoded: Tensor, lengths: Tensor, targets: Targets, draws: Draws, out_of_fold: bool
    ) -> Tensor:
        layout, n, n_rounds = self.layout, len(targets), self.settings.n_rounds * out_of_fold
        steps = 2 * _SOLVER_STEPS * (1 + n_rounds * _N_FOLDS) * layout.n_classes
        operations = n**2 * (layout.n_snapshots * (4 * n + steps) + 50 * encoded[0].numel())
        refuse_too_much("ECDIRE's Gaussian process", n, operations, "Fit a sample of the series")

        self.points = read_prefixes(encoded, lengths, layout, layout.horizon).contiguous()
        none_held_out = torch.zeros_like(targets.labels, dtype=torch.bool)[None]
        held_out = torch.cat(
            [none_held_out, *(targets.folds(draws, _N_FOLDS) for _ in range(n_rounds))]
        )
        members = one_hot(targets.labels, layout.n_classes).T.double().contiguous()
        squares, weights, logits = encoded.new_zeros(n, n), [], []
        for snapshot in tracked(range(layout.n_snapshots), "snapshots"):
            new = self.points[:, new_points(layout, snapshot)]
            squares += squared_distances(new, new)
            # Dividing both kernel and penalty by the kernel's size keeps the solver well scaled.
            distances, size = squares.sqrt(), float(squares.sum(1).mean()) or 1.0
            gram, l2 = (distances @ distances / size)[None], 1 / (self.settings.variance * size)
            solution = solve_logistic(gram, members, ~held_out * targets.weights, l2, _SOLVER_STEPS)
            weights.append(solution.coefficients[0, 0] @ distances / size)
            logits.append(_own_fold(solution.logits[0], held_out))
        self.weight = torch.stack(weights)
        return torch.stack(logits)

    def fit_bytes(self, n_series: int) -> float:
        layout, n_rounds = self.layout, self.settings.n_rounds
        logits = layout.n_classes * n_rounds * (20 * _N_FOLDS + 2 * layout.n_snapshots)
        return 8.0 * n_series * (8 * n_series + logits + 4 * layout.horizon * layout.n_channels)

    def advance(
        self, values: Tensor, lengths: Tensor, rows: Tensor, snapshot: int, memory: list[Tensor]
    ) -> Tensor:
        squares = self.distances_so_far(values, lengths, rows, snapshot, memory)
        return squares.sqrt() @ self.weight[snapshot].T


def _own_fold(logits: Tensor, held_out: Tensor) -> Tensor:
    """(round * series, class) from (subset, class, series) logits; the first subset's if alone."""
    if len(logits) == 1:
        return logits[0].T
    own = (logits * held_out[:, None])[1:].unflatten(0, (-1, _N_FOLDS)).sum(1)
    return own.mT.flatten(0, 1)
