"""What a classifier returns."""

from dataclasses import dataclass

import numpy as np
import torch

from teaser_torch.model.goal import harmonic_mean
from teaser_torch.model.progress import Progress


@dataclass(frozen=True)
class Decisions:
    """One entry for each series. An undecided one carries its best guess so far.

    Attributes:
        labels: of the same values and type as those given to `fit`.
        probabilities: (series, class), in the order of `classes_`.
        n_seen: the points that the decision used; while undecided, the points so far.
        decided: whether the label is final.
    """

    labels: np.ndarray
    probabilities: np.ndarray
    n_seen: np.ndarray
    decided: np.ndarray


@dataclass(frozen=True)
class Metrics:
    """Accuracy, the mean share of each series that was seen, and their harmonic mean.

    The harmonic mean is of accuracy and 1 - earliness.
    """

    accuracy: float
    earliness: float
    harmonic_mean: float


def read_decisions(progress: Progress, classes: np.ndarray) -> Decisions:
    """A copy of where the series stand, which later points will not change."""
    probabilities, n_seen, decided = (
        tensor.to("cpu", copy=True).numpy()
        for tensor in (progress.probabilities, progress.n_seen, progress.decided)
    )
    return Decisions(classes[probabilities.argmax(1)], probabilities, n_seen, decided)


def as_metrics(accuracy: float, earliness: float) -> Metrics:
    pair = torch.tensor([accuracy, earliness], dtype=torch.float64, device="cpu")
    return Metrics(float(accuracy), float(earliness), harmonic_mean(*pair).item())


def measure(decisions: Decisions, codes: np.ndarray, lengths: np.ndarray) -> Metrics:
    """Score decisions against true class numbers, for series of the given lengths."""
    correct = decisions.probabilities.argmax(1) == codes
    return as_metrics(correct.mean(), (decisions.n_seen / lengths).mean())
