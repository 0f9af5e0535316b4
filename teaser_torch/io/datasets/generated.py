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


def generate_faults(n_series: int, share: float, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """(series, 200) points of a noisy slow wave, labelled "ok" or "fault".

    In a `share` of them, the faults, a fast wave joins at a random point from 20 to 100.
    """
    rng, time = np.random.default_rng(seed), np.arange(200)
    is_fault = rng.permutation(n_series) < round(share * n_series)
    X = np.sin(2 * np.pi * (time / 25 + rng.random((n_series, 1))))
    has_begun = is_fault[:, None] & (time >= rng.integers(20, 101, (n_series, 1)))
    X += 1.5 * np.sin(2 * np.pi * time / 5) * has_begun + rng.normal(0, 0.3, X.shape)
    return X, np.where(is_fault, "fault", "ok")
