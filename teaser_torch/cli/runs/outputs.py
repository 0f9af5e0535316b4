"""What every run writes: its log, its checkpoint, its progress bar and its metrics."""

import csv
import io
import json
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pytorch_lightning as pl
import torch
from hydra.errors import InstantiationException
from hydra.utils import instantiate
from pytorch_lightning.callbacks import ModelCheckpoint
from pytorch_lightning.loggers import CSVLogger
from pytorch_lightning.plugins import TorchCheckpointIO

from teaser_torch.cli.runs.ranks import is_extra_rank
from teaser_torch.cli.runs.usage_errors import needs_extra
from teaser_torch.io.atomic import atomic_write, path_in_os_errors
from teaser_torch.training.process.state import as_first_rank


@dataclass(frozen=True)
class Job:
    """What a run needs to know of the Hydra job that it is."""

    folder: Path
    config: dict[str, Any]
    overrides: list[str]
    slaves: Path | None = None  # where it shares them with the other jobs of a sweep


class EpochCheckpoint(ModelCheckpoint):
    """The last whole epoch. An exact fit has only one, after which model.pt holds the same."""

    def __init__(self, folder: Path) -> None:
        super().__init__(folder, "last", save_on_train_epoch_end=True, enable_version_counter=False)

    def on_train_epoch_end(self, trainer: pl.Trainer, module: pl.LightningModule) -> None:
        if module.automatic_optimization:
            super().on_train_epoch_end(trainer, module)


class WholeCheckpoints(TorchCheckpointIO):
    """Lightning copies a checkpoint over the last one, so a full disk would cost both."""

    def save_checkpoint(self, checkpoint: dict[str, Any], path: Any, *_: Any, **__: Any) -> None:
        content = io.BytesIO()  # writing to the disk itself, torch would hide why a write failed
        torch.save(checkpoint, content)
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        with atomic_write(Path(path)) as draft:
            draft.write_bytes(content.getbuffer())


def trainer_options(
    trainer: dict[str, Any], logger: dict[str, Any], folder: Path
) -> dict[str, Any]:
    """The `trainer` and `logger` groups as options for `fit`."""
    wants_log = logger and not is_extra_rank(trainer)
    return trainer | {
        "default_root_dir": folder,
        "logger": _open_log(logger, folder) if wants_log else False,
        "enable_progress_bar": trainer["enable_progress_bar"] and sys.stderr.isatty(),
        "callbacks": [EpochCheckpoint(folder / "checkpoints")] * trainer["enable_checkpointing"],
        "plugins": WholeCheckpoints(),
    }


def log_metrics(logger: Any, metrics: dict[str, dict[str, float]]) -> None:
    """Add the metrics of each split to the log of the fit, even if a spawned rank wrote that."""
    if not logger:
        return
    with as_first_rank, path_in_os_errors(Path(logger.log_dir or logger.save_dir or "the log")):
        if isinstance(logger, CSVLogger):
            writer = logger.experiment
            if (path := Path(writer.metrics_file_path)).exists():
                with path.open(encoding="utf-8", newline="") as file:
                    writer.metrics_keys = next(csv.reader(file))
        logger.log_metrics(
            {f"{split}/{name}": x for split in metrics for name, x in metrics[split].items()}
        )
        logger.finalize("success")


def _open_log(settings: dict[str, Any], folder: Path) -> Any:
    try:
        logger = instantiate(settings, save_dir=settings.get("save_dir") or str(folder))
    except InstantiationException as error:
        if isinstance(error.__cause__, ImportError) and "TensorBoard" in settings["_target_"]:
            raise ValueError(needs_extra("tensorboard")) from error
        raise ValueError(f"The logger's settings are wrong: {error}") from error
    # Both are made on first use. Made later, they would start a second log, or delete the first.
    with as_first_rank:
        _ = logger.experiment if isinstance(logger, CSVLogger) else logger.log_dir
    return logger


def write_metrics(job: Job, record: dict[str, Any], estimator: Any) -> None:
    """Write metrics.json, whose presence marks a run as finished."""
    setting = {
        "seed": job.config["seed"],
        "device": estimator.device,
        "threads": torch.get_num_threads(),
        "overrides": job.overrides,
    }
    with atomic_write(job.folder / "metrics.json") as draft:
        draft.write_text(json.dumps(record | setting, indent=2) + "\n", encoding="utf-8")
