"""Watch sensors for events while their points arrive."""

from typing import Any

import numpy as np
import pandas as pd

from teaser_torch.api.stream import chosen_rows
from teaser_torch.api.turns import TakesTurns, Turns, in_turn
from teaser_torch.data.sensors.intake import Arrivals, Intake
from teaser_torch.data.sensors.sensor import Sensor
from teaser_torch.data.user_warnings import warn
from teaser_torch.events.alarms import AlarmRule
from teaser_torch.events.scorers.base import Scorer
from teaser_torch.events.scorers.candidates import CandidateScorer
from teaser_torch.events.timing import with_seconds
from teaser_torch.events.watch import Ticks, Watch, watch_for
from teaser_torch.storage.pickled_model import from_old_tree

ALARM_COLUMNS = ("recording", "time", "label", "probability", "start")
_LONGEST_ALARM = (
    20  # times the longest event and a quiet; longer, and the stream is unlike training
)


class EventStream(TakesTurns):
    """The state of some endless streams, which does not grow. Made by `EventDetector.stream`.

    Every method that takes `series`, as indices or a mask, works on those streams alone, and on
    all of them by default. Threads may share it, and take turns.
    """

    _engine_name = "_watch"

    def __init__(
        self,
        scorer: Scorer,
        rule: AlarmRule,
        classes: np.ndarray,
        names: list[Any],
        longest_event: int,
        sensor: Sensor | None = None,
        rate: float | None = None,
    ) -> None:
        layout, sensor = scorer.layout, sensor or Sensor()
        self._intake = Intake(
            sensor, layout.n_channels, layout.channel_names, len(names), rate, names
        )
        self._watch, self._classes, self._names = (
            watch_for(scorer, rule, len(names)),
            classes,
            names,
        )
        self._endless = EndlessAlarms(rule, scorer.grid.stride, longest_event, names)
        self._rate, self._turns = sensor.rate, Turns()
        self._before = np.zeros(len(names), np.int64)  # the points before each one's latest hole
        self._no_alarms = with_seconds(
            alarm_table(names, Ticks.none(), classes), np.zeros(0), self._rate
        )

    @property
    @in_turn
    def n_seen(self) -> Any:
        """The points so far: a number for one stream, and an array for several."""
        n_seen = self._before + self._watch.n_seen
        return int(n_seen[0]) if len(n_seen) == 1 else n_seen

    @in_turn
    def update(self, points: Any, series: Any = None) -> pd.DataFrame:
        """Take new points, in chunks of any size.

        Args:
            points: for one stream, (time,), (channels, time) or a single point. A DataFrame with a
                row per point, one of its rows or a dict gives the channels by name. NaN is a
                missing value, and repeats the one before it. For several streams, (streams, time),
                (streams, channels, time) or a list, whose items may differ in length or be empty.
                In such an array, NaN at the end of a row is padding. Points with times are
                converted to the detector's rate, and after a hole in them the stream starts afresh.
            series: the streams that these points belong to.

        Returns:
            The alarms that they raise, with the columns of `EventDetector.detect`.

        Raises:
            ValueError: The points hold infinity, or do not match the channels or `series`.
        """
        rows = chosen_rows(series, len(self._names))
        new = self._intake.read(points, rows, np.ones(len(rows), bool))
        ticks = (
            self._across_holes(new)
            if new.after_holes
            else self._advance(new.rows, new.points, new.counts)
        )
        self._endless.check(ticks)
        warn_if_swamped(ticks, self._names)
        if not ticks.is_alarm.any():  # building a table takes longer than judging a tick
            return self._no_alarms.copy()
        alarms = ticks[ticks.is_alarm].in_order()
        table = alarm_table(self._names, alarms, self._classes)
        return with_seconds(table, self._seconds(alarms, new), self._rate)

    def _advance(self, rows: np.ndarray, points: np.ndarray, counts: np.ndarray) -> Ticks:
        ticks = self._watch.advance(rows, points, counts)
        return ticks.later(self._before[ticks.row]) if self._before.any() else ticks

    def _across_holes(self, new: Arrivals) -> Ticks:
        parts = []
        for row, points, count in zip(new.rows[:, None], new.points, new.counts, strict=True):
            cuts = (new.after_holes or {}).get(row[0], ())
            for number, piece in enumerate(np.split(points[None, :, :count], cuts, -1)):
                if number:
                    self._before[row] += self._watch.n_seen[row]
                    self._watch.reset(row)
                parts.append(self._advance(row, piece, np.array(piece.shape[-1:])))
        return Ticks.join(parts)

    def _seconds(self, alarms: Ticks, new: Arrivals) -> np.ndarray:
        """When the point that raised each alarm ended, by its own clock if it has one."""
        seconds = alarms.time / (self._rate or 1)
        for row, times in (new.times or {}).items():
            own = alarms.row == row
            from_end = alarms.time[own] - 1 - self._before[row] - self._watch.n_seen[row]
            seconds[own] = times[from_end] + 1 / (self._rate or 1)
        return seconds

    @in_turn
    def reset(self, series: Any = None) -> None:
        """Forget these streams, so that new ones can start in their place at time 0.

        Args:
            series: the streams to forget.

        Raises:
            ValueError: `series` is not a mask or a list of distinct indices.
        """
        rows = chosen_rows(series, len(self._names))
        for part in (self._intake, self._watch, self._endless):
            part.reset(rows)
        self._before[rows] = 0

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_intake" not in state:
            state = _from_format_2(state)
        vars(self).update(
            {"_before": np.zeros(len(state["_names"]), np.int64)} | state, _turns=Turns()
        )


