"""From a goal that names labels to one that names class numbers, and to weights."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from teaser_torch.data.labels import match_labels
from teaser_torch.model.goals.costs import IN_POINTS, is_curve, read_curve
from teaser_torch.model.goals.goal import Goal


def numbered(goal: Goal, classes: np.ndarray, rate: float | None) -> Goal:
    """The same goal for a model, which knows classes by their positions, and times as points."""
    changes: dict[str, Any] = {
        name: _by_number(name, value, classes)
        for name in ("min_recall", "class_weight", "error_cost")
        if isinstance(value := getattr(goal, name), Mapping)
    }
    if is_curve(goal.delay_cost):
        curve, in_seconds = read_curve(goal.delay_cost)
        if in_seconds and rate is None:
            raise ValueError(
                "delay_cost has durations, but the data's rate is unknown. Give the data a column "
                "of times in a known unit, state its rate with rate=, or give shares of a series."
            )
        in_points = {IN_POINTS: [(time * (rate or 1), cost) for time, cost in curve]}
        changes["delay_cost"] = in_points if in_seconds else curve
    return replace(goal, **changes)


def series_weights(goal: Goal, codes: np.ndarray) -> np.ndarray:
    """How much each series counts under a numbered goal. "balanced" balances these very series."""
    if isinstance(goal.weighting, Mapping):
        return np.array([goal.weighting.get(code, 1) for code in range(codes.max() + 1)])[codes]
    return np.ones(len(codes)) if goal.weighting is None else 1 / np.bincount(codes)[codes]


def _by_number(name: str, by_label: Mapping[Any, Any], classes: np.ndarray) -> dict[int, Any]:
    codes = match_labels(np.fromiter(by_label, object), classes)
    for label, code in zip(by_label, codes, strict=True):
        if code < 0:
            known = ", ".join(map(repr, classes[:10].tolist())) + ", ..." * (len(classes) > 10)
            raise ValueError(f"{name} names the class {label!r}, but the classes are {known}.")
    values = (
        _by_number(name, value, classes) if isinstance(value, Mapping) else float(value)
        for value in by_label.values()
    )
    return dict(zip(codes.tolist(), values, strict=True))
