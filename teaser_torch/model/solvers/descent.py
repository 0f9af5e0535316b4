"""A few steps of Adam on a small differentiable objective."""

from collections.abc import Callable

import torch
from torch import Tensor
from torch.optim.adam import adam


def minimise(
    loss: Callable[[], Tensor], values: Tensor, pull: Tensor, steps: int, rate: float
) -> None:
    """Lower  loss() + sum(pull * values^2)  in place. The values need a gradient only meanwhile.

    This is Adam's functional form, because the first `Optimizer` of a process spends seconds
    importing the compiler.
    """
    mean, square = torch.zeros_like(values), torch.zeros_like(values)
    count = values.new_zeros((), dtype=torch.float32)
    values.requires_grad_(True)
    for _ in range(steps):
        with torch.enable_grad():
            (gradient,) = torch.autograd.grad(loss(), values)
        with torch.no_grad():
            gradient = gradient.addcmul(pull, values, value=2).contiguous()
            adam(
                [values], [gradient], [mean], [square], [], [count], fused=True, amsgrad=False,
                beta1=0.8, beta2=0.99, lr=rate, weight_decay=0, eps=1e-8, maximize=False,
            )  # fmt: skip
    values.requires_grad_(False)
