"""Notice a sensor that sticks: a channel that stays flat far longer than in training."""

from collections.abc import Sequence

import numpy as np

from teaser_torch.data.channels import Names

FAR_LONGER = 5  # times the longest flat stretch of training
FEWEST_FLAT = 30  # points; fewer may be chance in a coarse sensor


class LongestFlat:
    """Finds each channel's most points in a row with one value, in the series that it is shown."""

    def __init__(self, n_channels: int) -> None:
        self._repeats, self._changes = np.zeros(n_channels, int), np.zeros(n_channels, bool)

    def add(self, points: np.ndarray, counts: np.ndarray) -> None:
        """Take (series, channel, time) points, and their (series,) lengths."""
        repeats = _repeats(points, counts, np.full(points.shape[:2], np.nan))
        if not self._changes.all():
            self._changes |= (~repeats & ~np.isnan(points))[..., 1:].any((0, 2))
        repeats = repeats[rows := repeats.any((1, 2))]
        repeats &= ~np.isnan(points[rows]).all(1, keepdims=True)  # a hole says nothing of a sensor
        self._repeats = np.maximum(self._repeats, _runs(repeats, 0).max((0, 2), initial=0))

    @property
    def lengths(self) -> list[int]:
        """0 for a channel that never changes."""
        return np.where(self._changes, self._repeats + 1, 0).tolist()


class FlatWatch:
    """Counts for how long each channel of some running series has kept its value."""

    def __init__(
        self, longest: Sequence[int] | None, names: Names | None, rate: float | None, n_series: int
    ) -> None:
        self._longest, self._names, self._rate = np.array(longest or [0]), names, rate
        limits = np.maximum(FAR_LONGER * self._longest, FEWEST_FLAT)
        self._limits = np.where(self._longest, limits, np.inf)
        self._is_on = bool(self._longest.any())
        self._last = np.full((n_series, len(self._longest)), np.nan)
        self._run = np.zeros(self._last.shape, int)
        self._seen = np.zeros(n_series, int)

    def first_stuck(
        self, points: np.ndarray, counts: np.ndarray, stretch: np.ndarray
    ) -> tuple[int, str] | None:
        """The first of these whole series in which a channel sticks, and what to say of it."""
        if not self._is_on:
            return None
        repeats = _repeats(points, counts, np.full(points.shape[:2], np.nan))
        rows = np.flatnonzero((repeats.sum(2) >= self._limits).any(1))
        found = self._stuck(_runs(repeats[rows], 0), stretch[rows], np.zeros_like(rows))
        return (int(rows[found[0][0]]), found[0][1]) if found else None

    def update(
        self, rows: np.ndarray, points: np.ndarray, counts: np.ndarray, stretch: np.ndarray
    ) -> list[tuple[int, str]]:
        """Take new (row, channel, time) points. Gives each row that has just become stuck.

        `stretch` is each row's points for one of the model's.
        """
        if not self._is_on or not len(rows):
            return []
        repeats, newest = _repeats(points, counts, self._last[rows]), np.arange(len(rows))
        self._last[rows] = points[newest, :, counts - 1]
        self._seen[rows] += counts
        if not repeats.any():
            self._run[rows] = 0
            return []
        runs = _runs(repeats, self._run[rows, :, None])
        self._run[rows] = runs[newest, :, counts - 1]
        found = self._stuck(runs, stretch, self._seen[rows] - counts)
        return [(int(rows[row]), text) for row, text in found]

    def update_one(self, row: int, points: np.ndarray) -> list[tuple[int, str]]:
        """The same for one series' (channel, time) points without a gap, in a few operations."""
        if not self._is_on:
            return []
        run, last, n_new = self._run[row], self._last[row], points.shape[1]
        repeats = points == np.concatenate([last[:, None], points[:, :-1]], 1)
        n_repeats = repeats.sum(1)
        if (run + n_repeats >= self._limits).any():
            return self.update(np.array([row]), points[None], np.array([n_new]), np.ones(1))
        run[:] = np.where(n_repeats == n_new, run + n_new, repeats[:, ::-1].argmin(1))
        last[:] = points[:, -1]
        self._seen[row] += n_new
        return []

    def reset(self, rows: np.ndarray) -> None:
        self._last[rows], self._run[rows], self._seen[rows] = np.nan, 0, 0

    def _stuck(
        self, runs: np.ndarray, stretch: np.ndarray, seen: np.ndarray
    ) -> list[tuple[int, str]]:
        limits = np.ceil(self._limits * np.maximum(stretch, 1)[:, None])
        found: dict[int, str] = {}
        for row, channel, at in np.argwhere(runs == limits[..., None]):
            since = seen[row] + at - runs[row, channel, at]
            when = f" ({since / stretch[row] / self._rate:.6g} s)" if self._rate else ""
            name = repr(self._names[channel]) if self._names else channel
            found.setdefault(
                row,
                f"has a sensor that may be stuck: channel {name} stays flat or missing for over "
                f"{runs[row, channel, at]:,} points from point {max(since, 0):,}{when}, and in "
                f"training for at most {self._longest[channel]:,}. The model cannot judge that",
            )
        return list(found.items())


def _repeats(points: np.ndarray, counts: np.ndarray, last: np.ndarray) -> np.ndarray:
    """Whether each point equals the one before, or is a gap, which the model fills with it."""
    repeats = np.isnan(points)
    if counts.min(initial=points.shape[-1]) < points.shape[-1]:
        repeats &= np.arange(points.shape[-1]) < counts[:, None, None]
    repeats[..., 0] |= points[..., 0] == last
    repeats[..., 1:] |= points[..., 1:] == points[..., :-1]
    return repeats


def _runs(repeats: np.ndarray, before: np.ndarray | int) -> np.ndarray:
    """How many repeats in a row end at each point, after `before` of them."""
    position = np.arange(1, repeats.shape[-1] + 1, dtype=np.int32)
    return position - np.maximum.accumulate(np.where(repeats, -before, position), -1)
