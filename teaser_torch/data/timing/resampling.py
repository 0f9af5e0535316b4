"""Points at any times onto an even grid, without ever using a later point.

A grid point takes the latest point at or before its time. Where the input is slower than the grid,
it moves there in a straight line from the point before. Where it is faster, that is done on a finer
grid, which is low-pass filtered and then thinned, so that fast tones do not pass for slow ones.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from itertools import pairwise

import numpy as np

from teaser_torch.data.timing.clocks import (
    FEWEST_PACKETS,
    HOLE,
    LARGEST_PACKET,
    SECONDS_IN,
    Clock,
    Spacing,
    Unit,
    describe_hole,
    in_packets,
    measure,
    of_day_numbers,
    packet_gaps,
)
from teaser_torch.data.timing.stamps import with_day_for_month

_ON_TIME = 1e-3  # of a step: a stamp that is no later than this counts as on time
_BLOCK = 2**16  # input points at a time
_SETTLING = 32  # stamps that show the spacing of a jittered clock
_EVEN = 5  # stamps that show it if they are evenly spaced
_MOST_HELD = 4_096
_CHECKED_EVERY = 256  # points
_FEWEST_SWAPPED_DAYS = 25  # by which a date moves if its day and month are swapped
_YEAR_1998 = 9e8  # in seconds since 1970
_MOST_STRETCH = 50  # beyond this, a slower clock is more likely in another unit


@cache
def _low_pass(factor: int) -> np.ndarray:
    """40 dB down from 115% of the new Nyquist frequency. A steeper one would delay decisions."""
    from scipy.signal import cheby2  # slow to import, and seldom needed

    return cheby2(7, 40, 1.15 / factor, output="sos")


class Resampler:
    """One stretch without holes. Its result does not depend on how the input is cut into chunks."""

    _tied, _latest = 0.0, -math.inf  # as in `Spacing`, and the last stamp

    def __init__(self, step: float, given: Spacing, origin: float, n_channels: int) -> None:
        self._factor, self._tied = max(1, math.ceil(step / given.step - 0.1)), given.tied
        self._fine, self._given_step, self._origin = step / self._factor, given.step, origin
        self._slack = max(_ON_TIME * self._fine, 4 * float(np.spacing(abs(origin))))
        self._next: int | None = None  # on the fine grid
        self._times, self._points = np.zeros(0), np.zeros((n_channels, 0))  # the last two
        self._stamp, self._n_tied = -math.inf, 0
        self._level = np.full((n_channels, 1), np.nan)
        self._state = np.zeros((4, n_channels, 2))

    def add(self, times: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The grid's numbers and (channel, time) points up to the last of these times."""
        blocks = (slice(at, at + _BLOCK) for at in range(0, len(times), _BLOCK))
        parts = [self._add(times[block], points[:, block]) for block in blocks]
        return np.concatenate([p[0] for p in parts]), np.concatenate([p[1] for p in parts], 1)

    def _add(self, times: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        times = np.maximum.accumulate(np.r_[self._times, self._spread(times) - self._origin])
        points = _filled(np.concatenate([self._points, points], 1))
        self._times, self._points = times[-2:], points[:, -2:]
        if self._next is None:
            self._next = math.ceil((times[0] - self._slack) / self._fine)
        numbers = np.arange(self._next, math.floor((times[-1] + self._slack) / self._fine) + 1)
        self._next += len(numbers)
        grid = numbers * self._fine
        latest = np.searchsorted(times, grid + self._slack, "right").clip(1) - 1
        # Of points that share a time, the first is the one that a stream has by then.
        first = np.searchsorted(times, times[latest])
        latest = np.where(times[latest] >= grid - self._slack, first, latest)
        before = (latest - 1).clip(0)
        span = np.maximum(times[latest] - times[before], self._fine)
        to_go = 1 - (grid - times[latest] + self._fine) / span
        to_go[to_go < 2 * _ON_TIME] = 0
        change = np.nan_to_num(points[:, latest] - points[:, before])
        values, kept = points[:, latest] - to_go * change, numbers % self._factor == 0
        if self._factor > 1 and len(numbers):
            values = self._filtered(values)
        return numbers[kept] // self._factor, values[:, kept]

    def _spread(self, times: np.ndarray) -> np.ndarray:
        """Points that share a stamp, as those of one packet do, follow each other a step apart."""
        stamps, rank = in_packets(times, self._tied)
        if times[0] - max(self._latest, self._stamp) <= self._tied:  # the last packet goes on
            is_first = stamps == times[0]
            stamps[is_first], rank[is_first] = self._stamp, rank[is_first] + self._n_tied
        self._stamp, self._n_tied, self._latest = stamps[-1], rank[-1] + 1, times[-1]
        return stamps + rank * self._given_step

    def _filtered(self, values: np.ndarray) -> np.ndarray:
        """Each channel starts at rest on its first value, which also keeps a large offset exact."""
        from scipy.signal import sosfilt

        missing = np.isnan(values)
        firsts = np.take_along_axis(values, missing.argmin(1)[:, None], 1)
        self._level = np.where(np.isnan(self._level), firsts, self._level)
        centred = np.where(missing, 0, values - self._level)
        smooth, self._state = sosfilt(_low_pass(self._factor), centred, zi=self._state)
        return np.where(missing, np.nan, smooth + self._level)


def _filled(points: np.ndarray) -> np.ndarray:
    """Each gap repeats the point before it."""
    if not (missing := np.isnan(points)).any():
        return points
    latest = np.maximum.accumulate(np.where(missing, 0, np.arange(points.shape[1])), 1)
    return np.take_along_axis(points, latest, 1)


def grid_length(span: float, step: float) -> int:
    return math.floor(span / step + _ON_TIME) + 1


def on_grid(
    points: np.ndarray, clock: Clock, step: float, origin: float, length: int
) -> np.ndarray:
    """(channel, time) points at `length` times from `origin`, with NaN in the clock's holes."""
    grid, missing = np.full((len(points), length), np.nan), np.isnan(points)
    if len(points) > 1 and (missing != missing[0]).any():  # each channel has times of its own
        return np.concatenate([on_grid(one[None], clock, step, origin, length) for one in points])
    if missing.any():
        points, clock = points[:, ~missing[0]], clock[~missing[0]]
    given = clock.spacing or Spacing(step)
    times, cuts = _unrounded(clock.times), [0, *clock.holes, len(clock)]
    for start, stop in pairwise(cuts) if len(clock) else ():
        resampler = Resampler(step, given, origin, len(points))
        numbers, values = resampler.add(times[start:stop], points[:, start:stop])
        if stop == len(clock) and (wait := origin + (length - 1) * step - times[-1]) > 0:
            # A slower sensor's last point stands until its next would have come.
            until = times[-1:] + min(wait, 2 * given.step)
            more = resampler.add(until, points[:, -1:])
            numbers, values = np.r_[numbers, more[0]], np.concatenate([values, more[1]], 1)
        inside = (numbers >= 0) & (numbers < length)
        grid[:, numbers[inside]] = values[:, inside]
    return grid


def _unrounded(times: np.ndarray) -> np.ndarray:
    """Even times that were written with too few digits, as 0.003, 0.006, 0.008 at 360 a second."""
    steps = np.diff(times)
    if len(steps) < _SETTLING or not 0 < (digit := np.ptp(steps)) <= steps.min():
        return times
    is_either = np.minimum(steps - steps.min(), steps.max() - steps) < 0.01 * digit
    if not is_either.all() or not (spacing := measure(times, "s")):
        return times
    even = times[0] + spacing.step * np.arange(len(times))
    return even if np.abs(times - even).max() <= digit else times


def _with_whole_packets(times: np.ndarray, count: int) -> int | None:
    """More than `count` stamps if those seem to come in packets, and None until they have come."""
    if not len(gaps := packet_gaps(np.diff(times[:count]))) or len(gaps) > FEWEST_PACKETS:
        return count
    most = min(_MOST_HELD, (FEWEST_PACKETS + 2) * min(LARGEST_PACKET, 2 * int(gaps[0] + 1)))
    return None if len(times) < max(count, most) else max(count, most)


def _skipped_days(last: float, new: float, usual_step: float, is_dated: bool) -> float:
    """The seconds by which a stamp is off, for lack of a date or with its day and month swapped."""
    day, step = SECONDS_IN["d"], new - last
    if usual_step < day / 2:
        return 0.0 if -day / 2 <= step <= _FEWEST_SWAPPED_DAYS * day else step // day * day
    if not is_dated:
        return 0.0
    news, lasts = (new, with_day_for_month(new)), (last, with_day_for_month(last))
    steps = (one - other for one in news for other in lasts)
    return step - min(steps, key=lambda one: abs(one - usual_step))


class Converter:
    """Brings one series to a model's spacing while it arrives, and reports what is amiss.

    The first stamps show the series' own spacing, and points wait until they have. Points that
    come at the model's rate pass as they are. A hole is closed up. A whole series is converted
    as one chunk, so that streams and batches agree. With `always`, even points at the model's rate
    are put on its grid, which takes out their jitter.
    """

    _resumed: tuple[float, ...] = ()  # when points came again, after each hole that is not yet told

    def __init__(
        self,
        wanted: Spacing,
        unit: Unit,
        n_channels: int,
        report: Callable[[str], None],
        always: bool = False,
    ) -> None:
        self._wanted, self._unit, self._report = wanted, unit, report
        self._always = always
        self._given: Spacing | None = None
        self._held = self._nothing = np.zeros(0), np.zeros((n_channels, 0))
        self._is_settled = self._converts = False
        self._resampler: Resampler | None = None
        self._n_passed = self._n_checked = 0
        self._start: float | None = None
        self._last = self._newest = self._origin = self._shift = self._checked_time = 0.0

    @property
    def stretch(self) -> float:
        """The input's points for each of the model's."""
        return self._wanted.step / self._given.step if self._converts and self._given else 1.0

    @property
    def in_seconds(self) -> bool:
        """Whether the times that it gives are seconds."""
        return self._given.in_seconds if self._given else self._wanted.in_seconds

    def add(
        self, times: np.ndarray, points: np.ndarray, is_last: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """The (channel, time) points that are ready, after the time of each since the first."""
        times = self._rising(self._without_day_numbers(times))
        if self._is_settled:
            return self._convert(times, points)
        times, points = np.r_[self._held[0], times], np.concatenate([self._held[1], points], 1)
        n_passed, n_enough = self._n_passed, self._enough(times)
        # Points on the model's own grid need not wait.
        is_off = np.abs(times / self._wanted.step - np.arange(len(times))) > 0.05
        self._n_passed = int(np.r_[is_off[:n_enough], True].argmax())
        if n_enough is None and not is_last:
            self._held, ready = (times, points), slice(n_passed, self._n_passed)
            return times[ready], points[:, ready]
        self._settle(times[:n_enough])
        later, rest = self._convert(times, points)
        n_now = self._n_passed
        return np.r_[times[n_passed:n_now], later[n_now:]], np.c_[
            points[:, n_passed:n_now], rest[:, n_now:]
        ]

    def add_chunk(self, clock: Clock, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """As `add`, for times that were read apart from the earlier ones."""
        times = clock.times[: points.shape[1]]
        if clock.may_skip_days and self._start is not None:
            last = self._newest + self._start - self._shift
            self._shift -= _skipped_days(last, times[0], self._wanted.step, clock.is_dated)
        return self.add(times, points)

    def after_holes(self, times: np.ndarray) -> np.ndarray:
        """The positions of the points that follow a hole, among those that `add` has just given."""
        places = times.searchsorted(self._resumed)
        self._resumed = self._resumed[(places < len(times)).sum() :]
        return np.unique(places[places < len(times)])

    def finish(self) -> tuple[np.ndarray, np.ndarray]:
        """What still waits, now that the series has ended."""
        return self.add(*self._nothing, is_last=True)

    def _without_day_numbers(self, times: np.ndarray) -> np.ndarray:
        """Only a step shows numbers to count days, so the first, or a short chunk, has no unit."""
        n_held = len(self._held[0])
        if self._unit is None and not self._is_settled and n_held < 2 <= n_held + len(times):
            first = self._start if n_held else times[0]
            start, second = (of_day_numbers(np.array([t]))[0] for t in (first, times[1 - n_held]))
            is_near = 1 / _MOST_STRETCH < (second - start) / self._wanted.step < _MOST_STRETCH
            if start != first and is_near and self._wanted.in_seconds:
                self._unit, self._start = "s", start
        is_dated = self._unit == "s" and (self._start or 0) > _YEAR_1998
        return of_day_numbers(times) if is_dated else times

    def _rising(self, times: np.ndarray) -> np.ndarray:
        """Times since the first. A late point counts as just come, and a restart as one step."""
        if not len(times):
            return times
        if self._start is None:
            self._start = times[0]
        times, step = times - self._start + self._shift, self._wanted.step
        if self._unit != "s" and len(first := np.r_[self._held[0], times][:2]) == 2:
            step = max(step, self._given.step if self._given else first[1] - first[0])
        while True:
            rising = np.maximum.accumulate(np.r_[self._newest, times])
            is_restart = rising[1:] - times > 5 * HOLE * step
            if not is_restart.any():
                self._newest = rising[-1]
                return rising[1:]
            at = is_restart.argmax()
            self._report(f"has a clock that jumps back by {rising[at] - times[at]:g}")
            shift = rising[at] - times[at] + step
            times[at:] += shift
            self._shift += shift

    def _enough(self, times: np.ndarray) -> int | None:
        """How many stamps it takes to tell the spacing, if so many have come."""
        times = times[:_MOST_HELD]
        ticks = np.flatnonzero(np.diff(times, prepend=-1) > 0)
        long_enough = int(np.searchsorted(times[ticks], 3.99 * self._wanted.step)) + 1
        for count in (max(_EVEN, long_enough), max(_SETTLING, long_enough)):
            steps = np.diff(times[ticks[:count]])
            if len(ticks) >= count and (count >= _SETTLING or np.ptp(steps) < 0.01 * steps[0]):
                return _with_whole_packets(times, int(ticks[count - 1]) + 1)
        return _MOST_HELD if len(times) == _MOST_HELD else None

    def _settle(self, times: np.ndarray) -> None:
        wanted, self._is_settled, self._held = self._wanted, True, self._nothing
        self._given = given = measure(times, self._unit, 2.5 * HOLE * wanted.step)
        if given is None or (given.matches(wanted) and not (self._always and given.in_seconds)):
            return
        differs = f"has points {given}, but those of training were {wanted}"
        if not (given.in_seconds and wanted.in_seconds):
            self._report(f"{differs}. To have it converted, state the unit with time_unit=")
        elif given.step > _MOST_STRETCH * wanted.step:
            self._report(f"{differs}. It is far too slow to convert: check its unit of time")
        else:
            self._converts, self._given = True, replace(given, error=0.0)
            if given.step > 4 * wanted.step:
                self._report(f"{differs}. It was converted, but lacks the faster detail")

    def _convert(self, times: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if self._given is None or not len(times):
            return times, points
        steps = np.diff(times, prepend=self._last)
        is_hole, self._last = steps > self._given.hole, times[-1]
        for at in (holes := np.flatnonzero(is_hole)):
            hole = describe_hole(times[at] - steps[at], times[at], self._given.in_seconds)
            self._report(f"has {hole}")
        self._resumed += tuple(times[holes])
        if not self._converts:
            self._check_rate(steps[~is_hole], self._given)
            return times, points
        parts, step = [], self._wanted.step
        for start, stop in zip([0, *holes], [*holes, len(times)], strict=True):
            if start == stop:
                continue
            if self._resampler is None or is_hole[start]:
                self._origin = times[start]
                self._resampler = Resampler(step, self._given, self._origin, len(points))
            numbers, values = self._resampler.add(times[start:stop], points[:, start:stop])
            parts.append((self._origin + numbers * step, values))
        return np.concatenate([p[0] for p in parts]), np.concatenate([p[1] for p in parts], 1)

    def _check_rate(self, steps: np.ndarray, given: Spacing) -> None:
        """Points that pass as they are must keep the rate that they began with."""
        while len(steps):
            part, steps = np.split(steps, [_CHECKED_EVERY - self._n_checked])
            self._n_checked += len(part)
            self._checked_time += part.sum()
            if self._n_checked == _CHECKED_EVERY:
                now = replace(given, step=self._checked_time / _CHECKED_EVERY, error=0.25)
                self._n_checked, self._checked_time = 0, 0.0
                if now.step and not now.matches(given) and not now.matches(self._wanted):
                    self._report(
                        f"began with points {given}, but later they are {now}. Put it on one "
                        "grid with rate="
                    )
