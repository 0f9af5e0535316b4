"""The linear layer of the WEASEL slaves: one logistic regression on the bags of each snapshot."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import torch
from torch import Tensor
from torch.nn.functional import one_hot

from teaser_torch.model.goals.targets import Targets
from teaser_torch.model.learned import Learned
from teaser_torch.model.slaves.blending import Blend, Source, fit_blend, fixed_blend
from teaser_torch.model.solvers.logistic import solve_logistic
from teaser_torch.ops.buffers import large_empty
from teaser_torch.ops.features import Features, of_mean

INTERCEPT_SQUARE = 0.1  # the intercept is the weight of a constant feature with this square
L2_FACTORS = (1, 8)  # by expert: a few smooth summaries need a firmer hand than sparse words
_PRIORS = ((0.6, 0.3), (0.6, 0.4))  # by expert: the mean and deviation of its weight in a blend
_PRIOR_OF_BORROWED, _PRIOR_OF_OTHER = (0.15, 0.25), (0.4, 0.4)
_MOST_EASY = 500  # series; the conditioning worsens with more


@dataclass(frozen=True)
class Standardisation:
    """Centres the bags of each snapshot and scales them to a mean squared length of 1."""

    mean: Tensor  # (snapshot, word)
    scale: Tensor  # (snapshot,)

    @classmethod
    def of(cls, mean: Tensor, spread: Tensor, square: float = 1) -> Self:
        """From the bags' (snapshot,) mean squared distance from their mean.

        Another mean squared length, `square`, acts as a penalty that is so many times weaker.
        """
        varies = spread > 1e-8 * mean.square().sum(-1)
        return cls(mean, torch.where(varies, (square / spread).sqrt(), 0))

    @classmethod
    def measure(cls, bags: Features, gram: Tensor, square: float = 1) -> Self:
        """Also fills `gram` with the inner products of the scaled bags and the constant feature."""
        mean = bags.moments(gram)
        standard = cls.of(mean, gram.diagonal(dim1=1, dim2=2).mean(1), square)
        gram.mul_(standard.scale.square()[:, None, None]).add_(INTERCEPT_SQUARE)
        return standard

    def weigh(self, bags: Features, weight: Tensor) -> Tensor:
        """([snapshot,] class, word) weights on the scaled bags: (snapshot, class, series)."""
        weight = weight if weight.ndim == 3 else weight.expand(len(self.scale), -1, -1)
        return bags.weigh_centred(weight, self.mean) * self.scale[:, None, None]


@dataclass(frozen=True)
class Expert:
    """A logistic regression at each snapshot, on some of the standardised features.

    Attributes:
        weight: (snapshot, class, word), or (snapshot, rank, word) under a `Logistic.mixing`.
        bias: (snapshot, class).
        logits: (snapshot, series, class), for series that it has not seen if there are any.
    """

    weight: Tensor
    bias: Tensor
    standard: Standardisation
    logits: Tensor

    @property
    def fair_logits(self) -> Tensor:
        """Where all series look alike, the folds' intercepts must not seem to tell them apart."""
        return torch.where(self.standard.scale[:, None, None] == 0, self.bias[:, None], self.logits)


