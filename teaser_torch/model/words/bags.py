"""From dilated words to counts, and from counts to the bags that the slaves read."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import torch
from torch import Tensor

from teaser_torch.model.layout import Layout
from teaser_torch.model.words.dilated import DilatedWords
from teaser_torch.model.words.spelling import Speller

_LONGEST_IN_FLOAT32 = 5_792  # 1 + 2 + ... + this is the last such sum below 2^24


def count_dtype(layout: Layout) -> torch.dtype:
    """The narrowest type that holds every count exactly, so that their order cannot matter."""
    return torch.float32 if layout.horizon <= _LONGEST_IN_FLOAT32 else torch.float64


@dataclass(frozen=True)
class Tally:
    """The words that series can have by some point, and what their counts are worth.

    A word that ends at point t counts t times, since the newest points lie under few windows.
    A bag holds its extractors in order of span, so those without a word yet stand at its end.

    Attributes:
        order: (extractor,) where the speller has each extractor of the bag.
        span: (extractor, 1) the first point at which each has a word.
        reach: the longest of these.
    """

    speller: Speller
    layout: Layout
    order: Tensor
    span: Tensor
    reach: int

    @classmethod
    def until(cls, stop: int, words: DilatedWords) -> Self:
        longest_so_far = (words.span * (words.span <= stop)).max()
        reach = int(longest_so_far.maximum(words.span.min()))  # one extractor at least
        speller = words.speller(reach)  # it may spell longer ones too
        span = words.span[speller.extractors]
        by_span_then_number = (span * words.n_extractors + speller.extractors).argsort()
        order = by_span_then_number[: int((span <= reach).sum())]
        return cls(speller, words.layout, order, span[order, None], reach)

    @cached_property
    def spans(self) -> list[int]:
        """`span`, kept on the host."""
        return self.span.flatten().tolist()

    def spell(self, table: Tensor, times: range, out: Tensor | None = None) -> Tensor:
        """The (extractor, time, series) words that end at `times` of a signal table."""
        n_series, device = table.shape[-1], table.device
        size = self.layout.chunk_size(n_series * self.speller.bytes_per_point, device)
        blocks = torch.arange(times.start, times.stop, device=device).split(size)
        spelt = [self.speller.spell(table, block).index_select(0, self.order) for block in blocks]
        return torch.cat(spelt, 1, out=out)

    def scales(self, seen: Tensor) -> Tensor:
        """The (extractor, bag) factors on the roots of the counts, for (bag,) last points counted.

        They give the root of each word's share of its extractor's count, and bags of unit length.
        """
        twice_total = (seen * (seen + 1) - self.span * (self.span - 1)).clamp_min_(0)  # span..seen
        n_active = (seen >= self.span).sum(0)
        return (twice_total * n_active).float().mul_(0.5).clamp_min_(1).rsqrt_()


def count(words: Tensor, points: Tensor, span: Tensor, bags: Tensor, counts: Tensor) -> None:
    """Add (extractor, time, series) words to contiguous (extractor, bag, word) counts.

    With the extractor first, threads can count different ones at once.

    Args:
        points: from `points_of`, the weight of each word whose window is whole.
        span: (extractor, 1) the first point at which it is.
        bags: ([time,] series) the bag that each word goes to.
    """
    index = words.int().add_(bags.int(), alpha=counts.shape[-1])
    points = points.to(counts.dtype).view(-1)
    is_whole = torch.ge(points, span.to(counts.dtype), out=counts.new_empty(len(span), len(points)))
    counts.view(len(counts), -1).scatter_add_(1, index.flatten(1), is_whole.mul_(points))


def points_of(time: range, lengths: Tensor) -> Tensor:
    """(time, series) the point, counted from 1, that each time is; 0 after a series' end."""
    points = torch.arange(time.start + 1, time.stop + 1, device=lengths.device)[:, None]
    return points * (points <= lengths)


def accumulate(counts: Tensor) -> None:
    """The cumulative sum along axis 1, in place.

    Summing pairs first takes 2 log2(S) vectorised additions, which in a CPU's cache are several
    times faster than `cumsum_`.
    """
    if counts.shape[1] > 1:
        counts[:, 1::2].add_(counts[:, :-1:2])
        accumulate(counts[:, 1::2])
        counts[:, 2::2].add_(counts[:, 1:-1:2])
