"""Where the snapshots fall."""

import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate

from teaser_torch.data.checks import check_integer, check_number

MAX_SNAPSHOTS = 1_000
_N_AUTO = 20
_SHORTEST_STEP = 0.02  # of the median length, between the snapshots of "auto"
_GROWTH_UNITS = 10_000  # in 1: how finely the ratio of their steps is searched for


@dataclass(frozen=True)
class Schedule:
    """The rule that places the snapshots: `snapshots` or `interval` if set, else `n_snapshots`.

    Attributes:
        n_snapshots: "auto" for those of `dense_early`, or a number of evenly spaced ones.
        interval: the points from one snapshot to the next.
        snapshots: the snapshots' lengths in points.
        deadline: the fraction of the longest training series that no snapshot exceeds.

    Raises:
        ValueError: if a setting is out of range, or both `interval` and `snapshots` are set.
    """

    n_snapshots: int | str
    interval: int | None = None
    snapshots: Sequence[int] | None = None
    deadline: float | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.n_snapshots, str):
            check_integer("n_snapshots", self.n_snapshots, 1, MAX_SNAPSHOTS)
        elif self.n_snapshots != "auto":
            raise ValueError(
                f"n_snapshots must be a whole number or 'auto', not {self.n_snapshots!r}."
            )
        if self.interval is not None and self.snapshots is not None:
            raise ValueError("Set interval or snapshots, not both.")
        if self.interval is not None:
            check_integer("interval", self.interval, 1)
        if self.deadline is not None:
            check_number("deadline", self.deadline, high=1)
        if self.snapshots is not None:
            if not hasattr(self.snapshots, "__len__") or len(self.snapshots) == 0:
                raise ValueError(f"snapshots must be a list of lengths, not {self.snapshots!r}.")
            for length in self.snapshots:
                check_integer("Each of snapshots (a length in points)", length, 1)

    def place(self, longest: int, median: float) -> tuple[int, ...]:
        """The snapshots' lengths, increasing, given the training series' lengths in points.

        Raises:
            ValueError: if they would be more than `MAX_SNAPSHOTS`.
        """
        last = max(1, math.floor(round((self.deadline or 1) * longest, 6)))
        lengths: Sequence[int]
        if self.snapshots is not None:
            lengths = self.snapshots
        elif self.interval is not None:
            lengths = range(self.interval, longest + self.interval, self.interval)
        elif isinstance(self.n_snapshots, str):
            lengths = dense_early(last, _SHORTEST_STEP * median)
        else:
            lengths = [(i + 1) * longest // self.n_snapshots for i in range(self.n_snapshots)]
        placed = sorted({max(1, min(int(length), last)) for length in lengths})
        if len(placed) > MAX_SNAPSHOTS:
            raise ValueError(
                f"That makes {len(placed):,} snapshots, and the limit is {MAX_SNAPSHOTS:,}. "
                "Raise interval, or give fewer snapshots."
            )
        return tuple(placed)


def dense_early(last: int, shortest_step: float) -> list[int]:
    """Up to 20 lengths that end at `last`, and lie closest where most decisions fall.

    The first step is `shortest_step`, or one point if that is more, and the steps then grow by a
    constant ratio. With 2 and a `last` of 100 that gives 2, 4, 6, 9, 11 ... 72, 80, 90, 100.
    """

    def lengths(growth: int) -> list[float]:
        ratio = 1 + growth / _GROWTH_UNITS
        return list(accumulate(max(1, shortest_step) * ratio**i for i in range(_N_AUTO)))

    least = bisect_left(range(_GROWTH_UNITS**2), last, key=lambda growth: int(lengths(growth)[-1]))
    return sorted({min(last, int(length)) for length in lengths(least)})
