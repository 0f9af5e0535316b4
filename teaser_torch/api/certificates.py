"""`certify`: the earliest rule that new, labelled series prove to keep a promise."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch

from teaser_torch.api.batch import all_probabilities
from teaser_torch.api.diagnostics import warn_of_neglect
from teaser_torch.data.checks import check_number
from teaser_torch.data.groups import fingerprints
from teaser_torch.data.series import Series
from teaser_torch.data.user_warnings import warn
from teaser_torch.model.goals.evidence import Evidence
from teaser_torch.model.goals.goal import Goal
from teaser_torch.model.goals.guarantee import (
    Risks,
    allowed_rate,
    failure_rates,
    safest_first,
    series_needed,
)
from teaser_torch.model.goals.targets import Targets
from teaser_torch.model.stopping import ROUNDING
from teaser_torch.model.teaser import Teaser


@dataclass(frozen=True)
class Certificate:
    """A promise about new series that are drawn as the `n_series` which showed it were.

    Of `min_accuracy`, `min_recall` and `max_extra_error`, exactly one is set. The chance that
    those series led to a rule which breaks it is at most 1 - `confidence`.
    """

    min_accuracy: float | None = None
    min_recall: float | Mapping[Any, float] | None = None
    max_extra_error: float | None = None
    confidence: float = 0.95
    n_series: int = 0

    def __post_init__(self) -> None:
        promises = (self.min_accuracy, self.min_recall, self.max_extra_error)
        if sum(promise is not None for promise in promises) != 1:
            raise ValueError("Set exactly one of min_accuracy, min_recall and max_extra_error.")
        Goal(self.min_accuracy, min_recall=self.min_recall)
        if self.max_extra_error is not None:
            check_number("max_extra_error", self.max_extra_error, high=1)
        check_number("confidence", self.confidence, high=1)
        floors = self.min_recall.values() if isinstance(self.min_recall, Mapping) else promises[:2]
        if 1 in (self.confidence, *floors):
            raise ValueError(
                "No number of series can prove perfection: the confidence, and a floor on "
                "accuracy or recall, must be below 1."
            )

    @property
    def promise(self) -> str:
        names = ("min_accuracy", "min_recall", "max_extra_error")
        return next(f"{n}={getattr(self, n)}" for n in names if getattr(self, n) is not None)


def goal_to_certify(model: Teaser, wanted: Certificate, class_weight: Any) -> Goal:
    """The goal whose masters order the series best for this promise, by the training record."""
    min_accuracy = wanted.min_accuracy
    if wanted.max_extra_error is not None:
        evidence = model.evidence
        in_the_end = (evidence.final.argmax(-1) == evidence.labels).double() @ evidence.weights
        min_accuracy = max(0.01, in_the_end.item() / len(evidence.labels) - wanted.max_extra_error)
        min_accuracy = min(1.0, round(min_accuracy, 4))
    return Goal(min_accuracy, min_recall=wanted.min_recall, class_weight=class_weight)


def certify(
    model: Teaser, classes: np.ndarray, series: Series, codes: np.ndarray, wanted: Certificate
) -> Certificate:
    """Move the model's threshold to the boldest that passes, or say why none does."""
    hashes, unseen = _fingerprints_and_unseen(model, series, codes)
    evidence = _evidence(model, series.subset(unseen), codes[unseen])
    risks, thresholds = Risks.of(evidence, model.goal, wanted.max_extra_error), safest_first(model)
    rates = failure_rates(model, evidence, risks, thresholds)
    # Copies count in a rate, as they may be common in the population, but they prove no more.
    counts = [len(set(hashes[unseen][among])) for among in risks.among.T.cpu().numpy()]
    bounds = risks.bounds.tolist()
    allowed = [allowed_rate(n, b, wanted.confidence) for n, b in zip(counts, bounds, strict=True)]
    passed = rates <= rates.new_tensor(allowed) + ROUNDING
    if not passed[0].all():
        risk = int(passed[0].byte().argmin())
        scope = "" if wanted.min_recall is None else f" of class {classes.tolist()[risk]!r}"
        raise ValueError(_explain(wanted, scope, counts[risk], rates[0, risk].item(), bounds[risk]))
    model.stopping.threshold = thresholds[passed.all(1).cumprod(0).sum() - 1].clone()
    scores = model.score(evidence.probabilities, evidence.previous)
    model.expect(model.stopping.stops(scores, evidence), evidence, evidence.targets.shares)
    warn_of_neglect(model, evidence, classes)
    return replace(wanted, n_series=len(set(hashes[unseen])))


def _fingerprints_and_unseen(
    model: Teaser, series: Series, codes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    if (codes < 0).any():
        raise ValueError(
            f"Series {codes.argmin()} is of a class that training never saw, so this model cannot "
            "be certified for such series."
        )
    hashes = fingerprints(series)
    seen = np.isin(hashes, model.fingerprints.cpu().numpy())
    if seen.all():
        raise ValueError("certify needs series that training never saw, and it saw all of these.")
    if seen.any():
        warn(f"{seen.sum():,} of the {len(seen):,} series were in training; certify ignores them.")
    return hashes, np.flatnonzero(~seen)


def _evidence(model: Teaser, series: Series, codes: np.ndarray) -> Evidence:
    labels, lengths = (torch.as_tensor(a, device=model.device) for a in (codes, series.lengths))
    targets = Targets.plain(labels, model.layout.n_classes)
    return Evidence(
        all_probabilities(model, series), targets, lengths, model.layout.ends(model.device)
    )


def _explain(wanted: Certificate, scope: str, n_series: int, rate: float, bound: float) -> str:
    head = f"Cannot certify {wanted.promise} at confidence {wanted.confidence} from {n_series:,} "
    head += f"distinct series{scope}: "
    fewest, needed = (series_needed(r, bound, wanted.confidence) for r in (0, rate))
    errors = f"even at the last snapshot {rate:.1%} of them are wrong"
    if needed is not None and rate == 0:
        return f"{head}at least {needed:,} are needed."
    if needed is not None:
        return f"{head}{errors}, so about {needed:,} are needed ({fewest:,} if none were wrong)."
    if fewest is not None and n_series < fewest:
        return f"{head}at least {fewest:,} are needed, and {errors}."
    return f"{head}{errors}. Ask for less, or train a better model."
