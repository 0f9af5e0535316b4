"""A user's own classes, named on the command line: networks, slaves, masters and callbacks."""

import importlib
import sys
from pathlib import Path
from typing import Any

import torch

from teaser_torch.model.draws import seeded


def import_own(name: str) -> None:
    """Import a module that the user has named."""
    _look_here()
    try:
        importlib.import_module(name)
    except ImportError as error:
        raise ValueError(f"Cannot import {name}: {error}") from error


def build(what: str, config: Any, **more: Any) -> Any:
    """The object of a Hydra `_target_` and its arguments, or a list or dict that holds some."""
    from hydra.errors import InstantiationException
    from hydra.utils import instantiate

    _look_here()
    try:
        return instantiate(config, _convert_="all", **more)
    except Exception as error:  # Hydra 1.3 wraps the target's own error, and 1.4 does not
        cause = error.__cause__ if isinstance(error, InstantiationException) else None
        name = f" {config['_target_']}" if "_target_" in config else ""
        raise ValueError(f"Cannot build {what}{name}: {cause or error}") from cause or error


def build_network(config: dict[str, Any], seed: int) -> torch.nn.Module:
    """Its first weights follow the seed."""
    with seeded(seed, torch.device("cpu")):
        return build("the network", config)


def _look_here() -> None:
    if (here := str(Path.cwd())) not in sys.path:  # an installed command does not
        sys.path.append(here)


def network_of(spec: str) -> torch.nn.Module:
    """From a run's config.yaml, or the import path of a class or function without arguments."""
    from omegaconf import OmegaConf

    if not spec.endswith((".yaml", ".yml")):
        return build_network({"_target_": spec}, 0)
    config = OmegaConf.load(spec)
    module: Any = OmegaConf.to_container(
        OmegaConf.select(config, "model.slave.module", default=config), resolve=True
    )
    return build_network(module, 0)
