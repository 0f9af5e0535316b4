"""The states of some series, and the calls that take them through the C runtime."""

import ctypes
import struct

import numpy as np
import torch

from teaser_torch.data.arrays import MAX_MAGNITUDE
from teaser_torch.native.operators import torch_parallel
from teaser_torch.native.runtime.structures import Classifier


class CompiledSeries:
    """Holds `n_series` states of one classifier. C trusts `rows` to be indices below that number.

    Attributes:
        states: (series,) of the model's `state`, which C changes in place.
    """

    def __init__(self, library: ctypes.CDLL, model: Classifier, n_series: int) -> None:
        self.states = np.zeros(n_series, model.state)
        self._library, self._model = library, model
        address, size = self.states.ctypes.data, self.states.itemsize
        self._shared = model.pointer, ctypes.c_void_p(address), ctypes.c_int64(size)
        self.start(np.arange(n_series))

    def start(self, rows: np.ndarray) -> None:
        """Begin new series in these rows."""
        if self._library.teaser_batch_start(*self._shared, *_indices(rows)):
            raise RuntimeError("The C runtime and its Python side disagree on a state's layout.")

    def update(self, rows: np.ndarray, points: np.ndarray, counts: np.ndarray) -> None:
        """Give each row its count of the (row, channel, time) points."""
        by_time = points.astype(np.float64, copy=False).swapaxes(1, 2).tobytes()
        failed = self._library.teaser_batch_update(
            *self._shared,
            *_indices(rows),
            by_time,
            ctypes.c_int64(points.shape[-1]),
            _indices(counts)[0],
            struct.pack("Pq", torch_parallel(), torch.get_num_threads()),
        )
        if failed:
            raise MemoryError("The stream's threads could not get their working memory.")

    def finish(self, rows: np.ndarray) -> None:
        """Decide these series on the points they have."""
        self._library.teaser_batch_finish(*self._shared, *_indices(rows))

    def history(self) -> tuple[np.ndarray, np.ndarray]:
        """NaN-padded (series, channel, time) points that lead to these states, and their counts."""
        states, lengths = self.states, self.states["length"].astype(np.int64)
        counts = lengths + states["n_gaps"] * (states["decided"] == 0)
        points = np.full((len(states), self._model.slave.n_channels, counts.max()), np.nan)
        known = states["values"][:, : lengths.max()] * self._model.slave.scale
        known += states["origin"][:, None]
        known[np.arange(known.shape[1]) >= lengths[:, None]] = np.nan
        points[..., : known.shape[1]] = known.swapaxes(1, 2).clip(-MAX_MAGNITUDE, MAX_MAGNITUDE)
        return points, counts


def _indices(values: np.ndarray) -> tuple[bytes, ctypes.c_int64]:
    """As bytes, which ctypes passes several times sooner than an array's address."""
    return values.astype(np.int64, copy=False).tobytes(), ctypes.c_int64(len(values))
