"""The one training path: choose a module by size, and run it in a Lightning Trainer."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import psutil
import torch

from teaser_torch.data.series import Series
from teaser_torch.model.goal import Goal
from teaser_torch.model.layout import GIB
from teaser_torch.model.slaves.dilated_weasel import DilatedWeasel
from teaser_torch.model.teaser import Teaser
from teaser_torch.training.datamodule import LabelledSeries, SeriesDataModule
from teaser_torch.training.exact import ExactModule
from teaser_torch.training.minibatch import MinibatchModule
from teaser_torch.training.trainer import contained, make_trainer

_MAX_EXACT = 3_000  # beyond this, Gram matrices cost more time than epochs do
_MIN_MINIBATCH = 500  # below this, holding series out costs too much accuracy
_BATCH_SIZE = 128
_MIN_STEPS_PER_EPOCH = 16  # with fewer, small and ill-conditioned sets stay far from the optimum


def fit_model(
    model: Teaser,
    series: Series,
    labels: np.ndarray,
    goal: Goal,
    seed: int,
    device: torch.device,
    trainer_options: Mapping[str, Any],
    checkpoint: str | Path | None = None,
) -> None:
    """Train `model` in place. `labels` are class numbers, and `checkpoint` resumes a run."""
    minibatch = _wants_minibatches(model, len(series))
    _check_memory(model, len(series), minibatch, device)
    module: ExactModule | MinibatchModule
    if minibatch:
        module = MinibatchModule(model, goal, seed, len(series))
    else:
        module = ExactModule(model, goal, seed)
    dataset = LabelledSeries(series, labels, model.layout.horizon)
    batch_size = min(_BATCH_SIZE, model.layout.batch_size(_bytes_per_series(model)))
    if minibatch:
        batch_size = min(batch_size, max(8, len(series) // _MIN_STEPS_PER_EPOCH))
    data = SeriesDataModule(dataset, batch_size, seed, minibatch)

    with contained():
        trainer = make_trainer(device, module.n_epochs, trainer_options)
        try:
            trainer.fit(module, datamodule=data, ckpt_path=checkpoint, weights_only=True)
        except SystemExit as stop:  # Lightning's answer to Ctrl-C, which would end a notebook too
            raise (
                stop.__context__ if isinstance(stop.__context__, KeyboardInterrupt) else stop
            ) from None
    if not model.stopping.chosen.numel():
        raise ValueError("The trainer stopped before the model was finished. Check its options.")


def _wants_minibatches(model: Teaser, n_series: int) -> bool:
    if not isinstance(model.slave, DilatedWeasel):
        return False
    if model.slave.solver != "auto":
        return model.slave.solver == "minibatch"
    over_budget = model.slaves.fit_bytes(n_series) > model.layout.memory_gib * GIB
    return n_series > _MAX_EXACT or (over_budget and n_series >= _MIN_MINIBATCH)


def _bytes_per_series(model: Teaser) -> float:
    """What one series of a batch takes: its encoding, and the signals on the way to it."""
    layout = model.layout
    return model.slaves.blank(1, model.prior).nbytes + 200 * layout.n_channels * layout.horizon


def _check_memory(model: Teaser, n_series: int, minibatch: bool, device: torch.device) -> None:
    layout = model.layout
    if minibatch:  # weights, their gradient, Adam's two moments, the final copy, and a batch
        weights = layout.n_classes * model.slaves.blank(1, model.prior).nbytes
        needed = 5.0 * weights + _BATCH_SIZE * _bytes_per_series(model)
    else:
        needed = model.slaves.fit_bytes(n_series)
    free = (
        torch.cuda.mem_get_info(device)[0]
        if device.type == "cuda"
        else psutil.virtual_memory().available
    )
    if needed > free:
        remedy = (
            "Lower n_snapshots or the slave's n_extractors, or set its solver to 'minibatch'"
            if isinstance(model.slave, DilatedWeasel)
            else "Lower n_snapshots, or use slave='dilated_weasel', which trains in mini-batches"
        )
        raise ValueError(
            f"Fitting {n_series:,} series in {layout.n_classes:,} classes at "
            f"{layout.n_snapshots} snapshots needs about {needed / GIB:,.1f} GiB, and "
            f"{free / GIB:,.1f} GiB are free. {remedy}."
        )
