"""`teaser-train` and `train.py`: Hydra's entry to a training run.

Imports wait until they are needed, so that Ctrl-C is quiet, and only a run waits for torch.
"""

import argparse
import errno
import logging
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from teaser_torch.cli.errors import add_version, importing, one_line, reported_errors
from teaser_torch.training.process.termination import Terminated, terminable

if TYPE_CHECKING:
    from omegaconf import DictConfig

_WANTS_TRACEBACKS = os.environ.get("HYDRA_FULL_ERROR") == "1"
_DISK_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def task(config: "DictConfig") -> float:
    """One job, which returns its objective. In a sweep, Hydra collects failures and goes on."""
    from hydra.core.hydra_config import HydraConfig
    from hydra.types import RunMode

    from teaser_torch.cli.runs.usage_errors import checked_keys

    job = HydraConfig.get()
    folder = Path(job.runtime.output_dir)
    alone = job.mode == RunMode.RUN and not _WANTS_TRACEBACKS
    with reported_errors() if alone else nullcontext(), _failure_noted(folder):
        checked_keys(config)
        with importing():
            from teaser_torch.cli.runs.classifier_run import train_and_evaluate
            from teaser_torch.cli.runs.config import read_config
            from teaser_torch.cli.runs.detector_run import EventRun, train_detector
        run = read_config(config, searching="optuna" in job.sweeper._target_)
        if isinstance(run, EventRun):
            return train_detector(run, folder, list(job.overrides.task))
        return train_and_evaluate(run, folder, list(job.overrides.task))


@contextmanager
def _failure_noted(folder: Path) -> Iterator[None]:
    """Leave error.txt for `teaser-report` to list, unless the folder holds a finished run."""
    try:
        yield
    except (Exception, Terminated) as error:
        if isinstance(error, OSError) and error.errno in _DISK_FULL and not error.filename:
            error.filename = str(folder)  # a failed write, such as a logger's, names no file
        if not (folder / "metrics.json").exists():
            with suppress(OSError):  # the disk may be what failed
                (folder / "error.txt").write_text(f"{one_line(error)}\n", "utf-8", "replace")
        raise
    (folder / "error.txt").unlink(missing_ok=True)


def main() -> None:
    """Run the command that `sys.argv` gives.

    Raises:
        SystemExit: with status 1 after an `error:` line, 130 on Ctrl-C, and 143 on SIGTERM.
    """
    version = argparse.ArgumentParser("teaser-train", add_help=False)
    add_version(version)
    version.parse_known_args()
    with terminable(), reported_errors(()) if _WANTS_TRACEBACKS else reported_errors():
        _run_hydra()


def _run_hydra() -> None:
    with importing():
        import hydra
        from hydra.errors import HydraException
        from omegaconf.errors import OmegaConfBaseException

        from teaser_torch.cli.runs.defaults import CONF_FOLDER, register_defaults
        from teaser_torch.cli.runs.help_text import register_help
        from teaser_torch.cli.runs.quoting import quoted
        from teaser_torch.cli.runs.sweeps import composing_once
        from teaser_torch.cli.runs.usage_errors import explain

    register_defaults()
    register_help()
    sys.argv[1:] = map(quoted, sys.argv[1:])
    entry = hydra.main(str(CONF_FOLDER), "config", version_base="1.3")(task)
    entry = composing_once()(entry)
    if _WANTS_TRACEBACKS:
        return entry()
    os.environ["HYDRA_FULL_ERROR"] = "1"  # Hydra then raises, in place of printing a traceback
    # Nor may Hydra's log print one for each line that a full disk refuses.
    raising, logging.raiseExceptions = logging.raiseExceptions, False
    try:
        return entry()
    except (HydraException, OmegaConfBaseException) as error:
        raise ValueError(explain(error, sys.argv[1:])) from error
    finally:
        del os.environ["HYDRA_FULL_ERROR"]
        logging.raiseExceptions = raising
