"""The default scorer: experts that each read one view of the past, and whose odds are averaged.

Every feature is a running statistic, so a point is read once, however long the windows are.
"""

from typing import Any

import torch
from torch import Tensor

from teaser_torch.events.scorers.bags import RunningBags
from teaser_torch.events.scorers.base import MAX_ODDS, Scorer, State, Verdicts
from teaser_torch.events.scorers.steadying import Steadying
from teaser_torch.events.scorers.summaries import Summaries
from teaser_torch.model.conditioning import Conditioning
from teaser_torch.model.draws import Draws
from teaser_torch.model.layout import Layout
from teaser_torch.model.learned import Learned
from teaser_torch.model.slaves.settings import DilatedWeasel

# A conditioned value is cut off here, or one wild point would deafen the background for long.
VALUE_LIMITS = {"none": 100.0, "prefix": 1e15}


class Layer(Learned):
    weight: Tensor  # (input, output)
    bias: Tensor  # (output,)

    def __init__(self) -> None:
        super().__init__("weight", "bias")

    def forward(self, inputs: Tensor) -> Tensor:
        return inputs.float() @ self.weight + self.bias


class ExpertScorer(Scorer):
    """The expert on words is linear. Those on the summaries have a hidden layer.

    An expert's outputs are a logit for each class of event, one for the background, and one for
    the share of the event that has passed.

    Attributes:
        reach: the points before a stride that its features read.
        widths: each expert's features, the words first.
    """

    slave: DilatedWeasel
    shares: Tensor  # (expert,) its weight in the odds
    lengths: Tensor  # (class of event,) the points in a typical one

    def __init__(self, layout: Layout, slave: DilatedWeasel, stride: int) -> None:
        super().__init__(layout, slave, stride, "shares", "lengths")
        self.conditioning = Conditioning(layout)
        self.steadying = Steadying(self.grid)
        self.summaries = Summaries(layout, self.grid)
        self.bags = RunningBags(layout, self.grid, slave)
        self.reach = max(self.bags.reach, self.summaries.lags[-1])
        self.widths = [self.bags.width, *(self.summaries.widths if slave.n_waves else ())]
        self.hidden = torch.nn.ModuleList(Layer() for _ in self.widths[1:])
        self.outputs = torch.nn.ModuleList(Layer() for _ in self.widths)

    def __setstate__(self, state: dict[str, Any]) -> None:
        state["_modules"].setdefault("steadying", Steadying(state["grid"]))  # in a release's stream
        super().__setstate__(state)

    @property
    def bytes_per_tick(self) -> float:
        words = 8 * self.bags.width + self.grid.stride * self.bags.words.extractors.bytes_per_point
        return words + 40 * sum(self.summaries.widths)

    def check_sizes(self) -> None:
        super().check_sizes()
        layout = self.layout
        if self.grid.stride < 1 or any(end % self.grid.stride for end in layout.snapshots):
            raise ValueError("The snapshots must be whole strides")
        self.require_shapes(shares=(len(self.widths),), lengths=(layout.n_classes - 1,))
        self.summaries.require_shapes(floor=(layout.n_channels,))
        if self.steadying.limits.numel():
            self.steadying.require_shapes(limits=(layout.n_channels,))
        layers: Any = zip(self.widths, [None, *self.hidden], self.outputs, strict=True)
        for width, hidden, output in layers:
            if hidden is not None:
                hidden.require_shapes(weight=(width, width := len(hidden.bias)), bias=(width,))
            output.require_shapes(
                weight=(width, layout.n_classes + 1), bias=(layout.n_classes + 1,)
            )

    def prepare(self, points: Tensor, draws: Draws) -> None:
        """Learn what needs no labels, from (sample, channel, time) raw points of whole strides."""
        self.conditioning.fit(points)
        state = self._no_points(len(points))
        age = torch.arange(points.shape[-1] // self.grid.stride, device=points.device) + 1
        values = self._values(points, age := age.expand(len(points), -1), state)
        self.summaries.fit(values[..., self.reach :])
        state |= self.summaries.new_state(len(points))
        background = self.summaries.advance(values, age, state)[1]
        self.bags.fit(values, background, draws)

    def new_state(self, n_streams: int) -> State:
        parts = self.summaries.new_state(n_streams) | self.bags.new_state(n_streams)
        return parts | self._no_points(n_streams)

    def features(self, points: Tensor, age: Tensor, state: State) -> list[Tensor]:
        """Each expert's (stream, tick, feature). The arguments are as for `advance`."""
        return self._read(points, age, state)[0]

    def advance(self, points: Tensor, age: Tensor, state: State) -> Verdicts:
        sums = state["background"].clone()
        (bags, *views), background = self._read(points, age, state)
        hidden = [layer(view).relu_() for layer, view in zip(self.hidden, views, strict=True)]
        pairs = zip(self.outputs, (bags, *hidden), strict=True)
        outputs = torch.stack([layer(inputs) for layer, inputs in pairs], -1).double()
        odds, mean = event_odds(outputs.mT) @ self.shares, outputs.mean(-1)
        given_event, label = mean[..., :-2].softmax(-1).max(-1)
        progress = mean[..., -1].sigmoid()
        elapsed = (progress * self.lengths[label]).round().long()
        is_swamped = self.summaries.is_swamped(sums, background, age)
        return Verdicts(odds, label, odds.sigmoid() * given_event, progress, elapsed, is_swamped)

    def _read(self, points: Tensor, age: Tensor, state: State) -> tuple[list[Tensor], Tensor]:
        """The features, and the background."""
        values = self._values(points, age, state)
        views, background = self.summaries.advance(values, age, state)
        bags = self.bags.advance(values, background, age, state)
        return [bags, *views][: len(self.widths)], background

    def _no_points(self, n_streams: int) -> State:
        n_channels = self.layout.n_channels
        sizes = {"first": 1, "last": 1, "values": self.reach}
        state = {k: self._full(torch.nan, n_streams, n_channels, n) for k, n in sizes.items()}
        return state | self.steadying.new_state(n_streams)

    def _values(self, points: Tensor, age: Tensor, state: State) -> Tensor:
        """The conditioned points after `reach` earlier ones. A stream's first fills in for any."""
        new = self.conditioning.resume(points, state["first"], state["last"])
        limit, earlier = VALUE_LIMITS[self.layout.normalize], state["values"]
        values = self.steadying(new.values.clamp(-limit, limit), age, state)
        values = torch.cat([torch.where(earlier.isnan(), values[..., :1], earlier), values], -1)
        state |= {"first": new.first, "last": new.last, "values": values[..., -self.reach :]}
        return values


def event_odds(outputs: Tensor) -> Tensor:
    """The log-odds of any event against the background, from an expert's (..., output)."""
    return (outputs[..., :-2].logsumexp(-1) - outputs[..., -2]).clamp(-MAX_ODDS, MAX_ODDS)
