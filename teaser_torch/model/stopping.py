"""The stopping rule: output a label once the masters have accepted it `streak` times in a row."""

import torch
from torch import Tensor

from teaser_torch.model.goals.evidence import Evidence
from teaser_torch.model.goals.goal import Goal
from teaser_torch.model.goals.outcome import Outcome, outcome
from teaser_torch.model.learned import Learned

ROUNDING = 1e-9
_N_THRESHOLDS = 96
_BLOCK = 2**20  # thresholds are tried on about so many scores at once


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
    count = accepted if max_streak == 1 else streaks(accepted, evidence.predicted)
    return Outcome.join([outcome(count[None] > short, evidence) for short in range(max_streak)])


def try_thresholds(
    thresholds: Tensor, scores: Tensor, evidence: Evidence, max_streak: int
) -> Outcome:
    """The (streak, threshold) outcomes for the masters' (snapshot, series) scores."""
    parts = thresholds[:, None, None].split(max(1, _BLOCK // scores.numel()))
    return Outcome.join([try_streaks(scores >= p, evidence, max_streak) for p in parts], 1)


def candidate_thresholds(scores: Tensor, count: int = _N_THRESHOLDS) -> Tensor:
    """0 first, then accept-all, accept-none, and values that each delay a few more decisions."""
    records = scores.cummax(0).values.flatten().unique()  # only a record can be a first acceptance
    between = torch.cat([(records[1:] + records[:-1]) / 2, records[-1:] + 1])
    ranks = torch.linspace(0, len(between) - 1, count, device=scores.device).long()
    return torch.cat([scores.new_tensor([0, -torch.inf, torch.inf]), between[ranks]])


class StoppingRule(Learned):
    """A master accepts when its score is at least `threshold`, which only a goal moves from 0."""

    threshold: Tensor  # ()
    streak: Tensor  # ()
    margins: Tensor  # (snapshot, 1) taken off the scores under a certificate by time; else empty
    later = ("margins",)

    def __init__(self) -> None:
        super().__init__("threshold", "streak", "margins")

    def adjust(self, scores: Tensor, snapshots: slice) -> Tensor:
        """The masters' (snapshot, series) scores, as the threshold meets them."""
        return scores - self.margins[snapshots] if len(self.margins) else scores

    def fix(self, threshold: float, like: Tensor) -> None:
        """Stop at the first score that reaches it."""
        self.threshold, self.streak = (
            like.new_full((), threshold),
            like.new_ones((), dtype=torch.long),
        )

    def fit(self, scores: Tensor, evidence: Evidence, goal: Goal, max_streak: int) -> Outcome:
        """Choose the streak and threshold for (snapshot, series) scores, and give their outcome."""
        thresholds = scores.new_zeros(1) if goal.is_harmonic_mean else candidate_thresholds(scores)
        tried = try_thresholds(thresholds, scores, evidence, max_streak)
        shortfall = goal.shortfall(tried)
        allowed = shortfall <= shortfall.min() + ROUNDING
        if goal.min_recall is not None and (allowed & (thresholds >= 0)).any():
            allowed &= thresholds >= 0  # few series cannot show that the masters are too careful
        utility = goal.utility(tried) + ROUNDING * (tried.accuracy - tried.earliness)
        best = int(torch.where(allowed, utility, -torch.inf).argmax())
        streak, threshold = divmod(best, len(thresholds))
        self.streak = torch.tensor(streak + 1, device=scores.device)
        self.threshold = thresholds[threshold].clone()
        return tried[streak, threshold]

    def stops(self, scores: Tensor, evidence: Evidence, threshold: Tensor | None = None) -> Tensor:
        """(..., snapshot, series), true where this rule would decide, or one with `threshold`."""
        threshold = self.threshold if threshold is None else threshold[..., None, None]
        return streaks(scores >= threshold, evidence.predicted) >= self.streak
