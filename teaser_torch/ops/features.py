"""The features of some series, known by their products. A kernel need never store them."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from teaser_torch.ops.precision import full_precision
from teaser_torch.ops.sizes import chunks

_N_CENTRED_PARTS = 10  # of the snapshots, so that no copy of all features is made
_PASSES_BY_BLOCKS = 6  # over the blocks' products in a step, where scaling X takes 2 over that


class Features(ABC):
    """A float32 (snapshot, series, feature) tensor X."""

    @property
    @abstractmethod
    def n_snapshots(self) -> int: ...

    @abstractmethod
    def weigh(self, weight: Tensor) -> Tensor:
        """weight @ X.mT: from (snapshot, class, feature) to (snapshot, class, series)."""

    @abstractmethod
    def combine(self, coefficients: Tensor, mean: Tensor) -> Tensor:
        """coefficients @ (X - mean): from (snapshot, class, series) to (snapshot, class, feature).

        `mean` is (snapshot, feature).
        """

    @abstractmethod
    def moments(self, gram: Tensor) -> Tensor:
        """The (snapshot, feature) mean. Also fills the (snapshot, series, series) `gram` with the
        inner products of X - mean."""

    @abstractmethod
    def last(self) -> "Features":
        """Those of the last snapshot alone."""

    def weigh_centred(self, weight: Tensor, mean: Tensor) -> Tensor:
        """weight @ (X - mean).mT, with a gradient for the weight."""
        return _CentredProduct.apply(weight, mean, self)


@dataclass(frozen=True)
class DenseFeatures(Features):
    """The definition: X itself."""

    values: Tensor

    @property
    def n_snapshots(self) -> int:
        return len(self.values)

    def weigh(self, weight: Tensor) -> Tensor:
        return weight @ self.values.mT

    def combine(self, coefficients: Tensor, mean: Tensor) -> Tensor:
        return _less_mean(coefficients @ self.values, coefficients, mean)

    def moments(self, gram: Tensor) -> Tensor:
        values, mean = self.values, self.values.mean(1)
        for some in chunks(len(values), len(values) / _N_CENTRED_PARTS):
            centred = values[some] - mean[some, None]
            torch.bmm(centred, centred.mT, out=gram[some])
        return mean

    def last(self) -> Features:
        return DenseFeatures(self.values[-1:])


class ScaledFeatures(Features):
    """X as (series, snapshot, block, column) values times (series, snapshot, block) scales.

    With few classes, scaling each block's products moves less memory than scaling X. Any other use
    scales the values once, in place.
    """

    def __init__(self, values: Tensor, scales: Tensor) -> None:
        self._values, self._scales, self._is_scaled = values, scales, False

    @property
    def n_snapshots(self) -> int:
        return self._values.shape[1]

    def weigh(self, weight: Tensor) -> Tensor:
        if not self._by_blocks(weight.shape[1]):
            return self._dense().weigh(weight)
        by_block = weight.unflatten(2, self._values.shape[2:]).transpose(1, 2).flatten(0, 1)
        products = by_block.bmm(self._blocks().mT).unflatten(0, self._values.shape[1:3])
        return products.mul_(self._scales.permute(1, 2, 0)[:, :, None]).sum(1)

    def combine(self, coefficients: Tensor, mean: Tensor) -> Tensor:
        if not self._by_blocks(coefficients.shape[1]):
            return self._dense().combine(coefficients, mean)
        by_block = coefficients[:, None] * self._scales.permute(1, 2, 0)[:, :, None]
        sums = by_block.flatten(0, 1).bmm(self._blocks()).unflatten(0, self._values.shape[1:3])
        return _less_mean(sums.transpose(1, 2).flatten(2), coefficients, mean)

    def moments(self, gram: Tensor) -> Tensor:
        return self._dense().moments(gram)

    def last(self) -> Features:
        return self._dense().last()

    def _by_blocks(self, n_classes: int) -> bool:
        return not self._is_scaled and _PASSES_BY_BLOCKS * n_classes < 2 * self._values.shape[-1]

    def _blocks(self) -> Tensor:
        """(snapshot * block, series, column)."""
        return self._values.flatten(1, 2).transpose(0, 1)

    def _dense(self) -> DenseFeatures:
        if not self._is_scaled:
            self._values, self._is_scaled = self._values.mul_(self._scales[..., None]), True
        return DenseFeatures(self._values.flatten(2).transpose(0, 1))


def of_mean(weight: Tensor, mean: Tensor) -> Tensor:
    """The (snapshot, class) products of (snapshot, class, feature) and (snapshot, feature)."""
    if not weight.stride(0):  # all snapshots share their weights
        return mean @ weight[0].T
    return (mean[:, None] @ weight.mT)[:, 0]  # several times quicker than its transpose


def _less_mean(sums: Tensor, coefficients: Tensor, mean: Tensor) -> Tensor:
    return sums.addcmul_(coefficients.sum(-1, keepdim=True), mean[:, None], value=-1)


class _CentredProduct(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, weight: Tensor, mean: Tensor, features: Features) -> Tensor:
        ctx.mean, ctx.features = mean, features
        return features.weigh(weight) - of_mean(weight, mean)[..., None]

    @staticmethod
    def backward(ctx: Any, of_products: Tensor) -> tuple[Tensor, None, None]:
        features = vars(ctx).pop("features")  # the loss outlives its step, and these are large
        with full_precision(of_products.device):
            return features.combine(of_products, ctx.mean), None, None
