"""Among many channels, finding the few in which the classes differ, and favouring those."""

from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn.functional import normalize, one_hot

from teaser_torch.model.draws import Draws
from teaser_torch.model.layout import Layout
from teaser_torch.ops.summaries import N_SUMMARIES, summarise
from teaser_torch.ops.waves import tame

FEWEST_CHANNELS = 8
_N_BEST, _N_SHUFFLES = 8, 8  # summaries that score a channel, and orders that measure chance
_CLEAR, _FAINT = 5.0, 1.0  # deviations above the score that chance gives
_MOST_TELLING = 1 / 3  # of the channels
_SPARED = 4  # one feature in so many reads any channel, since a weak one may have been missed


def telling_channels(
    values: Tensor, lengths: Tensor, labels: Tensor, layout: Layout, draws: Draws
) -> list[int]:
    """Those whose summaries clearly tell the classes apart, if the others look like noise."""
    summaries = _summaries(values, lengths, layout)
    members = one_hot(labels.unique(return_inverse=True)[1]).T.float()
    shuffled = (members[:, draws.permutation(len(labels))] for _ in range(_N_SHUFFLES))
    by_chance = torch.stack([_scores(summaries, order) for order in shuffled])
    by_chance = by_chance[:, by_chance.amax(0) > 0]  # not of constant channels
    if not by_chance.numel():
        return []
    excess = (_scores(summaries, members) - by_chance.mean()) / by_chance.std()
    telling = (excess > _CLEAR).nonzero()[:, 0].tolist()
    are_few = len(telling) <= _MOST_TELLING * layout.n_channels
    return telling if are_few and excess.sort().values[len(excess) // 2] < _FAINT else []


def favouring(channels: Tensor, turn: Tensor, telling: Sequence[int]) -> Tensor:
    """The channels that features read, after most have been moved to the `telling` ones.

    `turn` numbers the features, in a shape that broadcasts.
    """
    if not telling:
        return channels
    in_turn = channels - channels // _SPARED  # without a gap where a feature is spared
    moved = channels.new_tensor(telling)[in_turn % len(telling)]
    return torch.where(turn % _SPARED == _SPARED - 1, channels, moved)


def _summaries(values: Tensor, lengths: Tensor, layout: Layout) -> Tensor:
    """(series, channel, summary) of three prefixes: tamed, centred and of length 1."""
    ends = tuple(sorted({layout.snapshots[layout.n_snapshots * n // 3 - 1] for n in (1, 2, 3)}))
    rows, room = torch.arange(len(values), device=values.device), layout.room(values.device)
    every = summarise(values, lengths, rows, ends, 0, [], layout.normalize == "prefix", room)
    every = every.view(len(values), -1, layout.n_channels, N_SUMMARIES).transpose(1, 2).flatten(2)
    gaps = every - every.sort(0).values[len(values) // 2]
    size = gaps.abs().mean(0)
    tamed = tame(gaps, torch.where(size > 1e-6, 1 / size, 0))
    return normalize(tamed - tamed.mean(0), dim=0)


def _scores(summaries: Tensor, members: Tensor) -> Tensor:
    """(channel,) the share of variance between the classes, for (class, series) members."""
    between = torch.tensordot(members * members.sum(1, keepdim=True).rsqrt(), summaries, 1)
    return between.square_().sum(0).topk(_N_BEST).values.mean(1)
