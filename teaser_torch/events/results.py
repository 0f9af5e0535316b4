"""A detector's alarms beside the true events."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from teaser_torch.data.recordings import Events, Recordings
from teaser_torch.events.scores import EventBounds, EventMetrics, metrics_in
from teaser_torch.events.timing import with_hourly, with_hourly_column
from teaser_torch.events.watch import Ticks


@dataclass(frozen=True)
class Evaluation:
    """All `ticks` of the recordings, and the table of the `alarms` among them."""

    recordings: Recordings
    events: Events
    timeline: EventBounds
    ticks: Ticks
    alarms: pd.DataFrame
    threshold: float
    rate: float | None = None

    @property
    def metrics(self) -> EventMetrics:
        alarms = self.ticks[self.ticks.is_alarm]
        table = self.timeline.measure(self._time(alarms), alarms.label, 0 * alarms.row, 1)
        return with_hourly(metrics_in(table, 0), self.rate)

    @property
    def outcomes(self) -> pd.DataFrame:
        """The alarms, each with its `outcome`, and the `true_label` of any event that it caught."""
        event = self._caught_by_alarm
        is_right = np.append(self._fates["rightly_named"], False)[event]
        outcome = np.select([is_right, event >= 0], ["right", "misnamed"], "false")
        true_label = np.append(self.events.label.astype(object), "")[event]
        return self.alarms.assign(outcome=outcome.astype(object), true_label=true_label)

    @property
    def by_class(self) -> pd.DataFrame:
        """A row for each label of the events: their number `n`, and the mean of their fates."""
        return self._mean_fates(pd.Index(self.events.label, name="label"))

    @property
    def by_recording(self) -> pd.DataFrame:
        """The same for each recording, with its `false_alarms` and `n_points`."""
        every = range(len(self.recordings))
        table = self._mean_fates(pd.Index(self.events.recording)).reindex(every)
        false = self.ticks.row[self.ticks.is_alarm][self._caught_by_alarm < 0]
        table = table.assign(
            n=table["n"].fillna(0).astype(int),
            false_alarms=np.bincount(false, minlength=len(every)),
            n_points=self.recordings.lengths,
        )
        return with_hourly_column(table, self.rate).set_axis(
            pd.Index(self.recordings.names, name="recording", tupleize_cols=False)
        )

    def _mean_fates(self, by: pd.Index) -> pd.DataFrame:
        groups = self._fates.groupby(by)
        return pd.concat([groups.size().rename("n"), groups.mean()], axis="columns")

    def _time(self, ticks: Ticks) -> np.ndarray:
        return ticks.time + self.timeline.offsets[ticks.row]

    @cached_property
    def _caught_by_alarm(self) -> np.ndarray:
        return self.timeline.catches(self._time(self.ticks[self.ticks.is_alarm]))

    @cached_property
    def _fates(self) -> pd.DataFrame:
        """A row for each event. A missed one was never high enough, or came while disarmed."""
        timeline, event = self.timeline, self._caught_by_alarm
        alarms, event = self.ticks[self.ticks.is_alarm][event >= 0], event[event >= 0]
        caught, named = np.zeros((2, len(timeline.start)), bool)
        earliness = np.full(len(caught), np.nan)
        caught[event], named[event] = True, alarms.label == timeline.label[event]
        earliness[event] = timeline.earliness(event, self._time(alarms))
        is_high = timeline.peaks(self._time(self.ticks), self.ticks.score) > self.threshold
        fates = pd.DataFrame(
            {
                "caught": caught,
                "rightly_named": named,
                "earliness": earliness,
                "never_high_enough": ~is_high,
                "hidden_by_earlier_alarm": is_high & ~caught,
            }
        )
        if self.rate:
            fates["delay_seconds"] = earliness * (timeline.end - timeline.start) / self.rate
        return fates
