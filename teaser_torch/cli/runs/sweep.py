"""What a sweep needs before its first job and after its last."""

import os
import re
import shutil
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from datetime import datetime
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.core.utils import JobReturn, JobStatus
from omegaconf import DictConfig, OmegaConf

from teaser_torch.cli.errors import WANTS_TRACEBACKS, one_line
from teaser_torch.cli.runs.arguments import COMMAND
from teaser_torch.cli.runs.searches import prepared_search
from teaser_torch.sweeps.failures import Failures
from teaser_torch.sweeps.workers import separate_workers

_LOST = "The job's worker has died."


@contextmanager
def prepared_sweep(config: DictConfig, overrides: list[str]) -> Iterator[list[str]]:
    """Wrap Hydra's sweep, and give it further overrides.

    Args:
        config: the command's, without what is swept.
    """
    launcher = config.hydra.launcher._target_
    if launcher.endswith("SlurmLauncher") and not shutil.which("sbatch"):
        raise ValueError(
            "launcher=slurm needs SLURM, and there is no sbatch on this machine's PATH. To "
            "rehearse without a cluster, use launcher=submitit_local."
        )
    folder = _pin_folder(config)
    more = [f"hydra.sweep.dir={QuotedString(folder, Quote.single).with_quotes()}"]
    with ExitStack() as stack:
        if "optuna" in config.hydra.sweeper._target_:
            more += stack.enter_context(prepared_search(config, overrides))
        stack.enter_context(_failures_named(Path(config.hydra.sweep.dir).resolve()))
        if launcher.endswith("JoblibLauncher"):
            stack.enter_context(separate_workers(_lost_job))
        yield more


def _pin_folder(config: DictConfig) -> str:
    """Take the time out of the sweep's folder, so that Hydra and every job find the same."""
    sweep: Any = OmegaConf.to_container(config.hydra.sweep)
    folder = str(config.hydra.sweep.dir if "${new_folder" in str(sweep["dir"]) else sweep["dir"])
    config.hydra.sweep.dir = folder = re.sub(r"\$\{now:([^}]*)}", _now, folder)
    HydraConfig.instance().set_config(config)  # for ${hydra:...}
    return folder


def _now(pattern: re.Match[str]) -> str:
    return datetime.now().strftime(pattern[1])


@contextmanager
def _failures_named(sweep: Path) -> Iterator[None]:
    """Hydra's grid would name only the first, and Optuna would exit with status 0."""
    failures = Failures(sweep, os.environ.get(COMMAND, ""))
    try:
        yield
        lines = failures.collect()
    except Exception as error:
        lines, cause = failures.collect(), one_line(error)
        if type(error).__module__.startswith("submitit"):
            lines.append(_of_submitit(error, sweep))
        elif not lines or WANTS_TRACEBACKS:
            raise
        elif cause != _LOST and not any(line.endswith(cause) for line in lines):
            lines.append(cause)
    finally:
        failures.forget()
    if lines:
        print("\n".join(f"error: {line}" for line in lines), file=sys.stderr)
        raise SystemExit(1)


def _of_submitit(error: Exception, sweep: Path) -> str:
    """Its own message for a job without a result runs over a page."""
    is_lost = type(error).__name__ == "UncompletedJobError"
    cause = "A job ended without a result." if is_lost else str(error).strip().partition("\n")[0]
    return f"{cause} Any others that were submitted go on. Their logs are in {sweep / '.submitit'}."


def _lost_job() -> JobReturn:
    job = JobReturn(status=JobStatus.FAILED)
    job.return_value = ChildProcessError(_LOST)
    return job
