"""Sliding windows of z-normalised snapshots, as Fourier terms."""

from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import pad

from teaser_torch.model.draws import Draws
from teaser_torch.model.layout import Layout
from teaser_torch.model.words.fourier import fourier_filters

LEVEL = 0  # the index of the constant term
_N_FOURIER_TERMS = 32
_MAX_SAMPLE = 2_048
_WINDOWS_PER_STRETCH = 16


@dataclass(frozen=True)
class View:
    """Windows of one width, over one channel."""

    channel: int
    width: int


def spread_views(layout: Layout, narrowest: int, widest: int, n_widths: int | None) -> list[View]:
    """Geometrically spaced widths, or all of them. With several channels, each gets fewer."""
    widest = min(widest, layout.horizon)
    narrowest = min(narrowest, widest)
    wanted = n_widths or widest - narrowest + 1
    count = max(min(3, wanted), wanted // layout.n_channels)
    shares = [i / max(1, count - 1) for i in range(count)]
    if n_widths is None:
        widths = {round(narrowest + (widest - narrowest) * share) for share in shares}
    else:
        widths = {round(narrowest * (widest / narrowest) ** share) for share in shares}
    return [
        View(channel, width) for channel in range(layout.n_channels) for width in sorted(widths)
    ]


def snapshot_moments(values: Tensor, seen: Tensor, normalize: str) -> tuple[Tensor, Tensor]:
    """The (snapshot, series) mean and deviation that z-normalise each snapshot.

    Args:
        values: (series, time).
        seen: (snapshot, series), the points of each series in each snapshot.
    """
    if normalize == "none":
        return values.new_zeros(seen.shape), values.new_ones(seen.shape)
    mean, mean_square = (
        x.cumsum(-1).T.gather(0, seen - 1) / seen for x in (values, values.square())
    )
    deviation = (mean_square - mean.square()).clamp_min(0).sqrt()
    return mean, torch.where(deviation > 0, deviation, 1)


def window_terms(stretches: Tensor, filters: Tensor, shared: int) -> Tensor:
    """(2 + term, window, stretch): each window's deviation, mean and z-normalised Fourier terms.

    Args:
        stretches: (stretch, time), each the points of a few overlapping windows.
        filters: (1 + term, window, time) for those: the mean's, then the Fourier terms'.
        shared: a time that lies in all of them.
    """
    shared_point = stretches[:, shared]
    anchored = (stretches - shared_point[:, None]).T  # exactly zero in a flat window
    terms = stretches.new_empty(1 + len(filters), filters.shape[1], len(stretches))
    torch.mm(filters.flatten(0, 1), anchored, out=terms[1:].flatten(0, 1))
    variance = (filters[0] @ anchored.square_()).sub_(terms[1].square())
    scale = variance.rsqrt().nan_to_num_(0, 0)
    terms[0] = variance * scale
    terms[1].add_(shared_point)
    terms[2:].mul_(scale)
    return terms


def level(terms: Tensor, series: Tensor, moments: tuple[Tensor, Tensor], scaled: bool) -> Tensor:
    """(..., window): each window's mean in its z-normalised snapshot.

    Args:
        terms: (2 + term, ..., window), as `window_terms` gives them.
        series: (window,).
        moments: as `snapshot_moments` gives them.
        scaled: divide by the window's own deviation, like its other terms, unless it is flat.
    """
    mean, deviation = (moment.index_select(1, series) for moment in moments)
    if scaled:
        deviation = torch.where(terms[0] > 0, terms[0], deviation)
    return (terms[1] - mean) / deviation


class Windows:
    """Every whole window of a view, series by series and in order of time.

    Z-normalising a snapshot changes only its windows' level, so the terms are computed once.

    Attributes:
        series, start: (window,) where each lies.
        inside: (snapshot, window), true where the snapshot holds the whole window.
        terms: (term,) those that can be read, in order.
    """

    def __init__(
        self,
        values: Tensor,
        lengths: Tensor,
        view: View,
        layout: Layout,
        snapshots: slice,
        scaled_level: bool = False,
        wanted: Tensor | None = None,
    ) -> None:
        """`wanted` names the (term,) terms that will be read, if they are fewer than all."""
        ends = layout.ends(values.device)[snapshots]
        values = values[:, view.channel, : max(view.width, layout.snapshots[snapshots][-1])]
        seen = lengths.minimum(ends[:, None])
        self.width, self.n_series = view.width, len(values)
        if wanted is None:
            wanted = torch.arange(min(view.width, 1 + _N_FOURIER_TERMS), device=values.device)
        self.terms = wanted.sort().values

        stop = torch.arange(view.width, values.shape[1] + 1, device=values.device)
        self.series, self.start = (stop <= seen[-1, :, None]).nonzero(as_tuple=True)
        self.inside = self.start + view.width <= ends[:, None]
        terms = self._slide(values, layout)
        moments = snapshot_moments(values, seen, layout.normalize)
        # A row of levels for each snapshot, then a row for each term (the level's is not read).
        self._table = torch.cat([level(terms, self.series, moments, scaled_level), terms[2:]])

    def read(self, terms: Tensor) -> Tensor:
        """The (snapshot, letter, window) values of the (snapshot, letter) terms."""
        return self._table.index_select(0, self._rows(terms).flatten()).unflatten(0, terms.shape)

    def sample_disjoint(self, draws: Draws) -> "WindowSample":
        """For each snapshot, up to 2,048 random windows of those that do not overlap."""
        disjoint = (self.start % self.width == 0).nonzero()[:, 0]
        priority = (draws.uniform(len(disjoint)) + 1) * self.inside[:, disjoint]
        priority, picked = priority.topk(min(_MAX_SAMPLE, len(disjoint)))
        terms = self._table[:, disjoint][self._rows(self.terms.repeat(len(picked), 1))]
        terms = terms.gather(2, picked[:, None].expand(-1, len(self.terms), -1))
        return WindowSample(terms, self.series[disjoint][picked], priority > 0)

    def _rows(self, terms: Tensor) -> Tensor:
        snapshot = torch.arange(len(self.inside), device=terms.device)[:, None]
        wave = len(self.inside) + torch.searchsorted(self.terms, terms.contiguous())
        return torch.where(terms == LEVEL, snapshot, wave)

    def _slide(self, values: Tensor, layout: Layout) -> Tensor:
        """(2 + term, window) `window_terms`. Consecutive windows share one copy of their points."""
        width, n_shifts = self.width, min(self.width, _WINDOWS_PER_STRETCH)
        waves = fourier_filters(values.new_full((), width), self.terms[:, None] - 1, width)
        basis = torch.cat([values.new_ones(1, width), waves]) / width
        padded = pad(basis, (n_shifts - 1, n_shifts - 1))
        filters = padded.unfold(1, width + n_shifts - 1, 1).flip(1).contiguous()

        shift = self.start % n_shifts
        leads = shift == 0
        stretches = pad(values, (0, n_shifts)).unfold(1, filters.shape[-1], 1)
        stretches = stretches[self.series[leads], self.start[leads]]
        bytes_each = 32 * (filters.shape[-1] + len(filters) * n_shifts)
        parts = stretches.split(layout.chunk_size(bytes_each, values.device))
        terms = torch.cat(
            [window_terms(part, filters, n_shifts - 1) for part in parts], -1
        ).flatten(1)
        place = shift * len(stretches) + leads.cumsum(0) - 1
        return terms.gather(1, place.expand(len(terms), -1))


@dataclass(frozen=True)
class WindowSample:
    """Early snapshots have fewer windows, so the rest of their rows is not `valid`."""

    terms: Tensor  # (snapshot, term, sample)
    series: Tensor  # (snapshot, sample)
    valid: Tensor  # (snapshot, sample)
