"""What the rest of the model asks of a slave."""

import math
from abc import ABC, abstractmethod

import torch
from torch import Tensor

from teaser_torch.model.draws import Draws
from teaser_torch.model.goals.targets import Targets
from teaser_torch.model.layout import Layout
from teaser_torch.model.learned import Learned
from teaser_torch.model.slaves.learner import Learner
from teaser_torch.model.slaves.settings import SlaveSettings as SlaveSettings
from teaser_torch.ops.sizes import chunks

_SIGNAL_BYTES = 200  # for one point of one channel, on its way to the words


class Slaves(Learned, ABC):
    """One classifier for each snapshot.

    `values` are always conditioned, float64 and (series, channel, time), and `lengths` is
    (series,). What stands in `values` beyond a series' length must not matter.
    """

    remedy = (
        "Lower n_snapshots, or use the default slave, which trains in mini-batches"  # of memory
    )

    can_favour_channels = False  # whether `prepare` heeds `telling_channels`
    telling_channels: tuple[int, ...] = ()  # the few in which the classes differ, if it is so

    def __init__(self, layout: Layout, *buffers: str) -> None:
        super().__init__(*buffers)
        self.layout = layout

    def forward(self, values: Tensor, lengths: Tensor) -> Tensor:
        """The (snapshot, series, class) logits of whole series.

        Those at the snapshots after the one in which a series ends mean nothing.
        """
        layout, memory = self.layout, self.new_memory(len(values), values)
        logits = values.new_zeros(layout.n_snapshots, len(values), layout.n_classes)
        for at in chunks(layout.n_snapshots, self.look_ahead(len(values), 0)):
            rows = (lengths > (0, *layout.snapshots)[at.start]).nonzero()[:, 0]
            if len(rows):
                logits[at, rows] = self.advance_through(values, lengths, rows, at, memory).double()
        return logits

    def prepare(self, values: Tensor, lengths: Tensor, draws: Draws) -> None:
        """Learn what `encode` needs from a sample of the series, without their labels."""

    def blank(self, n_series: int, like: Tensor) -> Tensor:
        """Room for `n_series` encoded series, on the device of `like`."""
        return like.new_empty(n_series, self.layout.n_channels, self.layout.horizon)

    def encode(self, values: Tensor, lengths: Tensor, out: Tensor) -> None:
        """Write what `fit` needs of each series into `out`: by default, the series itself."""
        out.copy_(values)

    def fit(
        self, encoded: Tensor, lengths: Tensor, targets: Targets, draws: Draws, out_of_fold: bool
    ) -> Tensor:
        """Train, and return the training series' (snapshot, series, class) logits.

        With `out_of_fold` they come from slaves that did not see the series. The series axis may
        then hold several rounds of folds, one after the other.
        """
        raise NotImplementedError("These slaves learn only through their learner.")

    def fit_bytes(self, n_series: int) -> float:
        """About how much memory `encode` and `fit` need for so many series."""
        return float(n_series * self.encoded_bytes)

    def learner(self, n_series: int, roomiest_batch: int, seed: int) -> Learner | None:
        """Their trainable form, if so many series are learned by gradient and not by `fit`.

        `roomiest_batch` is the most series in a step that the device gains from.
        """
        return None

    def spare_learner(self, n_series: int, roomiest_batch: int, seed: int) -> Learner | None:
        """One that may stand in for `fit`, where that needs more memory than is free."""
        return None

    def verify(self) -> None:
        """After loading: raise a ValueError if code that the user gave does not fit the file."""

    @property
    def encoded_bytes(self) -> int:
        """Of one series."""
        return self.blank(1, torch.empty(0, dtype=torch.float64, device="meta")).nbytes

    @property
    def feature_bytes(self) -> int:
        """Of what the slaves read in one series."""
        return self.encoded_bytes

    @property
    def series_bytes(self) -> int:
        """Of one series in a batch, while its features are made."""
        return self.feature_bytes + _SIGNAL_BYTES * self.layout.n_channels * self.layout.horizon

    def temporary_bytes(self, n_series: int) -> float:
        """The most that work on so many series at once could take, were it not cut into pieces."""
        return math.inf

    def new_memory(self, n_series: int, like: Tensor) -> list[Tensor]:
        """Zeroed tensors, series first, that `advance` carries from snapshot to snapshot."""
        return []

    @abstractmethod
    def advance(
        self, values: Tensor, lengths: Tensor, rows: Tensor, snapshot: int, memory: list[Tensor]
    ) -> Tensor:
        """The (row, class) logits at `snapshot`, for rows that have passed all earlier ones."""

    def can_start_over(self, device: torch.device) -> bool:
        """Whether `advance_through` works with an empty `memory`, and is quicker that way."""
        return False

    def look_ahead(self, n_rows: int, snapshot: int) -> int:
        """How many snapshots from this one on to work on at once, though some rows stop sooner."""
        return 1

    def advance_through(
        self, values: Tensor, lengths: Tensor, rows: Tensor, at: slice, memory: list[Tensor]
    ) -> Tensor:
        """The (snapshot, row, class) logits of `advance` at several snapshots in a row."""
        snapshots = range(at.start, at.stop)
        return torch.stack([self.advance(values, lengths, rows, s, memory) for s in snapshots])
