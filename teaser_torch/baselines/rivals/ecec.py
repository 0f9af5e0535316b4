"""ECEC (Lv et al. 2019): fuse how reliable all of a series' predictions so far have been."""

import torch
from torch import Tensor
from torch.nn.functional import one_hot

from teaser_torch.baselines.history_masters import TallyingMasters
from teaser_torch.baselines.rivals.settings import Ecec
from teaser_torch.model.draws import Draws
from teaser_torch.model.goals.evidence import Evidence
from teaser_torch.model.goals.goal import Goal
from teaser_torch.model.layout import Layout
from teaser_torch.model.masters.threshold import best_level


class EcecMasters(TallyingMasters):
    """A class's confidence is 1 - the product, over snapshots so far, of 1 - P(class | prediction).

    The tally holds -log(1 - confidence), which orders alike and never rounds to 1.
    """

    support: Tensor  # (snapshot, predicted class, class): -log(1 - P(class | prediction))
    level: Tensor  # ()

    def __init__(self, settings: Ecec, layout: Layout) -> None:
        super().__init__("support", "level")
        self.settings = settings

    def fit(self, evidence: Evidence, draws: Draws) -> None:
        n_classes, targets = evidence.probabilities.shape[-1], evidence.targets
        weights = evidence.reached * evidence.weights * targets.n_distinct / len(targets)
        said = one_hot(evidence.predicted, n_classes) * weights[..., None]
        counts = said.mT @ one_hot(evidence.labels, n_classes).to(said.dtype)
        counts += self.settings.smoothing / n_classes
        self.support = -(-counts / counts.sum(-1, keepdim=True)).log1p()

    def tune(self, evidence: Evidence, goal: Goal) -> None:
        self.level = torch.zeros_like(self.support[0, 0, 0])
        self.level = best_level(self(evidence.probabilities, evidence.previous), evidence, goal)

    def advance(
        self, probabilities: Tensor, previous: Tensor, snapshot: int, tally: Tensor
    ) -> tuple[Tensor, Tensor]:
        predicted = probabilities.argmax(-1)
        tally = tally + self.support[snapshot, predicted]
        return tally.gather(1, predicted[:, None])[:, 0] - self.level, tally
