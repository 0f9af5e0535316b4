"""Decisions for many series at once, in working memory that does not follow their count."""

from collections.abc import Iterator
from dataclasses import astuple

import numpy as np
import torch
from torch import Tensor

from teaser_torch.api.results import Decisions, read_decisions
from teaser_torch.data.series import Series
from teaser_torch.model.modes import own_modes
from teaser_torch.model.progress import Progress
from teaser_torch.model.teaser import Teaser
from teaser_torch.ops.sizes import chunks, sizes_for


def decide_all(model: Teaser, classes: np.ndarray, series: Series, complete: bool) -> Decisions:
    parts = []
    with own_modes(model.device, predicting=True):
        for progress in _batches(model, series):
            progress.advance(ended=progress.rows if complete else None)
            parts.append(astuple(read_decisions(progress, classes)))
    return Decisions(*map(np.concatenate, zip(*parts, strict=True)))


def all_probabilities(model: Teaser, series: Series) -> Tensor:
    """(snapshot, series, class) probabilities at every snapshot."""
    device, parts = model.device, []
    for batch in _subsets(model, series, model.slaves.series_bytes):
        points, lengths = batch.points(model.layout.horizon), torch.from_numpy(batch.lengths)
        parts.append(model.probabilities(points.to(device), lengths.to(device)))
    return torch.cat(parts, 1)


def _batches(model: Teaser, series: Series) -> Iterator[Progress]:
    """The series a batch at a time, each with all its points and no snapshot worked on."""
    for batch in _subsets(model, series):
        progress = Progress(model, len(batch))
        points = batch.points(min(batch.longest, model.layout.horizon)).to(model.device)
        progress.append(progress.rows, points, torch.full_like(progress.rows, points.shape[-1]))
        # The points were cut at the horizon, where a gap would pass for the series' end.
        progress.lengths.copy_(torch.from_numpy(batch.lengths))
        yield progress


def _subsets(model: Teaser, series: Series, extra_bytes: float = 0) -> Iterator[Series]:
    """Batches within the memory budget, where each series needs `extra_bytes` beside its state."""
    affordable = model.layout.batch_size(Progress.bytes_per_series(model) + extra_bytes)
    for part in chunks(len(series), min(affordable, sizes_for(model.device).predicted_batch)):
        yield series.subset(part)
