"""A detector's time scales, which follow from the lengths of its events."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from teaser_torch.data.recordings import Events

_STRIDES_PER_WINDOW = 16
_MOST_STRIDES = 32  # in a window, where some events are far shorter than the typical one
_LONGEST_WINDOW = 2.5  # times the typical event of the shortest class


@dataclass(frozen=True)
class Grid:
    """A stream is judged every `stride` points, at a tick. `snapshots` are lengths of its past."""

    stride: int
    snapshots: tuple[int, ...]

    @classmethod
    def place(cls, events: Events, window: int | None, stride: int | None, most: int) -> Self:
        """With at most `most` snapshots, each a whole number of strides, so `window` is rounded."""
        lengths = pd.Series(events.end - events.start)
        if window is None:
            shortest = lengths.groupby(events.label).median().min()
            window = max(round(min(lengths.median(), _LONGEST_WINDOW * shortest)), stride or 1)
            fine = max(lengths.quantile(0.25) / 4, window / _MOST_STRIDES)
            stride = stride or max(1, round(min(fine, window / _STRIDES_PER_WINDOW)))
        stride = stride or _even_stride(window)
        n_strides = max(1, round(window / stride))
        counts = np.geomspace(n_strides, max(1, n_strides / _STRIDES_PER_WINDOW), most).round()
        return cls(stride, tuple((stride * np.unique(counts).astype(int)).tolist()))

    @property
    def window(self) -> int:
        return self.snapshots[-1]

    @property
    def window_ticks(self) -> int:
        return self.window // self.stride


def _even_stride(window: int) -> int:
    """Near the usual share of a window that the user chose, and dividing it if one can."""
    usual = max(1, round(window / _STRIDES_PER_WINDOW))
    near = sorted(range(-(-2 * usual // 3), 2 * usual + 1), key=lambda one: abs(one - usual))
    return next((stride for stride in near if window % stride == 0), usual)
