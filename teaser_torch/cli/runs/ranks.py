"""How the ranks of a run start, and which of them keeps the results."""

import re
from collections.abc import Mapping
from typing import Any

from teaser_torch.training.process.cluster import is_one_device, launched_rank


def with_safe_strategy(trainer: dict[str, Any]) -> dict[str, Any]:
    """Spawn the ranks, unless a cluster has started them.

    Lightning's own "ddp" runs the command again for each rank, and with it a whole sweep.
    """
    if isinstance(own := trainer["strategy"], dict):
        spawns = str(own.get("_target_")).endswith(".DDPStrategy") and not is_launched_jointly(
            trainer
        )
        return trainer | {"strategy": {"start_method": "spawn"} | own if spawns else own}
    strategy = str(trainer["strategy"])
    if strategy == "auto" and _is_joint(trainer):
        strategy = "ddp"
    if not is_launched_jointly(trainer):
        strategy = re.sub(r"^ddp(?=$|_find)", "ddp_spawn", strategy)
    return trainer | {"strategy": strategy}


def is_extra_rank(trainer: Mapping[str, Any]) -> bool:
    """Whether this process only helps rank 0. With one device, a cluster's task has its own run."""
    return bool(launched_rank()) and _is_joint(trainer)


def is_launched_jointly(trainer: Mapping[str, Any]) -> bool:
    """Whether a cluster has started this process as one of several ranks of one run."""
    return launched_rank() is not None and _is_joint(trainer)


def _is_joint(trainer: Mapping[str, Any]) -> bool:
    return not is_one_device(trainer.get("devices", 1)) or trainer.get("num_nodes", 1) != 1
