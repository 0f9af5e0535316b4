"""Watch one stream for events while it arrives."""

from typing import Any

import numpy as np
import pandas as pd

from teaser_torch.api.stream import with_all_axes
from teaser_torch.data.arrays import scan, warn_of_gaps
from teaser_torch.data.frames import as_frame, unpack
from teaser_torch.data.user_warnings import warn
from teaser_torch.events.alarms import AlarmRule, earlier_peaks
from teaser_torch.events.watch import Ticks, Watch
from teaser_torch.model.modes import own_modes

ALARM_COLUMNS = ("recording", "time", "label", "probability", "start")
_LONGEST_ALARM = 20  # times a window and a quiet; longer, and the stream is unlike the training


class EventStream:
    """The state of one endless stream, which does not grow. Made by `EventDetector.stream`."""

    def __init__(self, watch: Watch, classes: np.ndarray, rule: AlarmRule, name: Any) -> None:
        self._watch, self._classes, self._rule, self._name = watch, classes, rule, name
        self._scores = np.zeros(rule.quiet)
        self._last_alarm = 0
        self._no_alarms: pd.DataFrame | None = None
        self._warned_of_gaps = self._warned_of_no_end = False

    @property
    def n_seen(self) -> int:
        """The points so far."""
        return self._watch.n_seen

    def update(self, points: Any) -> pd.DataFrame:
        """The alarms that these new points raise, with the columns of `EventDetector.detect`.

        Args:
            points: (time,) for one channel, (channels, time), or a single point. A DataFrame with
                a row per point, one of its rows or a dict gives the channels by name. NaN is a
                missing value, and repeats the one before it.
        """
        layout = self._watch.model.layout
        n_channels, names = layout.n_channels, layout.channel_names
        points = unpack(as_frame(points, names), n_channels, names).values
        if isinstance(points, list | tuple) and not points:
            points = np.empty((n_channels, 0))
        chunk = scan(with_all_axes(points, 1, n_channels), n_channels)[0]
        if len(chunk) != 1:
            raise ValueError(
                f"The new points must be (channels, time) with {n_channels} channel(s), but they "
                f"look like {len(chunk)} series. Each recording needs a stream of its own."
            )
        if not self._warned_of_gaps and (n_gaps := int(np.isnan(chunk.source[0]).sum())):
            self._warned_of_gaps = True
            warn_of_gaps(n_gaps)
        alarms = self._alarms(chunk.source[0])
        if len(alarms):
            return alarm_table([self._name], [alarms], self._classes)
        if self._no_alarms is None:  # building a table takes as long as judging a tick
            self._no_alarms = alarm_table([self._name], [alarms], self._classes)
        return self._no_alarms.copy()

    def _alarms(self, points: np.ndarray) -> Ticks:
        """The ticks of checked (channel, time) points at which an alarm sounds."""
        with own_modes(self._watch.model.device):
            ticks = self._watch.advance(points)
        quiet, scores = self._rule.quiet, np.concatenate([self._scores, ticks.score])
        raises = self._rule.raises(ticks.score, earlier_peaks(scores, quiet)[quiet:])
        self._scores = scores[-quiet:].copy()
        if len(ticks):
            self._warn_of_endless_alarm(ticks, raises)
        return ticks[raises]

    def _warn_of_endless_alarm(self, ticks: Ticks, raises: np.ndarray) -> None:
        """While the score stays up no new alarm can sound, and that must not pass for calm."""
        began = np.maximum.accumulate(np.where(raises, ticks.time, self._last_alarm))
        self._last_alarm, watch = int(began[-1]), self._watch
        longest = _LONGEST_ALARM * (watch.model.layout.horizon + self._rule.quiet * watch.stride)
        is_endless = (ticks.score > self._rule.threshold) & (ticks.time - began > longest)
        if is_endless.any() and not self._warned_of_no_end:
            self._warned_of_no_end = True
            warn(
                f"In recording {self._name!r}, the alarm at point {began[is_endless][0]:,} has "
                f"lasted over {longest:,} points, and no other can sound until it ends. The signal "
                "may be unlike any in training: check its units, and add it as background."
            )


def alarm_table(names: list[Any], alarms: list[Ticks], classes: np.ndarray) -> pd.DataFrame:
    """A row for each alarm of each named recording."""
    every = Ticks.join(alarms)
    recording = pd.Index(names, tupleize_cols=False).repeat(list(map(len, alarms)))
    label = pd.Index(classes).take(every.label)  # of one dtype, even in an empty table
    columns = (recording, every.time, label, every.probability, every.start)
    return pd.DataFrame(dict(zip(ALARM_COLUMNS, columns, strict=True)))
