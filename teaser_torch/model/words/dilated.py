"""Dilated WEASEL words, each of which depends only on the points up to its window's end.

A letter is one bit: whether a Fourier term or the level of a window, in units of the running
deviation, exceeds a cut. Multiplied out, that is the sign of a linear function of the window's
taps, the running mean and the running deviation. So letters come from matrix products.
"""

import math
from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn.functional import pad

from teaser_torch.model.channels import favouring
from teaser_torch.model.draws import Draws
from teaser_torch.model.layout import Layout
from teaser_torch.model.learned import Learned, derived
from teaser_torch.model.words.fourier import cosine_basis, fourier_basis
from teaser_torch.ops.signals import DEVIATIONS, MEANS, ONES
from teaser_torch.ops.spelling import FIRST_TAP, Extractors, groups_by_width

MAX_SPAN = 4096  # points under one window, which bounds how far back a stream must look
_GROUP_SIZE = 8  # extractors that share a source and a dilation, and so read the same rows
_UNIT, _ORIGIN = range(FIRST_TAP)  # a group's first rows
_HOST = torch.device("cpu")  # a GPU's running sum of one long row need not repeat to the last bit
_MIN_TAPS = 4
_N_FOURIER_TERMS = 8
_N_SAMPLES = 128  # training windows for each extractor's variances and quantiles
_MERIT_FACTOR = 20  # the most by which chance favours one term's variance over another's
_SHARE_WITH_LEVEL = 0.3  # of the words under "prefix"
_CLEARANCE = 1e-3  # keeps cuts off the training values, or rounding would spell quantised series
_TIE_BREAK = 1e-5  # of the origin: a flat prefix has no unit, and rounding would spell its words


