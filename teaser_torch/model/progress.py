"""Series on their way to a decision. Batch prediction and live streams both run on this."""

import torch
from torch import Tensor

from teaser_torch.model.teaser import Teaser


class Progress:
    """The state of `n_series` series under one model. Every tensor has the series first.

    Points wait in `values` until they fill a snapshot, and each snapshot is worked on as a whole.
    So the arithmetic is the same however the points were cut into chunks.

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
        self.memory = model.slaves.new_memory(n_series, like)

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
        rows, points, counts = rows[running], points[running], counts[running]
        if not len(rows):
            return
        conditioned = self.model.conditioning.resume(points, self.first[rows], self.last[rows])
        self.first[rows], self.last[rows] = conditioned.first, conditioned.last

        position = self.received[rows, None] + torch.arange(points.shape[-1], device=rows.device)
        column = position.clamp_max(self.model.layout.horizon)
        self.values[rows[:, None], :, column] = conditioned.values.mT
        observed = ((position + 1) * ~points.isnan().all(1)).amax(1)
        self.lengths[rows] = self.lengths[rows].maximum(observed)
        self.received[rows] += counts

    def advance(self, ended: Tensor | None = None) -> None:
        """Work through every snapshot that is due, dropping series as they are decided.

        The rows in `ended` will get no more points, and are decided on those they have.
        """
        closing = torch.zeros_like(self.decided)
        if ended is not None:
            closing[ended] = True
        while (due := self._due(closing)).any():
            snapshot = int(self.snapshot[due].min())
            self._judge((due & (self.snapshot == snapshot)).nonzero()[:, 0], snapshot)
        self.decided |= closing

    def all_probabilities(self) -> Tensor:
        """(snapshot, series, class) probabilities of series that have ended, with none decided."""
        every = []
        for snapshot in range(len(self.ends)):
            rows = (self.lengths > self.starts[snapshot]).nonzero()[:, 0]
            if len(rows):
                self.probabilities[rows] = self._predict(rows, snapshot)
            every.append(self.probabilities.clone())
        return torch.stack(every)

    def _predict(self, rows: Tensor, snapshot: int) -> Tensor:
        logits = self.model.slaves.advance(self.values, self.lengths, rows, snapshot, self.memory)
        return self.model.calibration(logits[None], slice(snapshot, snapshot + 1))[0]

    def _due(self, closing: Tensor) -> Tensor:
        filled = self.lengths >= self.ends[self.snapshot.clamp_max(len(self.ends) - 1)]
        begun = self.lengths > self.starts[self.snapshot]
        return ~self.decided & (filled | closing & begun)

    def _judge(self, rows: Tensor, snapshot: int) -> None:
        """The slave predicts, the master accepts or rejects, and a long enough streak decides."""
        model = self.model
        current, previous = self._predict(rows, snapshot), self.probabilities[rows]
        if snapshot == 0:
            previous.fill_(1 / model.layout.n_classes)
        if model.has_fixed_rule:
            score = model.score(current[None], previous[None], slice(snapshot, snapshot + 1))[0]
        else:
            tally = self.tally[rows]
            score, self.tally[rows] = model.masters.advance(current, previous, snapshot, tally)
        accepted = score >= model.stopping.threshold
        same_label = current.argmax(-1) == previous.argmax(-1)
        streak = (self.streak[rows] * same_label + 1) * accepted

        self.probabilities[rows], self.streak[rows] = current, streak
        self.snapshot[rows] = snapshot + 1
        self.decided[rows] = (streak >= model.stopping.streak) | (snapshot + 1 == len(self.ends))
