"""Spelling: from a signal table to each extractor's word at each time."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby

import torch
from torch import Tensor

from teaser_torch.ops.buffers import large_empty

FIRST_TAP = 2  # a group's rows begin with a unit and an origin
_NARROWEST_BAND = 9  # rows
_BAND_GROWTH = 1.4


@dataclass(frozen=True)
class Bands:
    """Groups of similar width, each of which is one batched product.

    Most windows have far fewer taps than the widest, and a band reads only the rows that it needs.

    Attributes:
        filters: each band's (group, extractor * letter, row).
        signal, lag: (row of any group, 1), band after band: what a row reads, and how far back.
        order: (extractor,) where the bands have each extractor of a bag.
    """

    filters: list[Tensor]
    signal: Tensor
    lag: Tensor
    order: Tensor


@dataclass(frozen=True, eq=False)
class Extractors:
    """Word extractors, in groups that read the same rows of the signal table.

    A letter is 1 where its filter's product with those rows is positive. Words and bags hold the
    extractors in order of span, so that those without a word yet stand at the end.

    Attributes:
        signal, lag: (group, row) which signal a row reads, and how many points back.
        filters: (group, extractor * letter, row).
        span: (group * extractor,) the points under each window. No word ends sooner.
    """

    signal: Tensor
    lag: Tensor
    filters: Tensor
    span: Tensor
    word_length: int

    def __len__(self) -> int:
        return len(self.span)

    @cached_property
    def by_span(self) -> Tensor:
        """(extractor,) the number of each extractor of a bag."""
        return self.span.argsort(stable=True)

    @cached_property
    def spans(self) -> tuple[int, ...]:
        """In the order of a bag, and kept on the host."""
        return tuple(sorted(self.span.tolist()))

    @cached_property
    def bands(self) -> Bands:
        bands = groups_by_width(self.lag, self.span)
        numbers = torch.arange(len(self), device=self.lag.device).view(len(self.lag), -1)
        return Bands(
            [self.filters[groups, :, :width] for groups, width in bands],
            torch.cat([self.signal[groups, :width].view(-1, 1) for groups, width in bands]),
            torch.cat([self.lag[groups, :width].view(-1, 1) for groups, width in bands]),
            torch.cat([numbers[groups] for groups, _ in bands]).flatten().argsort()[self.by_span],
        )

    @property
    def bytes_per_point(self) -> int:
        """The rows, letters and words of one point of one series, while they are spelt."""
        return 4 * len(self.bands.lag) + (5 * self.word_length + 4) * len(self)


def spell(table: Tensor, times: range, extractors: Extractors) -> Tensor:
    """The (extractor, time, series) words that end at `times` of a (signal, time, series) table.

    They are small integers, and mean nothing where a window is not yet whole.
    """
    bands, (_, n_times, n_series) = extractors.bands, table.shape
    n_points = len(times) * n_series
    time = torch.arange(times.start, times.stop, device=table.device)
    index = (time - bands.lag).clamp_min_(0).add_(bands.signal, alpha=n_times)
    rows = table.flatten(0, 1).index_select(0, index.flatten()).view(-1, n_points)
    letters = large_empty((*extractors.filters.shape[:2], n_points), rows.dtype, rows.device)
    rows_by_band = rows.split([len(band) * band.shape[-1] for band in bands.filters])
    letters_by_band = letters.split([len(band) for band in bands.filters])
    for band, read, out in zip(bands.filters, rows_by_band, letters_by_band, strict=True):
        torch.bmm(band, read.view(len(band), -1, n_points), out=out)
    bits = (letters > 0).view(torch.uint8).view(len(extractors), -1, n_points)
    words = _pack(bits if extractors.word_length <= 8 else bits.short())
    return words.index_select(0, bands.order).view(-1, len(times), n_series)


def groups_by_width(lag: Tensor, span: Tensor) -> list[tuple[Tensor, int]]:
    """Each band's groups, and the rows that the widest of them needs."""
    reach = span.view(len(lag), -1).amax(1, keepdim=True)
    widths, order = (FIRST_TAP + (lag[:, FIRST_TAP:] < reach).sum(1)).sort(stable=True)
    bands = [list(members) for _, members in groupby(widths.tolist(), _band_of)]
    return list(zip(order.split([*map(len, bands)]), map(max, bands), strict=True))


def _pack(digits: Tensor, base: int = 2) -> Tensor:
    """(extractor, digit, point) to numbers, the lowest digit first. Pairs are joined at once."""
    n_digits = digits.shape[1]
    if n_digits == 1:
        return digits[:, 0]
    if n_digits % 2:
        return _pack(digits[:, :-1], base).add_(digits[:, -1], alpha=base ** (n_digits - 1))
    return _pack(digits[:, ::2].add(digits[:, 1::2], alpha=base), base**2)


def _band_of(width: int) -> int:
    return max(0, math.ceil(math.log(width / _NARROWEST_BAND, _BAND_GROWTH)))
