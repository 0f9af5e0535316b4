"""The order in which a pass reads series that do not fit in memory.

Training loads a *window* of them, and shuffles that. The order must give each window a fair mix of
the set, and must let each block of the storage be read about once, from its start to its end.
"""

import numpy as np

_MOST_LANES, _FEWEST_STRETCHES = 16, 8
_SLACK = 1.1  # by which neighbours may be more often alike than chance makes them


def reading_order(
    rows: np.ndarray,
    edges: np.ndarray,
    n_readers: int,
    labels: np.ndarray,
    groups: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """The positions of `rows`, so that any long run of them makes a good window.

    Several random blocks are read side by side. If the set is sorted, each class goes through them
    at its own pace, so that a window holds the same share of every class.

    Args:
        edges: the first row of each block, and then the number of rows.
        n_readers: how many blocks may be open at once.
    """
    is_sorted = _is_clumped(labels) or _is_clumped(groups)
    if is_sorted and len(edges) <= _FEWEST_STRETCHES:  # worth the cost of starting within a block
        edges = np.unique(np.linspace(0, edges[-1], _FEWEST_STRETCHES + 1).astype(int))
    n_blocks, block = len(edges) - 1, edges.searchsorted(rows, "right") - 1
    n_turns = -(-n_blocks // min(_MOST_LANES, max(1, n_readers // 2)))
    turn = rng.permutation(n_blocks) % n_turns
    order = np.argsort(turn[block] + (rows - edges[block]) / np.diff(edges)[block], kind="stable")
    if not is_sorted:
        return order
    order, counts = order[labels[order].argsort(kind="stable")], np.bincount(labels)
    rank = np.arange(len(order)) - (counts.cumsum() - counts - rng.random(len(counts))).repeat(
        counts
    )
    return order[np.argsort(rank / counts.repeat(counts), kind="stable")]


def _is_clumped(numbers: np.ndarray) -> bool:
    """Whether neighbours share a number clearly more often than they would after shuffling."""
    n_alike, n_pairs, counts = (np.diff(numbers) == 0).sum(), len(numbers) - 1, np.bincount(numbers)
    by_chance = counts @ (counts - 1) / len(numbers)
    is_clear = n_alike - by_chance > 4 * np.sqrt(min(by_chance, n_pairs - by_chance) + 1)
    odds_rose = n_alike * (n_pairs - by_chance) > _SLACK * by_chance * (n_pairs - n_alike)
    return bool(is_clear and odds_rose)
