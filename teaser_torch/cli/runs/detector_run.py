"""One training run of a detector: load, fit, evaluate, and write the results."""

import json
import math
import time
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from teaser_torch.cli.event_predict import table_text
from teaser_torch.cli.runs.event_sources import EventDataset, EventSource
from teaser_torch.cli.runs.objectives import PROMISES, objective_record, to_log
from teaser_torch.cli.runs.outputs import trainer_options, write_metrics
from teaser_torch.cli.runs.ranks import is_extra_rank
from teaser_torch.cli.runs.tracking import Tracker
from teaser_torch.data.timing.clocks import spell_length
from teaser_torch.events.detector import EventDetector
from teaser_torch.events.results import Evaluation
from teaser_torch.events.scores import EventMetrics
from teaser_torch.events.timing import per_hour
from teaser_torch.io.atomic import atomic_write
from teaser_torch.reports.tables import _table, as_text
from teaser_torch.storage.registry import parse_part

_WINDOWS_SHOWN = 60  # of a recording, in its timeline
_HEADINGS = {
    "n": ("events", ".0f"),
    "caught": ("caught", ".3f"),
    "rightly_named": ("named", ".3f"),
    "earliness": ("earliness", ".3f"),
    "never_high_enough": ("never high enough", ".3f"),
    "hidden_by_earlier_alarm": ("hidden by an earlier alarm", ".3f"),
    "delay_seconds": ("delay s", ".3g"),
}


@dataclass(frozen=True)
class EventRun:
    source: EventSource
    detector: EventDetector
    trainer: dict[str, Any]
    seed: int
    resume: str | None
    plots: bool


def read_event_run(plain: dict[str, Any], device: str, trainer: dict[str, Any]) -> EventRun:
    """From a config whose keys, and whose values outside the groups, have been checked."""
    if plain["validation_fraction"]:
        raise ValueError(
            "validation_fraction is for classifiers. A detector's objective always comes from "
            "stretches that its slaves did not train on."
        )
    if any(plain["certify"][name] is not None for name in PROMISES):
        raise ValueError("certify is for classifiers. A detector has model.false_alarm_interval.")
    detector = EventDetector(**plain["model"], device=device, random_state=plain["seed"])
    detector.set_params(slave=parse_part("slave", detector.slave))._check_params()
    source = EventSource.parse(plain["data"])
    return EventRun(source, detector, trainer, plain["seed"], plain["resume"], plain["plots"])


def train_detector(run: EventRun, dataset: EventDataset, tracker: Tracker) -> Any:
    """Returns the objective."""
    job, trainer = tracker.job, trainer_options(run.trainer, tracker)
    folder, detector = job.folder, run.detector
    train, shown = dataset.train, dataset.test or dataset.train
    started = time.perf_counter()
    detector.fit(
        train.recordings, train.events, groups=dataset.groups, trainer=trainer, resume=run.resume
    )
    fit_seconds = time.perf_counter() - started
    objective = objective_record(job.config, _figures(detector.training_metrics_), "out_of_fold")
    if is_extra_rank(run.trainer):
        return objective["objective"]
    detector.save(folder / "model.pt")

    started = time.perf_counter()
    evaluation = detector._evaluation(shown.recordings, shown.events)
    predict_seconds = time.perf_counter() - started
    tested = evaluation.metrics if dataset.test else None
    metrics, by_class = tested or detector.training_metrics_, evaluation.by_class.reset_index()
    tables = {
        "alarms.csv": evaluation.outcomes,
        "by_recording.csv": evaluation.by_recording.reset_index(),
        "curve.csv": detector.curve_,
    }
    for name, table in tables.items():
        with atomic_write(folder / name) as draft:
            draft.write_text(table_text(table), "utf-8", newline="")

    figures = {name: value for name, value in asdict(metrics).items() if math.isfinite(value)}
    record = {"kind": detector.kind} | dict.fromkeys(asdict(metrics)) | figures
    record |= {
        "by_class": tested and json.loads(by_class.to_json(orient="records", default_handler=str)),
        "rate": detector.rate_,
        "false_alarms_per_hour": per_hour(metrics.false_alarms, metrics.n_points, detector.rate_),
        "measured_on": "test" if dataset.test else "held-out training stretches",
        "fit_seconds": fit_seconds,
        "resumed": run.resume is not None,
        "predict_seconds": predict_seconds,
        **objective,
    }
    write_metrics(job, record, detector.device, tracker.settings.solver)
    tracker.log({"objective": to_log(objective), "test": figures if dataset.test else {}})
    if dataset.test:
        headings = {name: _HEADINGS[name] for name in _HEADINGS if name in by_class}
        print(as_text([_table(evaluation.by_class.rename(str), "label", headings)]))
    else:
        print(
            "No test folder: the figures are those of held-out stretches, but the alarms, "
            "by_recording.csv and the timeline show recordings that the model has trained on."
        )
    if run.plots:
        _save_plots(folder, detector, evaluation, tested)
    hourly = f", {record['false_alarms_per_hour']:.3g} an hour" if detector.rate_ else ""
    print(
        f"{dataset.name}: caught {metrics.caught:.3f}, rightly named {metrics.rightly_named:.3f}, "
        f"earliness {metrics.earliness:.3f}, {metrics.false_alarms:,} false alarm(s) in "
        f"{spell_length(metrics.n_points, detector.rate_)}{hourly} "
        f"(fit {fit_seconds:.1f} s, detect {predict_seconds:.2f} s)"
    )
    print(f"Results are in {folder}")
    return objective["objective"]


def _figures(metrics: EventMetrics) -> dict[str, float]:
    """A detector's accuracy is the share rightly named."""
    named, early = metrics.rightly_named, 1 - metrics.earliness
    mean = 2 * named * early / (named + early) if named else 0.0
    earliness = metrics.earliness if math.isfinite(metrics.earliness) else 1.0
    return {"goal": mean, "harmonic_mean": mean, "accuracy": named, "earliness": earliness}


def _save_plots(
    folder: Path,
    detector: EventDetector,
    evaluation: Evaluation,
    tested: EventMetrics | None,
) -> None:
    from teaser_torch.reports import event_plots  # matplotlib is slow to import

    curve, expected = detector.curve_, detector.training_metrics_
    with atomic_write(folder / "events_caught.png") as draft:
        event_plots.plot_events_caught(
            draft, curve, detector._lengths.false_alarm_interval, expected, tested, detector.rate_
        )

    index = int(np.bincount(evaluation.events.recording, minlength=1).argmax())
    name, points = evaluation.recordings.names[index], evaluation.recordings.points[index]
    events, n_shown = evaluation.events.of(index), _WINDOWS_SHOWN * detector.window_
    first = max(0, events.start[0] - n_shown // 10) if len(events) else 0
    shown = range(first, min(first + n_shown, points.shape[-1]))
    ticks, alarms = evaluation.ticks, evaluation.outcomes
    ticks = ticks[(ticks.row == index) & (ticks.time > first) & (ticks.time <= shown.stop)]
    excerpt = event_plots.Excerpt(name, points, detector.channel_names_, shown, detector.rate_)
    with atomic_write(folder / "timeline.png") as draft:
        event_plots.plot_timeline(
            draft, excerpt, events, alarms[alarms["recording"] == name], ticks, detector.threshold_
        )
