"""The scorer for any other slave: a classifier of the series that runs from now into the past."""

import torch
from torch import Tensor

from teaser_torch.events.scorers.base import MAX_ODDS, Scorer, State, Verdicts
from teaser_torch.model.progress import Progress
from teaser_torch.model.teaser import Teaser
from teaser_torch.ops.gaps import fill_forward

_USUAL_ELAPSED = 0.25  # of a window; these slaves do not say how far an event has come


class TeaserScorer(Scorer):
    """Keeps a window of raw points for the slaves of a `Teaser`, whose masters it ignores."""

    def __init__(self, model: Teaser, stride: int) -> None:
        super().__init__(model.layout, model.slave, stride)
        self.model = model

    @property
    def bytes_per_tick(self) -> float:
        return 4 * Progress.bytes_per_series(self.model)

    def new_state(self, n_streams: int) -> State:
        # One point more than the next tick reads, so that a gap always has one before it.
        n_held = 1 + self.grid.window - self.grid.stride
        return {"points": self._full(torch.nan, n_streams, self.layout.n_channels, n_held)}

    def _with_earlier(self, points: Tensor, state: State) -> Tensor:
        """The new points without gaps, after the rest of the first new tick's window."""
        held = fill_forward(torch.cat([state["points"], points], -1))
        state["points"] = held[..., points.shape[-1] :]
        return held[..., 1:]


class WindowScorer(TeaserScorer):
    """The slaves read the window backwards, so that each snapshot is a length of the past."""

    def advance(self, points: Tensor, age: Tensor, state: State) -> Verdicts:
        window, stride = self.grid.window, self.grid.stride
        windows = self._with_earlier(points, state).unfold(-1, window, stride).transpose(1, 2)
        backwards = windows.flatten(0, 1).flip(-1)
        lengths = (~backwards.isnan().all(1)).sum(-1)  # only a stream's first points can be gaps
        probabilities = self.model.probabilities(backwards, lengths)
        probabilities = torch.where(lengths[:, None] > 0, probabilities, self.model.prior)
        logits = probabilities.clamp_min(1e-300).log().unflatten(1, age.shape)
        odds = (logits[..., :-1].logsumexp(-1) - logits[..., -1]).clamp(-MAX_ODDS, MAX_ODDS).mean(0)
        odds.masked_fill_((lengths == 0).view_as(odds), -MAX_ODDS)  # nothing but gaps
        given_event, label = logits[..., :-1].mean(0).softmax(-1).max(-1)
        elapsed = torch.full_like(label, round(_USUAL_ELAPSED * window))
        return Verdicts(odds, label, odds.sigmoid() * given_event, torch.zeros_like(odds), elapsed)
