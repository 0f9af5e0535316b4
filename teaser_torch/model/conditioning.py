"""From raw points to the values that slaves read: gaps filled, offset removed, all causally."""

from dataclasses import dataclass

import torch
from torch import Tensor

from teaser_torch.model.layout import Layout
from teaser_torch.model.learned import Learned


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

    def fit(self, points: Tensor) -> None:
        """Learn each channel's mean and deviation from (series, channel, time) points."""
        self.mean = points.nanmean((0, 2)).nan_to_num()[:, None]
        deviation = (points - self.mean).square().nanmean((0, 2)).sqrt()[:, None]
        self.scale = torch.where(deviation > 1e-14 * self.mean.abs(), deviation, 1.0)

    def forward(self, points: Tensor) -> Tensor:
        """Condition (series, channel, time) points that start at the series' beginning."""
        unseen = torch.full_like(points[..., :1], torch.nan)
        return self.resume(points, unseen, unseen).values

    def resume(self, points: Tensor, first: Tensor, last: Tensor) -> Conditioned:
        """Condition the points that follow those which left `first` and `last`."""
        filled, earliest = points, points[..., :1]
        if not points.is_cpu or points.sum().isnan():  # a GPU would have to wait for the answer
            filled = fill_forward(torch.cat([last, points], -1))[..., 1:]
            earliest = filled.gather(-1, filled.isnan().byte().argmin(-1, keepdim=True))
        first = torch.where(first.isnan(), earliest, first)
        values = filled - first if self.from_first_point else (filled - self.mean) / self.scale
        return Conditioned(values.nan_to_num_(), first, filled[..., -1:].clone())


def fill_forward(points: Tensor) -> Tensor:
    """Replace each NaN by the latest number before it on the last axis."""
    time = torch.arange(points.shape[-1], device=points.device)
    return points.gather(-1, torch.where(points.isnan(), 0, time).cummax(-1).values)
