"""Local quadratic discriminant analysis, and the projection that suits it (Parrish and Gupta 2012).

Around a query, each class is a Gaussian with a diagonal covariance, fitted to the class's k nearest
references.
"""

from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import one_hot

_LEAST_VARIANCE = 1e-4
_PULL_OF_ALL_CLASSES = 0.9  # against that of a reference's own class, in the projection


def nearest_of_each_class(
    distances: Tensor, labels: Tensor, n_classes: int, k: int
) -> tuple[Tensor, Tensor]:
    """(query, class, k) references, and which are real: a class may have fewer than k in reach."""
    members = one_hot(labels, n_classes).T
    is_member, table = members.topk(int(members.sum(1).max()))
    by_class = torch.where(is_member.bool(), distances[:, table], torch.inf)
    least, rank = by_class.topk(min(k, table.shape[1]), largest=False)
    return table.expand(len(distances), -1, -1).gather(2, rank), least.isfinite()


@dataclass(frozen=True)
class LocalGaussians:
    """A class's cost is -2 log(its share times its density), up to a constant."""

    mean: Tensor  # (query, class, axis)
    variance: Tensor  # (query, class, axis)
    base_cost: Tensor  # (query, class); infinite for a class with no reference

    @classmethod
    def around(
        cls, distances: Tensor, references: Tensor, labels: Tensor, shares: Tensor, k: int
    ) -> "LocalGaussians":
        """Fit to (reference, axis) points, given the queries' (query, reference) distances."""
        nearest, real = nearest_of_each_class(distances, labels, len(shares), k)
        points, real = references[nearest], real[..., None, :].double()
        count = real.sum(-1)
        mean = (real @ points) / count.clamp_min(1)[..., None]
        scatter = (real @ points.sub_(mean).square_())[:, :, 0]
        variance = torch.where(count > 1, scatter / (count - 1) + _LEAST_VARIANCE, 1)
        base_cost = variance.log().sum(-1) - 2 * (shares * count[..., 0].sign()).log()
        return cls(mean[:, :, 0], variance, base_cost)

    def costs(self, queries: Tensor) -> Tensor:
        """(query, class) costs of (query, axis) points."""
        return ((queries[:, None] - self.mean).square() / self.variance).sum(-1) + self.base_cost

    def wins_throughout(self, centre: Tensor, reach: Tensor) -> Tensor:
        """(query,) true where the class that wins at `centre` wins in all of the box around it.

        Against each other class, the winner's excess cost is a sum of one parabola for each axis.
        Each is highest at an end of its interval, or at its vertex.

        Args:
            centre, reach: (query, axis), the box's centre and half of its sides.
        """
        winner = self.costs(centre).argmin(-1, keepdim=True)
        mean, variance = (
            x.take_along_dim(winner[..., None], 1) for x in (self.mean, self.variance)
        )
        low, high = (centre - reach)[:, None], (centre + reach)[:, None]
        vertex = (mean * self.variance - self.mean * variance) / (self.variance - variance)
        points = torch.stack(
            torch.broadcast_tensors(low, high, vertex.nan_to_num().clamp(low, high))
        )
        excess = (points - mean).square() / variance - (points - self.mean).square() / self.variance
        worst = excess.amax(0).sum(-1) + self.base_cost.gather(1, winner) - self.base_cost
        return (worst.scatter(1, winner, -1) < 0).all(-1)


def discriminative_axes(
    points: Tensor, distances: Tensor, labels: Tensor, shares: Tensor, k: int
) -> Tensor:
    """(coordinate, axis) directions, best first, by local discriminative Gaussian projection.

    Along them, points lie near their own class's local mean and far from those of the others.

    Args:
        points: (reference, coordinate).
        distances: (reference, reference), infinite where a pair must not be neighbours.
    """
    nearest, real = nearest_of_each_class(distances, labels, len(shares), k)
    scatter = points.new_zeros(points.shape[1], points.shape[1])
    for label, share in enumerate(shares):
        count = real[:, label].sum(-1, keepdim=True)
        averaging = torch.zeros_like(distances).scatter_add_(
            1, nearest[:, label], real[:, label].double() / count.clamp_min(1)
        )
        gaps = (points - averaging @ points) * count.sign()
        pull = _PULL_OF_ALL_CLASSES * share - (labels == label).double()
        scatter += gaps.T @ (gaps * pull[:, None])
    return torch.linalg.eigh(scatter).eigenvectors.flip(1)
