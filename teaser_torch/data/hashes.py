"""Hashes of series' points, by which exact copies are known."""

import numpy as np

from teaser_torch.data.series import Series

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)  # an odd number with well-mixed bits


def fingerprints(series: Series) -> np.ndarray:
    """A 64-bit hash of each series' points, whatever their dtype or padding.

    Model files hold these, so the formula must not change.
    """
    if series.source_hashes is not None:
        return series.source_hashes[series.rows]
    hashes = np.zeros(len(series), np.uint64)
    places = place_hashes(series.n_channels, series.longest)
    for rows, part in series.parts():
        is_gap = np.isnan(points := part.view(part.longest))
        terms = (points + 0.0).astype(float, "C", copy=False).view(np.uint64)  # -0.0 becomes 0.0
        terms ^= places[:, : points.shape[-1]]
        hashes[rows] = _scramble(terms).sum((1, 2), where=~is_gap if is_gap.any() else True)
    return (hashes * _GOLDEN).view(np.int64)  # the same as multiplying every term


def place_hashes(n_channels: int, length: int) -> np.ndarray:
    """(channel, time) 64 random bits for each place in a series, whatever its `length`."""
    channel, time = np.indices((n_channels, length), np.uint64, sparse=True)
    return _scramble(1 + channel + time * np.uint64(n_channels)) * _GOLDEN


def _scramble(bits: np.ndarray) -> np.ndarray:
    """In place. With a last multiplication by `_GOLDEN`, this spreads each bit over all others."""
    shifted = bits >> np.uint64(32)
    bits ^= shifted
    bits *= _GOLDEN
    bits ^= np.right_shift(bits, np.uint64(29), out=shifted)
    return bits
