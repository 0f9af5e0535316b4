"""Finding copies of a series that rounding has changed, as float32 or a trip through CSV does.

No hash survives rounding, since any point may lie on the edge of a bin. A *sketch* does: eight
fixed random projections of a series, whose distance from another's estimates the root mean square
of their difference. Two series are copies if their sketches are close, and also far closer than
those of their other neighbours. That needs no knowledge of the digits that were kept.
"""

from functools import lru_cache

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from teaser_torch.data.hashes import place_hashes
from teaser_torch.data.series import Series

_N_PROJECTIONS = 8
_SAMPLE_POINTS = 2**16
_SAME = 1e-5  # distances are in standard deviations of a series
_MOST_VERSIONS = 3  # of one series, rounded in different ways, behind which a gap is sought
# The farthest that a copy may be, and how many times farther the next neighbour must be.
_CLEAR, _LIKELY, _POSSIBLE = (0.05, 10), (0.3, 3), (0.3, 1.5)
_TELLING_SHARE = 0.25


def channel_scales(series: Series) -> np.ndarray:
    """(2, channel, 1): each channel's typical level, and its typical deviation within a series."""
    n_sampled = max(8, _SAMPLE_POINTS // (series.n_channels * series.longest))
    rows = series.at_hand()
    points = series.subset(rows[:: -(-len(rows) // n_sampled)]).array(series.longest)
    is_seen = ~np.isnan(points)
    deviation = np.sqrt(_mean(_centred(points, ~is_seen) ** 2, is_seen))
    deviation = np.ma.median(np.ma.masked_equal(deviation, 0), 0).filled(1)
    return np.stack([np.median(_mean(points, is_seen), 0), deviation])


def sketches(series: Series, scales: np.ndarray, ignore_level: bool) -> np.ndarray:
    """Float32 (series, projection) sketches. Model files hold these, so the formula must stay.

    Args:
        scales: from `channel_scales`. Only sketches with the same scales can be compared.
        ignore_level: give a shifted or rescaled series the same sketch.
    """
    directions = _directions(series.n_channels, series.longest) / scales[1, ..., None]
    found = np.zeros((len(series), _N_PROJECTIONS), np.float32)
    for rows, part in series.parts():
        is_gap = np.isnan(points := part.view(part.longest))
        if not ignore_level:
            values, size = np.where(is_gap, 0, points - scales[0]), (~is_gap).sum((1, 2))
        else:
            values = _centred(points, is_gap)
            size = np.square(np.einsum("nct,nct->nc", values, values) ** 0.5 / scales[1].T).sum(1)
        projected = np.tensordot(values, directions[:, : points.shape[-1]])
        found[rows] = (projected / np.sqrt(np.where(size > 0, size, 1))[:, None]).clip(-1e38, 1e38)
    return found


@lru_cache(1)
def _directions(n_channels: int, length: int) -> np.ndarray:
    """(channel, time, projection), whose squares at one place sum to about 1."""
    shifts = 8 * np.arange(_N_PROJECTIONS, dtype=np.uint64)
    draws = (place_hashes(n_channels, length)[..., None] >> shifts).astype(np.uint8)
    return (draws - 127.5) * (3 / _N_PROJECTIONS) ** 0.5 / 128


def has_copy(sketched: np.ndarray, known: np.ndarray) -> np.ndarray:
    """(series,) whether each of `sketched` is a copy of one of the `known` sketches.

    Coarse rounding moves a copy nearly as far as other series lie. New series seldom come that
    close, so where many are likely copies, each of another series, every possible one counts too.
    """
    tree = KDTree(np.unique(known, axis=0))
    distances, nearest = tree.query(sketched, _MOST_VERSIONS + 1)
    clear = _are_copies(sketched, distances, *_CLEAR)[:, 0]
    likely, possible = (
        _are_copies(sketched, distances[:, :2], *rule)[:, 0] for rule in (_LIKELY, _POSSIBLE)
    )
    originals = np.unique(nearest[likely & (distances[:, 0] > _SAME), 0])
    is_coarse = len(originals) > _TELLING_SHARE * len(np.unique(sketched, axis=0))
    return clear | possible & is_coarse


def number_copies(sketched: np.ndarray) -> np.ndarray:
    """(series,) numbers, the same for the series whose sketches show them to be copies."""
    distinct, numbers = np.unique(sketched, axis=0, return_inverse=True)
    ranks = np.arange(_MOST_VERSIONS + 1) + 2  # the first is the series itself
    distances, nearest = KDTree(distinct).query(distinct, ranks)
    rows, columns = _are_copies(distinct, distances, *_CLEAR).nonzero()
    links = coo_array((np.ones(len(rows)), (rows, nearest[rows, columns])), (len(distinct),) * 2)
    return connected_components(links, directed=False)[1][numbers.ravel()]


def _are_copies(
    sketched: np.ndarray, distances: np.ndarray, farthest: float, gap: float
) -> np.ndarray:
    """(series, rank) which neighbours but the last are copies, given their rising `distances`."""
    near, behind = distances[:, :-1], distances[:, 1:]
    size = np.linalg.norm(sketched.astype(float), axis=1, keepdims=True).clip(min=1)
    has_gap = (near <= farthest * size) & (gap * near <= behind) & np.isfinite(behind)
    return np.logical_or.accumulate(has_gap[:, ::-1], 1)[:, ::-1] | (near <= _SAME)


def _centred(points: np.ndarray, is_gap: np.ndarray) -> np.ndarray:
    """Each channel of each series less its mean. Gaps and constant channels are exactly 0."""
    if is_gap.any():
        values = np.subtract(points, np.fmin.reduce(points, 2, keepdims=True), dtype=float)
        return np.where(is_gap, 0, values - _mean(values, ~is_gap))
    values = points.astype(float)
    values -= values[..., :1].copy()
    values -= np.einsum("nct->nc", values)[..., None] / values.shape[-1]
    return values


def _mean(points: np.ndarray, is_seen: np.ndarray) -> np.ndarray:
    total = points.sum(2, where=is_seen, keepdims=True)
    return total / is_seen.sum(2, keepdims=True).clip(min=1)
