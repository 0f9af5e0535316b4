"""`teaser-train` and `train.py`: Hydra's entry to a training run."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig
from omegaconf.errors import OmegaConfBaseException

from teaser_torch.cli.config import CONF_FOLDER, read_config, register_defaults
from teaser_torch.cli.refusals import refusals
from teaser_torch.cli.run import train_and_evaluate

_WANTS_TRACEBACKS = os.environ.get("HYDRA_FULL_ERROR") == "1"


def task(config: DictConfig) -> float:
    """One job, which returns its objective. In a sweep, Hydra collects failures and goes on."""
    job = HydraConfig.get()
    folder = Path(job.runtime.output_dir)
    alone = job.mode == RunMode.RUN and not _WANTS_TRACEBACKS
    with refusals() if alone else nullcontext(), _failure_noted(folder):
        run = read_config(config, searching="optuna" in job.sweeper._target_)
        return train_and_evaluate(run, folder, list(job.overrides.task))


@contextmanager
def _failure_noted(folder: Path) -> Iterator[None]:
    """Leave error.txt for `teaser-report` to list, unless the folder holds a finished run."""
    try:
        yield
    except Exception as error:
        if not (folder / "metrics.json").exists():
            (folder / "error.txt").write_text(f"{error}\n", encoding="utf-8")
        raise
    (folder / "error.txt").unlink(missing_ok=True)


def main() -> None:
    register_defaults()
    entry = hydra.main(str(CONF_FOLDER), "config", version_base="1.3")(task)
    if _WANTS_TRACEBACKS:
        return entry()
    os.environ["HYDRA_FULL_ERROR"] = "1"  # Hydra then raises, in place of printing a traceback
    with refusals():
        try:
            return entry()
        except (HydraException, OmegaConfBaseException) as error:
            raise ValueError(_explain(error)) from error
        finally:
            del os.environ["HYDRA_FULL_ERROR"]


def _explain(error: Exception) -> str:
    """Hydra's message, without its search path or its advice to add a key that nothing reads."""
    message = str(error).split("Config search path")[0].split("To append to your config")[0].strip()
    for plugin in ("joblib", "submitit", "optuna"):
        if re.search(rf"Could not find 'hydra/\w+/{plugin}", message):
            return (
                f"This needs the {plugin} plugin: install teaser_torch with its [{plugin}] extra."
            )
    if message.startswith("Could not override"):
        message += " There is no such key; --help lists those that exist."
    return " ".join(message.split())
