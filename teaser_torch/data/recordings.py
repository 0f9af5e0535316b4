"""Long recordings and the table of their events, checked against each other."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from teaser_torch.data.arrays import as_series
from teaser_torch.data.channels import Names, listing
from teaser_torch.data.columns import Columns
from teaser_torch.data.labels import encode_labels, match_labels
from teaser_torch.data.timing.clocks import Clock

COLUMNS = ("recording", "start", "end", "label")
ONLY_LABEL = "event"  # of a table without labels


@dataclass(frozen=True)
class Recordings:
    """Each recording's name and its (channel, time) points, which are the caller's own."""

    names: list[Any]
    points: list[np.ndarray]
    channel_names: Names | None
    clocks: list[Clock | None] | None = None
    layout: dict[str, Any] | None = None  # how their files were read

    def __len__(self) -> int:
        return len(self.names)

    @property
    def n_channels(self) -> int:
        return len(self.points[0])

    @property
    def lengths(self) -> np.ndarray:
        return np.array([one.shape[-1] for one in self.points])


@dataclass(frozen=True)
class Events(Columns):
    """(event,) columns, in order of recording and start. `recording` is a position among them."""

    recording: np.ndarray
    start: np.ndarray
    end: np.ndarray
    label: np.ndarray

    def of(self, recording: int) -> Self:
        return self[slice(*np.searchsorted(self.recording, [recording, recording + 1]))]

    def classes(self) -> np.ndarray:
        """The sorted labels, of which there may be just one."""
        return self.label[:1] if len(pd.unique(self.label)) < 2 else encode_labels(self.label)[0]

    def numbered(self, classes: np.ndarray) -> Self:
        """With each label's position among `classes` for a label, or -1."""
        codes = match_labels(self.label, classes).astype(int)
        return type(self)(self.recording, self.start, self.end, codes)


def as_recordings(
    given: Any,
    n_channels: int | None = None,
    channel_names: Names | None = None,
    layout: Any = None,
) -> Recordings:
    """From a dict by name, a list, or one recording. A model passes what `as_series` takes."""
    if isinstance(given, Recordings):
        return given
    if isinstance(given, Mapping):
        names, given = list(given), list(given.values())
    else:
        given = _as_many(given, n_channels)
        names = list(range(len(given)))
    if not names:
        raise ValueError("There are no recordings.")
    try:
        series = as_series(given, n_channels, channel_names, layout)
    except ValueError as error:
        named = re.sub(r"([Ss])eries (\d+)", lambda m: _called(m[1], names[int(m[2])]), str(error))
        raise ValueError(named) from None
    if len(series) != len(names):
        raise ValueError("Each recording must be (time,), (channels, time) or a DataFrame.")
    points = list((series := series.loaded()).source)  # type: ignore[arg-type]
    if not isinstance(series.source, list):  # an array is padded to its longest recording
        points = [one[:, :length] for one, length in zip(points, series.lengths, strict=True)]
    clocks = list(series.clocks or ())
    if series.spacing:
        clocks = [series.spacing.clock(one.shape[-1]) for one in points]
    return Recordings(names, points, series.channel_names, clocks or None, series.layout)


def _called(initial: str, name: Any) -> str:
    return f"{'R' if initial.isupper() else 'r'}ecording {name!r}"


def _as_many(given: Any, n_channels: int | None) -> Any:
    if isinstance(given, str) or not hasattr(given, "__len__"):
        raise ValueError(f"recordings must be a dict by name or a list of series, not {given!r}.")
    n_axes = getattr(given, "ndim", None)
    if isinstance(given, pd.DataFrame) or (n_axes == 1 and given.dtype != object):
        return [given]
    if n_axes == 2 and n_channels is None and len(given) > 1:
        raise ValueError(
            f"An array of shape {tuple(given.shape)} could be one recording with several channels "
            "(pass [X]), or several recordings with one (pass list(X))."
        )
    return [given] if n_axes == 2 and (n_channels or 1) > 1 else given


def as_events(given: Any, recordings: Recordings, row: str = "Row") -> Events:
    """Refuses the first bad row, which it calls `row` and names by the table's index."""
    if isinstance(given, Events):
        return given
    table = _with_all_columns(given, recordings)

    def refuse(is_bad: Any, fault: str) -> None:
        if np.any(is_bad):
            raise ValueError(f"{describe(int(np.argmax(is_bad)))} {fault}.")

    def describe(at: int) -> str:
        cells = ", ".join(str(table[column].iloc[at]) for column in COLUMNS)
        return f"{row} {table.index[at]} of the events ({cells})"

    for column in COLUMNS:
        refuse(table[column].isna(), f"has no {column}")
    recording = match_labels(table["recording"].to_numpy(), np.fromiter(recordings.names, object))
    recording = recording.astype(int)
    refuse(recording < 0, f"names an unknown recording; there are {listing(recordings.names)}")
    start, end = (_as_positions(table[column]) for column in ("start", "end"))
    whole = "must give start and end as whole numbers of points, from 0"
    refuse(np.isnan(start + end), f"{whole}; load_recordings reads times")
    refuse(end <= start, "must end after it starts; the end is exclusive")
    length = recordings.lengths[recording]
    if (outside := (start < 0) | (end > length)).any():
        refuse(outside, f"lies outside its recording, which has {length[outside][0]:,} points")

    order = np.lexsort((start, recording))
    labels = np.asarray(table["label"].infer_objects())
    events = Events(recording, start.astype(int), end.astype(int), labels)[order]
    overlaps = (np.diff(events.recording) == 0) & (events.start[1:] < events.end[:-1])
    if overlaps.any():
        earlier, later = map(describe, order[overlaps.argmax() :][:2])
        raise ValueError(f"{later} overlaps {earlier[0].lower()}{earlier[1:]}.")
    return events


def _with_all_columns(given: Any, recordings: Recordings) -> pd.DataFrame:
    """A single recording needs no name, and a single kind of event no label."""
    wanted = f"The events must be a table with the columns {', '.join(COLUMNS)}"
    try:
        table = pd.DataFrame(given).rename(columns=lambda name: str(name).strip().lower())
    except (ValueError, TypeError):
        raise ValueError(f"{wanted}.") from None
    if len(table) == 0:
        return pd.DataFrame(columns=COLUMNS)
    found = list(table)
    if set(found) <= set(COLUMNS):  # any other column may be one of these under another name
        implied = {"recording": recordings.names[0]} if len(recordings) == 1 else {}
        implied["label"] = ONLY_LABEL
        table = table.assign(**{name: implied[name] for name in implied if name not in found})
    if any(list(table).count(column) != 1 for column in COLUMNS):
        raise ValueError(f"{wanted}, but it has {listing(found)}.")
    return table


def _as_positions(column: pd.Series) -> np.ndarray:
    """Floats, with NaN for whatever is no whole number."""
    if column.dtype.kind in "mMb":
        return np.full(len(column), np.nan)
    numbers = pd.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan)
    return np.where(np.isfinite(numbers) & (numbers == numbers.round()), numbers, np.nan)
