"""Missing points, filled from earlier ones only."""

import torch
from torch import Tensor


def fill_forward(points: Tensor) -> Tensor:
    """Replace each NaN by the latest number before it on the last axis."""
    time = torch.arange(points.shape[-1], device=points.device)
    return points.gather(-1, torch.where(points.isnan(), 0, time).cummax(-1).values)


def fill_gaps(points: Tensor, last: Tensor | None = None) -> tuple[Tensor, Tensor]:
    """(..., time) points filled forward from any (..., 1) `last` one, and their earliest number."""
    if points.is_cpu and not points.sum().isnan():  # a GPU would have to wait for the answer
        return points, points[..., :1]
    filled = fill_forward(points if last is None else torch.cat([last, points], -1))
    filled = filled[..., -points.shape[-1] :]
    return filled, filled.gather(-1, filled.isnan().view(torch.uint8).argmin(-1, keepdim=True))
