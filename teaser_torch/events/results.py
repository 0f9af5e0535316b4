"""A detector's alarms beside the true events."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from teaser_torch.data.recordings import Events, Recordings
from teaser_torch.events.scores import EventMetrics, Timeline
from teaser_torch.events.stream import alarm_table
from teaser_torch.events.watch import Ticks


@dataclass(frozen=True)
class Trial:
    """`time` and `label` are those of `alarms`, on the timeline and as class numbers."""

    alarms: pd.DataFrame
    events: Events
    timeline: Timeline
    time: np.ndarray
    label: np.ndarray

    @classmethod
    def of(
        cls, alarms: list[Ticks], recordings: Recordings, events: Events, classes: np.ndarray
    ) -> Self:
        by_recording = list(map(events.numbered(classes).of, range(len(recordings))))
        timeline = Timeline.of(by_recording, list(recordings.lengths))
        table = alarm_table(recordings.names, alarms, classes)
        return cls(table, events, timeline, timeline.times(alarms), Ticks.join(alarms).label)

    @property
    def metrics(self) -> EventMetrics:
        return self.timeline.measure(self.time, self.label)

    @property
    def outcomes(self) -> pd.DataFrame:
        """The alarms, each with its `outcome`, and the `true_label` of any event that it caught."""
        caught = self._fates[self._fates["caught"]]
        outcome, true_label = (np.full(len(self.time), text, object) for text in ("false", ""))
        outcome[caught["alarm"]] = np.where(caught["rightly_named"], "right", "misnamed")
        true_label[caught["alarm"]] = self.events.label[caught.index]
        return self.alarms.assign(outcome=outcome, true_label=true_label)

    @property
    def by_class(self) -> pd.DataFrame:
        """A row for each label of the events: `n`, `caught`, `rightly_named` and `earliness`."""
        groups = self._fates.drop(columns="alarm").groupby(
            pd.Index(self.events.label, name="label")
        )
        return pd.concat([groups.size().rename("n"), groups.mean()], axis="columns")

    @cached_property
    def _fates(self) -> pd.DataFrame:
        return self.timeline.fates(self.time, self.label)
