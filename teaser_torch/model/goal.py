"""The trade-off between accuracy and earliness that a model aims for."""

from dataclasses import astuple, dataclass

import torch
from torch import Tensor

from teaser_torch.model.checks import check_number

_SHORTFALL_COST = 10.0  # per unit by which a limit is missed; steep, yet it leaves a gradient


def harmonic_mean(accuracy: Tensor, earliness: Tensor) -> Tensor:
    """The harmonic mean of accuracy and 1 - earliness."""
    return 2 * accuracy * (1 - earliness) / (accuracy + 1 - earliness).clamp_min(1e-12)


@dataclass(frozen=True)
class Goal:
    """The highest harmonic mean, unless one of these is set.

    Attributes:
        min_accuracy: be as early as this accuracy allows.
        max_earliness: be as accurate as this earliness allows.
        delay_cost: minimise error + delay_cost * earliness.
    """

    min_accuracy: float | None = None
    max_earliness: float | None = None
    delay_cost: float | None = None

    def __post_init__(self) -> None:
        if sum(value is not None for value in astuple(self)) > 1:
            raise ValueError("Set only one of min_accuracy, max_earliness and delay_cost.")
        if self.min_accuracy is not None:
            check_number("min_accuracy", self.min_accuracy, high=1)
        if self.max_earliness is not None:
            check_number("max_earliness", self.max_earliness, high=1)
        if self.delay_cost is not None:
            check_number("delay_cost", self.delay_cost, allow_zero=True)

    def shortfall(self, accuracy: Tensor, earliness: Tensor) -> Tensor:
        """By how much a limit is missed; 0 where it is kept, or there is none."""
        if self.min_accuracy is not None:
            return (self.min_accuracy - accuracy).relu()
        if self.max_earliness is not None:
            return (earliness - self.max_earliness).relu()
        return torch.zeros_like(accuracy)

    def utility(self, accuracy: Tensor, earliness: Tensor) -> Tensor:
        """What to maximise. Differentiable, with a limit as a penalty."""
        if self.min_accuracy is not None:
            return -earliness - _SHORTFALL_COST * self.shortfall(accuracy, earliness)
        if self.max_earliness is not None:
            return accuracy - _SHORTFALL_COST * self.shortfall(accuracy, earliness)
        if self.delay_cost is not None:
            return accuracy - self.delay_cost * earliness
        return harmonic_mean(accuracy, earliness)

    def explain_miss(self, accuracy: float, earliness: float) -> str:
        """Say what can be reached, given the point that comes closest."""
        if self.min_accuracy is not None:
            return (
                f"min_accuracy={self.min_accuracy} is out of reach: the highest accuracy on the "
                f"training data is {accuracy:.4f}, at an earliness of {earliness:.4f}."
            )
        return (
            f"max_earliness={self.max_earliness} is out of reach: the lowest earliness on the "
            f"training data is {earliness:.4f}, at an accuracy of {accuracy:.4f}. "
            "An earlier first snapshot would lower it."
        )
