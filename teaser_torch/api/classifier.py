"""The scikit-learn estimator."""

import copy
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import ClassifierMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_array, check_consistent_length

from teaser_torch.api.background import meanwhile
from teaser_torch.api.batch import decide_all
from teaser_torch.api.certificates import Certificate, certify, goal_to_certify
from teaser_torch.api.checked_params import CheckedParams
from teaser_torch.api.costs import mean_costs
from teaser_torch.api.devices import find_device
from teaser_torch.api.diagnostics import missed_goal, review, review_fit
from teaser_torch.api.estimator import Estimator
from teaser_torch.api.goals import numbered, series_weights
from teaser_torch.api.level_check import warn_if_level_matters
from teaser_torch.api.params import ClassifierParams
from teaser_torch.api.presets import Presets
from teaser_torch.api.results import (
    Decisions,
    Metrics,
    as_metrics,
    measure,
    report_by_class,
    with_unseen,
)
from teaser_torch.api.stream import Stream
from teaser_torch.api.survey import survey
from teaser_torch.data.arrays import as_series
from teaser_torch.data.labels import encode_labels, labels_of, match_labels
from teaser_torch.data.plausibility import (
    warn_if_too_short,
    warn_of_leaks,
    warn_of_odd_shape,
    warn_of_placeholders,
)
from teaser_torch.data.sensors.sensor import at_one_spacing
from teaser_torch.data.series import Series
from teaser_torch.data.timing.clocks import as_points
from teaser_torch.export.exportable import Exportable
from teaser_torch.export.packing import pack_classifier
from teaser_torch.model.goals.goal import Goal
from teaser_torch.model.masters.settings import MasterSettings
from teaser_torch.model.modes import own_modes, trainer_modes
from teaser_torch.model.teaser import Teaser
from teaser_torch.native.runtime import structures
from teaser_torch.storage.model_format import plain
from teaser_torch.storage.registry import parse_part


