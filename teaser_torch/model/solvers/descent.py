"""A few steps of Adam on a small differentiable objective."""

from collections.abc import Callable

import torch
from torch import Tensor
from torch.optim.adam import adam


def minimise(loss: Callable[[], Tensor], parameters: list[Tensor], steps: int, rate: float) -> None:
    """Update `parameters` in place; they need a gradient only meanwhile.

    This is Adam's functional form, because the first `Optimizer` of a process spends seconds
    importing the compiler.
    """
    means, squares = ([torch.zeros_like(p) for p in parameters] for _ in range(2))
    counts = [p.new_zeros((), dtype=torch.float32) for p in parameters]
    for parameter in parameters:
        parameter.requires_grad_(True)
    for _ in range(steps):
        with torch.enable_grad():
            gradients = [g.contiguous() for g in torch.autograd.grad(loss(), parameters)]
        with torch.no_grad():
            adam(
                parameters, gradients, means, squares, [], counts, fused=True, amsgrad=False,
                beta1=0.8, beta2=0.99, lr=rate, weight_decay=0, eps=1e-8, maximize=False,
            )  # fmt: skip
    for parameter in parameters:
        parameter.requires_grad_(False)
