"""Resuming a fit that began under an earlier release."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from teaser_torch.data.user_warnings import warn
from teaser_torch.model.snapshots import Schedule
from teaser_torch.storage.checkpoint_file import read_checkpoint

_OLD_DEFAULT = 20
_OLD_BATCHES = {"cpu": 128, "cuda": 1_024}


def schedule_to_resume(schedule: Schedule, lengths: np.ndarray, checkpoint: str | Path) -> Schedule:
    """The old default in place of "auto" if the checkpoint has it, so that its command still works.

    Checkpoints of that time do not list their snapshots. The fit itself checks all the rest.
    """
    if schedule.n_snapshots != "auto" or not Path(checkpoint).is_file():
        return schedule
    old = replace(schedule, n_snapshots=_OLD_DEFAULT)
    now, then = (s.place(int(lengths.max()), float(np.median(lengths))) for s in (schedule, old))
    if now == then or read_checkpoint(checkpoint).get("snapshots", then) != then:
        return schedule
    warn('The checkpoint has even snapshots, so the fit goes on with those in place of "auto".')
    return old


def roomiest_batch_of(checkpoint: dict[str, Any]) -> int | None:
    """The limit under which its batches were planned, if it is too old to list them."""
    return _OLD_BATCHES[checkpoint["device"]] if checkpoint and "course" not in checkpoint else None


def is_of_an_earlier_release(checkpoint: str | Path) -> bool:
    """Whether a release that kept format 1 or 2 wrote it."""
    content = read_checkpoint(checkpoint)
    return "fingerprint" in content and "snapshots" not in content
