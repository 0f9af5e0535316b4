"""ECDIRE's master (Mori et al. 2017): a safe time and a least margin for each class."""

import torch
from torch import Tensor

from teaser_torch.baselines.rivals.settings import Ecdire
from teaser_torch.model.draws import Draws
from teaser_torch.model.goals.evidence import Evidence
from teaser_torch.model.layout import Layout
from teaser_torch.model.masters.base import Masters, paper_features

_ROUNDING = 1e-9
_NEVER = 2.0  # above any margin


class EcdireMasters(Masters):
    """Accepts a safe class whose margin is at least that of its least sure correct prediction.

    Until every class is safe, it looks only at the snapshots at which one becomes so. A class that
    ends below chance is never safe.
    """

    max_streak = 1
    least_margin: Tensor  # (snapshot, class)

    def __init__(self, settings: Ecdire, layout: Layout) -> None:
        super().__init__("least_margin")
        self.settings = settings

    def fit(self, evidence: Evidence, draws: Draws) -> None:
        ended_right = evidence.final.argmax(-1) == evidence.labels
        correct = torch.where(evidence.reached, evidence.correct, ended_right)
        recall = correct.to(evidence.class_means.dtype) @ evidence.class_means
        learnable = recall[-1] >= 1 / recall.shape[1] - _ROUNDING
        enough = (recall >= self.settings.recall_share * recall[-1] - _ROUNDING) & learnable
        if self.settings.lasting:
            safe = enough.flip(0).cummin(0).values.flip(0)
        else:
            safe = enough.cummax(0).values
        becomes_safe = safe & (safe.cumsum(0) == 1)
        looks = becomes_safe.any(1, keepdim=True) | (safe == safe[-1]).all(1, keepdim=True)

        margin = paper_features(evidence.probabilities)[..., -1]
        margin = torch.where(evidence.correct & evidence.reached, margin, _NEVER)
        least = torch.full_like(recall, _NEVER).scatter_reduce(
            1, evidence.predicted, margin, "amin"
        )
        self.least_margin = torch.where(safe & looks, least, _NEVER)

    def forward(
        self, probabilities: Tensor, previous: Tensor, snapshots: slice = slice(None)
    ) -> Tensor:
        needed = self.least_margin[snapshots].gather(1, probabilities.argmax(-1))
        return paper_features(probabilities)[..., -1] - needed
