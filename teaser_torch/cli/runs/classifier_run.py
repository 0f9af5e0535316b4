"""One training run: load, fit, evaluate, and write the results."""

import json
import math
import time
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import torch
from sklearn.metrics import recall_score

from teaser_torch.api.batch import decide_all
from teaser_torch.api.classifier import TeaserClassifier
from teaser_torch.api.costs import fixed_rules, mean_costs
from teaser_torch.api.goals import series_weights
from teaser_torch.api.results import Decisions, Metrics, decided_codes, measure, with_unseen
from teaser_torch.cli.predictions import PredictionWriter
from teaser_torch.cli.runs.config import Run
from teaser_torch.cli.runs.objectives import objective_record, to_log
from teaser_torch.cli.runs.outputs import trainer_options, write_metrics
from teaser_torch.cli.runs.ranks import is_extra_rank
from teaser_torch.cli.runs.splits import Dataset, Split
from teaser_torch.cli.runs.tracking import Tracker
from teaser_torch.data.arrays import check_channels
from teaser_torch.data.labels import match_labels
from teaser_torch.io.atomic import atomic_write
from teaser_torch.model.goals.outcome import Outcome
from teaser_torch.sweeps.slaves import fit_once

_MOST_ROWS = 60  # of the printed report; metrics.json has every class
_EXAMPLE_POINTS = 2**22  # the plot of examples picks from at most so many points
_COSTS = (
    "Mean cost {cost:.4g}: {cost_of_errors:.4g} for errors and {cost_of_delay:.4g} for delay. "
    "Deciding at once costs {cost_at_once:.4g}, and at the end {cost_at_the_end:.4g}."
)


def train_and_evaluate(run: Run, dataset: Dataset, tracker: Tracker) -> Any:
    """Returns the objective."""
    job, trainer = tracker.job, trainer_options(run.trainer, tracker)
    folder = job.folder
    train, test, validation = dataset.train, dataset.test, None
    check_channels(test.series, train.series.n_channels)
    if run.validation_fraction:
        train, validation = train.hold_out(run.validation_fraction, run.seed)
    if run.promise:
        train, unseen = train.hold_out(run.certify_fraction, run.seed)

    def fit() -> str:
        run.classifier.fit(
            train.series, train.labels, groups=train.groups, trainer=trainer, resume=run.resume
        )
        return tracker.settings.solver

    fitted = fit_once(run.classifier, fit, job.slaves)
    classifier, fit_seconds, logged = fitted.classifier, fitted.seconds, {}
    stage = "out_of_fold" if classifier._model.master.out_of_fold else "train"
    if fitted.shares_slaves:
        tracker.tell_settings(fitted.solver)
        logged[stage] = asdict(classifier.training_metrics_)
    # Before any certificate: a choice that had seen its series would void it.
    figures = _figures(classifier, validation)
    objective = objective_record(job.config, figures, stage if validation is None else "validation")
    if run.promise:
        classifier = _certified(classifier, unseen, run, folder)
    if is_extra_rank(run.trainer):
        return objective["objective"]
    (classifier if run.promise else fitted).save(folder / "model.pt")

    started = time.perf_counter()
    decisions = classifier.decide(test.series)
    predict_seconds = time.perf_counter() - started
    codes = match_labels(test.labels, classifier.classes_)
    metrics = measure(decisions, classifier.classes_, codes, test.series.lengths)
    report = classifier._report(decisions, test.labels, test.series.lengths)
    with (
        atomic_write(folder / "predictions.csv") as draft,
        draft.open("w", encoding="utf-8", newline="") as file,
    ):
        PredictionWriter(file, classifier.classes_, labelled=True).write(
            test.ids, decisions, test.labels
        )
    costs = _costs(classifier, test, codes, decisions)
    record = asdict(metrics) | {
        **costs,
        "fit_seconds": fit_seconds,
        "resumed": run.resume is not None and not fitted.shares_slaves,
        "shared_slaves": fitted.shares_slaves,
        "predict_seconds": predict_seconds,
        **objective,
        "by_class": json.loads(report.reset_index().to_json(orient="records", default_handler=str)),
        "certificate": classifier.certificate_ and asdict(classifier.certificate_),
    }
    write_metrics(job, record, classifier.device, fitted.solver)
    tracker.log(logged | {"objective": to_log(objective), "test": asdict(metrics) | costs})
    if run.plots:
        _save_plots(folder, classifier, test, codes, decisions, metrics)
    print(
        f"{dataset.name}: accuracy {metrics.accuracy:.3f}, earliness {metrics.earliness:.3f}, "
        f"HM {metrics.harmonic_mean:.3f} (fit {fit_seconds:.1f} s, predict {predict_seconds:.2f} s)"
    )
    if costs:
        print(_COSTS.format(**costs))
    print(report.reset_index().to_string(index=False, float_format="%.3f", max_rows=_MOST_ROWS))
    if certificate := classifier.certificate_:
        groups = f" of {certificate.n_groups:,} groups" if certificate.n_groups else ""
        print(
            f"Certified {certificate.promise} at confidence {certificate.confidence}, on "
            f"{certificate.n_series:,} held-out series{groups}."
        )
    print(f"Results are in {folder}")
    return objective["objective"]


