"""The options of `teaser-predict` that only a detector takes. They load without torch."""

import argparse

_NAMES = ("false_alarm_interval", "calibrate", "calibrate_events", "threshold", "save", "events")


def _length(text: str) -> float | str:
    """A number of points, or else a duration, which the detector will check."""
    try:
        return int(text) if text.isdecimal() else float(text)
    except ValueError:
        return text


def add_detector_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("for a detector, applied in this order").add_argument
    add(
        "--false-alarm-interval", type=_length, metavar="N", help="retune: points, or such as 10min"
    )
    add("--calibrate", metavar="PATH", help="set the alarm rule on one person's recordings")
    add("--calibrate-events", metavar="FILE", help="the events in those, if there are any")
    add("--threshold", type=float, metavar="T", help="retune to this threshold, from 0 to 1")
    add("--save", metavar="NEW", help="write the resulting detector; FILE may then be left out")
    add("--events", metavar="FILE", help="the true events of FILE: write a report, not the alarms")
    add("--unit", help="what the plain numbers in a file of events count: points, s or ms")
    add("--duration", type=_length, metavar="N", help="the length of events marked as instants")
    add("--event-labels", metavar="A,B", help="keep only the events with these labels")
    add("--by", choices=("label", "recording"), default="label", help="the rows of that report")


def check_detector_options(parser: argparse.ArgumentParser, args: argparse.Namespace) -> None:
    if args.calibrate_events and not args.calibrate:
        parser.error("--calibrate-events goes with --calibrate")
    if args.events and (args.follow or len(args.files) != 1):
        parser.error("--events goes with one FILE, which may be a folder")


def refuse_detector_options(args: argparse.Namespace) -> None:
    if given := [name for name in _NAMES if getattr(args, name) is not None]:
        flag = given[0].replace("_", "-")
        raise ValueError(f"--{flag} is for detectors, and {args.model} holds a classifier.")
