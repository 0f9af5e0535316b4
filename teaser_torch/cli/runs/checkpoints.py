"""A run's one checkpoint: when it is written, and how."""

import io
import os
import signal
import threading
import time
from pathlib import Path
from typing import Any

import pytorch_lightning as pl
import torch
from pytorch_lightning.callbacks import ModelCheckpoint
from pytorch_lightning.plugins import TorchCheckpointIO

from teaser_torch.io.atomic import atomic_write
from teaser_torch.training.process.termination import may_handle_signals

_SECONDS = 60  # between checkpoints within an epoch,
_COST = 0.05  # or more, if writing them would take over this share of the time
_PATIENCE = 5  # seconds for which a signal waits, in case the step hangs
_STEPS_PER_LOOK = 20  # with several ranks, which must wait for each other to agree on the time
_WARNINGS = [
    getattr(signal, name) for name in ("SIGTERM", "SIGUSR1", "SIGUSR2") if hasattr(signal, name)
]


class EpochCheckpoint(ModelCheckpoint):
    """The last whole epoch. An exact fit has only one, after which model.pt holds the same."""

    def __init__(self, folder: Path) -> None:
        super().__init__(folder, "last", save_on_train_epoch_end=True, enable_version_counter=False)

    def on_train_epoch_end(self, trainer: pl.Trainer, module: pl.LightningModule) -> None:
        if module.automatic_optimization:
            super().on_train_epoch_end(trainer, module)


class StepCheckpoint(pl.Callback):
    """The same file within a classifier's epoch: at intervals, and before a signal takes effect.

    A signal waits for the end of the step. Several ranks would get it in different steps, so they
    have the intervals alone.
    """

    def __init__(self, folder: Path) -> None:
        self.path, self.due = folder / "last.ckpt", 0.0
        self.handlers: dict[int, Any] = {}
        self.waiting: list[int] = []
        self.timers: list[threading.Timer] = []

    def on_train_epoch_start(self, trainer: pl.Trainer, module: Any) -> None:
        self.due = max(self.due, time.monotonic() + _SECONDS)

    def on_train_batch_start(
        self, trainer: pl.Trainer, module: Any, batch: Any, index: int
    ) -> None:
        self.due = self.due or time.monotonic() + _SECONDS  # a resumed epoch has no start
        if (
            module.has_curve
            and trainer.world_size == 1
            and may_handle_signals()
            and not self.handlers
        ):
            for number in _WARNINGS:
                if signal.getsignal(number) not in (None, signal.SIG_IGN):
                    self.handlers[number] = signal.signal(number, self._defer)

    def on_train_batch_end(
        self, trainer: pl.Trainer, module: Any, outputs: Any, batch: Any, index: int
    ) -> None:
        if index + 1 == trainer.num_training_batches or trainer.should_stop:
            self._deliver()
        elif module.has_curve and (index + 1) % trainer.accumulate_grad_batches == 0:
            is_looking = trainer.world_size == 1 or trainer.global_step % _STEPS_PER_LOOK == 0
            started = time.monotonic()
            if self.waiting or (is_looking and trainer.strategy.broadcast(started > self.due)):
                self._stop_timers()
                trainer.save_checkpoint(self.path, weights_only=False)
                self.due = (now := time.monotonic()) + max(_SECONDS, (now - started) / _COST)
            if self.waiting:
                self._deliver()

    def on_exception(self, *_: Any, **__: Any) -> None:
        self._deliver()

    def _defer(self, number: int, frame: object) -> None:
        if number in self.waiting:  # sent again, by the user or the timer
            return self._deliver()
        self.waiting.append(number)
        self.timers.append(threading.Timer(_PATIENCE, os.kill, (os.getpid(), number)))
        return self.timers[-1].start()

    def _stop_timers(self) -> None:
        while self.timers:
            self.timers.pop().cancel()

    def _deliver(self) -> None:
        """Give the signals back to their handlers, with those that have come meanwhile."""
        self._stop_timers()
        while self.handlers:
            signal.signal(*self.handlers.popitem())
        while self.waiting:
            signal.raise_signal(self.waiting.pop(0))


class WholeCheckpoints(TorchCheckpointIO):
    """Lightning copies a checkpoint over the last one, so a full disk would cost both."""

    def save_checkpoint(self, checkpoint: dict[str, Any], path: Any, *_: Any, **__: Any) -> None:
        content = io.BytesIO()  # writing to the disk itself, torch would hide why a write failed
        torch.save(checkpoint, content)
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        with atomic_write(Path(path)) as draft:
            draft.write_bytes(content.getbuffer())
