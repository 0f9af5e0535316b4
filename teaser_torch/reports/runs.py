"""Read the job folders of a sweep into one table of runs."""

import json
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import filterfalse
from pathlib import Path
from typing import Any

import pandas as pd

from teaser_torch.reports.naming import name_datasets, name_split, name_systems
from teaser_torch.sweeps.folders import DISPLACED, REPLACED
from teaser_torch.sweeps.results import RECORD, read_record

METRICS = ["accuracy", "earliness", "harmonic_mean"]
TIMES = ["fit_seconds", "predict_seconds"]
COLUMNS = ["system", "dataset", "seed", *METRICS, *TIMES, "job", "overrides"]
LATER_COLUMNS = ["split", "objective"]  # which the reports of earlier releases lack

_JOB_MARKS = ("metrics.json", "error.txt", ".hydra")


@dataclass(frozen=True)
class Sweep:
    """The finished runs, a row each with `COLUMNS` and more, and a line about every other job."""

    runs: pd.DataFrame
    problems: list[str]


def read_sweep(root: Path) -> Sweep:
    """Gather the jobs at any depth under `root`."""
    if not root.is_dir():
        raise ValueError(f"{root} is not a folder; give the output folder of a sweep")
    runs, problems = read_jobs(root, filterfalse(is_event_run, _job_folders(root)), _read_job)
    return Sweep(runs, problems)


def read_jobs(
    root: Path, folders: Iterable[Path], read: Callable[[Path], dict[str, Any]]
) -> tuple[pd.DataFrame, list[str]]:
    """A row for each job that `read` accepts, with its system, and a line about every other."""
    records, problems = [], []
    for folder in folders:
        job = folder.relative_to(root).as_posix()
        try:
            records.append(read(folder) | _origin(folder) | {"job": job})
        except (ValueError, OSError) as error:
            if DISPLACED not in job.split("/"):
                problems.append(f"{job}: {error}")
    if not records:
        reason = f"job {problems[0]}" if problems else "no metrics.json at any depth"
        raise ValueError(f"no finished runs under {root} ({reason})")
    runs = pd.DataFrame(records)
    runs["dataset"], runs["split"] = name_datasets(runs), runs["overrides"].map(name_split)
    runs["system"] = name_systems(runs["overrides"].tolist(), runs["dataset"])
    runs["arguments"], runs["overrides"] = runs["overrides"], runs["overrides"].str.join(" ")
    runs.loc[_are_superseded(root, runs), "system"] += " (earlier run)"
    return runs, problems


def _origin(folder: Path) -> dict[str, Any]:
    """What a valid metrics.json says beside its test figures. Earlier releases said less."""
    record = json.loads((folder / "metrics.json").read_bytes())

    def field(name: str, kind: Any, default: Any = None) -> Any:
        return record[name] if isinstance(record.get(name), kind) else default

    names, values = field("objective_name", str | list, "harmonic_mean"), record.get("objective")
    names, values = (one if isinstance(one, list) else [one] for one in (names, values))
    is_known = all(type(x) in (int, float) and math.isfinite(x) for x in values)
    objectives = dict(zip(map(str, names), values, strict=False)) if is_known else {}
    return {
        "objective": values[0] if len(objectives) == 1 else math.nan,
        "objectives": objectives,
        "is_in_sample": (field("objective_on", str) or _objective_on(folder)) == "train",
        "held_out": bool(field("settings", dict, {}).get("validation_fraction")),
        "flags": list(map(str, field("flags", list, []))),
        "data_path": field("data_path", str),
        "data_hash": field("data_hash", str),
    }


def _objective_on(folder: Path) -> str:
    """For a run of an earlier release, whose config says it."""
    path = folder / ".hydra/config.yaml"
    config = path.read_text("utf-8", "replace") if path.is_file() else ""
    return (
        "train" if "out_of_fold: false" in config and "validation_fraction: 0\n" in config else ""
    )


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
    jobs["dataset"] = runs["dataset"]
    latest = (
        jobs.sort_values("time").groupby(["overrides", "dataset"])["identity"].transform("last")
    )
    return jobs["identity"] != latest.sort_index()


def is_event_run(folder: Path) -> bool:
    """Whether a job trained a detector, whose figures are reported apart."""
    try:
        return json.loads((folder / "metrics.json").read_bytes())["kind"] == "detector"
    except (ValueError, OSError, KeyError, TypeError):
        return False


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
