"""Which series belong together: those of one person or machine, and exact copies."""

import hashlib
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from teaser_torch.data.arrays import as_array
from teaser_torch.data.series import Series

_BLOCK_POINTS = 2**17
_FEWEST_FOR_A_HABIT = 3  # distinct series, before a class has a usual number of copies
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)  # an odd number with well-mixed bits


def fingerprints(series: Series) -> np.ndarray:
    """A 64-bit hash of each series' points, whatever their dtype or padding.

    Model files hold these, so the formula must not change.
    """
    hashes = np.zeros(len(series), np.uint64)
    places = place_hashes(series.n_channels, series.longest)
    for rows, points in blocks(series):
        is_gap = np.isnan(points)
        terms = (points + 0.0).astype(float, "C", copy=False).view(np.uint64)  # -0.0 becomes 0.0
        terms ^= places[:, : points.shape[-1]]
        hashes[rows] = _scramble(terms).sum((1, 2), where=~is_gap if is_gap.any() else True)
    return (hashes * _GOLDEN).view(np.int64)  # the same as multiplying every term


def blocks(series: Series) -> Iterator[tuple[slice, np.ndarray]]:
    """Some rows at a time, with their (series, channel, time) points as `Series.view` has them."""
    step = max(1, _BLOCK_POINTS // (series.n_channels * series.longest))
    for start in range(0, len(series), step):
        block = series.subset(slice(start, start + step))
        yield slice(start, start + step), block.view(block.longest)


def place_hashes(n_channels: int, length: int) -> np.ndarray:
    """(channel, time) 64 random bits for each place in a series, whatever its `length`."""
    channel, time = np.indices((n_channels, length), np.uint64, sparse=True)
    return _scramble(1 + channel + time * np.uint64(n_channels)) * _GOLDEN


def find_groups(series: Series, groups: Any = None) -> np.ndarray:
    """Each series' group number: the given groups, joined wherever they share a copy."""
    return join_groups(fingerprints(series), groups)


def join_groups(hashes: np.ndarray, groups: Any) -> np.ndarray:
    """Group numbers from 0, in order of first appearance, for series with these fingerprints."""
    copies = pd.factorize(hashes)[0]
    if groups is None:
        return copies
    given = number_groups(groups, len(hashes))[0]
    n_nodes = 2 * len(hashes)  # a node for each original, then one for each given group
    links = coo_array((np.ones(len(hashes)), (copies, len(hashes) + given)), (n_nodes, n_nodes))
    return pd.factorize(connected_components(links, directed=False)[1][copies])[0]


def without_oversampling(hashes: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """The series to keep, so that a class whose series were all repeated counts as it did before.

    A series that is much more common than is usual in its class, as an idle sensor's may be,
    stays that much more common.
    """
    if pd.Index(hashes).is_unique:
        return np.arange(len(hashes))
    copies = pd.DataFrame({"hash": hashes, "label": labels}).groupby(["label", "hash"])
    counts = copies.size()
    by_class = counts.groupby("label")
    usual = by_class.median().where(by_class.size() >= _FEWEST_FOR_A_HABIT, counts.median())
    n_kept = np.round(copies["hash"].transform("size") / usual[labels].to_numpy()).clip(lower=1)
    return np.flatnonzero(copies.cumcount() < n_kept)


def number_groups(groups: Any, n_series: int) -> tuple[np.ndarray, np.ndarray]:
    """The (series,) numbers and the (group,) names of the groups that a user gave.

    Raises:
        ValueError: unless `groups` names one group for each series.
    """
    given = np.array(groups, object) if isinstance(groups, list | tuple) else as_array(groups)
    if given.shape not in ((n_series,), (n_series, 1)):
        raise ValueError(
            f"groups must name one group for each of the {n_series} series, but its shape is "
            f"{given.shape}."
        )
    numbers, names = pd.factorize(given.ravel())
    if (numbers < 0).any():
        raise ValueError(f"The group of series {numbers.argmin()} is missing (NaN or None).")
    return numbers, names


def name_hashes(names: np.ndarray) -> np.ndarray:
    """A 64-bit hash of each group's name, the same for 7, 7.0 and "7". Model files hold these."""
    texts = (str(name).removesuffix(".0").encode(errors="replace") for name in names.tolist())
    digests = b"".join(hashlib.blake2b(text, digest_size=8).digest() for text in texts)
    return np.frombuffer(digests, "<i8").astype(np.int64)


def _scramble(bits: np.ndarray) -> np.ndarray:
    """In place. With a last multiplication by `_GOLDEN`, this spreads each bit over all others."""
    shifted = bits >> np.uint64(32)
    bits ^= shifted
    bits *= _GOLDEN
    bits ^= np.right_shift(bits, np.uint64(29), out=shifted)
    return bits
