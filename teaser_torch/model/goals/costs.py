"""The user's own costs of errors and of delay, and the label that they make cheapest."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Self

import torch
from torch import Tensor

from teaser_torch.data.checks import check_number
from teaser_torch.data.timing.clocks import parse_duration
from teaser_torch.model.learned import Learned

IN_POINTS = "points"  # inside a model, a curve of durations is {IN_POINTS: its pairs}


def is_curve(delay_cost: Any) -> bool:
    return hasattr(delay_cost, "__len__") and not isinstance(delay_cost, str)


def check_error_cost(error_cost: Any) -> None:
    if not isinstance(error_cost, Mapping):
        raise ValueError(
            "error_cost must be a dict by true label, such as {'fault': 100} or "
            f"{{'fault': {{'ok': 100}}}}, not {error_cost!r}."
        )
    for true, cost in error_cost.items():
        for decided, one in cost.items() if isinstance(cost, Mapping) else [(None, cost)]:
            taken = "" if decided is None else f" taken for {decided!r}"
            check_number(f"error_cost for class {true!r}{taken}", one, allow_zero=True)


def read_curve(delay_cost: Any) -> tuple[list[tuple[float, float]], bool]:
    """Its checked (time, cost) pairs, and whether the times are seconds and not shares."""
    pairs = [tuple(pair) if is_curve(pair) else () for pair in delay_cost]
    if len(pairs) < 2 or any(len(pair) != 2 for pair in pairs):
        raise ValueError(
            "delay_cost must be a number, or two or more (share seen or duration, cost) pairs such "
            f"as [(0, 0), (0.5, 1), (1, 20)], not {delay_cost!r}."
        )
    in_seconds, curve = any(isinstance(time, str) for time, _ in pairs), []
    for time, cost in pairs:
        check_number(f"delay_cost at {time!r}", cost, allow_zero=True)
        if not in_seconds:
            check_number("A share in delay_cost", time, high=1, allow_zero=True)
        elif time != 0 and not (isinstance(time, str) and parse_duration(time) is not None):
            raise ValueError(
                f"The times of delay_cost must be all shares, or all durations such as '2s', but "
                f"one is {time!r}."
            )
        curve.append(
            (float(parse_duration(time) or 0 if isinstance(time, str) else time), float(cost))
        )
    for (before, after), (given, _) in zip(pairwise(curve), pairs[1:], strict=True):
        if after[0] <= before[0]:
            raise ValueError(f"The times of delay_cost must rise, and {given!r} does not.")
        if after[1] < before[1]:
            raise ValueError(
                f"delay_cost falls from {before[1]:g} to {after[1]:g} at {given!r}. It is the "
                "whole cost of waiting until then, so it cannot fall."
            )
    return curve, in_seconds


@dataclass(frozen=True)
class Costs:
    """A decision costs `errors[true, decided]`, plus the curve's value at its time.

    Attributes:
        times, delays: (corner,) of the curve, which is flat beyond its ends.
        in_points: whether its times count points, and not shares of a series.
    """

    errors: Tensor
    times: Tensor
    delays: Tensor
    in_points: bool

    @classmethod
    def of(cls, error_cost: Mapping[int, Any] | None, delay_cost: Any, like: Tensor) -> Self:
        """For a (class,) tensor. Unless they are set, an error and a whole delay each cost 1."""
        errors = 1 - torch.eye(len(like), dtype=torch.float64, device="cpu")
        for true, cost in (error_cost or {}).items():
            if isinstance(cost, Mapping):
                errors[true, list(cost)] = errors.new_tensor(list(cost.values()))
            else:
                errors[true] *= cost
        if not is_curve(delay_cost):
            delay_cost = [(0, 0), (1, 1 if delay_cost is None else delay_cost)]
        in_points = isinstance(delay_cost, Mapping)
        pairs: Sequence[Any] = delay_cost[IN_POINTS] if in_points else delay_cost
        times, delays = errors.new_tensor(pairs).T.contiguous().to(like.device)
        return cls(errors.to(like.device), times, delays, in_points)

    def delay(self, n_seen: Tensor, lengths: Tensor) -> Tensor:
        """Of deciding after so many points of series with these lengths."""
        times, delays = self.times, self.delays
        time = (n_seen.double() / (1 if self.in_points else lengths)).clamp(times[0], times[-1])
        left = torch.bucketize(time, times[1:-1])
        share = (time - times[left]) / (times[left + 1] - times[left])
        return delays[left].lerp(delays[left + 1], share)

    def of_guesses(self, shares: Tensor) -> Tensor:
        """(class,) the mean cost of errors, if every series is given that label."""
        return shares @ self.errors


def cost_of_missing(errors: Tensor) -> Tensor:
    """(class,) the mean cost of the wrong labels for a series of each."""
    return (errors.sum(1) - errors.diagonal()) / (len(errors) - 1)


class Choice(Learned):
    """Takes the label of least expected cost, which without costs is the likeliest."""

    errors: Tensor  # (true, decided); empty if all errors cost the same
    guess: Tensor  # () the label of every series, if none can be expected to cost less; else empty
    later = ("errors", "guess")

    def __init__(self) -> None:
        super().__init__(*self.later)

    @property
    def matrix(self) -> Tensor:
        """The (true, decided) costs that the choice minimises, if any."""
        if not self.guess.numel():
            return self.errors
        others = torch.arange(len(self.errors), device=self.guess.device) != self.guess
        return others.to(self.errors).expand_as(self.errors)

    @property
    def weights(self) -> Tensor:
        """(class,) none of which is 0."""
        weights = cost_of_missing(self.errors)
        return weights.clamp_min(1e-9 * weights.max() + 1e-100)

    def forward(self, probabilities: Tensor) -> Tensor:
        """The labels for (..., class) probabilities."""
        if not len(self.errors):
            return probabilities.argmax(-1)
        return (probabilities @ self.matrix).argmin(-1)

    def weigh(self, probabilities: Tensor) -> Tensor:
        """What the masters judge: each class's share of the cost at stake."""
        if not len(self.errors):
            return probabilities
        weighed = probabilities * self.weights
        return weighed / weighed.sum(-1, keepdim=True)
