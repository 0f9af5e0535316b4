"""When each point of a series was taken: units of time, spacing, holes and restarts."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, Literal, Self

import numpy as np
import pandas as pd

from teaser_torch.data import column_names as names

SECONDS_IN = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
HOLE = 10  # steps without a point
SAME_RATE = 0.02  # rates that differ by less, beside the error of their measure, are one
_IRREGULAR = 0.2  # with a larger error, a series has no rate to speak of
_FAR_BACK = 10  # steps; a phone may deliver a few points out of order
FEWEST_STEPS = 8  # that show a series to have a rate of its own
FEWEST_PACKETS, LARGEST_PACKET = 3, 256  # that show a rate, and rows
_LONGEST_TIE, _LONGEST_GAP, _TIES_IN_A_STEP = 1.1e-3, 5.0, 8  # the first two are seconds
_UNIX_SECONDS = (1.2e9, 2.2e9)  # from 2008 to 2039
_DAYS_TO_1970 = (25_569, 719_529)  # in a spreadsheet, and in MATLAB
_DAYS_SINCE_1970 = (10_931, 29_431)  # from 1999 to 2050
_USUAL_STEPS = (0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 30, 60, 300, 600, 900, 1800, 3600)
_DURATION = re.compile(r"(\d+\.?\d*|\.\d+)\s*([^\W\d]+)\s*")
LOST_ROWS = (
    "about {:.0%} of the times on its grid have no row, and the points now follow each other"
)

Unit = Literal["s", "count"] | None


@dataclass(frozen=True)
class Spacing:
    """The time from one point to the next, in seconds or in some clock's unknown unit.

    Attributes:
        error: how far off `step` may be, as a share of it.
        hole: a longer step than this is a hole.
        tied: a step up to this lies within a packet, whose rows were stamped as they arrived.
    """

    step: float
    in_seconds: bool = True
    error: float = 0.0
    hole: float = math.inf
    tied: float = 0.0

    @property
    def rate(self) -> float | None:
        """Points a second, if the unit is known."""
        return float(f"{1 / self.step:.12g}") if self.in_seconds else None

    def matches(self, other: "Spacing") -> bool:
        """Whether two spacings are one. An unknown unit may be any thousandth of a second."""
        scales = (1.0,) if self.in_seconds == other.in_seconds else (1, 1e3, 1e6, 1e9)
        ratio = self.step / other.step if other.in_seconds else other.step / self.step
        slack = SAME_RATE + self.error + other.error
        return any(abs(math.log(ratio / scale)) <= slack for scale in scales)

    def clock(self, length: int, first: int = 0) -> "Clock":
        """The times of so many points, of which point 0 is at time 0."""
        return Clock(self.step * np.arange(first, first + length), "s" if self.in_seconds else None)

    def __str__(self) -> str:
        if not self.in_seconds:
            return f"{self.step:g} apart in an unknown unit"
        return f"{self.step:g} s apart ({self.rate:g} a second)"


@dataclass(frozen=True, eq=False)
class Clock:
    """The time of each point of one series.

    Attributes:
        times: (time,) float64, which never fall.
        unit: "s"; "count" for frames or packets; None if nothing says.
        is_dated: whether the times are seconds since 1970.
        scale: the seconds in one unit of the column that the times were read from.
        zone: the seconds by which their zone was ahead of UTC, if they named one.
        may_skip_days: whether the next chunk of a stream may be off by whole days, since the
            times have no date, or one whose day may be taken for its month.
    """

    times: np.ndarray
    unit: Unit = "s"
    is_dated: bool = False
    scale: float = 1.0
    zone: float | None = None
    may_skip_days: bool = False

    @classmethod
    def of_numbers(cls, numbers: np.ndarray, name: str = "", unit: str | None = None) -> Self:
        """Numbers in the stated `unit`, or else in the one that their name or their size gives."""
        times = np.asarray(numbers, np.float64)
        unit = unit or names.time_unit(name)
        if unit is None and (dates := _as_dates(times, name)) is not None:
            return cls(dates, "s", True)
        scales = [SECONDS_IN[unit]] if unit else [1, 1e-3, 1e-6, 1e-9]
        for scale in scales if len(times) else ():
            is_dated = _UNIX_SECONDS[0] < times[0] * scale < _UNIX_SECONDS[1]
            if unit or is_dated:
                return cls(times if scale == 1 else times * scale, "s", bool(is_dated), scale)
        return cls(times, "count" if names.matches(names.COUNTER, name) else None)

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, index: np.ndarray | slice) -> Self:
        return replace(self, times=self.times[index])

    @cached_property
    def spacing(self) -> Spacing | None:
        """None if the clock stands still, or only numbers the points."""
        return measure(self.times, self.unit)

    @property
    def in_seconds(self) -> bool:
        return self.unit == "s" or bool(self.spacing and self.spacing.in_seconds)

    @property
    def elapsed(self) -> np.ndarray:
        """Each point's time since the first. Points that share a coarse stamp lie a step apart."""
        spacing = self.spacing or Spacing(1.0)
        stamps, rank = in_packets(self.times - self.times[0], spacing.tied)
        return np.maximum.accumulate(stamps + spacing.step * rank)

    @cached_property
    def holes(self) -> np.ndarray:
        """The points that come after a hole."""
        limit = self.spacing.hole if self.spacing else HOLE if self.unit == "count" else math.inf
        return 1 + np.flatnonzero(np.diff(self.times) > limit)

    def describe_hole(self, after: int) -> str:
        since, until = self.times[after - 1 : after + 1] - self.times[0]
        return describe_hole(since, until, self.in_seconds)

    def as_index(self) -> pd.Index:
        """An index for a frame, which is read as this clock again."""
        if not self.in_seconds:
            is_whole = (self.times == self.times.round()).all()
            times = self.times.astype(np.int64) if is_whole else self.times
            return pd.Index(times, name="point" if self.unit else "time")
        if self.is_dated:  # a float64 holds today's date to within a microsecond
            return pd.Index((self.times * 1e6).round().astype("M8[us]"), name="time")
        return pd.Index((self.times * 1e9).round().astype("m8[ns]"), name="time")


