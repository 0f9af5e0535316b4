"""Made-up recordings in which events come at random times."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from teaser_torch.data.recordings import COLUMNS

_SPACING = 8  # event lengths from one event to the next, on average
_EVENT_LENGTH = 80
SHORTEST_RECORDING = _SPACING * _EVENT_LENGTH  # that holds an event of the default length


def generate_recordings(
    n_recordings: int = 4,
    length: int = 6_000,
    n_classes: int = 3,
    n_channels: int = 2,
    event_length: int = _EVENT_LENGTH,
    noise: float = 0.5,
    seed: int = 0,
) -> tuple[dict[str, np.ndarray], pd.DataFrame]:
    """Float32 (channel, time) recordings by name, and the table of their events.

    An event is a wave that swells and fades, and its class sets the period. The background is
    noise on a wandering level, with bumps that are as high as an event and are none.
    """
    rng = np.random.default_rng(seed)
    periods = np.geomspace(event_length / 16, event_length / 5, n_classes)
    slot = _SPACING * event_length
    recordings: dict[str, np.ndarray] = {}
    rows: list[tuple[str, int, int, str]] = []
    for name in (f"recording_{number}" for number in range(n_recordings)):
        fast, slow = noise * rng.standard_normal((2, n_channels, length))
        points = fast + lfilter([0.05], [1, -0.995], slow)
        for first in range(0, length - slot + 1, slot):
            label, size = len(rows) % n_classes, round(event_length * rng.uniform(0.75, 1.25))
            start, bump = first + (event_length * rng.uniform((1, 5), (3, 6.5))).astype(int)
            swell = np.sqrt(np.hanning(size + 2)[1:-1])
            wave = np.sin(2 * np.pi * (np.arange(size) / periods[label] + rng.random()))
            height, bump_height = rng.uniform(1, 2.5, (2, n_channels, 1))
            points[:, start : start + size] += height * swell * wave
            points[:, bump : bump + size // 2] += bump_height * np.hanning(size // 2)
            rows.append((name, start, start + size, f"wave_{label}"))
        recordings[name] = points.astype(np.float32)
    return recordings, pd.DataFrame(rows, columns=COLUMNS)
