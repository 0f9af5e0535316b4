"""One progress bar for a whole fit, which starts afresh for each stage."""

import os
import sys
from contextlib import suppress
from typing import Any

import pytorch_lightning as pl
from pytorch_lightning.callbacks import ProgressBar
from tqdm.auto import tqdm

from teaser_torch.model.stages import listener
from teaser_torch.training.guards import Guard

_COUNTED = "{l_bar}{bar}| {n_fmt}/{total_fmt} [{elapsed}<{remaining}]"
_UNCOUNTED = "{desc} ..."


class StageBar(Guard, ProgressBar):
    """Counts batches, and the loops that the model tracks. It draws on standard error."""

    def __init__(self) -> None:
        super().__init__()
        self.is_enabled = True
        self._bar: tqdm | None = None
        self._stage: tuple[str, int] | None = None

    def enable(self) -> None:
        self.is_enabled = True

    def disable(self) -> None:
        self.is_enabled = False

    def show(self, stage: str, n_done: int, total: int) -> None:
        """A `total` of 0 is unknown. No stage is drawn as full, since more is to come."""
        if not self.is_enabled:
            return
        if self._bar is None or self._stage != (stage, total) or n_done < self._bar.n:
            self._clear()
            self._stage = stage, total
            self._bar = tqdm(
                desc=f"Fitting {stage}",
                total=total,
                initial=n_done,
                bar_format=_COUNTED if total else _UNCOUNTED,
                leave=False,
                **_size(),
            )
        if n_done < total:
            self._bar.update(n_done - self._bar.n)

    def on_fit_start(self, trainer: pl.Trainer, module: pl.LightningModule) -> None:
        listener.set(self.show)
        self.show("words", 0, 0)

    def on_train_batch_start(
        self, trainer: pl.Trainer, module: pl.LightningModule, batch: Any, index: int
    ) -> None:
        n_batches = int(self.total_train_batches)
        self.show(
            "slaves" if module.automatic_optimization else "words",
            trainer.current_epoch * n_batches + index,
            (trainer.max_epochs or 0) * n_batches,
        )

    def teardown(self, *_: Any, **__: Any) -> None:
        listener.set(None)
        self._clear()

    on_exception = teardown

    def _clear(self) -> None:
        if self._bar is not None:
            self._bar.close()
        self._bar = None


def _size() -> dict[str, Any]:
    """Some terminals say that they have no size, and tqdm would then draw nothing."""
    with suppress(OSError, ValueError):
        if not all(os.get_terminal_size(sys.stderr.fileno())):
            return {"ncols": 80, "nrows": 24}
    return {"dynamic_ncols": True}
