"""The signals that dilated words read: values, differences, and their running statistics."""

import torch
from torch import Tensor

# A signal table has a block of rows for each of these, with a row for each source. The last
# block is a single row.
SOURCES, MEANS, DEVIATIONS, ONES = range(4)


def with_differences(values: Tensor) -> Tensor:
    """(series, channel, time) to (series, source, time): the channels, then their differences."""
    return torch.cat([values, values.diff(prepend=values[..., :1])], 1)


def no_sums(n_series: int, values: Tensor) -> Tensor:
    """The `sums` of `signal_table` before the first point, for series like these `values`."""
    return values.new_zeros(n_series, 4 * values.shape[1])


def running_statistics(sources: Tensor, seen: int, sums: Tensor) -> Tensor:
    """Each source's mean and deviation so far, at each time: (series, 2 * source, time).

    Args:
        sources: (series, source, time), which follow `seen` earlier points.
        sums: (series, 2 * source), the earlier points' sums and then their sums of squares.
            Updated in place.
    """
    running = torch.cat([sources, sources.square()], 1).cumsum_(-1).add_(sums[..., None])
    sums.copy_(running[..., -1])
    count = torch.arange(seen + 1, seen + 1 + sources.shape[-1], device=sources.device)
    mean, mean_square = running.div_(count).chunk(2, 1)
    root(mean_square.addcmul_(mean, mean, value=-1).clamp_min_(0), out=mean_square)
    return running


def root(squares: Tensor, out: Tensor) -> None:
    """The square root. `sqrt` is ten times slower on a CPU when zeros abound."""
    if squares.is_cpu:
        torch.rsqrt(squares, out=out).reciprocal_()
    else:
        torch.sqrt(squares, out=out)


def signal_table(context: Tensor, seen: int, n_new: int, sums: Tensor) -> Tensor:
    """All signals as float32 (signal, time, series): sources, means, deviations, and a row of 1s.

    `context` is (series, channel, time) and ends in `n_new` new points, which follow `seen`
    earlier ones. The statistics are filled in at the new points only.
    """
    sources = with_differences(context)
    n_series, n_sources, n_times = sources.shape
    table = sources.new_empty(ONES * n_sources + 1, n_times, n_series, dtype=torch.float32)
    by_series = table.permute(2, 0, 1)
    by_series[:, :n_sources] = sources
    by_series[:, n_sources:-1, -n_new:] = running_statistics(sources[..., -n_new:], seen, sums)
    by_series[:, -1, -n_new:] = 1
    return table


def whole_table(values: Tensor) -> Tensor:
    """The signal table of (series, channel, time) values from their first point on."""
    return signal_table(values, 0, values.shape[-1], no_sums(len(values), values))
