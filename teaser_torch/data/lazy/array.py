"""Series that stay where they are stored, and are read a piece at a time.

Every kind of storage is a `Shard`. Its series lie in *blocks*, such as Parquet's row groups, each
of which can be read only from its start. Reading a block gives *pieces* of a few megabytes.
"""

import os
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from tqdm import tqdm

from teaser_torch.data.channels import Described, with_names

WINDOW_BYTES = 2**27  # of series in memory at once; a smaller set is simply loaded
PIECE_BYTES = 2**20
PROGRESS_AFTER = 1.0  # seconds
_READERS_BYTES, _MOST_READERS = 2**28, 64  # of the blocks that are left open


@dataclass(frozen=True, eq=False)
class Shard:
    """One file's series, or one object's.

    Attributes:
        name: what a message calls it.
        length: that of every series, or None if only reading shows them.
        edges: the first row of each block, and then the number of rows.
        read: given a block's two edges, its (series, channel, time) pieces in order, padded with
            NaN. It can be pickled.
        reader_bytes: about the memory that `read` holds between two pieces.
    """

    name: str
    n_channels: int
    length: int | None
    dtype: np.dtype
    edges: np.ndarray
    read: Callable[[int, int], Iterable[np.ndarray]]
    reader_bytes: int = 2 * PIECE_BYTES


@dataclass
class _Reader:
    """An open block, whose latest `piece` begins at row `first`."""

    block: int
    pieces: Iterator[tuple[int, np.ndarray]]
    first: int
    piece: np.ndarray


