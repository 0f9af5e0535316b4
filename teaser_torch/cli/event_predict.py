"""`teaser-predict` with a detector: the alarms in files, or in points as they arrive."""

import argparse
import sys
import warnings
from collections import OrderedDict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TextIO

import pandas as pd

from teaser_torch.cli.follow import Feed, live_lines
from teaser_torch.cli.reading import checked_events, read_recordings, tell
from teaser_torch.data.recordings import Events, Recordings
from teaser_torch.events.detector import EventDetector
from teaser_torch.events.stream import ALARM_COLUMNS, EventStream
from teaser_torch.io import Context, ReadOptions
from teaser_torch.io.live.lines import End, Point
from teaser_torch.io.recordings import EventOptions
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
        marking = _marking(args, args.calibrate_events)
        detector = detector.calibrate(*_read(detector, args.calibrate, options, marking))
        tell(f"Calibrated on {args.calibrate}: the threshold is {detector.threshold_:.3f}")
    if args.threshold is not None:
        detector = detector.retune(threshold=args.threshold)
    if args.save:
        detector.save(args.save)
    return detector


def report_on(detector: EventDetector, args: argparse.Namespace, options: ReadOptions) -> None:
    recordings, events = _read(detector, args.files[0], options, _marking(args, args.events))
    sys.stdout.write(table_text(detector.report(recordings, events, args.by).reset_index()))


def table_text(table: pd.DataFrame) -> str:
    """As CSV, with an empty cell for NaN."""
    cells = table.round(6).astype(object).where(table.notna(), "")
    return csv_text([list(table), *cells.itertuples(index=False)])


def _marking(args: argparse.Namespace, events: str | None) -> EventOptions:
    labels = args.event_labels and args.event_labels.split(",")
    return EventOptions(events, labels, args.unit, args.duration)


def _read(
    detector: EventDetector, path: str, options: ReadOptions, marking: EventOptions | None = None
) -> tuple[Recordings, Events | None]:
    layout = detector._fitted_model().layout
    context = Context(
        n_channels=layout.n_channels,
        channel_names=layout.channel_names,
        layout=detector._sensor.layout,
    )
    if marking and marking.events is not None:  # a column of marks is then only no channel
        options = replace(options, event_column=None) if layout.channel_names else options
    found, recordings = read_recordings(path, options, context, marking)
    return recordings, checked_events(found, recordings)


def detect_in_files(detector: EventDetector, paths: list[str], options: ReadOptions) -> None:
    """Nothing is written unless every file can be read. Names that repeat get their path."""
    if not paths:
        return
    names, results = [], []
    for path in paths:
        recordings = _read(detector, path, options)[0]
        names += recordings.names
        results.append(detector.detect(recordings))
    writer, is_ambiguous = AlarmWriter(sys.stdout, list(results[0])), len(set(names)) < len(names)
    for path, alarms in zip(paths, results, strict=True):
        if is_ambiguous:
            alarms["recording"] = [f"{path}:{name}" for name in alarms["recording"]]
        writer.write(alarms)


def follow_events(
    detector: EventDetector, lines: Iterable[str], options: ReadOptions, max_streams: int
) -> None:
    writer = AlarmWriter(sys.stdout, list(detector.stream()._no_alarms))
    for alarms in _alarms(
        detector, live_lines(detector, options).read(lines), options.rate, max_streams
    ):
        if len(alarms):
            writer.write(alarms)


def _alarms(
    detector: EventDetector, arrivals: Iterable[Point | End], rate: float | None, max_streams: int
) -> Iterator[pd.DataFrame]:
    running: OrderedDict[str, tuple[EventStream, Feed]] = OrderedDict()
    has_overflowed = False
    for arrival in arrivals:
        name = arrival.series
        if isinstance(arrival, End):
            running.pop(name, None)
            continue
        if name not in running:
            running[name] = detector.stream(name), Feed(detector, name, rate)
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
        stream, feed = running[name]
        # No alarm can sound within a stride, but with times it is unknown when a stride ends.
        if (points := feed.add(arrival, detector.stride_)) is not None:
            yield stream.update(points)
