"""What the masters learn from: the slaves' probabilities for labelled series."""

from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor
from torch.nn.functional import pad


@dataclass(frozen=True)
class Evidence:
    """Predictions at every snapshot, with the truth.

    Attributes:
        probabilities: (snapshot, series, class).
        labels: (series,).
        lengths: (series,), in full, even past the last snapshot.
        ends: (snapshot,), the points in each snapshot.
        n_distinct: the number of series, not counting those repeated by further rounds of folds.
    """

    probabilities: Tensor
    labels: Tensor
    lengths: Tensor
    ends: Tensor
    n_distinct: int

    @cached_property
    def predicted(self) -> Tensor:
        return self.probabilities.argmax(-1)

    @cached_property
    def correct(self) -> Tensor:
        return self.predicted == self.labels

    @cached_property
    def previous(self) -> Tensor:
        """The probabilities one snapshot earlier; uniform before the first."""
        uniform = 1 / self.probabilities.shape[-1]
        return pad(self.probabilities[:-1], (0, 0, 0, 0, 1, 0), value=uniform)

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
