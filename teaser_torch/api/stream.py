"""Classify series while they arrive."""

from itertools import pairwise
from typing import Any

import numpy as np
import torch

from teaser_torch.api.results import Decisions, read_decisions
from teaser_torch.data.arrays import as_array
from teaser_torch.data.checks import check_integer
from teaser_torch.data.intake import Arrivals, Intake
from teaser_torch.data.intake import with_all_axes as with_all_axes
from teaser_torch.data.sensor import Sensor
from teaser_torch.model.layout import Layout
from teaser_torch.model.modes import own_modes
from teaser_torch.model.progress import Progress
from teaser_torch.model.teaser import Teaser


class PointBuffer:
    """Holds at most two stretches between snapshots for each series.

    Attributes:
        received: (series,) points so far, with any gap at the end.
        lengths: (series,) points so far, up to the last one that is no gap.
        waiting: (series,) those of them that are still here.
        room: the most points of one series that `add` takes at once.
    """

    def __init__(self, layout: Layout, n_series: int) -> None:
        self.room = max(stop - start for start, stop in pairwise((0, *layout.snapshots)))
        self._points = np.empty((n_series, layout.n_channels, 2 * self.room))
        self.received, self.lengths, self.waiting = np.zeros((3, n_series), np.int64)

    def count(self, rows: np.ndarray, counts: np.ndarray, lengths: np.ndarray) -> None:
        """Note that `counts` points have come, of which the first `lengths` end in no gap."""
        self.lengths[rows] = np.where(lengths, self.received[rows] + lengths, self.lengths[rows])
        self.received[rows] += counts

    def add(self, rows: np.ndarray, points: np.ndarray, counts: np.ndarray) -> None:
        """Keep `counts` of the (row, channel, time) points."""
        column = self.waiting[rows, None] + np.arange(points.shape[-1])
        self._points[rows[:, None], :, column] = points.swapaxes(1, 2)
        self.waiting[rows] += counts

    def take(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Hand over the waiting (row, channel, time) points, padded with NaN, and their counts."""
        counts, self.waiting[rows] = self.waiting[rows], 0
        points = self._points[rows, :, : counts.max(initial=0)]
        return np.where(np.arange(points.shape[-1]) < counts[:, None, None], points, np.nan), counts

    def reset(self, rows: np.ndarray) -> None:
        self.received[rows] = self.lengths[rows] = self.waiting[rows] = 0


class Stream:
    """The state of some running series. Made by `TeaserClassifier.stream`.

    Every method that takes `series`, as indices or a mask, works on those alone, and on all of
    them by default. Results always cover all series.
    """

    def __init__(
        self,
        model: Teaser,
        classes: np.ndarray,
        n_series: int,
        sensor: Sensor | None = None,
        rate: float | None = None,
    ) -> None:
        check_integer("n_series", n_series, 1)
        channels = model.layout.n_channels, model.layout.channel_names
        self._intake = Intake(sensor or Sensor(), *channels, n_series, rate)
        with own_modes(model.device):
            self._progress = Progress(model, n_series)
        self._classes, self._buffer = classes, PointBuffer(model.layout, n_series)
        self._ends = np.array([*model.layout.snapshots, 0])
        self._recall()

    def update(self, points: Any, series: Any = None) -> Decisions:
        """Take each series' new points. Those of a series that is already decided are ignored.

        Args:
            points: shaped like `X`: (series, time), (series, channels, time) or a list, whose
                items may differ in length or be empty. A single series needs no series axis, and
                one point for each univariate series needs no time axis. In an array for several
                series, NaN at the end of a row is padding; any other NaN is a missing point.
                A DataFrame with a row per point, one of its rows or a dict gives the channels
                by name. If it has times, it is converted to the model's rate; the first few
                points may then wait until their stamps show how they are spaced.
            series: the series that these points belong to.

        Returns:
            `Decisions` for all series. An undecided one carries its best guess so far.

        Raises:
            ValueError: The points hold infinity, or do not match the channels or `series`.
        """
        rows = self._rows(series)
        self._add(self._intake.read(points, rows, ~self._latest.decided[rows]))
        return self._decisions()

    def finish(self, series: Any = None) -> Decisions:
        """These series have ended: decide them on the points they have.

        Args:
            series: the series that have ended.

        Returns:
            `Decisions` for all series.

        Raises:
            ValueError: `series` is not a mask or a list of distinct indices.
        """
        rows = self._rows(series)
        self._add(self._intake.finish(rows[~self._latest.decided[rows]]))
        self._work(rows, ended=True)
        return self._decisions()

    def reset(self, series: Any = None) -> None:
        """Forget these series, so that new ones can start in their place.

        Args:
            series: the series to forget.

        Raises:
            ValueError: `series` is not a mask or a list of distinct indices.
        """
        rows, device = self._rows(series), self._progress.model.device
        self._intake.reset(rows)
        self._buffer.reset(rows)
        with own_modes(device):
            self._progress.reset(torch.as_tensor(rows, device=device))
        self._recall()

    def _add(self, new: Arrivals) -> None:
        rows, buffer = new.rows, self._buffer
        buffer.count(rows, new.counts, new.lengths)
        if new.points.shape[-1] > buffer.room:
            self._work(rows, (new.points, new.counts))
        else:
            buffer.add(rows, new.points, new.counts)
            if len(due := rows[buffer.received[rows] >= self._next_end[rows]]):
                self._work(due)

    def _work(
        self,
        rows: np.ndarray,
        more: tuple[np.ndarray, np.ndarray] | None = None,
        ended: bool = False,
    ) -> None:
        """Send the waiting points of `rows` and any `more` to the model, and judge what is due."""
        progress, device = self._progress, self._progress.model.device
        with own_modes(device, predicting=True):
            there = torch.as_tensor(rows, device=device)
            for points_and_counts in filter(None, (self._buffer.take(rows), more)):
                progress.append(
                    there, *(torch.as_tensor(a, device=device) for a in points_and_counts)
                )
            progress.advance(ended=there if ended else None)
        self._recall()

    def _recall(self) -> None:
        """Copy to the host what the updates until the next snapshot will need."""
        self._latest = read_decisions(self._progress, self._classes)
        self._next_end = self._ends[self._progress.snapshot.cpu().numpy()]

    def _decisions(self) -> Decisions:
        latest = self._latest
        n_seen = np.where(latest.decided, latest.n_seen, self._buffer.lengths)
        return Decisions(
            latest.labels.copy(), latest.probabilities.copy(), n_seen, latest.decided.copy()
        )

    def _rows(self, series: Any) -> np.ndarray:
        every = np.arange(len(self._next_end))
        if series is None:
            return every
        index = np.atleast_1d(as_array(series))
        try:
            rows = every[index if index.size else []]
        except IndexError:
            rows = None
        if rows is None or rows.ndim != 1 or len(np.unique(rows)) < len(rows):
            raise ValueError(
                f"series must be distinct indices below {len(every)}, or a mask of that length, "
                f"not {series!r}."
            )
        return rows
