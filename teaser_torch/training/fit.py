"""The one training path: choose a module by size, and run it in a Lightning Trainer."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch

from teaser_torch.model.goals.goal import Goal
from teaser_torch.model.slaves.learner import BatchPlan, Learner
from teaser_torch.model.teaser import Teaser
from teaser_torch.training.datamodule import LabelledSeries, SeriesDataModule
from teaser_torch.training.exact import ExactModule
from teaser_torch.training.memory import MemoryNeed
from teaser_torch.training.minibatch import MinibatchModule
from teaser_torch.training.trainer import run_trainer

_ENCODED_AT_ONCE = {"cpu": 128, "cuda": 1_024}


@dataclass(frozen=True)
class Plan:
    """Without a `learner`, one epoch encodes all series and the slaves fit themselves to them."""

    learner: Learner | None
    batch_plan: BatchPlan
    need: MemoryNeed


def plan_fit(model: Teaser, n_series: int, device: torch.device, seed: int = 0) -> Plan:
    """Refuses a fit that needs more memory than the CPU has free. A GPU is asked by its rank."""
    layout, slaves = model.layout, model.slaves
    if learner := slaves.learner(n_series, device, seed):
        batch_plan = learner.batch_plan
    else:
        most = min(_ENCODED_AT_ONCE[device.type], layout.batch_size(slaves.series_bytes))
        batch_plan = BatchPlan(min(most, n_series), 1, slaves.fit_bytes(n_series))
    batch = batch_plan.batch_size * (slaves.series_bytes - slaves.encoded_bytes)
    task = (
        f"Fitting {n_series:,} series in {layout.n_classes:,} classes at "
        f"{layout.n_snapshots} snapshots"
    )
    need = MemoryNeed(batch_plan.n_bytes + batch + layout.chunk_bytes(device), task, slaves.remedy)
    if device.type == "cpu":
        need.check(device)
    return Plan(learner, batch_plan, need)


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
    plan = plan_fit(model, len(dataset), device, seed)
    batch_plan, learner = plan.batch_plan, plan.learner
    module = (
        MinibatchModule(model, goal, seed, learner) if learner else ExactModule(model, goal, seed)
    )
    data = SeriesDataModule(dataset, batch_plan.batch_size, seed, minibatch=learner is not None)
    run_trainer(module, data, batch_plan, plan.need, device, trainer_options, checkpoint)
    if not model.is_finished:
        raise ValueError("The trainer stopped before the model was finished. Check its options.")
