"""What a classifier returns."""

from dataclasses import dataclass

import numpy as np
import torch

from teaser_torch.data.series import Series
from teaser_torch.model.goal import harmonic_mean
from teaser_torch.model.layout import chunks
from teaser_torch.model.progress import Progress
from teaser_torch.model.teaser import Teaser

_MAX_BATCH = {"cpu": 512, "cuda": 65_536}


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


def decide_all(model: Teaser, classes: np.ndarray, series: Series, complete: bool) -> Decisions:
    """Run the series through the model a batch at a time, so memory does not follow their count."""
    size = min(
        _MAX_BATCH[model.device.type], model.layout.batch_size(Progress.bytes_per_series(model))
    )
    progress, parts = Progress(model, min(size, len(series))), []
    for part in chunks(len(series), size):
        batch = series.subset(part)
        rows = torch.arange(len(batch), device=model.device)
        points = batch.points(min(batch.longest, model.layout.horizon)).to(model.device)
        progress.reset(rows)
        progress.append(rows, points, torch.full_like(rows, points.shape[-1]))
        # A gap may hide the last point that is read, so the lengths come from the whole series.
        progress.lengths[rows] = torch.as_tensor(batch.lengths, device=model.device)
        progress.advance(ended=rows if complete else None)
        parts.append(
            [field[: len(batch)] for field in vars(read_decisions(progress, classes)).values()]
        )
    return Decisions(*map(np.concatenate, zip(*parts, strict=True)))


def as_metrics(accuracy: float, earliness: float) -> Metrics:
    pair = torch.tensor([accuracy, earliness], dtype=torch.float64, device="cpu")
    return Metrics(float(accuracy), float(earliness), harmonic_mean(*pair).item())


def measure(decisions: Decisions, codes: np.ndarray, lengths: np.ndarray) -> Metrics:
    """Score decisions against true class numbers, for series of the given lengths."""
    correct = decisions.probabilities.argmax(1) == codes
    return as_metrics(correct.mean(), (decisions.n_seen / lengths).mean())
