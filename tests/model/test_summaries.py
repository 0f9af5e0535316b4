import math
from itertools import pairwise

import numpy as np
import pytest
import torch

from teaser_torch.model.draws import Draws
from teaser_torch.model.layout import Layout
from teaser_torch.model.summaries.waves import SummaryWaves
from teaser_torch.ops.summaries import summarise


def naive_cells(signal, edges, n):
    return [
        signal[a:b][i * (b - a) // n : math.ceil((i + 1) * (b - a) / n)]
        for a, b in pairwise(edges)
        for i in range(n)
    ]


def naive_summaries(source, edges, relative):
    """From nothing but one source's prefix."""
    value, square, change = (
        np.array([cell.mean() for cell in naive_cells(signal, edges, 8)])
        for signal in (source, source**2, np.abs(np.diff(source, prepend=source[0])))
    )

    def parts(cells, counts=(1, 2, 4)):
        return [part for count in counts for part in np.split(np.array(cells), count)]

    means = np.array([part.mean() for part in parts(value, (1, 2, 4, 8))])
    high = [p.max() for p in parts([cell.max() for cell in naive_cells(source, edges, 4)])]
    low = [p.min() for p in parts([cell.min() for cell in naive_cells(source, edges, 4)])]
    deviation = np.sqrt(([part.mean() for part in parts(square)] - means[:7] ** 2).clip(0))
    rise = [np.diff(part.reshape(2, -1).mean(1))[0] for part in parts(value)]
    levels = np.r_[value[0], value[-1], means, high, low] - relative * means[0]
    summaries = np.r_[levels, deviation, rise, [part.mean() for part in parts(change)]]
    return summaries / deviation[0] if relative else summaries


@pytest.mark.parametrize("relative", [False, True])
@pytest.mark.parametrize("edges", [(0, 40), (0, 3, 4, 15, 26, 40)])
def test_summaries_equal_a_naive_loop_over_prefixes(edges, relative):
    values, lengths = torch.randn(3, 2, 40).double().cumsum(-1), torch.tensor([40, 21, 9])
    ours = summarise(values, lengths, torch.arange(3), edges[1:], 0, [], relative, 2**24)
    ours = ours.unflatten(-1, (4, -1))
    for series, snapshot, source in np.ndindex(ours.shape[:3]):
        prefix = values[series, source % 2, : min(lengths[series], edges[snapshot + 1])].numpy()
        held = np.pad(prefix, (0, edges[snapshot + 1] - len(prefix)), "edge")
        signal = np.diff(held, prepend=held[0]) if source >= 2 else held
        expected = naive_summaries(signal, edges[: snapshot + 2], relative)
        assert ours[series, snapshot, source].numpy() == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("n_channels", [1, 40])
def test_waves_have_unit_length_and_stay_finite(n_channels):
    waves = SummaryWaves(Layout((1, 6, 20), n_channels, 2, "none", 1.0), 64)
    values, lengths = torch.randn(12, n_channels, 20).double(), torch.full((12,), 20)
    values[0] = 0
    waves.fit(values, lengths, Draws(0, values.device))
    values[1] *= 1e30
    out = waves(values, lengths).weigh(torch.eye(128).expand(3, -1, -1)).permute(2, 0, 1)
    torch.testing.assert_close(out.square().sum(-1), torch.full((12, 3), 64.0))
    assert (out[2] - out[3]).norm(dim=-1).min() > 1
