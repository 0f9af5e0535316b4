"""A model as tensors and plain values: what files and pickles hold."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict
from typing import Any

import numpy as np
import torch
from torch import nn

from teaser_torch.model.goals.goal import Goal
from teaser_torch.model.layout import Layout
from teaser_torch.model.modes import own_modes
from teaser_torch.model.parts import Part
from teaser_torch.model.teaser import Teaser
from teaser_torch.storage.migration import from_format_1, from_format_2
from teaser_torch.storage.registry import ROLES, UnknownPart, parse_part

FORMAT_VERSION = 4


def up_to_date(content: dict[str, Any], source: object) -> dict[str, Any]:
    """Content of any known version, in the current one. `source` names it in an error."""
    version: Any = content.get("version")
    if version not in range(1, FORMAT_VERSION + 1):
        raise ValueError(
            f"{source} has format version {version}, from a newer release; this one reads up to "
            f"version {FORMAT_VERSION}. Upgrade teaser_torch."
        )
    with damage_reported(source):
        for migrate in (from_format_1, from_format_2)[version - 1 :]:
            content = migrate(content)
    return content


@contextmanager
def damage_reported(source: object) -> Iterator[None]:
    try:
        yield
    except UnknownPart as error:
        raise ValueError(
            f"{source} needs a class that is not imported here. If it is your own, import its "
            f"module first, or give teaser-predict --import MODULE. {error}"
        ) from None
    except (KeyError, TypeError, ValueError, RuntimeError, AttributeError) as error:
        raise ValueError(f"{source} is a damaged teaser_torch model: {error!r}") from error


def pack_model(model: Teaser) -> dict[str, Any]:
    with own_modes(model.device):
        model.estimate()
    settings = {
        "layout": asdict(model.layout),
        "slave": model.slave,
        "master": model.master,
        "goal": vars(model.goal),
    }
    return plain(settings) | {"state": {k: v.cpu() for k, v in model.state_dict().items()}}


def unpack_model(packed: dict[str, Any], source: object, network: nn.Module | None) -> Teaser:
    """The model, on the CPU. `network` is the code for one that was trained with `Network`."""
    with damage_reported(source):
        trained_with = packed["slave"].get("module")
    if (trained_with is None) != (network is None):
        raise ValueError(
            f"{source} was trained with a network of class {trained_with}, and holds only its "
            "weights. Give the same network again, as in load(path, network=module) or --network."
            if network is None
            else f"{source} was not trained with Network(module), so it takes no network."
        )
    with damage_reported(source):
        slave, master = _part("slave", packed["slave"], network), _part("master", packed["master"])
        model = Teaser(unpack_layout(packed["layout"]), slave, master)
        model.goal = Goal(**packed["goal"])
        if network is None:
            model.load_state_dict(packed["state"])
            model.check_sizes()
            return model
    try:
        model.load_state_dict(packed["state"])
        model.slaves.verify()
    except (RuntimeError, ValueError) as error:
        raise ValueError(
            f"This network does not match the {trained_with} that {source} was trained with: "
            f"{' '.join(str(error).split())}"
        ) from error
    return model


def unpack_layout(packed: Any) -> Layout:
    layout = Layout(**packed | {"snapshots": tuple(packed["snapshots"])})
    if not layout.snapshots or (np.diff(layout.snapshots, prepend=0) <= 0).any():
        raise ValueError("The snapshots must rise")
    return layout


def pack_params(params: dict[str, Any]) -> dict[str, Any]:
    """An estimator's parameters, without those that belong to one process."""
    kept = {name: value for name, value in params.items() if name != "device"}
    if isinstance(kept["random_state"], np.random.RandomState):
        kept["random_state"] = None
    return plain(kept)


def unpack_params(packed: dict[str, Any], network: nn.Module | None) -> dict[str, Any]:
    return {
        name: _part(name, value, network) if name in ROLES and isinstance(value, dict) else value
        for name, value in packed.items()
    }


def _part(role: str, described: dict[str, Any], network: nn.Module | None = None) -> Any:
    return parse_part(role, described | {"module": network} if "module" in described else described)


def pack_classes(classes: np.ndarray) -> dict[str, Any]:
    labels = classes.astype(str) if classes.dtype.kind in "mM" else classes
    return {"values": plain(labels), "dtype": classes.dtype.str}


def unpack_classes(packed: dict[str, Any]) -> np.ndarray:
    return np.array(packed["values"], dtype=packed["dtype"])


def plain(value: Any) -> Any:
    """The same value in built-in types, which are all that `weights_only=True` reads."""
    if isinstance(value, Part):
        return plain(value.describe())
    if isinstance(value, np.ndarray | np.generic | torch.Tensor):
        return plain(value.tolist())
    if isinstance(value, Mapping):
        return {plain(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain(item) for item in value]
    if value is None or type(value) in (bool, int, float, str, bytes):
        return value
    raise ValueError(f"Cannot save {value!r}: labels and settings must be numbers or text.")
