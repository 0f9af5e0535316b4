"""A job's run in its logger: opened with its settings, and closed with its results."""

import csv
import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from filelock import FileLock
from pytorch_lightning.loggers import CSVLogger

from teaser_torch.cli.own_code import build
from teaser_torch.cli.runs.outputs import Job
from teaser_torch.cli.runs.ranks import is_extra_rank
from teaser_torch.cli.runs.usage_errors import needs_extra
from teaser_torch.io.atomic import path_in_os_errors
from teaser_torch.training.guards import LogSettings
from teaser_torch.training.process.state import as_first_rank

_EXTRAS = {"TensorBoardLogger": "tensorboard", "MLFlowLogger": "mlflow", "WandbLogger": "wandb"}
_RUN_ID = "logs/version_0/run_id.txt"  # by which a resumed job goes on in the same run
_NOT_LOGGED = ("logger", "resume")  # a logger's address may hold a password


class Tracker:
    """`logger` is False if there is none. `settings` is the callback that tells it the config."""

    def __init__(self, job: Job) -> None:
        self.job, self.logger = job, False
        config = {key: value for key, value in job.config.items() if key not in _NOT_LOGGED}
        self.settings = LogSettings(config | job.origin)

    def log(self, metrics: dict[str, dict[str, float]]) -> None:
        """Add the metrics of each split to the fit's log, even if a spawned rank wrote that."""
        logger: Any = self.logger
        if not logger:
            return
        with as_first_rank, path_in_os_errors(Path(logger.log_dir or logger.save_dir or "the log")):
            if isinstance(logger, CSVLogger):
                writer = logger.experiment
                if (path := Path(writer.metrics_file_path)).exists():
                    with path.open(encoding="utf-8", newline="") as file:
                        writer.metrics_keys = next(csv.reader(file))
            logger.log_metrics(
                {f"{split}/{k}": x for split in metrics for k, x in metrics[split].items()}
            )
            logger.finalize("success")

    def tell_settings(self, solver: str) -> None:
        """For a job that starts no Trainer."""
        with as_first_rank:
            self.settings.tell([self.logger] if self.logger else [], {"solver": solver})

    def open(self, config: dict[str, Any]) -> None:
        kind, note = _EXTRAS.get(config["_target_"].rpartition(".")[2]), self.job.folder / _RUN_ID
        run_id = note.read_text("ascii") if note.exists() else None
        config = config | {"save_dir": config.get("save_dir") or str(self.job.folder)}
        if kind in ("mlflow", "wandb") and not find_spec(kind):
            raise ValueError(needs_extra(kind))
        if kind == "mlflow":
            run_id = self._open_mlflow(config, run_id)
        elif kind == "wandb":
            run_id = self._open_wandb(config, run_id)
        else:
            logger = self._build(config, kind)
            # Both are made on first use. Later, they would start a second log or delete the first.
            _ = logger.experiment if isinstance(logger, CSVLogger) else logger.log_dir
            return
        note.parent.mkdir(parents=True, exist_ok=True)
        note.write_text(run_id, "ascii")

    def close(self, has_failed: bool) -> None:
        logger: Any = self.logger
        if type(logger).__name__ == "WandbLogger":  # or the next job would write to the same run
            logger.experiment.finish(exit_code=int(has_failed))
        elif logger and has_failed:
            logger.finalize("failed")

    def _open_mlflow(self, config: dict[str, Any], run_id: str | None) -> str:
        """By default, all runs that start in one folder share a database there."""
        for name in ("mlflow.store", "alembic"):  # they list every step of making one
            logging.getLogger(name).setLevel(logging.WARNING)
        uri = config.get("tracking_uri") or os.environ.get("MLFLOW_TRACKING_URI")
        uri = uri or f"sqlite:///{self.job.start / 'mlflow.db'}"
        tags = dict.fromkeys(self.job.tags, "true") | (config.get("tags") or {})
        own = {
            "tracking_uri": uri,
            "run_name": config.get("run_name") or self.job.name,
            "tags": tags,
        }
        # MLflow fails if two jobs make its database or its experiment at once.
        with FileLock(self.job.folder.parent / ".mlflow.lock"):
            logger = self._build(
                config | own | {"run_id": config.get("run_id") or run_id}, "mlflow"
            )
            try:
                if run_id:  # MLflow refuses a setting that it knows with another value
                    self.settings.is_wanted = not logger.experiment.get_run(run_id).data.params
                return logger.run_id
            except Exception as error:  # each store fails in its own way
                self.logger = False
                raise ValueError(f"Cannot open a run in MLflow: {error}") from error

    def _open_wandb(self, config: dict[str, Any], run_id: str | None) -> str:
        own = {"name": self.job.name, "tags": self.job.tags, "group": self.job.sweep, "id": run_id}
        given = {key: value for key, value in config.items() if value is not None}
        try:
            return self._build(own | given, "wandb").experiment.id
        except Exception as error:
            self.logger = False
            raise ValueError(f"Cannot open a run in W&B: {error}") from error

    def _build(self, config: dict[str, Any], kind: str | None) -> Any:
        try:
            self.logger = build("the logger", config)
        except ValueError as error:
            if kind and isinstance(error.__cause__, ImportError):
                raise ValueError(needs_extra(kind)) from error
            raise
        return self.logger


@contextmanager
def tracked(job: Job) -> Iterator[Tracker]:
    tracker, trainer = Tracker(job), job.config["trainer"]
    config = trainer.get("logger", True)  # Lightning's own place for it
    config = job.config.get("logger") if config is True else config
    if config and not (isinstance(config, dict) and "_target_" in config):
        raise ValueError("The logger needs a _target_. Choose one, as in logger=csv.")
    if config and not is_extra_rank(trainer):
        with as_first_rank:
            tracker.open(config)
    try:
        yield tracker
    except BaseException:
        with as_first_rank, suppress(Exception):  # the logger may be what failed
            tracker.close(has_failed=True)
        raise
    with as_first_rank:
        tracker.close(has_failed=False)
