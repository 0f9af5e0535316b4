"""Where the snapshots fall."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from teaser_torch.data.checks import check_integer, check_number

MAX_SNAPSHOTS = 1_000


@dataclass(frozen=True)
class Schedule:
    """Snapshots as a list of lengths, else every `interval` points, else `n_snapshots` even ones.

    `deadline` is a fraction of the longest training series at which the last snapshot falls.
    """

    n_snapshots: int
    interval: int | None = None
    snapshots: Sequence[int] | None = None
    deadline: float | None = None

    def __post_init__(self) -> None:
        check_integer("n_snapshots", self.n_snapshots, 1, MAX_SNAPSHOTS)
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

    def place(self, longest: int) -> tuple[int, ...]:
        """The distinct snapshot lengths for training series of up to `longest` points."""
        lengths: Sequence[int]
        if self.snapshots is not None:
            lengths = self.snapshots
        elif self.interval is not None:
            lengths = range(self.interval, longest + self.interval, self.interval)
        else:
            lengths = [(i + 1) * longest // self.n_snapshots for i in range(self.n_snapshots)]
        last = math.floor(round((self.deadline or 1) * longest, 6))
        placed = sorted({max(1, min(int(length), last)) for length in lengths})
        if len(placed) > MAX_SNAPSHOTS:
            raise ValueError(
                f"That makes {len(placed):,} snapshots, and the limit is {MAX_SNAPSHOTS:,}. "
                "Raise interval, or give fewer snapshots."
            )
        return tuple(placed)
