"""What a job returns for a sweeper to optimise. It never involves the test split."""

import math
from typing import Any

from teaser_torch.data.checks import check_choice

DIRECTIONS = {
    "goal": "maximize",
    "harmonic_mean": "maximize",
    "accuracy": "maximize",
    "earliness": "minimize",
}
AIMS = (
    "min_accuracy",
    "max_earliness",
    "error_cost",
    "delay_cost",
    "min_recall",
)  # they set a goal
PROMISES = ("min_accuracy", "min_recall", "max_extra_error")  # and those of a certificate


def objective_names(config: Any) -> list[str]:
    given = config.get("objective", "goal")  # a config saved before the key existed lacks it
    names = [given] if isinstance(given, str) or not hasattr(given, "__iter__") else list(given)
    for name in names or [[]]:
        check_choice("objective", name, tuple(DIRECTIONS))
    return names


def to_log(record: dict[str, Any]) -> dict[str, float]:
    """Those of an `objective_record` that are known, with the one of a goal as "goal"."""
    names, values = record["objective_name"], record["objective"]
    pairs = zip(names, values, strict=True) if isinstance(names, list) else [(names, values)]
    return {name if name in DIRECTIONS else "goal": x for name, x in pairs if x is not None}


def refuse_certificate(config: Any) -> None:
    """For a search."""
    if any(config.get("certify", {}).get(name) is not None for name in PROMISES):
        raise ValueError(
            "A certificate holds for one model, and not for the best of many. Search without "
            "certify, and then certify the best settings in a single run."
        )


def objective_record(config: dict[str, Any], figures: dict[str, float], on: str) -> dict[str, Any]:
    """For metrics.json: the objective, None where it is unknown, what it measures and `on` what."""
    aims = [f"{key}={config['model'][key]}" for key in AIMS if config["model"].get(key) is not None]
    names = objective_names(config)
    values = [None if math.isnan(figures[name]) else figures[name] for name in names]
    names = [(", ".join(aims) or "harmonic_mean") if name == "goal" else name for name in names]
    if len(names) > 1:
        return {"objective": values, "objective_name": names, "objective_on": on}
    return {"objective": values[0], "objective_name": names[0], "objective_on": on}
