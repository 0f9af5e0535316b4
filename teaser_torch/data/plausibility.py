"""Warnings about input that can be computed on, but can hardly be what the user meant."""

from collections.abc import Sequence

import numpy as np

from teaser_torch.data.series import Series
from teaser_torch.data.user_warnings import warn

# Up to this many channels or classes are believable whatever the size of the set.
FEW = 6


def warn_of_odd_shape(series: Series, n_classes: int) -> None:
    if series.channel_names is None and series.n_channels > max(FEW, series.longest):
        warn(
            f"The series have {series.n_channels:,} channels of only {series.longest} points. If "
            "X is (series, time, channels), transpose it to (series, channels, time) with "
            "X.swapaxes(1, 2).",
        )
    if n_classes > max(FEW, len(series) / 2):
        warn(
            f"There are {n_classes:,} classes for {len(series):,} series, so most classes have a "
            "single series. Check that the labels are not ids or measurements.",
        )


def warn_if_too_short(lengths: np.ndarray, snapshots: Sequence[int]) -> bool:
    """Warn if most complete series end before the model can judge them, or any long before."""
    first, last = snapshots[0], snapshots[-1]
    too_short = np.median(lengths) < min(first, last / 8) or lengths.min() < first / 4
    if too_short:
        warn(
            f"{(lengths < first).sum():,} of {len(lengths):,} series are shorter than the model's "
            f"first snapshot of {first} points, and the shortest has {lengths.min()}. Their labels "
            "are little more than guesses. Check that series and time are not transposed.",
        )
    return bool(too_short)
