"""The work of `counting` in C kernels, which use a piece of a bag while it is in the cache.

A tile is as many series as a vector has lanes. See native/kernels for the kernels themselves.
"""

from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import pad

from teaser_torch.model.buffers import large_empty
from teaser_torch.model.layout import chunks
from teaser_torch.model.words.dilated import DilatedWords
from teaser_torch.native import operators
from teaser_torch.native.operators import MAX_LETTERS, OVERRUN

_MOST_TILES = 32  # whose counts of one extractor stay in the second-level cache
_N_GROUPS = 16  # of extractors, which threads weigh separately; fixed, so that sums repeat


@dataclass(frozen=True)
class Spelt:
    """The words of some series, with all that the kernels need to count them.

    Attributes:
        words: (tile, extractor, time, series of the tile), at the times up to the last of `ends`.
        lengths: (series,), of which the (row,) `rows` were spelt.
        extractors: those of `FusedCounter`.
    """

    words: Tensor
    lengths: Tensor
    rows: Tensor
    extractors: Tensor
    ends: Tensor

    def weigh(self, weight: Tensor, shift: Tensor) -> Tensor:
        """The (snapshot, class, row) products of (snapshot, class, word) weights with the bags.

        The (snapshot, word) shift is added to the bags. The weights get a gradient.
        """
        return _BagProduct.apply(weight, shift, self)

    def products(self, weight: Tensor, counts: Tensor | None = None, start: int = 0) -> Tensor:
        """The same without shift or gradient. Any (series, extractor, word) counts are those of
        the `start` points before these words, and are updated."""
        n_padded = self.words.shape[0] * self.words.shape[-1]
        by_group = weight.new_empty(_N_GROUPS, *weight.shape[:2], n_padded)
        operators.weigh_bags(*vars(self).values(), weight, counts, by_group, start)
        return by_group.sum(0)[..., : len(self.rows)]


class FusedCounter:
    """The extractors in the order of a bag, as kernels/spelling.h reads them.

    Attributes:
        extractors: (extractor, 5) span, dilation, and the signals of unit, origin and source.
        filters: (extractor, row, letter), with zeros for the letters that words do not have.
    """

    def __init__(self, words: DilatedWords) -> None:
        self.layout, self.word_length = words.layout, words.word_length
        order = words.span.argsort(stable=True)
        group = order // words.group_size
        dilation = words.lag[:, :4].amax(1, keepdim=True).clamp_min(1)  # the second tap's lag
        columns = [words.span[order, None], dilation[group], words.signal[group, :3]]
        self.extractors = torch.cat(columns, 1)
        filters = words.filters.view(words.n_extractors, words.word_length, -1)[order]
        self.filters = pad(filters.mT, (0, MAX_LETTERS - words.word_length)).contiguous()
        self.ends = self.layout.ends(order.device)

    def spell(self, values: Tensor, lengths: Tensor) -> Spelt:
        """The words of whole series."""
        rows = torch.arange(len(values), device=values.device)
        sums, time = self._no_sums(values), range(self.layout.horizon)
        words = self._spell(values, lengths, rows, sums, time)
        return Spelt(words, lengths, rows, self.extractors, self.ends)

    def encode(self, values: Tensor, lengths: Tensor, out: Tensor) -> None:
        """Write zeroed (series, snapshot, word) bags."""
        for part in self._parts(len(values), self.layout.horizon):
            spelt = self.spell(values[part], lengths[part])
            operators.write_bags(*vars(spelt).values(), out[part])

    def advance(
        self,
        values: Tensor,
        lengths: Tensor,
        rows: Tensor,
        at: slice,
        memory: list[Tensor],
        weight: Tensor,
    ) -> Tensor:
        """As `WordCounter.advance`. Without a memory, it counts from the series' start."""
        edges, products = (0, *self.layout.snapshots), []
        time = range(edges[at.start if memory else 0], edges[at.stop])
        counts, sums = memory or (None, self._no_sums(values))
        for part in self._parts(len(rows), len(time)):
            some = rows[part]
            words = self._spell(values, lengths, some, sums, time)
            spelt = Spelt(words, lengths, some, self.extractors, self.ends[at])
            products.append(spelt.products(weight, counts, time.start))
        return torch.cat(products, -1)

    def _no_sums(self, values: Tensor) -> Tensor:
        return values.new_zeros(len(values), 4 * self.layout.n_channels)

    def _spell(
        self, values: Tensor, lengths: Tensor, rows: Tensor, sums: Tensor, time: range
    ) -> Tensor:
        lanes = operators.lanes()
        shape = (-(-len(rows) // lanes), len(self.extractors), len(time) + OVERRUN, lanes)
        words = large_empty(shape, torch.int16)
        tensors = values, lengths, rows, self.extractors, self.filters, sums, words
        operators.spell(*tensors, self.word_length, time.start, time.stop)
        return words

    def _parts(self, n_series: int, n_times: int) -> list[slice]:
        """Whole tiles whose words stay in the cache, but one for each thread if memory allows."""
        tile_bytes = 2 * len(self.extractors) * (n_times + OVERRUN) * operators.lanes()
        cached = min(_MOST_TILES, self.layout.chunk_size(tile_bytes, self.ends.device))
        busy = min(torch.get_num_threads(), self.layout.batch_size(tile_bytes))
        return chunks(n_series, operators.lanes() * max(cached, busy))


class _BagProduct(torch.autograd.Function):
    """Keeps only the words for the backward pass, which counts them again."""

    @staticmethod
    def forward(ctx: Any, weight: Tensor, shift: Tensor, spelt: Spelt) -> Tensor:
        ctx.spelt, ctx.shift = spelt, shift
        return spelt.products(weight) + weight @ shift[..., None]

    @staticmethod
    def backward(ctx: Any, of_products: Tensor) -> tuple[Tensor, None, None]:
        (n_snapshots, n_classes, n_rows), lanes = of_products.shape, ctx.spelt.words.shape[-1]
        by_class = pad(of_products, (0, -n_rows % lanes))
        by_row = pad(by_class.mT, (0, -n_classes % lanes))
        gradient = large_empty((n_snapshots, n_classes, ctx.shift.shape[-1]), torch.float32)
        pulls = by_class, by_row, by_class.sum(-1)
        operators.weight_gradient(*vars(ctx.spelt).values(), *pulls, ctx.shift, gradient)
        return gradient, None, None