class Logistic(Learned):
    """Per-word weights and intercepts, so that it holds none of the training series.

    Many classes may share a few rows of weights: theirs are then `mixing @ weight`.
    """

    weight: Tensor  # (snapshot, class or rank, word)
    bias: Tensor  # (snapshot, class)
    mixing: Tensor  # (class, rank); empty if each class has weights of its own
    later = ("mixing",)

    def __init__(self, n_classes: int, l2: float, steps: int, borrow: bool = False) -> None:
        super().__init__("weight", "bias", "mixing")
        self.n_classes, self.l2, self.steps, self.borrow = n_classes, l2, steps, borrow

    def logits(self, products: Tensor, at: slice = slice(None)) -> Tensor:
        """Float64 (snapshot, series, class), from `weight`'s (snapshot, row, series) products."""
        return mixed(self.mixing, products).mT.double() + self.bias[at, None]

    def fit(self, views: list[Features], targets: Targets, folds: Tensor | None = None) -> Tensor:
        """Fit all experts, snapshots and folds in one solve.

        Args:
            views: each expert's bags.
            folds: (round, fold, series), true where a fold holds the series out.

        Returns:
            (snapshot, round * series, class) out-of-fold logits, or without folds the logits of
            the training series.
        """
        shape = (len(views), views[0].n_snapshots, len(targets), len(targets))
        grams = large_empty(shape, torch.float32, targets.labels.device)
        standards = [
            Standardisation.measure(view, gram, 1 / factor)
            for view, gram, factor in zip(views, grams, L2_FACTORS, strict=False)
        ]
        subsets = torch.ones_like(targets.labels, dtype=torch.bool)[None]
        if folds is not None:
            subsets = torch.cat([subsets, ~folds.flatten(0, 1)])
        solution = solve_logistic(
            grams.flatten(0, 1),
            one_hot(targets.labels, self.n_classes).T.float().contiguous(),
            (subsets * targets.weights).float(),
            self.l2,
            self.steps * (1 if len(targets) <= _MOST_EASY else 2),
        )
        coefficients, logits = (x.chunk(len(views)) for x in vars(solution).values())
        experts = [
            _expert(*parts, folds)
            for parts in zip(views, standards, coefficients, logits, strict=True)
        ]
        if folds is None:
            return self.adopt(experts, None, None).logits
        borrowed = None
        if self.borrow:
            borrowed = _last_slave_everywhere(views[0], standards[0], coefficients[0], folds)
        # Without its only group a fold cannot name a class, so that error says nothing.
        return self.adopt(experts, borrowed, targets.repeat(len(folds)), targets.checkable).logits

    def adopt(
        self,
        experts: list[Expert],
        borrowed: Tensor | None,
        targets: Targets | None,
        judged: Tensor | None = None,
        other: Tensor | None = None,
    ) -> Blend:
        """Blend the experts, and fold them into one set of weights on the raw bags.

        Args:
            borrowed: the first expert's last slave, less its bias, on every snapshot's bags.
            targets: of the series behind the logits; None if the experts have seen those.
            judged: (class,) those whose series tell how good the experts are, if not all do.
            other: the logits of one more source, which the caller adds with the last weight.
        """
        sources = [
            Source(e.fair_logits, *prior) for e, prior in zip(experts, _PRIORS, strict=False)
        ]
        first, borrows = experts[0], self.borrow and borrowed is not None and targets is not None
        if borrows:
            assert borrowed is not None
            sources.append(Source(borrowed + first.bias[-1], *_PRIOR_OF_BORROWED))
        is_blind = torch.stack([e.standard.scale for e in experts]).amax(0)[:, None, None] == 0
        if other is not None:
            sources.append(Source(other.masked_fill(is_blind, 0), *_PRIOR_OF_OTHER))
        if targets is None or len(sources) == 1:
            blend = fixed_blend(sources)
        else:
            blend = fit_blend(sources, targets, targets.counts > 0 if judged is None else judged)

        mean = torch.cat([expert.standard.mean for expert in experts], -1)
        shape = (*first.weight.shape[:2], mean.shape[1])
        self.weight, bias = large_empty(shape, torch.float32, mean.device), blend.bias
        parts = self.weight.split([expert.weight.shape[-1] for expert in experts], -1)
        for expert, share, part in zip(experts, blend.weights, parts, strict=False):
            torch.mul(expert.weight, (share * expert.standard.scale)[:, None, None], out=part)
            bias = bias + expert.bias * share[:, None]
        if borrows:
            share = blend.weights[len(experts)]
            parts[0].addcmul_(first.weight[-1], (share * first.standard.scale)[:, None, None])
            bias = bias + first.bias[-1] * share[:, None]
        self.bias = bias - mixed(self.mixing, of_mean(self.weight, mean).T).T
        return replace(blend, logits=torch.where(is_blind, self.bias[:, None], blend.logits))

    def forward(self, bags: Tensor, snapshot: int) -> Tensor:
        """(series, word) bags to (series, class) logits, in float64."""
        return (self.weight[snapshot].double() @ bags.double().T).T + self.bias[snapshot]


def mixed(mixing: Tensor, products: Tensor) -> Tensor:
    """From (..., rank, series) to (..., class, series), unless `mixing` is empty."""
    return mixing @ products if len(mixing) else products


def _expert(
    bags: Features,
    standard: Standardisation,
    coefficients: Tensor,
    logits: Tensor,
    folds: Tensor | None,
) -> Expert:
    """From a solution's (snapshot, subset, class, series) tensors; subset 0 holds all series."""
    weight = bags.combine(coefficients[:, 0] * standard.scale[:, None, None], standard.mean)
    bias = INTERCEPT_SQUARE * coefficients[:, 0].sum(-1)
    return Expert(
        weight,
        bias,
        standard,
        logits[:, 0].mT if folds is None else _held_out(logits[:, 1:], folds),
    )


def _last_slave_everywhere(
    bags: Features, standard: Standardisation, coefficients: Tensor, folds: Tensor
) -> Tensor:
    """The last slave's out-of-fold (snapshot, round * series, class) logits on all the bags."""
    by_fold = coefficients[-1, 1:] * standard.scale[-1]  # (fold, class, series)
    weights = bags.last().combine(by_fold.flatten(0, 1)[None], standard.mean[-1:])[0]
    logits = standard.weigh(bags, weights)
    return _held_out(logits.unflatten(1, by_fold.shape[:2]), folds)


def _held_out(logits: Tensor, folds: Tensor) -> Tensor:
    """From (snapshot, round * fold, class, series) logits, those of each series' own fold."""
    own_fold = logits.unflatten(1, folds.shape[:2]) * folds[:, :, None]
    return own_fold.sum(2).mT.flatten(1, 2)


def logistic_bytes(n_series: int, n_snapshots: int, widths: Sequence[int], n_classes: int) -> float:
    """About the peak memory of `Logistic.fit`: bags, Gram matrices, solver state and weights."""
    per_series = sum(widths) + len(widths) * (4 * n_series + 70 * n_classes)
    return 4.0 * n_snapshots * (n_series * per_series + 4 * sum(widths) * n_classes)
