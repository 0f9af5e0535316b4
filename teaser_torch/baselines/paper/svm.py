"""A two-class RBF SVM as master: correct predictions against wrong ones."""

import torch

from teaser_torch.baselines.kernel_masters import KernelMasters, pick_points, rbf_kernel
from teaser_torch.baselines.paper.quadratic import solve_dual
from teaser_torch.baselines.paper.settings import Svm
from teaser_torch.model.draws import Draws
from teaser_torch.model.goals.evidence import Evidence
from teaser_torch.model.layout import Layout
from teaser_torch.model.masters.base import paper_features, verdicts


class SvmMasters(KernelMasters):
    """A snapshot with no wrong prediction accepts all; one with no correct one rejects all."""

    def __init__(self, settings: Svm, layout: Layout) -> None:
        super().__init__()
        self.settings = settings

    def fit(self, evidence: Evidence, draws: Draws) -> None:
        weighted = verdicts(evidence) * evidence.weights
        points, weighted = pick_points(paper_features(evidence.probabilities), weighted, draws)
        sign, cost = weighted.sign(), self.settings.c * weighted.abs().where(weighted != 0, 1)
        some_correct = (sign > 0).any(-1, keepdim=True)
        mixed = some_correct & (sign < 0).any(-1, keepdim=True)
        sign = sign * mixed
        kernel = rbf_kernel(points, points, self.settings.gamma)
        solution = solve_dual(kernel, sign, 1, torch.zeros_like(sign[:, :1]), cost)
        offset = torch.where(mixed, solution.offset, 2 * some_correct - 1)
        self.adopt(points, solution.alpha * sign, offset, self.settings.gamma)
