"""One job from Hydra: it takes its folder, and does what is not done there yet."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from teaser_torch.cli.errors import importing, one_line
from teaser_torch.cli.runs.ranks import is_extra_rank, is_launched_jointly
from teaser_torch.cli.runs.usage_errors import checked_keys
from teaser_torch.io.atomic import atomic_write
from teaser_torch.sweeps.folders import RunFolder, SweepFolder, locked
from teaser_torch.sweeps.identity import job_identity
from teaser_torch.sweeps.results import is_worth_keeping
from teaser_torch.training.process.termination import Terminated

COMMAND = "TEASER_COMMAND"  # the variable in which a command's jobs inherit a name for it
_DISK_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def run_job(config: DictConfig) -> float:
    """Returns the job's objective."""
    job = HydraConfig.get()
    path, describe = Path(job.runtime.output_dir), partial(_save_config, config)
    if is_extra_rank(config.get("trainer") or {}):
        return _run(config, path, None)
    folder: RunFolder
    if job.mode == RunMode.MULTIRUN:
        sweep = Path(job.runtime.cwd, job.sweep.dir).resolve()
        folder = SweepFolder(path, describe, sweep, os.environ.get(COMMAND, ""))
    else:
        folder = RunFolder(path, describe)
    with locked(path), _failure_noted(folder):
        if not is_worth_keeping(path):
            folder.claim(None)  # so that a report lists the job, however early it is killed
        return _run(config, path, folder)


def _run(config: DictConfig, path: Path, folder: RunFolder | None) -> float:
    """A rank that only helps the first has no `folder`."""
    job, plain = HydraConfig.get(), checked_keys(config)
    with importing():
        from teaser_torch.cli.runs.classifier_run import train_and_evaluate
        from teaser_torch.cli.runs.config import read_config
        from teaser_torch.cli.runs.detector_run import EventRun, train_detector
    run: Any = read_config(config, searching="optuna" in job.sweeper._target_)
    is_detector = isinstance(run, EventRun)
    train: Any = train_detector if is_detector else train_and_evaluate
    dataset, overrides = run.source.load(run.seed), list(job.overrides.task)
    if folder is None:
        return train(run, dataset, path, overrides)

    network = getattr((run.detector if is_detector else run.classifier).slave, "module", None)
    identity = job_identity(plain, dataset.digest(), network)
    if is_launched_jointly(run.trainer):  # the other ranks could not know to skip or to resume
        identity += os.urandom(4).hex()
    if (objective := folder.claim(identity, run.resume and Path(run.resume))) is not None:
        print(f"{dataset.name}: already finished. Results are in {path}")
        return objective
    if run.resume is None and (checkpoint := folder.checkpoint):
        print(f"Going on from {checkpoint}")
        run = replace(run, resume=str(checkpoint))
    folder.finish(objective := train(run, dataset, path, overrides))
    return objective


def _save_config(config: DictConfig, folder: Path) -> None:
    """As Hydra would, were it not to overwrite the config of a result that is still there."""
    (folder / ".hydra").mkdir(exist_ok=True)
    whole: Any = HydraConfig.instance().cfg
    files = {"config": config, "hydra": whole, "overrides": whole.hydra.overrides.task}
    for name, content in files.items():
        with atomic_write(folder / ".hydra" / f"{name}.yaml") as draft:
            draft.write_bytes(OmegaConf.to_yaml(content).encode(errors="replace"))


@contextmanager
def _failure_noted(folder: RunFolder) -> Iterator[None]:
    try:
        yield
    except (Exception, Terminated) as error:
        if isinstance(error, OSError) and error.errno in _DISK_FULL and not error.filename:
            error.filename = str(folder.path)  # a failed write, such as a logger's, names no file
        with suppress(OSError):  # the disk may be what failed
            folder.fail(one_line(error))
        raise
