"""The estimator's parameters, checked and gathered before any work starts."""

from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from teaser_torch.data.arrays import MAX_LENGTH
from teaser_torch.data.checks import check_choice, check_integer, check_number
from teaser_torch.data.series import Series
from teaser_torch.model.goals.goal import Goal
from teaser_torch.model.layout import Layout
from teaser_torch.model.masters.settings import MasterSettings
from teaser_torch.model.slaves.settings import SlaveSettings
from teaser_torch.model.snapshots import Schedule
from teaser_torch.model.teaser import Teaser
from teaser_torch.storage.old_checkpoints import schedule_to_resume
from teaser_torch.storage.registry import parse_part

MAX_SEED = 2**32 - 1


@dataclass(frozen=True)
class CheckedParams:
    schedule: Schedule
    slave: SlaveSettings
    master: MasterSettings
    goal: Goal
    normalize: str
    memory_gib: float
    seed: int

    @classmethod
    def check(cls, params: dict[str, Any]) -> "CheckedParams":
        check_choice("normalize", params["normalize"], ("prefix", "none"))
        check_number("memory_gib", params["memory_gib"])
        return cls(
            Schedule(**{field.name: params[field.name] for field in fields(Schedule)}),
            parse_part("slave", params["slave"]),
            parse_part("master", params["master"]),
            Goal(**{field.name: params[field.name] for field in fields(Goal)}),
            params["normalize"],
            params["memory_gib"],
            as_seed(params["random_state"]),
        )

    def build(self, series: Series, n_classes: int, resume: str | Path | None = None) -> Teaser:
        """An untrained model for these training series, and for any checkpoint to resume."""
        schedule = self.schedule
        if resume is not None:
            schedule = schedule_to_resume(schedule, series.lengths, resume)
        snapshots = schedule.place(series.longest, float(np.median(series.lengths)))
        if snapshots[-1] > MAX_LENGTH:
            raise ValueError(
                f"The last snapshot would hold {snapshots[-1]:,} points, and the limit is "
                f"{MAX_LENGTH:,}. Set deadline or snapshots to decide sooner, or downsample."
            )
        layout = Layout(snapshots, series.n_channels, n_classes, self.normalize, self.memory_gib)
        layout = replace(layout, channel_names=series.channel_names)
        return Teaser(layout, self.slave, self.master)


def as_seed(random_state: Any) -> int:
    if random_state is None:
        return int(np.random.default_rng().integers(MAX_SEED))
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(MAX_SEED, dtype=np.int64))
    check_integer("random_state", random_state, 0, MAX_SEED)
    return int(random_state)
