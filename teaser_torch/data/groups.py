"""Which series belong together: those of one person or machine, and exact copies."""

import hashlib
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from teaser_torch.data.numbers import as_array

_FEWEST_FOR_A_HABIT = 3  # distinct series, before a class has a usual number of copies


def join_groups(hashes: np.ndarray, groups: Any) -> np.ndarray:
    """Numbers from 0 for the given groups, joined wherever they share a series' fingerprint."""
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
