"""The callbacks that every fit has. They run on each rank, spawned ones too."""

import signal
from collections.abc import Mapping
from types import NoneType
from typing import Any

import pytorch_lightning as pl

from teaser_torch.model.slaves.learner import BatchPlan
from teaser_torch.training.memory import MemoryNeed
from teaser_torch.training.process.termination import may_handle_signals

STOPPED_EARLY = "The trainer stopped before the model was finished"


class Guard(pl.Callback):
    """Reads no metric."""


class RankSetup(Guard):
    """Checks the memory once the rank has its device, and leaves SIGTERM to the process."""

    def __init__(self, need: MemoryNeed, resumes: bool) -> None:
        self.need, self.resumes = need, resumes

    def setup(self, trainer: pl.Trainer, module: pl.LightningModule, stage: str) -> None:
        self.need.check(trainer.strategy.root_device, trainer.num_devices)
        agree = trainer.strategy.reduce_boolean_decision
        if agree(self.resumes, all=False) != agree(self.resumes, all=True):
            raise ValueError(
                "Only some ranks of this fit have a checkpoint to resume from. Keep it, and the "
                "run's folder, on a file system that all nodes share."
            )

    def on_fit_start(self, trainer: pl.Trainer, module: pl.LightningModule) -> None:
        self.handler = signal.getsignal(signal.SIGTERM)

    def on_train_start(self, trainer: pl.Trainer, module: pl.LightningModule) -> None:
        """Lightning's handler would sit out a whole solve, and then exit with status 0."""
        if may_handle_signals() and self.handler is not None:
            signal.signal(signal.SIGTERM, self.handler)
            if trainer.received_sigterm:
                signal.raise_signal(signal.SIGTERM)


class LogSettings(Guard):
    """Tells the loggers the module's settings. Those that are `given` take their place."""

    def __init__(self, given: dict[str, Any] | None = None) -> None:
        self.given, self.is_wanted = given or {}, True
        self.solver = ""  # the fit notes it here, before any rank starts

    def on_fit_start(self, trainer: pl.Trainer, module: Any) -> None:
        if trainer.loggers:
            self.tell(trainer.loggers, module.settings())

    def tell(self, loggers: list[Any], settings: dict[str, Any]) -> None:
        for logger in loggers if self.is_wanted else []:
            logger.log_hyperparams(_loggable(settings | self.given))


def _loggable(settings: Any) -> Any:
    """In the types of JSON, which every logger takes."""
    if isinstance(settings, Mapping):
        return {str(key): _loggable(value) for key, value in settings.items()}
    if isinstance(settings, list | tuple):
        return list(map(_loggable, settings))
    return settings if type(settings) in (NoneType, bool, int, float) else str(settings)


class SameCourse(Guard):
    """Keeps the plan of a fit in its checkpoints, and refuses to resume under another."""

    def __init__(self, batch_plan: BatchPlan) -> None:
        self.batch_plan = batch_plan

    def on_save_checkpoint(
        self, trainer: pl.Trainer, module: pl.LightningModule, checkpoint: dict[str, Any]
    ) -> None:
        checkpoint["course"] = self._course(trainer)

    def on_load_checkpoint(
        self, trainer: pl.Trainer, module: pl.LightningModule, checkpoint: dict[str, Any]
    ) -> None:
        for name, now in self._course(trainer).items():
            if (then := checkpoint.get("course", {}).get(name, now)) != now:
                raise ValueError(
                    f"The checkpoint was written with {name}={then}, and this fit has {now}. Give "
                    "resume the path of a local file, and repeat that run's trainer options."
                )

    def _course(self, trainer: pl.Trainer) -> dict[str, int]:
        return {
            "batch_size": self.batch_plan.batch_size,
            "n_epochs": self.batch_plan.n_epochs,
            "may_extend": self.batch_plan.may_extend,
            "may_alter": self.batch_plan.may_alter,
            "n_members": self.batch_plan.n_members,
            "accumulate_grad_batches": trainer.accumulate_grad_batches,
        }


class Completion(Guard):
    """Raises if the Trainer skips any batch. Lightning ends a cut epoch as it ends a whole one, so
    the module would go on to solve on bags that it never filled."""

    def __init__(self) -> None:
        self.n_batches_done = 0

    def state_dict(self) -> dict[str, Any]:
        return {"n_batches_done": self.n_batches_done}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self.n_batches_done = state["n_batches_done"]

    def on_load_checkpoint(
        self, trainer: pl.Trainer, module: pl.LightningModule, checkpoint: dict[str, Any]
    ) -> None:
        if not module.automatic_optimization and not checkpoint.get("global_step"):
            raise ValueError("The checkpoint holds no solved slaves. Fit again without resume.")
        # Lightning counts on from the middle of an epoch, but would read its first batches again.
        done = checkpoint.get("callbacks", {}).get(self.state_key, {}).get("n_batches_done", 0)
        trainer.datamodule.n_batches_done = done  # type: ignore[attr-defined]

    def on_train_batch_end(self, *_: Any, **__: Any) -> None:
        self.n_batches_done += 1

    def on_validation_start(self, trainer: pl.Trainer, module: pl.LightningModule) -> None:
        if module.stopped_early:  # the rest of its epoch is not owed
            self.n_batches_done = (trainer.current_epoch + 1) * int(trainer.num_training_batches)
        self._require(trainer, trainer.current_epoch + 1)

    def on_train_epoch_end(self, trainer: pl.Trainer, module: pl.LightningModule) -> None:
        self._require(trainer, trainer.current_epoch + 1)
        if not module.automatic_optimization:
            # The solve counts as a step, since ModelCheckpoint saves nothing before the first.
            steps = trainer.fit_loop.epoch_loop.manual_optimization.optim_step_progress
            steps.increment_completed()

    def on_train_end(self, trainer: pl.Trainer, module: pl.LightningModule) -> None:
        self._require(trainer, trainer.max_epochs or 0)

    def _require(self, trainer: pl.Trainer, n_epochs: int) -> None:
        n_batches = len(trainer.train_dataloader or ())
        if self.n_batches_done < n_epochs * n_batches:
            raise ValueError(
                f"{STOPPED_EARLY}, after {self.n_batches_done:,} of "
                f"{(trainer.max_epochs or 0) * n_batches:,} batches. Check max_time, max_steps and "
                "the callbacks."
            )
