"""What a stopping rule achieves on labelled series."""

from dataclasses import dataclass, fields

import torch
from torch import Tensor
from torch.nn.functional import one_hot, pad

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
    """The chance that each snapshot is the one that decides, if each stops with chance `stop`.

    Args:
        stop: (..., snapshot, series), booleans or chances. Differentiable in the latter.
    """
    dtype = evidence.elapsed.dtype
    if stop.dtype == torch.bool:
        stop = stop | evidence.forced
        return (stop & (stop.cumsum(-2, dtype=torch.int16) == 1)).to(dtype)
    stop = torch.where(evidence.forced, 1, stop)
    # The log form's gradient needs no search for zeros, which would make the host wait.
    going_on = (-stop[..., :-1, :]).clamp_min(torch.finfo(dtype).eps - 1).log1p()
    return stop * pad(going_on.cumsum(-2).exp(), (0, 0, 1, 0), value=1)


def outcome(stop: Tensor, evidence: Evidence, reward: Tensor | None = None) -> Outcome:
    """The expected outcome of stopping at each snapshot with the chance `stop`.

    Args:
        stop: (..., snapshot, series), as for `first_stops`.
        reward: (snapshot, series), what stopping earns in place of 1 if correct and 0 if not.
    """
    decides = first_stops(stop, evidence)
    earned = (decides * (evidence.correct if reward is None else reward)).sum(-2)
    return _means(earned, (decides * evidence.elapsed).sum(-2), evidence)


def believed_recall(stop: Tensor, evidence: Evidence, beliefs: Tensor) -> Tensor:
    """The (..., class) recalls if each series belonged to the classes by (snapshot, series, class)
    `beliefs`. Every series then tells of a rare class, where its few members alone would be
    easy to fit by luck.
    """
    decides = (first_stops(stop, evidence) * evidence.weights).flatten(-2)
    named = beliefs * one_hot(evidence.predicted, beliefs.shape[-1])
    found, present = (decides @ shares.flatten(0, 1) for shares in (named, beliefs))
    return torch.where(evidence.absent, 1, found / present.clamp_min(1e-12))


def fixed_outcomes(evidence: Evidence, reward: Tensor) -> Outcome:
    """The (snapshot,) outcomes of stopping every series there, or at its end if that is sooner."""
    snapshot = torch.arange(len(reward), device=reward.device)[:, None]
    at = snapshot.minimum(evidence.reached.sum(0) - 1)
    return _means(reward.gather(0, at), evidence.elapsed.gather(0, at), evidence)


def _means(earned: Tensor, elapsed: Tensor, evidence: Evidence) -> Outcome:
    mean = evidence.weights / len(evidence.weights)
    return Outcome(earned @ mean, elapsed @ mean, earned @ evidence.class_means + evidence.absent)
