"""The estimator for events in recordings that never end."""

import copy
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from teaser_torch.api.checked_params import as_seed
from teaser_torch.api.devices import find_device
from teaser_torch.api.estimator import Estimator
from teaser_torch.data.arrays import MAX_LENGTH
from teaser_torch.data.checks import check_choice, check_integer, check_number
from teaser_torch.data.event_checks import warn_of_like_labels, warn_of_mirrors
from teaser_torch.data.recordings import Events, Recordings, as_recordings
from teaser_torch.events.alarms import AlarmRule
from teaser_torch.events.compiled import count_changes, pack_detector, with_int8_weights
from teaser_torch.events.curve import Curve
from teaser_torch.events.diagnostics import review, warn_of_lone_classes
from teaser_torch.events.grid import Grid
from teaser_torch.events.learning.folds import Stretch, into_folds
from teaser_torch.events.params import DetectorParams
from teaser_torch.events.results import Evaluation
from teaser_torch.events.scorers.base import Scorer
from teaser_torch.events.scorers.packing import pack_scorer, unpack_scorer
from teaser_torch.events.scores import EventBounds, EventMetrics, merged
from teaser_torch.events.stream import EndlessAlarms, EventStream, alarm_table, warn_if_swamped
from teaser_torch.events.sweep import Sweep, shapes_to_try
from teaser_torch.events.timing import Lengths, Timed, with_hourly, with_hourly_column, with_seconds
from teaser_torch.events.watch import Ticks, watch_between_holes
from teaser_torch.export.exportable import Exportable
from teaser_torch.model.layout import Layout
from teaser_torch.model.modes import trainer_modes
from teaser_torch.model.snapshots import MAX_SNAPSHOTS
from teaser_torch.native.runtime import structures
from teaser_torch.storage.migration import detector_pickle_from_format_2
from teaser_torch.storage.registry import parse_part

_FEWEST_EVENTS = 3
_SILENT = AlarmRule(1, 1)


