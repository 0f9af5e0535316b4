"""What masters share whose score depends on all of a series' earlier predictions."""

from abc import abstractmethod

import torch
from torch import Tensor

from teaser_torch.model.masters.base import Masters


class TallyingMasters(Masters):
    """`advance` is the rule, and `forward` replays it, so batches and streams cannot differ."""

    max_streak = 1  # the tally already looks back

    @abstractmethod
    def advance(
        self, probabilities: Tensor, previous: Tensor, snapshot: int, tally: Tensor
    ) -> tuple[Tensor, Tensor]: ...

    def forward(
        self, probabilities: Tensor, previous: Tensor, snapshots: slice = slice(None)
    ) -> Tensor:
        if snapshots.start:
            raise ValueError("This master must see every snapshot from the first; use advance.")
        tally, scores = torch.zeros_like(probabilities[0]), []
        for snapshot, (current, before) in enumerate(zip(probabilities, previous, strict=True)):
            score, tally = self.advance(current, before, snapshot, tally)
            scores.append(score)
        return torch.stack(scores)
