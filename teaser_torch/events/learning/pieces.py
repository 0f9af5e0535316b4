"""What a detector trains on: ticks of streams that start at random places of the recordings.

Half of these pieces are also made louder or softer, shifted and played at another speed, as
another person or machine might give them.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from teaser_torch.data.columns import Columns
from teaser_torch.events.grid import Grid
from teaser_torch.events.learning.folds import Stretch

BACKGROUND = -1  # as a tick's label
_PIECE_WINDOWS = (0.5, 128)  # lengths are log-uniform between these
_TICK_MULTIPLE = 8  # of a piece's length, so that many end together
_ENOUGH_TICKS, _MOST_PASSES = 32_000, 8  # with fewer ticks, the recordings are cut up again
_GAIN, _SHIFT, _SPEED = 0.14, 0.2, 0.25  # in logarithms, and the shift in a channel's deviations
_CHANGED = 0.5  # the share of the pieces
_NEAR = 0.3  # of an event's length; background so close to it weighs as much as the event does
_EARLY_WEIGHT = 0.7  # an event's first tick weighs this much more than its middle; its last, less
_AFTERMATH = 0.25  # of an event's length; so long after its end, its progress is taught as 1


@dataclass(frozen=True)
class Piece:
    """Reads `stretch` at `speed` from `start`, and then scales and shifts each channel."""

    stretch: Stretch
    start: int
    length: int
    speed: float
    gain: np.ndarray
    shift: np.ndarray

    def places(self, time: np.ndarray) -> np.ndarray:
        """Where in the stretch these points of the piece lie. Its start follows its end."""
        return (self.start + (time * self.speed).astype(int)) % len(self.stretch)

    def points(self) -> np.ndarray:
        """(channel, time)."""
        points = self.stretch.points[:, self.places(np.arange(self.length))].astype(float)
        level = np.nansum(points, 1, keepdims=True) / (points == points).sum(1)[:, None].clip(1)
        return points + (self.gain - 1) * (points - level) + self.shift


@dataclass(frozen=True)
class Lessons(Columns):
    """(tick,) columns: what a scorer should say at some ticks of the pieces.

    Attributes:
        piece: a position in the list of pieces.
        age: the tick's number in it, from 1.
        label: the class of the event that is going on, or `BACKGROUND`.
        progress: the share of that event that has passed; 1 just after one, and else NaN.
        event: the number of that event or of a near one, among those of all stretches; or -1.
    """

    piece: np.ndarray
    age: np.ndarray
    label: np.ndarray
    progress: np.ndarray
    event: np.ndarray
    fold: np.ndarray

    @classmethod
    def of(cls, pieces: list[Piece], stride: int) -> Self:
        parts, first_event, n_events = [], {}, 0
        for number, piece in enumerate(pieces):
            stretch, age = piece.stretch, np.arange(1, piece.length // stride + 1)
            if id(stretch) not in first_event:
                first_event[id(stretch)], n_events = n_events, n_events + len(stretch.events)
            events, time = stretch.events, piece.places(age * stride - 1) + 1
            latest = np.searchsorted(events.start, time) - 1
            start, end = np.append(events.start, -2)[latest], np.append(events.end, -1)[latest]
            is_event, progress = time <= end, (time - start) / (end - start)
            label = np.where(is_event, np.append(events.label, 0)[latest], BACKGROUND)
            progress = np.where(progress <= 1 + _AFTERMATH, progress.clip(max=1), np.nan)
            is_after = time <= end + _NEAR * (end - start)
            opens = np.append(events.start - _NEAR * (events.end - events.start), np.inf)
            near = np.select([is_after, time > opens[latest + 1]], [latest, latest + 1], -1)
            event = np.where(near >= 0, first_event[id(stretch)] + near, -1)
            same = (np.full_like(age, value) for value in (number, stretch.fold))
            parts.append(cls(next(same), age, label, progress, event, next(same)))
        return cls.join(parts)

    def chances(self, window_ticks: int) -> np.ndarray:
        """(tick,) how often to draw each. Events get half, and a long one only a little more.

        They get half at every age of a stream too, so that its age is no clue to them. Only in
        its first window do they get less: what has been seen by then is often too little to tell.
        """
        is_event = self.label != BACKGROUND
        n_ticks = np.bincount(self.event[is_event], minlength=self.event.max() + 2)
        weight = 1 / np.sqrt(n_ticks.clip(1))[self.event]
        weight[is_event] *= 1 + _EARLY_WEIGHT * (1 - 2 * self.progress[is_event])
        is_far = self.event < 0
        weight[is_far] = weight[is_event].sum() / max(1, (~is_event).sum())
        bucket = (2 * np.log2(self.age)).astype(int)
        totals = np.zeros((bucket.max() + 1, 2))
        np.add.at(totals, (bucket, is_event.astype(int)), weight)
        shares = totals / totals.sum(0).clip(1e-300)
        common = shares.prod(1) / shares.sum(1).clip(1e-300)
        if not common.any():
            raise ValueError(
                "The events leave too little background to learn from. Add recordings, or "
                "stretches of them, in which nothing happens."
                if is_event.any()
                else "No event lasts until the end of a stride. Set a shorter stride."
            )
        weight *= common[bucket] / totals[bucket, is_event.astype(int)]
        weight[~is_event] *= (window_ticks / self.age[~is_event]).clip(1)
        weight[is_event] *= (self.age[is_event] / window_ticks).clip(max=1)
        return weight / weight.sum()


def cut_pieces(stretches: list[Stretch], grid: Grid, rng: np.random.Generator) -> list[Piece]:
    """Pieces that cover all stretches, and a small set of them several times."""
    n_ticks = sum(map(len, stretches)) / grid.stride
    deviation = _deviation(stretches)
    pieces = []
    for stretch in stretches * min(_MOST_PASSES, int(np.ceil(_ENOUGH_TICKS / n_ticks))):
        # An event in the first window is reached from the stretch's end, so it comes at any age.
        goes_round = (stretch.events.start < grid.window).any()
        start = int(rng.integers(len(stretch) if goes_round else grid.stride))
        stop = len(stretch) + start * goes_round
        while True:
            strength = rng.random() < _CHANGED
            speed = np.exp(strength * rng.uniform(-_SPEED, _SPEED))
            wanted = grid.window_ticks * np.exp(rng.uniform(*np.log(_PIECE_WINDOWS)))
            room = int((stop - start) / speed) // grid.stride
            length = grid.stride * min(room, _TICK_MULTIPLE * int(np.ceil(wanted / _TICK_MULTIPLE)))
            if length <= 0:
                break
            gain, shift = strength * rng.normal(size=(2, len(deviation), 1))
            gain = np.exp(_GAIN * (gain + strength * rng.normal()))
            pieces.append(Piece(stretch, start, length, speed, gain, _SHIFT * shift * deviation))
            start += int(np.ceil(length * speed))
    return pieces


def _deviation(stretches: list[Stretch]) -> np.ndarray:
    """(channel, 1), from a spread of the points."""
    step = max(1, sum(map(len, stretches)) // 100_000)
    some = np.concatenate([one.points[:, ::step] for one in stretches], 1)
    return pd.DataFrame(some.T, dtype=float).std().fillna(0).to_numpy()[:, None]
