"""What is known about labelled series, beside their points."""

from dataclasses import dataclass, replace
from functools import cached_property

import torch
from torch import Tensor

from teaser_torch.model.draws import Draws

_FEWEST_TO_ESTIMATE = 6  # distinct series


@dataclass(frozen=True)
class Targets:
    """Labels, and how the series count.

    Attributes:
        labels: (series,) class numbers.
        groups: (series,) group numbers. No fold splits a group.
        shares: (class,) the share of each class in any mean or loss; they sum to 1.
        n_distinct: the number of series, not counting copies or further rounds of folds.
    """

    labels: Tensor
    groups: Tensor
    shares: Tensor
    n_distinct: int

    @classmethod
    def plain(cls, labels: Tensor, n_classes: int) -> "Targets":
        """Every series counts alike, and is a group of its own."""
        shares = count_classes(labels, n_classes) / len(labels)
        return cls(labels, torch.arange(len(labels), device=labels.device), shares, len(labels))

    def __len__(self) -> int:
        return len(self.labels)

    @cached_property
    def counts(self) -> Tensor:
        """(class,) the number of series."""
        return count_classes(self.labels, len(self.shares))

    @cached_property
    def weights(self) -> Tensor:
        """(series,) weights with a mean of 1, under which each class has its share."""
        weights = (self.shares / self.counts)[self.labels]
        return weights / weights.mean().clamp_min(1e-300)

    @cached_property
    def n_effective(self) -> Tensor:
        """The number of equally weighted series that would give as steady a mean (Kish)."""
        return self.n_distinct / self.weights.square().mean().clamp_min(1)

    @property
    def checkable(self) -> Tensor:
        """(class,) true for those in two or more groups, so that a fold can hold one out."""
        by_class = torch.zeros_like(self.shares, dtype=self.groups.dtype)
        lowest, highest = (
            by_class.scatter_reduce(0, self.labels, self.groups, end, include_self=False)
            for end in ("amin", "amax")
        )
        return lowest < highest

    @property
    def is_enough(self) -> bool:
        """Whether predictions for held-out series would say anything about new ones."""
        checkable = self.checkable
        share = checkable[self.labels].double().mean()
        many = share * self.n_distinct >= _FEWEST_TO_ESTIMATE
        return bool(many & (share > 0.5) & (checkable.sum() >= 2))

    def subset(self, index: Tensor) -> "Targets":
        """The series at these (kept,) positions."""
        n_distinct = max(1, round(self.n_distinct * len(index) / len(self)))
        return Targets(self.labels[index], self.groups[index], self.shares, n_distinct)

    def repeat(self, n_rounds: int) -> "Targets":
        """The same series several times over, as rounds of folds predict them."""
        return replace(
            self, labels=self.labels.repeat(n_rounds), groups=self.groups.repeat(n_rounds)
        )

    def folds(self, draws: Draws, n_folds: int) -> Tensor:
        """Stratified (fold, series) masks, true where a fold holds the series out.

        Groups are dealt to the folds in turn, in order of the rarest class that each holds.
        """
        names, group = self.groups.unique(return_inverse=True)
        rarity = self.counts.long()[self.labels] * len(self.shares) + self.labels
        rarest = names.scatter_reduce(0, group, rarity, "amin", include_self=False)
        return draws.folds(rarest % len(self.shares), n_folds)[:, group]


def count_classes(labels: Tensor, n_classes: int) -> Tensor:
    """(class,) float64 counts. Unlike `bincount`, this does not make the host wait."""
    ones = torch.ones_like(labels, dtype=torch.float64)
    return ones.new_zeros(n_classes).index_add_(0, labels, ones)
