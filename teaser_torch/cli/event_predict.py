"""`teaser-predict` with a detector: the alarms in files, or in points as they arrive."""

import argparse
import sys
import warnings
from collections import OrderedDict
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import TextIO

import numpy as np
import pandas as pd

from teaser_torch.cli.reading import tell
from teaser_torch.cli.runs.event_sources import read_and_summarise
from teaser_torch.data.recordings import Recordings
from teaser_torch.events.detector import EventDetector
from teaser_torch.events.stream import ALARM_COLUMNS, EventStream
from teaser_torch.io import ReadOptions
from teaser_torch.io.live.lines import End, LiveLines, Point
from teaser_torch.io.recordings import read_events
from teaser_torch.reports.csv_rows import csv_text


class AlarmWriter:
    """Writes the header at once, and flushes each batch of rows."""

    def __init__(self, file: TextIO, columns: Sequence[str] = ALARM_COLUMNS) -> None:
        self._file = file
        file.write(csv_text([columns]))
        file.flush()

    def write(self, alarms: pd.DataFrame) -> None:
        rows = alarms.round({"probability": 6}).itertuples(index=False)
        self._file.write(csv_text(rows))
        self._file.flush()


def adjusted(
    detector: EventDetector, args: argparse.Namespace, options: ReadOptions
) -> EventDetector:
    """The detector with the alarm rule that the command line asks for, saved if it asks that."""
    if args.save and Path(args.save).exists():
        raise ValueError(f"{args.save} exists already. Give --save the name of a new file.")
    if args.false_alarm_interval is not None:
        detector = detector.retune(args.false_alarm_interval)
    if args.calibrate:
        recordings, path = _read(detector, args.calibrate, options), args.calibrate_events
        events = read_events(Path(path), recordings, options.encoding) if path else None
        detector = detector.calibrate(recordings, events)
        tell(f"Calibrated on {args.calibrate}: the threshold is {detector.threshold_:.3f}")
    if args.threshold is not None:
        detector = detector.retune(threshold=args.threshold)
    if args.save:
        detector.save(args.save)
    return detector


def report_on(
    detector: EventDetector, path: str, events_path: str, by: str, options: ReadOptions
) -> None:
    recordings = _read(detector, path, options)
    events = read_events(Path(events_path), recordings, options.encoding)
    sys.stdout.write(table_text(detector.report(recordings, events, by).reset_index()))


def table_text(table: pd.DataFrame) -> str:
    """As CSV, with an empty cell for NaN."""
    cells = table.round(6).astype(object).where(table.notna(), "")
    return csv_text([list(table), *cells.itertuples(index=False)])


def _read(detector: EventDetector, path: str, options: ReadOptions) -> Recordings:
    layout = detector._fitted_model().layout
    return read_and_summarise(path, options, layout.n_channels, layout.channel_names)


def detect_in_files(detector: EventDetector, paths: list[str], options: ReadOptions) -> None:
    """Nothing is written unless every file can be read. Names that repeat get their path."""
    if not paths:
        return
    names, results = [], []
    for path in paths:
        recordings = _read(detector, path, options)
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
