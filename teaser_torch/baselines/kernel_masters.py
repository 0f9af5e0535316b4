"""What the kernel masters share: a score that is a weighted sum of RBF kernels."""

import torch
from torch import Tensor

from teaser_torch.model.draws import Draws
from teaser_torch.model.masters.base import Masters, paper_features

_MAX_POINTS = 512  # for each snapshot's solve, which is cubic in them
_NEGLIGIBLE = 1e-9


def rbf_kernel(a: Tensor, b: Tensor, gamma: Tensor | float) -> Tensor:
    """exp(-gamma |a - b|^2) between (snapshot, point, feature) tensors."""
    square = a.square().sum(-1)[..., None] + b.square().sum(-1)[:, None] - 2 * a @ b.mT
    return (-gamma * square).exp()


def pick_series(eligible: Tensor, draws: Draws) -> Tensor:
    """(snapshot, point): up to 512 random series, first those that are (snapshot, series) true."""
    priority = (draws.uniform(eligible.shape[1]) + 1) * eligible
    return priority.topk(min(_MAX_POINTS, eligible.shape[1])).indices


def pick_points(features: Tensor, sign: Tensor, draws: Draws) -> tuple[Tensor, Tensor]:
    """For each snapshot, up to 512 random points whose (snapshot, series) sign is not 0."""
    picked = pick_series(sign != 0, draws)
    return features.take_along_dim(picked[..., None], 1), sign.gather(1, picked).to(features.dtype)


class KernelMasters(Masters):
    """Differentiable in the probabilities."""

    support: Tensor  # (snapshot, point, feature)
    coefficients: Tensor  # (snapshot, point)
    offset: Tensor  # (snapshot, 1)
    gamma: Tensor  # ()

    def __init__(self) -> None:
        super().__init__("support", "coefficients", "offset", "gamma")

    def adopt(self, points: Tensor, coefficients: Tensor, offset: Tensor, gamma: float) -> None:
        """Keep the support vectors of a solution."""
        n_support = int((coefficients.abs() > _NEGLIGIBLE).sum(-1).max())
        kept = coefficients.abs().topk(n_support).indices
        self.support = points.take_along_dim(kept[..., None], 1)
        self.coefficients = coefficients.gather(1, kept)
        self.offset, self.gamma = offset, torch.full_like(offset[0, 0], gamma)

    def forward(
        self, probabilities: Tensor, previous: Tensor, snapshots: slice = slice(None)
    ) -> Tensor:
        return self.decision_value(paper_features(probabilities), snapshots)

    def decision_value(self, features: Tensor, snapshots: slice = slice(None)) -> Tensor:
        """(snapshot, series) values for (snapshot, series, feature) points."""
        kernel = rbf_kernel(features, self.support[snapshots], self.gamma)
        return (kernel @ self.coefficients[snapshots, :, None])[..., 0] + self.offset[snapshots]
