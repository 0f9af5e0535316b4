"""`teaser-train` and `train.py`: Hydra's entry to a training run.

Imports wait until they are needed, so that Ctrl-C is quiet, and only a run waits for torch.
"""

import argparse
import json
import logging
import os
import sys
import uuid
from typing import TYPE_CHECKING, Any

from teaser_torch.cli.errors import (
    WANTS_TRACEBACKS,
    add_version,
    importing,
    plain_warnings,
    reported_errors,
)
from teaser_torch.training.process.termination import terminable

if TYPE_CHECKING:
    from omegaconf import DictConfig

_HELP = {"-h", "--help"}


def task(config: "DictConfig") -> Any:
    """One job, which returns its objective. In a sweep, Hydra collects failures and goes on."""
    from hydra.core.hydra_config import HydraConfig
    from hydra.types import RunMode

    with importing():
        from teaser_torch.cli.runs.jobs import run_job

    alone = HydraConfig.get().mode == RunMode.RUN and not WANTS_TRACEBACKS
    with reported_errors() if alone else plain_warnings():
        return run_job(config)


def main() -> None:
    """Run the command that `sys.argv` gives.

    Raises:
        SystemExit: with status 1 after an `error:` line, 130 on Ctrl-C, and 143 on SIGTERM.
    """
    version = argparse.ArgumentParser("teaser-train", add_help=False)
    add_version(version)
    version.parse_known_args()
    with terminable(), reported_errors(()) if WANTS_TRACEBACKS else reported_errors():
        _run_hydra()


def _run_hydra() -> None:
    with importing():
        from hydra.errors import HydraException
        from omegaconf.errors import OmegaConfBaseException

        from teaser_torch.cli.runs.arguments import COMMAND, for_hydra
        from teaser_torch.cli.runs.default_folder import TYPED
        from teaser_torch.cli.runs.defaults import register_defaults
        from teaser_torch.cli.runs.usage_errors import explain

    register_defaults()
    arguments = for_hydra(sys.argv[1:])
    os.environ.update({COMMAND: uuid.uuid4().hex, TYPED: json.dumps(arguments)})
    if WANTS_TRACEBACKS:
        return _start(arguments)
    os.environ["HYDRA_FULL_ERROR"] = "1"  # Hydra then raises, in place of printing a traceback
    # Nor may Hydra's log print one for each line that a full disk refuses.
    raising, logging.raiseExceptions = logging.raiseExceptions, False
    try:
        return _start(arguments)
    except (HydraException, OmegaConfBaseException) as error:
        raise ValueError(explain(error, arguments)) from error
    finally:
        del os.environ["HYDRA_FULL_ERROR"]
        logging.raiseExceptions = raising


def _start(arguments: list[str]) -> None:
    from teaser_torch.cli.runs.arguments import config_of_sweep, overrides_in
    from teaser_torch.cli.runs.help_text import help_text

    if not _HELP.isdisjoint(arguments):
        print(help_text(arguments))
        _call_hydra(["--cfg=job" if flag in _HELP else flag for flag in arguments])
        raise SystemExit(0)
    if (config := config_of_sweep(arguments)) is None:
        return _call_hydra(arguments)
    with importing():
        from teaser_torch.cli.runs.sweep import prepared_sweep
    with prepared_sweep(config, overrides_in(arguments)) as more:
        # Hydra 1.4 lets no launcher or experiment choose the mode.
        return _call_hydra(["--multirun", *arguments, *more])


def _call_hydra(arguments: list[str]) -> None:
    import hydra

    from teaser_torch.cli.runs.defaults import CONF_FOLDER

    sys.argv[1:] = arguments
    hydra.main(str(CONF_FOLDER), "config", version_base="1.3")(task)()
