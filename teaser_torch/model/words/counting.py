"""Bags of dilated words at every snapshot: of whole series at once, or one snapshot at a time."""

from bisect import bisect_left
from dataclasses import dataclass
from itertools import pairwise, starmap

import torch
from torch import Tensor

from teaser_torch.model.buffers import large_zeros
from teaser_torch.model.layout import chunks
from teaser_torch.model.modes import product_dtype
from teaser_torch.model.words.bags import Tally, accumulate, count, count_dtype, points_of
from teaser_torch.model.words.dilated import DilatedWords
from teaser_torch.model.words.fused import FusedCounter
from teaser_torch.model.words.signals import root_, signal_table
from teaser_torch.native import operators

_FEWEST_SERIES = 16  # spelt together; fewer would leave a CPU's vector lanes empty
_CACHED_PAIRS = 1_024  # of series and extractor, whose counts stay in a CPU's cache until written


@dataclass(frozen=True)
class Block:
    """Neighbours in the bag, which are counted together. Before their first word they are skipped.

    Attributes:
        columns: their words in the bag.
        time, snapshot: the first at which any of them has a word.
    """

    extractors: slice
    columns: slice
    time: int
    snapshot: int


class WordCounter:
    """Learns nothing, but keeps what it has worked out from the words.

    Its tensor operations define the bags. Where the C kernels can run, it hands the work to them.
    """

    _fused: tuple[Tensor, FusedCounter] | None = None  # with the filters that it was made from

    def __init__(self, words: DilatedWords) -> None:
        self.words, self.layout = words, words.layout
        self._tallies: tuple[Tensor, dict[int, Tally]] = (words.filters, {})

    def fused(self, device: torch.device) -> FusedCounter | None:
        """The same counter in C, if that can be used."""
        if not operators.can_run(device):
            return None
        if self._fused is None or self._fused[0] is not self.words.filters:
            self._fused = self.words.filters, FusedCounter(self.words)
        return self._fused[1]

    def tally(self, stop: int) -> Tally:
        """For series of up to `stop` points."""
        filters, known = self._tallies
        if filters is not self.words.filters:  # they were fitted, loaded or moved since
            filters, known = self._tallies = self.words.filters, {}
        if stop not in known:
            tally = Tally.until(stop, self.words)
            known[stop] = next((old for old in known.values() if old.reach == tally.reach), tally)
        return known[stop]

    def whole_table(self, values: Tensor) -> Tensor:
        return signal_table(values, 0, values.shape[-1], self._no_sums(len(values), values))

    def blocks(self, n_series: int, device: torch.device) -> list[Block]:
        """The whole bag, in pieces that suit the device for batches of `n_series`."""
        layout, n_spellings = self.layout, 2**self.words.word_length
        n_series = min(n_series, self._spelt_together(device))
        if layout.is_cached(device):
            size = max(1, _CACHED_PAIRS // n_series)
        else:
            bytes_each = n_series * (4 * layout.n_snapshots * n_spellings + 12 * layout.horizon)
            size = layout.chunk_size(bytes_each, device)
        spans, blocks = self.tally(layout.horizon).spans, []
        for some in chunks(self.words.n_extractors, size):
            columns = slice(some.start * n_spellings, some.stop * n_spellings)
            span = min(spans[some.start], layout.horizon)
            blocks.append(Block(some, columns, span - 1, bisect_left(layout.snapshots, span)))
        return blocks

    def encode(self, values: Tensor, lengths: Tensor, out: Tensor) -> None:
        """Write bags at the start of zeroed (series, snapshot, feature) rows."""
        if fused := self.fused(values.device):
            return fused.encode(values, lengths, out[..., : self.words.n_words])
        blocks, by_snapshot = self.blocks(len(values), values.device), out.transpose(0, 1)
        views = [by_snapshot[block.snapshot :, :, block.columns] for block in blocks]
        no_shift = out.new_zeros(self.layout.n_snapshots, self.words.n_words)
        return self.encode_blocks(values, lengths, blocks, no_shift, views)

    def encode_blocks(
        self, values: Tensor, lengths: Tensor, blocks: list[Block], shift: Tensor, out: list[Tensor]
    ) -> None:
        """Write the (snapshot, series, word) bags of each block, plus a (snapshot, word) shift."""
        for part in chunks(len(values), self._spelt_together(values.device)):
            words, views = self._spell(values[part]), [bags[:, part] for bags in out]
            self._write_bags(words, lengths[part], blocks, shift, views)

    def new_memory(self, n_series: int, like: Tensor) -> list[Tensor]:
        """Each series' (extractor, word) counts, and the sums behind its running statistics."""
        shape = (self.words.n_extractors, n_series, 2**self.words.word_length)
        # The kernels always count in the order of time, so they need no exact counts.
        dtype = torch.float32 if operators.can_run(like.device) else count_dtype(self.layout)
        counts = large_zeros(shape, dtype, like.device)
        return [counts.transpose(0, 1), self._no_sums(n_series, like)]

    def advance(
        self,
        values: Tensor,
        lengths: Tensor,
        rows: Tensor,
        at: slice,
        memory: list[Tensor],
        weight: Tensor,
    ) -> Tensor:
        """Count the words since the snapshot before `at`, and weigh the bags at each one in it.

        Args:
            memory: from `new_memory`. The kernels can also do without, and then start over.
            weight: (snapshot, class, word).

        Returns:
            (snapshot, class, row) products.
        """
        fused = self.fused(rows.device)
        if fused and (not memory or memory[0].dtype == torch.float32):
            return fused.advance(values, lengths, rows, at, memory, weight)
        edges = (0, *self.layout.snapshots)[at.start : at.stop + 1]
        steps = zip(starmap(range, pairwise(edges)), weight, strict=True)
        return torch.stack([self._step(values, lengths, rows, memory, *step) for step in steps])

    def _step(
        self,
        values: Tensor,
        lengths: Tensor,
        rows: Tensor,
        memory: list[Tensor],
        time: range,
        weight: Tensor,
    ) -> Tensor:
        """`advance` over the times of one snapshot."""
        tally, seen = self.tally(time.stop), lengths[rows].clamp_max_(time.stop)
        words = self._spell_next(values, rows, time, sums=memory[1])
        points, scales = points_of(time, seen), tally.scales(seen)[:, None]

        counts, dtype = memory[0].transpose(0, 1), product_dtype(rows.device)
        n_classes, n_spellings = len(weight), counts.shape[-1]
        weight = weight.view(n_classes, -1, n_spellings).transpose(0, 1).to(dtype)
        bytes_each = 8 * len(rows) * (n_spellings + n_classes + 3 * len(time))
        size = min(len(words), self.layout.chunk_size(bytes_each, rows.device))
        room, products = counts.new_empty(size, len(rows), n_spellings), []
        for some in chunks(len(words), size):  # extractors, each from counting to its product
            count(words[some], points, tally.span[some], rows, counts[some])
            own = torch.index_select(counts[some], 1, rows, out=room[: some.stop - some.start])
            products.append(weight[some].bmm(root_(own).to(dtype).mT).mul_(scales[some]).sum(0))
        return sum(products[1:], products[0])

    def _spelt_together(self, device: torch.device) -> int:
        spelt_bytes = 2 * self.words.n_extractors * self.layout.horizon
        return max(_FEWEST_SERIES, self.layout.chunk_size(spelt_bytes, device))

    def _by_extractor(self, bags: Tensor) -> Tensor:
        """An (extractor, snapshot, series, word) view of (snapshot, series, word) bags."""
        return bags.unflatten(-1, (-1, 2**self.words.word_length)).movedim(2, 0)

    def _spell_next(self, values: Tensor, rows: Tensor, time: range, sums: Tensor) -> Tensor:
        """The (extractor, time, row) words that end at `time`. `sums` are brought up to its end."""
        tally, sums_of_rows = self.tally(time.stop), sums[rows]
        context = values[..., max(0, time.start - tally.reach) : time.stop].index_select(0, rows)
        table = signal_table(context, time.start, len(time), sums_of_rows)
        sums[rows] = sums_of_rows
        return tally.spell(table, range(table.shape[1])[-len(time) :])

    def _spell(self, values: Tensor) -> Tensor:
        """The (extractor, time, series) words of whole series. Long windows join in late."""
        table, horizon = self.whole_table(values), self.layout.horizon
        words = table.new_zeros(self.words.n_extractors, horizon, len(values), dtype=torch.int16)
        for start, stop in pairwise(sorted({0, horizon // 4, horizon // 2, horizon})):
            tally = self.tally(stop)
            tally.spell(table, range(start, stop), out=words[: len(tally.span), start:stop])
        return words

    def _write_bags(
        self, words: Tensor, lengths: Tensor, blocks: list[Block], shift: Tensor, out: list[Tensor]
    ) -> None:
        """Each block goes from counting to its roots while it is in the cache."""
        layout, device, n_series = self.layout, words.device, len(lengths)
        tally, ends = self.tally(layout.horizon), layout.ends(device)
        snapshot = torch.bucketize(torch.arange(layout.horizon, device=device), ends, right=True)
        bag = snapshot[:, None] * n_series + torch.arange(n_series, device=device)
        points = points_of(range(layout.horizon), lengths)
        scales = tally.scales(lengths.minimum(ends[:, None]).flatten())
        scales, shift = scales.view(-1, len(ends), n_series, 1), self._by_extractor(shift[:, None])

        room = shift.new_empty(out[0].numel(), dtype=count_dtype(layout))  # the first is largest
        for block, bags in zip(blocks, map(self._by_extractor, out), strict=True):
            some, times, first = block.extractors, slice(block.time, None), block.snapshot
            counts, own_bag = room[: bags.numel()].view_as(bags), bag[times] - first * n_series
            flat_counts = counts.zero_().flatten(1, 2)
            count(words[some, times], points[times], tally.span[some], own_bag, flat_counts)
            if layout.is_cached(device):
                accumulate(counts)
            else:
                counts.cumsum_(1)  # one pass over memory, where `accumulate` makes three
            # Dividing by the inverse root, since `sqrt` is slow on a CPU when zeros abound.
            torch.addcdiv(shift[some, first:], scales[some, first:], counts.rsqrt_(), out=bags)

    def _no_sums(self, n_series: int, like: Tensor) -> Tensor:
        return like.new_zeros(n_series, 4 * self.layout.n_channels, dtype=torch.float64)
