"""What the rest of the model asks of a master."""

from abc import ABC, abstractmethod
from copy import deepcopy

import torch
from torch import Tensor

from teaser_torch.model.draws import Draws
from teaser_torch.model.goals.evidence import Evidence
from teaser_torch.model.goals.goal import Goal
from teaser_torch.model.learned import Learned
from teaser_torch.model.masters.settings import MasterSettings as MasterSettings


class Masters(Learned, ABC):
    """One judge of predictions for each snapshot."""

    max_streak = 5  # the stopping rule may demand up to so many acceptances in a row

    def fit(self, evidence: Evidence, draws: Draws) -> None:
        """Learn what does not depend on the goal."""

    def tune(self, evidence: Evidence, goal: Goal) -> None:
        """Learn what does. Runs after `fit`, and again for each new goal."""

    def scores_by_fold(self, evidence: Evidence, goal: Goal, kept: Tensor, draws: Draws) -> Tensor:
        """(fold, snapshot, series) scores of copies of these untrained masters, each of which has
        learned from the series in one of the (fold, series) masks."""
        scores = []
        for mask in kept:
            masters, own = deepcopy(self), evidence.subset(mask.nonzero()[:, 0])
            masters.fit(own, draws)
            masters.tune(own, goal)
            scores.append(masters(evidence.probabilities, evidence.previous))
        return torch.stack(scores)

    @abstractmethod
    def forward(
        self, probabilities: Tensor, previous: Tensor, snapshots: slice = slice(None)
    ) -> Tensor:
        """(snapshot, series) scores, where 0 or more means accept.

        Args:
            probabilities: (snapshot, series, class), at `snapshots`.
            previous: the same one snapshot earlier.
        """

    def advance(
        self, probabilities: Tensor, previous: Tensor, snapshot: int, tally: Tensor
    ) -> tuple[Tensor, Tensor]:
        """The (series,) scores at one snapshot, and the tally to bring to the next.

        All tensors given are (series, class). The tally starts at 0, and is for masters that look
        further back than `previous`.
        """
        return self(probabilities[None], previous[None], slice(snapshot, snapshot + 1))[0], tally


def paper_features(probabilities: Tensor) -> Tensor:
    """The paper's description of a prediction: its class, the probabilities, and the margin."""
    first, second = probabilities.topk(2).values.split(1, -1)
    return torch.cat([probabilities.argmax(-1, keepdim=True), probabilities, first - second], -1)


def verdicts(evidence: Evidence) -> Tensor:
    """(snapshot, series): 1 for a correct prediction, -1 for a wrong one, 0 for none."""
    return (2 * evidence.correct - 1) * evidence.reached