class TeaserClassifier(ClassifierMixin, ClassifierParams, Estimator[Teaser], Presets, Exportable):
    """Names the class of a series as early as it safely can.

    `X` is (series, time), (series, channels, time), a list of series of unequal length, or an
    array padded at the end with NaN: NumPy, torch or pandas. A set that is larger than memory may
    be any array that can be sliced, such as h5py's, or a map-style torch Dataset. If its items are
    (series, label), `y` may be left out.

    Series that come with times, in a DataFrame or from `load_series`, are converted to the rate of
    training. Every count of points in a result is at that rate. Where it is known, `interval`,
    `snapshots` and `deadline` also take durations such as "2s".

    Args:
        n_snapshots: "auto" takes up to 20 prefixes of the longest training series, closest
            together early on. A number takes that many, evenly spaced.
        interval: in place of `n_snapshots`, a snapshot every so many points.
        snapshots: in place of either, the snapshots' lengths in points.
        deadline: decide by this fraction of the longest training series at the latest.
        slave: a name such as "dilated_weasel" or "weasel", or a settings object.
        master: a name such as "svdd" or "threshold", or a settings object.
        normalize: "prefix" ignores a series' level and scale; "none" keeps them.
        min_accuracy: in place of the best harmonic mean, be as early as this accuracy allows;
        max_earliness: or as accurate as this earliness allows;
        min_recall: or take the best class-balanced harmonic mean that keeps this recall, for
            every class or for those in a dict by label;
        delay_cost: or minimise the mean cost of errors and delay. A number is the cost of waiting
            for a whole series. A list of (share seen or duration, cost) pairs is joined by lines.
        error_cost: a dict by true label of what missing it costs, or of dicts by decided label.
            Other errors cost 1, and `delay_cost` is then 1 unless it is set.
        class_weight: "balanced", or a dict by label of how much a series counts, in training and
            in `score`. Beside `error_cost` it trains only the slaves.
        memory_gib: the working memory to aim for, which sets every chunk size.
        device: "auto", "cpu", "cuda" or "cuda:N".
        random_state: the seed; None draws a new one for each fit.

    Attributes:
        classes_: the sorted labels.
        snapshots_: the snapshots' lengths in points.
        rate_: points a second in training, or None.
        certificate_: what `certify` has shown, or None.
        n_features_in_: the length of the longest training series. Others may differ from it.

    Example:
        >>> import numpy as np
        >>> rng, y = np.random.default_rng(0), np.tile(["slow", "fast"], 30)
        >>> speed = np.where(y == "slow", 0.3, 1.5)[:, None]
        >>> X = np.sin(speed * np.arange(40)) + rng.normal(0, 0.1, (60, 40))
        >>> clf = TeaserClassifier(n_snapshots=4).fit(X[:40], y[:40])
        >>> decisions = clf.decide(X[40:42])
        >>> decisions.labels.tolist(), decisions.n_seen.tolist()
        (['slow', 'fast'], [10, 10])
        >>> clf.evaluate(X[40:], y[40:]).accuracy
        1.0
    """

    kind = "classifier"
    certificate_: Certificate | None

    def fit(
        self,
        X: Any,
        y: Any = None,
        *,
        groups: Any = None,
        trainer: Mapping[str, Any] | None = None,
        resume: str | Path | None = None,
        rate: float | None = None,
    ) -> Self:
        """Train all slaves and masters. Silent, and writes no file, unless `trainer` asks.

        Args:
            X: the training series, in any form that the class describes.
            y: a label for each series: text, whole numbers or booleans. A pandas Series is
                joined by id to a DataFrame that has ids.
            groups: for each series, the person or machine that it came from. No fold or held-out
                split parts a group, or exact copies of a series.
            trainer: arguments for Lightning's Trainer, such as a logger, callbacks or a strategy.
            resume: a checkpoint of an earlier fit with the same data and settings.
            rate: the model's points a second. Series with times are converted to it, and others
                are taken to have it. By default it is that of the series' times, if they have any.

        Returns:
            This classifier, trained.

        Raises:
            ValueError: A parameter or the data is invalid, or the fit would not fit in memory.

        Warns:
            TeaserWarning: The goal was missed, a class is neglected, or the data looks mistaken.
        """
        # Imported here, since prediction never needs Lightning.
        from teaser_torch.training.datamodule import LabelledSeries
        from teaser_torch.training.fit import fit_model, leaves_the_host_idle

        self._checked_params()
        device, series = find_device(self.device), at_one_spacing(as_series(X), rate)
        checked = self._checked_params(series)
        classes, codes = encode_labels(labels_of(series, y))
        warn_of_odd_shape(series, len(classes))
        warn_of_placeholders(series)
        warn_of_leaks(series, classes[codes])
        goal = numbered(checked.goal, classes, series.spacing.rate if series.spacing else None)
        with trainer_modes(device):
            model = checked.build(series, len(classes), resume)
            data = LabelledSeries.gather(series, codes, groups, model.layout.horizon)
            with meanwhile(
                lambda: survey(series, groups, checked.normalize),
                leaves_the_host_idle(device, trainer or {}),
            ) as surveyed:
                fit_model(model, data, goal, checked.seed, device, trainer or {}, resume)
                sensor, marks = surveyed()
        with own_modes(device):
            model.to(device).seen.write(marks, device)
            review_fit(model, classes)
            warn_if_level_matters(model, data.series, data.labels, data.groups)
        self._model, self.classes_, self._sensor = model, classes, sensor
        self._restore({"longest": series.longest, "certificate": None})
        return self

    @property
    def training_metrics_(self) -> Metrics:
        """What `evaluate` should give on new series, worked out when first asked for.

        Each series is judged by slaves and masters that never saw it, unless the master's
        `out_of_fold` is off.
        """
        return self._expected(weighted=False)

    def decide(self, X: Any, complete: bool = True) -> Decisions:
        """Each series' label, probabilities and decision time.

        Args:
            X: series with the channels of training, of any length.
            complete: False if the series are still running, and may be left undecided.

        Returns:
            `Decisions`, with an entry for each series.

        Raises:
            NotFittedError: `fit` has not been called.
            ValueError: A series is empty, holds infinity or lacks one of the model's channels.

        Warns:
            TeaserWarning: A channel seems stuck, a series has a hole, or its points are spaced
                unlike those of training and cannot be converted.
        """
        model, series = self._fitted_model(), self._as_series(X)
        if complete:
            warn_if_too_short(series.lengths, model.layout.snapshots)
        return decide_all(model, self.classes_, series, complete)

    def predict(self, X: Any) -> np.ndarray:
        """Each series' label, decided as early as the model can.

        Args:
            X: complete series, as for `decide`.

        Returns:
            (series,) labels, of the type given to `fit`.

        Raises:
            ValueError: As for `decide`.
        """
        return self.decide(X).labels

    def predict_proba(self, X: Any) -> np.ndarray:
        """Each series' class probabilities, at the time of its decision.

        Args:
            X: complete series, as for `decide`.

        Returns:
            (series, class) probabilities, in the order of `classes_`.

        Raises:
            ValueError: As for `decide`.
        """
        return self.decide(X).probabilities

    def evaluate(self, X: Any, y: Any = None) -> Metrics:
        """Accuracy, earliness and their harmonic mean, with every series counting alike.

        Args:
            X: complete series, as for `decide`.
            y: their true labels. One that training never saw counts as an error.

        Returns:
            `Metrics`. Earliness is the mean share of a series that its decision used.

        Raises:
            ValueError: As for `decide`, or a label is missing.
        """
        series, labels = self._labelled(X, y)
        return measure(
            self.decide(series), self.classes_, match_labels(labels, self.classes_), series.lengths
        )

    def cost(self, X: Any, y: Any = None) -> float:
        """The mean cost of the decisions, with every series counting alike. Lower is better.

        Args:
            X: complete series, as for `decide`.
            y: their true labels. Missing one that training never saw costs 1.

        Returns:
            The mean of `error_cost` plus `delay_cost`. Where they are not set, an error costs 1,
            and a delay the share of the series that was seen.

        Raises:
            ValueError: As for `evaluate`.
        """
        series, labels = self._labelled(X, y)
        codes, decisions = match_labels(labels, self.classes_), self.decide(series)
        return sum(mean_costs(self._model, self.classes_, decisions, codes, series.lengths))

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """What training optimises: the harmonic mean, with the classes weighted as they were.

        Args:
            X: complete series, as for `decide`.
            y: their true labels.
            sample_weight: how much each series counts, on top of its class's weight.

        Returns:
            The harmonic mean of accuracy and 1 - earliness, from 0 to 1. Higher is better.

        Raises:
            ValueError: As for `evaluate`, or a weight is negative.
        """
        series, labels = self._labelled(X, y)
        codes = with_unseen(labels, self.classes_)[1]
        weights = series_weights(self._model.goal, codes)
        if sample_weight is not None:
            check_consistent_length(weights, sample_weight)
            given = check_array(sample_weight, ensure_2d=False, ensure_non_negative=True)
            weights = weights * given
        return measure(
            self.decide(series), self.classes_, codes, series.lengths, weights
        ).harmonic_mean

    def report(self, X: Any, y: Any = None) -> pd.DataFrame:
        """The results for each class.

        Args:
            X: complete series, as for `decide`.
            y: their true labels.

        Returns:
            A row for each label: its number of series `n`, `recall`, `precision` and `earliness`.
            Where `rate_` is known, `seconds` is the mean time until the decision.

        Raises:
            ValueError: As for `evaluate`.
        """
        series, labels = self._labelled(X, y)
        return self._report(self.decide(series), labels, series.lengths)

    def stream(self, n_series: int = 1, *, rate: float | None = None) -> Stream:
        """Start to classify series while their points arrive.

        Args:
            n_series: how many series run side by side.
            rate: the points a second of input that has no times, if it is not `rate_`.

        Returns:
            A new `Stream`, which takes only the new points.

        Raises:
            NotFittedError: `fit` has not been called.
            ValueError: `n_series` is below 1, or `rate` is given and `rate_` is unknown.
        """
        return Stream(self._fitted_model(), self.classes_, n_series, self._sensor, rate)

    def retune(
        self,
        *,
        min_accuracy: float | None = None,
        max_earliness: float | None = None,
        delay_cost: float | Sequence[tuple[float | str, float]] | None = None,
        error_cost: Mapping[Any, Any] | None = None,
        min_recall: float | Mapping[Any, float] | None = None,
        class_weight: str | Mapping[Any, float] | None = "keep",
        master: str | MasterSettings | None = None,
    ) -> Self:
        """A new model with the same slaves and another goal; with none, the best harmonic mean.

        It needs no data, and drops any certificate.

        Args:
            min_accuracy, max_earliness, delay_cost, min_recall: at most one of these goals, as
                the class describes them.
            error_cost: alone, or with `delay_cost`.
            class_weight: new class weights. By default they stay as they are.
            master: another master, by name or as a settings object. By default it stays.

        Returns:
            The new classifier. This one is unchanged.

        Raises:
            ValueError: The goal is invalid or out of reach; the message gives the closest point.
                Or the new master's `out_of_fold` differs from the old one's.
        """
        class_weight = self.class_weight if class_weight == "keep" else class_weight
        goal = Goal(min_accuracy, max_earliness, delay_cost, min_recall, class_weight, error_cost)
        with own_modes(self._fitted_model().device):
            other = self._with_goal(goal, master)
            if miss := missed_goal(other._model, self.classes_):
                raise ValueError(miss)
            review(other._model, self.classes_)
        return other

    def certify(
        self,
        X: Any,
        y: Any = None,
        *,
        groups: Any = None,
        min_accuracy: float | None = None,
        min_recall: float | Mapping[Any, float] | None = None,
        max_extra_error: float | None = None,
        confidence: float = 0.95,
        by_time: bool = False,
    ) -> Self:
        """A new model with the earliest rule that provably keeps one promise on new series.

        Set one of `min_accuracy`, `min_recall` and `max_extra_error`.

        Args:
            X: series that training never saw, from the source that the model will serve. Training
                series prove nothing and copies count as one, also after rounding.
            y: their labels.
            groups: for each series, its person or machine, none of which training saw. The
                promise then holds for the mean of new groups, and takes dozens of groups to show.
                Without them, the series must be drawn independently of each other.
            min_accuracy: the least share of the series that get the right label.
            min_recall: the same for each class, or for those in a dict by label.
            max_extra_error: the most series, as a share, that are wrong when decided early and
                would have been right at the last snapshot.
            confidence: the least chance, over draws of `X`, that the promise holds.
            by_time: keep `min_accuracy` or `max_extra_error` also among the series that are decided
                by each snapshot, so that the earliest decisions are no worse. It takes no `groups`.

        Returns:
            A classifier with the same slaves, whose `certificate_` states the promise.

        Raises:
            ValueError: if `X` cannot show the promise. Where more series or groups would, the
                message says how many.
        """
        wanted = Certificate(min_accuracy, min_recall, max_extra_error, confidence, by_time=by_time)
        series, labels = self._labelled(X, y)
        codes = match_labels(labels, self.classes_)
        with own_modes(self._model.device):
            other = self._with_goal(goal_to_certify(self._model, wanted, self.class_weight))
            other.certificate_ = certify(other._model, self.classes_, series, codes, wanted, groups)
        return other

    def _report(
        self, decisions: Decisions, labels: np.ndarray, lengths: np.ndarray
    ) -> pd.DataFrame:
        report = report_by_class(decisions, labels, lengths, self.classes_)
        if self.rate_:  # a decision's share of one second is its time in seconds
            second = np.full(len(labels), self.rate_)
            report["seconds"] = report_by_class(decisions, labels, second, self.classes_).earliness
        return report

    def _fit_on_slaves_of(self, other: Self) -> Self:
        """What `fit` would give, from a model whose slaves are those that it would train."""
        checked = self._checked_params()
        with own_modes(other._model.device):
            twin = other._with_goal(checked.goal, checked.master)
            review_fit(twin._model, twin.classes_)
        return twin.set_params(**self.get_params(deep=False))

    def _with_goal(self, goal: Goal, master: str | MasterSettings | None = None) -> Self:
        other = copy.copy(self).set_params(**vars(goal))
        other._model, other.certificate_ = self._model.twin(), None
        if master is not None:
            settings: Any = parse_part("master", master)
            other.set_params(master=master)._model.replace_masters(settings)
        other._model.fit_goal(numbered(goal, self.classes_, self.rate_))
        return other

    def _as_series(self, X: Any) -> Series:
        layout = self._fitted_model().layout
        series = as_series(X, layout.n_channels, layout.channel_names, self._sensor.layout)
        return self._sensor.adapt(series, layout.horizon, layout.channel_names)

    def _checked_params(self, series: Series | None = None) -> CheckedParams:
        """With durations in points. Without the series, only their spelling can be checked."""
        params = self.get_params(deep=False)
        rate = 1.0 if series is None else series.spacing.rate if series.spacing else None
        params["interval"] = as_points("interval", self.interval, rate)
        if isinstance(self.snapshots, list | tuple):
            params["snapshots"] = [as_points("snapshots", one, rate) for one in self.snapshots]
        if isinstance(self.deadline, str):
            n_points = as_points("deadline", self.deadline, rate)
            params["deadline"] = min(1, n_points / (series.longest if series else 1))
        return CheckedParams.check(params)

    def _labelled(self, X: Any, y: Any) -> tuple[Series, np.ndarray]:
        series = self._as_series(X)
        return series, labels_of(series, y)

    def _expected(self, weighted: bool) -> Metrics:
        """`training_metrics_`, or if `weighted` their counterpart for `score`."""
        with own_modes(self._fitted_model().device):
            return as_metrics(*self._model.estimate()[int(weighted)].round(decimals=12).tolist())

    def _pack(self, info: structures.Info, int8: bool) -> structures.Classifier:
        return pack_classifier(self._model, info, int8)

    def _count_changes(self, other: Self, data: Any) -> tuple[int, int]:
        ours, theirs = self.decide(data), other.decide(data)
        changed = (ours.labels != theirs.labels) | (ours.n_seen != theirs.n_seen)
        return int(changed.sum()), len(changed)

    def _fitted_content(self) -> dict[str, Any]:
        self._fitted_model()
        certificate = self.certificate_ and vars(self.certificate_)
        return plain({"longest": self.n_features_in_, "certificate": certificate})

    def _restore(self, content: dict[str, Any]) -> None:
        self.n_features_in_ = content["longest"]
        self.snapshots_ = np.array(self._model.layout.snapshots)
        self.certificate_ = content["certificate"] and Certificate(**content["certificate"])

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__({"certificate_": None} | state if "_model" in state else state)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.three_d_array = True
        tags.classifier_tags.poor_score = True  # the checks' rows are 2 unordered features
        return tags
