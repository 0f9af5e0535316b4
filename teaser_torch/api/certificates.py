"""`certify`: the earliest rule that new, labelled series prove to keep a promise."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from teaser_torch.api.batch import all_probabilities
from teaser_torch.api.diagnostics import warn_of_neglect
from teaser_torch.data.checks import check_choice, check_number
from teaser_torch.data.copies import channel_scales, has_copy, number_copies, sketches
from teaser_torch.data.groups import name_hashes, number_groups
from teaser_torch.data.hashes import fingerprints
from teaser_torch.data.series import Series
from teaser_torch.data.user_warnings import warn
from teaser_torch.model.goals.by_time import certify_by_time
from teaser_torch.model.goals.evidence import Evidence
from teaser_torch.model.goals.goal import Goal
from teaser_torch.model.goals.guarantee import (
    GroupTest,
    Risks,
    SeriesTest,
    failures,
    safest_first,
)
from teaser_torch.model.goals.targets import Targets
from teaser_torch.model.teaser import Teaser


@dataclass(frozen=True)
class Certificate:
    """A promise about new series that are drawn as those which showed it were.

    `TeaserClassifier.certify` makes one. Of the first three attributes, exactly one is set.

    Attributes:
        min_accuracy: at least this share of the series gets the right label.
        min_recall: at least this share of each class does, or of each class in a dict by label.
        max_extra_error: at most this share is wrong, though the last snapshot would be right.
        confidence: the chance that the series led to a rule which breaks the promise is at most
            1 - confidence.
        n_series: the series that showed it, without copies and training series.
        n_groups: the groups that they came from, or None if no groups were given. With groups,
            each share is a mean over new groups, in which every group counts alike.
        by_time: whether the share also holds among the series that are decided by each snapshot.

    Raises:
        ValueError: unless exactly one promise is set, and it and the confidence are in range.
    """

    min_accuracy: float | None = None
    min_recall: float | Mapping[Any, float] | None = None
    max_extra_error: float | None = None
    confidence: float = 0.95
    n_series: int = 0
    n_groups: int | None = None
    by_time: bool = False

    def __post_init__(self) -> None:
        promises = (self.min_accuracy, self.min_recall, self.max_extra_error)
        if sum(promise is not None for promise in promises) != 1:
            raise ValueError("Set exactly one of min_accuracy, min_recall and max_extra_error.")
        Goal(self.min_accuracy, min_recall=self.min_recall)
        if self.max_extra_error is not None:
            check_number("max_extra_error", self.max_extra_error, high=1)
        check_choice("by_time", self.by_time, (True, False))
        if self.by_time and self.min_recall is not None:
            raise ValueError("by_time takes min_accuracy or max_extra_error, and not min_recall.")
        check_number("confidence", self.confidence, high=1)
        floors = self.min_recall.values() if isinstance(self.min_recall, Mapping) else promises[:2]
        if 1 in (self.confidence, *floors):
            raise ValueError(
                "No number of series can prove perfection: the confidence, and a floor on "
                "accuracy or recall, must be below 1."
            )

    @property
    def promise(self) -> str:
        """The promise as text, such as "min_accuracy=0.9"."""
        names = ("min_accuracy", "min_recall", "max_extra_error")
        promise = next(f"{n}={getattr(self, n)}" for n in names if getattr(self, n) is not None)
        return promise + " by time" * self.by_time


def goal_to_certify(model: Teaser, wanted: Certificate, class_weight: Any) -> Goal:
    """The goal whose masters order the series best for this promise, by the training record."""
    min_accuracy = wanted.min_accuracy
    if wanted.max_extra_error is not None:
        evidence = model.plain_evidence
        in_the_end = (evidence.final.argmax(-1) == evidence.labels).double() @ evidence.weights
        min_accuracy = max(0.01, in_the_end.item() / len(evidence.labels) - wanted.max_extra_error)
        min_accuracy = min(1.0, round(min_accuracy, 4))
    return Goal(min_accuracy, min_recall=wanted.min_recall, class_weight=class_weight)


def certify(
    model: Teaser,
    classes: np.ndarray,
    series: Series,
    codes: np.ndarray,
    wanted: Certificate,
    groups: Any = None,
) -> Certificate:
    """Move the model's threshold to the boldest that passes, or say why none does."""
    if (codes < 0).any():
        raise ValueError(
            f"Series {codes.argmin()} is of a class that training never saw, so this model cannot "
            "be certified for such series."
        )
    if wanted.by_time and groups is not None:
        raise ValueError(
            "by_time needs independent series, so it takes no groups. Certify with one series of "
            "each group, or without by_time."
        )
    numbers = _group_numbers(model, groups, len(series))
    unseen, distinct = _unseen_and_distinct(model, series, codes)
    evidence = _evidence(model, series, codes)
    risks, thresholds = Risks.of(evidence, model.goal, wanted.max_extra_error), safest_first(model)
    failed = failures(model, evidence, risks, thresholds)
    passed = torch.ones_like(thresholds, dtype=torch.bool)
    for risk, rows, test, noun in _tests(risks, distinct, numbers, wanted.confidence):
        passed &= test.passes(failed[:, rows])
        if not passed[0]:
            scope = "" if wanted.min_recall is None else f" of class {classes.tolist()[risk]!r}"
            raise ValueError(_explain(wanted, test, noun, scope, failed[0, rows]))
    if wanted.by_time:
        certify_by_time(model, evidence, distinct, wanted.max_extra_error, wanted.confidence)
    else:
        model.stopping.threshold = thresholds[passed.cumprod(0).sum() - 1].clone()

    new = evidence.subset(unseen.nonzero()[:, 0])
    new = replace(new, targets=Targets.plain(new.labels, len(classes)))
    scores = model.score(new.probabilities, new.previous)
    model.expect(model.stopping.stops(scores, new), new, new.targets.shares)
    warn_of_neglect(model, new, classes)
    n_groups = None if numbers is None else len(numbers[distinct].unique())
    return replace(wanted, n_series=int(distinct.sum()), n_groups=n_groups)


