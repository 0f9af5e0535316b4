"""What every run writes: its checkpoint, its progress bar and its metrics."""

import json
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch
from pytorch_lightning.plugins import CheckpointIO

from teaser_torch.cli.runs.checkpoints import EpochCheckpoint, StepCheckpoint, WholeCheckpoints
from teaser_torch.io.atomic import atomic_write


@dataclass(frozen=True)
class Job:
    """What a run needs to know of the Hydra job that it is."""

    folder: Path
    config: dict[str, Any]
    overrides: list[str]
    start: Path  # where the command was typed
    origin: dict[str, Any]  # the version, and the data's name, path and hash
    flags: list[str]  # those of the command that say where its configs are
    sweep: str | None = None  # the name of its folder
    slaves: Path | None = None  # where it shares them with the other jobs of a sweep

    @property
    def name(self) -> str:
        return (
            f"{self.origin['dataset']} {f'{self.sweep}/' if self.sweep else ''}{self.folder.name}"
        )

    @property
    def tags(self) -> list[str]:
        tags = self.config.get("tags") or []
        return list(map(str, tags if isinstance(tags, list) else [tags]))


def trainer_options(trainer: dict[str, Any], tracker: Any) -> dict[str, Any]:
    """The checked `trainer` group as options for `fit`, with the job's log and checkpoint."""
    folder, plugins = tracker.job.folder, trainer.get("plugins", [])
    kinds = (EpochCheckpoint, StepCheckpoint) if trainer["enable_checkpointing"] else ()
    savers = [kind(folder / "checkpoints") for kind in kinds]
    has_own_writer = any(isinstance(plugin, CheckpointIO) for plugin in plugins)
    return (
        {"default_root_dir": folder}
        | trainer
        | {
            "logger": tracker.logger,
            "enable_progress_bar": trainer["enable_progress_bar"] and sys.stderr.isatty(),
            "callbacks": [tracker.settings, *trainer.get("callbacks", []), *savers],
            "plugins": plugins if has_own_writer else [*plugins, WholeCheckpoints()],
        }
    )


def write_metrics(job: Job, record: dict[str, Any], device: Any, solver: str) -> None:
    """Write metrics.json, whose presence marks a run as finished."""
    setting = job.origin | {
        "seed": job.config["seed"],
        "solver": solver,
        "device": device,
        "threads": torch.get_num_threads(),
        "tags": job.tags,
        "overrides": job.overrides,
        "flags": job.flags,
        "settings": {key: value for key, value in job.config.items() if key != "logger"},
    }
    with atomic_write(job.folder / "metrics.json") as draft:
        draft.write_text(
            json.dumps(record | setting, indent=2, default=str) + "\n", encoding="utf-8"
        )
