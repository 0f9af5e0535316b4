"""Guarantees by Learn then Test: thresholds are tested from the safest to the boldest.

Each test is on series that training never saw. The order is fixed before those series are read and
testing stops at the first failure, so the chance of passing any threshold that breaks the
guarantee is at most that of one test.
"""

import math
from dataclasses import dataclass
from typing import Any

import torch
from scipy.stats import binom
from torch import Tensor

from teaser_torch.model.goals.evidence import Evidence
from teaser_torch.model.goals.goal import Goal
from teaser_torch.model.goals.outcome import first_stops
from teaser_torch.model.stopping import ROUNDING, candidate_thresholds
from teaser_torch.model.teaser import Teaser

_N_THRESHOLDS = 400
_BLOCK = 2**21
_MOST_NEEDED = 10**7
# The full stake is best unless groups differ widely, so it gets half of the weight.
_STAKES = (1.0, *(0.05 + tenths / 10 for tenths in range(10)))
_STAKE_WEIGHTS = (0.5, *[0.05] * 10)


@dataclass(frozen=True)
class Risks:
    """Rates of failure, each among some of the series, that must all stay within their bounds.

    Attributes:
        among: (series, risk), true for the series that a risk is about.
        bounds: (risk,).
        failed: (snapshot, series), true where stopping would be a failure.
    """

    among: Tensor
    bounds: Tensor
    failed: Tensor

    @classmethod
    def of(cls, evidence: Evidence, goal: Goal, max_extra_error: float | None) -> "Risks":
        labels, wrong, like = evidence.labels, ~evidence.correct, evidence.final
        if goal.min_recall is not None:
            classes = torch.arange(like.shape[-1], device=labels.device)
            return cls(labels[:, None] == classes, 1 - goal.floors(like), wrong)
        everyone = torch.ones_like(labels, dtype=torch.bool)[:, None]
        if max_extra_error is not None:
            right_in_the_end = like.argmax(-1) == labels
            return cls(everyone, like.new_tensor([max_extra_error]), wrong & right_in_the_end)
        return cls(everyone, like.new_tensor([1 - (goal.min_accuracy or 0)]), wrong)


def safest_first(model: Teaser) -> Tensor:
    """The thresholds to test, from waiting to the end down to accepting everything."""
    evidence = model.evidence
    scores = model.score(evidence.probabilities, evidence.previous)
    return candidate_thresholds(scores, _N_THRESHOLDS).unique().flip(0)


def failures(model: Teaser, evidence: Evidence, risks: Risks, thresholds: Tensor) -> Tensor:
    """(threshold, series), true where the decision under that threshold is a failure."""
    scores = model.score(evidence.probabilities, evidence.previous)
    parts = [
        (first_stops(model.stopping.stops(scores, evidence, part), evidence) * risks.failed).any(1)
        for part in thresholds.split(max(1, _BLOCK // scores.numel()))
    ]
    return torch.cat(parts)


class SeriesTest:
    """The exact binomial test that independent series fail at a rate within `bound`.

    Attributes:
        size: the number of independent observations.
    """

    def __init__(self, size: int, bound: float, confidence: float) -> None:
        self.size, self.bound, self.confidence = size, bound, confidence

    def passes(self, failed: Tensor) -> Tensor:
        """(threshold,) whether (threshold, series) failures show the bound."""
        allowed = allowed_rate(self.size, self.bound, self.confidence)
        return failed.sum(1).double() / max(1, self.size) <= allowed + ROUNDING

    def rate(self, failed: Tensor) -> float:
        """The rate that is tested, for (series,) failures; 0 if there are no series."""
        return int(failed.sum()) / max(1, self.size)

    def needed(self, failed: Tensor) -> int | None:
        """About the size that would pass with such (series,) failures; exact if there are none."""
        rate = self.rate(failed)
        if rate >= self.bound:
            return None
        size = math.ceil(math.log(1 - self.confidence) / math.log1p(-self.bound))
        while allowed_rate(size, self.bound, self.confidence) < rate:
            size = math.ceil(1.05 * size)
            if size > _MOST_NEEDED:
                return None
        return size


class GroupTest(SeriesTest):
    """A test by betting that the mean of independent groups' rates is within `bound`.

    A bettor stakes the share s of a wealth of 1 on each group in turn, and a group that fails at
    the rate r multiplies it by 1 - s + s (1 - r) / (1 - bound). If the mean rate is above the
    bound, the expected wealth stays below 1, however the series of a group depend on each other.
    So does its mean over fixed stakes, which by Markov's inequality reaches 1 / (1 - confidence)
    with a chance of at most 1 - confidence.
    """

    def __init__(self, groups: Tensor, bound: float, confidence: float) -> None:
        """`groups` holds each series' group number."""
        _, self.groups, self.counts = groups.unique(return_inverse=True, return_counts=True)
        super().__init__(len(self.counts), bound, confidence)

    def passes(self, failed: Tensor) -> Tensor:
        parts = failed.split(max(1, _BLOCK // (len(_STAKES) * max(1, len(self.groups)))))
        return self._wins(torch.cat([self._log_wealth(part) for part in parts]))

    def rate(self, failed: Tensor) -> float:
        return self._rates(failed).sum().item() / max(1, self.size)

    def needed(self, failed: Tensor) -> int | None:
        if not self.size:  # one faultless group stands in for those to come
            alone = GroupTest(self.groups.new_zeros(1), self.bound, self.confidence)
            return alone.needed(failed.new_zeros(1))
        growth, low, high = self._log_wealth(failed) / self.size, 0, _MOST_NEEDED
        if not self._wins(high * growth):
            return None
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (low, middle) if self._wins(middle * growth) else (middle, high)
        return high

    def _rates(self, failed: Tensor) -> Tensor:
        """(..., group) rates of (..., series) failures."""
        totals = failed.new_zeros(*failed.shape[:-1], self.size, dtype=torch.float64)
        return totals.index_add_(-1, self.groups, failed.double()) / self.counts

    def _log_wealth(self, failed: Tensor) -> Tensor:
        """(..., stake), after betting on every group."""
        gain = (1 - self._rates(failed)[..., None]) / (1 - self.bound) - 1
        return (gain * gain.new_tensor(_STAKES)).log1p().sum(-2)

    def _wins(self, log_wealth: Tensor) -> Tensor:
        mean = (log_wealth + log_wealth.new_tensor(_STAKE_WEIGHTS).log()).logsumexp(-1)
        return mean >= -math.log1p(-self.confidence)


def allowed_rate(n_series: int, bound: float, confidence: float) -> float:
    """The highest rate among `n_series` that shows the true rate to be within `bound`.

    It is negative if even no failure at all would not show that.
    """
    return float(allowed_failures(n_series, bound, confidence)) / n_series if n_series else -1.0


def allowed_failures(n_series: Any, bound: float, confidence: float) -> Any:
    """The same as a count, also for an array of sizes."""
    count = binom.ppf(1 - confidence, n_series, bound)
    return count - (binom.cdf(count, n_series, bound) > 1 - confidence)
