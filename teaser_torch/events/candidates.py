"""Candidates: the windows of a stream, one begun every stride, any of which may hold an event."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from teaser_torch.model.teaser import Teaser


class Candidates:
    """Takes the overlapping candidates of one stream through their snapshots, with any slave.

    Snapshots are whole strides, so at every tick, the end of a stride, each snapshot is reached by
    exactly one candidate. Over several ticks, those of a snapshot are one batch.

    Attributes:
        ages: each snapshot in strides.
        n_old: the candidates that are still running between two ticks.
    """

    def __init__(self, model: Teaser, stride: int) -> None:
        self.model, self.stride = model, stride
        self.ages = [snapshot // stride for snapshot in model.layout.snapshots]
        self.n_old = self.ages[-1] - 1
        self.memory = self._new_memory(self.n_old)

    def advance(self, points: Tensor, n_before: int) -> Tensor:
        """(snapshot, tick, class) logits. Those of a candidate from before the stream mean nothing.

        Args:
            points: (channel, time) raw, from the start of the oldest running candidate to the last
                new tick.
            n_before: the stream's earlier ticks.
        """
        model, layout = self.model, self.model.layout
        values = model.conditioning(self._windows(points))
        n_ticks, rows = len(values) - self.n_old, torch.arange(len(values), device=values.device)
        lengths = torch.full_like(rows, layout.horizon)
        memory = self._new_memory(len(values))
        for new, old in zip(memory, self.memory, strict=True):
            new[: self.n_old] = old
        logits = values.new_zeros(layout.n_snapshots, n_ticks, layout.n_classes)
        for snapshot, age in enumerate(self.ages):
            n_too_early = max(0, age - 1 - n_before)
            due = rows[self.n_old + 1 - age + n_too_early : len(rows) + 1 - age]
            if len(due):
                found = model.slaves.advance(values, lengths, due, snapshot, memory)
                logits[snapshot, n_too_early:] = found
        self.memory = [tensor[n_ticks:].clone() for tensor in memory]
        return logits

    def _new_memory(self, n_candidates: int) -> list[Tensor]:
        return self.model.slaves.new_memory(n_candidates, self.model.calibration.sharpness)

    def _windows(self, points: Tensor) -> Tensor:
        """A (candidate, row, time) view of (row, time), with zeros for what is still to come."""
        padded = pad(points, (0, self.n_old * self.stride))
        return padded.unfold(-1, self.model.layout.horizon, self.stride).transpose(0, 1)
