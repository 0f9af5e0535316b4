"""The estimator for events in recordings that never end."""

import copy
from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
import torch

from teaser_torch.api.checked_params import as_seed
from teaser_torch.api.devices import find_device
from teaser_torch.api.estimator import Estimator
from teaser_torch.data.arrays import MAX_LENGTH
from teaser_torch.data.channels import listing
from teaser_torch.data.checks import check_choice, check_integer, check_number
from teaser_torch.data.recordings import Events, Recordings, as_events, as_recordings
from teaser_torch.data.user_warnings import warn
from teaser_torch.events.alarms import AlarmRule
from teaser_torch.events.folds import Stretch, into_folds
from teaser_torch.events.params import DetectorParams
from teaser_torch.events.results import Trial
from teaser_torch.events.scores import EventMetrics, choose_rule
from teaser_torch.events.stream import EventStream, alarm_table
from teaser_torch.events.watch import Ticks, Watch
from teaser_torch.events.windows import Grid
from teaser_torch.model.layout import Layout
from teaser_torch.model.modes import own_modes
from teaser_torch.model.snapshots import MAX_SNAPSHOTS
from teaser_torch.storage.registry import parse_part

_FEWEST_EVENTS = 3
_FEWEST_INTERVALS = 3  # without a false alarm in so many, the budget holds at 95% confidence