class DilatedWords(Learned):
    """Random word extractors, in groups.

    A group reads the same rows of the signal table at each time: a unit, an origin, and then
    its source at every tap's lag, newest first. Unit and origin are the running deviation and
    mean, or constants for a group that keeps level and scale.
    """

    signal: Tensor  # (group, row) which signal a row reads
    lag: Tensor  # (group, row) and how many points back
    filters: Tensor  # (group, extractor * letter, row)
    span: Tensor  # (group * extractor,) points under the window; no word exists before that

    outer_quantile = 0.25  # a letter's cut lies between this quantile and its mirror image
    least_cap = 0.0  # on a span, as a share of the longest
    density = 1  # the higher, the more seldom are a window's taps far apart

    _basis = staticmethod(fourier_basis)

    def __init__(self, layout: Layout, n_extractors: int, word_length: int, max_taps: int) -> None:
        super().__init__("signal", "lag", "filters", "span")
        self.layout, self.word_length = layout, word_length
        self.max_taps = min(max_taps, layout.horizon)
        wanted = round(n_extractors * min(4, math.sqrt(layout.n_channels)))
        self.n_groups = max(math.ceil(wanted / _GROUP_SIZE), 2 * layout.n_channels)
        self.group_size = math.ceil(wanted / self.n_groups)
        self.n_extractors = self.n_groups * self.group_size
        self.n_words = self.n_extractors * 2**word_length

    def fit(
        self, table: Tensor, lengths: Tensor, draws: Draws, telling: Sequence[int] = ()
    ) -> None:
        """Draw the extractors, and fit their letters to a (signal, time, series) table.

        If there are `telling` channels, most extractors read those.
        """
        taps, dilation = self._draw_windows(draws)
        self.span = ((taps - 1) * dilation + 1).flatten()
        self._place_rows(dilation, telling)
        terms = self._term_filters(taps)
        sampled = self._sample_terms(terms, table, lengths, draws)

        chosen = self._choose_terms(self._merits(sampled, draws), taps)[..., None]
        outer = self.outer_quantile
        quantile = outer + (1 - 2 * outer) * draws.uniform(*chosen.shape)
        in_order = sampled.take_along_dim(chosen, -2).sort().values
        cuts = in_order.gather(-1, (quantile * _N_SAMPLES).long())
        filters = terms.take_along_dim(chosen, -2)
        filters[..., _UNIT, None] = -(cuts + _CLEARANCE)  # term > cut * unit
        filters[..., _ORIGIN] -= _TIE_BREAK
        self.filters = filters.flatten(1, 2)

    def check_sizes(self) -> None:
        n_groups, n_rows, n_sources = (
            self.n_groups,
            FIRST_TAP + self.max_taps,
            2 * self.layout.n_channels,
        )
        self.require_shapes(
            signal=(n_groups, n_rows), lag=(n_groups, n_rows), span=(self.n_extractors,)
        )
        self.require_shapes(filters=(n_groups, self.group_size * self.word_length, n_rows))
        self.require_within("signal", self.signal, 0, ONES * n_sources)
        self.require_within("signal", self.signal[:, FIRST_TAP:], 0, n_sources - 1)
        self.require_within("span", self.span, 1, min(self.layout.horizon, MAX_SPAN))
        dilation = self.lag[:, : FIRST_TAP + 2].amax(1, keepdim=True).clamp_min(1)
        steps = pad(torch.arange(self.max_taps, device=dilation.device), (FIRST_TAP, 0))
        self.require_within("lag", self.lag - dilation * steps, 0, 0)
        self.require_within("lag", dilation, 1, MAX_SPAN)
        self.require_within(
            "span", (self.span.view(n_groups, -1) - 1) // dilation, 0, self.max_taps - 1
        )

    @derived
    def extractors(self) -> Extractors:
        return Extractors(self.signal, self.lag, self.filters, self.span, self.word_length)

    def _draw_windows(self, draws: Draws) -> tuple[Tensor, Tensor]:
        """Taps (group, extractor) and dilation (group, 1).

        Each span is capped by a length drawn log-uniformly between the first snapshot and the
        last, so that early snapshots get many extractors. Similar windows then form a group.
        """
        last = min(self.layout.horizon, MAX_SPAN)
        first = min(max(self.layout.snapshots[0], int(self.least_cap * last)), last)
        fewest = min(_MIN_TAPS, first, self.max_taps)
        for_cap, for_taps, for_dilation = draws.uniform(3, self.n_extractors)
        strata = (draws.permutation(self.n_extractors) + for_cap) / self.n_extractors
        cap = _log_uniform(first, last, strata)
        taps = _log_uniform(fewest, cap.clamp_max(self.max_taps), for_taps).round().long()
        widest_dilation = ((cap - 1) / (taps - 1).clamp_min(1)).clamp_min(1)
        dilation = _log_uniform(1, widest_dilation, for_dilation**self.density).long()

        order = (dilation * (self.max_taps + 1) + taps).argsort(stable=True)
        taps, dilation = (drawn[order].view(self.n_groups, -1) for drawn in (taps, dilation))
        shared_dilation = dilation[:, self.group_size // 2, None]
        return taps.minimum((last - 1) // shared_dilation + 1), shared_dilation

    def _place_rows(self, dilation: Tensor, telling: Sequence[int]) -> None:
        """Deal sources to the groups in turn: every channel, as values and as differences."""
        n_channels = self.layout.n_channels
        n_sources = 2 * n_channels
        group = torch.arange(self.n_groups, device=dilation.device)[:, None]
        reads_differences, turn = group % 2, group // 2
        channel = favouring(turn % n_channels, turn, telling)
        source = reads_differences * n_channels + channel
        unit_and_origin = source + n_sources * source.new_tensor([DEVIATIONS, MEANS])
        if self.layout.normalize == "none":
            # One deal in four stays relative, for series of very different scales.
            deal = group // n_sources
            unit_and_origin = torch.where(deal % 4 == 1, unit_and_origin, ONES * n_sources)
        self.signal = torch.cat([unit_and_origin, source.expand(-1, self.max_taps)], 1)
        tap = torch.arange(self.max_taps, device=dilation.device)
        self.lag = pad(dilation * tap, (FIRST_TAP, 0))

    def _term_filters(self, taps: Tensor) -> Tensor:
        """(group, extractor, term, row): the window's mean above the origin, then the basis."""
        width = taps[..., None, None].float()
        mean = (torch.arange(self.max_taps, device=taps.device) < width) / width
        waves = self._basis(taps.float(), _N_FOURIER_TERMS, self.max_taps) * math.sqrt(2) / width
        filters = pad(torch.cat([mean, waves], -2), (FIRST_TAP, 0))
        filters[..., 0, _ORIGIN] = -1
        return filters

    def _sample_terms(self, terms: Tensor, table: Tensor, lengths: Tensor, draws: Draws) -> Tensor:
        """(group, extractor, term, sample): the terms of random whole windows, in their units."""
        series, time = self._draw_places(lengths, draws)
        _, n_times, n_series = table.shape
        sampled = terms.new_empty(*terms.shape[:-1], _N_SAMPLES)
        for groups, width in groups_by_width(self.lag, self.span):
            signal, lag = (x[groups, None, :width, None] for x in (self.signal, self.lag))
            index = (time[groups] - lag).clamp_min_(0).add_(signal * n_times)
            rows = table.take(index.mul_(n_series).add_(series[groups]))
            unit = rows[..., _UNIT, None, :]
            sampled[groups] = torch.where(unit > 0, terms[groups, ..., :width] @ rows / unit, 0)
        return sampled

    def _draw_places(self, lengths: Tensor, draws: Draws) -> tuple[Tensor, Tensor]:
        """The (group, extractor, 1, sample) series and end of windows, drawn evenly from all."""
        windows_so_far = (lengths - self.span[:, None] + 1).clamp_min(0).cumsum(-1)
        window = (draws.uniform(len(self.span), _N_SAMPLES) * windows_so_far[:, -1:]).long()
        series = torch.searchsorted(windows_so_far, window, right=True).clamp_max(len(lengths) - 1)
        from_the_end = (windows_so_far.gather(1, series) - window).clamp_min(1)
        shape = (self.n_groups, -1, 1, _N_SAMPLES)
        return series.view(shape), (lengths[series] - from_the_end).view(shape)

    def _merits(self, sampled: Tensor, draws: Draws) -> Tensor:
        """(group, extractor, term): how good a letter each term would make."""
        return sampled.var(-1)

    def _choose_terms(self, merits: Tensor, taps: Tensor) -> Tensor:
        """(group, extractor, letter): the terms of highest merit, again if there are too few."""
        by_merit = merits.argsort(descending=True, stable=True)
        n_terms = taps[..., None].clamp_max(by_merit.shape[-1])
        return by_merit.gather(-1, torch.arange(self.word_length, device=taps.device) % n_terms)


class PrefixWords(DilatedWords):
    """The same words, drawn for a classifier that judges prefixes at the layout's snapshots.

    Summaries tell that classifier of levels and slow changes, so these words look at finer detail.
    """

    least_cap = 0.02  # or a very early first snapshot would shorten the windows of all later ones
    density = 3
    _basis = staticmethod(cosine_basis)

    def __init__(self, layout: Layout, n_extractors: int, word_length: int, max_taps: int) -> None:
        super().__init__(layout, n_extractors, word_length, max_taps)
        self.keeps_level = layout.normalize == "none"
        self.outer_quantile = 0.01 if self.keeps_level else 0.1

    def _draw_places(self, lengths: Tensor, draws: Draws) -> tuple[Tensor, Tensor]:
        """Moves each window in its series, so that all stretches between snapshots get as many."""
        series, time = super()._draw_places(lengths, draws)
        widths = self.layout.ends(_HOST).diff(
            prepend=torch.zeros(1, dtype=torch.long, device=_HOST)
        )
        shares = widths.double().reciprocal().repeat_interleave(widths)
        stretches = pad(shares.cumsum(0), (1, 0)).to(lengths.device)  # before each point
        stop = lengths[series]
        start = (self.span.view(self.n_groups, -1, 1, 1) - 1).minimum(stop - 1)
        share = (time - start + 0.5).double() / (stop - start)
        moved = stretches[start].lerp(stretches[stop], share)
        return series, torch.bucketize(moved, stretches, right=True) - 1

    def _merits(self, sampled: Tensor, draws: Draws) -> Tensor:
        """Without chance, most extractors would read the same terms, the level among them."""
        variances = super()._merits(sampled, draws)
        chance = draws.uniform(*variances.shape)
        if self.keeps_level:
            return variances * _log_uniform(1, _MERIT_FACTOR, chance)
        variances[..., 0] *= chance[..., 0] < _SHARE_WITH_LEVEL
        return variances


def _log_uniform(low: float, high: Tensor | float, uniform: Tensor) -> Tensor:
    return low * (high / low) ** uniform
