"""From the user's labels to class numbers."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import column_or_1d

from teaser_torch.data.numbers import as_array
from teaser_torch.data.series import Series

MAX_CLASSES = 10_000


def labels_of(series: Series, y: Any) -> np.ndarray:
    """`y`, or without it the labels that came with the series."""
    return as_labels(series.source_labels if y is None else y, len(series), series.ids)


def as_labels(y: Any, n_series: int, ids: pd.Index | None = None) -> np.ndarray:
    """One label for each series, none of them missing. A pandas `y` is joined to any `ids`."""
    if y is None:
        raise ValueError(
            "Labels are needed: this requires y to be passed, but the target y is None."
        )
    if ids is not None and isinstance(y, pd.Series):
        y = _joined(y, ids)
    # NumPy would turn the NaN and the numbers in a list with some text into text too.
    mixed = isinstance(y, list | tuple) and 0 < sum(isinstance(v, str) for v in y) < len(y)
    labels = np.array(y, dtype=object) if mixed else as_array(y)
    labels = column_or_1d(labels, warn=True)
    if len(labels) != n_series:
        raise ValueError(f"X has {n_series} series, but y has {len(labels)} labels.")
    missing = pd.isna(labels)
    if missing.any():
        raise ValueError(f"The label of series {missing.argmax()} is missing (NaN or None).")
    return labels


def _joined(y: pd.Series, ids: pd.Index) -> pd.Series:
    """Labels indexed by series, or by series and time, in the order of `ids`."""
    if y.index.nlevels == ids.nlevels + 1:
        by_series = y.groupby(level=list(range(ids.nlevels)))
        if (counts := by_series.nunique()).max() > 1:
            raise ValueError(f"Series {counts.idxmax()!r} has more than one label.")
        y = by_series.first()
    # An index of 0, 1, 2 without a name is only pandas' default, and says nothing of ids.
    is_default = y.index.name is None and y.index.equals(pd.RangeIndex(len(y)))
    if is_default or not y.index.is_unique or not ids.isin(y.index).any():
        return y
    return y.reindex(ids)


def encode_labels(labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The sorted classes, and each label's position among them."""
    try:
        classes, codes = np.unique(labels, return_inverse=True)
    except TypeError:
        kinds = sorted({type(label).__name__ for label in labels})
        raise ValueError(f"The labels mix types ({', '.join(kinds)}); use one.") from None
    for label in classes.tolist():
        if isinstance(label, float) and not label.is_integer():
            raise ValueError(
                f"Unknown label type: continuous. y holds {label}, which looks like a "
                "measurement; classes must be whole numbers, booleans or text."
            )
    if len(classes) < 2:
        raise ValueError(f"y holds only one class, {classes.tolist()[0]!r}; at least 2 are needed.")
    if len(classes) > MAX_CLASSES:
        raise ValueError(f"y holds {len(classes):,} classes, and the limit is {MAX_CLASSES:,}.")
    return classes, codes


def match_labels(labels: np.ndarray, classes: np.ndarray) -> np.ndarray:
    """Each label's position among `classes`, or -1 for a class that training never saw.

    Where one side is text and the other numbers, as when they come from files of different
    kinds, they match by spelling.
    """
    position = {str(label): index for index, label in enumerate(classes.tolist())}
    position |= {label: index for index, label in enumerate(classes.tolist())}
    return np.array([position.get(one, position.get(str(one), -1)) for one in labels.tolist()])
