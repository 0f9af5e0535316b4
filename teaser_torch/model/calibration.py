"""From logits to probabilities that mean the same at every snapshot."""

import torch
from torch import Tensor
from torch.nn.functional import one_hot

from teaser_torch.model.goals.targets import Targets
from teaser_torch.model.layout import Layout
from teaser_torch.model.learned import Learned

_BLOCK = 2**18  # candidates are tried on about so many logits at once
_TRUST = 0.9  # the prior chance that logits need no other temperature
_NEWTON_STEPS = 8
_BIAS_PRECISION = 0.1  # of the normal prior that holds a bias where no series is in doubt


class Calibration(Learned):
    """A temperature for each snapshot and, where classes are weighted, a bias for each class."""

    sharpness: Tensor  # (snapshot, 1, 1), the inverse temperature
    bias: Tensor  # (snapshot, 1, class)

    def __init__(self, layout: Layout) -> None:
        super().__init__("sharpness", "bias")
        self.sharpness = torch.ones(layout.n_snapshots, 1, 1, dtype=torch.float64, device="cpu")
        self.bias = self.sharpness.new_zeros(layout.n_snapshots, 1, layout.n_classes)

    def fit(self, logits: Tensor, targets: Targets, rebalance: bool = False) -> None:
        """Learn from out-of-fold logits.

        Args:
            logits: (snapshot, series, class).
            rebalance: also give each class its share of the probability.
        """
        self.sharpness = _fitted_sharpness(logits, targets, rebalance).double()
        self.bias = torch.zeros_like(self.bias)
        if rebalance:
            self.bias = balancing_bias((logits * self.sharpness).mT, targets).mT

    def forward(self, logits: Tensor, snapshots: slice = slice(None)) -> Tensor:
        """(snapshot, series, class) logits to probabilities."""
        return (logits * self.sharpness[snapshots] + self.bias[snapshots]).softmax(-1)


def _fitted_sharpness(logits: Tensor, targets: Targets, rebalance: bool) -> Tensor:
    """Each snapshot's posterior mean over a grid, as (snapshot, 1, 1).

    Unlike the likeliest value, the mean stays finite when every prediction is correct. Unless the
    classes are shifted too, most of the prior lies on 1, so that logits which are calibrated
    already do not follow a few series' luck.
    """
    grid = torch.linspace(-3.5, 1.5, 21, dtype=torch.float32, device=logits.device)
    trust = 0 if rebalance else _TRUST
    prior = (1 - trust) / len(grid) + trust * (grid == 0).float()
    posterior = _log_likelihood(logits, grid.exp(), targets, rebalance) + prior.log()[:, None]
    return (grid @ posterior.softmax(0)).exp()[:, None, None]


def _log_likelihood(logits: Tensor, sharpness: Tensor, targets: Targets, rebalance: bool) -> Tensor:
    """The (candidate, snapshot) log-likelihood of the labels, counting each series once.

    Args:
        logits: (snapshot, series, class).
        sharpness: (candidate,).
    """
    by_class = logits.float().mT.contiguous()
    weights = (targets.weights * targets.n_effective / len(targets)).float()
    likelihoods = []
    for some in sharpness.split(max(1, _BLOCK // by_class.numel())):
        scaled = (some[:, None, None, None] * by_class).flatten(0, 1)
        if rebalance:
            scaled += balancing_bias(scaled, targets)
        labels = targets.labels.expand(len(scaled), 1, -1)
        likelihoods.append(scaled.log_softmax(1).gather(1, labels)[:, 0] @ weights)
    return torch.cat(likelihoods).view(len(sharpness), -1)


def balancing_bias(logits: Tensor, targets: Targets) -> Tensor:
    """The (snapshot, class, 1) bias under which the weighted labels are likeliest.

    `logits` are (snapshot, class, series). The search starts from, and is held to, the bias that
    centres them.
    """
    weights = (targets.weights / len(targets)).to(logits.dtype)[:, None]
    shares = one_hot(targets.labels, logits.shape[1]).T.to(logits.dtype) @ weights
    pull = _BIAS_PRECISION / targets.n_effective
    bias = centring = targets.shares.log().to(logits.dtype)[:, None] - logits @ weights
    for _ in range(_NEWTON_STEPS):
        probabilities = (logits + bias).softmax(1)
        slope = probabilities @ weights - shares + pull * (bias - centring)
        # Twice the diagonal bounds the whole Hessian, so the classes can step at once.
        curvature = 2 * (probabilities * (1 - probabilities)) @ weights + pull
        bias = bias - (slope / curvature * (shares > 0)).clamp(-1, 1)
    return bias
