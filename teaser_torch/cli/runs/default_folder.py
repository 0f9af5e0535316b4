"""Where a command's results go, if it is not told."""

import hashlib
import os
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from omegaconf import OmegaConf

from teaser_torch.cli.runs.ranks import is_extra_rank, is_launched_jointly

TYPED = "TEASER_ARGUMENTS"  # the variable in which a command's jobs inherit its command line


def register_default_folder() -> None:
    """Give config.yaml its `${new_folder:}`."""
    OmegaConf.register_new_resolver("new_folder", _new_folder, replace=True)
    # The hydra.yaml of earlier run folders names this one.
    OmegaConf.register_new_resolver("results", lambda name: name, replace=True)


def slurm_mark(trainer: Any) -> str | None:
    """A name for this command within its SLURM job, which a requeue does not change."""
    if "SLURM_JOB_ID" not in os.environ:
        return None
    task = None if is_launched_jointly(trainer) else os.environ.get("SLURM_PROCID")
    command = hashlib.sha256(repr((task, os.environ.get(TYPED))).encode()).hexdigest()[:12]
    return f"{os.environ['SLURM_JOB_ID']}-{command}"


def _new_folder(parent: str, stamp: str, *, _root_: Any) -> str:
    """A requeued command returns to its folder. Otherwise an extra rank gets a temporary one,
    since Hydra makes a folder for every process, and an empty one would look like a killed job."""
    trainer = _root_.get("trainer") or {}
    if int(os.environ.get("SLURM_RESTART_COUNT", 0)):
        from teaser_torch.sweeps.results import RECORD, read_record

        for folder in sorted(Path(parent).glob("*/*"), reverse=True):
            jobs = (folder, *(path.parent for path in folder.glob(f"*/{RECORD}")))
            if any(read_record(job).get("slurm", "") == slurm_mark(trainer) for job in jobs):
                return str(folder)
    return f"{_scratch().name if is_extra_rank(trainer) else parent}/{stamp}"


@cache
def _scratch() -> TemporaryDirectory[str]:
    return TemporaryDirectory(prefix="teaser-rank-")  # removed when the process exits
