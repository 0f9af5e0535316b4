"""What a stopping rule achieves on labelled series."""

from dataclasses import dataclass

import torch
from torch import Tensor

from teaser_torch.model.goals.evidence import Evidence


@dataclass(frozen=True)
class Outcome:
    """Weighted means over the series, with the same leading axes as the rules that gave them.

    `recall` has a further axis for the class. A class without a series has a recall of 1, so
    that it keeps any floor. `cost` is in the evidence's unit, if that has prices.
    """

    accuracy: Tensor
    earliness: Tensor
    recall: Tensor
    cost: Tensor | None = None

    def __getitem__(self, index: int | Tensor | tuple[int, ...]) -> "Outcome":
        return Outcome(*(mean[index] for mean in self._means))

    @property
    def _means(self) -> list[Tensor]:
        return [mean for mean in vars(self).values() if mean is not None]

    @staticmethod
    def join(outcomes: list["Outcome"], axis: int = 0) -> "Outcome":
        """Concatenate along a leading axis."""
        by_kind = zip(*(one._means for one in outcomes), strict=True)
        return Outcome(*(torch.cat(means, axis) for means in by_kind))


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
    cost = None if evidence.prices is None else (decides * evidence.prices.paid).sum(-2) @ mean
    recall = earned @ evidence.class_means + evidence.absent
    return Outcome(earned @ mean, elapsed @ mean, recall, cost)
