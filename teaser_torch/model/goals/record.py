"""What a model keeps of its training, so that it can serve a new goal."""

import torch
from torch import Tensor

from teaser_torch.model.goals.targets import Targets
from teaser_torch.model.learned import Learned


class Record(Learned):
    """The slaves' logits for some labelled series, and never their points."""

    logits: Tensor  # (snapshot, series, class)
    labels: Tensor  # (series,)
    groups: Tensor  # (series,)
    lengths: Tensor  # (series,)
    n_distinct: Tensor  # ()

    def __init__(self) -> None:
        super().__init__("logits", "labels", "groups", "lengths", "n_distinct")

    def write(self, logits: Tensor, targets: Targets, lengths: Tensor) -> None:
        self.logits, self.lengths = logits, lengths
        self.labels, self.groups = targets.labels, targets.groups
        self.n_distinct = torch.tensor(targets.n_distinct, device=logits.device)

    def targets(self, shares: Tensor) -> Targets:
        return Targets(self.labels, self.groups, shares, int(self.n_distinct))
