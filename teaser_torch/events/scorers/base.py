"""What a stream asks of a detector's model."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import torch
from torch import Tensor

from teaser_torch.events.grid import Grid
from teaser_torch.model.layout import Layout
from teaser_torch.model.learned import Learned
from teaser_torch.model.slaves.settings import SlaveSettings

State = dict[str, Tensor]  # of some streams; every tensor has the stream first
MAX_ODDS = 7.0  # a slave that is surer has only met something unlike its training


@dataclass(frozen=True)
class Verdicts:
    """What a model says at each (stream, tick).

    Attributes:
        odds: the log-odds that an event is going on.
        label: the likeliest class of event.
        probability: that an event of that class is going on.
        progress: the share of that event that seems to have passed.
        elapsed: the points since it seems to have begun.
        is_swamped: whether the background that it measures against has just grown manyfold.
    """

    odds: Tensor
    label: Tensor
    probability: Tensor
    progress: Tensor
    elapsed: Tensor
    is_swamped: Tensor | None = None


class Scorer(Learned, ABC):
    """Holds what was learned, and no state of any stream. The last class is the background."""

    def __init__(self, layout: Layout, slave: SlaveSettings, stride: int, *buffers: str) -> None:
        super().__init__(*buffers)
        self.layout, self.slave, self.grid = layout, slave, Grid(stride, layout.snapshots)

    @property
    def device(self) -> torch.device:
        return next(self.buffers()).device

    @property
    @abstractmethod
    def bytes_per_tick(self) -> float:
        """About the temporaries of `advance`, for one tick of one stream."""

    @abstractmethod
    def new_state(self, n_streams: int) -> State:
        """That of streams which have had no point yet."""

    @abstractmethod
    def advance(self, points: Tensor, age: Tensor, state: State) -> Verdicts:
        """Judge whole strides of new points, and bring `state` up to their end.

        Args:
            points: (stream, channel, time), raw and in float64. NaN is a gap.
            age: (stream, tick) each tick's number in its stream, from 1.
        """

    def _full(self, value: float, *shape: int) -> Tensor:
        return torch.full(shape, value, dtype=torch.float64, device=self.device)
