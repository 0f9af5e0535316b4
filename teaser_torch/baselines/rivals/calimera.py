"""CALIMERA's rule (Bilski and Jastrzębska 2023): stop when waiting is expected to cost more."""

import torch
from torch import Tensor

from teaser_torch.baselines.kernel_masters import pick_series, rbf_kernel
from teaser_torch.baselines.rivals.settings import Calimera
from teaser_torch.model.draws import Draws
from teaser_torch.model.goals.evidence import Evidence
from teaser_torch.model.goals.goal import Goal
from teaser_torch.model.goals.outcome import outcome
from teaser_torch.model.layout import Layout
from teaser_torch.model.masters.base import Masters

_DELAY_COSTS = tuple(2 ** (step / 2) for step in range(-10, 7))  # 1/32 to 8


def calimera_features(probabilities: Tensor) -> Tensor:
    """Scores from -1 to 1, like a ridge classifier's; then their margin, and the highest."""
    scores = 2 * probabilities - 1
    first, second = scores.topk(2).values.split(1, -1)
    return torch.cat([scores, first - second, first], -1)


class CalimeraMasters(Masters):
    """The score is the predicted cost of going on, minus that of stopping now.

    Stopping costs 1 - the top probability, plus the delay cost times the earliness. From the last
    snapshot back, a kernel ridge regression learns the difference, given the later decisions. The
    delay cost is the goal's, or else the one of a grid that serves the goal best. Under the
    user's own costs, stopping costs what those are expected to be.
    """

    max_streak = 1
    series: Tensor  # (point,) those of the evidence that the regressions learn from
    points: Tensor  # (snapshot, point, feature)
    coefficients: Tensor  # (snapshot, point, 1)

    def __init__(self, settings: Calimera, layout: Layout) -> None:
        super().__init__("series", "points", "coefficients")
        self.settings = settings

    def fit(self, evidence: Evidence, draws: Draws) -> None:
        self.series = pick_series(evidence.reached[:1], draws)[0]
        self.points = calimera_features(evidence.probabilities[:, self.series])

    def tune(self, evidence: Evidence, goal: Goal) -> None:
        candidates = _DELAY_COSTS if goal.delay_cost is None else (goal.delay_cost,)
        candidates = (0,) if evidence.prices else candidates
        self.coefficients = self._induce(evidence, self.points.new_tensor(candidates))
        gains = self._predict(evidence.probabilities, slice(None)).permute(2, 0, 1)
        best = goal.utility(outcome(gains >= 0, evidence)).argmax()
        self.coefficients = self.coefficients[..., best[None]]

    def forward(
        self, probabilities: Tensor, previous: Tensor, snapshots: slice = slice(None)
    ) -> Tensor:
        return self._predict(probabilities, snapshots)[..., 0]

    def _predict(self, probabilities: Tensor, snapshots: slice) -> Tensor:
        return (
            self._kernel(calimera_features(probabilities), snapshots) @ self.coefficients[snapshots]
        )

    def _kernel(self, features: Tensor, snapshots: slice) -> Tensor:
        return rbf_kernel(features, self.points[snapshots], 1 / features.shape[-1])

    def _induce(self, evidence: Evidence, delay_costs: Tensor) -> Tensor:
        """The (snapshot, point, delay cost) coefficients, by backward induction."""
        sample, kernel = evidence.subset(self.series), self._kernel(self.points, slice(None))
        error = 1 - sample.probabilities.amax(-1, keepdim=True)
        error = sample.prices.expected[..., None] if sample.prices else error
        stopping = error + sample.elapsed[..., None] * delay_costs
        # Rounds of folds repeat a series, which must count only once against the penalty.
        once = min(1.0, evidence.targets.n_distinct / len(self.series))
        root = (~sample.forced * sample.weights * once).sqrt()[..., None]
        system = root * kernel * root.mT
        system.diagonal(dim1=1, dim2=2).add_(self.settings.l2)
        factor = torch.linalg.cholesky_ex(system).L

        cost, coefficients = stopping[-1], torch.zeros_like(stopping)
        for now in reversed(range(len(stopping) - 1)):
            excess = root[now] * (cost - stopping[now])
            coefficients[now] = root[now] * torch.cholesky_solve(excess, factor[now])
            stops = (kernel[now] @ coefficients[now] >= 0) | sample.forced[now, :, None]
            cost = torch.where(stops, stopping[now], cost)
        return coefficients
