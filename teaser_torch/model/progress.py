"""Series on their way to a decision. Batch prediction and live streams both run on this."""

from functools import cached_property

import torch
from torch import Tensor

from teaser_torch.model.masters.base import Masters
from teaser_torch.model.teaser import Teaser


class Progress:
    """The state of `n_series` series under one model. Every tensor has the series first.

    Points wait in `values` until they fill a snapshot, and each snapshot is worked on as a whole.
    So the decisions are the same however the points were cut into chunks.

    Attributes:
        received: points so far, with any gap at the end.
        lengths: points so far, up to the last one that is no gap.
        snapshot: the next snapshot to work on.
        probabilities: the latest snapshot's; the class prior before the first.
        streak: how many times in a row the latest label has been accepted.
        tally: what the masters remember of each class from earlier snapshots.
    """

    def __init__(self, model: Teaser, n_series: int) -> None:
        self.model = model
        layout, like = model.layout, model.calibration.sharpness
        self.ends = layout.ends(model.device)
        self.rows = torch.arange(n_series, device=model.device)
        self.starts = torch.cat([self.ends.new_zeros(1), self.ends])
        # One column past the horizon takes the points that no snapshot will read.
        self.values = like.new_zeros(n_series, layout.n_channels, layout.horizon + 1)
        self.first, self.last = like.new_full((2, n_series, layout.n_channels, 1), torch.nan)
        self.received, self.lengths, self.snapshot, self.streak = self.ends.new_zeros(4, n_series)
        self.decided = torch.zeros_like(self.lengths, dtype=torch.bool)
        self.probabilities = model.prior.repeat(n_series, 1)
        self.tally = torch.zeros_like(self.probabilities)

    @cached_property
    def memory(self) -> list[Tensor]:
        """What the slaves carry from snapshot to snapshot."""
        return self.model.slaves.new_memory(len(self.rows), self.values)

    @staticmethod
    def bytes_per_series(model: Teaser) -> int:
        """The state, and the temporaries of appending a whole series."""
        one = Progress(model, 1)
        return 8 * one.values.nbytes + sum(tensor.nbytes for tensor in one.memory)

    @property
    def n_seen(self) -> Tensor:
        """The points a decision used, or all so far where there is none yet."""
        return torch.where(
            self.decided, self.lengths.minimum(self.starts[self.snapshot]), self.lengths
        )

    def reset(self, rows: Tensor) -> None:
        """Forget the series in `rows`, so that new ones can take their place."""
        counters = (self.received, self.lengths, self.snapshot, self.streak, self.decided)
        for tensor in (*counters, self.tally, *self.memory):
            tensor.index_fill_(0, rows, 0)
        self.first[rows] = self.last[rows] = torch.nan
        self.probabilities[rows] = self.model.prior

    def append(self, rows: Tensor, points: Tensor, counts: Tensor) -> None:
        """Give each of `rows` its `counts` new points, from NaN-padded (row, channel, time)."""
        running = ~self.decided[rows] & (counts > 0)
        if not running.all():
            rows, points, counts = rows[running], points[running], counts[running]
        if not len(rows):
            return
        conditioned = self.model.conditioning.resume(points, self.first[rows], self.last[rows])
        self.first[rows], self.last[rows] = conditioned.first, conditioned.last

        received, horizon = self.received[rows], self.model.layout.horizon
        time = torch.arange(points.shape[-1], dtype=torch.int32, device=rows.device)
        if len(time) <= horizon and not received.any():  # whole series, which are copied quicker
            self.values[..., : len(time)].index_copy_(0, rows, conditioned.values)
        else:
            column = (received[:, None] + time).clamp_max_(horizon)
            self.values[rows[:, None], :, column] = conditioned.values.mT
        n_new = torch.where(points.isnan().all(1), 0, time + 1).amax(1)  # up to the last number
        observed = (received + n_new) * (n_new > 0)
        self.lengths[rows] = self.lengths[rows].maximum(observed)
        self.received[rows] += counts

    def advance(self, ended: Tensor | None = None) -> None:
        """Work through every snapshot that is due, dropping series as they are decided.

        The rows in `ended` will get no more points, and are decided on those they have.
        """
        closing = torch.zeros_like(self.decided)
        if ended is not None:
            closing.index_fill_(0, ended, True)
        n_filled = torch.bucketize(self.lengths, self.ends, right=True)
        n_begun = torch.bucketize(self.lengths, self.starts[:-1])
        n_due = torch.where(closing, n_begun, n_filled)
        # A series that has ended may be taken past its end, but one that goes on may not.
        limit = n_filled.masked_fill(closing, len(self.ends))
        starts_over = self.model.slaves.can_start_over(self.model.device) and closing.all()
        memory, n_snapshots = [] if starts_over else self.memory, len(self.ends)
        while True:  # the host waits twice in each round
            due = self.snapshot.masked_fill(self.decided | (self.snapshot >= n_due), n_snapshots)
            soonest = due.min()
            furthest = limit.masked_fill(due > soonest, n_snapshots).min()
            first, stop = torch.stack([soonest, furthest]).tolist()
            if first == n_snapshots:
                break
            rows = (due == soonest).nonzero()[:, 0]
            ahead = (
                1 if self._masters_keep_tally else self.model.slaves.look_ahead(len(rows), first)
            )
            self._judge(rows, slice(first, min(first + ahead, stop)), n_due[rows], memory)
        self.decided |= closing

    @property
    def _masters_keep_tally(self) -> bool:
        overrides_advance = type(self.model.masters).advance is not Masters.advance
        return overrides_advance and not self.model.has_fixed_rule

    def _judge(self, rows: Tensor, at: slice, n_due: Tensor, memory: list[Tensor]) -> None:
        """The slaves predict, the masters accept or reject, and a long enough streak decides.

        Each row is left at its decision or after its (row,) `n_due` snapshots, whatever followed.
        """
        model = self.model
        logits = model.slaves.advance_through(self.values, self.lengths, rows, at, memory)
        current = model.calibration(logits, at)
        previous = torch.cat([self.probabilities[rows][None], current[:-1]])
        same_labels = model.choice(current) == model.choice(previous)
        weighed, previous = model.choice.weigh(current), model.choice.weigh(previous)
        if at.start == 0:
            previous[0] = 1 / model.layout.n_classes
        if self._masters_keep_tally:
            one = weighed[0], previous[0], at.start, self.tally[rows]
            score, self.tally[rows] = model.masters.advance(*one)
            scores = model.stopping.adjust(score[None], at)
        else:
            scores = model.score(weighed, previous, at)
        streaks = [self.streak[rows]]
        for accepted, same in zip(scores >= model.stopping.threshold, same_labels, strict=True):
            streaks.append((streaks[-1] * same + 1) * accepted)
        streak = torch.stack(streaks[1:])
        decided = streak >= model.stopping.streak
        if at.stop == len(self.ends):
            decided[-1] = True

        n_undecided = (decided.cumsum(0) == 0).sum(0)
        last = n_undecided.minimum(n_due.clamp_max(at.stop) - at.start - 1)
        reached = last, self.rows[: len(rows)]
        self.probabilities[rows], self.streak[rows] = current[reached], streak[reached]
        self.snapshot[rows], self.decided[rows] = at.start + last + 1, decided[reached]
