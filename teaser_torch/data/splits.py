"""Seeded, stratified splits that cope with very small classes."""

import numpy as np


def stratified_split(
    labels: np.ndarray, fraction: float, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """The indices kept and those held out, about `fraction` of each class.

    Each class keeps at least one series, where scikit-learn's splitters refuse a class of one.
    """
    rng = np.random.default_rng(seed)
    _, codes, counts = np.unique(labels, return_inverse=True, return_counts=True)
    quota = np.diff(np.round(counts.cumsum() * fraction), prepend=0).clip(max=counts - 1)
    by_class = np.lexsort((rng.random(len(codes)), codes))
    rank_in_class = np.argsort(by_class) - (counts.cumsum() - counts)[codes]
    held_out = rank_in_class < quota[codes]
    if not held_out.any():
        raise ValueError(
            f"Cannot hold out {fraction:.0%} of {len(labels)} series in {len(counts)} classes "
            "and keep each class: there are too few series."
        )
    return np.flatnonzero(~held_out), np.flatnonzero(held_out)
