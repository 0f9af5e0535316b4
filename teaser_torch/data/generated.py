"""Made-up series whose class shows only after a random onset."""

import numpy as np


def generate_series(
    n_series: int, length: int, n_classes: int, noise: float, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """Float32 (series, time) noise, with a wave that starts in the first half, and its labels.

    The class sets the wave's period. Onset, phase and amplitude are random, so no fixed snapshot
    is both early and safe.
    """
    rng = np.random.default_rng(seed)
    labels = rng.permutation(n_series) % n_classes
    onset, phase, strength = rng.random((3, n_series, 1), dtype=np.float32)
    period = np.geomspace(5, 16, n_classes, dtype=np.float32)[labels, None]
    time = np.arange(length, dtype=np.float32)
    wave = np.sin(2 * np.pi * (time / period + phase)) * (time >= onset * length / 2)
    wave *= 1 + strength
    wave += noise * rng.standard_normal((n_series, length), dtype=np.float32)
    return wave, labels