@dataclass(eq=False, repr=False)
class LazyArray(Described):
    """(series, time) or (series, channel, time) points, which only indexing reads.

    Attributes:
        at_hand: some series by their row, which samples can take without reading.
    """

    shards: Sequence[Shard]
    channel_names: Any = None
    spacing: Any = None
    reading: Any = None
    at_hand: dict[int, np.ndarray] = field(default_factory=dict)

    def __post_init__(self) -> None:
        shards, self._open = self.shards, threading.local()
        self.n_channels = shards[0].n_channels
        lengths = {shard.length for shard in shards}
        self.length = lengths.pop() if len(lengths) == 1 else None
        padding = [np.dtype(np.float32)] * (self.length is None)
        self.dtype = np.result_type(*{shard.dtype for shard in shards}, *padding)
        self._firsts = np.cumsum([0, *(shard.edges[-1] for shard in shards)])
        starts = (shard.edges[:-1] + at for shard, at in zip(shards, self._firsts, strict=False))
        self.edges = np.concatenate([*starts, self._firsts[-1:]])
        dearest = max(shard.reader_bytes for shard in shards)
        self.n_readers = int(np.clip(_READERS_BYTES // dearest, 1, _MOST_READERS))

    def __reduce__(self) -> tuple[Any, ...]:
        described = self.channel_names, self.spacing, self.reading
        return LazyArray, (self.shards, *described, self.at_hand)

    def __len__(self) -> int:
        return int(self.edges[-1])

    def __repr__(self) -> str:
        return f"LazyArray({len(self):,} series in {len(self.shards):,} shard(s), {self.dtype})"

    @property
    def ndim(self) -> int:
        return 2 + (self.n_channels > 1)

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """Where the storage does not state the series' lengths, this reads them all."""
        length = self.length or max(piece.shape[-1] for _, piece in self.pieces())
        return len(self), *[self.n_channels] * (self.n_channels > 1), length

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        return np.asarray(self[:], dtype)

    def __getitem__(self, key: Any) -> np.ndarray:
        keys = key if isinstance(key, tuple) else (key,)
        first, *rest = (slice(None), *keys) if keys[0] is Ellipsis else keys
        is_plain = isinstance(first, slice | int)
        rows = np.asarray((range if is_plain else np.arange)(len(self))[first], np.int64)
        points = self.take(rows.ravel(), self.shape[-1]).reshape(-1, *self.shape[1:])
        places = np.arange(rows.size).reshape(rows.shape)
        again = slice(None) if isinstance(first, slice) else places
        named = with_names(points, self.channel_names, self.spacing, self.reading)
        return named[(again if rows.ndim else 0, *rest)]

    def take(self, rows: np.ndarray, width: int) -> np.ndarray:
        """(row, channel, time) points, cut to `width` or padded to it with NaN."""
        is_padded = self.length is None or width > self.length
        dtype = np.result_type(self.dtype, np.float32) if is_padded else self.dtype
        out = np.empty((len(rows), self.n_channels, width), dtype)
        if is_padded:
            out.fill(np.nan)
        if len(rows) <= len(self.at_hand) and self.at_hand.keys() >= set(rows.tolist()):
            for place, row in zip(out, rows.tolist(), strict=True):
                place[:, : self.at_hand[row].shape[-1]] = self.at_hand[row][:, :width]
            return out
        order = rows.argsort(kind="stable")
        rows, n_done = rows[order], 0
        most_copied = 1 + PIECE_BYTES // max(1, out[:1].nbytes)
        while n_done < len(rows):
            reader = self._reader_at(rows[n_done])
            end = rows.searchsorted(reader.first + len(reader.piece))
            some = slice(n_done, n_done := min(end, n_done + most_copied))
            piece = reader.piece[rows[some] - reader.first, :, :width]
            out[order[some], :, : piece.shape[-1]] = piece
        return out

    def pieces(self) -> Iterator[tuple[int, np.ndarray]]:
        """All pieces in order, each with its first row."""
        with progress(len(self)) as bar:
            for block in range(len(self.edges) - 1):
                for first, piece in self._read(block):
                    yield first, piece
                    bar.update(len(piece))

    def place_of(self, row: int) -> tuple[Shard, int]:
        """A row's shard, and its row in that."""
        index = int(self._firsts.searchsorted(row, "right")) - 1
        return self.shards[index], int(row - self._firsts[index])

    def mapped(self, change: Callable[[np.ndarray], np.ndarray]) -> "LazyArray":
        """The series with `change` applied to each piece. It can be pickled, and keeps the rows."""
        shards = []
        for shard in self.shards:
            like = change(np.zeros((1, shard.n_channels, shard.length or 2), shard.dtype))
            form = like.shape[1], shard.length and like.shape[2], like.dtype
            read = partial(_changed, change, shard.read)
            shards.append(Shard(shard.name, *form, shard.edges, read, shard.reader_bytes))
        return replace(self, shards=shards, at_hand={})

    def with_channels(self, order: Sequence[int]) -> "LazyArray":
        if list(order) == list(range(self.n_channels)):
            return self
        return self.mapped(partial(np.take, indices=order, axis=1))

    def _reader_at(self, row: int) -> _Reader:
        """Where it can, it goes on with an open block. Each thread and process has its own."""
        if getattr(self._open, "process", None) != os.getpid():
            self._open.process, self._open.readers = os.getpid(), []
        readers, block = self._open.readers, int(self.edges.searchsorted(row, "right")) - 1
        behind = [i for i, one in enumerate(readers) if one.block == block and one.first <= row]
        if behind:
            reader = readers.pop(max(behind, key=lambda index: readers[index].first))
        else:
            del readers[: max(0, len(readers) + 1 - self.n_readers)]
            pieces = self._read(block)
            reader = _Reader(block, pieces, *next(pieces))
        while reader.first + len(reader.piece) <= row:
            reader.first, reader.piece = next(reader.pieces)
        if reader.first + len(reader.piece) == self.edges[block + 1]:
            reader.pieces = iter(())  # which closes its file
        readers.append(reader)
        return reader

    def _read(self, block: int) -> Iterator[tuple[int, np.ndarray]]:
        first, stop = self.edges[block : block + 2].tolist()
        shard, start = self.place_of(first)
        for piece in shard.read(start, start + stop - first):
            is_alike = piece.shape[1] == shard.n_channels and shard.length in (None, piece.shape[2])
            if not is_alike or first + len(piece) > stop:
                break
            yield first, piece
            first += len(piece)
        if first != stop:
            raise ValueError(
                f"{shard.name}: its series are not of the number or shape that it stated. It is "
                "damaged, or has changed since it was opened."
            )


def _changed(change: Callable, read: Callable, start: int, stop: int) -> Iterator[np.ndarray]:
    return map(change, read(start, stop))


def even_edges(n_rows: int, size: float) -> np.ndarray:
    """Those of blocks with so many rows, and at least one."""
    return np.r_[np.arange(0, n_rows, max(1, int(size))), n_rows]


def progress(n_series: int) -> tqdm:
    """A bar that is drawn on a terminal only, and never beside a fit's own."""
    is_beside = threading.current_thread() is not threading.main_thread()
    options = {"delay": PROGRESS_AFTER, "disable": is_beside or None, "leave": False}
    return tqdm(None, "Reading", n_series, unit=" series", unit_scale=True, **options)
