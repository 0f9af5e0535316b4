"""What takes a stream's checked points to decisions: the C runtime, or tensor operations."""

import ctypes
from itertools import pairwise
from typing import Any, Protocol
from weakref import WeakKeyDictionary

import numpy as np
import torch

from teaser_torch.api.results import Decisions, read_decisions
from teaser_torch.data.arrays import MAX_MAGNITUDE
from teaser_torch.export.packing import pack_classifier, why_unsupported
from teaser_torch.model.layout import Layout
from teaser_torch.model.modes import own_modes
from teaser_torch.model.progress import Progress
from teaser_torch.model.teaser import Teaser
from teaser_torch.native.library import library
from teaser_torch.native.runtime.series import CompiledSeries
from teaser_torch.native.runtime.structures import Classifier
from teaser_torch.storage.pickled_model import PickledModel, from_old_tree

# A fitted model never changes, so all its streams share one packed copy.
_packed: WeakKeyDictionary[Teaser, Classifier] = WeakKeyDictionary()


class Engine(Protocol):
    """The state of some running series. `rows` are always distinct indices of them."""

    @property
    def model(self) -> Teaser: ...

    @property
    def decided(self) -> np.ndarray:
        """(series,) whether each is decided."""

    def add(self, rows: np.ndarray, points: np.ndarray, counts: np.ndarray) -> None:
        """Give each row its count of the float64 (row, channel, time) points.

        NaN is a missing value, and pads the shorter rows. A decided series ignores its points.
        """

    def finish(self, rows: np.ndarray) -> None:
        """Decide these series on the points they have."""

    def reset(self, rows: np.ndarray) -> None:
        """Forget these series."""

    def decisions(self) -> Decisions:
        """A copy of where all series stand."""


def engine_for(model: Teaser, classes: np.ndarray, n_series: int) -> Engine:
    """The C runtime if it is built, and can run this model on its device; else tensors."""
    if model.device.type == "cpu" and not why_unsupported(model) and (compiled := library()):
        return CompiledEngine(compiled, model, classes, n_series)
    return TensorEngine(model, classes, n_series)


class CompiledEngine:
    """The `Engine` that exported programs run too. It works on each point as it comes."""

    def __init__(
        self, compiled: ctypes.CDLL, model: Teaser, classes: np.ndarray, n_series: int
    ) -> None:
        self.model, self._classes = model, classes
        if model not in _packed:
            with own_modes(model.device):
                _packed[model] = pack_classifier(model)
        self._series = CompiledSeries(compiled, _packed[model], n_series)
        names = ("label", "probabilities", "length", "decided")
        self._results = [self._series.states[name] for name in names]

    @property
    def decided(self) -> np.ndarray:
        return self._results[-1].astype(bool)

    def add(self, rows: np.ndarray, points: np.ndarray, counts: np.ndarray) -> None:
        self._series.update(rows, points, counts)

    def finish(self, rows: np.ndarray) -> None:
        self._series.finish(rows)

    def reset(self, rows: np.ndarray) -> None:
        self._series.start(rows)

    def decisions(self) -> Decisions:
        label, probabilities, length, _ = self._results
        return Decisions(
            self._classes.take(label),
            probabilities.copy(),
            length.astype(np.int64),
            self.decided,
        )

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle holds points and not C's memory, so that it opens under either engine."""
        history = self._series.history()
        return _replay, (
            PickledModel(self.model),
            self._classes,
            *history,
            np.flatnonzero(self.decided),
        )


def _replay(
    model: Teaser, classes: np.ndarray, points: np.ndarray, counts: np.ndarray, decided: np.ndarray
) -> Engine:
    engine = engine_for(model, classes, len(points))
    engine.add(np.arange(len(points)), points, counts)
    engine.finish(decided)
    return engine


def engine_of_old_stream(state: dict[str, Any]) -> Engine:
    """From the attributes of a stream that was pickled before there were engines."""
    progress, model = state["_progress"], from_old_tree(state["_progress"].model)
    history = _history(model, progress, state.get("_inbox"))
    return _replay(model, state["_classes"], *history)


def _history(
    model: Teaser, progress: Any, buffer: Any
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The last three arguments of `_replay`, from a `Progress` and any `PointBuffer` before it."""
    values, first, lengths, received, decided = (
        getattr(progress, name).cpu().numpy()
        for name in ("values", "first", "lengths", "received", "decided")
    )
    mean, scale = (x.cpu().numpy() for x in (model.conditioning.mean, model.conditioning.scale))
    points = values + first if model.conditioning.from_first_point else values * scale + mean
    horizon, time = model.layout.horizon, np.arange(values.shape[-1])
    points = np.where(np.isnan(first) | (time >= lengths[:, None, None]), np.nan, points)
    counts = np.where(decided, lengths, received)
    if buffer is not None:
        rows, place = np.nonzero(np.arange(buffer._points.shape[-1]) < buffer.waiting[:, None])
        points[rows, :, (received[rows] + place).clip(max=horizon)] = buffer._points[rows, :, place]
        counts = counts + buffer.waiting
    points = points[..., :horizon].clip(-MAX_MAGNITUDE, MAX_MAGNITUDE)
    return points, counts.clip(max=horizon), np.flatnonzero(decided)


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


class TensorEngine:
    """The `Engine` for any model and device. Points wait on the host until a snapshot is due."""

    def __init__(self, model: Teaser, classes: np.ndarray, n_series: int) -> None:
        with own_modes(model.device):
            self._progress = Progress(model, n_series)
        self._classes, self._buffer = classes, PointBuffer(model.layout, n_series)
        self._ends = np.array([*model.layout.snapshots, 0])
        self._recall()

    @property
    def model(self) -> Teaser:
        return self._progress.model

    @property
    def decided(self) -> np.ndarray:
        return self._latest.decided

    def add(self, rows: np.ndarray, points: np.ndarray, counts: np.ndarray) -> None:
        running, buffer = ~self._latest.decided[rows] & (counts > 0), self._buffer
        rows, counts = rows[running], counts[running]
        points = points[running, :, : counts.max(initial=0)]
        observed = ~np.isnan(points).all(1) * np.arange(1, points.shape[-1] + 1)
        buffer.count(rows, counts, observed.max(1, initial=0))
        if points.shape[-1] > buffer.room:
            self._work(rows, (points, counts))
        else:
            buffer.add(rows, points, counts)
            if len(due := rows[buffer.received[rows] >= self._next_end[rows]]):
                self._work(due)

    def finish(self, rows: np.ndarray) -> None:
        self._work(rows, ended=True)

    def reset(self, rows: np.ndarray) -> None:
        device = self.model.device
        self._buffer.reset(rows)
        with own_modes(device, predicting=True):  # the slaves' memory was made in this mode
            self._progress.reset(torch.as_tensor(rows, device=device))
        self._recall()

    def decisions(self) -> Decisions:
        latest = self._latest
        n_seen = np.where(latest.decided, latest.n_seen, self._buffer.lengths)
        return Decisions(
            latest.labels.copy(), latest.probabilities.copy(), n_seen, latest.decided.copy()
        )

    def __reduce__(self) -> tuple[Any, ...]:
        history = _history(self.model, self._progress, self._buffer)
        return _replay, (PickledModel(self.model), self._classes, *history)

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
