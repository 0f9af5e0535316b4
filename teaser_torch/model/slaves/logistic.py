"""The linear layer of the WEASEL slaves: one logistic regression on the bags of each snapshot."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor
from torch.nn.functional import one_hot

from teaser_torch.model.buffers import large_zeros
from teaser_torch.model.goals.targets import Targets
from teaser_torch.model.layout import chunks
from teaser_torch.model.learned import Learned
from teaser_torch.model.slaves.blending import Source, fit_blend, fixed_blend
from teaser_torch.model.solvers.logistic import solve_logistic

INTERCEPT_SQUARE = 0.1  # the intercept is the weight of a constant feature with this square
L2_FACTORS = (1, 8)  # by expert: a few smooth summaries need a firmer hand than sparse words
_PRIORS = ((0.6, 0.3), (0.6, 0.4))  # by expert: the mean and deviation of its weight in a blend
_PRIOR_OF_BORROWED = (0.15, 0.25)
_MOST_EASY = 500  # series; the conditioning worsens with more
_GRAM_BLOCK = 96  # series; fewer would slow the product by more than the symmetry saves
_N_GRAM_GROUPS = 10  # of snapshots, each with as many words as its fullest has
_FEWEST_GATHERED, _MOST_GATHERED = 64, 0.7  # series, and share of the words, for which it pays


@dataclass(frozen=True)
class Standardisation:
    """Centres the bags of each snapshot and scales them to a mean squared length of 1."""

    mean: Tensor  # (snapshot, word)
    scale: Tensor  # (snapshot,)

    @classmethod
    def centre(cls, bags: Tensor, square: float = 1) -> Self:
        """Measure (series, snapshot, word) bags, and subtract their mean in place.

        Another mean squared length, `square`, acts as a penalty that is so many times weaker.
        """
        mean = bags.mean(0)
        spread = torch.linalg.vector_norm(bags.sub_(mean), dim=-1).square().mean(0)
        varies = spread > 1e-8 * mean.square().sum(-1)
        return cls(mean, torch.where(varies, (square / spread).sqrt(), 0))

    def apply(self, weight: Tensor, centred: Tensor) -> Tensor:
        """([snapshot,] class, word) weights on the scaled bags: (snapshot, class, series)."""
        weight = weight.expand(len(self.scale), -1, -1)
        return (weight @ centred.permute(1, 2, 0)) * self.scale[:, None, None]

    def gram(self, centred: Tensor) -> Tensor:
        """The (snapshot, series, series) inner products of scaled bags and the constant feature.

        Only the blocks on and above the diagonal are multiplied, and only over words that occur.
        """
        n_series = len(centred)
        products = centred.new_empty(centred.shape[1], n_series, n_series)
        for snapshots, bags in _occurring_words(centred, self.mean):
            own = products[snapshots]
            for rows in chunks(n_series, -(-n_series // max(1, round(n_series / _GRAM_BLOCK)))):
                block = bags[:, rows] @ bags[:, rows.start :].mT
                own[:, rows.start :, rows], own[:, rows, rows.start :] = block.mT, block
        return products.mul_(self.scale.square()[:, None, None]).add_(INTERCEPT_SQUARE)


@dataclass(frozen=True)
class Expert:
    """A logistic regression at each snapshot, on some of the standardised features.

    Attributes:
        weight: (snapshot, class, word).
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
    """Per-word weights and intercepts, so that it holds none of the training series."""

    weight: Tensor  # (snapshot, class, word)
    bias: Tensor  # (snapshot, class)

    def __init__(self, n_classes: int, l2: float, steps: int, borrow: bool = False) -> None:
        super().__init__("weight", "bias")
        self.n_classes, self.l2, self.steps, self.borrow = n_classes, l2, steps, borrow

    def fit(
        self,
        bags: Tensor,
        targets: Targets,
        folds: Tensor | None = None,
        widths: Sequence[int] = (),
    ) -> Tensor:
        """Fit all snapshots and folds in one solve. `bags` is centred in place to save a copy.

        Args:
            bags: (series, snapshot, word).
            folds: (round, fold, series), true where a fold holds the series out.
            widths: if the bags are those of two experts side by side, the width of each.

        Returns:
            (snapshot, round * series, class) out-of-fold logits, or without folds the logits of
            the training series.
        """
        views = bags.split(list(widths or bags.shape[-1:]), -1)
        standards = [
            Standardisation.centre(v, 1 / f) for v, f in zip(views, L2_FACTORS, strict=False)
        ]
        subsets = torch.ones_like(targets.labels, dtype=torch.bool)[None]
        if folds is not None:
            subsets = torch.cat([subsets, ~folds.flatten(0, 1)])
        solution = solve_logistic(
            torch.cat([one.gram(view) for one, view in zip(standards, views, strict=True)]),
            one_hot(targets.labels, self.n_classes).T.to(bags.dtype).contiguous(),
            (subsets * targets.weights).to(bags.dtype),
            self.l2,
            self.steps * (1 if len(targets) <= _MOST_EASY else 2),
        )
        coefficients, logits = (x.chunk(len(views)) for x in vars(solution).values())
        experts = [
            _expert(*parts, folds)
            for parts in zip(views, standards, coefficients, logits, strict=True)
        ]
        if folds is None:
            return self.adopt(experts, None, None)
        borrowed = None
        if self.borrow:
            borrowed = _last_slave_everywhere(views[0], standards[0], coefficients[0], folds)
        # Without its only group a fold cannot name a class, so that error says nothing.
        return self.adopt(experts, borrowed, targets.repeat(len(folds)), targets.checkable)

    def adopt(
        self,
        experts: list[Expert],
        borrowed: Tensor | None,
        targets: Targets | None,
        judged: Tensor | None = None,
    ) -> Tensor:
        """Fold the experts into one set of weights on the raw bags, and give their joint logits.

        Args:
            borrowed: the first expert's last slave, less its bias, on every snapshot's bags.
            targets: of the series behind the logits; None if the experts have seen those.
            judged: (class,) those whose series tell how good the experts are, if not all do.
        """
        sources = [
            Source(e.fair_logits, *prior) for e, prior in zip(experts, _PRIORS, strict=False)
        ]
        first, borrows = experts[0], self.borrow and borrowed is not None and targets is not None
        if borrows:
            assert borrowed is not None
            sources.append(Source(borrowed + first.bias[-1], *_PRIOR_OF_BORROWED))
        if targets is None or len(sources) == 1:
            blend = fixed_blend(sources)
        else:
            blend = fit_blend(sources, targets, targets.counts > 0 if judged is None else judged)

        shares = blend.weights[..., None, None]
        weights = [e.weight * share for e, share in zip(experts, shares, strict=False)]
        biases = [e.bias * share[..., 0] for e, share in zip(experts, shares, strict=False)]
        if borrows:
            weights[0].addcmul_(first.weight[-1], shares[-1])
            biases.append(first.bias[-1] * shares[-1, ..., 0])
        for weight, expert in zip(weights, experts, strict=True):
            weight *= expert.standard.scale[:, None, None]
        self.weight = torch.cat(weights, -1)
        mean = torch.cat([expert.standard.mean for expert in experts], -1)
        self.bias = sum(biases, blend.bias) - torch.linalg.vecdot(self.weight, mean[:, None])
        is_blind = torch.stack([expert.standard.scale for expert in experts]).amax(0) == 0
        return torch.where(is_blind[:, None, None], self.bias[:, None], blend.logits)

    def forward(self, bags: Tensor, snapshot: int) -> Tensor:
        """(series, word) bags to (series, class) logits, in float64."""
        return (self.weight[snapshot].double() @ bags.double().T).T + self.bias[snapshot]


