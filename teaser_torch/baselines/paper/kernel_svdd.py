"""The published master: an RBF SVDD around each snapshot's correct predictions.

Under an RBF kernel, SVDD has the boundary of the paper's one-class SVM.
"""

import torch
from torch import Tensor
from torch.nn.functional import one_hot

from teaser_torch.baselines.history_masters import TallyingMasters
from teaser_torch.baselines.kernel_masters import KernelMasters, pick_points, rbf_kernel
from teaser_torch.baselines.paper.quadratic import solve_dual
from teaser_torch.baselines.paper.settings import KernelSvdd
from teaser_torch.model.draws import Draws
from teaser_torch.model.goals.evidence import Evidence
from teaser_torch.model.goals.outcome import harmonic_mean, outcome
from teaser_torch.model.layout import Layout
from teaser_torch.model.masters.base import paper_features
from teaser_torch.model.stopping import try_streaks

_GAMMAS = (1.0, 2.0, 5.0, 10.0, 20.0, 50.0, 100.0)
# Correct predictions can all but coincide. The sphere keeps the slack of LIBSVM's stopping
# tolerance, which also puts the support vectors inside it, whatever the rounding.
_TOLERANCE = {"paper": 1e-3, "code": 1e-4}
_COUNTS = (2, 3, 4, 5)  # the values of v that the authors' code tries
_FEWEST_POINTS = 3  # in a snapshot that it judges


def build(settings: KernelSvdd, layout: Layout) -> "KernelSvddMasters":
    """The masters that follow the authors' code or their text, as `settings.reading` asks."""
    return (CountingMasters if settings.reading == "code" else KernelSvddMasters)(settings, layout)


class KernelSvddMasters(KernelMasters):
    """The score is half of R^2 - distance^2. With no correct prediction, all are rejected."""

    def __init__(self, settings: KernelSvdd, layout: Layout) -> None:
        super().__init__()
        self.settings = settings

    def fit(self, evidence: Evidence, draws: Draws) -> None:
        features = paper_features(evidence.probabilities)
        points, inlier = pick_points(features, evidence.correct & evidence.reached, draws)
        gammas = _GAMMAS if self.settings.gamma is None else (self.settings.gamma,)
        spheres, merit = [self._enclose(points, inlier, gamma) for gamma in gammas], []
        for gamma, sphere in zip(gammas, spheres, strict=True):
            self.adopt(points, *sphere, gamma)
            tried = try_streaks(self.decision_value(features) >= 0, evidence, self.max_streak)
            merit.append(harmonic_mean(tried.accuracy, tried.earliness).max())
        best = int(torch.stack(merit).float().argmax())
        self.adopt(points, *spheres[best], gammas[best])

    def _enclose(self, points: Tensor, inlier: Tensor, gamma: float) -> tuple[Tensor, Tensor]:
        """The coefficients and offset of the smallest sphere that leaves at most nu outside."""
        total = self.settings.nu * inlier.sum(-1, keepdim=True)
        solution = solve_dual(rbf_kernel(points, points, gamma), inlier, 0, total, 1)
        slack = _TOLERANCE[self.settings.reading]
        offset = torch.where(total > 0, (solution.offset + slack) / total, -1)
        return solution.alpha * inlier / total.clamp_min(self.settings.nu), offset


class CountingMasters(TallyingMasters, KernelSvddMasters):
    """Stops once a label has been accepted v times, with no other label accepted in between.

    So a rejection does not reset the count. The first snapshot is never accepted, v is at least 2,
    and the sphere does not see the class. The score is the count minus v, plus a fraction that
    orders equal counts by their depth in the sphere.
    """

    needed: Tensor  # () v

    def __init__(self, settings: KernelSvdd, layout: Layout) -> None:
        super().__init__(settings, layout)
        self.register_buffer("needed", torch.zeros((), dtype=torch.int64, device="cpu"))
        self.n_skipped = max(1, sum(length < _FEWEST_POINTS for length in layout.snapshots))

    def fit(self, evidence: Evidence, draws: Draws) -> None:
        features, gamma = _without_class(evidence.probabilities), self.settings.gamma or 1.0
        points, inlier = pick_points(features, evidence.correct & evidence.reached, draws)
        self.adopt(points, *self._enclose(points, inlier, gamma), gamma)

        counts = self(evidence.probabilities, evidence.previous) + self.needed
        candidates = evidence.labels.new_tensor(_COUNTS)
        tried = outcome(counts >= candidates[:, None, None], evidence)
        self.needed = candidates[harmonic_mean(tried.accuracy, tried.earliness).float().argmax()]

    def advance(
        self, probabilities: Tensor, previous: Tensor, snapshot: int, tally: Tensor
    ) -> tuple[Tensor, Tensor]:
        at = slice(snapshot, snapshot + 1)
        depth = self.decision_value(_without_class(probabilities[None]), at)[0]
        accepted = (depth >= 0) & (snapshot >= self.n_skipped)
        label = one_hot(probabilities.argmax(-1), probabilities.shape[-1])
        tally = torch.where(accepted[:, None], (tally + 1) * label, tally)
        return (tally * label).sum(-1) - self.needed + depth.sigmoid(), tally


def _without_class(probabilities: Tensor) -> Tensor:
    return paper_features(probabilities)[..., 1:]
