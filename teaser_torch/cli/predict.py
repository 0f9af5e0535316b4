"""`teaser-predict`: a saved model's decisions for files, or for points as they arrive.

Everything else is imported where it is needed, so that --help waits for neither torch nor pandas.
"""

import argparse
import io
import sys
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from teaser_torch.cli.detector_options import (
    add_detector_options,
    check_detector_options,
    refuse_detector_options,
)
from teaser_torch.cli.errors import add_version, importing, reported_errors
from teaser_torch.training.process.termination import terminable

if TYPE_CHECKING:
    from teaser_torch.api.classifier import TeaserClassifier
    from teaser_torch.io import ReadOptions

_LONGEST_LINE = 2**20
_FOLLOW_HELP = """\
With --follow, each line of standard input is one point: a value for each channel, separated by
commas or spaces, and `nan` for a missing one. A timestamp may come first, and a header may name the
fields. An empty line ends a series and starts the next. To interleave series, begin every line with
an id, and end a series with `ID,end`. A garbled line is reported and skipped, and the command
fails if most lines are."""


def main(argv: list[str] | None = None) -> None:
    parser = _parser()
    args = parser.parse_intermixed_args(argv)
    has_files = args.files not in ([], ["-"])
    if args.follow == has_files and (has_files or not args.save):
        parser.error("give either FILE or --follow")
    check_detector_options(parser, args)
    if args.max_series < 1:
        parser.error("--max-series must be at least 1")
    with reported_errors():
        _predict(args)


def _predict(args: argparse.Namespace) -> None:
    with importing():
        from teaser_torch.api.classifier import TeaserClassifier
        from teaser_torch.cli.event_predict import (
            adjusted,
            detect_in_files,
            follow_events,
            report_on,
        )
        from teaser_torch.cli.own_code import import_own
        from teaser_torch.events.detector import EventDetector
        from teaser_torch.io import ReadOptions
        from teaser_torch.storage.model_file import read_model

    options = ReadOptions.among(args)
    options.check()
    for module in args.imports:
        import_own(module)
    content = read_model(args.model)
    estimator = EventDetector if content.get("kind") == EventDetector.kind else TeaserClassifier
    model = estimator._from_content(content, args.model, args.device, _network(args.network))
    if isinstance(model, EventDetector):
        with terminable():  # it may save, and SIGTERM must leave no draft
            model = adjusted(model, args, options)
    else:
        refuse_detector_options(args)
    if isinstance(model, EventDetector) and args.events:
        report_on(model, args, options)
    elif isinstance(model, EventDetector) and args.follow:
        follow_events(model, _input_lines(options), options, args.max_series)
    elif isinstance(model, EventDetector):
        detect_in_files(model, args.files, options)
    elif args.follow:
        _follow(model, options, args.max_series)
    else:
        _decide_files(model, args.files, options)


def _network(spec: str | None) -> Any:
    if spec is None:
        return None
    from teaser_torch.cli.own_code import network_of  # only this needs Hydra

    return network_of(spec)


def _decide_files(classifier: "TeaserClassifier", paths: list[str], options: "ReadOptions") -> None:
    """Nothing is written unless every file can be read."""
    from teaser_torch.cli.predictions import PredictionWriter
    from teaser_torch.cli.reading import read_to_predict

    layout, remembered = classifier._fitted_model().layout, classifier._sensor.layout
    sets = read_to_predict(paths, options, layout.n_channels, layout.channel_names, remembered)
    results = [(ids, classifier.decide(series)) for ids, series in sets]
    writer = PredictionWriter(sys.stdout, classifier.classes_)
    for ids, decisions in results:
        writer.write(ids, decisions)


def _follow(classifier: "TeaserClassifier", options: "ReadOptions", max_series: int) -> None:
    from teaser_torch.cli.follow import follow, live_lines
    from teaser_torch.cli.predictions import PredictionWriter

    writer, points = (
        PredictionWriter(sys.stdout, classifier.classes_),
        live_lines(classifier, options).read(_input_lines(options)),
    )
    for name, decisions in follow(classifier, points, max_series, options.rate):
        writer.write([name], decisions)


def _input_lines(options: "ReadOptions") -> Iterator[str]:
    """Standard input, on which neither noise bytes nor a line without an end stops the reading."""
    if isinstance(sys.stdin, io.TextIOWrapper):
        try:
            sys.stdin.reconfigure(encoding=options.encoding or "utf-8", errors="replace")
        except LookupError:
            raise ValueError(f"--encoding {options.encoding} is no known text encoding") from None
    return iter(lambda: sys.stdin.readline(_LONGEST_LINE), "")


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="teaser-predict",
        description="Write each series' id, label, points seen and probability as CSV. "
        "With a detector, write each alarm's recording, time, label, probability and start.",
        epilog=_FOLLOW_HELP,
    )
    add = parser.add_argument
    add("model", metavar="MODEL", help="a saved model, such as a run's model.pt")
    add("files", metavar="FILE", nargs="*", help="files or folders of series, labelled or not")
    add("--follow", action="store_true", help="read points from standard input")
    add("--max-series", type=int, default=10_000, metavar="N", help="undecided at once in --follow")
    add("--device", default="auto", help="auto, cpu, cuda or cuda:N")
    add(
        "--network",
        metavar="WHAT",
        help="for a model with your own network: its run's .hydra/config.yaml, or the import path "
        "of a class or function that builds it without arguments",
    )
    parser.add_argument(
        "--import",
        dest="imports",
        action="append",
        default=[],
        metavar="MODULE",
        help="the module of your own slave or master, if the model was trained with one",
    )
    add_version(parser)
    add_detector_options(parser)

    add = parser.add_argument_group("reading, where the content does not say").add_argument
    switch = argparse.BooleanOptionalAction
    add("--labelled", action=switch, help="whether a file holds labels")
    add("--header", action=switch, help="whether its first row names the columns")
    add("--rows", metavar="WHAT", help="what its rows are: series, points or channels")
    add(
        "--series-per",
        metavar="WHAT",
        help="what makes a series: file, id, block, run, bout, folder",
    )
    add("--channels", metavar="X,Z", help="the channels to read, separated by commas")
    for role in ("label", "id", "time", "channel", "group", "event"):
        add(f"--{role}-column", metavar="NAME", help="a name, a position from 0, or none")
    add("--label-file", metavar="FILE", help="labels kept in a file of their own")
    add("--skip-lines", type=int, metavar="N", help="lines at the top to pass over")
    add("--sheet", metavar="NAME", help="the sheet of a workbook")
    add("--variable", metavar="NAME", help="the array or group of an .npz, MATLAB or HDF5 file")
    add("--rate", type=float, help="points a second: of an even grid, or of input without times")
    add("--time-unit", metavar="UNIT", help="what the times count: ns, us, ms, s, min, h or d")
    add("--encoding", help="such as utf-8 or cp1251")
    add("--decimal", metavar="MARK", help="the decimal mark: . or ,")
    return parser
