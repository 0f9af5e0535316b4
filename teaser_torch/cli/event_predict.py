"""`teaser-predict` with a detector: the alarms in files, or in points as they arrive."""

import csv
import sys
import warnings
from collections import OrderedDict
from collections.abc import Iterable, Iterator, Sequence
from typing import TextIO

import numpy as np
import pandas as pd

from teaser_torch.cli.reading import tell
from teaser_torch.cli.runs.event_sources import read_and_summarise
from teaser_torch.events.detector import EventDetector
from teaser_torch.events.stream import ALARM_COLUMNS, EventStream
from teaser_torch.io import ReadOptions
from teaser_torch.io.live.lines import End, LiveLines, Point
from teaser_torch.reports.cells import as_cell


class AlarmWriter:
    """Writes the header at once, and flushes each batch of rows."""

    def __init__(self, file: TextIO, columns: Sequence[str] = ALARM_COLUMNS) -> None:
        self._file, self._csv = file, csv.writer(file, lineterminator="\n")
        self._csv.writerow(columns)
        file.flush()

    def write(self, alarms: pd.DataFrame) -> None:
        rows = alarms.round({"probability": 6}).itertuples(index=False)
        self._csv.writerows(map(as_cell, row) for row in rows)
        self._file.flush()


def detect_in_files(detector: EventDetector, paths: list[str], options: ReadOptions) -> None:
    """Nothing is written unless every file can be read. Names that repeat get their path."""
    layout = detector._fitted_model().layout
    names, results = [], []
    for path in paths:
        recordings = read_and_summarise(path, options, layout.n_channels, layout.channel_names)
        names += recordings.names
        results.append(detector.detect(recordings))
    writer, is_ambiguous = AlarmWriter(sys.stdout), len(set(names)) < len(names)
    for path, alarms in zip(paths, results, strict=True):
        if is_ambiguous:
            alarms["recording"] = [f"{path}:{name}" for name in alarms["recording"]]
        writer.write(alarms)


def follow_events(
    detector: EventDetector, lines: Iterable[str], options: ReadOptions, max_streams: int
) -> None:
    layout, writer = detector._fitted_model().layout, AlarmWriter(sys.stdout)
    points = LiveLines(layout.n_channels, layout.channel_names, tell, options).read(lines)
    for alarms in _alarms(detector, points, max_streams):
        writer.write(alarms)


def _alarms(
    detector: EventDetector, arrivals: Iterable[Point | End], max_streams: int
) -> Iterator[pd.DataFrame]:
    """A stream gets its points a stride at a time, since no alarm can sound in between."""
    running: OrderedDict[str, tuple[EventStream, list[np.ndarray]]] = OrderedDict()
    has_overflowed = False
    for arrival in arrivals:
        name = arrival.series
        if isinstance(arrival, End):
            running.pop(name, None)
            continue
        if name not in running:
            running[name] = detector.stream(name), []
        running.move_to_end(name)
        if len(running) > max_streams:
            running.popitem(last=False)
            if not has_overflowed:
                has_overflowed = True
                warnings.warn(
                    f"More than {max_streams:,} recordings are running, so the longest silent are "
                    "forgotten, and start again at time 0. End each with `ID,end`, or raise "
                    "--max-series.",
                    stacklevel=2,
                )
        stream, waiting = running[name]
        waiting.append(arrival.values)
        if len(waiting) == detector.stride_:
            alarms = stream.update(np.stack(waiting, -1)[None])
            waiting.clear()
            if len(alarms):
                yield alarms
