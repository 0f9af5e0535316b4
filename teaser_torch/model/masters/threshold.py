"""The simplest master: one threshold on how sure the slave is, at every snapshot."""

from torch import Tensor

from teaser_torch.model.goals.evidence import Evidence
from teaser_torch.model.goals.goal import Goal
from teaser_torch.model.layout import Layout
from teaser_torch.model.masters.base import Masters, paper_features
from teaser_torch.model.masters.settings import Threshold
from teaser_torch.model.stopping import ROUNDING, candidate_thresholds, try_thresholds


def best_level(confidence: Tensor, evidence: Evidence, goal: Goal) -> Tensor:
    """The () level of a (snapshot, series) confidence at which stopping serves the goal best."""
    levels = candidate_thresholds(confidence).clamp(confidence.min() - 1, confidence.max() + 1)
    tried = try_thresholds(levels, confidence, evidence, 1)[0]
    return levels[(goal.utility(tried) + ROUNDING * tried.accuracy).argmax()].clone()


class ThresholdMasters(Masters):
    max_streak = 1
    level: Tensor  # ()

    def __init__(self, settings: Threshold, layout: Layout) -> None:
        super().__init__("level")
        self.settings = settings

    def tune(self, evidence: Evidence, goal: Goal) -> None:
        self.level = best_level(self._confidence(evidence.probabilities), evidence, goal)

    def forward(
        self, probabilities: Tensor, previous: Tensor, snapshots: slice = slice(None)
    ) -> Tensor:
        return self._confidence(probabilities) - self.level

    def _confidence(self, probabilities: Tensor) -> Tensor:
        if self.settings.measure == "margin":
            return paper_features(probabilities)[..., -1]
        return probabilities.amax(-1)
