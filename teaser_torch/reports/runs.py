"""Read the job folders of a sweep into one table of runs."""

import json
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import filterfalse
from pathlib import Path
from typing import Any

import pandas as pd

from teaser_torch.sweeps.folders import DISPLACED, REPLACED
from teaser_torch.sweeps.results import RECORD, read_record

METRICS = ["accuracy", "earliness", "harmonic_mean"]
TIMES = ["fit_seconds", "predict_seconds"]
COLUMNS = ["system", "dataset", "seed", *METRICS, *TIMES, "job", "overrides"]
DEFAULT_SYSTEM = "teaser_torch"

_JOB_MARKS = ("metrics.json", "error.txt", ".hydra")


@dataclass(frozen=True)
class Sweep:
    """The finished runs, a row each with `COLUMNS`, and a line about every other job."""

    runs: pd.DataFrame
    problems: list[str]


def read_sweep(root: Path) -> Sweep:
    """Gather the jobs at any depth under `root`."""
    if not root.is_dir():
        raise ValueError(f"{root} is not a folder; give the output folder of a sweep")
    runs, problems = read_jobs(root, filterfalse(is_event_run, _job_folders(root)), _read_job)
    return Sweep(runs[COLUMNS], problems)


def read_jobs(
    root: Path, folders: Iterable[Path], read: Callable[[Path], dict[str, Any]]
) -> tuple[pd.DataFrame, list[str]]:
    """A row for each job that `read` accepts, with its system, and a line about every other."""
    records, problems = [], []
    for folder in folders:
        job = folder.relative_to(root).as_posix()
        try:
            records.append(read(folder) | {"job": job})
        except (ValueError, OSError) as error:
            if DISPLACED not in job.split("/"):
                problems.append(f"{job}: {error}")
    if not records:
        reason = f"job {problems[0]}" if problems else "no metrics.json at any depth"
        raise ValueError(f"no finished runs under {root} ({reason})")
    runs = pd.DataFrame(records)
    runs["system"] = name_systems(runs["overrides"].tolist())
    runs["overrides"] = runs["overrides"].str.join(" ")
    runs.loc[_are_superseded(root, runs), "system"] += " (earlier run)"
    return runs, problems


def _are_superseded(root: Path, runs: pd.DataFrame) -> pd.Series:
    """Whether a later run had the same overrides, but other data, settings or code."""
    records = [root / job / RECORD for job in runs["job"]]
    jobs = pd.DataFrame(
        {
            "overrides": [" ".join(sorted(text.split())) for text in runs["overrides"]],
            "identity": [str(read_record(path.parent).get("identity")) for path in records],
            "time": [path.stat().st_mtime_ns if path.exists() else 0 for path in records],
        }
    )
    latest = jobs.sort_values("time").groupby("overrides")["identity"].transform("last")
    return jobs["identity"] != latest.sort_index()


def is_event_run(folder: Path) -> bool:
    """Whether a job trained a detector, whose figures are reported apart."""
    try:
        return json.loads((folder / "metrics.json").read_bytes())["kind"] == "detector"
    except (ValueError, OSError, KeyError, TypeError):
        return False


def name_systems(overrides: list[list[str]]) -> list[str]:
    """Name each run by those of its overrides that vary, other than the seed and the data."""
    settings = pd.DataFrame([{_key(item): item for item in run} for run in overrides])
    ignored = settings.filter(regex=r"^(seed$|data($|[./@]))").columns
    settings = settings.drop(columns=ignored).sort_index(axis="columns")
    varying = settings.loc[:, settings.nunique(dropna=False) > 1]
    return [" ".join(run.dropna()) or DEFAULT_SYSTEM for _, run in varying.iterrows()]


def _key(override: str) -> str:
    return override.partition("=")[0].lstrip("+~")


def _job_folders(root: Path) -> list[Path]:
    """List the job folders, with job 2 before job 10."""
    folders = {path.parent for path in root.rglob("*") if path.name in _JOB_MARKS}
    folders = {folder for folder in folders if REPLACED not in folder.relative_to(root).parts}
    return sorted(folders, key=lambda folder: (folder.parent, len(folder.name), folder.name))


def _read_job(folder: Path) -> dict[str, Any]:
    """Give a job's figures, or raise a ValueError that says why it has none."""
    metrics, failure = folder / "metrics.json", folder / "error.txt"
    if metrics.exists():
        try:
            return _checked(json.loads(metrics.read_bytes()))
        except ValueError as error:
            raise ValueError(f"garbled metrics.json: {error}") from error
    if failure.exists():
        message = failure.read_text(encoding="utf-8", errors="replace").strip().partition("\n")[0]
        raise ValueError(f"failed: {message or 'no message'}")
    raise ValueError("unfinished: killed or still running")


def _checked(record: object) -> dict[str, Any]:
    if not isinstance(record, dict):
        raise ValueError("not a JSON object")
    fields = ["dataset", "seed", "overrides", *METRICS, *TIMES]
    for field in fields:
        if field not in record:
            raise ValueError(f"no {field}")
        if not _is_valid(field, record[field]):
            raise ValueError(f"{field} is {record[field]!r}")
    return {field: record[field] for field in fields}


def _is_valid(field: str, value: Any) -> bool:
    if field in METRICS:
        return type(value) in (int, float) and 0 <= value <= 1
    if field in TIMES:
        return type(value) in (int, float) and 0 <= value < math.inf
    if field == "overrides":
        return isinstance(value, list) and all(isinstance(item, str) for item in value)
    return isinstance(value, {"dataset": str, "seed": int}[field])