def _from_format_2(state: dict[str, Any]) -> dict[str, Any]:
    """Today's attributes of a stream that held one window of points, and its latest scores."""
    old, rule = state["_watch"], AlarmRule(state["_rule"].threshold, state["_rule"].quiet)
    scorer = CandidateScorer(from_old_tree(old.model), old.stride)
    stream = EventStream(scorer, rule, state["_classes"], [state["_name"]], scorer.grid.window)
    points = old._points.cpu().numpy()[None, :, 1:]
    assert isinstance(stream._watch, Watch)
    stream._watch.catch_up(
        old.n_seen, points[..., max(0, points.shape[-1] - old.n_seen) :], state["_scores"]
    )
    stream._endless._began[:] = state["_last_alarm"]
    return vars(stream)


class EndlessAlarms:
    """While the score stays up no new alarm can sound, and that must not pass for calm."""

    def __init__(self, rule: AlarmRule, stride: int, longest_event: int, names: list[Any]) -> None:
        self._longest, self._names = _LONGEST_ALARM * (longest_event + rule.quiet * stride), names
        self._began = np.zeros(len(names), np.int64)
        self._has_warned = np.zeros(len(names), bool)

    def check(self, ticks: Ticks) -> None:
        """Warn once for each stream that stays disarmed for far too long."""
        if ticks.is_armed.all():
            return
        ticks = ticks[~ticks.is_armed].in_order()
        begins = ticks.is_alarm | (np.diff(ticks.row, prepend=-1) != 0)
        since = np.where(ticks.is_alarm, ticks.time, self._began[ticks.row])
        began = since[np.maximum.accumulate(begins * np.arange(len(ticks)))]
        np.maximum.at(self._began, ticks.row, began)
        endless = np.flatnonzero(
            (ticks.time - began > self._longest) & ~self._has_warned[ticks.row]
        )
        for tick in endless[np.unique(ticks.row[endless], return_index=True)[1]]:
            self._has_warned[ticks.row[tick]] = True
            warn(
                f"In recording {self._names[ticks.row[tick]]!r}, the alarm at point "
                f"{began[tick]:,} has lasted over {self._longest:,} points, and no other can sound "
                "until it ends. The signal may be unlike any in training: check its units, and "
                "calibrate on it or add it as background."
            )

    def reset(self, rows: np.ndarray) -> None:
        self._began[rows], self._has_warned[rows] = 0, False


def warn_if_swamped(ticks: Ticks, names: list[Any]) -> None:
    if ticks.is_swamped.any():
        first = ticks.is_swamped.argmax()
        warn(
            f"Near point {ticks.time[first]:,} of recording {names[ticks.row[first]]!r}, the "
            "signal jumped far beyond its background. Under normalize='prefix', events much "
            "smaller than that jump will be missed for 50 windows or more. If it is a fault of the "
            "sensor, give such points as NaN, or reset the stream after them."
        )


def alarm_table(names: list[Any], alarms: Ticks, classes: np.ndarray) -> pd.DataFrame:
    """A row for each alarm. `names` are those of the streams."""
    recording = pd.Index(names, tupleize_cols=False).take(alarms.row)
    label = pd.Index(classes).take(alarms.label)  # of one dtype, even in an empty table
    columns = (recording, alarms.time, label, alarms.probability, alarms.start)
    return pd.DataFrame(dict(zip(ALARM_COLUMNS, columns, strict=True)))
