"""More examples from the same series: another start, pace or gain, where those look like chance."""

from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor

from teaser_torch.ops.signals import with_differences
from teaser_torch.ops.waves import tame

_SHARE = 0.75  # of the series that are altered
_MOST_CHANGE = 0.35  # of the logarithm of a pace or a gain
_MOST_TIMED = 0.01  # of a source's variance, at the median time
_LEAST_SPREAD = 1.2  # the upper quartile of the lengths over the lower one


@dataclass(frozen=True)
class Alterations:
    """Either kind also gives each channel another gain.

    Attributes:
        turns: a series starts at a random point and goes round, as a window of a recording might.
        stretches: it runs faster or slower, as a gesture might.
    """

    turns: bool
    stretches: bool

    @classmethod
    def suited_to(cls, values: Tensor, lengths: Tensor) -> Self:
        """Turns if nothing in these series depends on the time, and stretches if lengths vary."""
        quartiles = lengths.sort().values[[len(lengths) // 4, 3 * len(lengths) // 4]].tolist()
        is_timed = bool(_timed_share(values, lengths) > _MOST_TIMED)
        return cls(not is_timed, quartiles[1] > _LEAST_SPREAD * quartiles[0])

    def __bool__(self) -> bool:
        return self.turns or self.stretches

    def __call__(self, values: Tensor, lengths: Tensor) -> tuple[Tensor, Tensor]:
        """New (series, channel, time) values and their lengths, by torch's global generator."""
        n_series, n_channels, n_times = values.shape
        drawn = torch.rand(3 + n_channels, n_series, 1, dtype=values.dtype, device=values.device)
        is_altered, start, lengths = drawn[0] < _SHARE, drawn[1], lengths[:, None]
        factors = ((2 * drawn[2:] - 1) * _MOST_CHANGE * is_altered).exp()
        time = torch.arange(n_times, device=values.device)
        if self.turns:
            values = _at(values, (time + (start * lengths * is_altered).long()) % lengths)
        if self.stretches:
            read = (time * factors[0]).minimum(lengths - 1)
            before, after = _at(values, read.long()), _at(values, read.ceil().long())
            values = before.lerp_(after, read.frac()[:, None])
            lengths = (lengths / factors[0]).long().clamp_(1, n_times)
        return values[..., :1].lerp(values, factors[1:].transpose(0, 1)), lengths[:, 0]


def _at(values: Tensor, time: Tensor) -> Tensor:
    return values.take_along_dim(time[:, None], -1)


def _timed_share(values: Tensor, lengths: Tensor) -> Tensor:
    """How much of the level or size of a value or difference the time explains, beyond chance."""
    is_there = (torch.arange(values.shape[-1], device=lengths.device) < lengths[:, None])[:, None]
    levels = (values * is_there).sum(-1, keepdim=True) / lengths[:, None, None]
    sources, counts = with_differences(values - levels) * is_there, is_there.sum(0)

    def mean(signals: Tensor) -> Tensor:
        return signals.sum((0, 2))[:, None] / counts.sum()

    sources = tame(sources, mean(sources.square()).clamp_min(1e-60).rsqrt())
    signals = torch.cat([sources, sources.abs()], 1)
    gaps = (signals - mean(signals)) * is_there
    timed = (gaps.sum(0) / counts).square() / mean(gaps.square()) - 1 / counts
    return timed.nan_to_num(0, 0, 0).sort().values[:, timed.shape[1] // 2].amax()
