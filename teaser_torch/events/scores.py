"""How alarms fare against the true events."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from teaser_torch.data.recordings import Events


@dataclass(frozen=True)
class EventMetrics:
    """An alarm catches an event if it is the first with `start < time <= end`. Any other is false.

    Attributes:
        caught: the share of the events that an alarm caught; NaN if there are none.
        rightly_named: the share of all events that were caught with their own label.
        earliness: the mean of `(time - start) / (end - start)` over those caught; NaN if none was.
        false_alarms: their number.
        false_alarm_interval: the points watched for each of them; infinite if there is none.
        n_events, n_points: what these figures rest on.
        false_alarms_per_hour: None if the detector's rate is unknown. It is no field.
    """

    caught: float
    rightly_named: float
    earliness: float
    false_alarms: int
    false_alarm_interval: float
    n_events: int
    n_points: int
    false_alarms_per_hour = None


def merged(events: Events, gap: int) -> Events:
    """Neighbours with one label become one event if they lie closer than `gap` points."""
    joins = (np.diff(events.recording) == 0) & (events.label[1:] == events.label[:-1])
    joins &= events.start[1:] - events.end[:-1] < gap
    if not joins.any():
        return events
    first, last = events[np.append(True, ~joins)], events[np.append(~joins, True)]
    return Events(first.recording, first.start, last.end, first.label)


@dataclass(frozen=True)
class EventBounds:
    """Recordings laid end to end, so that one search serves them all.

    Attributes:
        offsets: (recording + 1,) where each begins, and where the last ends.
        start, end, label: (event,), with class numbers for labels.
        opens, closes: (event,) the same bounds, widened by the tolerance.
    """

    offsets: np.ndarray
    start: np.ndarray
    end: np.ndarray
    label: np.ndarray
    opens: np.ndarray
    closes: np.ndarray

    @classmethod
    def of(cls, events: list[Events], lengths: list[int], tolerance: int = 0) -> Self:
        """An event is widened up to the ends of its recording, and halfway to its neighbours."""
        offsets, every = np.cumsum([0, *lengths]), Events.join(events)
        recording = np.arange(len(events)).repeat(list(map(len, events)))
        start, end = every.start + offsets[recording], every.end + offsets[recording]
        opens = np.maximum(start - tolerance, offsets[recording])
        closes = np.minimum(end + tolerance, offsets[recording + 1])
        overlap = np.flatnonzero(closes[:-1] > opens[1:])
        closes[overlap] = opens[overlap + 1] = (end[overlap] + start[overlap + 1]) // 2
        return cls(offsets, start, end, every.label, opens, closes)

    @property
    def n_points(self) -> int:
        return int(self.offsets[-1])

    def event_at(self, time: np.ndarray) -> np.ndarray:
        """The event that an alarm at each time could catch, or -1."""
        event = np.searchsorted(self.closes, time)
        return np.where(time > np.append(self.opens, np.inf)[event], event, -1)

    def earliness(self, event: np.ndarray, time: np.ndarray) -> np.ndarray:
        return ((time - self.start[event]) / (self.end - self.start)[event]).clip(0, 1)

    def peaks(self, time: np.ndarray, score: np.ndarray) -> np.ndarray:
        """(event,) the highest score at which each could have been caught; 0 if it has no tick."""
        peaks = np.zeros(len(self.start) + 1)
        np.maximum.at(peaks, self.event_at(time), score)
        return peaks[:-1]

    def catches(self, time: np.ndarray, rule: np.ndarray | int = 0) -> np.ndarray:
        """The event that each alarm catches, or -1. Alarms are in order of `rule`, then of time."""
        event = self.event_at(time)
        is_first = np.diff(rule * (len(self.start) + 1) + event, prepend=-2) != 0
        return np.where(is_first, event, -1)

    def measure(
        self, time: np.ndarray, label: np.ndarray, rule: np.ndarray, n_rules: int
    ) -> pd.DataFrame:
        """A row of `EventMetrics` for each rule, from the (alarm,) columns of all their alarms."""
        event = self.catches(time, rule)
        is_caught, n_events = event >= 0, len(self.start)
        n_false = np.bincount(rule[~is_caught], minlength=n_rules)
        event, rule = event[is_caught], rule[is_caught]
        terms = None, label[is_caught] == self.label[event], self.earliness(event, time[is_caught])
        n_caught, n_named, late = (np.bincount(rule, term, n_rules) for term in terms)
        with np.errstate(divide="ignore", invalid="ignore"):
            shares = n_caught / n_events, n_named / n_events, late / n_caught
            columns = (*shares, n_false, self.n_points / n_false, n_events, self.n_points)
        return pd.DataFrame(dict(zip(EventMetrics.__dataclass_fields__, columns, strict=True)))


def metrics_in(table: pd.DataFrame, row: int) -> EventMetrics:
    return EventMetrics(*(table.at[row, name].item() for name in EventMetrics.__dataclass_fields__))
