"""Training series as batches, with a share of each batch for each rank."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pytorch_lightning as pl
import torch
from torch import Tensor
from torch.utils.data import DataLoader, Dataset, Sampler

from teaser_torch.data.groups import join_groups, without_oversampling
from teaser_torch.data.hashes import fingerprints
from teaser_torch.data.lazy.array import LazyArray
from teaser_torch.data.series import Series
from teaser_torch.data.splits import halves, stratified_split
from teaser_torch.model.goals.targets import Targets
from teaser_torch.ops.sizes import chunks
from teaser_torch.training.shuffling import reading_order

_HELD_OUT_FRACTION = 0.15
_RARE_FRACTION, _MOST_OF_RARE = 0.33, 200
_ENOUGH_HELD_OUT = 30  # groups
MAX_EVIDENCE = 5_000  # series whose probabilities train the masters and stay in the model
T = TypeVar("T")


class HostLoader(DataLoader[T]):
    """Worker processes would need a copy of the series, so a thread reads ahead in their place."""

    target: torch.device  # where the batches will be used

    def __iter__(self) -> Any:
        with torch.device("cpu"):  # it draws its seed on the default device, whatever that is
            batches = super().__iter__()
        # On a CPU the reading would only take a core from the step.
        return batches if self.target.type == "cpu" else one_ahead(batches, self.target)


def one_ahead(items: Iterator[T], device: torch.device) -> Iterator[T]:
    """The same items, each made in another thread while the caller works on the one before."""

    def join_device() -> None:
        if device.type == "cuda":  # or pinning would open CUDA on device 0
            torch.cuda.set_device(device)

    with ThreadPoolExecutor(1, initializer=join_device) as reader:
        coming = reader.submit(next, items, None)
        while (item := coming.result()) is not None:
            coming = reader.submit(next, items, None)
            yield item


@dataclass
class Batch:
    """This rank's share of a batch of `total` series. Not frozen, so Lightning can move it."""

    points: Tensor  # (series, channel, time), NaN past each series' end
    lengths: Tensor  # (series,)
    labels: Tensor  # (series,)
    rows: list[Tensor]  # of the series that each member takes; empty if one member takes all
    place: slice  # where the series stand in the dataset, if it is not shuffled
    total: int

    def pin_memory(self) -> "Batch":
        points, lengths, labels = (x.pin_memory() for x in (self.points, self.lengths, self.labels))
        rows = [own.pin_memory() for own in self.rows]
        return Batch(points, lengths, labels, rows, self.place, self.total)

    def by_member(self) -> list[Tensor | slice]:
        return [*self.rows] or [slice(None)]


@dataclass(eq=False)
class LabelledSeries(Dataset[Batch]):
    """Indexed by whole batches, so reading one is a single slice of the source.

    `labels`, `groups` and `fingerprints` are (series,) class numbers, group numbers and hashes.
    If there are several members, `takers` is (series, member), and true where one takes a series.
    """

    series: Series
    labels: np.ndarray
    groups: np.ndarray
    fingerprints: np.ndarray
    horizon: int
    takers: np.ndarray | None = None

    @classmethod
    def gather(
        cls, series: Series, labels: np.ndarray, groups: Any, horizon: int
    ) -> "LabelledSeries":
        """`groups` are the user's, or None. Exact copies join them, and oversampling is undone."""
        hashes = fingerprints(series)
        every = cls(series, labels, join_groups(hashes, groups), hashes, horizon)
        kept = without_oversampling(hashes, labels)
        return every.subset(kept) if len(kept) < len(every) else every

    def __len__(self) -> int:
        return len(self.series)

    @cached_property
    def n_distinct(self) -> int:
        """The series, not counting copies. Sorting is ten times quicker than `np.unique` here."""
        return len(self) - int((np.diff(np.sort(self.fingerprints)) == 0).sum())

    def __getitem__(self, share: tuple[np.ndarray, int]) -> Batch:
        index, total = share
        some = self.series.subset(index)
        lengths, labels = torch.from_numpy(some.lengths), torch.from_numpy(self.labels[index])
        place = slice(index[0], index[-1] + 1) if len(index) else slice(0)
        takers = () if self.takers is None else self.takers[index].T
        rows = [torch.from_numpy(np.flatnonzero(takes)) for takes in takers]
        return Batch(some.points(self.horizon), lengths, labels, rows, place, total)

    def subset(self, index: np.ndarray) -> "LabelledSeries":
        columns = (self.labels[index], self.groups[index], self.fingerprints[index])
        takers = None if self.takers is None else self.takers[index]
        return LabelledSeries(self.series.subset(index), *columns, self.horizon, takers)

    def loaded(self) -> "LabelledSeries":
        return replace(self, series=self.series.loaded())

    def targets(self, shares: Tensor) -> Targets:
        """On the device of the (class,) `shares`."""
        labels, groups = (torch.tensor(a, device=shares.device) for a in (self.labels, self.groups))
        return Targets(labels, groups, shares, self.n_distinct)

    def sample(self, size: int, seed: int) -> Batch:
        """At most `size` random series, the same on every rank."""
        index = self.series.sample(size, seed)
        return self[index, len(index)]

    def samples(self, size: int, seed: int, batch_size: int) -> list[Batch]:
        """The same series in batches."""
        index = self.series.sample(size, seed)
        return [self[index[part], len(index)] for part in chunks(len(index), batch_size)]


