"""Cutting the points of many streams into whole strides, in blocks that a model takes at once."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from teaser_torch.events.scorers.base import Scorer, State
from teaser_torch.ops.sizes import chunks

_FED_TOGETHER = 32  # recordings
_FED_VALUES = 2**21  # at once, of all channels of all of them
_FEWEST_TICKS = 32  # in a block, or the points before them would cost more than they do


@dataclass(frozen=True)
class Block:
    """The same number of new strides for some streams, as `Scorer.advance` takes them."""

    rows: np.ndarray
    points: Tensor
    age: Tensor
    state: State


class Ticker:
    """Holds each stream's state, and the points of its stride that is not yet whole.

    Attributes:
        n_seen: (stream,) the points so far.
    """

    def __init__(self, scorer: Scorer, new_state: Callable[[int], State], n_streams: int) -> None:
        self._stride, self._device = scorer.grid.stride, scorer.device
        self._blank, self._state = new_state(1), new_state(n_streams)
        self._waiting = np.zeros((n_streams, scorer.layout.n_channels, self._stride))
        self._most_ticks = scorer.layout.chunk_size(scorer.bytes_per_tick / 4, self._device)
        self.n_seen = np.zeros(n_streams, np.int64)

    def blocks(self, rows: np.ndarray, points: np.ndarray, counts: np.ndarray) -> Iterator[Block]:
        """Take `counts` of the (row, channel, time) points. The caller updates the states."""
        stride, (n_before, n_waiting) = self._stride, np.divmod(self.n_seen[rows], self._stride)
        joined = np.concatenate([self._waiting[rows], points], -1)
        self._waiting[rows] = _cut(joined, np.arange(len(rows)), counts, stride)
        self.n_seen[rows] += counts
        n_due, n_done = (n_waiting + counts) // stride, 0
        while len(due := np.flatnonzero(n_due > n_done)):
            fitting = max(self._most_ticks // len(due), min(_FEWEST_TICKS, self._most_ticks))
            n_ticks = min(n_due[due].min() - n_done, fitting)
            for some in (due[part] for part in chunks(len(due), self._most_ticks // n_ticks)):
                new = _cut(joined, some, (n_done + 1) * stride - n_waiting[some], n_ticks * stride)
                age = n_before[some, None] + n_done + np.arange(1, n_ticks + 1)
                there, *tensors = (
                    torch.as_tensor(a, device=self._device) for a in (rows[some], new, age)
                )
                state = {name: tensor[there] for name, tensor in self._state.items()}
                yield Block(rows[some], tensors[0], tensors[1], state)
                for name, tensor in state.items():
                    self._state[name][there] = tensor
            n_done += n_ticks

    def reset(self, rows: np.ndarray) -> None:
        self.n_seen[rows] = 0
        for name, blank in self._blank.items():
            self._state[name][torch.as_tensor(rows, device=self._device)] = blank


def _cut(points: np.ndarray, rows: np.ndarray, starts: np.ndarray, length: int) -> np.ndarray:
    """(row, channel, time) stretches that each begin at a start of their own."""
    return np.lib.stride_tricks.sliding_window_view(points, length, -1)[rows, :, starts]


def in_batches(lengths: Sequence[int] | np.ndarray) -> list[np.ndarray]:
    """Which recordings to watch together: those of similar length."""
    order = np.argsort(lengths, kind="stable")
    return [order[part] for part in chunks(len(order), _FED_TOGETHER)]


def feed(recordings: Sequence[np.ndarray]) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Whole (channel, time) recordings, as the rows, points and counts of a stream's updates."""
    lengths, n_channels = np.array([one.shape[-1] for one in recordings]), len(recordings[0])
    for time in chunks(lengths.max(), max(1, _FED_VALUES // (n_channels * len(recordings)))):
        rows = np.flatnonzero(lengths > time.start)
        counts = lengths[rows].clip(max=time.stop) - time.start
        points = np.zeros((len(rows), n_channels, counts.max()))
        for row, count, room in zip(rows, counts, points, strict=True):
            room[:, :count] = recordings[row][:, time]
        yield rows, points, counts
