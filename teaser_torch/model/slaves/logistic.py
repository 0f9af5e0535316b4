"""The linear layer of the WEASEL slaves: one logistic regression on the bags of each snapshot."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import torch
from torch import Tensor
from torch.nn.functional import one_hot

from teaser_torch.model.buffers import large_zeros
from teaser_torch.model.goals.targets import Targets
from teaser_torch.model.layout import chunks
from teaser_torch.model.learned import Learned
from teaser_torch.model.slaves.blending import UNJUDGED_SHARE, borrowed_share, expert_weights
from teaser_torch.model.solvers.logistic import solve_logistic

INTERCEPT_SQUARE = 0.1  # the intercept is the weight of a constant feature with this square
L2_FACTORS = (1, 8)  # by expert: a few smooth summaries need a firmer hand than sparse words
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

    def borrowing(self, borrowed: Tensor, targets: Targets) -> Self:
        """Each slave with a share of the last, whose logits for the same bags are `borrowed`."""
        share = borrowed_share(self.logits, borrowed, targets)
        weight, bias = self.weight.lerp(self.weight[-1], share), self.bias * (1 - share[..., 0])
        return replace(self, weight=weight, bias=bias, logits=self.logits.lerp(borrowed, share))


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
        return self.adopt(experts, borrowed, targets.repeat(len(folds)))

    def adopt(
        self, experts: list[Expert], borrowed: Tensor | None, targets: Targets | None
    ) -> Tensor:
        """Fold the experts into one set of weights on the raw bags, and give their joint logits.

        Args:
            borrowed: the first expert's last slave on every snapshot's bags, like its logits.
            targets: of the series behind the logits; None if the experts have seen those.
        """
        if self.borrow and borrowed is not None and targets is not None:
            experts = [experts[0].borrowing(borrowed, targets), *experts[1:]]
        shares = experts[0].bias.new_tensor([1 - UNJUDGED_SHARE, UNJUDGED_SHARE]).view(2, 1, 1, 1)
        if len(experts) == 1:
            shares = torch.ones_like(shares[:1])
        elif targets is not None:
            shares = expert_weights(experts[0].logits, experts[1].logits, targets)
        pairs = list(zip(experts, shares, strict=True))
        weights = [e.weight * (share * e.standard.scale[:, None, None]) for e, share in pairs]
        mean = torch.cat([expert.standard.mean for expert in experts], -1)
        self.weight = torch.cat(weights, -1)
        biases = torch.stack([expert.bias * share[..., 0] for expert, share in pairs])
        self.bias = biases.sum(0) - torch.linalg.vecdot(self.weight, mean[:, None])
        logits = torch.stack([expert.logits * share for expert, share in pairs]).sum(0)
        # Where all series look alike, the folds' intercepts must not seem to tell them apart.
        is_blind = torch.stack([expert.standard.scale for expert in experts]).amax(0) == 0
        return torch.where(is_blind[:, None, None], self.bias[:, None], logits)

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
