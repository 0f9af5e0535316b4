"""One endless stream under a model. Whole recordings and live streams both run on this."""

import copy
from dataclasses import dataclass
from typing import Self

import numpy as np
import torch
from torch import Tensor

from teaser_torch.data.columns import Columns
from teaser_torch.events.shared_candidates import candidates_for
from teaser_torch.model.conditioning import fill_forward
from teaser_torch.model.layout import chunks
from teaser_torch.model.progress import Progress
from teaser_torch.model.teaser import Teaser

_MOST_TICKS = {"cpu": 128, "cuda": 4_096}  # worked on at once
_TEMPORARIES = 8  # times the state of a candidate
_BYTES_PER_POINT = 8_192  # a guess at the words of one point, on their way to the counts


@dataclass(frozen=True)
class Ticks(Columns):
    """What the running candidates say at each tick. Every array has the ticks first.

    Attributes:
        time: the points seen.
        label: the class of event with the highest mean probability over the candidates.
        score: that mean. An event convinces many candidates, and a chance likeness few.
        probability: of that class, from the candidate that is surest of it.
        start: where that candidate began.
        background: (tick, snapshot) each candidate's probability of no event.
    """

    time: np.ndarray
    label: np.ndarray
    score: np.ndarray
    probability: np.ndarray
    start: np.ndarray
    background: np.ndarray


class Watch:
    """Begins a candidate every `stride` points, and holds one window of points and no more.

    The model's last class is the background.
    """

    def __init__(self, model: Teaser, stride: int) -> None:
        self.model, self.stride, self.n_seen = model, stride, 0
        layout, self._candidates = model.layout, candidates_for(model, stride)
        self._ends, self._n_old = layout.ends(model.device), layout.horizon - stride
        # One point more than the running candidates need, so that a gap always has one before it.
        shape = (layout.n_channels, 1 + self._n_old)
        self._points = model.calibration.sharpness.new_full(shape, torch.nan)
        bytes_each = _TEMPORARIES * Progress.bytes_per_series(model) + _BYTES_PER_POINT * stride
        affordable = layout.batch_size(bytes_each)
        self._block = stride * min(affordable, _MOST_TICKS[model.device.type])
        self._no_ticks = self._judge(
            self._points.new_zeros(len(self._ends), 0, layout.n_classes), 0
        )

    def fork(self) -> Self:
        """Another stream from here on. It shares all tensors, since none is changed in place."""
        twin = copy.copy(self)
        twin._candidates = copy.copy(self._candidates)
        return twin

    def advance(self, points: np.ndarray) -> Ticks:
        """The ticks that (channel, time) new raw points complete."""
        blocks = (points[:, part] for part in chunks(points.shape[-1], self._block))
        return Ticks.join([self._no_ticks, *map(self._advance, blocks)])

    def _advance(self, points: np.ndarray) -> Ticks:
        new = torch.from_numpy(np.array(points, np.float64)).to(self._points.device)
        held, n_before = fill_forward(torch.cat([self._points, new], 1)), self.n_seen // self.stride
        n_done = ((self.n_seen + new.shape[1]) // self.stride - n_before) * self.stride
        ticks = self._no_ticks
        if n_done:
            logits = self._candidates.advance(held[:, 1 : 1 + self._n_old + n_done], n_before)
            ticks = self._judge(logits, n_before)
        self._points, self.n_seen = held[:, n_done:].clone(), self.n_seen + new.shape[1]
        return ticks

    def _judge(self, logits: Tensor, n_before: int) -> Ticks:
        """From (snapshot, tick, class) logits. A candidate from before the stream says nothing."""
        tick = torch.arange(n_before + 1, n_before + 1 + logits.shape[1], device=logits.device)
        time = tick * self.stride
        start = time - self._ends[:, None]
        events = torch.where(start[..., None] >= 0, self.model.calibration(logits)[..., :-1], 0)
        score, label = events.mean(0).max(-1)
        probability, surest = events.take_along_dim(label[None, :, None], -1)[..., 0].max(0)
        columns = (time, label, score, probability, time - self._ends[surest], 1 - events.sum(-1).T)
        return Ticks(*(column.cpu().numpy() for column in columns))
