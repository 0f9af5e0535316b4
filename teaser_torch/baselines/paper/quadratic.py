"""Many support vector duals, solved as one by a primal-dual interior-point method."""

from dataclasses import dataclass

import torch
from torch import Tensor

_STEPS = 30
_CENTRING = 0.2  # each step aims at this share of the present duality gap
_LEAST_GAP = 1e-13


@dataclass(frozen=True)
class DualSolution:
    """A point's decision value is  kernel @ (sign * alpha) + offset."""

    alpha: Tensor  # (problem, point)
    offset: Tensor  # (problem, 1)


def solve_dual(
    kernel: Tensor, sign: Tensor, gain: float, total: Tensor, upper: Tensor | float
) -> DualSolution:
    """Minimise  a'Qa / 2 - gain * sum(a)  with  sign'a = total  and  0 <= a <= upper.

    Args:
        kernel: (problem, point, point), float64. Q is kernel * sign sign'.
        sign: (problem, point), 1 or -1, or 0 for a point to ignore.
        total: (problem, 1).
        upper: a number, or (problem, point).
    """
    quadratic = kernel * sign[..., None] * sign[:, None]
    linear = torch.where(sign == 0, 1, torch.full_like(sign, -gain))
    alpha, offset = torch.ones_like(sign) * upper / 2, torch.zeros_like(total)
    room, floor_price, ceiling_price = alpha.clone(), torch.ones_like(sign), torch.ones_like(sign)
    for _ in range(_STEPS):
        gap = (alpha * floor_price + room * ceiling_price).mean(-1, keepdim=True) / 2
        target = (_CENTRING * gap).clamp_min(_LEAST_GAP)
        gradient = (quadratic @ alpha[..., None])[..., 0] + linear + offset * sign
        pull = target / alpha - target / room - gradient
        system = quadratic + (floor_price / alpha + ceiling_price / room + 1e-10).diag_embed()
        factor = torch.linalg.cholesky_ex(system).L
        free, along = torch.cholesky_solve(torch.stack([pull, sign], -1), factor).unbind(-1)

        excess = (sign * (alpha + free)).sum(-1, keepdim=True) - total
        d_offset = excess / (sign * along).sum(-1, keepdim=True).clamp_min(1e-300)
        d_alpha = free - d_offset * along
        d_floor = (target - floor_price * d_alpha) / alpha - floor_price
        d_ceiling = (target + ceiling_price * d_alpha) / room - ceiling_price

        positives = torch.stack([alpha, room, floor_price, ceiling_price])
        changes = torch.stack([d_alpha, -d_alpha, d_floor, d_ceiling])
        step = 0.99 / (-changes / positives).amax((0, 2))[:, None].clamp_min(0.99)
        alpha, room, floor_price, ceiling_price = positives + step * changes
        offset = offset + step * d_offset
    return DualSolution(alpha, offset)
