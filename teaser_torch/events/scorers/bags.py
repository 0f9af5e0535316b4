"""Bags of a stream's recent words. Older words fade, so a bag needs no history."""

from dataclasses import replace

import torch
from torch import Tensor

from teaser_torch.events.decay import running_mean
from teaser_torch.events.grid import Grid
from teaser_torch.events.scorers.base import State
from teaser_torch.model.draws import Draws
from teaser_torch.model.layout import Layout
from teaser_torch.model.slaves.settings import DilatedWeasel
from teaser_torch.model.words.dilated import MAX_SPAN, DilatedWords
from teaser_torch.ops.signals import with_differences
from teaser_torch.ops.spelling import spell

BAG_MEMORIES = (1 / 16, 1 / 4)  # in windows
LEAST_SHARE = 1e-10  # of any word in any tick, so that no count fades into the denormal numbers
_SHORTEST_SPAN = 1 / 8  # of a window; the spans lie between this and a whole one


class RunningBags(torch.nn.Module):
    """A bag holds the root of each word's share among its extractor's recent words.

    Where an extractor measures from a mean and a deviation, they are those of the background at
    the end of the word's stride.

    Attributes:
        reach: the points under the longest window.
    """

    def __init__(self, layout: Layout, grid: Grid, slave: DilatedWeasel) -> None:
        super().__init__()
        self.grid, self.reach = grid, min(max(4, grid.window), MAX_SPAN)
        spans = (max(2, round(_SHORTEST_SPAN * self.reach)), self.reach)
        self.words = DilatedWords(
            replace(layout, snapshots=spans), slave.n_extractors, slave.word_length, slave.max_taps
        )
        self.width = len(BAG_MEMORIES) * self.words.n_words

    def fit(self, values: Tensor, background: Tensor, draws: Draws) -> None:
        """Draw the extractors and fit their letters. The arguments are as for `advance`."""
        table = self._table(values, background)[:, -self.reach - 1 :].contiguous()
        self.words.fit(table, torch.full_like(table[0, 0], table.shape[1]).long(), draws)

    def new_state(self, n_streams: int) -> State:
        return {
            "bags": self.words.filters.new_zeros(n_streams, len(BAG_MEMORIES), self.words.n_words)
        }

    def advance(self, values: Tensor, background: Tensor, age: Tensor, state: State) -> Tensor:
        """The (stream, tick, feature) bags, by memory, extractor and word.

        Args:
            values: (stream, channel, time), with `reach` points before the new strides.
            background: (stream, tick, signal, channel), from `Summaries`.
        """
        table, (n_streams, n_ticks) = self._table(values, background), age.shape
        extractors = self.words.extractors
        new = range(table.shape[1])[-n_ticks * self.grid.stride :]
        words = spell(table, new, extractors).unflatten(1, (n_ticks, -1))
        first_column = extractors.by_span[:, None, None, None] * 2**extractors.word_length
        columns = (words + first_column).permute(3, 1, 0, 2).flatten(2)
        shares = table.new_full((n_streams, n_ticks, self.words.n_words), LEAST_SHARE)
        shares.scatter_add_(2, columns, table.new_tensor(1 / self.grid.stride).expand_as(columns))
        bags = shares.new_empty(n_streams, n_ticks, len(BAG_MEMORIES), self.words.n_words)
        for index, memory in enumerate(BAG_MEMORIES):
            mean = running_mean(
                shares, memory * self.grid.window_ticks, state["bags"][:, index], age
            )
            torch.sqrt(mean, out=bags[:, :, index])
        return bags.flatten(2)

    def _table(self, values: Tensor, background: Tensor) -> Tensor:
        """The (signal, time, stream) table that `DilatedWords` reads."""
        mean, square, change = background[:, :, :3].unbind(2)
        deviation = (square - mean.square()).clamp_min_(0).sqrt_()
        by_tick = torch.cat([mean, 0 * mean, deviation, change.sqrt()], -1).float().permute(2, 1, 0)
        sources = with_differences(values).permute(1, 2, 0)
        table = by_tick.new_ones(len(sources) + len(by_tick) + 1, *sources.shape[1:])
        table[: len(sources)] = sources
        new = table[len(sources) : -1, -by_tick.shape[1] * self.grid.stride :]
        new.unflatten(1, (by_tick.shape[1], -1)).copy_(by_tick[:, :, None])
        return table
