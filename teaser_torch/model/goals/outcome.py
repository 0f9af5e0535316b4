"""What a stopping rule achieves on labelled series."""

from dataclasses import dataclass, fields

import torch
from torch import Tensor

from teaser_torch.model.goals.evidence import Evidence


@dataclass(frozen=True)
class Outcome:
    """Weighted means over the series, with the same leading axes as the rules that gave them.

    `recall` has a further axis for the class. A class without a series has a recall of 1, so
    that it keeps any floor.
    """

    accuracy: Tensor
    earliness: Tensor
    recall: Tensor

    def __getitem__(self, index: int | Tensor | tuple[int, ...]) -> "Outcome":
        return Outcome(self.accuracy[index], self.earliness[index], self.recall[index])

    @staticmethod
    def join(outcomes: list["Outcome"], axis: int = 0) -> "Outcome":
        """Concatenate along a leading axis."""
        names = (field.name for field in fields(Outcome))
        return Outcome(*(torch.cat([getattr(o, name) for o in outcomes], axis) for name in names))


def harmonic_mean(accuracy: Tensor, earliness: Tensor) -> Tensor:
    """The harmonic mean of accuracy and 1 - earliness."""
    return 2 * accuracy * (1 - earliness) / (accuracy + 1 - earliness).clamp_min(1e-12)


def first_stops(stop: Tensor, evidence: Evidence) -> Tensor:
    """1 at the snapshot that decides and 0 elsewhere, for (..., snapshot, series) booleans."""
    stop = stop | evidence.forced
    return (stop & (stop.cumsum(-2, dtype=torch.int16) == 1)).to(evidence.elapsed.dtype)


def outcome(stop: Tensor, evidence: Evidence) -> Outcome:
    """Of stopping each series at the first true one of (..., snapshot, series) booleans."""
    decides, mean = first_stops(stop, evidence), evidence.weights / len(evidence.weights)
    earned, elapsed = ((decides * x).sum(-2) for x in (evidence.correct, evidence.elapsed))
    return Outcome(earned @ mean, elapsed @ mean, earned @ evidence.class_means + evidence.absent)
