"""Long recordings and their events, as people keep them."""

import json
import os
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from teaser_torch.data.channels import listing
from teaser_torch.data.checks import check_choice, check_integer
from teaser_torch.data.event_checks import LOOK_LIKE_SECONDS, look_like_seconds, warn_of_mirrors
from teaser_torch.data.tables.cells import parse_labels
from teaser_torch.data.timing.clocks import SECONDS_IN, Clock, as_points
from teaser_torch.data.timing.timeline import Timeline
from teaser_torch.data.user_warnings import warn
from teaser_torch.io.annotations.columns import read_columns
from teaser_torch.io.annotations.files import event_files, held_marks, read_marks
from teaser_torch.io.annotations.marks import Marks
from teaser_torch.io.annotations.placing import place, without_suffix
from teaser_torch.io.gridding import at_rate, clocks_of, in_seconds
from teaser_torch.io.loading import read_file, warn_of_strays, warned
from teaser_torch.io.merging import gathered_doubts
from teaser_torch.io.opening import as_path, path_in_read_errors
from teaser_torch.io.records import Context, ReadOptions, SeriesFile


def load_recordings(
    path: str | os.PathLike[str],
    events: Any = None,
    *,
    event_column: str | Sequence[str] | None = None,
    event_labels: Any = None,
    unit: str | None = None,
    duration: int | str | None = None,
    rate: float | None = None,
    return_groups: bool = False,
    **options: Any,
) -> tuple[Any, ...]:
    """Read long recordings, and the events in them, for `EventDetector`.

    Args:
        path: A file or a folder of recordings, in any format that `load_series` reads. A folder
            that holds `events.csv` and `recordings/` gives both.
        events: A table of events, its file, or a folder with a file for each recording. It may
            come from Audacity, BIDS, Raven, BORIS or Label Studio. Times may be points, seconds,
            clock times or timestamps. Without it, an EDF or WFDB file gives its own annotations.
        event_column: In place of `events`, a column (or several) that marks each row. Every run of
            one mark is an event, except for 0, empty cells and words such as "normal".
        event_labels: Keep only the events with these labels. The others become background.
        unit: What the plain numbers in `events` count: "points", "s", "ms" or another `time_unit`.
            By default whole numbers under `start` and `end` are points, and others are seconds.
        duration: The length of events that are marked as instants, in points or as in "2s".
        rate: Put the points on an even grid of so many a second, using no later point. A file
            without times is taken to have this rate.
        return_groups: Whether to return the groups too, for `fit(groups=)`.
        **options: Those of `load_series`, such as `channels`, `time_column` or `encoding`.

    Returns:
        recordings: A DataFrame for each, with a column for each channel and the times as its index.
            It is named after its file, without the suffix, or by its id in a file of several.
        events: A DataFrame of `recording`, `start`, `end` and `label`, in points from 0 with `end`
            exclusive; None if no events were given or found.
        groups: Each recording's group from `group_column`, by name; only with `return_groups`.

    Raises:
        ValueError: A file is missing, damaged or ambiguous, or an event does not fit its
            recording. The message gives the place, and any option that would settle it.

    Warns:
        TeaserWarning: A clock has a hole or restarts, the events' numbers look like seconds, or a
            channel gives the events away.

    Example:
        >>> from pathlib import Path
        >>> rows = [f"{i / 50},{i % 7}" for i in range(1000)]
        >>> _ = Path("pump.csv").write_text("\\n".join(["time,x", *rows]))
        >>> _ = Path("labels.txt").write_text("10.000000\\t12.000000\\tknock")
        >>> recordings, events = load_recordings("pump.csv", events="labels.txt")
        >>> recordings["pump"].shape
        (1000, 1)
        >>> events.values.tolist()
        [['pump', 500, 600, 'knock']]
    """
    if return_groups and options.get("group_column") is None:
        raise ValueError("return_groups=True needs group_column=, which names the groups.")
    stated = ReadOptions(rate=rate, event_column=event_column, **options)
    found = read_annotated(path, stated, EventOptions(events, event_labels, unit, duration))
    warn_of_strays(path, found.file)
    frames, table = found.frames(), found.events
    if table is not None:
        table = table.reset_index(drop=True)
        table.attrs["unit"] = "points"  # which a detector then need not doubt
        owners = pd.Index(found.names).get_indexer(table["recording"])
        points = [frame.to_numpy().T for frame in frames.values()]
        spans = zip(owners, table.start, table.end, strict=True)
        warn_of_mirrors(points, found.file.channel_names, spans)
    return (frames, table, found.groups) if return_groups else (frames, table)


