"""The stopping rule: output a label once the masters have accepted it `streak` times in a row."""

from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import pad

from teaser_torch.model.evidence import Evidence
from teaser_torch.model.goal import Goal
from teaser_torch.model.learned import Learned

_N_THRESHOLDS = 96
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Outcome:
    """Accuracy and earliness, with the same leading axes as the rules that gave them."""

    accuracy: Tensor
    earliness: Tensor


def outcome(stop: Tensor, evidence: Evidence, reward: Tensor | None = None) -> Outcome:
    """The expected outcome of stopping at each snapshot with the chance `stop`.

    Args:
        stop: (..., snapshot, series), booleans or chances. Differentiable in the latter.
        reward: (snapshot, series), what stopping earns in place of 1 if correct and 0 if not.
    """
    stop = torch.where(evidence.forced, 1, stop.to(evidence.elapsed.dtype))
    # The log form's gradient needs no search for zeros, which would make the host wait.
    still_running = (-stop[..., :-1, :]).clamp_min(1e-15 - 1).log1p().cumsum(-2).exp()
    stops_here = stop * pad(still_running, (0, 0, 1, 0), value=1)
    reward = evidence.correct if reward is None else reward
    return Outcome(
        (stops_here * reward).sum(-2).mean(-1), (stops_here * evidence.elapsed).sum(-2).mean(-1)
    )


def streaks(accepted: Tensor, predicted: Tensor) -> Tensor:
    """How many times in a row the current label has been accepted; a rejection resets it.

    Args:
        accepted: (..., snapshot, series).
        predicted: (snapshot, series).
    """
    snapshot = torch.arange(len(predicted), device=predicted.device)[:, None]
    changed = predicted.diff(dim=0, prepend=predicted[:1]) != 0
    start = torch.where(accepted, snapshot * changed, snapshot + 1).cummax(-2).values
    return snapshot + 1 - start


def try_streaks(accepted: Tensor, evidence: Evidence, max_streak: int) -> Outcome:
    """The (streak, ...) outcomes of demanding 1 to `max_streak` acceptances in a row."""
    count = streaks(accepted, evidence.predicted)
    tried = [outcome(count > shorter, evidence) for shorter in range(max_streak)]
    return Outcome(
        torch.stack([one.accuracy for one in tried]), torch.stack([one.earliness for one in tried])
    )


class StoppingRule(Learned):
    """A master accepts when its score is at least `threshold`, which only a goal moves from 0."""

    threshold: Tensor  # ()
    streak: Tensor  # ()
    curve: Tensor  # (threshold, 2) accuracy and earliness at the chosen streak
    chosen: Tensor  # (2,) and at the chosen threshold

    def __init__(self) -> None:
        super().__init__("threshold", "streak", "curve", "chosen")

    def fit(self, scores: Tensor, evidence: Evidence, goal: Goal, max_streak: int) -> None:
        """Choose the streak and threshold, from the masters' (snapshot, series) scores."""
        thresholds = _candidate_thresholds(scores)
        parts = thresholds.split(max(1, 2**22 // scores.numel()))
        tried = [try_streaks(scores >= p[:, None, None], evidence, max_streak) for p in parts]
        accuracy = torch.cat([one.accuracy for one in tried], 1)
        earliness = torch.cat([one.earliness for one in tried], 1)

        shortfall = goal.shortfall(accuracy, earliness)
        allowed = shortfall <= shortfall.min() + _ROUNDING
        if goal == Goal():
            allowed[:, 1:] = False
        utility = goal.utility(accuracy, earliness) + _ROUNDING * (accuracy - earliness)
        best = int(torch.where(allowed, utility, -torch.inf).argmax())
        streak, threshold = divmod(best, len(thresholds))
        self.streak = torch.tensor(streak + 1, device=scores.device)
        self.threshold = thresholds[threshold].clone()
        self.curve = torch.stack([accuracy[streak], earliness[streak]], -1)
        self.chosen = self.curve[threshold].clone()

    def miss(self, goal: Goal) -> str | None:
        """What can be reached instead, if the chosen point misses the goal."""
        if goal.shortfall(*self.chosen) <= _ROUNDING:
            return None
        return goal.explain_miss(*self.chosen.tolist())


def _candidate_thresholds(scores: Tensor) -> Tensor:
    """0 first, then accept-all, accept-none, and values that each delay a few more decisions."""
    records = scores.cummax(0).values.flatten().unique()  # only a record can be a first acceptance
    between = torch.cat([(records[1:] + records[:-1]) / 2, records[-1:] + 1])
    ranks = torch.linspace(0, len(between) - 1, _N_THRESHOLDS, device=scores.device).long()
    return torch.cat([scores.new_tensor([0, -torch.inf, torch.inf]), between[ranks]])
