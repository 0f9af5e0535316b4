"""Many multinomial logistic regressions on shared Gram matrices, solved as one."""

import warnings
from dataclasses import dataclass

import torch
from torch import Tensor

from teaser_torch.ops.buffers import large_empty, large_zeros

_CURVATURE = 2.0  # of the loss at a well-fitted series, in units of l2; shapes the preconditioner
_ACCEPTABLE_RESIDUAL = 0.02


@dataclass(frozen=True)
class LogisticSolution:
    """Both tensors are (problem, subset, class, series); logits = coefficients @ gram."""

    coefficients: Tensor
    logits: Tensor


def solve_logistic(
    gram: Tensor, targets: Tensor, subsets: Tensor, l2: float, steps: int
) -> LogisticSolution:
    """Minimise  weighted sum of cross-entropy + l2 / 2 * |weights|^2  for every subset.

    The weights are a combination of the series' features, so only their inner products are
    needed. The method is nonlinear conjugate gradients, preconditioned by (2 gram + I)^-1. It
    takes one matrix product a step, and a fixed number of steps so that the host never waits.

    Args:
        gram: (problem, series, series) inner products of the features.
        targets: (class, series) one-hot labels.
        subsets: (subset, series), the weight of each series in a subset's loss. Those with 0 get
            the logits of a model that never saw them.
    """
    preconditioner = _invert_regularised(gram)
    solved = (0.01 * min(l2, 0.01)) ** 2  # below this squared residual, steps would follow noise
    trains = subsets[:, None].to(gram.dtype)
    # The steps work in place: fresh memory for each result would take longer than the arithmetic.
    shape = (len(gram), len(subsets), *targets.shape)
    coefficients, logits, direction, logit_direction, last_logit_descent = large_zeros(
        (5, *shape), gram.dtype, gram.device
    )
    probabilities, gradient, descent, logit_descent, terms = large_empty(
        (5, *shape), gram.dtype, gram.device
    )

    def dot(a: Tensor, b: Tensor) -> Tensor:
        return torch.mul(a, b, out=terms).sum((2, 3), keepdim=True)

    residual = gram.new_zeros(*shape[:2], 1, 1)
    for _ in range(steps):
        torch.softmax(logits, 2, out=probabilities)
        torch.sub(probabilities, targets, out=gradient).mul_(trains).add_(coefficients, alpha=l2)
        torch.bmm(gradient.flatten(1, 2), preconditioner, out=descent.flatten(1, 2))
        torch.sub(gradient, descent, out=logit_descent).div_(_CURVATURE)  # descent @ gram

        last_residual, residual = residual, dot(gradient, logit_descent)
        polak_ribiere = (residual - dot(gradient, last_logit_descent)) / last_residual
        momentum = torch.where(last_residual > solved, polak_ribiere, 0).clamp_min(0)
        torch.addcmul(descent, momentum, direction, out=direction)
        torch.addcmul(logit_descent, momentum, logit_direction, out=logit_direction)
        last_logit_descent, logit_descent = logit_descent, last_logit_descent

        slope = dot(gradient, logit_direction)
        curvature = _loss_curvature(probabilities, logit_direction, trains)
        curvature += l2 * dot(direction, logit_direction)
        newton = torch.where((residual > solved) & (curvature > 0), slope / curvature, 0)
        step = _damp(newton, logit_direction)
        coefficients.addcmul_(step, direction, value=-1)
        logits.addcmul_(step, logit_direction, value=-1)
    _warn_if_unsolved(residual, len(targets.T), steps)
    return LogisticSolution(coefficients, logits)


def _invert_regularised(gram: Tensor) -> Tensor:
    regularised = gram * _CURVATURE
    regularised.diagonal(dim1=1, dim2=2).add_(1)
    return torch.cholesky_inverse(torch.linalg.cholesky_ex(regularised).L)


def _loss_curvature(probabilities: Tensor, change: Tensor, trains: Tensor) -> Tensor:
    """The loss's second derivative along a change of logits: the variance of that change.

    The probabilities are overwritten.
    """
    mean = probabilities.mul_(change).sum(2, keepdim=True)
    variance = probabilities.mul_(change).sum(2, keepdim=True) - mean.square()
    return (variance * trains).sum(3, keepdim=True)


def _damp(step: Tensor, logit_direction: Tensor) -> Tensor:
    """Shorten a Newton step that would move logits far beyond where its curvature holds."""
    highest, lowest = (
        extreme(logit_direction, (2, 3), True) for extreme in (torch.amax, torch.amin)
    )
    reach = highest.maximum(-lowest).mul_(0.25).clamp_min_(1e-12)
    return (step.abs() * reach).log1p_().div_(reach).copysign_(step)


def _warn_if_unsolved(squared_residual: Tensor, n_series: int, steps: int) -> None:
    residual = (squared_residual.max().clamp_min(0) / n_series).sqrt().item()
    if not residual <= _ACCEPTABLE_RESIDUAL:
        warnings.warn(
            f"The logistic slaves stopped after {steps} steps with a residual of {residual:.2g}. "
            "Raise the slave's l2, or its solver_steps if it has them.",
            stacklevel=2,
        )
