"""From raw points to the values that slaves read: gaps filled, offset removed, all causally."""

from dataclasses import dataclass

import torch
from torch import Tensor

from teaser_torch.model.layout import Layout
from teaser_torch.model.learned import Learned
from teaser_torch.ops.gaps import fill_gaps


@dataclass(frozen=True)
class Conditioned:
    """Values (series, channel, time), and what the next points of these series will need.

    `first` and `last` are each channel's first and latest raw point, (series, channel, 1), and
    NaN while it has had none.
    """

    values: Tensor
    first: Tensor
    last: Tensor


class Conditioning(Learned):
    """Under "prefix", subtracts a series' first point; under "none", standardises each channel.

    Either happens in float64, so a small signal on a large offset survives. A gap repeats the
    point before it; a gap at the very start reads 0.
    """

    mean: Tensor  # (channel, 1)
    scale: Tensor  # (channel, 1)

    def __init__(self, layout: Layout) -> None:
        super().__init__("mean", "scale")
        self.from_first_point = layout.normalize == "prefix"
        self.n_channels = layout.n_channels

    def check_sizes(self) -> None:
        self.require_shapes(mean=(self.n_channels, 1), scale=(self.n_channels, 1))

    def fit(self, points: Tensor) -> None:
        """Learn each channel's mean and deviation from (series, channel, time) points."""
        self.mean = points.nanmean((0, 2)).nan_to_num()[:, None]
        deviation = (points - self.mean).square().nanmean((0, 2)).sqrt()[:, None]
        self.scale = torch.where(deviation > 1e-14 * self.mean.abs(), deviation, 1.0)

    def forward(self, points: Tensor) -> Tensor:
        """Condition (series, channel, time) points that start at the series' beginning."""
        return self._values(*fill_gaps(points))

    def resume(self, points: Tensor, first: Tensor, last: Tensor) -> Conditioned:
        """Condition the points that follow those which left `first` and `last`."""
        filled, earliest = fill_gaps(points, last)
        first = torch.where(first.isnan(), earliest, first)
        return Conditioned(self._values(filled, first), first, filled[..., -1:].clone())

    def _values(self, filled: Tensor, first: Tensor) -> Tensor:
        values = filled - first if self.from_first_point else (filled - self.mean) / self.scale
        return values.nan_to_num_()