@dataclass(frozen=True)
class EventOptions:
    """Where the events are and how to read them, as described in `load_recordings`."""

    events: Any = None
    labels: Any = None
    unit: str | None = None
    duration: int | str | None = None

    def __post_init__(self) -> None:
        if self.unit is not None:
            check_choice("unit", self.unit, ("points", *SECONDS_IN))
        if self.duration is not None:
            check_integer("duration", as_points("duration", self.duration, 1), 1)


@dataclass(frozen=True)
class Annotated:
    """Recordings by name. The index of `events` is each one's line in `source`."""

    names: list[str]
    file: SeriesFile
    events: pd.DataFrame | None = None
    source: str = ""

    @property
    def groups(self) -> dict[str, Any] | None:
        groups = self.file.groups
        return None if groups is None else dict(zip(self.names, groups.tolist(), strict=True))

    def frames(self) -> dict[str, pd.DataFrame]:
        frames, file = {}, self.file
        for name, points, clock in zip(self.names, file.by_channel, _timed(file), strict=True):
            frame = pd.DataFrame(points[:, : len(clock)].T, clock.as_index(), file.channel_names)
            # What tells a model that a column such as `target` is a channel, and how to read more.
            frame.attrs = {
                "channels": list(file.channel_names or ()),
                "teaser_torch": file.remembered,
            }
            frames[name] = frame
        return frames


def read_annotated(
    path: str | os.PathLike[str],
    options: ReadOptions,
    marking: EventOptions | None = None,
    context: Context | None = None,
) -> Annotated:
    """What `load_recordings` reads, with an account of it. Without `marking`, no events."""
    root = as_path(path)
    if (root / "recordings").is_dir() and (root / "events.csv").is_file():
        if marking and marking.events is None and options.event_column is None:
            marking = replace(marking, events=root / "events.csv")
        path = root = root / "recordings"
    if marking and marking.events is not None and options.event_column is not None:
        raise ValueError("Give events= or event_column=, not both.")
    files = event_files(marking.events, root) if marking else []
    context = replace(context or Context(), in_folder=True, predicting=True, is_continuous=True)
    file = gridded = read_file(path, options, replace(context, ignored=frozenset(files)))
    names = _names(path, file)
    if options.rate is not None:
        with path_in_read_errors(path):
            file = warned(path, in_seconds(file, options.rate))
            gridded = at_rate(file, options.rate)
    if marking is None:
        return Annotated(names, gridded)
    source = os.fspath(path)
    if marking.events is not None:
        found = read_marks(marking.events, files, names, options.encoding)
        source = os.fspath(marking.events) if files else "events"
    elif file.marks:
        with path_in_read_errors(path):
            found = [read_columns(file.marks, names, source, marking.labels is not None)]
    elif file.annotations is not None:
        found = [held_marks(file.annotations, names, source)]
    else:
        return Annotated(names, gridded)
    rows = _timed(file)
    points = rows if gridded is file else _timed(gridded)
    timelines = list(map(Timeline, names, rows, points, _leads(root, names, file.strays)))
    return Annotated(names, gridded, placed(found, timelines, marking), source)


def _names(path: str | os.PathLike[str], file: SeriesFile) -> list[str]:
    if as_path(path).is_dir():
        names = [without_suffix(name) for name in np.asarray(file.ids).tolist()]
    elif len(file.values) == 1:
        names = [without_suffix(Path(path).name)]
    else:
        names = list(map(str, range(len(file.values)) if file.ids is None else file.ids))
    if (twice := pd.Index(names).duplicated()).any():
        raise ValueError(f"{path}: two files hold the recording {names[twice.argmax()]!r}.")
    return names


def _leads(root: Path, names: list[str], strays: Sequence[str]) -> Iterator[float]:
    """The `StartTime` in a BIDS sidecar is that of its recording, on the clock of the events.

    A sidecar above the recording, with only some parts of its name, stands for many.
    """
    root, by_kind = root if root.is_dir() else root.parent, defaultdict(list)
    own = {f"{name}.json" for name in names}
    for file in (Path(one) for one in strays if one.endswith(".json") and one not in own):
        by_kind[file.parent, file.stem.split("_")[-1]].append(file)
    for name in map(Path, names):
        parts = name.name.split("_")
        above = (one for folder in name.parents for one in by_kind[folder, parts[-1]])
        sidecars = [one for one in above if {*one.stem.split("_")} <= {*parts}]
        start = 0.0
        for sidecar in [*sorted(sidecars, key=lambda one: len(str(one))), Path(f"{name}.json")]:
            with suppress(OSError, ValueError, TypeError, KeyError):
                start = float(json.loads((root / sidecar).read_bytes())["StartTime"])
        yield -start


