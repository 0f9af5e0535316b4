"""What a classifier returns."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import torch

from teaser_torch.data.labels import match_labels
from teaser_torch.model.goals.outcome import harmonic_mean
from teaser_torch.model.progress import Progress


@dataclass(frozen=True)
class Decisions:
    """What `decide` and streams return: arrays with one entry for each series.

    An undecided series carries the latest snapshot's guess, or the class prior before the first.

    Attributes:
        labels: (series,), of the same values and type as those given to `fit`.
        probabilities: (series, class), in the order of `classes_`.
        n_seen: (series,) the points that the decision used; while undecided, the points so far.
        decided: (series,) whether the label is final.
    """

    labels: np.ndarray
    probabilities: np.ndarray
    n_seen: np.ndarray
    decided: np.ndarray


@dataclass(frozen=True)
class Metrics:
    """What `evaluate` and `training_metrics_` return. Each figure is from 0 to 1.

    Attributes:
        accuracy: the share of series that got the right label.
        earliness: the mean share of a series' own length that was seen. Lower is better.
        harmonic_mean: of accuracy and 1 - earliness. Higher is better.
    """

    accuracy: float
    earliness: float
    harmonic_mean: float


def read_decisions(progress: Progress, classes: np.ndarray) -> Decisions:
    """A copy of where the series stand, which later points will not change."""
    probabilities = progress.probabilities
    labels, *columns = (
        tensor.to("cpu", copy=True).numpy()
        for tensor in (
            progress.model.choice(probabilities),
            probabilities,
            progress.n_seen,
            progress.decided,
        )
    )
    return Decisions(classes[labels], *columns)


def decided_codes(decisions: Decisions, classes: np.ndarray) -> np.ndarray:
    """Each label's position among the sorted classes. Under costs it need not be the likeliest."""
    return classes.searchsorted(decisions.labels)


def as_metrics(accuracy: float, earliness: float) -> Metrics:
    """Add the harmonic mean to an accuracy and an earliness."""
    pair = torch.tensor([accuracy, earliness], dtype=torch.float64, device="cpu")
    return Metrics(float(accuracy), float(earliness), harmonic_mean(*pair).item())


def measure(
    decisions: Decisions,
    classes: np.ndarray,
    codes: np.ndarray,
    lengths: np.ndarray,
    weights: np.ndarray | None = None,
) -> Metrics:
    """Score decisions against true class numbers, for series of the given lengths."""
    correct = decided_codes(decisions, classes) == codes
    return as_metrics(*np.average([correct, decisions.n_seen / lengths], 1, weights))


def report_by_class(
    decisions: Decisions, labels: np.ndarray, lengths: np.ndarray, classes: np.ndarray
) -> pd.DataFrame:
    """A row for each class, then for each label that training never saw. 0 of 0 is NaN."""
    names, codes = with_unseen(labels, classes)
    predicted = decided_codes(decisions, classes)
    n, n_right, elapsed = (
        pd.Series(np.bincount(codes, weights, len(names)))
        for weights in (None, predicted == codes, decisions.n_seen / lengths)
    )
    n_named = np.bincount(predicted, minlength=len(names))
    columns = {"recall": n_right / n, "precision": n_right / n_named, "earliness": elapsed / n}
    return pd.DataFrame({"n": n} | columns).set_index(pd.Index(names, name="label"))


def with_unseen(labels: np.ndarray, classes: np.ndarray) -> tuple[list[Any], np.ndarray]:
    """The classes followed by any labels that training never saw, and each label's position."""
    codes = match_labels(labels, classes)
    unseen_codes, unseen = pd.factorize(labels[codes < 0])
    codes[codes < 0] = len(classes) + unseen_codes
    return [*classes.tolist(), *unseen.tolist()], codes
