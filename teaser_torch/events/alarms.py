"""When a score becomes an alarm, and which events the alarms catch."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d


@dataclass(frozen=True)
class AlarmRule:
    """An alarm is a score above `threshold`, after `quiet` ticks without one.

    So an event raises one alarm, however long it keeps the score up.
    """

    threshold: float
    quiet: int

    def raises(self, scores: np.ndarray, peaks: np.ndarray) -> np.ndarray:
        """(tick,) true for an alarm, given the `earlier_peaks` of these scores."""
        return (scores > self.threshold) & (peaks <= self.threshold)


def earlier_peaks(scores: np.ndarray, quiet: int) -> np.ndarray:
    """(tick,) the highest of the `quiet` scores before each; 0 before the first."""
    shifted = np.concatenate([[0.0], scores])[:-1]
    return maximum_filter1d(shifted, quiet, mode="constant", origin=(quiet - 1) // 2)


def catches(time: np.ndarray, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """For each event, the first alarm with `start < time <= end`, or -1. Times must not fall."""
    first = np.searchsorted(time, start, side="right")
    return np.where(np.append(time, np.inf)[first] <= end, first, -1)
