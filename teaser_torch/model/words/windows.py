"""Sliding windows of z-normalised snapshots, as Fourier terms."""

from dataclasses import dataclass

import torch
from torch import Tensor

from teaser_torch.model.draws import Draws
from teaser_torch.model.layout import Layout, chunks
from teaser_torch.model.words.fourier import fourier_basis

LEVEL = 0  # the index of the constant term
_N_FOURIER_TERMS = 32
_MAX_SAMPLE = 2_048


@dataclass(frozen=True)
class View:
    """Windows of one width, over one channel."""

    channel: int
    width: int


def spread_views(layout: Layout, narrowest: int, widest: int, n_widths: int) -> list[View]:
    """Geometrically spaced widths. With several channels, each gets fewer of them."""
    widest = min(widest, layout.horizon)
    narrowest = min(narrowest, widest)
    count = max(min(3, n_widths), n_widths // layout.n_channels)
    widths = {
        round(narrowest * (widest / narrowest) ** (i / max(1, count - 1))) for i in range(count)
    }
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


def window_terms(windows: Tensor) -> Tensor:
    """(window, term): each (window, time) row's mean, then its z-normalised Fourier terms."""
    width = windows.shape[-1]
    anchored = windows - windows[:, :1]  # exactly zero for a flat window
    deviation = anchored.std(-1, correction=0, keepdim=True)
    basis = fourier_basis(windows.new_full((), width), min(width - 1, _N_FOURIER_TERMS), width)
    waves = torch.where(deviation > 0, anchored @ basis.T / (deviation * width), 0)
    return torch.cat([windows.mean(-1, keepdim=True), waves], -1)


class Windows:
    """Every whole window of a view, series by series and in order of time.

    Z-normalising a snapshot changes only its windows' level, so the terms are computed once.

    Attributes:
        series, start: (window,) where each lies.
        inside: (snapshot, window), true where the snapshot holds the whole window.
    """

    def __init__(
        self, values: Tensor, lengths: Tensor, view: View, layout: Layout, snapshots: slice
    ) -> None:
        ends = layout.ends(values.device)[snapshots]
        values = values[:, view.channel, : max(view.width, layout.snapshots[snapshots][-1])]
        seen = lengths.minimum(ends[:, None])
        self.width, self.n_series = view.width, len(values)
        self.mean, self.deviation = snapshot_moments(values, seen, layout.normalize)

        sliding = values.unfold(1, view.width, 1)
        stop = torch.arange(sliding.shape[1], device=values.device) + view.width
        self.series, self.start = (stop <= seen[-1, :, None]).nonzero(as_tuple=True)
        self.inside = self.start + view.width <= ends[:, None]
        parts = chunks(len(self.start), layout.chunk_size(24 * view.width, values.device))
        terms = [window_terms(sliding[self.series[p], self.start[p]]) for p in parts]
        self.terms = torch.cat(terms or [window_terms(sliding[:1, 0])])

    def read(self, snapshot: Tensor, window: Tensor, term: Tensor) -> Tensor:
        """Terms as they are in a z-normalised snapshot. The three indices broadcast."""
        value, series = self.terms[window, term], self.series[window]
        level = (value - self.mean[snapshot, series]) / self.deviation[snapshot, series]
        return torch.where(term == LEVEL, level, value)

    def sample_disjoint(self, draws: Draws) -> "WindowSample":
        """For each snapshot, up to 2,048 random windows of those that do not overlap."""
        disjoint = (self.start % self.width == 0).nonzero()[:, 0]
        priority = (draws.uniform(len(disjoint)) + 1) * self.inside[:, disjoint]
        priority, picked = priority.topk(min(_MAX_SAMPLE, len(disjoint)))
        window = disjoint[picked][:, None]
        snapshot = torch.arange(len(window), device=window.device)[:, None, None]
        term = torch.arange(self.terms.shape[1], device=window.device)[:, None]
        return WindowSample(
            self.read(snapshot, window, term), self.series[window[:, 0]], priority > 0
        )


@dataclass(frozen=True)
class WindowSample:
    """Early snapshots have fewer windows, so the rest of their rows is not `valid`."""

    terms: Tensor  # (snapshot, term, sample)
    series: Tensor  # (snapshot, sample)
    valid: Tensor  # (snapshot, sample)
