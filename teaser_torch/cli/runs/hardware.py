"""The `trainer` group as this process is to run it: on which devices, and with what ranks."""

from typing import Any

import torch

from teaser_torch.api.devices import find_device
from teaser_torch.cli.runs.ranks import with_safe_strategy
from teaser_torch.data.user_warnings import warn
from teaser_torch.sweeps.workers import worker_place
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
