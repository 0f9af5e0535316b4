"""The operators in C, which use a piece of a bag while it is in the cache, and store none.

A tile is as many series as a vector has lanes. See native/kernels for the kernels themselves.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, Self

import torch
from torch import Tensor
from torch.nn.functional import pad

from teaser_torch.native import operators
from teaser_torch.native.library import library
from teaser_torch.native.library import warn_if_missing as warn_if_missing
from teaser_torch.native.operators import MAX_LETTERS, OVERRUN
from teaser_torch.ops.buffers import constant, large_empty, large_zeros
from teaser_torch.ops.features import DenseFeatures, Features
from teaser_torch.ops.signals import no_sums
from teaser_torch.ops.sizes import SIZES, Sizes
from teaser_torch.ops.spelling import Extractors
from teaser_torch.ops.summaries import N_SUMMARIES
from teaser_torch.ops.waves import SUMMARIES_PER_WAVE, Waves

_CPU = torch.device("cpu")
_MOST_TILES = 32  # whose counts of one extractor stay in the second-level cache
_MOST_PRODUCTS = 2**18  # of one group, likewise
_ROOMS_FOR_THREADS = 48  # a quarter of the default memory budget
_FEWEST_CLASSES = 48  # for which it pays to count the words again
_N_GROUPS = 16  # of extractors, which threads weigh separately; fixed, so that sums repeat


def is_available() -> bool:
    return library() is not None


def sizes_for(device: torch.device) -> Sizes:
    return replace(SIZES["cpu"], work_per_call=1e8, least_ahead=4, most_respelt=900)


@dataclass(frozen=True)
class SpeltBags(Features):
    """Bags as the words of their series, which each product counts again.

    Attributes:
        words: (tile, extractor, time, series of the tile), at the times up to the last of `ends`.
        lengths: (series,), of which the (row,) `rows` were spelt.
        windows: those of `_by_span`.
    """

    words: Tensor
    lengths: Tensor
    rows: Tensor
    windows: Tensor
    ends: Tensor
    n_words: int

    @property
    def n_snapshots(self) -> int:
        return len(self.ends)

    @property
    def source(self) -> tuple[Tensor, ...]:
        """The first arguments of each kernel on bags."""
        return self.words, self.lengths, self.rows, self.windows, self.ends

    def weigh(self, weight: Tensor) -> Tensor:
        most = max(_FEWEST_CLASSES, _MOST_PRODUCTS // max(1, len(self.ends) * len(self.rows)))
        if weight.shape[1] <= most:
            return self.advance(weight, None, 0)
        return torch.cat([self.advance(some, None, 0) for some in weight.split(most, 1)], 1)

    def advance(self, weight: Tensor, counts: Tensor | None, start: int) -> Tensor:
        """`weigh`, going on from any counts of the `start` points before these words."""
        n_padded = self.words.shape[0] * self.words.shape[-1]
        by_group = large_empty((_N_GROUPS, *weight.shape[:2], n_padded), torch.float32, _CPU)
        operators.weigh_bags(*self.source, weight, counts, by_group, start)
        return by_group.sum(0)[..., : len(self.rows)]

    def combine(self, coefficients: Tensor, mean: Tensor) -> Tensor:
        (n_snapshots, n_classes, n_rows), lanes = coefficients.shape, self.words.shape[-1]
        by_class = pad(coefficients, (0, -n_rows % lanes))
        by_row = pad(by_class.mT, (0, -n_classes % lanes))
        out = large_empty((n_snapshots, n_classes, self.n_words), torch.float32, _CPU)
        operators.combine_bags(*self.source, by_class, by_row, by_class.sum(-1), mean, out)
        return out

    def moments(self, gram: Tensor) -> Tensor:
        mean = gram.new_zeros(len(self.ends), self.n_words)
        operators.bag_moments(*self.source, mean, gram)
        return mean

    def last(self) -> Self:
        return replace(self, ends=self.ends[-1:])


@dataclass(frozen=True)
class UnwrittenWaves(Features):
    """Waves as the first arguments of their kernels. Each product works them out again."""

    source: tuple[Tensor, ...]
    n_features: int

    @property
    def n_snapshots(self) -> int:
        return self.source[0].shape[1]

    def weigh(self, weight: Tensor) -> Tensor:
        out = weight.new_empty(*weight.shape[:2], len(self.source[0]))
        operators.weigh_waves(*self.source, weight, out)
        return out

    def combine(self, coefficients: Tensor, mean: Tensor) -> Tensor:
        out = -coefficients.sum(-1, keepdim=True) * mean[:, None]
        padded = pad(coefficients, (0, -coefficients.shape[-1] % operators.lanes()))
        operators.combine_waves(*self.source, padded, out)
        return out

    def moments(self, gram: Tensor) -> Tensor:
        return self._written().moments(gram)

    def last(self) -> Features:
        return self._written().last()

    def _written(self) -> DenseFeatures:
        shape = (self.n_snapshots, len(self.source[0]), self.n_features)
        operators.write_waves(*self.source, out := large_empty(shape, torch.float32, _CPU))
        return DenseFeatures(out)


def bags(
    values: Tensor, lengths: Tensor, extractors: Extractors, ends: tuple[int, ...], room: int
) -> Features:
    """Series so long that their words would take more memory than their bags get dense ones."""
    rows, sums = torch.arange(len(values), device=_CPU), no_sums(len(values), values)
    shape = (len(ends), len(values), len(extractors) << extractors.word_length)
    if 2 * len(extractors) * ends[-1] * len(values) <= 4 * math.prod(shape) + 2 * room:
        return _spell(values, lengths, rows, extractors, (0, *ends), sums)
    out, lanes = large_empty(shape, torch.float32, _CPU), operators.lanes()
    each_alone, zeros = torch.eye(lanes, dtype=out.dtype, device=_CPU), out.new_zeros(shape[::2])
    for part in _parts(rows, extractors, ends[-1], room):
        spelt = _spell(values, lengths, part, extractors, (0, *ends), sums)
        for words, some in zip(spelt.words.split(1), part.split(lanes), strict=True):
            coefficients = each_alone[:, : len(some)].expand(len(ends), -1, -1)
            tile = replace(spelt, words=words, rows=some).combine(coefficients, zeros)
            out.index_copy_(1, some, tile[:, : len(some)])
    return DenseFeatures(out)


def new_counts(values: Tensor, extractors: Extractors, horizon: int) -> list[Tensor]:
    """The kernels always count in the order of time, so they need no exact counts."""
    shape = (len(extractors), len(values), 2**extractors.word_length)
    return [large_zeros(shape, torch.float32, _CPU).transpose(0, 1), no_sums(len(values), values)]


def advance_bags(
    values: Tensor,
    lengths: Tensor,
    rows: Tensor,
    extractors: Extractors,
    edges: tuple[int, ...],
    memory: list[Tensor],
    weight: Tensor,
    room: int,
) -> Tensor | Any:
    counts, sums = memory or (None, no_sums(len(values), values))
    if counts is not None and counts.dtype != torch.float32:  # a stream from another machine
        return NotImplemented
    parts = _parts(rows, extractors, edges[-1] - edges[0], room)
    spelt = (_spell(values, lengths, some, extractors, edges, sums) for some in parts)
    return torch.cat([some.advance(weight, counts, edges[0]) for some in spelt], -1)


def summarise(
    values: Tensor,
    lengths: Tensor,
    rows: Tensor,
    ends: tuple[int, ...],
    first: int,
    memory: list[Tensor],
    relative: bool,
    room: int,
) -> Tensor | Any:
    if not all(kept.is_contiguous() for kept in memory):  # a stream from an earlier release
        return NotImplemented
    out = values.new_empty(len(rows), len(ends) - first, 2 * values.shape[1] * N_SUMMARIES)
    kept = memory or (None, None)
    operators.summarise(values, lengths, rows, constant(ends, _CPU), *kept, out, relative)
    return out


def wave_features(summaries: Tensor, waves: Waves, at: slice) -> Features:
    scales = waves.median[at], waves.steepness[at], waves.gain[at]
    return UnwrittenWaves((summaries, *scales, *_terms(waves)), 2 * waves.frequencies.shape[1])


def _parts(rows: Tensor, extractors: Extractors, n_times: int, room: int) -> tuple[Tensor, ...]:
    """Whole tiles whose words stay in the cache, but one for each thread if memory allows."""
    tile_bytes = 2 * len(extractors) * (n_times + OVERRUN) * operators.lanes()
    cached = min(_MOST_TILES, room // tile_bytes)
    busy = min(torch.get_num_threads(), _ROOMS_FOR_THREADS * room // tile_bytes)
    return rows.split(max(1, cached, busy) * operators.lanes())


def _spell(
    values: Tensor,
    lengths: Tensor,
    rows: Tensor,
    extractors: Extractors,
    edges: tuple[int, ...],
    sums: Tensor,
) -> SpeltBags:
    windows, filters = _by_span(extractors)
    lanes, start, stop = operators.lanes(), edges[0], edges[-1]
    shape = (-(-len(rows) // lanes), len(extractors), stop - start + OVERRUN, lanes)
    words, word_length = large_empty(shape, torch.int16, _CPU), extractors.word_length
    operators.spell(values, lengths, rows, windows, filters, sums, words, word_length, start, stop)
    ends = constant(edges[1:], _CPU)
    return SpeltBags(words, lengths, rows, windows, ends, len(extractors) << word_length)


@lru_cache(maxsize=16)
def _by_span(extractors: Extractors) -> tuple[Tensor, Tensor]:
    """The extractors in the order of a bag, as kernels/spelling.h reads them.

    Returns:
        windows: (extractor, 5) span, dilation, and the signals of unit, origin and source.
        filters: (extractor, row, letter), with zeros for the letters that words do not have.
    """
    order, word_length = extractors.by_span, extractors.word_length
    group = order // (len(extractors) // len(extractors.lag))
    dilation = extractors.lag[:, :4].amax(1, keepdim=True).clamp_min(1)  # the second tap's lag
    columns = [extractors.span[order, None], dilation[group], extractors.signal[group, :3]]
    filters = extractors.filters.view(len(extractors), word_length, -1)[order]
    return torch.cat(columns, 1), pad(filters.mT, (0, MAX_LETTERS - word_length)).contiguous()


@lru_cache(maxsize=16)
def _terms(waves: Waves) -> tuple[Tensor, Tensor]:
    """The frequencies in sparse form: each wave's few summaries, and their factors."""
    by_wave = waves.frequencies.T
    read = by_wave.abs().topk(min(SUMMARIES_PER_WAVE, by_wave.shape[1])).indices
    missing = (0, SUMMARIES_PER_WAVE - read.shape[1])
    return pad(read, missing).flatten(), pad(by_wave.gather(1, read), missing).flatten()
