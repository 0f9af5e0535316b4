"""Dilated WEASEL words, each of which depends only on the points up to its window's end.

A letter is one bit: whether a Fourier term or the level of a window, in units of the running
deviation, exceeds a cut. Multiplied out, that is the sign of a linear function of the window's
taps, the running mean and the running deviation. So all letters come from one matrix product.
"""

import math

import torch
from torch import Tensor
from torch.nn.functional import pad

from teaser_torch.model.draws import Draws
from teaser_torch.model.layout import Layout
from teaser_torch.model.learned import Learned
from teaser_torch.model.words.fourier import fourier_basis

MAX_SPAN = 4096  # points under one window, which bounds how far back a stream must look
_GROUP_SIZE = 8  # extractors that share a source and a dilation, and so read the same rows
_UNIT, _ORIGIN = 0, 1  # the rows before the taps
_MIN_TAPS = 4
_N_FOURIER_TERMS = 8
_N_SAMPLES = 128  # training windows for each extractor's variances and quantiles
_CLEARANCE = 1e-3  # keeps cuts off the training values, or rounding would spell quantised series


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

    def __init__(self, layout: Layout, n_extractors: int, word_length: int, max_taps: int) -> None:
        super().__init__("signal", "lag", "filters", "span")
        self.layout, self.word_length = layout, word_length
        self.max_taps = min(max_taps, layout.horizon)
        wanted = round(n_extractors * min(4, math.sqrt(layout.n_channels)))
        self.n_groups = max(math.ceil(wanted / _GROUP_SIZE), 2 * layout.n_channels)
        self.group_size = math.ceil(wanted / self.n_groups)
        self.n_extractors = self.n_groups * self.group_size
        self.n_words = self.n_extractors * 2**word_length

    def fit(self, table: Tensor, lengths: Tensor, draws: Draws) -> None:
        """Draw the extractors, and fit their letters to a (signal, time, series) table."""
        taps, dilation = self._draw_windows(draws)
        self.span = ((taps - 1) * dilation + 1).flatten()
        self._place_rows(dilation)
        terms = self._term_filters(taps)
        rows = self._sample_rows(table, lengths, draws)
        unit = rows[..., _UNIT, None, :]
        sampled = torch.where(unit > 0, (terms @ rows) / unit, 0)

        chosen = self._choose_terms(sampled, taps)[..., None]
        ranks = (0.25 + 0.5 * draws.uniform(*chosen.shape)) * _N_SAMPLES
        cuts = sampled.take_along_dim(chosen, -2).sort().values.gather(-1, ranks.long())
        filters = terms.take_along_dim(chosen, -2)
        filters[..., _UNIT, None] = -(cuts + _CLEARANCE)
        self.filters = filters.flatten(1, 2)

    def forward(self, table: Tensor, times: Tensor) -> Tensor:
        """The (extractor, time, series) words that end at `times` of a signal table."""
        _, n_times, n_series = table.shape
        used = slice(2 + n_times)  # no whole window has more taps than the table has points
        signal, lag = self.signal[:, used, None], self.lag[:, used, None]
        index = (times - lag).clamp_min_(0).add_(signal * n_times)
        rows = table.flatten(0, 1).index_select(0, index.flatten())
        letters = (self.filters[..., used] @ rows.view(*index.shape[:2], -1)).gt_(0)
        place_values = 2 ** torch.arange(self.word_length, dtype=table.dtype, device=table.device)
        letters = letters.view(self.n_extractors, self.word_length, -1)
        words = place_values.expand(self.n_extractors, 1, -1) @ letters
        return words.view(self.n_extractors, len(times), n_series).long()

    @property
    def bytes_per_point(self) -> int:
        """The larger of the two big tensors in `forward`, for one point of one series."""
        return 4 * self.n_groups * max(self.max_taps + 2, self.group_size * self.word_length)

    def _draw_windows(self, draws: Draws) -> tuple[Tensor, Tensor]:
        """Taps (group, extractor) and dilation (group, 1).

        Each span is capped by a length drawn log-uniformly between the first snapshot and the
        last, so that early snapshots get many extractors. Similar dilations then form a group.
        """
        last = min(self.layout.horizon, MAX_SPAN)
        first = min(self.layout.snapshots[0], last)
        fewest = min(_MIN_TAPS, first, self.max_taps)
        for_cap, for_taps, for_dilation = draws.uniform(3, self.n_extractors)
        strata = (draws.permutation(self.n_extractors) + for_cap) / self.n_extractors
        cap = first * (last / first) ** strata
        taps = (fewest * (cap.clamp_max(self.max_taps) / fewest) ** for_taps).round()
        dilation = ((cap - 1) / (taps - 1).clamp_min(1)).clamp_min(1) ** for_dilation
        dilation, order = dilation.long().sort(stable=True)
        dilation = dilation.view(self.n_groups, -1)[:, self.group_size // 2, None]
        taps = taps[order].view(self.n_groups, -1).long()
        return taps.minimum((last - 1) // dilation + 1), dilation

    def _place_rows(self, dilation: Tensor) -> None:
        """Deal sources to the groups in turn: every channel, as values and as differences."""
        n_channels = self.layout.n_channels
        n_sources = 2 * n_channels
        group = torch.arange(self.n_groups, device=dilation.device)[:, None]
        source = (group % 2) * n_channels + (group // 2) % n_channels
        statistics = torch.cat([source + 2 * n_sources, source + n_sources], 1)
        if self.layout.normalize == "none":
            # A quarter stay relative, for series whose scales differ by orders of magnitude.
            keeps_level = group // n_sources % 4 != 1
            statistics = torch.where(keeps_level, 3 * n_sources, statistics)
        self.signal = torch.cat([statistics, source.expand(-1, self.max_taps)], 1)
        self.lag = pad(dilation * torch.arange(self.max_taps, device=dilation.device), (2, 0))

    def _term_filters(self, taps: Tensor) -> Tensor:
        """(group, extractor, term, row): the window's mean above the origin, then Fourier terms."""
        width = taps[..., None, None].float()
        mean = (torch.arange(self.max_taps, device=taps.device) < width) / width
        waves = fourier_basis(taps.float(), _N_FOURIER_TERMS, self.max_taps) * math.sqrt(2) / width
        filters = pad(torch.cat([mean, waves], -2), (2, 0))
        filters[..., 0, _ORIGIN] = -1
        return filters

    def _sample_rows(self, table: Tensor, lengths: Tensor, draws: Draws) -> Tensor:
        """(group, extractor, row, sample): the rows of random whole windows."""
        span = self.span[:, None]
        windows_so_far = (lengths - span + 1).clamp_min(0).cumsum(-1)
        drawn = (draws.uniform(len(span), _N_SAMPLES) * windows_so_far[:, -1:]).long()
        series = torch.searchsorted(windows_so_far, drawn, right=True).clamp_max(len(lengths) - 1)
        time = lengths[series] - (windows_so_far.gather(1, series) - drawn).clamp_min(1)
        series, time = (x.view(self.n_groups, -1, 1, _N_SAMPLES) for x in (series, time))
        lagged = (time - self.lag[:, None, :, None]).clamp_min_(0)
        return table[self.signal[:, None, :, None], lagged, series]

    def _choose_terms(self, sampled: Tensor, taps: Tensor) -> Tensor:
        """(group, extractor, letter): the terms of highest variance, again if there are too few."""
        by_variance = sampled.var(-1).argsort(descending=True, stable=True)
        letter = torch.arange(self.word_length, device=taps.device)
        return by_variance.gather(-1, letter % taps[..., None].clamp_max(by_variance.shape[-1]))
