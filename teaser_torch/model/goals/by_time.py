"""A guarantee among the series that are decided by each snapshot (Ringel et al. 2024).

It takes a threshold for each snapshot. The training record alone gives a list of such rules, from
the most cautious to the boldest. New series then test them in that order, until one fails. A rule
passes only if every one of its snapshots does, so no confidence is split among those.
"""

import numpy as np
import torch
from torch import Tensor

from teaser_torch.model.goals.evidence import Evidence
from teaser_torch.model.goals.guarantee import Risks, allowed_failures
from teaser_torch.model.goals.outcome import first_stops
from teaser_torch.model.teaser import Teaser

_CLOSED = 1e6  # a threshold that no score reaches
_CAUTIONS = (12, -3, 61)  # standard deviations of a count of failures: the first, last, and steps


def certify_by_time(
    model: Teaser, new: Evidence, distinct: Tensor, max_extra_error: float | None, confidence: float
) -> None:
    """Give the model the boldest rule that passes. Waiting to the end must already have passed.

    Args:
        distinct: (series,) false for copies. A rule must pass both without and with them.
    """
    record = model.evidence
    on_record, risks = (Risks.of(one, model.goal, max_extra_error) for one in (record, new))
    counts = allowed_failures(np.arange(len(distinct) + 1), float(risks.bounds), confidence)
    allowed = torch.tensor(counts, device=model.device)
    scores = model.score(record.probabilities, record.previous)
    rules = candidate_rules(scores, record, on_record.failed, allowed[: int(distinct.sum()) + 1])
    scores, best = model.score(new.probabilities, new.previous), torch.full_like(rules[0], _CLOSED)
    for rule in rules:
        decides, is_tested = first_stops(scores >= rule, new), (rule < _CLOSED).cumsum(0) > 0
        is_tested[-1] = True
        samples = torch.stack([distinct, torch.ones_like(distinct)], 1).double()
        n_decided, n_failed = ((x @ samples).cumsum(0) for x in (decides, decides * risks.failed))
        if ((n_failed > allowed[n_decided.long()]) & is_tested).any():
            break
        best = rule
    model.stopping.fix(0, best)
    model.stopping.margins = best.clone()


def candidate_rules(scores: Tensor, record: Evidence, failed: Tensor, allowed: Tensor) -> Tensor:
    """(rule, snapshot, 1) thresholds. Each snapshot stops as many series as should still pass.

    Args:
        scores, failed: (snapshot, series), of the record.
        allowed: the most failures that pass among 0, 1, 2, ... of all the new series.
    """
    caution = torch.linspace(*_CAUTIONS, dtype=scores.dtype, device=scores.device)[:, None]
    n_series, growth = scores.shape[1], (len(allowed) - 1) / scores.shape[1]
    # Rounds of folds repeat a series, and both samples have their own luck.
    variance = n_series / record.targets.n_distinct + 1 / growth
    decided, n_failed, rules = (caution < -torch.inf).repeat(1, n_series), 0 * caution, []
    for score, fails, forced in zip(scores, failed, record.forced, strict=True):
        in_order, order = score.masked_fill(forced, _CLOSED).sort(descending=True, stable=True)
        joins = ~decided[:, order]
        size = decided.sum(1, keepdim=True) + joins.cumsum(1)
        count = n_failed + (joins & fails[order]).cumsum(1)
        feared = growth * (count + caution * ((count + 1) * variance).sqrt()).clamp_min(0)
        may_cut = (feared <= allowed[(size * growth).long()]) & joins
        may_cut &= in_order.diff(append=in_order[-1:] - 1) < 0
        rules.append(torch.where(may_cut, in_order, _CLOSED).amin(1, keepdim=True))
        stops = ((score >= rules[-1]) | forced) & ~decided
        decided, n_failed = decided | stops, n_failed + (stops & fails).sum(1, keepdim=True)
    return torch.stack(rules, 1)
