"""The states of some sensors, and the calls that take them through the C runtime."""

import ctypes
import struct
from typing import Any, Generic, TypeVar

import numpy as np
import torch

from teaser_torch.data.arrays import MAX_MAGNITUDE
from teaser_torch.native.operators import torch_parallel
from teaser_torch.native.runtime.structures import TICK, Classifier, Detector, Model

M = TypeVar("M", bound=Model)
_ROW_TICK = np.dtype(
    [("row", np.int64), *((name, TICK[name]) for name in TICK.names or ())], align=True
)
_BATCH = struct.Struct("QQqQqqq")  # batch.c's, before its rows and counts
_NO_COUNTS = np.empty(0, np.int64)


class _States(Generic[M]):
    """Holds `n_states` states of one model. C trusts `rows` to be distinct indices below that.

    Attributes:
        states: (sensor,) of the model's `state`, which C changes in place.
    """

    def __init__(self, library: ctypes.CDLL, model: M, n_states: int) -> None:
        self.states, self.model, self._library = np.zeros(n_states, model.state), model, library
        self._pointer = model.pointer  # two threads may each have made one
        address = ctypes.addressof(self._pointer.contents)
        self._shared = address, self.states.ctypes.data, self.states.itemsize, torch_parallel()
        self.start(np.arange(n_states))

    def start(self, rows: np.ndarray) -> None:
        """Begin anew in these rows."""
        if getattr(self._library, f"teaser_batch_start_{self.model.kind}")(self._batch(rows)):
            raise RuntimeError("The C runtime and its Python side disagree on a state's layout.")

    def _batch(self, rows: np.ndarray, counts: np.ndarray = _NO_COUNTS, n_times: int = 0) -> bytes:
        """As bytes, which ctypes passes several times sooner than an array's address."""
        head = _BATCH.pack(*self._shared, torch.get_num_threads(), len(rows), n_times)
        return head + _as_bytes(rows, np.int64) + _as_bytes(counts, np.int64)

    def _feed(
        self, function: Any, rows: np.ndarray, points: np.ndarray, counts: np.ndarray, *more: Any
    ) -> int:
        batch = self._batch(rows, counts, points.shape[-1])
        result = function(batch, _as_bytes(points.swapaxes(1, 2), np.float64), *more)
        if result < 0:
            raise MemoryError("The stream's threads could not get their working memory.")
        return result


class CompiledStreams(_States[Detector]):
    """Endless streams under a detector."""

    def update(self, rows: np.ndarray, points: np.ndarray, counts: np.ndarray) -> np.ndarray:
        """Give each row its count of the (row, channel, time) points.

        Returns:
            The ticks that they complete, row after row, with the fields of `TICK` and a "row".
        """
        most = points.shape[-1] // self.model.stride + 1
        ticks = np.zeros(len(rows) * most, _ROW_TICK)
        room = ctypes.c_void_p(ticks.ctypes.data), most
        return ticks[: self._feed(self._library.teaser_batch_watch, rows, points, counts, *room)]


class CompiledSeries(_States[Classifier]):
    """Series on their way to a classifier's decision."""

    def update(self, rows: np.ndarray, points: np.ndarray, counts: np.ndarray) -> None:
        """Give each row its count of the (row, channel, time) points."""
        self._feed(self._library.teaser_batch_classify, rows, points, counts)

    def finish(self, rows: np.ndarray) -> None:
        """Decide these series on the points they have."""
        self._library.teaser_batch_finish(self._batch(rows))

    def history(self) -> tuple[np.ndarray, np.ndarray]:
        """NaN-padded (series, channel, time) points that lead to these states, and their counts."""
        states, lengths = self.states, self.states["length"].astype(np.int64)
        counts = lengths + states["n_gaps"] * (states["decided"] == 0)
        points = np.full((len(states), self.model.slave.n_channels, counts.max()), np.nan)
        known = states["values"][:, : lengths.max()] * self.model.slave.conditioning.scale
        known += states["origin"][:, None]
        known[np.arange(known.shape[1]) >= lengths[:, None]] = np.nan
        points[..., : known.shape[1]] = known.swapaxes(1, 2).clip(-MAX_MAGNITUDE, MAX_MAGNITUDE)
        return points, counts


def _as_bytes(values: np.ndarray, dtype: type) -> bytes:
    return values.astype(dtype, copy=False).tobytes()
