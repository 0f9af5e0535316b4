"""Where an event lies among a recording's points, once those are at another rate than its rows."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from teaser_torch.data.timing.clocks import Clock


@dataclass(frozen=True)
class Timeline:
    """One recording's times: those of its rows as given, and those of its points at a new rate.

    `lead` is the seconds by which it began before the time 0 of a tool's events.
    """

    name: str
    rows: Clock
    points: Clock
    lead: float = 0.0

    @cached_property
    def step(self) -> float:
        return self.rows.spacing.step if self.rows.spacing else 1.0

    @cached_property
    def span(self) -> float:
        return self.rows.elapsed[-1] + self.step

    def elapsed(self, rows: np.ndarray, is_end: bool) -> np.ndarray:
        """The time since the start at which a row begins, or at which the one before it ends."""
        times = self.rows.elapsed
        return times[rows - 1] + self.step if is_end else times[rows]

    def point_at(self, elapsed: np.ndarray) -> np.ndarray:
        """The nearest point."""
        step = self.points.spacing.step if self.points.spacing else 1.0
        return np.searchsorted(self.points.elapsed, elapsed - step / 2)

    def points_between(self, bounds: np.ndarray, are_rows: bool) -> np.ndarray:
        """(event, 2) starts and ends, in rows or in elapsed time, as at least one point each."""
        if are_rows and self.points is self.rows:
            return bounds
        if are_rows:
            start, end = bounds.astype(int).T
            bounds = np.c_[self.elapsed(start, False), self.elapsed(np.maximum(end, 1), True)]
        start, end = self.point_at(bounds).T
        start = start.clip(0, len(self.points) - 1)
        return np.c_[start, np.maximum(end, start + 1)]
