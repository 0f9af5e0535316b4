"""Seeded, stratified splits that keep groups whole and cope with very small classes."""

import warnings

import numpy as np

_MANY_GROUPS = 2_000


def stratified_split(
    labels: np.ndarray,
    fraction: float,
    seed: int,
    groups: np.ndarray | None = None,
    at_least: np.ndarray | int = 0,
) -> tuple[np.ndarray, np.ndarray]:
    """The indices kept and those held out, about `fraction` of each class.

    Each class keeps at least one series, where scikit-learn's splitters refuse a class of one.

    Args:
        groups: each series' group number. A group goes to one side as a whole.
        at_least: for each class, the series to hold out even if `fraction` gives fewer.
    """
    codes = _numbered(labels)
    counts = np.bincount(codes)
    groups = np.arange(len(codes)) if groups is None else _numbered(groups)
    stratum, size = _rarest_classes(codes, counts, groups), np.bincount(groups)
    totals = np.bincount(stratum, size, len(counts))
    quota = np.diff(np.round(totals.cumsum() * fraction), prepend=0).clip(min=at_least)

    oversized = size > 2 * quota[stratum]  # these come last, so that smaller ones fill the quota
    order = np.random.default_rng(seed).random(len(size)).argsort()
    small = np.min_scalar_type(2 * len(counts))  # such integers sort quickly
    key = (2 * stratum + oversized).astype(small)
    order = order[key[order].argsort(kind="stable")]
    stratum, size = stratum[order], size[order]
    before = size.cumsum() - size - (totals.cumsum() - totals)[stratum]
    wanted = (before + size / 2 < quota[stratum]) | (before == 0) & (quota[stratum] > 0)
    is_last = before + size == totals[stratum]
    held_out = np.isin(groups, order[wanted & ~is_last])

    for lost in np.flatnonzero(np.bincount(codes, ~held_out) == 0):  # only in rarer classes' groups
        held_out &= groups != groups[codes == lost][0]
    if not held_out.any():
        grouped = f" and {len(size)} group(s)" * (len(size) < len(codes))
        raise ValueError(
            f"Cannot hold out {fraction:.0%} of {len(labels)} series in {len(counts)} classes"
            f"{grouped} and keep each class: there are too few {'groups' if grouped else 'series'}."
        )
    return np.flatnonzero(~held_out), np.flatnonzero(held_out)


def stratified_fold(
    labels: np.ndarray, groups: np.ndarray, n_folds: int, fold: int, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """The indices kept and those held out by one fold. `groups` are numbers from 0, none parted."""
    from sklearn.model_selection import StratifiedGroupKFold, StratifiedKFold

    codes, firsts = _numbered(labels), np.unique(groups, return_index=True)[1]
    if len(firsts) < n_folds or np.bincount(codes).max() < n_folds:
        raise ValueError(
            f"{len(labels):,} series in {len(firsts):,} group(s) are too few for {n_folds} folds."
        )
    # Balancing the groups' sizes takes a loop over them, and among so many they even out.
    are_many = len(firsts) > max(_MANY_GROUPS, n_folds * (codes.max() + 1))
    with warnings.catch_warnings(action="ignore"):  # of a class that some folds lack
        if are_many or len(firsts) == len(groups):
            folds = StratifiedKFold(n_folds, shuffle=True, random_state=seed)
            held_out = np.isin(groups, list(folds.split(firsts, codes[firsts]))[fold][1])
        else:
            folds = StratifiedGroupKFold(n_folds, shuffle=True, random_state=seed)
            held_out = np.isin(
                np.arange(len(codes)), list(folds.split(codes, codes, groups))[fold][1]
            )
    if not held_out.any():
        raise ValueError(f"Fold {fold} of {n_folds} would be empty with these groups. Use fewer.")
    return np.flatnonzero(~held_out), np.flatnonzero(held_out)


def halves(labels: np.ndarray, groups: np.ndarray, seed: int) -> np.ndarray:
    """(series, 2), true for the half that each is in. A group is in one, but no half lacks a class:
    the series of a class that would lie in one half alone are in both."""
    codes, groups = _numbered(labels), _numbered(groups)
    rarest = _rarest_classes(codes, counts := np.bincount(codes), groups)
    weight = np.bincount(groups, codes == rarest[groups])
    # By class and then by size, so that each half gets every other one of similar groups.
    order = np.lexsort((np.random.default_rng(seed).random(len(weight)), weight, rarest))
    half = (order.argsort() % 2)[groups]
    n_in_second = np.bincount(codes, half)
    in_both = (n_in_second == 0) | (n_in_second == counts)
    return (half[:, None] == np.arange(2)) | in_both[codes, None]


def _rarest_classes(codes: np.ndarray, counts: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """The rarest class in each group, by which the groups are stratified."""
    by_rarity = counts.argsort(kind="stable")
    rarest = np.full(groups.max() + 1, len(counts))
    np.minimum.at(rarest, groups, by_rarity.argsort()[codes])
    return by_rarity[rarest]


def _numbered(names: np.ndarray) -> np.ndarray:
    """Each one's position among the distinct names, in order."""
    return np.unique(names, return_inverse=True)[1]
