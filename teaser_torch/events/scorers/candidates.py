"""The scorer of detectors in model format 2, whose slaves learned the onsets of events."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from teaser_torch.events.scorers.base import State, Verdicts
from teaser_torch.events.scorers.windows import TeaserScorer


class CandidateScorer(TeaserScorer):
    """A candidate is a series that begins at a tick, and is judged at each snapshot.

    Snapshots are whole strides, so at every tick each is reached by exactly one candidate. The
    score is the highest mean probability that those give to one class of event.
    """

    def new_state(self, n_streams: int) -> State:
        shape = n_streams, self.grid.window_ticks - 1
        memory = self.model.slaves.new_memory(shape[0] * shape[1], self._full(0))
        by_stream = {f"memory {index}": one.unflatten(0, shape) for index, one in enumerate(memory)}
        return super().new_state(n_streams) | by_stream

    def advance(self, points: Tensor, age: Tensor, state: State) -> Verdicts:
        logits = self._logits(self._with_earlier(points, state), age, state)
        ends = self.layout.ends(age.device)
        has_begun = age.flatten() * self.grid.stride >= ends[:, None]
        events = torch.where(has_begun[..., None], self.model.calibration(logits)[..., :-1], 0)
        score, label = events.mean(0).max(-1)
        probability, surest = events.take_along_dim(label[None, :, None], -1)[..., 0].max(0)
        columns = score.logit(1e-15), label, probability, torch.zeros_like(score), ends[surest]
        return Verdicts(*(column.view(age.shape) for column in columns))

    def _logits(self, points: Tensor, age: Tensor, state: State) -> Tensor:
        """(snapshot, stream * tick, class). A candidate from before its stream gives nonsense."""
        (n_streams, n_ticks), grid = age.shape, self.grid
        n_old = grid.window_ticks - 1  # the candidates that are running between two ticks
        windows = pad(points, (0, n_old * grid.stride)).unfold(-1, grid.window, grid.stride)
        values = self.model.conditioning(windows.transpose(1, 2).flatten(0, 1))
        rows = torch.arange(len(values), device=age.device).view(n_streams, -1)
        lengths = torch.full_like(rows, grid.window).flatten()

        memory = self.model.slaves.new_memory(len(values), values)
        for index, tensor in enumerate(memory):
            tensor[rows[:, :n_old]] = state[f"memory {index}"]
        logits = []
        for snapshot, end in enumerate(grid.snapshots):
            first = n_old + 1 - end // grid.stride
            due = rows[:, first : first + n_ticks].flatten().contiguous()
            logits.append(self.model.slaves.advance(values, lengths, due, snapshot, memory))
        state |= {f"memory {index}": one[rows[:, n_ticks:]] for index, one in enumerate(memory)}
        return torch.stack(logits)
