"""The `trainer` group as this process is to run it: on which devices, and with what ranks."""

from typing import Any

import torch
from pytorch_lightning import Callback
from pytorch_lightning.plugins import Precision

from teaser_torch.api.devices import find_device
from teaser_torch.cli.own_code import build
from teaser_torch.cli.runs.ranks import with_safe_strategy
from teaser_torch.data.user_warnings import warn
from teaser_torch.sweeps.workers import worker_place
from teaser_torch.training.options import as_list
from teaser_torch.training.trainer import check_options


def read_trainer(settings: dict[str, Any]) -> tuple[torch.device, dict[str, Any]]:
    """The estimator's device, and the checked options for its `fit`."""
    trainer = dict(settings)
    device = torch.device(find_device(trainer.pop("accelerator")).type)
    place, count = worker_place(), trainer["devices"]
    if (
        device.type == "cuda"
        and place
        and type(count) is int
        and 0 < count <= torch.cuda.device_count()
    ):
        trainer["devices"] = _gpus_of_worker(*place, count)
        device = torch.device("cuda", trainer["devices"][0])
        torch.cuda.set_device(device)
    trainer = with_safe_strategy(trainer)
    trainer.pop("logger", None)  # which tracking.py opens
    for key, value in trainer.items():
        if isinstance(value, dict | list) and "_target_" in str(value):
            trainer[key] = build(f"trainer.{key}", value)
    for key in trainer.keys() & {"callbacks", "plugins"}:  # a list, one alone, or some by name
        given = list(trainer[key].values()) if isinstance(trainer[key], dict) else trainer[key]
        trainer[key] = [one for one in as_list(given) if one is not None]
        kind = Callback if key == "callbacks" else object
        if any(isinstance(one, dict | str) or not isinstance(one, kind) for one in trainer[key]):
            raise ValueError(f"trainer.{key} takes Lightning's {key}, as [{{_target_:CLASS}}].")
    has_own_precision = any(isinstance(one, Precision) for one in trainer.get("plugins", []))
    if has_own_precision and trainer.get("precision") == "32-true":
        del trainer["precision"]
    check_options(device, trainer)
    return device, trainer


def _gpus_of_worker(worker: int, n_workers: int, count: int) -> list[int]:
    n_gpus = torch.cuda.device_count()
    if (worker + 1) * count > n_gpus:
        warn(
            f"{n_workers} jobs at a time must share {n_gpus} GPU(s). To give each its own, set "
            f"hydra.launcher.n_jobs={n_gpus // count}."
        )
    return [(worker * count + offset) % n_gpus for offset in range(count)]
