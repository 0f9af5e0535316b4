"""Linear regression as master: fit 1 for a correct prediction and -1 for a wrong one."""

import torch
from torch import Tensor

from teaser_torch.baselines.paper.settings import Regression
from teaser_torch.model.draws import Draws
from teaser_torch.model.goals.evidence import Evidence
from teaser_torch.model.layout import Layout
from teaser_torch.model.masters.base import Masters, paper_features, verdicts


class RegressionMasters(Masters):
    """Accepts a prediction whose fitted value is 0 or more."""

    weight: Tensor  # (snapshot, feature, 1)
    bias: Tensor  # (snapshot, 1, 1)

    def __init__(self, settings: Regression, layout: Layout) -> None:
        super().__init__("weight", "bias")
        self.settings = settings

    def fit(self, evidence: Evidence, draws: Draws) -> None:
        features = paper_features(evidence.probabilities)
        targets = verdicts(evidence)[..., None].to(features.dtype)
        counted = targets.abs() * evidence.weights[:, None]
        count = counted.sum(1, keepdim=True).clamp_min(1e-12)
        mean = (features * counted).sum(1, keepdim=True) / count
        weighted = (features - mean) * counted
        normal = weighted.mT @ (features - mean)
        normal.diagonal(dim1=1, dim2=2).add_(self.settings.l2)
        self.weight = torch.linalg.solve(normal, weighted.mT @ targets)
        self.bias = (targets * counted).sum(1, keepdim=True) / count - mean @ self.weight

    def forward(
        self, probabilities: Tensor, previous: Tensor, snapshots: slice = slice(None)
    ) -> Tensor:
        return (paper_features(probabilities) @ self.weight[snapshots] + self.bias[snapshots])[
            ..., 0
        ]
