"""Random Fourier features of summaries: a cosine and a sine for each wave."""

from dataclasses import dataclass

import torch
from torch import Tensor

from teaser_torch.ops.buffers import large_empty
from teaser_torch.ops.dispatch import operator
from teaser_torch.ops.features import DenseFeatures, Features

SUMMARIES_PER_WAVE = 3


@dataclass(frozen=True, eq=False)
class Waves:
    """A wave's phase is tame(summaries - median, steepness) * gain @ frequencies.

    Attributes:
        median, steepness, gain: (snapshot, summary).
        frequencies: (summary, wave), of which a wave has up to `SUMMARIES_PER_WAVE` that are not 0.
    """

    median: Tensor
    steepness: Tensor
    gain: Tensor
    frequencies: Tensor


@operator
def wave_features(summaries: Tensor, waves: Waves, at: slice) -> Features:
    """The (snapshot, row, 2 * wave) features of (row, snapshot, summary), at some snapshots."""
    standard = tame(summaries - waves.median[at], waves.steepness[at]).mul_(waves.gain[at])
    phases = (standard @ waves.frequencies).transpose(0, 1)
    out = large_empty((*phases.shape[:2], 2, phases.shape[2]), torch.float32, phases.device)
    torch.cos(phases, out=out[:, :, 0])
    torch.sin(phases, out=out[:, :, 1])
    return DenseFeatures(out.flatten(2))


def tame(gaps: Tensor, steepness: Tensor) -> Tensor:
    """Float32 values that follow gaps * steepness near 0, and its logarithm far from it."""
    distances = torch.mul(gaps, steepness, out=torch.empty_like(gaps, dtype=torch.float32))
    return distances.abs().clamp_max_(1e30).log1p_().copysign_(distances)
