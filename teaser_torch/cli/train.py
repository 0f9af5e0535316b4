"""`teaser-train` and `train.py`: Hydra's entry to a training run.

Imports wait until they are needed, so that Ctrl-C is quiet, and only a run waits for torch.
"""

import argparse
import logging
import os
import sys
import uuid
from contextlib import nullcontext
from typing import TYPE_CHECKING

from teaser_torch.cli.errors import add_version, importing, reported_errors
from teaser_torch.training.process.termination import terminable

if TYPE_CHECKING:
    from omegaconf import DictConfig

_WANTS_TRACEBACKS = os.environ.get("HYDRA_FULL_ERROR") == "1"


def task(config: "DictConfig") -> float:
    """One job, which returns its objective. In a sweep, Hydra collects failures and goes on."""
    from hydra.core.hydra_config import HydraConfig
    from hydra.types import RunMode

    from teaser_torch.cli.runs.jobs import run_job

    alone = HydraConfig.get().mode == RunMode.RUN and not _WANTS_TRACEBACKS
    with reported_errors() if alone else nullcontext():
        return run_job(config)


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
        from teaser_torch.cli.runs.jobs import COMMAND
        from teaser_torch.cli.runs.quoting import quoted
        from teaser_torch.cli.runs.usage_errors import explain

    register_defaults()
    register_help()
    os.environ[COMMAND] = uuid.uuid4().hex
    sys.argv[1:] = map(quoted, sys.argv[1:])
    entry = hydra.main(str(CONF_FOLDER), "config", version_base="1.3")(task)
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