class Shares(Sampler[tuple[np.ndarray, int]]):
    """One rank's share of each batch. Batches follow from the seed and the epoch alone, so more
    ranks or a resumed run take the same steps. Without a seed they are in order.

    Attributes:
        n_done: the batches of all epochs that a resumed run has behind it.
    """

    def __init__(self, n: int, batch_size: int, seed: int | None, rank: int, n_ranks: int) -> None:
        self.n, self.batch_size, self.seed = n, batch_size, seed
        self.rank, self.n_ranks, self.epoch = rank, n_ranks, 0
        self.n_done = 0

    def set_epoch(self, epoch: int) -> None:
        self.epoch = epoch

    @property
    def _first(self) -> int:
        epoch, batch = divmod(self.n_done, len(self))
        return batch if epoch == self.epoch else 0

    def __len__(self) -> int:
        return -(-self.n // self.batch_size)

    def __iter__(self) -> Iterator[tuple[np.ndarray, int]]:
        # A generator, so that the epoch is read at the first batch, after Lightning has set it.
        order = np.arange(self.n)
        if self.seed is not None:
            np.random.default_rng([self.seed, self.epoch]).shuffle(order)
        yield from map(self._share, np.array_split(order, len(self))[self._first :])

    def _share(self, batch: np.ndarray) -> tuple[np.ndarray, int]:
        return np.sort(np.array_split(batch, self.n_ranks)[self.rank]), len(batch)


class Windows(Shares, Dataset[Batch]):
    """Both sampler and dataset, for lazy series: it loads this rank's shares of many batches."""

    def __init__(self, dataset: LabelledSeries, *args: Any) -> None:
        super().__init__(len(dataset), *args)
        self.dataset = dataset
        self._window: LabelledSeries | None = None

    def __iter__(self) -> Iterator[tuple[np.ndarray, int]]:
        dataset, source = self.dataset, self.dataset.series.source
        assert isinstance(source, LazyArray) and self.seed is not None
        rng, storage = (
            np.random.default_rng([self.seed, self.epoch]),
            (source.edges, source.n_readers),
        )
        order = reading_order(dataset.series.rows, *storage, dataset.labels, dataset.groups, rng)
        batches = np.array_split(order, len(self))
        for numbers in np.array_split(range(len(self)), min(len(self), dataset.series.n_windows)):
            mixed = rng.permutation(np.concatenate([batches[number] for number in numbers]))
            left = np.array_split(mixed, len(numbers))[max(0, self._first - numbers[0]) :]
            if shares := list(map(self._share, left)):
                index = np.sort(np.concatenate([own for own, _ in shares]))
                self._window = dataset.subset(index).loaded()
                yield from ((index.searchsorted(own), total) for own, total in shares)
                self._window = None

    def __getitem__(self, share: tuple[np.ndarray, int]) -> Batch:
        assert self._window is not None
        return self._window[share]


class SeriesDataModule(pl.LightningDataModule):
    """For mini-batches, shuffles the series and holds some out for the masters.

    With two members no series is held out from both: each is judged on the other's half.

    Attributes:
        is_enough: whether series can be held out. If not, some training series stand in for them.
    """

    def __init__(
        self,
        dataset: LabelledSeries,
        batch_size: int,
        seed: int,
        minibatch: bool,
        n_members: int = 1,
    ) -> None:
        super().__init__()
        self.batch_size, self.seed, self.n_batches_done = batch_size, seed, 0
        self.whole, self.train, self.held_out = dataset, dataset, None
        counts = np.bincount(dataset.labels)
        self.prior = torch.from_numpy(counts / counts.sum())
        self.is_enough = dataset.targets(self.prior).is_enough
        if n_members > 1:
            learns = halves(dataset.labels, dataset.groups, seed)
            self.train = replace(dataset, takers=learns)
            judged = _evidence(dataset.labels, np.flatnonzero(~learns.all(1)), seed)
            self.held_out = replace(dataset, takers=~learns).subset(judged)
        elif minibatch and self.is_enough:
            fraction = _held_out_fraction(len(dataset))
            split = stratified_split(
                dataset.labels, fraction, seed, dataset.groups, _quota_of_rare_classes(counts)
            )
            self.train, self.held_out = map(dataset.subset, split)
        elif minibatch:
            self.held_out = dataset.subset(np.arange(min(len(dataset), MAX_EVIDENCE)))
        if self.held_out is not None and self.held_out.series.n_windows == 1:
            self.held_out = self.held_out.loaded()

    def train_dataloader(self) -> DataLoader[Batch]:
        return self._loader(self.train, None if self.held_out is None else self.seed)

    def val_dataloader(self) -> DataLoader[Batch] | list[DataLoader[Batch]]:
        return [] if self.held_out is None else self._loader(self.held_out, None)

    def _loader(self, dataset: LabelledSeries, seed: int | None) -> DataLoader[Batch]:
        assert self.trainer is not None
        course = self.batch_size, seed, self.trainer.global_rank, self.trainer.world_size
        is_lazy = seed is not None and isinstance(dataset.series.source, LazyArray)
        shares = Windows(dataset, *course) if is_lazy else Shares(len(dataset), *course)
        shares.n_done = 0 if seed is None else self.n_batches_done
        batches: Dataset[Batch] = shares if isinstance(shares, Windows) else dataset
        # Its own generator keeps the loader from drawing on the global one.
        loader = HostLoader(batches, None, sampler=shares, generator=torch.Generator())
        loader.target = self.trainer.strategy.root_device
        loader.pin_memory = loader.target.type == "cuda"
        return loader


def _evidence(labels: np.ndarray, candidates: np.ndarray, seed: int) -> np.ndarray:
    """At most `MAX_EVIDENCE` random ones. Classes keep their shares, but rare ones get more."""
    order = np.random.default_rng(seed).permutation(candidates)
    order, counts = order[labels[order].argsort(kind="stable")], np.bincount(labels[order])
    place = np.arange(len(order)) - (counts.cumsum() - counts).repeat(counts)
    shares = counts.clip(min=counts.mean() / 2).repeat(counts)
    return np.sort(order[(place / shares).argsort(kind="stable")[:MAX_EVIDENCE]])


def _held_out_fraction(n_series: int) -> float:
    return min(_HELD_OUT_FRACTION, MAX_EVIDENCE / n_series)


def n_held_out(n_series: int, n_members: int) -> float:
    """About; whole groups and rare classes change it."""
    return min(n_series * (_HELD_OUT_FRACTION if n_members == 1 else 1), MAX_EVIDENCE)


def is_better_in_halves(dataset: LabelledSeries, seed: int) -> bool:
    """Whether the series held out would be of few groups, and halves can judge each other."""
    n_series, n_groups = len(dataset), np.count_nonzero(np.bincount(dataset.groups))
    if 2 * n_groups > n_series or n_groups * _held_out_fraction(n_series) >= _ENOUGH_HELD_OUT:
        return False
    judged = dataset.subset(np.flatnonzero(~halves(dataset.labels, dataset.groups, seed).all(1)))
    classes = torch.ones(dataset.labels.max() + 1, dtype=torch.float64, device="cpu")
    return 2 * len(judged) > n_series and judged.targets(classes).is_enough


def _quota_of_rare_classes(counts: np.ndarray) -> np.ndarray:
    """More series of a rare class are held out, or its recall would rest on a handful."""
    is_rare = counts < counts.mean() / 2
    most = min(_MOST_OF_RARE, MAX_EVIDENCE // (2 * len(counts)))
    return is_rare * np.minimum(np.ceil(_RARE_FRACTION * counts), most)
