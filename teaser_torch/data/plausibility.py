"""Warnings about input that can be computed on, but can hardly be what the user meant."""

from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from teaser_torch.data.channels import Names, excerpt
from teaser_torch.data.user_warnings import warn

if TYPE_CHECKING:  # it imports torch, which reading a file does not need
    from teaser_torch.data.series import Series

# Up to this many channels or classes are believable whatever the size of the set.
FEW = 6
_SAMPLE_POINTS = 2**18
_FEWEST_TO_LEAK = 8  # series
_FEWEST_CODES = 5  # of another number, to pass for one
_FAR = 3  # times the range of a channel's other values
_CODES = {99, 999, 9_999, 99_999, 999_999, 32_767, 32_768, 65_535}  # or their negatives


def warn_of_odd_shape(series: "Series", n_classes: int) -> None:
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


def warn_of_placeholders(series: "Series") -> None:
    """Numbers that stand for padding or for a missing value, in a sample of the series."""
    points = series.subset(_sample(series)).view(series.longest)
    warn_of_codes(points.swapaxes(0, 1).reshape(series.n_channels, -1))
    for verb, inward in (("end in", points[..., ::-1]), ("begin with", points)):
        values, counts = np.unique(inward[..., 0], return_counts=True)
        is_usual = (inward == (usual := values[counts.argmax()])).all(1)
        runs = is_usual.cumprod(1).sum(1)
        is_long = runs >= max(3, series.longest / 20)
        elsewhere = (is_usual.sum() - runs.sum()) / max(1, is_usual.size - runs.sum())
        if is_long.mean() > 0.25 and elsewhere < 0.05 and runs.min() < series.longest:
            run = f"{verb} a run of {f'{usual:g}' if usual else 'zeros'}"
            warn(
                f"{is_long.mean():.0%} of the series {run}. If that is padding, pad their ends "
                "with NaN instead, or it is read as points and distorts the earliness."
            )


def warn_of_codes(points: np.ndarray) -> None:
    """A number such as -9999, or any that recurs, far from all else in (channel, any) points."""
    for channel, values in enumerate(points):
        for code in filter(None, (np.fmin.reduce(values), np.fmax.reduce(values))):
            if _is_a_code(code, values):
                return warn(
                    f"Channel {channel} holds {code:g}, far from all its other values. If that "
                    "marks a missing value, replace it with NaN: a model reads it as data."
                )
    return None


def _is_a_code(code: float, values: np.ndarray) -> bool:
    for some in (values[:1_000], values):  # the first few rule out nearly all, and cheaply
        others = some[(some != code) & ~np.isnan(some)].astype(float)
        if len(others) and np.abs(others - code).min() <= _FAR * np.ptp(others):
            return False
    if not (len(others) and np.ptp(others) > 0):
        return False
    recurs = int(np.count_nonzero(values == code)) >= _FEWEST_CODES
    return abs(float(code)) // 1 in _CODES or (recurs and len(np.unique(others[:1_000])) > 20)


def warn_of_leaks(series: "Series", labels: np.ndarray) -> None:
    """For the columns of frames. Those of a file were checked when it was read."""
    if not series.channel_names or series.layout or len(rows := _sample(series)) < _FEWEST_TO_LEAK:
        return
    points, labels = series.subset(rows).view(series.longest), labels[rows]
    copies = copies_of_labels([points], labels) if len(rows) >= 2 * len(set(labels)) else []
    names = series.channel_names
    leaks = [f"column {excerpt(names[index])} changes only with the label" for index in copies]
    for leak in leaks or flags_of_one_class(points, names, labels):
        warn(f"In X, {leak}. If it holds the label, drop it.")


def copies_of_labels(pieces: Iterable[np.ndarray], labels: np.ndarray) -> list[int]:
    """The channels of (series, channel, time) pieces that are constant, and spell the label."""
    levels, is_constant = [], np.True_
    for piece in pieces:
        levels.append(np.fmax.reduce(piece, axis=2))
        if not (is_constant := is_constant & (levels[-1] == np.fmin.reduce(piece, 2)).all(0)).any():
            return []
    copies, level, n_classes = [], np.concatenate(levels), len(set(labels))
    for index in np.flatnonzero(is_constant) if not is_constant.all() else []:
        n_values, n_pairs = (
            len(set(level[:, index])),
            len({*zip(level[:, index], labels, strict=True)}),
        )
        is_finer = n_pairs == n_values <= len(labels) / 4 and n_classes > 1
        copies += [int(index)] * (n_values > 1 and (n_pairs == n_classes or is_finer))
    return copies


def flags_of_one_class(points: np.ndarray, names: Names, labels: np.ndarray) -> Iterator[str]:
    """A clause for each channel of (series, channel, time) points that gives one class away."""
    for name, own in zip(names, points.swapaxes(0, 1), strict=False):
        if len(own) < _FEWEST_TO_LEAK or (own[:_FEWEST_TO_LEAK] % 1 > 0).any():
            continue
        low, high = np.fmin.reduce(own, 1), np.fmax.reduce(own, 1)
        top, bottom = np.fmax.reduce(high), np.fmin.reduce(low)
        for value, is_on in ((top, high == top), (bottom, low == bottom)):
            if len(owners := np.unique(labels[is_on])) != 1 or is_on.mean() >= 0.8:
                continue
            share = is_on[labels == owners[0]].mean()
            is_telling = share > 0.8 or np.mean(labels == owners[0]) ** is_on.sum() < 1e-3
            if is_telling and len(np.unique(own[~np.isnan(own)])) == 2:
                owner = excerpt(str(owners[0]))
                yield f"column {excerpt(name)} turns to {value:g} only in series of class {owner}"
                break


def _sample(series: "Series") -> np.ndarray:
    return series.sample(max(2, _SAMPLE_POINTS // (series.n_channels * series.longest)), 0)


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
