"""The part of a sweep's report that is about detectors."""

import json
import math
from pathlib import Path
from typing import Any

import pandas as pd

from teaser_torch.reports.choice import choice_section
from teaser_torch.reports.event_plots import detectors_figure
from teaser_torch.reports.output import as_csv, as_png, write_files
from teaser_torch.reports.runs import (
    TIMES,
    Sweep,
    _is_valid,
    _job_folders,
    _read_job,
    is_event_run,
    read_jobs,
)
from teaser_torch.reports.sweep_report import report_sweep
from teaser_torch.reports.tables import _table, as_text, jobs_section

_SHARES = ["caught", "rightly_named", "earliness"]
_FIGURES = [*_SHARES, "false_alarms", "n_events", "n_points", *TIMES]
_HEADINGS = {
    "runs": ("runs", ".0f"),
    "caught": ("caught", ".3f"),
    "rightly_named": ("named", ".3f"),
    "earliness": ("earliness", ".3f"),
    "false_per_million": ("false/1M points", ".1f"),
    "false_per_hour": ("false/hour", ".2f"),
    "fit_seconds": ("fit s", ".1f"),
}


def report_any_sweep(sweep_dir: Path, output: Path, peers_file: Path | None = None) -> str:
    """Report on classifiers, on detectors, or on each of the two apart."""
    folders = _job_folders(sweep_dir)
    own = list(filter(is_event_run, folders))
    if not own:
        return report_sweep(sweep_dir, output, peers_file)
    if any((folder / "metrics.json").exists() for folder in set(folders) - set(own)):
        of_classifiers = report_sweep(sweep_dir, output, peers_file)
        return f"{of_classifiers}\n\n{_report(_read(sweep_dir, own), output)}"
    if peers_file is not None:
        raise ValueError("--peers compares classifiers, and these runs are all of detectors")
    return _report(_read(sweep_dir, folders), output)


def _read(root: Path, folders: list[Path]) -> Sweep:
    runs, problems = read_jobs(
        root, folders, lambda folder: (_checked if is_event_run(folder) else _read_job)(folder)
    )
    runs = runs.astype(dict.fromkeys(_SHARES, float))
    runs["false_per_hour"] = pd.to_numeric(
        runs.get("false_alarms_per_hour", math.nan), errors="coerce"
    )
    has_rates = runs["false_per_hour"].notna().any()
    return Sweep(runs if has_rates else runs.drop(columns="false_per_hour"), problems)


def _checked(folder: Path) -> dict[str, Any]:
    """A share is null where no event was there to measure it on."""
    record = json.loads((folder / "metrics.json").read_bytes())
    for field in ("dataset", "seed", "overrides", *_FIGURES):
        value = record.get(field, "missing" if field in _FIGURES else None)
        if field in _FIGURES:
            is_valid = type(value) in (int, float) or (value is None and field in _SHARES)
        else:
            is_valid = _is_valid(field, value)
        if not is_valid:
            raise ValueError(f"garbled metrics.json: {field} is {value!r}")
    return record


def _report(sweep: Sweep, output: Path) -> str:
    """Means over seeds, for each dataset apart: a false alarm means something else in each."""
    runs = sweep.runs.assign(false_per_million=1e6 * sweep.runs.false_alarms / sweep.runs.n_points)
    by_system = runs.groupby(["dataset", "system"], sort=False)
    headings = {name: one for name, one in _HEADINGS.items() if name in ("runs", *runs)}
    means = by_system[list(headings)[1:]].mean().assign(runs=by_system.size())
    sections = [
        [
            f"Detectors on {dataset}: means over seeds",
            *_table(means.loc[dataset], "system", headings),
        ]
        for dataset in means.index.unique("dataset")
    ]
    means.index = [
        f"{dataset}: {system}" if len(sections) > 1 else system for dataset, system in means.index
    ]
    shares = {name: _HEADINGS[name] for name in _SHARES}
    sections[:0] = [choice_section(own, shares) for _, own in runs.groupby("dataset", sort=False)]
    columns = [
        "system",
        "dataset",
        "seed",
        *_FIGURES,
        "job",
        "overrides",
        "false_per_hour",
        "objective",
    ]
    files = {
        "detectors.csv": as_csv(runs.filter(columns)),
        "detectors.png": as_png(detectors_figure(means)),
    }
    write_files(output, files)
    return as_text([*sections, [*jobs_section(sweep), f"Wrote {', '.join(files)} in {output}"]])
