"""Bring what an earlier release stored up to today's model format."""

from typing import Any

import torch
from torch import Tensor

from teaser_torch.storage.registry import ROLES, find_part

_GOALS_OF_FORMAT_1 = ("min_accuracy", "max_earliness", "delay_cost")


def from_format_1(content: dict[str, Any]) -> dict[str, Any]:
    """The content of a format-1 file, as format 2 would hold it."""
    params = _with_old_settings(content["params"])
    model = _with_old_settings({key: content[key] for key in ("layout", *ROLES)})
    model["goal"] = {name: params[name] for name in _GOALS_OF_FORMAT_1}
    model["state"] = _state_from_format_1(dict(content["state"]))
    kept = {key: content[key] for key in ("classes", "longest") if key in content}
    return kept | {"kind": "classifier", "params": params, "model": model, "certificate": None}


def from_format_2(content: dict[str, Any]) -> dict[str, Any]:
    """The content of a format-2 file, as format 3 would hold it. Only detectors differ."""
    if content.get("kind") != "detector":
        return content
    model, table, row = content["model"], content["curve"], content["row"]
    return content | {
        "model": model | {"scorer": "candidates", "stride": content["stride"]},
        "curve": {"table": table, "owners": [], "n_background": int(table["n_points"][0])},
        "threshold": float(table["threshold"][row]),
        "longest_event": model["layout"]["snapshots"][-1],
    }


def detector_pickle_from_format_2(attributes: dict[str, Any]) -> dict[str, Any]:
    """Those of a pickled detector, which holds a file's content under two names."""
    if "stride_" not in attributes:
        return attributes
    content = from_format_2(attributes["_model"] | attributes["_curve"] | {"kind": "detector"})
    kept = {name: value for name, value in attributes.items() if name != "stride_"}
    return kept | {"_model": content | {"version": 3}, "_curve": content}


def content_of_old_pickle(attributes: dict[str, Any]) -> dict[str, Any]:
    """Format-1 content for an estimator that was pickled as a tree of objects.

    Its modules lack what their classes have gained since, so only their tensors are read.
    """
    model = attributes["_model"]
    return {
        "params": {name: attributes[name] for name in _GOALS_OF_FORMAT_1},
        "layout": vars(model.layout),
        "slave": model.slave.describe(),
        "master": model.master.describe(),
        "state": model.state_dict(),
    }


def _with_old_settings(holder: dict[str, Any]) -> dict[str, Any]:
    """Give the slave and the master the values that settings added since then used to have."""
    return holder | {
        role: find_part(role, holder[role]["name"]).before_format_2 | holder[role]
        for role in ROLES
        if isinstance(holder.get(role), dict)
    }


def _state_from_format_1(state: dict[str, Tensor]) -> dict[str, Tensor]:
    probabilities, labels = state.pop("seen_probabilities"), state.pop("seen_labels")
    n_snapshots, n_predictions, n_classes = probabilities.shape
    n_distinct, nothing = state.pop("n_distinct"), labels.new_empty(0)
    del state["stopping.curve"]
    added = {
        "record.logits": probabilities.clamp_min(1e-300).log() / state["calibration.sharpness"],
        "record.labels": labels,
        "record.groups": torch.arange(n_predictions, device=labels.device) % n_distinct,
        "record.lengths": state.pop("seen_lengths"),
        "record.n_distinct": n_distinct,
        "calibration.bias": probabilities.new_zeros(n_snapshots, 1, n_classes),
        "expected": state.pop("stopping.chosen").repeat(2, 1),
        "fingerprints": nothing,
        "fixed_snapshot": nothing,
    }
    if "masters.log_metric" in state:
        added |= _head_from_format_1(state)
    if "slaves.words.span" in state:  # the bags now hold the extractors in order of span
        by_span = state["slaves.words.span"].argsort(stable=True)
        weight = state["slaves.logistic.weight"].unflatten(-1, (len(by_span), -1))
        added["slaves.logistic.weight"] = weight[:, :, by_span].flatten(2)
    return state | added


def _head_from_format_1(state: dict[str, Tensor]) -> dict[str, Tensor]:
    """Take the SVDD master's values out of `state`, and name them as its head does."""
    del state["masters.time"]
    names = [name for name in state if name.startswith("masters.")]
    head = {name.replace("masters.", "masters.head."): state.pop(name) for name in names}
    return head | {"masters.head.opening": torch.zeros((), dtype=torch.long, device="cpu")}
