"""The windows that a detector's slaves train on: onsets of events, and background."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from teaser_torch.data.columns import Columns
from teaser_torch.data.recordings import Events
from teaser_torch.events.folds import Stretch

BACKGROUND = -1  # as a window's label
_STRIDES_PER_WINDOW = 10
_LONGEST_WINDOW = 2.5  # times the typical event of the shortest class
_EVENT_WINDOWS = 500  # in all, as far as 1 to `_MOST_PER_EVENT` for each event allow
_MOST_PER_EVENT = 6
_FEWEST_BACKGROUND = 300


@dataclass(frozen=True)
class Grid:
    """A candidate begins every `stride` points, and is judged at evenly spaced `snapshots`."""

    stride: int
    snapshots: tuple[int, ...]

    @classmethod
    def place(cls, events: Events, window: int | None, stride: int | None, most: int) -> Self:
        """With at most `most` snapshots, each a whole number of strides, so `window` is rounded."""
        if window is None:
            lengths = pd.Series(events.end - events.start)
            shortest = lengths.groupby(events.label).median().min()
            window = max(round(min(lengths.median(), _LONGEST_WINDOW * shortest)), stride or 1)
        stride = stride or max(1, round(window / max(_STRIDES_PER_WINDOW, most)))
        n_strides = max(1, round(window / stride))
        step = -(-n_strides // most)
        n_snapshots = max(1, round(n_strides / step))
        return cls(stride, tuple(stride * step * (i + 1) for i in range(n_snapshots)))

    @property
    def window(self) -> int:
        return self.snapshots[-1]


@dataclass(frozen=True)
class Windows(Columns):
    """(window,) columns. `stretch` is a position in a list of stretches."""

    stretch: np.ndarray
    start: np.ndarray
    length: np.ndarray
    label: np.ndarray

    def cut(self, stretches: list[Stretch]) -> list[np.ndarray]:
        """Each window's (channel, time) points."""
        places = zip(self.stretch, self.start, self.start + self.length, strict=True)
        return [stretches[index].points[:, start:end] for index, start, end in places]


def without_gaps(stretch: Stretch) -> Stretch:
    """A gap repeats the point before it, as in a stream, even across the start of a window."""
    if not np.isnan(stretch.points).any():
        return stretch
    return replace(stretch, points=pd.DataFrame(stretch.points.T).ffill().to_numpy().T)


def onsets(stretches: list[Stretch], grid: Grid, rng: np.random.Generator) -> Windows:
    """Some windows for each event, and more in a rare class, within a stride of its start."""
    counts = np.bincount(np.concatenate([one.events.label for one in stretches]))
    per_event = (_EVENT_WINDOWS / len(counts) / counts).round().clip(1, _MOST_PER_EVENT).astype(int)
    parts = []
    for index, stretch in enumerate(stretches):
        n_each = per_event[stretch.events.label]
        event = np.arange(len(n_each)).repeat(n_each)
        events, turn = stretch.events[event], np.arange(len(event)) - np.searchsorted(event, event)
        spread = (turn + rng.random(len(event))) / n_each[event]
        start = events.start + np.round((2 * spread - 1) * grid.stride).astype(int)
        start = start.clip(0, events.end - 1)
        length = np.minimum(grid.window, len(stretch) - start)
        parts.append(Windows(np.full_like(start, index), start, length, events.label))
    return Windows.join(parts)


def background(stretches: list[Stretch], grid: Grid) -> Windows:
    """Every candidate that holds no event.

    Where events are too dense to leave whole windows, these end at the next event.
    """
    parts = []
    for index, stretch in enumerate(stretches):
        events, start = stretch.events, np.arange(0, len(stretch), grid.stride)
        upcoming = np.searchsorted(events.end, start, side="right")
        room = np.append(events.start, len(stretch))[upcoming] - start
        columns = np.full_like(start, index), start, room, np.full_like(start, BACKGROUND)
        parts.append(Windows(*columns)[room > 0])
    free = Windows.join(parts)
    if not len(free):
        return free
    free = free[free.length >= min(grid.window, np.median(free.length))]
    return replace(free, length=free.length.clip(max=grid.window))


def n_background(n_onsets: int) -> int:
    """How many random windows of background to set against so many of events."""
    return max(n_onsets, _FEWEST_BACKGROUND)
