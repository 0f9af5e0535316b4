"""How alarms fare against the true events, and the rule that does best within a budget."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy.special import pdtr

from teaser_torch.data.recordings import Events
from teaser_torch.events.alarms import AlarmRule, catches, earlier_peaks
from teaser_torch.events.watch import Ticks

_CONFIDENCE = 0.9
_NOISE_OF_MERIT = 0.2  # over the root of the event count
_N_THRESHOLDS = 200  # from the background's peaks, and half as many again from the events
_USUAL = 0.75  # the quantile of the background's scores that a threshold keeps clear of
_CLEARANCE = 3  # by so many times its odds


@dataclass(frozen=True)
class EventMetrics:
    """An alarm catches an event if it is the first with `start < time <= end`. Any other is false.

    Attributes:
        caught: the share of the events that an alarm caught; NaN if there are none.
        rightly_named: the share of all events that were caught with their own label.
        earliness: the mean of `(time - start) / (end - start)` over those caught; NaN if none was.
        false_alarms: their number.
        false_alarm_interval: the points watched for each of them; infinite if there is none.
    """

    caught: float
    rightly_named: float
    earliness: float
    false_alarms: int
    false_alarm_interval: float
    n_events: int
    n_points: int


@dataclass(frozen=True)
class Timeline:
    """Recordings laid end to end, so that one search serves them all.

    Attributes:
        offsets: (recording + 1,) where each begins, and where the last ends.
        start, end, label: (event,), with class numbers for labels.
    """

    offsets: np.ndarray
    start: np.ndarray
    end: np.ndarray
    label: np.ndarray

    @classmethod
    def of(cls, events: list[Events], lengths: list[int]) -> Self:
        offsets = np.cumsum([0, *lengths])
        shifted = [
            (e.start + at, e.end + at, e.label) for e, at in zip(events, offsets, strict=False)
        ]
        return cls(offsets, *map(np.concatenate, zip(*shifted, strict=True)))

    def times(self, ticks: list[Ticks]) -> np.ndarray:
        """The times of each recording's ticks, on this line."""
        return np.concatenate([t.time + at for t, at in zip(ticks, self.offsets, strict=False)])

    def fates(self, time: np.ndarray, label: np.ndarray) -> pd.DataFrame:
        """A row for each event: the `alarm` that caught it or -1, and its part in each metric."""
        alarm = catches(time, self.start, self.end)
        time, label = np.append(time, np.nan)[alarm], np.append(label, np.nan)[alarm]
        earliness = (time - self.start) / (self.end - self.start)
        columns = {
            "caught": alarm >= 0,
            "rightly_named": label == self.label,
            "earliness": earliness,
        }
        return pd.DataFrame({"alarm": alarm} | columns)

    def measure(self, time: np.ndarray, label: np.ndarray) -> EventMetrics:
        """For (alarm,) times on this line, and class numbers."""
        alarm = catches(time, self.start, self.end)
        is_caught, alarm = alarm >= 0, alarm[alarm >= 0]
        start, end = self.start[is_caught], self.end[is_caught]
        n_points, n_false = int(self.offsets[-1]), len(time) - len(alarm)
        return EventMetrics(
            caught=_share(len(alarm), len(self.start)),
            rightly_named=_share((label[alarm] == self.label[is_caught]).sum(), len(self.start)),
            earliness=_share(((time[alarm] - start) / (end - start)).sum(), len(alarm)),
            false_alarms=n_false,
            false_alarm_interval=n_points / n_false if n_false else np.inf,
            n_events=len(self.start),
            n_points=n_points,
        )


def trace_curve(ticks: list[Ticks], timeline: Timeline, quiets: list[int]) -> pd.DataFrame:
    """The best rules, from no false alarm to many: a row of each one's settings and metrics."""
    time, rows = timeline.times(ticks), []
    score = np.concatenate([one.score for one in ticks])
    label = np.concatenate([one.label for one in ticks])
    thresholds = _thresholds(time, score, timeline)
    for quiet in quiets:
        peaks = np.concatenate([earlier_peaks(one.score, quiet) for one in ticks])
        rising = np.flatnonzero(score > peaks)  # no threshold makes an alarm of any other tick
        scores, peaks = score[rising], peaks[rising]
        for threshold in thresholds:
            rule = AlarmRule(threshold, quiet)
            alarms = rising[rule.raises(scores, peaks)]
            rows.append(vars(rule) | vars(timeline.measure(time[alarms], label[alarms])))
    return _worth_their_false_alarms(pd.DataFrame(rows))


def choose_rule(curve: pd.DataFrame, false_alarm_interval: float) -> int:
    """Of the rows whose false alarms are too few for a Poisson rate above the budget, the first
    whose merit cannot be told from the best.

    Spending the whole budget would overdraw it on many new recordings, to gain very little time.
    Where the points are too few to show that of any row, this gives the first, which has none.
    """
    chance = pdtr(curve["false_alarms"], curve["n_points"] / false_alarm_interval)
    best, merit = max(0, int((chance <= 1 - _CONFIDENCE).sum()) - 1), _merit(curve)
    margin = _NOISE_OF_MERIT / np.sqrt(curve["n_events"].iloc[0])
    return int(np.argmax(merit >= merit[best] - margin))


def _merit(rules: pd.DataFrame) -> np.ndarray:
    """Naming events, and catching them soon."""
    time_gained = (rules["caught"] * (1 - rules["earliness"])).fillna(0)
    return (time_gained + rules["rightly_named"]).round(9).to_numpy()


def _worth_their_false_alarms(rules: pd.DataFrame) -> pd.DataFrame:
    """Those that do better than any with fewer.

    The threshold alone cannot order them: under a high one, alarms come after their events' end,
    and under a very low one, a single alarm never ends.
    """
    merit = _merit(rules)
    order = np.lexsort((-merit, rules["false_alarms"]))
    is_better = np.diff(np.maximum.accumulate(merit[order]), prepend=-1) > 0
    return rules.iloc[order[is_better]].reset_index(drop=True)


def _thresholds(time: np.ndarray, score: np.ndarray, timeline: Timeline) -> list[float]:
    """Falling from 1, which no score exceeds. They are densest where false alarms are few."""
    upcoming = np.searchsorted(timeline.end, time)
    in_event = time > np.append(timeline.start, np.inf)[upcoming]
    is_peak = (np.diff(score, prepend=0) > 0) & (np.diff(score, append=0) <= 0)
    peaks = np.append(np.sort(score[is_peak & ~in_event])[::-1], 0)
    ranks = np.geomspace(1, len(peaks), _N_THRESHOLDS).round().astype(int) - 1
    of_events = np.quantile(np.append(score[in_event], 1), np.linspace(0, 1, _N_THRESHOLDS // 2))
    thresholds = np.unique(np.concatenate([peaks[ranks], of_events]))[::-1]
    # A steady background has a steady score, which the last slaves must not lift over the line.
    usual = np.quantile(np.append(score[~in_event], 0), _USUAL)
    return thresholds[thresholds >= _CLEARANCE * usual / (1 + (_CLEARANCE - 1) * usual)].tolist()


def _share(part: float, whole: int) -> float:
    return float(part / whole) if whole else np.nan
