"""What training asks of slaves that learn by gradient, a batch at a time."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass

import torch
from torch import Tensor, nn

from teaser_torch.model.goals.targets import Targets


@dataclass(frozen=True)
class BatchPlan:
    """How long a learner trains, and in what portions.

    Attributes:
        n_bytes, bytes_each: about the memory that it needs, and that a series of a batch adds.
        stops_early: whether held-out series judge every epoch, and may end the training.
        may_extend: whether more epochs are added if held-out series are still gaining halfway.
        may_alter: whether series get another start, pace or gain, if held-out ones can bear it.
        n_members: copies of the slaves that learn side by side. Two each learn from half of the
            groups and are judged on the other half, and the slaves become their mean. A single
            member learns from all series but a few that are held out.
    """

    batch_size: int
    n_epochs: int
    n_bytes: float
    bytes_each: float = 0
    stops_early: bool = False
    may_extend: bool = False
    may_alter: bool = False
    n_members: int = 1


class Learner(nn.Module, ABC):
    """The trainable form of some slaves, which hands them its weights when it is done.

    `values` and `lengths` are as for `Slaves`, and `member` counts those of the `batch_plan`. A
    checkpoint holds its `state_dict`.
    """

    batch_plan: BatchPlan
    can_average = False  # whether it can have two members
    may_draw = False  # whether it may use torch's global random numbers, as dropout does

    def allocate(self, resumed: Mapping[str, Tensor]) -> None:
        """Make any large parameters, once they are known to fit. `resumed` is a checkpoint's."""

    def start(self, values: Tensor, lengths: Tensor) -> None:
        """Get ready on the device, given a sample of the series. The slaves are prepared."""

    @abstractmethod
    def optimizer(self, n_series: int, fused: bool) -> torch.optim.Optimizer:
        """Its learning rates fall linearly to 0 over the course.

        A group may name a share of the course, `warm_up`, over which its rate first rises.
        """

    @abstractmethod
    def forward(self, values: Tensor, lengths: Tensor, member: int) -> Tensor:
        """(snapshot, class, series) logits."""

    def loss(self, values: Tensor, lengths: Tensor, member: int, targets: Tensor) -> Tensor:
        """Summed over series and snapshots. `targets` are (class, series), one-hot and weighted."""
        return cross_entropy(self(values, lengths, member), targets)

    def predict_held_out(self, values: Tensor, lengths: Tensor, member: int) -> Tensor:
        """What `finish` needs of held-out series: (any, snapshot, class, series), logits first."""
        return self(values, lengths, member)[None]

    def is_done(self, held_out_logits: Tensor, targets: Targets) -> bool:
        """After an epoch of a course that stops early: whether more would be wasted."""
        return False

    @abstractmethod
    def finish(self, held_out_logits: Tensor, targets: Targets | None) -> Tensor:
        """Fill in the slaves, and give their (snapshot, series, class) held-out logits.

        `targets` is None if those series were trained on after all.
        """


def weighted_targets(labels: Tensor, class_weights: Tensor) -> Tensor:
    """(class, series), one-hot and weighted."""
    classes = torch.arange(len(class_weights), device=labels.device)
    return (classes[:, None] == labels) * class_weights[:, None]


def cross_entropy(logits: Tensor, targets: Tensor) -> Tensor:
    """Written out, because torch's summed 2-D form has no deterministic CUDA kernel."""
    return -(logits.float().log_softmax(1) * targets).sum()
