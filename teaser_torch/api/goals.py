"""From a goal that names labels to one that names class numbers, and to weights."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from teaser_torch.data.labels import match_labels
from teaser_torch.model.goals.goal import Goal


def numbered(goal: Goal, classes: np.ndarray) -> Goal:
    """The same goal for a model, which knows the classes by their positions."""
    mappings = {name: value for name, value in vars(goal).items() if isinstance(value, Mapping)}
    changes: dict[str, Any] = {n: _by_number(n, value, classes) for n, value in mappings.items()}
    return replace(goal, **changes)


def series_weights(goal: Goal, codes: np.ndarray) -> np.ndarray:
    """How much each series counts under a numbered goal. "balanced" balances these very series."""
    if isinstance(goal.weighting, Mapping):
        return np.array([goal.weighting.get(code, 1) for code in range(codes.max() + 1)])[codes]
    return np.ones(len(codes)) if goal.weighting is None else 1 / np.bincount(codes)[codes]


def _by_number(name: str, by_label: Mapping[Any, float], classes: np.ndarray) -> dict[int, float]:
    codes = match_labels(np.fromiter(by_label, object), classes)
    for label, code in zip(by_label, codes, strict=True):
        if code < 0:
            known = ", ".join(map(repr, classes[:10].tolist())) + ", ..." * (len(classes) > 10)
            raise ValueError(f"{name} names the class {label!r}, but the classes are {known}.")
    return dict(zip(codes.tolist(), map(float, by_label.values()), strict=True))
