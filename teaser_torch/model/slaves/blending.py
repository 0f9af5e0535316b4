"""How much each source of logits counts, judged by series that none of them has seen.

At each snapshot, a small logistic regression learns a weight for each source and a bias for each
class. With few series these would be noisy, so they have a normal prior, and each snapshot also
learns from its neighbours.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import one_hot, pad

from teaser_torch.model.goals.targets import Targets
from teaser_torch.ops.sizes import chunks
from teaser_torch.ops.sums import sum_by

_COMMON_DEVIATION = 2.0  # of a factor on all weights at once
_BIAS_DEVIATION = 0.5
_REACH = 1.0  # snapshots, over which a neighbour's say falls by a factor e
_ENOUGH_ALONE = 200  # series, with which that reach is halved
_NEWTON_STEPS = 6
_LONGEST_STEP = 1.0  # of a weight or a bias; a full step overshoots where classes are many
_PINNED = 1e9  # the precision that holds a weight at 0
_BLOCK = 2**20  # logits that are worked on at once


@dataclass(frozen=True)
class Source:
    """(snapshot, series, class) logits, and the mean and deviation of their weight's prior."""

    logits: Tensor
    mean: float
    deviation: float


@dataclass(frozen=True)
class Blend:
    """A new series' logits are the weighted sum of the sources', plus the bias.

    Attributes:
        weights: (source, snapshot), none negative.
        bias: (snapshot, class).
        logits: (snapshot, series, class), as if the blend had not seen each series' group either.
    """

    weights: Tensor
    bias: Tensor
    logits: Tensor


def fixed_blend(sources: Sequence[Source]) -> Blend:
    """Their mean, for when there is nothing to judge them by, or nothing to choose."""
    logits = torch.stack([source.logits for source in sources])
    weights = logits.new_full(logits.shape[:2], 1 / len(sources))
    return Blend(weights, torch.zeros_like(logits[0, :, 0]), logits.mean(0))


def fit_blend(sources: Sequence[Source], targets: Targets, judged: Tensor) -> Blend:
    """The likeliest blend. Where no source knows anything, it gives the classes' shares.

    Args:
        judged: (class,) false for those whose series cannot have been named, or are not there.
    """
    problem, n_sources = _Problem(sources, targets, judged), len(sources)
    mean, precision = _prior(sources, problem.offset)
    say = _neighbours(len(problem.inputs), targets)
    values = mean.new_zeros(len(say), len(mean))  # (snapshot, sources and then classes)
    for _ in range(_NEWTON_STEPS):
        slopes, curvature = problem.derivatives(values)
        # Each snapshot's likelihood is a quadratic around its own values, so they add up.
        linear = say @ (slopes.sum(-1) + (curvature @ values[..., None])[..., 0])
        quadratic = torch.tensordot(say, curvature, 1) + precision
        best, quadratic = _solve_non_negative(quadratic, linear + precision @ mean, n_sources)
        step = best - values
        values = values + step / (step.abs().amax(1, keepdim=True) / _LONGEST_STEP).clamp_min(1)

    # To first order, undo each group's pull on the values. Typical series of the same classes take
    # its place, as in stratified folds: a class that lacked one would always lose a close call.
    typical = slopes @ (problem.truth.T / targets.counts.clamp_min(1))
    slopes -= typical[..., targets.labels]
    names, group = targets.groups.unique(return_inverse=True)
    pulls = sum_by(group, slopes.movedim(2, 0), len(names)).movedim(0, 2)
    unseen = values[..., None] - _solve(quadratic, torch.tensordot(say, pulls, 1))[..., group]
    weights = values[:, :n_sources] * problem.scales
    bias = values[:, n_sources:] + problem.offset * (1 - weights.sum(1, keepdim=True))
    return Blend(weights.T.float(), bias.float(), problem.logits(unseen).mT)


