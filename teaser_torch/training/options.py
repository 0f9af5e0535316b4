"""From a user's options to a Lightning Trainer: silent by default, and refused if it cannot fit."""

import copy
import inspect
from collections.abc import Mapping
from typing import Any

import pytorch_lightning as pl
import torch
from lightning_fabric.utilities.exceptions import MisconfigurationException
from pytorch_lightning.callbacks import Checkpoint, ModelSummary, ProgressBar
from pytorch_lightning.plugins.environments import ClusterEnvironment
from pytorch_lightning.strategies import DDPStrategy, SingleDeviceStrategy, Strategy

from teaser_torch.data.checks import check_choice, check_keys
from teaser_torch.model.slaves.learner import BatchPlan
from teaser_torch.training.bar import StageBar
from teaser_torch.training.process.ranks import choose_environment

_PRECISIONS = (32, "32", "32-true", "16-mixed", "bf16-mixed")
_SWITCHES = {  # off, unless the user brings such a callback
    "enable_checkpointing": Checkpoint,
    "enable_progress_bar": ProgressBar,
    "enable_model_summary": ModelSummary,
}
_REFUSED = {  # the values that change nothing, and what any other would do
    "fast_dev_run": ((False,), "skip series, and leave the model unfinished"),
    "overfit_batches": ((0,), "skip series, and leave the model unfinished"),
    "val_check_interval": ((None, 1.0), "fit the masters before the slaves are trained"),
}
_FOR_GRADIENTS = {"gradient_clip_val": (None, 0), "accumulate_grad_batches": (1,)}
_FIXED = {  # what the training modules rely on
    "num_sanity_val_steps": 0,
    "limit_train_batches": None,
    "limit_val_batches": None,
    "inference_mode": False,
    "use_distributed_sampler": False,
}
_EPOCHS = ("max_epochs", "check_val_every_n_epoch")


def check_names(options: Mapping[str, Any]) -> None:
    """Refuse all but a mapping of the Trainer's arguments that a fit supports."""
    if not isinstance(options, Mapping):
        raise ValueError(
            "trainer must be a dict of arguments for Lightning's Trainer, such as {'devices': 2}, "
            f"not a {type(options).__name__}: each fit makes its own Trainer."
        )
    if "max_epochs" in options:
        raise ValueError(
            "trainer.max_epochs is not supported: the slave sets the number of epochs. Set "
            "max_epochs in the slave's settings (model.slave.max_epochs in a command)."
        )
    for name, (harmless, harm) in _REFUSED.items():
        if options.get(name, harmless[0]) not in harmless:
            raise ValueError(f"trainer.{name} is not supported: it would {harm}.")
    taken = {*_FIXED, *_EPOCHS, *_REFUSED}
    known = [name for name in inspect.signature(pl.Trainer).parameters if name not in taken]
    check_keys("trainer", options.keys() - _REFUSED.keys(), known)
    check_choice("trainer.precision", options.get("precision", 32), _PRECISIONS)


def make_trainer(
    device: torch.device, batch_plan: BatchPlan, options: Mapping[str, Any], *guards: pl.Callback
) -> pl.Trainer:
    """A Trainer with the user's `options`, which have passed `check_names`."""
    fixed: dict[str, Any] = _FIXED | {
        "max_epochs": batch_plan.n_epochs,
        "check_val_every_n_epoch": 1 if batch_plan.stops_early else batch_plan.n_epochs,
    }
    try:
        trainer = pl.Trainer(**_completed(options, device, guards), **fixed)
    except (MisconfigurationException, TypeError, RuntimeError, ImportError) as error:
        raise ValueError(f"The trainer's settings are wrong: {error}") from error
    _check_strategy(trainer)
    return trainer


def refuse_gradient_options(options: Mapping[str, Any]) -> None:
    """For a fit that takes no gradient steps."""
    for name, harmless in _FOR_GRADIENTS.items():
        if options.get(name, harmless[0]) not in harmless:
            raise ValueError(
                f"trainer.{name} is for training in mini-batches, and this fit is solved exactly. "
                "Leave it out, or have the slave learn in mini-batches, as with solver='minibatch'."
            )


def _completed(
    options: Mapping[str, Any], device: torch.device, guards: tuple[pl.Callback, ...]
) -> dict[str, Any]:
    callbacks, plugins = as_list(options.get("callbacks")), as_list(options.get("plugins"))
    chosen: dict[str, Any] = {"accelerator": device.type, "devices": 1, "logger": False}
    chosen |= {switch: _holds(callbacks, kind) for switch, kind in _SWITCHES.items()}
    chosen |= options
    if isinstance(strategy := options.get("strategy"), Strategy):
        # A Trainer takes over its strategy, which could then serve no other fit.
        chosen |= {"strategy": copy.copy(strategy)} | _set_by(strategy, options)
    if chosen["enable_progress_bar"] and not _holds(callbacks, ProgressBar):
        callbacks.append(StageBar())
    if not _holds(plugins, ClusterEnvironment) and (environment := choose_environment(chosen)):
        plugins.append(environment)
    is_alone = chosen["devices"] == 1 and chosen.get("num_nodes", 1) == 1
    if is_alone and chosen["accelerator"] != "cpu" and (index := _gpu_index(device)):
        chosen["devices"] = [index]
    return chosen | {"callbacks": [*guards, *callbacks], "plugins": plugins}


def _set_by(strategy: Strategy, options: Mapping[str, Any]) -> dict[str, Any]:
    """The options that a strategy object settles, where the defaults would contradict it."""
    devices = getattr(strategy, "parallel_devices", None)
    settled: dict[str, Any] = {"devices": len(devices)} if devices else {}
    if strategy.accelerator or devices:
        settled["accelerator"] = options.get("accelerator", "auto")
    return settled


def _gpu_index(device: torch.device) -> int | None:
    """A bare "cuda" means the current device to PyTorch, but the first to Lightning."""
    is_bare = device.type == "cuda" and device.index is None
    return torch.cuda.current_device() if is_bare and torch.cuda.is_initialized() else device.index


def _check_strategy(trainer: pl.Trainer) -> None:
    """On the finished Trainer, since plugins and strategy objects can set these too."""
    strategy = trainer.strategy
    check_choice("trainer.precision", trainer.precision, _PRECISIONS)
    check_choice("trainer.accelerator", strategy.root_device.type, ("cpu", "cuda"))
    shards = "deepspeed" in type(strategy).__name__.lower()
    if shards or not isinstance(strategy, SingleDeviceStrategy | DDPStrategy):
        raise ValueError(
            f"trainer.strategy must be 'auto' or a kind of DDP, not {type(strategy).__name__}."
        )


def as_list(given: Any) -> list[Any]:
    return list(given) if isinstance(given, list | tuple) else [] if given is None else [given]


def _holds(items: list[Any], kind: type) -> bool:
    return any(isinstance(item, kind) for item in items)
