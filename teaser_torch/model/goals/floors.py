"""Floors on accuracy and recall, made to hold on new series although the known ones are few."""

from dataclasses import replace

import torch
from torch import Tensor
from torch.nn.functional import one_hot

from teaser_torch.model.goals.evidence import Evidence
from teaser_torch.model.goals.goal import Goal
from teaser_torch.model.goals.targets import Targets

_TILT_ROUNDS = 20
_LUCK = 0.25  # standard errors of accuracy, which the choice of a rule gains on the series it sees


def padded_floors(floors: Tensor, targets: Targets) -> Tensor:
    """A rule that just catches k of n series catches k / (n + 1) of new ones, so ask for more."""
    n_distinct = (targets.counts * targets.n_distinct / len(targets)).clamp_min(1)
    return (floors * (n_distinct + 1) / n_distinct).clamp_max(1)


def with_padded_floors(goal: Goal, evidence: Evidence) -> Goal:
    """The goal with its floors padded, as far as the last snapshot reaches them."""
    if not goal.has_floor:
        return goal
    ends_right = (evidence.final.argmax(-1) == evidence.labels).double()
    if (floor := goal.min_accuracy) is not None:
        n_series = float(evidence.targets.n_effective)
        wanted = floor + floor / n_series + _LUCK * (floor * (1 - floor) / n_series) ** 0.5
        reached = float(ends_right @ evidence.weights) / len(ends_right)
        return replace(goal, min_accuracy=max(floor, min(wanted, reached, 1)))
    in_the_end = ends_right @ evidence.class_means
    floors = goal.floors(in_the_end)
    padded = padded_floors(floors, evidence.targets).minimum(in_the_end).maximum(floors)
    return replace(goal, min_recall=dict(enumerate(padded.tolist())))


def tilt_to_floors(probabilities: Tensor, targets: Targets, floors: Tensor) -> Tensor | None:
    """The least (class,) bias under which each class has its recall; None if there is none.

    Each round lifts every class just enough to win the series that it needs, which may take some
    from the others.

    Args:
        probabilities: (series, class).
        floors: (class,) the least recalls.
    """
    logits, own = probabilities.clamp_min(1e-300).log(), one_hot(targets.labels, len(floors)).bool()
    n_needed = (floors * targets.counts - 1e-9).ceil().long()
    tilt = torch.zeros_like(floors)
    for _ in range(_TILT_ROUNDS):
        tilted = logits + tilt
        best_other = tilted.masked_fill(own, -torch.inf).amax(1, keepdim=True)
        deficits = (best_other - tilted).masked_fill(~own, torch.inf).sort(0).values
        deficit = deficits.gather(0, (n_needed - 1).clamp_min(0)[None])[0]
        short = (deficit >= 0) & (n_needed > 0)
        if not short.any():
            return tilt
        tilt = tilt + torch.where(short, deficit + 0.01, 0)
    return None
