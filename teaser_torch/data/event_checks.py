"""Warnings about events that can be trained on, but can hardly be what the user meant."""

import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from teaser_torch.data.channels import Names
from teaser_torch.data.user_warnings import warn

LOOK_LIKE_SECONDS = (
    "the events were read as points, but all lie at the very start of their recordings, so they "
    "look like seconds. Say which with load_recordings' unit='s' or unit='points'"
)
_USUAL_RATE = 50  # points a second, where the rate is unknown
_MOST_MARKS = 32  # distinct values; a channel with more is a measurement
_MIRRORS = 0.7  # of the points that an event or the channel marks, the share that both do


def look_like_seconds(ends: Any, lengths: Sequence[int], rates: Sequence[float | None]) -> bool:
    """Whether every event would still lie in its recording, if it were counted in seconds."""
    per_second = np.array([rate or _USUAL_RATE for rate in rates])
    fits = np.asarray(ends) * per_second <= np.add(lengths, per_second)
    return bool((fits & (per_second >= 2)).all())


def warn_of_like_labels(classes: np.ndarray) -> None:
    """Typed labels may differ by a slip. Short codes may well differ only in case."""
    seen: dict[str, str] = {}
    for label in (one for one in classes.tolist() if isinstance(one, str) and len(one) > 2):
        plain = unicodedata.normalize("NFKC", label).casefold().strip(" .,;")
        if seen.setdefault(plain, label) != label:
            warn(f"The labels {seen[plain]!r} and {label!r} look alike, but are two classes.")


def warn_of_mirrors(
    recordings: Sequence[np.ndarray], names: Names | None, events: Iterable[tuple[int, int, int]]
) -> None:
    """Warn if a channel is little else than the events.

    Args:
        recordings: (channel, time) points.
        events: the position of each one's recording, its start and its end.
    """
    inside = [np.zeros(points.shape[1], bool) for points in recordings]
    for recording, start, end in events:
        inside[recording][start:end] = True
    is_event = np.concatenate(inside)
    if is_event.all() or not is_event.any():
        return
    for channel in range(len(recordings[0])):
        parts = [points[channel] for points in recordings]
        if len(np.unique(parts[0][:: len(parts[0]) // 1000 + 1])) > _MOST_MARKS:
            continue
        codes, values = pd.factorize(np.concatenate(parts), use_na_sentinel=False)
        n_inside, n_all = np.bincount(codes, is_event), np.bincount(codes)
        marks = n_inside > n_all / 2
        n_either = n_all[marks].sum() + n_inside[~marks].sum()
        is_marks = len(values) <= _MOST_MARKS and not marks.all()
        if is_marks and n_inside[marks].sum() >= _MIRRORS * n_either:
            name = repr(names[channel]) if names else channel
            warn(
                f"Channel {name} mirrors the events, so a detector would learn to read it instead "
                "of the sensors. If it holds the labels, name it with load_recordings' "
                "event_column=, or leave it out."
            )
