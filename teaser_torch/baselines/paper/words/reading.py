"""The bags of new series at one snapshot, for many views at once.

A fit works on one view and all snapshots. A decision needs one snapshot and all views, and would
otherwise spend its time starting small operations.
"""

from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn.functional import pad
from torch.nn.utils.rnn import pad_sequence

from teaser_torch.baselines.paper.words.bins import spell
from teaser_torch.baselines.paper.words.supervised import NO_WORD, Runs, SupervisedWords
from teaser_torch.baselines.paper.words.windows import (
    LEVEL,
    View,
    level,
    snapshot_moments,
    window_terms,
)
from teaser_torch.model.layout import Layout
from teaser_torch.model.words.fourier import fourier_filters
from teaser_torch.ops.sizes import chunks

_BYTES_PER_WINDOW = 100  # of one view; several caches' worth keeps the calls few


class Band:
    """Views of one channel and of similar, increasing widths, with their words at one snapshot."""

    def __init__(
        self,
        views: Sequence[View],
        words: Sequence[SupervisedWords],
        layout: Layout,
        snapshot: int,
        scaled_level: bool,
    ) -> None:
        self.views, self.layout, self.scaled_level = views, layout, scaled_level
        self.end, row = layout.snapshots[snapshot], snapshot - layout.n_snapshots
        self.terms = pad_sequence([one.terms[row] for one in words], True, LEVEL)
        self.cuts = pad_sequence([one.cuts[row] for one in words], True, torch.inf)
        self.vocabulary = pad_sequence([one.vocabulary[row] for one in words], True, NO_WORD)
        n_columns = self.terms.new_tensor([one.vocabulary.shape[1] for one in words])
        column = torch.arange(self.vocabulary.shape[1], device=n_columns.device)
        self.columns = (column < n_columns[:, None]).flatten().nonzero()[:, 0]

        self.widths = self.terms.new_tensor([view.width for view in views])[:, None]
        widths, n_taps = self.widths.double(), views[-1].width
        waves = fourier_filters(widths, self.terms.T[..., None] - 1, n_taps)
        means = torch.arange(n_taps, device=widths.device) < widths
        self.filters = (torch.cat([means[None], waves]) / widths).contiguous()

    def bags(self, values: Tensor, lengths: Tensor) -> Tensor:
        """(series, word) counts, view after view, for (series, channel, time) values."""
        values, seen = values[:, self.views[0].channel, : self.end], lengths.clamp_max(self.end)
        n_windows = (self.end - self.views[0].width + 1) * len(self.views)
        size = self.layout.chunk_size(_BYTES_PER_WINDOW * n_windows, values.device)
        return torch.cat([self._count(values[p], seen[p]) for p in chunks(len(values), size)])

    def _count(self, values: Tensor, seen: Tensor) -> Tensor:
        narrowest, widest = self.views[0].width, self.views[-1].width
        stop = torch.arange(narrowest, self.end + 1, device=values.device)
        series, start = (stop <= seen[:, None]).nonzero(as_tuple=True)
        stretches = pad(values, (0, widest)).flatten().unfold(0, widest, 1)
        stretches = stretches.index_select(0, series * (self.end + widest) + start)
        terms = window_terms(stretches, self.filters, 0)

        moments = snapshot_moments(values, seen[None], self.layout.normalize)
        letter, view = (self.terms.T == LEVEL).nonzero(as_tuple=True)
        terms[2 + letter, view] = level(terms, series, moments, self.scaled_level)[view]
        unigrams = spell(terms[2:].transpose(0, 1), self.cuts)
        inside = start + self.widths <= seen[series]
        runs = Runs.of(unigrams, inside, series, start, self.widths, len(values))
        return runs.count(self.vocabulary).flatten(1).index_select(1, self.columns)
