"""Stretches of recordings, dealt to folds so that each is watched by slaves that never saw it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from teaser_torch.data.recordings import Events, Recordings

N_FOLDS = 3
_N_SHARES = 9  # a stretch holds at most one in so many of the events, and two of the points


@dataclass(frozen=True)
class Stretch:
    """A recording or a part of one, with events whose times count from its own start.

    Attributes:
        points: (channel, time).
        owner: the name of its group, or without groups of its recording.
        group: stretches with the same number are never parted.
        after_holes: the positions of the points that follow a hole.
    """

    points: np.ndarray
    events: Events
    owner: str
    group: int
    after_holes: Sequence[int] = ()
    fold: int = 0

    def __len__(self) -> int:
        return self.points.shape[-1]


def into_folds(
    recordings: Recordings, events: Events, groups: Any, after_holes: Sequence[Sequence[int]] = ()
) -> list[Stretch]:
    """Stretches in two or three folds, each with events. `events` have class numbers for labels.

    Without `groups`, a recording that holds much of the data is cut between its events.
    """
    after_holes = after_holes or [()] * len(recordings)
    if groups is None:
        stretches = _cut(recordings, events, after_holes)
    else:
        numbers, names = _number_groups(groups, recordings)
        stretches = [
            Stretch(points, events.of(i), str(names[numbers[i]]), numbers[i], after_holes[i])
            for i, points in enumerate(recordings.points)
        ]
    fold = _deal(stretches, np.bincount(events.label))
    return [replace(one, fold=int(fold[one.group])) for one in stretches]


def _cut(
    recordings: Recordings, events: Events, after_holes: Sequence[Sequence[int]]
) -> list[Stretch]:
    most_events = -(-len(events) // _N_SHARES)
    most_points = 2 * recordings.lengths.sum() / _N_SHARES
    stretches: list[Stretch] = []
    for index, points in enumerate(recordings.points):
        own, name = events.of(index), str(recordings.names[index])
        for first, last in pairwise(_edges(points.shape[-1], own, most_events, most_points)):
            held = own[(own.start >= first) & (own.end <= last)]
            held = replace(held, start=held.start - first, end=held.end - first)
            holes = [at - first for at in after_holes[index] if first < at < last]
            stretches.append(Stretch(points[:, first:last], held, name, len(stretches), holes))
    return stretches


def _edges(length: int, events: Events, most_events: int, most_points: float) -> list[int]:
    """Cut in wide gaps between events, and then evenly wherever that leaves too many points.

    Close events stay together, so that held-out stretches show whether each gets its alarm.
    """
    midway, gaps = (events.end[:-1] + events.start[1:]) // 2, events.start[1:] - events.end[:-1]
    firsts = range(most_events // 2, len(events) - (most_events + 1) // 2, most_events)
    widest = [first + gaps[first : first + most_events].argmax() for first in firsts]
    edges = [0]
    for first, last in pairwise([0, *midway[np.array(widest, int)], length]):
        n_parts = int(np.ceil((last - first) / most_points))
        even = np.linspace(first, last, n_parts + 1)[1:-1].astype(int)
        margin = events.end - events.start
        is_near = (even[:, None] > events.start - margin) & (even[:, None] < events.end + margin)
        edges += [*even[~is_near.any(1)], last]
    return sorted(set(edges))


def _deal(stretches: list[Stretch], class_counts: np.ndarray) -> np.ndarray:
    """Each group's fold, stratified by the rarest class in it.

    Neighbours stay together, since they are the likeliest to share a person, a machine or a day.
    """
    rarity = class_counts.argsort(kind="stable").argsort()
    stratum = np.full(1 + max(one.group for one in stretches), len(rarity))
    for one in stretches:
        stratum[one.group] = rarity[one.events.label].min(initial=stratum[one.group])
    n_with_events = (stratum < len(rarity)).sum()
    if n_with_events < 2:
        raise ValueError(
            "All events lie in one group, so none can be held out to set the threshold. "
            "Leave out groups, and stretches of the recordings are held out in their place."
        )
    order = stratum.argsort(kind="stable")
    in_turn = np.arange(len(order)) % min(N_FOLDS, n_with_events)
    fold = np.empty_like(order)
    fold[order] = in_turn[np.lexsort((in_turn, stratum[order]))]
    return fold


def _number_groups(groups: Any, recordings: Recordings) -> tuple[np.ndarray, np.ndarray]:
    """Each recording's group as a number, and the groups' names."""
    if isinstance(groups, pd.Series) and set(recordings.names) <= set(groups.index):
        groups = groups.to_dict()
    if isinstance(groups, Mapping):
        groups = [groups.get(name) for name in recordings.names]
    if np.shape(groups) != (len(recordings),):
        raise ValueError(
            f"groups must be a dict by recording, or a list of one group for each of the "
            f"{len(recordings)} recordings."
        )
    numbers, names = pd.factorize(np.fromiter(groups, object))
    if (numbers < 0).any():
        raise ValueError(f"Recording {recordings.names[numbers.argmin()]!r} has no group.")
    return numbers, names