class _Problem:
    """The weighted log-likelihood of the labels. Series come last, for speed.

    Attributes:
        offset: (class,) the log of each one's share.
        inputs: (snapshot, source, class, series) logits beyond the offset, times `scales`.
        scales: (snapshot, source), which make a source as large at one snapshot as at another.
    """

    def __init__(self, sources: Sequence[Source], targets: Targets, judged: Tensor) -> None:
        self.offset = targets.shares.log()
        inputs = torch.stack([source.logits.mT for source in sources], 1).float()
        varies = (inputs != inputs[..., :1]).flatten(2).any(-1)
        inputs -= self.offset[:, None].float()
        inputs -= inputs.mean(2, keepdim=True)
        size = inputs.square().mean((2, 3)).sqrt()
        self.scales = torch.where(varies, (size * varies).sum(0) / varies.sum(0) / size, 0)
        self.inputs = inputs.mul_(self.scales[..., None, None])
        self.truth = one_hot(targets.labels, len(judged)).T.float()
        self.closed = (judged[:, None].float() - 1) * 1e4
        weights = targets.weights * targets.n_effective / len(targets)
        self.weights = (weights * judged[targets.labels]).float()

    def logits(self, values: Tensor, at: slice = slice(None)) -> Tensor:
        """(snapshot, class, series) under (snapshot, value, 1 or series) values."""
        inputs = self.inputs[at]
        weights, bias = values[at].float().tensor_split([inputs.shape[1]], 1)
        return (inputs * weights[:, :, None]).sum(1) + (bias + self.offset[:, None].float())

    def derivatives(self, values: Tensor) -> tuple[Tensor, Tensor]:
        """Each series' (snapshot, value, series) gradient, and minus the sum's Hessian."""
        slopes, curvatures = [], []
        for at in chunks(len(values), max(1, _BLOCK // self.inputs[0].numel())):
            chances = (self.logits(values[..., None], at) + self.closed).softmax(1)
            inputs, mass = self.inputs[at], chances * self.weights
            centred = inputs - (inputs * chances[:, None]).sum(2, keepdim=True)
            slopes.append(torch.cat([(centred * self.truth).sum(2), self.truth - chances], 1))
            weighted = centred * mass[:, None]
            of_weights, mixed = weighted.flatten(2) @ centred.flatten(2).mT, weighted.sum(-1)
            of_biases = mass.sum(-1).diag_embed() - mass @ chances.mT
            rows = torch.cat([of_weights, mixed], 2), torch.cat([mixed.mT, of_biases], 2)
            curvatures.append(torch.cat(rows, 1))
        return (torch.cat(slopes) * self.weights).double(), torch.cat(curvatures).double()


def _prior(sources: Sequence[Source], offset: Tensor) -> tuple[Tensor, Tensor]:
    """The (value,) mean and (value, value) precision."""
    n_classes = len(offset)
    mean = pad(offset.new_tensor([source.mean for source in sources]), (0, n_classes))
    deviations = [source.deviation for source in sources] + [_BIAS_DEVIATION] * n_classes
    covariance = offset.new_tensor(deviations).square().diag()
    covariance += mean.outer(mean) * _COMMON_DEVIATION**2
    return mean, torch.linalg.inv_ex(covariance).inverse


def _neighbours(n_snapshots: int, targets: Targets) -> Tensor:
    """(snapshot, snapshot) how much each learns from each. A row sums to 1: the series are one."""
    position = torch.arange(n_snapshots, dtype=torch.float64, device=targets.labels.device)
    reach = _REACH / (1 + targets.n_effective / _ENOUGH_ALONE)
    return (-(position[:, None] - position).abs() / reach).softmax(1)


def _solve_non_negative(quadratic: Tensor, linear: Tensor, n_weights: int) -> tuple[Tensor, Tensor]:
    """The peak of each quadratic with any negative weight held at 0, and the quadratic so held."""
    is_weight = torch.arange(linear.shape[1], device=linear.device) < n_weights
    is_negative = is_weight & (_solve(quadratic, linear[..., None])[..., 0] < 0)
    quadratic = quadratic + (is_negative.double() * _PINNED).diag_embed()
    peak = _solve(quadratic, linear[..., None])[..., 0]
    return torch.where(is_weight, peak.clamp_min(0), peak), quadratic


def _solve(matrices: Tensor, columns: Tensor) -> Tensor:
    return torch.linalg.solve_ex(matrices, columns).result  # which does not make the host wait
