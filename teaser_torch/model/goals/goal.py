"""The trade-off between accuracy and earliness that a model aims for."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import torch
from torch import Tensor

from teaser_torch.data.checks import check_number
from teaser_torch.model.goals.costs import IN_POINTS, Costs, check_error_cost, is_curve, read_curve
from teaser_torch.model.goals.outcome import Outcome, harmonic_mean

_SHORTFALL_COST = 10.0  # per unit by which a limit is missed; steep, yet it leaves a gradient
_FEW_ERRORS = 0.2  # a floor on accuracy that allows fewer makes that cost steeper in proportion


@dataclass(frozen=True, repr=False)
class Goal:
    """The highest harmonic mean, unless a limit or a cost is set.

    Mappings are by label as the user gives them, and by class number inside a model.

    Attributes:
        min_accuracy: be as early as this accuracy allows.
        max_earliness: be as accurate as this earliness allows.
        delay_cost: minimise error + delay_cost * earliness; or a curve of the cost over time.
        min_recall: the best class-balanced harmonic mean that keeps these recalls.
        class_weight: "balanced", or how much a series of each class counts.
        error_cost: of missing each true class, or of each confusion.
    """

    min_accuracy: float | None = None
    max_earliness: float | None = None
    delay_cost: Any = None
    min_recall: float | Mapping[Any, float] | None = None
    class_weight: str | Mapping[Any, float] | None = None
    error_cost: Mapping[Any, Any] | None = None

    def __repr__(self) -> str:
        """Checkpoints know a goal by this, so `error_cost` appears only if it is set."""
        shown = fields(self)[: -1 if self.error_cost is None else None]
        return f"Goal({', '.join(f'{one.name}={getattr(self, one.name)!r}' for one in shown)})"

    def __post_init__(self) -> None:
        if self.error_cost is not None:
            check_error_cost(self.error_cost)
            for name in ("min_accuracy", "max_earliness", "min_recall"):
                if getattr(self, name) is not None:
                    raise ValueError(f"error_cost and {name} are two goals. Set only one.")
        aims = (self.min_accuracy, self.max_earliness, self.delay_cost, self.min_recall)
        if sum(value is not None for value in aims) > 1:
            raise ValueError(
                "Set only one of min_accuracy, max_earliness, delay_cost and min_recall."
            )
        if self.min_accuracy is not None:
            check_number("min_accuracy", self.min_accuracy, high=1)
        if self.max_earliness is not None:
            check_number("max_earliness", self.max_earliness, high=1)
        if not is_curve(self.delay_cost) and self.delay_cost is not None:
            check_number("delay_cost", self.delay_cost, allow_zero=True)
        elif self.delay_cost is not None and not (
            isinstance(self.delay_cost, dict) and IN_POINTS in self.delay_cost
        ):
            read_curve(self.delay_cost)
        if isinstance(self.min_recall, Mapping):
            for label, floor in self.min_recall.items():
                check_number(f"min_recall for class {label!r}", floor, high=1, allow_zero=True)
        elif self.min_recall is not None:
            check_number("min_recall", self.min_recall, high=1)
        if isinstance(self.class_weight, Mapping):
            for label, weight in self.class_weight.items():
                check_number(f"class_weight for class {label!r}", weight)
        elif self.class_weight is not None and str(self.class_weight) != "balanced":
            raise ValueError(
                "class_weight must be 'balanced', or a dict of weights by label, not "
                f"{self.class_weight!r}."
            )

    @property
    def has_floor(self) -> bool:
        """Whether it promises an accuracy or a recall."""
        return self.min_accuracy is not None or self.min_recall is not None

    @property
    def is_a_cost(self) -> bool:
        return self.delay_cost is not None or self.error_cost is not None

    @property
    def needs_prices(self) -> bool:
        """Whether its cost is more than a sum of the error rate and the earliness."""
        return self.error_cost is not None or is_curve(self.delay_cost)

    @property
    def is_harmonic_mean(self) -> bool:
        return not self.has_floor and self.max_earliness is None and not self.is_a_cost

    def costs(self, like: Tensor) -> Costs:
        """For a (class,) tensor."""
        return Costs.of(self.error_cost, self.delay_cost, like)

    @property
    def weighting(self) -> str | Mapping[Any, float] | None:
        """`class_weight`, which under `min_recall` is "balanced" unless it is set."""
        if self.class_weight is None and self.min_recall is not None:
            return "balanced"
        return self.class_weight

    def shares(self, prior: Tensor) -> Tensor:
        """The (class,) share of each class in a mean, given its share of the series.

        Costs of errors already say what each class is worth, so weights are then for the slaves.
        """
        return self.shares_for_slaves(prior) if self.error_cost is None else prior / prior.sum()

    def shares_for_slaves(self, prior: Tensor) -> Tensor:
        if isinstance(self.weighting, Mapping):
            prior = prior * prior.new_tensor([self.weighting.get(c, 1) for c in range(len(prior))])
        elif self.weighting is not None:
            prior = prior.sign()
        return prior / prior.sum()

    def floors(self, like: Tensor) -> Tensor:
        """The (class,) least recalls, for a tensor whose last axis is the class."""
        if isinstance(self.min_recall, Mapping):
            return like.new_tensor([self.min_recall.get(c, 0) for c in range(like.shape[-1])])
        return like.new_full(like.shape[-1:], self.min_recall or 0)

    def shortfall(self, outcome: Outcome) -> Tensor:
        """By how much the limits are missed; 0 where they are kept, or there are none."""
        if self.min_accuracy is not None:
            return (self.min_accuracy - outcome.accuracy).relu()
        if self.max_earliness is not None:
            return (outcome.earliness - self.max_earliness).relu()
        if self.min_recall is not None:
            return (self.floors(outcome.recall) - outcome.recall).relu().sum(-1)
        return torch.zeros_like(outcome.accuracy)

    def utility(self, outcome: Outcome) -> Tensor:
        """What to maximise. Differentiable, with a limit as a penalty."""
        accuracy, earliness = outcome.accuracy, outcome.earliness
        if self.is_harmonic_mean:
            return harmonic_mean(accuracy, earliness)
        if self.needs_prices:
            assert outcome.cost is not None
            return -outcome.cost
        if self.delay_cost is not None:
            return accuracy - self.delay_cost * earliness
        penalty = _SHORTFALL_COST * self.shortfall(outcome)
        if self.min_accuracy is not None:
            # The last errors take longest to remove, so they must cost most, or guessing would pay.
            return -earliness - penalty * max(1, _FEW_ERRORS / (1.01 - self.min_accuracy))
        if self.max_earliness is not None:
            return accuracy - penalty
        return harmonic_mean(accuracy, earliness) - penalty

    def merit(self, outcome: Outcome) -> float:
        """By which to choose among models. Any that keeps the limit beats any that misses it."""
        if (shortfall := round(float(self.shortfall(outcome)), 9)) > 0:
            return -shortfall
        return float(self.utility(outcome) if self.min_accuracy is None else 1 - outcome.earliness)
