"""The files of one job, which are moved and copied together. Other files are never touched."""

import json
import os
import shutil
from contextlib import suppress
from pathlib import Path
from typing import Any

from teaser_torch.io.atomic import atomic_write

RECORD, METRICS, CHECKPOINT = "job.json", "metrics.json", "checkpoints/last.ckpt"
_FOREIGN = ".foreign.json"
_ALWAYS = (METRICS, "model.pt")  # every job writes over these
_WORTH_KEEPING = (*_ALWAYS, CHECKPOINT, "uncertified.pt")
_TABLES = ("predictions", "alarms", "by_recording", "curve")
_PLOTS = ("trade_off", "confusion", "decision_times", "examples", "events_caught", "timeline")
# Those that vouch for the others come last.
_FILES = (
    *(".hydra/*.yaml", "logs/version_*/*", "error.txt", CHECKPOINT, "model.pt", "uncertified.pt"),
    *(f"{name}.csv" for name in _TABLES),
    *(f"{name}.png" for name in _PLOTS),
    *(METRICS, RECORD),
)


def read_record(folder: Path) -> dict[str, Any]:
    """What `write_record` left. Empty for a folder of an earlier release, or a garbled file."""
    with suppress(OSError, ValueError):
        if isinstance(record := json.loads((folder / RECORD).read_bytes()), dict):
            return record
    return {}


def write_record(folder: Path, record: dict[str, Any]) -> None:
    with atomic_write(folder / RECORD) as draft:
        draft.write_bytes(f"{json.dumps(record, indent=2)}\n".encode())


def is_finished(folder: Path) -> bool:
    is_whole = all((folder / name).is_file() for name in _ALWAYS)
    return is_whole and "objective" in read_record(folder)


def holds_a_job(folder: Path) -> bool:
    return any((folder / name).exists() for name in (RECORD, ".hydra"))


def note_foreign_files(folder: Path) -> None:
    """Before a folder's first job: what already has one of a job's names is the user's own."""
    names = [name for path in job_files(folder) if (name := _name(path, folder)) not in _ALWAYS]
    if names and not holds_a_job(folder):
        (folder / _FOREIGN).write_text(json.dumps(names), "utf-8")


def is_worth_keeping(folder: Path) -> bool:
    return holds_a_job(folder) and any(
        _name(p, folder) in _WORTH_KEEPING for p in job_files(folder)
    )


def copy_job(source: Path, target: Path) -> None:
    """If this is cut short, `target` has no metrics or holds all that they describe."""
    for path in job_files(source):
        link_or_copy(path, target / path.relative_to(source))


def link_or_copy(path: Path, copy: Path) -> None:
    copy.parent.mkdir(parents=True, exist_ok=True)
    with atomic_write(copy) as draft:
        try:
            os.link(path, draft)  # a job's files are replaced, and never changed
        except OSError:
            shutil.copy2(path, draft)


def remove_job(folder: Path, spared: Path | None = None) -> None:
    """In the opposite order, for the same reason."""
    for path in reversed(job_files(folder) if holds_a_job(folder) else []):
        if spared is None or path.resolve() != spared.resolve():
            path.unlink()
        for parent in path.parents[: len(path.relative_to(folder).parts) - 1]:
            with suppress(OSError):  # it holds more
                parent.rmdir()


def job_files(folder: Path) -> list[Path]:
    listing = folder / _FOREIGN
    foreign = json.loads(listing.read_bytes()) if listing.exists() else []
    paths = (path for pattern in _FILES for path in sorted(folder.glob(pattern)))
    return [path for path in paths if path.is_file() and _name(path, folder) not in foreign]


def _name(path: Path, folder: Path) -> str:
    return path.relative_to(folder).as_posix()
