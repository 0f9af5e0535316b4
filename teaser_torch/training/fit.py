"""The one training path: choose a module by size, and run it in a Lightning Trainer."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import torch

from teaser_torch.model.goals.goal import Goal
from teaser_torch.model.slaves.learner import BatchPlan, Learner
from teaser_torch.model.teaser import Teaser
from teaser_torch.ops.sizes import sizes_for
from teaser_torch.storage.checkpoint_file import read_checkpoint
from teaser_torch.storage.old_checkpoints import roomiest_batch_of
from teaser_torch.training.datamodule import LabelledSeries, SeriesDataModule
from teaser_torch.training.exact import ExactModule
from teaser_torch.training.memory import MemoryNeed
from teaser_torch.training.minibatch import MinibatchModule
from teaser_torch.training.options import check_names
from teaser_torch.training.process.cluster import is_one_device
from teaser_torch.training.trainer import run_trainer


@dataclass(frozen=True)
class Plan:
    """Without a `learner`, one epoch encodes all series and the slaves fit themselves to them."""

    learner: Learner | None
    batch_plan: BatchPlan
    need: MemoryNeed


def plan_fit(
    model: Teaser,
    n_series: int,
    device: torch.device,
    seed: int = 0,
    checkpoint: str | Path | None = None,
) -> Plan:
    """Refuses a fit that needs more memory than the CPU has free. A GPU is asked by its rank.

    A resumed fit keeps the batches of its checkpoint, since the learning rate follows their count.
    """
    layout, slaves = model.layout, model.slaves
    stored = read_checkpoint(checkpoint) if checkpoint is not None else {}
    roomiest = roomiest_batch_of(stored) or sizes_for(device).training_batch
    if learner := slaves.learner(n_series, roomiest, seed):
        batch_plan = learner.batch_plan
    else:
        most = min(roomiest, layout.batch_size(slaves.series_bytes))
        batch_plan = BatchPlan(min(most, n_series), 1, slaves.fit_bytes(n_series))
    if course := stored.get("course"):
        batch_plan = replace(
            batch_plan, batch_size=course["batch_size"], n_epochs=course["n_epochs"]
        )
    if learner:
        learner.batch_plan = batch_plan
    bytes_each = batch_plan.bytes_each + slaves.series_bytes - slaves.feature_bytes
    n_bytes = batch_plan.n_bytes + batch_plan.batch_size * bytes_each
    n_at_once = batch_plan.batch_size if learner else n_series
    n_bytes += min(2 * layout.room(device), slaves.temporary_bytes(n_at_once))
    task = (
        f"Fitting {n_series:,} series in {layout.n_classes:,} classes at "
        f"{layout.n_snapshots} snapshots"
    )
    need = MemoryNeed(n_bytes, task, slaves.remedy)
    if device.type == "cpu":
        need.check(device)
    return Plan(learner, batch_plan, need)


def leaves_the_host_idle(device: torch.device, options: Mapping[str, Any]) -> bool:
    """Whether a thread may work beside the fit. One on several devices may fork, and hang on it."""
    check_names(options)
    return device.type == "cuda" and is_one_device(options.get("devices", 1))


def fit_model(
    model: Teaser,
    dataset: LabelledSeries,
    goal: Goal,
    seed: int,
    device: torch.device,
    trainer_options: Mapping[str, Any],
    checkpoint: str | Path | None = None,
) -> None:
    """Train `model` in place. `checkpoint` resumes a run."""
    plan = plan_fit(model, len(dataset), device, seed, checkpoint)
    batch_plan, learner = plan.batch_plan, plan.learner
    module = (
        MinibatchModule(model, goal, seed, learner) if learner else ExactModule(model, goal, seed)
    )
    data = SeriesDataModule(dataset, batch_plan.batch_size, seed, minibatch=learner is not None)
    run_trainer(module, data, batch_plan, plan.need, device, trainer_options, checkpoint)
    if not model.is_finished:
        raise ValueError("The trainer stopped before the model was finished. Check its options.")
