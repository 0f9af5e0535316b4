"""The one training path: choose a module by size, and run it in a Lightning Trainer."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import torch

from teaser_torch.data.user_warnings import warn
from teaser_torch.model.goals.goal import Goal
from teaser_torch.model.layout import GIB
from teaser_torch.model.slaves.learner import BatchPlan, Learner
from teaser_torch.model.teaser import Teaser
from teaser_torch.ops.sizes import sizes_for
from teaser_torch.storage.checkpoint_file import read_checkpoint
from teaser_torch.storage.old_checkpoints import roomiest_batch_of
from teaser_torch.training.datamodule import (
    LabelledSeries,
    SeriesDataModule,
    is_better_in_halves,
    n_held_out,
)
from teaser_torch.training.exact import ExactModule
from teaser_torch.training.memory import MemoryNeed
from teaser_torch.training.minibatch import MinibatchModule
from teaser_torch.training.options import check_names
from teaser_torch.training.process.cluster import is_one_device
from teaser_torch.training.trainer import run_trainer

# At each snapshot: for one logit of a held-out series, and for a pair of classes in the blend.
_JUDGING_BYTES = (80, 48)
# Of a checkpoint that does not name them.
_FIRST_COURSE = {"may_extend": False, "may_alter": False, "n_members": 1}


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
    may_ask_gpu: bool = False,
    has_halves: bool = False,
) -> Plan:
    """Refuses a fit that needs more memory than is free, before any of it is taken.

    Unless `may_ask_gpu`, a GPU is asked later, by its rank. A resumed fit keeps the solver and the
    batches of its checkpoint, since the learning rate follows their count. If the series
    `has_halves`, a learner may get a member for each.
    """
    slaves, stored = model.slaves, read_checkpoint(checkpoint) if checkpoint is not None else {}
    roomiest = roomiest_batch_of(stored) or sizes_for(device).training_batch
    choose = slaves.spare_learner if stored.get("optimizer_states") else slaves.learner
    learner = choose(n_series, roomiest, seed) or slaves.learner(n_series, roomiest, seed)
    plan_for = partial(_plan, model, n_series, device, roomiest, stored, has_halves)
    plan = plan_for(learner)
    if device.type == "cpu" or may_ask_gpu:
        lack = not (learner or stored) and plan.need.lack(device)
        if lack and (learner := slaves.spare_learner(n_series, roomiest, seed)):
            plan = plan_for(learner)
        plan.need.check(device)
        if lack:
            warn(
                f"{lack}, if it is solved exactly. It trains in mini-batches instead, which gives "
                "another model. To choose, set the slave's solver."
            )
    if learner:
        learner.batch_plan, state = plan.batch_plan, stored.get("state_dict", {})
        learner.allocate({name.removeprefix("learner."): value for name, value in state.items()})
    return plan


def _plan(
    model: Teaser,
    n_series: int,
    device: torch.device,
    roomiest: int,
    stored: dict[str, Any],
    has_halves: bool,
    learner: Learner | None,
) -> Plan:
    layout, slaves = model.layout, model.slaves
    if learner:
        batch_plan = learner.batch_plan
    else:
        most = min(roomiest, layout.batch_size(slaves.series_bytes))
        batch_plan = BatchPlan(min(most, n_series), 1, slaves.fit_bytes(n_series))
    has_room_for_two = 2 * batch_plan.n_bytes <= layout.memory_gib * GIB
    if stored:
        course = _FIRST_COURSE | stored.get("course", {})
        batch_plan = replace(batch_plan, **{k: course[k] for k in course.keys() & vars(batch_plan)})
    elif has_halves and learner and learner.can_average and has_room_for_two:
        # Their mean gains little from a longer course, even where each member does.
        batch_plan = replace(batch_plan, n_members=2, may_extend=False)
    bytes_each = batch_plan.bytes_each + slaves.series_bytes - slaves.feature_bytes
    n_bytes = batch_plan.batch_size * bytes_each
    n_at_once = batch_plan.batch_size if learner else n_series
    n_bytes += min(2 * layout.room(device), slaves.temporary_bytes(n_at_once))
    if learner:  # the held-out series are judged after the last step
        n_held = n_held_out(n_series, batch_plan.n_members)
        n_judged = layout.n_classes * _JUDGING_BYTES[1] + n_held * _JUDGING_BYTES[0]
        n_bytes = max(n_bytes, layout.n_snapshots * layout.n_classes * n_judged)
    task = (
        f"Fitting {n_series:,} series in {layout.n_classes:,} classes at "
        f"{layout.n_snapshots} snapshots"
    )
    n_bytes += batch_plan.n_members * batch_plan.n_bytes
    return Plan(learner, batch_plan, MemoryNeed(n_bytes, task, slaves.remedy))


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
    is_alone = leaves_the_host_idle(device, trainer_options)
    has_halves = is_better_in_halves(dataset, seed)
    plan = plan_fit(model, len(dataset), device, seed, checkpoint, is_alone, has_halves)
    batch_plan, learner = plan.batch_plan, plan.learner
    module = (
        MinibatchModule(model, goal, seed, learner) if learner else ExactModule(model, goal, seed)
    )
    data = SeriesDataModule(
        dataset, batch_plan.batch_size, seed, learner is not None, batch_plan.n_members
    )
    run_trainer(module, data, batch_plan, plan.need, device, trainer_options, checkpoint)
    if not model.is_finished:
        raise ValueError("The trainer stopped before the model was finished. Check its options.")