def _costs(
    classifier: TeaserClassifier, test: Split, codes: np.ndarray, decisions: Decisions
) -> dict[str, float]:
    """If the goal is a cost: that on the test series, its parts, and those of the fixed rules."""
    model, classes = classifier._model, classifier.classes_
    if not model.goal.is_a_cost:
        return {}
    series = classifier._as_series(test.series)
    errors, delay = mean_costs(model, classes, decisions, codes, series.lengths)
    costs = {"cost": errors + delay, "cost_of_errors": errors, "cost_of_delay": delay}
    for name, rule in fixed_rules(model).items():
        decided = decide_all(rule, classes, series, complete=True)
        costs[f"cost_{name}"] = sum(mean_costs(model, classes, decided, codes, series.lengths))
    return costs


def _figures(classifier: TeaserClassifier, validation: Split | None) -> dict[str, float]:
    """Every objective, with the model's class weights: on `validation`, or else out of fold."""
    model, classes = classifier._model, classifier.classes_
    if validation is None:
        metrics, recall = classifier._expected(weighted=True), np.ones(len(classes))
        cost = float(model.expected_cost) if model.expected_cost.numel() else math.nan
        if model.goal.min_recall is not None and not model.has_fixed_rule:
            recall = model.outcome(model.evidence).recall.cpu().numpy()
    else:
        decisions, lengths = classifier.decide(validation.series), validation.series.lengths
        codes = with_unseen(validation.labels, classes)[1]
        metrics = measure(decisions, classes, codes, lengths, series_weights(model.goal, codes))
        cost = sum(mean_costs(model, classes, decisions, codes, lengths))
        decided, known = decided_codes(decisions, classes), range(len(classes))
        recall = recall_score(codes, decided, labels=known, average=None, zero_division=1)
    reached = (metrics.accuracy, metrics.earliness, recall, cost)
    outcome = Outcome(*(torch.tensor(x, dtype=torch.float64, device="cpu") for x in reached))
    merit = metrics.harmonic_mean if model.goal.is_harmonic_mean else model.goal.merit(outcome)
    return asdict(metrics) | {"goal": math.nan if math.isnan(metrics.accuracy) else merit}


def _certified(
    classifier: TeaserClassifier, unseen: Split, run: Run, folder: Path
) -> TeaserClassifier:
    """If the promise cannot be shown, the run fails, but its training is kept."""
    try:
        return classifier.certify(
            unseen.series, unseen.labels, groups=unseen.groups, **run.promise or {}
        )
    except ValueError as error:
        if not is_extra_rank(run.trainer):
            classifier.save(folder / "uncertified.pt")
        origin = (
            f"The groups are those of data.group_column or group_file, of which certify.fraction="
            f"{run.certify_fraction} held out {len(set(unseen.groups.tolist())):,}. "
            if unseen.groups is not None
            else ""
        )
        kept = f"The trained model is in {folder / 'uncertified.pt'}."
        raise ValueError(f"{error} {origin}{kept}") from None


def _save_plots(
    folder: Path,
    classifier: TeaserClassifier,
    test: Split,
    codes: np.ndarray,
    decisions: Decisions,
    metrics: Metrics,
) -> None:
    from teaser_torch.reports import run_plots  # matplotlib is slow to import
    from teaser_torch.reports.confusion import plot_confusion

    model, expected = classifier._fitted_model(), classifier.training_metrics_
    accuracy, earliness = model.trade_off().cpu().numpy()
    with atomic_write(folder / "trade_off.png") as draft:
        run_plots.plot_trade_off(
            draft,
            earliness,
            accuracy,
            (expected.earliness, expected.accuracy),
            (metrics.earliness, metrics.accuracy),
            "Training series, out of fold" if model.master.out_of_fold else "Training series",
        )
    decided = decided_codes(decisions, classifier.classes_)
    names, true_codes = with_unseen(test.labels, classifier.classes_)
    with atomic_write(folder / "confusion.png") as draft:
        plot_confusion(draft, names, true_codes, decided)
    series, correct = test.series, decided == codes
    with atomic_write(folder / "decision_times.png") as draft:
        run_plots.plot_decision_times(
            draft, test.labels, decisions.n_seen / series.lengths, correct
        )
    some = slice(
        None, None, 1 + len(series) * series.n_channels * series.longest // _EXAMPLE_POINTS
    )
    with atomic_write(folder / "examples.png") as draft:
        run_plots.plot_examples(
            draft,
            series.subset(some).points(series.longest).numpy(),
            test.labels[some],
            np.where(correct, test.labels.astype(object), decisions.labels.astype(object))[some],
            decisions.n_seen[some],
            series.channel_names,
        )
