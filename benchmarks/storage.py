"""Writes one generated set in every form that is read lazily, a shard at a time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch

from teaser_torch import load_series
from teaser_torch.io.datasets.generated import generate_series

N_CLASSES, NOISE = 3, 0.5
SHARD_BYTES = 10**8  # also of a row group, as Hugging Face writes them


@dataclass(frozen=True)
class Stored:
    """A set in `X.npy` and `y.npy`, from which the other forms are written."""

    folder: Path

    @classmethod
    def generate(cls, folder: Path, n_series: int, length: int) -> "Stored":
        X = np.lib.format.open_memmap(folder / "X.npy", "w+", np.float32, (n_series, length))
        y = np.empty(n_series, int)
        for start in range(0, n_series, 10_000):
            size = min(10_000, n_series - start)
            rows = slice(start, start + size)
            X[rows], y[rows] = generate_series(size, length, N_CLASSES, NOISE, seed=2 * start)
        np.save(folder / "y.npy", y)
        return cls(folder)

    @property
    def arrays(self) -> tuple[np.ndarray, np.ndarray]:
        return np.load(self.folder / "X.npy", "r"), np.load(self.folder / "y.npy")

    def shards(self, by_class: bool = False) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        X, y = self.arrays
        order = y.argsort(kind="stable") if by_class else np.arange(len(y))
        for rows in np.array_split(order, -(-X.nbytes // SHARD_BYTES)):
            yield X[rows], y[rows]


class Pairs(torch.utils.data.Dataset):
    """As a user would write it."""

    def __init__(self, stored: Stored) -> None:
        X, self.y = stored.arrays
        self.X = np.asarray(X)

    def __len__(self) -> int:
        return len(self.y)

    def __getitem__(self, index: int) -> tuple[torch.Tensor, int]:
        return torch.from_numpy(self.X[index].copy()), int(self.y[index])


Opener = Callable[[], tuple[Any, Any]]


def npy_shards(stored: Stored, out: Path, by_class: bool = False) -> Opener:
    for number, (X, y) in enumerate(stored.shards(by_class)):
        np.save(out / f"X_{number}.npy", X)
        np.save(out / f"y_{number}.npy", y)
    return partial(load_series, out / "X_*.npy", label_file=out / "y_*.npy", lazy=True)


def npz_shards(stored: Stored, out: Path, save: Callable = np.savez) -> Opener:
    for number, (X, y) in enumerate(stored.shards()):
        save(out / f"part_{number}.npz", X=X, y=y)
    return partial(load_series, out, lazy=True)


def hdf5(stored: Stored, out: Path, **options: Any) -> Opener:
    import h5py

    with h5py.File(out / "set.h5", "w") as file:
        X, file["y"] = stored.arrays
        points, start = file.create_dataset("X", X.shape, X.dtype, **options), 0
        for some, _ in stored.shards():
            points[start : (start := start + len(some))] = some
    return partial(load_series, out / "set.h5", lazy=True)


def zarr(stored: Stored, out: Path) -> Opener:
    import zarr

    zarr.save_array(out / "X.zarr", stored.arrays[0])
    return partial(_open_zarr, stored, out / "X.zarr")


def parquet(stored: Stored, out: Path, wide: bool = False, by_class: bool = False) -> Opener:
    import pyarrow as pa
    import pyarrow.parquet as pq

    writer = None
    for X, y in stored.shards(by_class):
        if wide:
            columns = {f"t{time}": points for time, points in enumerate(X.T.copy())}
        else:
            offsets = np.arange(0, X.size + 1, X.shape[1])
            columns = {"series": pa.ListArray.from_arrays(offsets, X.ravel())}
        table = pa.table(columns | {"label": y})
        writer = writer or pq.ParquetWriter(out / "set.parquet", table.schema)
        writer.write_table(table)
    writer.close()
    return partial(load_series, out / "set.parquet", lazy=True)


def _open_zarr(stored: Stored, path: Path) -> tuple[Any, Any]:
    import zarr

    return zarr.open_array(path, mode="r"), stored.arrays[1]


def _open_dataset(stored: Stored) -> tuple[Any, Any]:
    return Pairs(stored), None


FORMS: dict[str, Callable[[Stored, Path], Opener]] = {
    "npy": lambda stored, _: partial(getattr, stored, "arrays"),
    "npy-shards": npy_shards,
    "npy-shards-sorted": partial(npy_shards, by_class=True),
    "npz-shards": npz_shards,
    "npz-shards-compressed": partial(npz_shards, save=np.savez_compressed),
    "hdf5": hdf5,
    "hdf5-gzip": partial(hdf5, compression="gzip"),
    "parquet-lists": parquet,
    "parquet-lists-sorted": partial(parquet, by_class=True),
    "parquet-wide": partial(parquet, wide=True),
    "dataset": lambda stored, _: partial(_open_dataset, stored),
    "zarr": zarr,
}
