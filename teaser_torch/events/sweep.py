"""The alarms that many rules would raise on the same ticks, and how each rule fares."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import groupby, product

import numpy as np
import pandas as pd
import torch
from scipy.ndimage import maximum_filter1d
from scipy.special import expit, logit
from torch.nn.utils.rnn import pad_sequence

from teaser_torch.events.alarms import AlarmRule, calm_weight
from teaser_torch.events.scorers.base import MAX_ODDS
from teaser_torch.events.scores import EventBounds
from teaser_torch.events.ticker import in_batches
from teaser_torch.events.watch import Ticks

STEP = 0.125  # between thresholds, in log-odds
THRESHOLDS = np.append(1, expit(np.arange(MAX_ODDS - STEP / 2, -MAX_ODDS, -STEP)))
# In windows:
_SMOOTHINGS = (0, 3 / 32, 1 / 4)
_QUIETS = (0, 1 / 4, 1, 3)
MEMORY = 40  # of a stream's background

_HYSTERESES = (0, 2, 4)
_FOLLOWINGS = (0.5, 1)
_ENDINGS = (1, 0.7)
_LOW_QUANTILE, _CLEARANCE = 0.25, 0.5  # a rule must re-arm so many log-odds above such background
_MOST_RISES = 2_000  # and 30 for each event; a threshold that is passed more often is useless
_GROUPS_PER_NOISY, _MOST_NOISY = 8, 3


def shapes_to_try(ticks: Ticks, window_ticks: int) -> list[AlarmRule]:
    """Rules that lack only a threshold."""
    weight = calm_weight(torch.from_numpy(ticks.odds)).numpy()
    usual = float(np.average(ticks.odds, weights=weight))
    quiets = sorted({max(1, round(share * window_ticks)) for share in _QUIETS})
    endings = _ENDINGS if ticks.progress.any() else _ENDINGS[:1]
    options = product(_SMOOTHINGS, _FOLLOWINGS, endings, quiets, _HYSTERESES)
    memory = MEMORY * window_ticks
    return [
        AlarmRule(1, quiet, hysteresis, smoothing * window_ticks, following, usual, memory, ending)
        for smoothing, following, ending, quiet, hysteresis in options
    ]


@dataclass(frozen=True)
class Sweep:
    """Ticks of whole recordings, with the truth about them.

    Attributes:
        owner: (recording,) the number of each one's person or machine.
    """

    ticks: Ticks
    timeline: EventBounds
    owner: np.ndarray

    def tables(self, shapes: list[AlarmRule]) -> Iterator[pd.DataFrame]:
        """For each shape of rule, a row for each threshold from the top down.

        Beside the rule and its `EventMetrics`, `reached` is the share of the events whose score
        passed the threshold, and `noisy_0`, `noisy_1` ... are the owners with the most false
        alarms, which have `false_0`, `false_1` ... of them in `points_0`, `points_1` ... points.
        """
        ticks, timeline = self.ticks, self.timeline
        time = ticks.time + timeline.offsets[ticks.row]
        is_background = timeline.event_at(time) < 0
        for scoring, alike in groupby(shapes, lambda rule: replace(rule, quiet=1, hysteresis=0)):
            score = self._scores(scoring)
            floor = np.quantile(np.append(score[is_background], 0), _LOW_QUANTILE)
            rises = _Rises.of(score, ticks.row, _MOST_RISES + 30 * len(timeline.start))
            thresholds, peaks = THRESHOLDS[: rises.n_levels], timeline.peaks(time, score)
            reached = (peaks > thresholds[:, None]).sum(1) / max(1, len(peaks))
            for quiet, rules in groupby(alike, lambda rule: rule.quiet):
                lowest = rises.lowest_before(score, quiet)
                for rule in rules:
                    release = thresholds
                    if rule.hysteresis:
                        release = expit(logit(thresholds) - rule.hysteresis)
                    raises = lowest <= release[rises.level]
                    tick, level = rises.tick[raises], rises.level[raises]
                    table = timeline.measure(time[tick], ticks.label[tick], level, len(thresholds))
                    is_false = timeline.catches(time[tick], level) < 0
                    noisy = self._noisiest(tick[is_false], level[is_false], len(thresholds))
                    settings = vars(rule) | {"threshold": thresholds, "reached": reached}
                    table = pd.DataFrame(settings | dict(table.items()) | noisy)
                    yield table[logit(release) > logit(floor) + _CLEARANCE]

    def _scores(self, rule: AlarmRule) -> np.ndarray:
        lengths = np.bincount(self.ticks.row, minlength=len(self.owner))
        columns = (self.ticks.odds, self.ticks.progress)
        odds, progress = (torch.from_numpy(one).split(lengths.tolist()) for one in columns)
        scores: dict[int, torch.Tensor] = {}
        for batch in in_batches(lengths):
            if lengths[batch].any():
                padded = [pad_sequence([one[i] for i in batch], True) for one in (odds, progress)]
                age = torch.ones_like(padded[0], dtype=torch.long).cumsum(1)
                rows = rule.scores(padded[0], padded[1], age, rule.new_state(len(age), age.device))
                scores |= {i: row[: lengths[i]] for i, row in zip(batch, rows, strict=True)}
        return torch.cat([scores[index] for index in sorted(scores)]).numpy()

    def _noisiest(
        self, tick: np.ndarray, level: np.ndarray, n_levels: int
    ) -> dict[str, np.ndarray]:
        n_points = np.bincount(self.owner, np.diff(self.timeline.offsets)).astype(int)
        cell = level * len(n_points) + self.owner[self.ticks.row[tick]]
        counts = np.bincount(cell, minlength=n_levels * len(n_points)).reshape(n_levels, -1)
        n_named = min(_MOST_NOISY, max(len(n_points) // _GROUPS_PER_NOISY, len(n_points) > 2))
        columns: dict[str, np.ndarray] = {}
        for rank, owner in enumerate(np.argsort(-counts, 1, kind="stable").T[:n_named]):
            own = owner, counts[np.arange(n_levels), owner], n_points[owner]
            names = (f"{name}_{rank}" for name in ("noisy", "false", "points"))
            columns |= dict(zip(names, own, strict=True))
        return columns


@dataclass(frozen=True)
class _Rises:
    """(rise,) columns: each time that the score passes one of the `n_levels` highest thresholds.

    They are in order of `level`, a position in `THRESHOLDS`, and then of `tick`. `is_first` marks
    the first rise through a threshold in its recording.
    """

    level: np.ndarray
    tick: np.ndarray
    is_first: np.ndarray
    n_levels: int

    @classmethod
    def of(cls, score: np.ndarray, row: np.ndarray, most: int) -> "_Rises":
        n_above = np.searchsorted(-THRESHOLDS, -score, side="right")  # thresholds not passed
        before = np.where(np.diff(row, prepend=-1), len(THRESHOLDS), np.roll(n_above, 1))
        rising = np.flatnonzero(n_above < before)
        first, last = n_above[rising], before[rising]
        changes = (np.bincount(end, minlength=len(THRESHOLDS) + 1) for end in (first, last))
        n_levels = int(np.argmax(np.append(np.subtract(*changes).cumsum()[:-1], np.inf) > most))
        n_each = (last.clip(max=n_levels) - first).clip(0)
        level = np.arange(n_each.sum()) - (n_each.cumsum() - n_each - first).repeat(n_each)
        order = level.astype(np.uint8).argsort(kind="stable")
        level, tick = level[order], rising.repeat(n_each)[order]
        is_first = (np.diff(level, prepend=-1) != 0) | (np.diff(row[tick], prepend=-1) != 0)
        return cls(level, tick, is_first, n_levels)

    def lowest_before(self, score: np.ndarray, quiet: int) -> np.ndarray:
        """The lowest that the score stayed for `quiet` ticks since the last rise; 0 for a first."""
        stayed = maximum_filter1d(score, quiet, mode="nearest", origin=(quiet - 1) // 2)
        lowest = np.minimum.reduceat(np.append(1, stayed), self.tick + 1)
        return np.where(self.is_first, 0, np.roll(lowest, 1))