class EventDetector(DetectorParams, Estimator):
    """Raises one alarm for each event in an endless stream, as early as a budget allows.

    `recordings` is a dict by name, or a list, of (time,) or (channels, time) arrays or of
    DataFrames with a row per point. `events` is a DataFrame of `recording`, `start`, `end` and
    `label`, in points from 0, with `end` exclusive.

    Args:
        false_alarm_interval: the mean number of points between false alarms that is bearable.
        window: the most points that a candidate reads; by default, a typical event's length.
        stride: the points from one candidate to the next; by default, a tenth of the window.
        n_snapshots: at most so many times is a candidate judged. With 1, it waits for its window.
        slave: a name such as "weasel", or a settings object.
        normalize: "none" keeps level and scale; "prefix" ignores those of each candidate.
        memory_gib: the working memory to aim for, which sets every chunk size.
        device: "auto", "cpu", "cuda" or "cuda:N".
        random_state: the seed; None draws a new one for each fit.

    Attributes:
        classes_: the sorted labels of the events.
        window_, stride_, snapshots_: in points. The window is rounded to evenly spaced snapshots,
            each a whole number of strides.
        threshold_: the score above which an alarm sounds.
        quiet_: the points for which the score must stay below it before the next alarm.
        training_metrics_: what `evaluate` gave on stretches that the slaves had not seen.
    """

    kind = "detector"
    _first_watch: Watch | None = None

    def fit(
        self,
        recordings: Any,
        events: Any,
        *,
        groups: Any = None,
        trainer: Mapping[str, Any] | None = None,
        resume: str | Path | None = None,
    ) -> Self:
        """Train the slaves, and set the alarm rule on stretches that they did not train on.

        Args:
            groups: for each recording, its person or machine: a dict by name, or a list. A group
                is held out as a whole, so that the budget holds for new ones.
            trainer: arguments for Lightning's Trainer. Of the several fits, only the last gets
                the logger and the callbacks.
            resume: a checkpoint of that last fit, with the same data and settings.
        """
        # Imported here, since detection never needs Lightning.
        from teaser_torch.events.fit import DetectorFit

        self._check_params()
        slave, device = parse_part("slave", self.slave), find_device(self.device)
        seed, recordings = as_seed(self.random_state), as_recordings(recordings)
        events = as_events(events, recordings)
        if len(events) < _FEWEST_EVENTS:
            raise ValueError(
                f"There are {len(events)} event(s), and it takes at least {_FEWEST_EVENTS} to "
                "learn from some and set the threshold on others."
            )
        classes = events.classes()
        events = events.numbered(classes)
        grid, folds = self._grid(recordings, events), into_folds(recordings, events, groups)
        _warn_of_lone_classes(folds, classes)
        layout = Layout(
            grid.snapshots,
            recordings.n_channels,
            len(classes) + 1,
            self.normalize,
            self.memory_gib,
            recordings.channel_names,
        )
        with own_modes(device):
            fit = DetectorFit(layout, slave, grid, seed, device, trainer or {})
            self._model, curve = fit.run(folds, resume)
        self.classes_, self._curve, self.stride_ = classes, curve, grid.stride
        self._aim()
        return self

    def detect(self, recordings: Any) -> pd.DataFrame:
        """A row for each alarm: `recording`, `time` (points seen), `label`, `probability`, `start`.

        `start` is where the event seems to have begun.
        """
        recordings = self._as_recordings(recordings)
        return alarm_table(recordings.names, self._alarms(recordings), self.classes_)

    def evaluate(self, recordings: Any, events: Any) -> EventMetrics:
        """The shares of the events caught and rightly named, the false alarms and the earliness."""
        return self._trial(recordings, events).metrics

    def report(self, recordings: Any, events: Any) -> pd.DataFrame:
        """A row for each label: its events `n`, `caught`, `rightly_named` and `earliness`."""
        return self._trial(recordings, events).by_class

    def stream(self, name: Any = 0) -> EventStream:
        """A new stream, which takes only new points. Its alarms have `name` as their recording."""
        return EventStream(self._new_watch(), self.classes_, self._rule, name)

    def retune(self, false_alarm_interval: float) -> Self:
        """A new detector with the same slaves and another budget. It needs no data."""
        self._fitted_model()
        check_number("false_alarm_interval", false_alarm_interval)
        other = copy.copy(self).set_params(false_alarm_interval=false_alarm_interval)
        other._aim()
        return other

    @property
    def channel_names_(self) -> list[str] | None:
        """The channels' names in the model's order; None if training had no names."""
        names = self._fitted_model().layout.channel_names
        return None if names is None else list(names)

    @property
    def window_(self) -> int:
        return self._fitted_model().layout.horizon

    @property
    def snapshots_(self) -> np.ndarray:
        return np.array(self._fitted_model().layout.snapshots)

    @property
    def threshold_(self) -> float:
        return self._rule.threshold

    @property
    def quiet_(self) -> int:
        return self._rule.quiet * self.stride_

    @property
    def training_metrics_(self) -> EventMetrics:
        return EventMetrics(*(self._chosen(field.name) for field in fields(EventMetrics)))

    @property
    def _rule(self) -> AlarmRule:
        return AlarmRule(self._chosen("threshold"), self._chosen("quiet"))

    def _chosen(self, column: str) -> Any:
        self._fitted_model()
        return self._curve.at[self._row, column].item()

    def _check_params(self) -> None:
        check_number("false_alarm_interval", self.false_alarm_interval)
        if self.window is not None:
            check_integer("window", self.window, 1, MAX_LENGTH)
        if self.stride is not None:
            check_integer("stride", self.stride, 1, self.window or MAX_LENGTH)
        check_integer("n_snapshots", self.n_snapshots, 1, MAX_SNAPSHOTS)
        check_choice("normalize", self.normalize, ("prefix", "none"))
        check_number("memory_gib", self.memory_gib)

    def _grid(self, recordings: Recordings, events: Events) -> Grid:
        window, stride = (None if n is None else int(n) for n in (self.window, self.stride))
        grid = Grid.place(events, window, stride, int(self.n_snapshots))
        if grid.window > (most := min(MAX_LENGTH, recordings.lengths.max())):
            raise ValueError(
                f"The window would hold {grid.window:,} points, and these recordings allow at most "
                f"{most:,}. Set a shorter window."
            )
        return grid

    def _aim(self) -> None:
        self._row = choose_rule(self._curve, self.false_alarm_interval)
        expected, needed = self.training_metrics_, _FEWEST_INTERVALS * self.false_alarm_interval
        if expected.n_points < needed:
            warn(
                "There is too little background to know that false alarms come "
                f"{self.false_alarm_interval:,.0f} points apart: that takes {needed:,.0f} points, "
                f"and the recordings have {expected.n_points:,}. They may come more often. Add "
                "recordings, with or without events, or lower false_alarm_interval."
            )
        if expected.caught < 0.5:
            warn(
                f"Within this budget of false alarms, the detector caught {expected.caught:.0%} of "
                "the events that it had not trained on. Lower false_alarm_interval (retune takes "
                "it too), add events, or check that the table lists every event."
            )

    def _as_recordings(self, recordings: Any) -> Recordings:
        layout = self._fitted_model().layout
        return as_recordings(recordings, layout.n_channels, layout.channel_names)

    def _new_watch(self) -> Watch:
        """All are forks of one, so that many streams share what it has worked out of the model."""
        model = self._fitted_model()
        if self._first_watch is None or self._first_watch.model is not model:
            with own_modes(model.device):
                self._first_watch = Watch(model, self.stride_)
        return self._first_watch.fork()

    def _alarms(self, recordings: Recordings) -> list[Ticks]:
        pairs = zip(recordings.names, recordings.points, strict=True)
        return [self.stream(name)._alarms(points) for name, points in pairs]

    def _trial(self, recordings: Any, events: Any) -> Trial:
        recordings = self._as_recordings(recordings)
        events = as_events(events, recordings)
        return Trial.of(self._alarms(recordings), recordings, events, self.classes_)

    def _fitted_content(self) -> dict[str, Any]:
        self._fitted_model()
        curve = {name: torch.tensor(column.to_numpy()) for name, column in self._curve.items()}
        return {"stride": self.stride_, "curve": curve, "row": self._row}

    def _restore(self, content: dict[str, Any]) -> None:
        self._curve = pd.DataFrame({name: one.numpy() for name, one in content["curve"].items()})
        self.stride_, self._row = content["stride"], content["row"]

    def __getstate__(self) -> dict[str, Any]:
        """The curve travels as tensors, since pandas' pickles do not outlive its versions."""
        state = super().__getstate__()
        state.pop("_first_watch", None)
        return state | {"_curve": self._fitted_content()} if "_curve" in state else state

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if "_curve" in state:
            self._restore(state["_curve"])


def _warn_of_lone_classes(folds: list[list[Stretch]], classes: np.ndarray) -> None:
    held = [np.unique(np.concatenate([one.events.label for one in fold])) for fold in folds]
    if lone := classes[np.bincount(np.concatenate(held)) < 2].tolist():
        warn(
            f"The events of class {listing(lone)} lie too close together to train on some and "
            "hold out others, so how well they are found is unknown. Add some from elsewhere."
        )