def _tests(
    risks: Risks, distinct: Tensor, groups: Tensor | None, confidence: float
) -> Iterator[tuple[int, Tensor, SeriesTest, str]]:
    """Every test that a threshold must pass: its risk, its (series,) mask, and what it counts.

    Copies may be a slip, or series that are common at the source. Nothing tells which, so the
    series are tested both without and with them, and one of the two tests is the valid one.
    Likewise the test of the groups, in which each counts alike, is joined by that of the pooled
    series, in which large groups count more.
    """
    samples = [(distinct, "groups", "distinct series")]
    if not distinct.all():
        kept = "(copies and training series included)"
        samples.append((torch.ones_like(distinct), f"groups {kept}", f"series {kept}"))
    for sample, of_groups, of_series in samples:
        for risk, bound in enumerate(risks.bounds.tolist()):
            if bound >= 1:  # nothing is promised
                continue
            rows = sample & risks.among[:, risk]
            n_series = int(rows.sum())
            if groups is not None:
                test = GroupTest(groups[rows], bound, confidence)
                if not 0 < test.size == n_series:  # groups of one are independent series
                    yield risk, rows, test, of_groups
            yield risk, rows, SeriesTest(n_series, bound, confidence), of_series


def _group_numbers(model: Teaser, groups: Any, n_series: int) -> Tensor | None:
    """Warns where the groups of training suggest that the series are not independent."""
    trained_on = model.seen.groups.cpu().numpy()
    if groups is None:
        if 0 < len(trained_on) < len(model.seen.sketches):
            warn(
                "fit was given groups and certify was not, so it takes the series to be "
                "independent. If several come from one person or machine, the certificate does "
                "not hold for a new one: pass groups."
            )
        return None
    numbers, names = number_groups(groups, n_series)
    if shared := names[np.isin(name_hashes(names), trained_on)].tolist():
        warn(
            f"{len(shared):,} of the {len(names):,} groups, such as {shared[0]!r}, have the name "
            "of a group in training. If they are the same, the certificate does not hold for new "
            "groups: leave them out."
        )
    return torch.as_tensor(numbers, device=model.device)


def _unseen_and_distinct(model: Teaser, series: Series, codes: np.ndarray) -> tuple[Tensor, Tensor]:
    """(series,) masks of those that training never saw, and of the first copy of each of them."""
    known = model.seen.sketches.cpu().numpy()
    scales = model.seen.scales.cpu().numpy() if len(known) else channel_scales(series)
    sketched = sketches(series, scales, model.layout.normalize == "prefix")
    seen = np.isin(fingerprints(series), model.fingerprints.cpu().numpy())
    if len(known):
        seen |= has_copy(sketched, known)
    if seen.all():
        raise ValueError(
            "certify needs series that training never saw, and it saw all of these, or series "
            "that differ from them as little as by rounding."
        )
    if seen.any():
        warn(
            f"{seen.sum():,} of the {len(seen):,} series were in training, or differ from a "
            "training series as little as by rounding. They do not count towards the certificate."
        )
    is_repeat = pd.MultiIndex.from_arrays([number_copies(sketched), codes]).duplicated()
    unseen, distinct = torch.as_tensor(np.stack([~seen, ~seen & ~is_repeat]), device=model.device)
    return unseen, distinct


def _evidence(model: Teaser, series: Series, codes: np.ndarray) -> Evidence:
    labels, lengths = (torch.as_tensor(a, device=model.device) for a in (codes, series.lengths))
    targets = Targets.plain(labels, model.layout.n_classes)
    return Evidence(
        all_probabilities(model, series), targets, lengths, model.layout.ends(model.device)
    )


def _explain(wanted: Certificate, test: SeriesTest, noun: str, scope: str, failed: Tensor) -> str:
    """Why the (series,) failures of waiting to the end do not pass."""
    is_grouped = isinstance(test, GroupTest)
    noun = noun.replace("groups", "group") if test.size == 1 else noun
    head = f"Cannot certify {wanted.promise} at confidence {wanted.confidence} from {test.size:,} "
    head += f"{noun}{scope}: "
    if is_grouped:
        head += "the series of a group may all fail together, so it is groups that count, and "
    rate, needed, fewest = test.rate(failed), test.needed(failed), test.needed(failed & False)
    whose = "a group's series" if is_grouped else "them"
    errors = f"even at the last snapshot {rate:.1%} of {whose} are wrong"
    if needed is not None and rate == 0:
        return f"{head}at least {needed:,} are needed."
    if needed is not None:
        more = f"{needed:,}" + " groups" * is_grouped
        return f"{head}{errors}, so about {more} are needed ({fewest:,} if none were wrong)."
    if fewest is not None and test.size < fewest:
        return f"{head}at least {fewest:,} are needed, and {errors}."
    return f"{head}{errors}. Ask for less, or train a better model."