def _timed(file: SeriesFile) -> list[Clock]:
    """A clock for each recording, up to its last point. It counts the points if there is none."""
    clocks = []
    for points, clock in zip(file.by_channel, clocks_of(file), strict=True):
        length = points.shape[1] - int(np.isnan(points).all(0)[::-1].argmin())
        clocks.append(clock[:length] if clock else Clock(np.arange(float(length)), "count"))
    return clocks


def placed(found: list[Marks], timelines: list[Timeline], marking: EventOptions) -> pd.DataFrame:
    """The events of all these files in points, by recording and then by start."""
    parts, by_file = [], []
    by_name = {one.name: one for one in timelines}
    if marking.labels is not None:
        found = _with_labels(found, marking.labels)
    for marks in found:
        named = marks.table["recording"].unique().tolist()
        own = list(map(by_name.__getitem__, named)) if by_name.keys() >= set(named) else timelines
        unit = None if marks.is_held or marking.events is None else marking.unit
        with path_in_read_errors(marks.source):
            part, doubts = place(marks, own, unit, marking.duration)
        if unit is None and marks.unit is None:
            doubts += _doubts_about_seconds(marks, part, own)
        by_file.append((marks.source, doubts + _doubts_about_holes(part, own)))
        parts.append(part)
    for doubt in gathered_doubts(by_file):
        warn(f"{doubt}.")
    table = pd.concat([part for part in parts if len(part)] or parts[:1])
    if isinstance(marking.events, str | os.PathLike | None) and len(table):  # read as text
        with path_in_read_errors(found[0].source):
            table["label"] = parse_labels(list(map(str, table["label"])), table.index.tolist())
    order = table["recording"].map({one.name: index for index, one in enumerate(timelines)})
    table = table.astype({"start": np.int64, "end": np.int64}).infer_objects()
    return table.iloc[np.lexsort((table["start"], order.to_numpy(int)))]


def _with_labels(found: list[Marks], labels: Any) -> list[Marks]:
    wanted = list(map(str, [labels] if np.isscalar(labels) else labels))
    known = sorted({str(label) for marks in found for label in marks.table["label"]})
    others = f"they have {listing(known)}"
    if not set(wanted) & set(known):
        raise ValueError(f"No event has a label among {listing(wanted)}; {others}.")
    if lacking := [label for label in wanted if label not in known]:
        warn(f"No event has the label {listing(lacking)}; {others}.")
    kept = (marks.table[marks.table["label"].astype(str).isin(wanted)] for marks in found)
    return [replace(marks, table=table) for marks, table in zip(found, kept, strict=True)]


def _doubts_about_seconds(marks: Marks, events: pd.DataFrame, lines: list[Timeline]) -> list[str]:
    starts = pd.to_numeric(marks.table["start"], errors="coerce")
    ends = pd.to_numeric(marks.table["end"], errors="coerce").fillna(starts)
    if events.empty or not ((starts % 1 == 0) & (ends % 1 == 0)).all() or starts.max() > 1e9:
        return []
    rows = {one.name: one.rows for one in lines}
    own = [rows[name] for name in events["recording"]]
    rates = [one.spacing.rate if one.spacing else None for one in own]
    return [LOOK_LIKE_SECONDS] if look_like_seconds(ends, list(map(len, own)), rates) else []


def _doubts_about_holes(events: pd.DataFrame, timelines: list[Timeline]) -> list[str]:
    for timeline in timelines:
        holes, own = timeline.rows.holes, events[events["recording"] == timeline.name]
        if not len(holes) or own.empty:
            continue
        before, after = (timeline.point_at(timeline.elapsed(holes + at, False)) for at in (-1, 0))
        spans = (own[["start"]].to_numpy() < after) & (own[["end"]].to_numpy() > before + 1)
        for event, hole in np.argwhere(spans):
            start, end = own.iloc[event][["start", "end"]]
            span = f"from point {start:,} to {end:,} of {timeline.name!r}"
            return [f"the event {span} reaches into {timeline.rows.describe_hole(holes[hole])}"]
    return []
