"""One job from Hydra: it takes its folder, and does what is not done there yet."""

import errno
import json
import os
import traceback
from collections.abc import Iterator
from contextlib import chdir, contextmanager, nullcontext, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig, ListConfig, OmegaConf

from teaser_torch import __version__
from teaser_torch.cli.errors import importing, one_line
from teaser_torch.cli.runs.arguments import COMMAND
from teaser_torch.cli.runs.default_folder import TYPED, slurm_mark
from teaser_torch.cli.runs.ranks import is_extra_rank, is_launched_jointly
from teaser_torch.cli.runs.usage_errors import checked_keys
from teaser_torch.io.atomic import atomic_write
from teaser_torch.sweeps.failures import Failures
from teaser_torch.sweeps.folders import Folder, RunFolder, SweepFolder, locked
from teaser_torch.sweeps.identity import config_of_slaves, job_identity
from teaser_torch.sweeps.results import is_worth_keeping
from teaser_torch.training.process.termination import Terminated

_DISK_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def run_job(config: DictConfig) -> Any:
    """Returns the job's objective."""
    job, trainer = HydraConfig.get(), config.get("trainer") or {}
    path, describe = Path(job.runtime.output_dir), partial(_save_config, config)
    if is_extra_rank(trainer):
        return _run(config, Folder(path, skips=job.mode == RunMode.MULTIRUN), None)
    if job.mode != RunMode.MULTIRUN:
        return _run_as_owner(config, RunFolder(path, describe, slurm=slurm_mark(trainer)), None)

    sweep, command = Path(job.runtime.cwd, job.sweep.dir).resolve(), os.environ.get(COMMAND, "")
    is_alone = not is_launched_jointly(trainer)  # other ranks know only this job's folder
    with Failures(sweep, command).watch(job.job.num, " ".join(job.overrides.task), path, _cause):
        if _is_searching() and not isinstance(job.sweeper.direction, ListConfig):
            raise ValueError("This search has no direction, since its config needs a swept value.")
        marks = {"command": command, "slurm": slurm_mark(trainer)}
        folder = SweepFolder(path, describe, sweep, is_alone, **marks)
        objective = _run_as_owner(config, folder, sweep if is_alone else None)
        if _is_searching() and None in (objective if isinstance(objective, list) else [objective]):
            raise ValueError("There are too few series of each class to estimate an objective.")
        return objective


def _run_as_owner(config: DictConfig, folder: RunFolder, sweep: Path | None) -> Any:
    with locked(folder.path), _failure_noted(folder):
        if not is_worth_keeping(folder.path):
            folder.claim(None)  # so that a report lists the job, however early it is killed
        return _run(config, folder, sweep)


def _run(config: DictConfig, folder: Folder, sweep: Path | None) -> Any:
    """With a `sweep`, the job shares its slaves with the others there."""
    plain = checked_keys(config)
    with importing():
        from teaser_torch.cli.runs.classifier_run import train_and_evaluate
        from teaser_torch.cli.runs.config import read_config
        from teaser_torch.cli.runs.detector_run import EventRun, train_detector
        from teaser_torch.cli.runs.outputs import Job
        from teaser_torch.cli.runs.sources import load_once
        from teaser_torch.cli.runs.tracking import tracked
        from teaser_torch.sweeps.slaves import SLAVES
    with _where_paths_start(plain["data"]):
        run: Any = read_config(config, _is_searching())
        dataset, digest = load_once(run.source, run.seed)
    is_detector = isinstance(run, EventRun)
    model = run.detector if is_detector else run.classifier
    parts = [model.slave] if is_detector else [model.slave, model.master]
    if folder.claim(job_identity(plain, digest, *parts), run.resume and Path(run.resume)):
        print(f"{dataset.name}: already finished. Results are in {folder.path}")
        return folder.objective

    hydra, path = HydraConfig.get(), getattr(dataset, "path", None)
    origin = {"version": __version__, "dataset": dataset.name, "data_hash": digest}
    typed = json.loads(os.environ.get(TYPED, "[]"))
    job = Job(
        folder.path,
        plain,
        list(hydra.overrides.task),
        Path(hydra.runtime.cwd),
        origin | {"data_path": path and str(path)},
        flags=[flag for flag in typed if flag.startswith("--config-")],
        sweep=Path(hydra.sweep.dir).name if hydra.mode == RunMode.MULTIRUN else None,
    )
    if sweep and not is_detector and run.resume is None:
        checked, held_back = model._checked_params(), run.promise and run.certify_fraction
        slaves = config_of_slaves(plain, checked.goal, checked.master, held_back)
        job = replace(job, slaves=sweep / SLAVES / job_identity(slaves, digest, model.slave))
    if run.resume is None and (checkpoint := folder.checkpoint):
        print(f"Going on from {checkpoint}")
        run = replace(run, resume=str(checkpoint))
    with tracked(job) as tracker:
        objective = (train_detector if is_detector else train_and_evaluate)(run, dataset, tracker)
    folder.finish(objective)
    return objective


def _is_searching() -> bool:
    return "optuna" in HydraConfig.get().sweeper._target_


def _where_paths_start(data: dict[str, Any]) -> Any:
    """Where the command was typed, even under hydra.job.chdir, unless the data is only here."""
    start, path = HydraConfig.get().runtime.cwd, str(data.get("train") or data.get("root") or ".")
    is_here = os.path.exists(path) and not os.path.exists(Path(start, path))  # noqa: PTH110
    return nullcontext() if is_here else chdir(start)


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
            details = "" if _is_refusal(error) else f"\n\n{traceback.format_exc().rstrip()}"
            folder.fail(_cause(error) + details)
        raise


def _cause(error: BaseException) -> str:
    return one_line(error) if _is_refusal(error) else f"{type(error).__name__}: {one_line(error)}"


def _is_refusal(error: BaseException) -> bool:
    return isinstance(error, ValueError | OSError | Terminated)
