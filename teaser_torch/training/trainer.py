"""A Lightning Trainer that is silent by default, and leaves the process as it found it."""

import inspect
import logging
import os
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import pytorch_lightning as pl
import torch
from lightning_fabric.utilities.exceptions import MisconfigurationException
from pytorch_lightning.plugins.environments import LightningEnvironment

from teaser_torch.model.checks import check_choice, check_keys

_PRECISIONS = (32, "32", "32-true", "16-mixed", "bf16-mixed")
_SILENT = {
    "logger": False,
    "enable_checkpointing": False,
    "enable_progress_bar": False,
    "enable_model_summary": False,
}
_ADVICE = (  # meant for those who write modules, not for their users
    ".*does not have many workers",
    ".*configure_optimizers` returned `None`",
    ".*smaller than the logging interval",
    ".*but have no `validation_step`",
    ".*LeafSpec",
    "Checkpoint directory .* exists and is not empty",
    "GPU available but not used",
    "The `srun` command is available",
)


def make_trainer(device: torch.device, n_epochs: int, options: Mapping[str, Any]) -> pl.Trainer:
    """The user's `options` come last, except for what the training modules rely on."""
    fixed: dict[str, Any] = {
        "max_epochs": n_epochs,
        "check_val_every_n_epoch": n_epochs,
        "num_sanity_val_steps": 0,
        "limit_train_batches": None,
        "limit_val_batches": None,
        "inference_mode": False,
        "use_distributed_sampler": False,
    }
    check_keys(
        "trainer", options, [k for k in inspect.signature(pl.Trainer).parameters if k not in fixed]
    )
    check_choice("trainer.precision", options.get("precision", 32), _PRECISIONS)
    chosen: dict[str, Any] = _SILENT | {"accelerator": device.type, "devices": 1} | dict(options)
    if chosen["devices"] == 1 and chosen.get("num_nodes", 1) == 1:
        chosen.setdefault("plugins", LightningEnvironment())  # one process, even in a cluster job
        if device.index:
            chosen["devices"] = [device.index]
    try:
        return pl.Trainer(**chosen, **fixed)
    except (MisconfigurationException, TypeError) as error:
        raise ValueError(f"The trainer's settings are wrong: {error}") from error


def ignore_advice() -> None:
    for message in _ADVICE:
        warnings.filterwarnings("ignore", message)


@contextmanager
def contained() -> Iterator[None]:
    """Quieten Lightning, and undo what a Trainer does to the process."""
    loggers = [logging.getLogger(name) for name in ("pytorch_lightning", "lightning_fabric")]
    levels, environment = [logger.level for logger in loggers], dict(os.environ)
    n_threads, grad_enabled = torch.get_num_threads(), torch.is_grad_enabled()
    try:
        for logger in loggers:
            logger.setLevel(logging.WARNING)
        with warnings.catch_warnings():
            ignore_advice()
            yield
    except SystemExit as stop:  # Lightning's answer to Ctrl-C, which would end a notebook too
        if isinstance(stop.__context__, KeyboardInterrupt):
            raise KeyboardInterrupt from None
        raise
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
        for name in os.environ.keys() - environment.keys():
            del os.environ[name]
        torch.set_grad_enabled(grad_enabled)
        if torch.get_num_threads() != n_threads:
            torch.set_num_threads(n_threads)
