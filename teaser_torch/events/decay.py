"""Running means that forget exponentially, for many ticks at once."""

import math
from functools import lru_cache

import torch
from torch import Tensor
from torch.nn.functional import pad

_RUN = 16  # ticks that one matrix product covers
_NEGLIGIBLE = 1e-20  # smaller factors would make denormal numbers, which are slow


def running_mean(values: Tensor, memory: float, before: Tensor, age: Tensor) -> Tensor:
    """The mean of each stream's values so far, in which a tick weighs exp(-its age / memory).

    Args:
        values: (stream, tick, ...).
        before: (stream, ...) the `decayed` sum of the earlier ticks, which is updated in place.
        age: (stream, tick) the ticks so far, this one included.
    """
    sums = decayed(values, memory, before)
    total = -torch.expm1(-age.double() / memory)
    return sums.div_(total.to(sums.dtype).view(*age.shape, *[1] * (sums.dim() - 2)))


def decayed(values: Tensor, memory: float, before: Tensor, gain: float | None = None) -> Tensor:
    """`s[t] = exp(-1 / memory) * s[t - 1] + gain * values[t]`. By default, the two sum to 1."""
    flat = values.reshape(*values.shape[:2], -1)
    keep = math.exp(-1 / memory)
    sums = _scan(flat, before.view(len(flat), 1, -1), keep, gain or 1 - keep).view(values.shape)
    before.copy_(sums[:, -1])
    return sums


def _scan(values: Tensor, before: Tensor, keep: float, gain: float) -> Tensor:
    """Each run of ticks starts from 0, and then gets what a scan over the runs' ends carries in."""
    n_ticks = values.shape[1]
    within, carried = _factors(keep, gain, min(n_ticks, _RUN), values.dtype, values.device)
    if n_ticks <= _RUN:
        return (within @ values).addcmul_(carried, before)
    if n_ticks % _RUN:
        values = pad(values, (0, 0, 0, -n_ticks % _RUN))
    runs = within @ values.unflatten(1, (-1, _RUN))
    starts = torch.cat([before, _scan(runs[:, :-1, -1], before, keep**_RUN, 1)], 1)
    return runs.addcmul_(carried, starts[:, :, None]).flatten(1, 2)[:, :n_ticks]


@lru_cache(maxsize=1_024)
def _factors(
    keep: float, gain: float, n_ticks: int, dtype: torch.dtype, device: torch.device
) -> tuple[Tensor, Tensor]:
    """What a run's values, (tick, tick), and the sum before it, (tick, 1), add to its sums."""
    tick = torch.arange(n_ticks, dtype=torch.float64, device=device)[:, None]
    within, carried = (gain * keep ** (tick - tick.T).abs()).tril(), keep ** (tick + 1)
    return (within * (within > _NEGLIGIBLE)).to(dtype), (carried * (carried > _NEGLIGIBLE)).to(
        dtype
    )
