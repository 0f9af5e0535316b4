"""The hybrid's network against a naive loop."""

import numpy as np
import pytest
import torch
from torch.nn.functional import gelu

from teaser_torch.model.draws import Draws
from teaser_torch.model.slaves.pyramid import Level


@pytest.mark.parametrize("seed", range(8))
def test_a_level_reads_what_a_loop_does_however_its_input_is_cut(seed):
    rng = np.random.default_rng(seed)
    stride, stops = int(rng.integers(1, 5)), sorted(rng.choice(range(1, 30), 6, replace=False))
    level, inputs = Level(3, 5, stride), torch.randn(2, 30, 3)
    level.dense.draw(Draws(seed, torch.device("cpu")))
    padded = torch.cat([torch.zeros(2, stride, 3), inputs], 1)
    windows = padded.unfold(1, 2 * stride, stride).mT.flatten(2)
    frames, start, memory = gelu(level.dense(windows)), 0, level.new_memory(2)
    for stop in stops:
        count = stop // stride
        _, read, memory = level(inputs[:, start:stop], start, torch.full((2, 1), count), *memory)
        expected = torch.zeros(2, 10)
        if count:
            expected = torch.cat([frames[:, :count].mean(1), frames[:, count - 1]], 1)
        torch.testing.assert_close(read[:, 0], expected)
        start = stop