def of_day_numbers(times: np.ndarray) -> np.ndarray:
    """Numbers of days, such as 45322.41667, as seconds since 1970. Others stay as they are."""
    for origin in _DAYS_TO_1970 if len(times) else ():
        if _DAYS_SINCE_1970[0] < times[0] - origin < _DAYS_SINCE_1970[1]:
            return ((times - origin) * SECONDS_IN["d"]).round(3)
    return times


def _as_dates(times: np.ndarray, name: str) -> np.ndarray | None:
    """Seconds since 1970 of a date such as 20240131, or of day numbers."""
    is_date = name.lower().startswith("date")
    if is_date and len(times) and 19e6 < times[0] < 21e6 and not (times % 1).any():
        days = pd.to_datetime(times.astype(np.int64), format="%Y%m%d", errors="coerce")
        return None if days.hasnans else days.to_numpy("M8[s]").astype(np.float64)
    if (dates := of_day_numbers(times)) is times:
        return None
    return dates if is_date or _have_a_round_step(dates, name) else None


def _have_a_round_step(dates: np.ndarray, name: str) -> bool:
    """Steps of hours are as round in seconds, so those need a name such as `timestamp`."""
    is_named = re.search("(?i)date|stamp", name) is not None
    if len(dates) < 3 - is_named:
        return False
    steps = np.diff(dates[:200])
    middle = np.sort(steps)[len(steps) // 2]
    step = steps[abs(steps - middle) <= abs(middle) / 5].mean()  # few digits make them uneven
    longer = [60 * n for n in (2, 20, 120, 180, 240, 360, 480, 720)] * is_named
    return any(abs(step / usual - 1) < 0.002 for usual in (*_USUAL_STEPS, *longer))


def share_lost(clocks: Sequence[Clock | None]) -> float:
    """Where times lie on one grid, the share of its places that have no row, if that is large."""
    some = filter(None, clocks[:100])
    each = [np.diff(one.times[:1_000]) for one in some if not (one.spacing and one.spacing.tied)]
    steps = np.concatenate([*each, []])
    if len(steps) < FEWEST_STEPS or steps.min() <= 0:
        return 0.0
    multiples = steps / steps.min()
    multiples = multiples[multiples <= max(HOLE, 3 * np.quantile(multiples, 0.98))]  # but for holes
    is_on_grid = np.abs(multiples - multiples.round()).max() < 0.01 and multiples.max() > 2.5
    lost = 1 - 1 / multiples.mean()
    return float(lost) if is_on_grid and (multiples < 1.5).mean() >= 0.2 and lost >= 0.1 else 0.0


def describe_hole(since: float, until: float, in_seconds: bool) -> str:
    unit = " s" * in_seconds
    length = f"{until - since:.6g}{unit}"
    return f"a hole of {length}, from {since:.8g} to {until:.8g}{unit} after its start"


def measure(times: np.ndarray, unit: Unit, least_hole: float = 0.0) -> Spacing | None:
    """The usual step of times that never fall. Without a unit, one below 1 is in seconds."""
    steps = times[1:] - times[:-1]
    if not len(steps) or (longest := steps.max()) <= 0:
        return None
    if longest - steps.min() < 1e-4 * longest:
        step, error, hole, tied = (times[-1] - times[0]) / len(steps), 0.0, HOLE * longest, 0.0
    else:
        if tied := _longest_tie(steps):
            steps = np.diff(in_packets(times, tied)[0])
        steps, hole = _usual_steps(steps, least_hole)
        step = steps.mean()
        error = 3 * steps.std() / math.sqrt(len(steps)) / step
    noise = 4 * np.spacing(abs(times[-1])) / (times[-1] - times[0])
    step = _rounded(float(step), min(error + noise, 0.01) + 1e-6)
    if unit == "count" and step == 1:
        return None
    in_seconds = unit == "s" or (unit is None and step < 1)
    return Spacing(step, in_seconds, float(error), float(max(hole, least_hole)), tied)


def in_packets(times: np.ndarray, tied: float) -> tuple[np.ndarray, np.ndarray]:
    """Each row's packet's first stamp, and its number within that packet."""
    rows = np.arange(len(times))
    first = np.maximum.accumulate(rows * (np.diff(times, prepend=-math.inf) > tied))
    return times[first], rows - first


def packet_gaps(steps: np.ndarray) -> np.ndarray:
    """The steps that may lie between packets, if the others are tiny."""
    usual = np.sort(steps)[int(0.4 * len(steps))] if len(steps) else 0
    if not 0 < usual < _LONGEST_TIE:
        return np.zeros(0, int)
    return np.flatnonzero((steps > _TIES_IN_A_STEP * usual) & (steps < _LONGEST_GAP))


def _longest_tie(steps: np.ndarray) -> float:
    """0 unless rows come in regular packets, and are far closer there than on average."""
    if len(gaps := packet_gaps(steps)) < FEWEST_PACKETS:
        return 0.0
    size, gap = np.median(np.diff(gaps)), np.median(steps[gaps])
    is_regular = np.mean(np.abs(np.log(steps[gaps] / gap * size / np.diff(gaps, prepend=-1))) < 0.7)
    is_tight = _TIES_IN_A_STEP * np.sort(steps)[int(0.4 * len(steps))] < gap / size
    are_packets = size <= LARGEST_PACKET and is_regular > 0.6 and is_tight
    return float(gap / size / 2) if are_packets else 0.0


def _usual_steps(steps: np.ndarray, least_hole: float) -> tuple[np.ndarray, float]:
    """The steps without holes and lost points, and the length from which a step is a hole."""
    ticks = np.flatnonzero(steps > 0)
    gaps = steps[ticks]
    median, high = np.sort(gaps)[[(len(gaps) - 1) // 2, int(0.98 * (len(gaps) - 1))]]
    hole = max(HOLE * median, 3 * high, least_hole)
    kept = gaps[1:] <= hole
    if len(ticks) < 0.75 * len(steps) and kept.any():  # a coarse clock: many points to a tick
        counts = np.diff(ticks)[kept]
        return np.repeat(gaps[1:][kept] / counts, counts), hole
    steps = steps[steps <= hole]
    is_long, is_short = steps > 1.5 * median, steps < 0.5 * median
    # Jitter makes as many short steps as long ones, and lost points only long ones.
    are_lost = is_short.sum() <= is_long.sum() / 4 and steps[is_long].sum() < 0.4 * steps.sum()
    return steps[~is_long & ~is_short] if are_lost else steps, hole


@lru_cache(256)
def _rounded(step: float, slack: float) -> float:
    """The roundest step, or step of the roundest rate, that the measure allows."""
    for digits in range(1, 7):
        for candidate in (1 / float(f"{1 / step:.{digits}g}"), float(f"{step:.{digits}g}")):
            if abs(candidate / step - 1) <= slack:
                return candidate
    return step


def common_spacing(clocks: Sequence[Clock | None]) -> Spacing | None:
    """The spacing of the median series, or None if most have none or are too irregular."""
    spacings = [clock.spacing for clock in clocks if clock is not None and clock.spacing]
    regular = [one for one in spacings if one.error < _IRREGULAR]
    if len(regular) <= len(spacings) / 2:
        return None
    regular = [one for one in regular if one.in_seconds] or regular
    middle = sorted(regular, key=lambda one: one.step)[len(regular) // 2]
    return Spacing(_rounded(middle.step, min(middle.error, 0.01) + 1e-6), middle.in_seconds)


def find_restarts(times: np.ndarray) -> np.ndarray:
    """The rows at which a clock starts again. There are none if the rows are merely out of order.

    Sorting repairs late packets and shuffled rows. After a restart it leaves a hole or an overlap.
    """
    steps = np.diff(times)
    back = np.flatnonzero(steps < 0)
    if not len(back) or len(back) > 0.34 * len(steps) or not (steps > 0).any():
        return back[:0]
    step = np.median(steps[steps > 0])
    far = back[steps[back] < -_FAR_BACK * step]

    def unevenness(steps: np.ndarray) -> float:
        return np.minimum(np.abs(steps / step - 1), 1).sum()

    is_repaired = unevenness(np.diff(np.sort(times))) < unevenness(steps) - len(far) / 2
    return back[:0] if is_repaired else far + 1


def in_order(times: np.ndarray) -> tuple[np.ndarray | slice, np.ndarray, np.ndarray]:
    """The order of one series' rows, their times in that order, and the rows of any restarts.

    After a restart the times are counted on, as if one step had passed.
    """
    if (times[1:] >= times[:-1]).all():
        return slice(None), times, np.zeros(0, int)
    if len(restarts := find_restarts(times)):
        steps, shifts = np.diff(times), np.zeros(len(times))
        shifts[restarts] = np.median(steps[steps > 0]) - steps[restarts - 1]
        times = times + np.cumsum(shifts)
    order = np.argsort(times, kind="stable")
    return order, times[order], restarts


def parse_duration(text: str) -> float | None:
    """The seconds in text such as "2s", "10 min" or "1h30min"; None if it is no duration."""
    text = text.strip()
    parts = [(number, names.unit_called(word)) for number, word in _DURATION.findall(text)]
    if not parts or _DURATION.sub("", text) or not all(unit for _, unit in parts):
        return None
    return sum(float(number) * SECONDS_IN[str(unit)] for number, unit in parts)


def spell_length(n_points: float, rate: float | None) -> str:
    """So many points, and the time that they last if that is known."""
    if rate is None:
        return f"{n_points:,.0f} points"
    seconds = n_points / rate
    unit = next((name for name in ("d", "h", "min") if seconds >= 2 * SECONDS_IN[name]), "s")
    return f"{seconds / SECONDS_IN[unit]:.3g} {unit} ({n_points:,.0f} points)"


def as_points(name: str, value: Any, rate: float | None) -> Any:
    """A duration such as "2s" as a whole number of points. Anything but text is left as it is."""
    if not isinstance(value, str):
        return value
    if (seconds := parse_duration(value)) is None:
        raise ValueError(
            f"{name} must be a number, or a duration such as '500ms', '2s', '10min' or '1h', "
            f"not {value!r}."
        )
    if rate is None:
        raise ValueError(
            f"{name}={value!r} is a duration, but the data's rate is unknown. Give the data a "
            "column of times in a known unit, state its rate with rate=, or count in points."
        )
    return max(round(seconds * rate), int(seconds > 0))
