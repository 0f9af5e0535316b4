"""Training series as batches, with a share of each batch for each rank."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytorch_lightning as pl
import torch
from torch import Tensor
from torch.utils.data import DataLoader, Dataset, Sampler

from teaser_torch.data.series import Series
from teaser_torch.data.splits import stratified_split

_HELD_OUT_FRACTION = 0.15
MAX_EVIDENCE = 5_000  # series whose probabilities train the masters and stay in the model


@dataclass
class Batch:
    """This rank's share of a batch of `total` series. Not frozen, so Lightning can move it."""

    points: Tensor  # (series, channel, time), NaN past each series' end
    lengths: Tensor  # (series,)
    labels: Tensor  # (series,)
    place: slice  # where the series stand in the dataset, if it is not shuffled
    total: int


class LabelledSeries(Dataset[Batch]):
    """Indexed by whole batches, so reading one is a single slice of the source."""

    def __init__(self, series: Series, labels: np.ndarray, horizon: int) -> None:
        self.series, self.labels, self.horizon = series, labels, horizon

    def __len__(self) -> int:
        return len(self.series)

    def __getitem__(self, share: tuple[np.ndarray, int]) -> Batch:
        index, total = share
        some = self.series.subset(index)
        lengths, labels = torch.from_numpy(some.lengths), torch.from_numpy(self.labels[index])
        place = slice(index[0], index[-1] + 1) if len(index) else slice(0)
        return Batch(some.points(self.horizon), lengths, labels, place, total)

    def subset(self, index: np.ndarray) -> "LabelledSeries":
        return LabelledSeries(self.series.subset(index), self.labels[index], self.horizon)

    def sample(self, size: int, seed: int) -> Batch:
        """At most `size` random series, the same on every rank."""
        index = np.sort(np.random.default_rng(seed).permutation(len(self))[:size])
        return self[index, len(index)]


class Shares(Sampler[tuple[np.ndarray, int]]):
    """One rank's share of each batch. Batches follow from the seed and the epoch alone, so more
    ranks or a resumed run take the same steps. Without a seed they are in order."""

    def __init__(self, n: int, batch_size: int, seed: int | None, rank: int, n_ranks: int) -> None:
        self.n, self.batch_size, self.seed = n, batch_size, seed
        self.rank, self.n_ranks, self.epoch = rank, n_ranks, 0

    def set_epoch(self, epoch: int) -> None:
        self.epoch = epoch

    def __len__(self) -> int:
        return -(-self.n // self.batch_size)

    def __iter__(self) -> Iterator[tuple[np.ndarray, int]]:
        # A generator, so that the epoch is read at the first batch, after Lightning has set it.
        order = np.arange(self.n)
        if self.seed is not None:
            np.random.default_rng([self.seed, self.epoch]).shuffle(order)
        for batch in np.array_split(order, len(self)):
            yield np.sort(np.array_split(batch, self.n_ranks)[self.rank]), len(batch)


class HostLoader(DataLoader[Batch]):
    def __iter__(self) -> Any:
        with torch.device("cpu"):  # it draws its seed on the default device, whatever that is
            return super().__iter__()


class SeriesDataModule(pl.LightningDataModule):
    """For mini-batches, shuffles the series and holds some out for the masters."""

    def __init__(
        self, dataset: LabelledSeries, batch_size: int, seed: int, minibatch: bool
    ) -> None:
        super().__init__()
        self.batch_size, self.seed = batch_size, seed
        self.train, self.held_out = dataset, None
        if minibatch:
            fraction = min(_HELD_OUT_FRACTION, MAX_EVIDENCE / len(dataset))
            self.train, self.held_out = map(
                dataset.subset, stratified_split(dataset.labels, fraction, seed)
            )

    def train_dataloader(self) -> DataLoader[Batch]:
        return self._loader(self.train, None if self.held_out is None else self.seed)

    def val_dataloader(self) -> DataLoader[Batch] | list[DataLoader[Batch]]:
        return [] if self.held_out is None else self._loader(self.held_out, None)

    def _loader(self, dataset: LabelledSeries, seed: int | None) -> DataLoader[Batch]:
        assert self.trainer is not None
        rank, n_ranks = self.trainer.global_rank, self.trainer.world_size
        shares = Shares(len(dataset), self.batch_size, seed, rank, n_ranks)
        # Its own generator keeps the loader from drawing on the global one.
        return HostLoader(dataset, batch_size=None, sampler=shares, generator=torch.Generator())
