"""Decisions for many series at once, in working memory that does not follow their count."""

from collections.abc import Iterator
from dataclasses import astuple

import numpy as np
import torch
from torch import Tensor

from teaser_torch.api.results import Decisions, read_decisions
from teaser_torch.data.series import Series
from teaser_torch.model.layout import chunks
from teaser_torch.model.modes import own_modes
from teaser_torch.model.progress import Progress
from teaser_torch.model.teaser import Teaser

_MAX_BATCH = {"cpu": 1_024, "cuda": 65_536}


def decide_all(model: Teaser, classes: np.ndarray, series: Series, complete: bool) -> Decisions:
    parts = []
    with own_modes(model.device, predicting=True):
        for progress in _batches(model, series):
            progress.advance(ended=progress.rows if complete else None)
            parts.append(astuple(read_decisions(progress, classes)))
    return Decisions(*map(np.concatenate, zip(*parts, strict=True)))


def all_probabilities(model: Teaser, series: Series) -> Tensor:
    """(snapshot, series, class) probabilities at every snapshot."""
    return torch.cat([progress.all_probabilities() for progress in _batches(model, series)], 1)


def _batches(model: Teaser, series: Series) -> Iterator[Progress]:
    """The series a batch at a time, each with all its points and no snapshot worked on."""
    affordable = model.layout.batch_size(Progress.bytes_per_series(model))
    for part in chunks(len(series), min(affordable, _MAX_BATCH[model.device.type])):
        batch = series.subset(part)
        progress = Progress(model, len(batch))
        points = batch.points(min(batch.longest, model.layout.horizon)).to(model.device)
        progress.append(progress.rows, points, torch.full_like(progress.rows, points.shape[-1]))
        # The points were cut at the horizon, where a gap would pass for the series' end.
        progress.lengths.copy_(torch.from_numpy(batch.lengths))
        yield progress