class EventDetector(DetectorParams, Estimator[Scorer], Exportable):
    """Raises one alarm for each event in an endless stream, as early as a budget allows.

    `recordings` is a dict by name, or a list, of (time,) or (channels, time) arrays or of
    DataFrames with a row per point. `events` is a DataFrame of `recording`, `start`, `end` and
    `label`, in points from 0, with `end` exclusive. `load_recordings` reads both from files.

    Recordings with times give the detector its `rate_`, and others are then converted to it. Every
    count of points in a setting or a result is at that rate, and each such setting also takes a
    duration such as "2s", "10min" or "1h".

    Args:
        false_alarm_interval: the mean number of points between false alarms that is bearable.
        window: the length of a typical event, which sets every time scale; by default, that of
            the training events.
        stride: the points between two chances of an alarm; by default, a 16th of the window.
        n_snapshots: the most lengths of the past, up to the window, that are told apart.
        merge_gap: events of one label that lie closer than this count as one.
        tolerance: an alarm so long before or after an event still catches it.
        slave: a name such as "tiny" or "weasel", or a settings object.
        n_units: in each hidden layer of the default slave; by default 64.
        weight_decay: AdamW's, for the default slave; by default 0.1.
        normalize: "none" keeps level and scale; "prefix" ignores those of each stream.
        memory_gib: the working memory to aim for, which sets every chunk size.
        device: "auto", "cpu", "cuda" or "cuda:N".
        random_state: the seed; None draws a new one for each fit.

    Attributes:
        classes_: the sorted labels of the events.
        window_, stride_, snapshots_: in points. Window and snapshots are whole strides.
        rate_: points a second in training, or None.
        threshold_: the score, from 0 to 1, above which an alarm sounds.
        quiet_: the points for which the score must stay low before the next alarm.
        training_metrics_: what `evaluate` gave on stretches that the slaves had not seen.
        curve_: the same for every other threshold.

    Examples:
        A hum of 40 points rises from the noise every 200.

        >>> import numpy as np
        >>> from teaser_torch import EventDetector
        >>> noise, time = np.random.default_rng(0).normal(0, 0.2, (2, 4_000)), np.arange(4_000)
        >>> monday, tuesday = noise + np.sin(time) * (time % 200 >= 160)
        >>> events = {"start": time[160::200], "end": time[160::200] + 40}
        >>> detector = EventDetector(false_alarm_interval=1_000).fit(monday, events)
        >>> detector.evaluate(tuesday, events).caught
        1.0
        >>> list(detector.detect(tuesday))
        ['recording', 'time', 'label', 'probability', 'start']
    """

    kind = "detector"
    _pack_model, _unpack_model = staticmethod(pack_scorer), staticmethod(unpack_scorer)

    def fit(
        self,
        recordings: Any,
        events: Any,
        *,
        groups: Any = None,
        trainer: Mapping[str, Any] | None = None,
        resume: str | Path | None = None,
        rate: float | None = None,
    ) -> Self:
        """Train the slaves, and set the alarm rule on stretches that they did not train on.

        Args:
            recordings, events: as the class describes them. Whatever is no event is background.
            groups: for each recording, its person or machine: a dict by name, or a list. A group
                is held out as a whole, so that the budget holds for new ones.
            trainer: arguments for Lightning's Trainer, such as a logger, callbacks or a strategy.
            resume: a checkpoint of an earlier fit with the same data and settings.
            rate: the detector's points a second. Recordings with times are converted to it, and
                others are taken to have it. By default it is that of their times, if they have any.

        Returns:
            This detector.

        Raises:
            ValueError: A setting, a recording or a row of the events is wrong, or there are fewer
                than three events.
        """
        # Imported here, since detection never needs Lightning.
        from teaser_torch.events.learning.fit import DetectorFit
        from teaser_torch.events.learning.heads import ExpertSettings

        self._check_params()
        slave, device = parse_part("slave", self.slave), find_device(self.device)
        experts = ExpertSettings.of(slave, self.n_units, self.weight_decay)
        seed, timed = (
            as_seed(self.random_state),
            Timed.for_training(as_recordings(recordings), rate),
        )
        recordings, lengths = timed.recordings, Lengths.of(self, timed.rate)
        events = merged(timed.events(events), lengths.merge_gap)
        if len(events) < _FEWEST_EVENTS:
            raise ValueError(
                f"There are {len(events)} event(s), and it takes at least {_FEWEST_EVENTS} to "
                "learn from some and set the threshold on others."
            )
        classes = events.classes()
        events = events.numbered(classes)
        grid = self._grid(recordings, events, lengths)
        stretches = into_folds(recordings, events, groups, timed.after_holes)
        marked = zip(events.recording, events.start, events.end, strict=True)
        warn_of_mirrors(recordings.points, recordings.channel_names, marked)
        warn_of_lone_classes(stretches, classes)
        warn_of_like_labels(classes)
        layout = Layout(
            grid.snapshots,
            recordings.n_channels,
            len(classes) + 1,
            self.normalize,
            self.memory_gib,
            recordings.channel_names,
        )
        with trainer_modes(device):
            fit = DetectorFit(layout, slave, grid, seed, device, trainer or {}, experts)
            *of_folds, scorer = fit.run(stretches, resume)
        curve = self._held_out_curve(of_folds, stretches, lengths.tolerance)
        self._sensor = timed.sensor()
        self._model, self.classes_, self._curve = scorer, classes, curve
        self._longest_event = int((events.end - events.start).max())
        return self._choose_rule()

    def detect(self, recordings: Any) -> pd.DataFrame:
        """Watch whole recordings, as a stream would.

        Args:
            recordings: as for `fit`.

        Returns:
            A row for each alarm: its `recording`, `time` (the points seen), `label`, `probability`,
            and `start`, where the event seems to have begun. Where `rate_` is known, `seconds` and
            `start_seconds` give both from the recording's start.

        Raises:
            ValueError: The recordings hold infinity, or do not match the channels.

        Warns:
            TeaserWarning: A channel seems stuck, a recording has a hole, or its points are spaced
                unlike those of training and cannot be converted.
        """
        timed = self._timed(recordings)
        return self._alarms(timed, self._watch(timed))

    def evaluate(self, recordings: Any, events: Any) -> EventMetrics:
        """Compare the alarms with the true events.

        Args:
            recordings, events: as for `fit`.

        Returns:
            The shares of the events caught and rightly named, the earliness and the false alarms,
            which are also given as `false_alarms_per_hour` where `rate_` is known.

        Raises:
            ValueError: A recording or a row of the events is wrong.
        """
        return self._evaluation(recordings, events).metrics

    def report(self, recordings: Any, events: Any, by: str = "label") -> pd.DataFrame:
        """Show which events are missed, and why.

        Args:
            recordings, events: as for `fit`.
            by: "label" or "recording".

        Returns:
            A row for each: its events `n`, the shares `caught` and `rightly_named`, `earliness`,
            and the shares missed as `never_high_enough` or `hidden_by_earlier_alarm`. A recording
            also has its `false_alarms` and `n_points`. Where `rate_` is known, `delay_seconds` is
            the mean time from an event's start to its alarm, and a recording has its
            `false_alarms_per_hour`.

        Raises:
            ValueError: `by`, a recording or a row of the events is wrong.
        """
        check_choice("by", by, ("label", "recording"))
        evaluation = self._evaluation(recordings, events)
        return evaluation.by_class if by == "label" else evaluation.by_recording

    def stream(
        self, name: Any = None, *, n_series: int | None = None, rate: float | None = None
    ) -> EventStream:
        """Start watching one sensor, or many in one batch.

        Args:
            name: what the alarms give as their `recording`, or a list with a name for each sensor.
            n_series: the number of sensors, which are otherwise named 0, 1, 2 and so on.
            rate: the points a second of input that has no times, if it is not `rate_`.

        Returns:
            A stream, which takes only new points.

        Raises:
            ValueError: The names are not as many as the sensors, or `rate` is given and `rate_` is
                unknown.
        """
        check_integer("n_series", 1 if n_series is None else n_series, 1)
        names = name if isinstance(name, list) else [name]
        names = list(range(n_series or 1)) if name is None else list(names)
        if not names or n_series not in (None, len(names)):
            raise ValueError(f"name must be a list with one for each of {n_series or 1} sensor(s).")
        scorer = self._fitted_model()
        return EventStream(
            scorer, self._rule, self.classes_, names, self._longest_event, self._sensor, rate
        )

    def retune(
        self, false_alarm_interval: float | str | None = None, *, threshold: float | None = None
    ) -> Self:
        """Set another budget, or the threshold itself. This needs no data.

        Args:
            false_alarm_interval: as for the class.
            threshold: from 0 to 1, such as one from `curve_`. `training_metrics_` are then those
                of the nearest threshold there.

        Returns:
            A new detector with the same slaves.

        Raises:
            ValueError: Both arguments are given or neither is, or one is out of range.
        """
        self._fitted_model()
        if (false_alarm_interval is None) == (threshold is None):
            raise ValueError("Give retune either false_alarm_interval or threshold.")
        other = copy.copy(self)
        if threshold is None:
            return other.set_params(false_alarm_interval=false_alarm_interval)._choose_rule()
        check_number("threshold", threshold)
        if threshold >= 1:
            raise ValueError(f"threshold must be below 1, which no score passes, not {threshold}.")
        other._row = int((self._curve.around(self._row)["threshold"] - threshold).abs().idxmin())
        other._rule = replace(self._curve.rule(other._row), threshold=float(threshold))
        return other

    def calibrate(self, recordings: Any, events: Any = None) -> Self:
        """Set the alarm rule for one person or machine, within the same budget.

        Args:
            recordings: of that person or machine, and not among those of training.
            events: all events in them. Without any, only the threshold is set, as low as the
                budget allows.

        Returns:
            A new detector with the same slaves. Its `curve_` and `training_metrics_` are those of
            these recordings.

        Raises:
            ValueError: A recording or a row of the events is wrong, or they are shorter than a
                window.
        """
        scorer, timed = self._fitted_model(), self._timed(recordings)
        recordings = timed.recordings
        if recordings.lengths.max() < self.window_:
            raise ValueError(f"calibrate needs a recording of at least {self.window_:,} points.")
        events = self._as_events([] if events is None else events, timed)
        ticks = watch_between_holes(scorer, _SILENT, recordings.points, timed.after_holes)
        shapes = [self._rule]
        if len(events) >= _FEWEST_EVENTS:
            shapes = shapes_to_try(ticks, scorer.grid.window_ticks)
        sweep = Sweep(ticks, self._timeline(events, recordings), np.zeros(len(recordings), int))
        other = copy.copy(self)
        other._curve = Curve.trace(sweep, shapes, [])
        return other._choose_rule()

    @property
    def window_(self) -> int:
        return self._fitted_model().grid.window

    @property
    def stride_(self) -> int:
        return self._fitted_model().grid.stride

    @property
    def snapshots_(self) -> np.ndarray:
        return np.array(self._fitted_model().grid.snapshots)

    @property
    def threshold_(self) -> float:
        self._fitted_model()
        return self._rule.threshold

    @property
    def quiet_(self) -> int:
        return self.stride_ * self._rule.quiet

    @property
    def training_metrics_(self) -> EventMetrics:
        self._fitted_model()
        return with_hourly(self._curve.metrics(self._row), self.rate_)

    @property
    def curve_(self) -> pd.DataFrame:
        """A row for each `threshold` from the top down, with the `EventMetrics` that it gave."""
        self._fitted_model()
        table = with_hourly_column(self._curve.around(self._row), self.rate_)
        return table.sort_values("threshold", ascending=False, ignore_index=True)

    @property
    def _lengths(self) -> Lengths:
        return Lengths.of(self, self._sensor.rate)

    def _check_params(self) -> None:
        Lengths.check_spelling(self)
        check_integer("n_snapshots", self.n_snapshots, 1, MAX_SNAPSHOTS)
        check_choice("normalize", self.normalize, ("prefix", "none"))
        check_number("memory_gib", self.memory_gib)
        if self.n_units is not None:
            check_integer("n_units", self.n_units, 1, 8_192)
        if self.weight_decay is not None:
            check_number("weight_decay", self.weight_decay, allow_zero=True)

    def _grid(self, recordings: Recordings, events: Events, lengths: Lengths) -> Grid:
        grid = Grid.place(events, lengths.window, lengths.stride, int(self.n_snapshots))
        if grid.window > (most := min(MAX_LENGTH, recordings.lengths.max())):
            raise ValueError(
                f"The window would hold {grid.window:,} points, and these recordings allow at most "
                f"{most:,}. Set a shorter window."
            )
        return grid

    def _held_out_curve(
        self, of_folds: list[Scorer], stretches: list[Stretch], tolerance: int
    ) -> Curve:
        """Each stretch is watched by the scorer that never saw its fold."""
        parts, stretches = [], sorted(stretches, key=lambda one: one.fold)
        for fold, scorer in enumerate(of_folds):
            own = [(one.points, one.after_holes) for one in stretches if one.fold == fold]
            ticks = watch_between_holes(scorer, _SILENT, *zip(*own, strict=True))
            parts.append(replace(ticks, row=ticks.row + sum(one.fold < fold for one in stretches)))
        events, lengths = [one.events for one in stretches], list(map(len, stretches))
        owner, owners = pd.factorize(pd.Series([one.owner for one in stretches]))
        sweep = Sweep(Ticks.join(parts), EventBounds.of(events, lengths, tolerance), owner)
        shapes = shapes_to_try(sweep.ticks, of_folds[0].grid.window_ticks)
        return Curve.trace(sweep, shapes, list(owners))

    def _choose_rule(self) -> Self:
        interval = self._lengths.false_alarm_interval
        self._row = self._curve.choose(interval)
        self._rule = self._curve.rule(self._row)
        review(self._curve, self._row, interval, self._sensor.rate)
        return self

    def _timed(self, recordings: Any) -> Timed:
        layout = self._fitted_model().layout
        given = as_recordings(
            recordings, layout.n_channels, layout.channel_names, self._sensor.layout
        )
        return Timed.for_model(replace(given, channel_names=layout.channel_names), self._sensor)

    def _as_events(self, events: Any, timed: Timed) -> Events:
        return merged(timed.events(events), self._lengths.merge_gap)

    def _timeline(self, events: Events, recordings: Recordings) -> EventBounds:
        by_recording = list(map(events.numbered(self.classes_).of, range(len(recordings))))
        return EventBounds.of(by_recording, list(recordings.lengths), self._lengths.tolerance)

    def _watch(self, timed: Timed) -> Ticks:
        recordings = timed.recordings
        ticks = watch_between_holes(self._model, self._rule, recordings.points, timed.after_holes)
        EndlessAlarms(self._rule, self.stride_, self._longest_event, recordings.names).check(ticks)
        warn_if_swamped(ticks, recordings.names)
        return ticks

    def _alarms(self, timed: Timed, ticks: Ticks) -> pd.DataFrame:
        alarms = ticks[ticks.is_alarm]
        table = alarm_table(timed.recordings.names, alarms, self.classes_)
        return with_seconds(table, timed.seconds(alarms.row, alarms.time), timed.rate)

    def _evaluation(self, recordings: Any, events: Any) -> Evaluation:
        timed = self._timed(recordings)
        recordings, events = timed.recordings, self._as_events(events, timed)
        ticks, timeline = self._watch(timed), self._timeline(events, recordings)
        alarms = self._alarms(timed, ticks)
        return Evaluation(recordings, events, timeline, ticks, alarms, self.threshold_, timed.rate)

    def _pack(self, info: structures.Info, int8: bool) -> structures.Detector:
        return pack_detector(self._model, self._rule, info, int8)

    def _with_int8_weights(self) -> Scorer:
        return with_int8_weights(self._model)

    def _count_changes(self, other: Self, data: Any) -> tuple[int, int]:
        return count_changes(self.detect(data), other.detect(data))

    def _fitted_content(self) -> dict[str, Any]:
        self._fitted_model()
        chosen = {"row": self._row, "threshold": self.threshold_}
        return chosen | {"curve": self._curve.pack(), "longest_event": self._longest_event}

    def _restore(self, content: dict[str, Any]) -> None:
        self._curve, self._row = Curve.unpack(content["curve"]), content["row"]
        self._rule = replace(self._curve.rule(self._row), threshold=content["threshold"])
        self._longest_event = content["longest_event"]

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        state.pop("_rule", None)
        return state | {"_curve": self._fitted_content()} if "_curve" in state else state

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = detector_pickle_from_format_2(state)
        super().__setstate__(state)
        if "_curve" in state:
            self._restore(state["_curve"])
