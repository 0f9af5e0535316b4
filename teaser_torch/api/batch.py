"""Decisions for many series at once, in working memory that does not follow their count."""

from dataclasses import astuple

import numpy as np
import torch

from teaser_torch.api.results import Decisions, read_decisions
from teaser_torch.data.series import Series
from teaser_torch.model.layout import chunks
from teaser_torch.model.progress import Progress
from teaser_torch.model.teaser import Teaser

_MAX_BATCH = {"cpu": 512, "cuda": 65_536}


def decide_all(model: Teaser, classes: np.ndarray, series: Series, complete: bool) -> Decisions:
    affordable = model.layout.batch_size(Progress.bytes_per_series(model))
    parts = [
        astuple(read_decisions(_run(model, series.subset(part), complete), classes))
        for part in chunks(len(series), min(affordable, _MAX_BATCH[model.device.type]))
    ]
    return Decisions(*map(np.concatenate, zip(*parts, strict=True)))


def _run(model: Teaser, batch: Series, complete: bool) -> Progress:
    progress, rows = Progress(model, len(batch)), torch.arange(len(batch), device=model.device)
    points = batch.points(min(batch.longest, model.layout.horizon)).to(model.device)
    progress.append(rows, points, torch.full_like(rows, points.shape[-1]))
    # The points were cut at the horizon, where a gap would pass for the series' end.
    progress.lengths.copy_(torch.from_numpy(batch.lengths))
    progress.advance(ended=rows if complete else None)
    return progress
