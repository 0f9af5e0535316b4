"""What the masters learn from: the slaves' probabilities for labelled series."""

from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor
from torch.nn.functional import one_hot, pad

from teaser_torch.model.goals.targets import Targets


@dataclass(frozen=True)
class Prices:
    """What stopping at each (snapshot, series) would cost, delay included.

    Attributes:
        labels: those that would be decided.
        paid: given the true labels.
        expected: given the probabilities alone.
        unit: the user's cost that counts as 1 here, which is that of a typical error.
    """

    labels: Tensor
    paid: Tensor
    expected: Tensor
    unit: float

    def subset(self, index: Tensor) -> "Prices":
        return Prices(
            self.labels[:, index], self.paid[:, index], self.expected[:, index], self.unit
        )


@dataclass(frozen=True)
class Evidence:
    """Predictions at every snapshot, with the truth.

    Attributes:
        probabilities: (snapshot, series, class), weighed by any costs of errors.
        lengths: (series,), in full, even past the last snapshot.
        ends: (snapshot,), the points in each snapshot.
        prices: under a goal that needs them.
    """

    probabilities: Tensor
    targets: Targets
    lengths: Tensor
    ends: Tensor
    prices: Prices | None = None

    def subset(self, index: Tensor) -> "Evidence":
        """The series at these (kept,) positions."""
        columns = self.probabilities[:, index], self.targets.subset(index), self.lengths[index]
        return Evidence(*columns, self.ends, self.prices and self.prices.subset(index))

    @property
    def labels(self) -> Tensor:
        return self.targets.labels

    @cached_property
    def weights(self) -> Tensor:
        """(series,) how much each counts; the mean is 1."""
        return self.targets.weights.to(self.probabilities.dtype)

    @cached_property
    def class_means(self) -> Tensor:
        """(series, class): multiplying by it gives the mean of each class."""
        members = one_hot(self.labels, self.probabilities.shape[-1]).to(self.probabilities.dtype)
        return members / members.sum(0).clamp_min(1)

    @cached_property
    def absent(self) -> Tensor:
        """(class,) true for those that have no series here."""
        return self.targets.counts == 0

    @cached_property
    def predicted(self) -> Tensor:
        return self.probabilities.argmax(-1) if self.prices is None else self.prices.labels

    @cached_property
    def correct(self) -> Tensor:
        return self.predicted == self.labels

    @cached_property
    def previous(self) -> Tensor:
        return one_earlier(self.probabilities)

    @cached_property
    def elapsed(self) -> Tensor:
        """(snapshot, series) points seen, as a share of the series' own length."""
        return (self.ends[:, None].to(self.probabilities.dtype) / self.lengths).clamp_max(1)

    @cached_property
    def forced(self) -> Tensor:
        """(snapshot, series), true where there is nothing left to wait for."""
        return self.ends[:, None] >= self.lengths.minimum(self.ends[-1])

    @cached_property
    def reached(self) -> Tensor:
        """(snapshot, series), false once a series has ended before the snapshot's new points."""
        return torch.cat([torch.ones_like(self.forced[:1]), ~self.forced[:-1]])

    @cached_property
    def final(self) -> Tensor:
        """(series, class) probabilities at the last snapshot that each series reaches."""
        last = self.reached.sum(0) - 1
        return self.probabilities.take_along_dim(last[None, :, None], 0)[0]


def one_earlier(probabilities: Tensor) -> Tensor:
    """(snapshot, series, class) probabilities one snapshot earlier; uniform before the first."""
    return pad(probabilities[:-1], (0, 0, 0, 0, 1, 0), value=1 / probabilities.shape[-1])
