"""Guarantees by Learn then Test: thresholds are tested from the safest to the boldest.

Each test is an exact binomial one, on series that training never saw. The order is fixed before
those series are read and testing stops at the first failure, so the chance of passing any
threshold that breaks the guarantee is at most that of one test.
"""

import math
from dataclasses import dataclass

import torch
from scipy.stats import binom
from torch import Tensor

from teaser_torch.model.goals.evidence import Evidence
from teaser_torch.model.goals.goal import Goal
from teaser_torch.model.goals.outcome import first_stops
from teaser_torch.model.stopping import candidate_thresholds
from teaser_torch.model.teaser import Teaser

_N_THRESHOLDS = 400
_BLOCK = 2**21
_MOST_SERIES = 10**7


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


def failure_rates(model: Teaser, evidence: Evidence, risks: Risks, thresholds: Tensor) -> Tensor:
    """(threshold, risk) rates; 0 for a risk that has no series."""
    scores, among = model.score(evidence.probabilities, evidence.previous), risks.among.double()
    failures = [
        (first_stops(model.stopping.stops(scores, evidence, part), evidence) * risks.failed).sum(1)
        for part in thresholds.split(max(1, _BLOCK // scores.numel()))
    ]
    return torch.cat(failures) @ among / among.sum(0).clamp_min(1)


def allowed_rate(n_series: int, bound: float, confidence: float) -> float:
    """The highest rate among `n_series` that shows the true rate to be within `bound`.

    It is negative if even no failure at all would not show that.
    """
    if bound >= 1:
        return 1.0
    if n_series == 0:
        return -1.0
    count = binom.ppf(1 - confidence, n_series, bound)
    return float(count - (binom.cdf(count, n_series, bound) > 1 - confidence)) / n_series


def series_needed(rate: float, bound: float, confidence: float) -> int | None:
    """About how many series, failing at `rate`, would show the bound; exactly so at a rate of 0."""
    if rate >= bound:
        return None
    n_series = math.ceil(math.log(1 - confidence) / math.log1p(-bound))
    while allowed_rate(n_series, bound, confidence) < rate:
        n_series = math.ceil(1.05 * n_series)
        if n_series > _MOST_SERIES:
            return None
    return n_series