def _occurring_words(centred: Tensor, mean: Tensor) -> Iterator[tuple[slice, Tensor]]:
    """Some snapshots at a time, with (snapshot, series, word) bags that the next ones overwrite.

    Over half of the default slave's words occur in no series at a snapshot, and are left out.
    """
    occurs, by_snapshot = (mean != 0) | (centred[0] != 0), centred.transpose(0, 1)
    counts = occurs.sum(1).tolist()
    if len(centred) < _FEWEST_GATHERED or sum(counts) > _MOST_GATHERED * occurs.numel():
        yield slice(None), by_snapshot
        return
    order = occurs.argsort(descending=True, stable=True)[:, None]
    size = -(-len(counts) // _N_GRAM_GROUPS)
    room = large_zeros((size * len(centred) * max(counts),), centred.dtype, centred.device)
    for snapshots in chunks(len(counts), size):
        index = order[snapshots, :, : max(counts[snapshots])].expand(-1, len(centred), -1)
        out = room[: index.numel()].view(index.shape)
        yield snapshots, torch.gather(by_snapshot[snapshots], 2, index, out=out)


def _expert(
    centred: Tensor,
    standard: Standardisation,
    coefficients: Tensor,
    logits: Tensor,
    folds: Tensor | None,
) -> Expert:
    """From a solution's (snapshot, subset, class, series) tensors; subset 0 holds all series."""
    weight = (coefficients[:, 0] * standard.scale[:, None, None]) @ centred.transpose(0, 1)
    bias = INTERCEPT_SQUARE * coefficients[:, 0].sum(-1)
    return Expert(
        weight,
        bias,
        standard,
        logits[:, 0].mT if folds is None else _held_out(logits[:, 1:], folds),
    )


def _last_slave_everywhere(
    centred: Tensor, standard: Standardisation, coefficients: Tensor, folds: Tensor
) -> Tensor:
    """The last slave's out-of-fold (snapshot, round * series, class) logits on all the bags."""
    by_fold = coefficients[-1, 1:] * standard.scale[-1]  # (fold, class, series)
    last = centred[:, -1]
    if len(by_fold) * by_fold.shape[1] > len(last):  # then the inner products are the cheaper way
        logits = by_fold.flatten(0, 1) @ standard.apply(last, centred)
    else:
        logits = standard.apply(by_fold.flatten(0, 1) @ last, centred)
    return _held_out(logits.unflatten(1, by_fold.shape[:2]), folds)


def _held_out(logits: Tensor, folds: Tensor) -> Tensor:
    """From (snapshot, round * fold, class, series) logits, those of each series' own fold."""
    own_fold = logits.unflatten(1, folds.shape[:2]) * folds[:, :, None]
    return own_fold.sum(2).mT.flatten(1, 2)


def logistic_bytes(n_series: int, n_snapshots: int, widths: Sequence[int], n_classes: int) -> float:
    """About the peak memory of `Logistic.fit`: bags, Gram matrices, solver state and weights."""
    per_series = sum(widths) + len(widths) * (4 * n_series + 70 * n_classes)
    return 4.0 * n_snapshots * (n_series * per_series + 4 * sum(widths) * n_classes)
