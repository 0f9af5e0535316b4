"""`teaser-predict`: a saved model's decisions for a file, or for points as they arrive."""

import argparse
import sys
from dataclasses import fields

from teaser_torch.cli.refusals import refusals
from teaser_torch.data.files import ReadOptions, read_file

_FOLLOW_HELP = """\
With --follow, each line of standard input is one point: a value for each channel, separated by
commas or spaces, and `nan` for a missing one. An empty line ends a series and starts the next.
To interleave series, begin every line with an id, and end a series with `ID,end`."""


def main(argv: list[str] | None = None) -> None:
    parser = _parser()
    args = parser.parse_intermixed_args(argv)
    if args.follow == (args.file not in (None, "-")):
        parser.error("give either FILE or --follow")
    with refusals():
        _predict(args)


def _predict(args: argparse.Namespace) -> None:
    # Imported here, so that --help need not wait for torch.
    from teaser_torch.api.classifier import TeaserClassifier
    from teaser_torch.cli.follow import follow
    from teaser_torch.cli.predictions import PredictionWriter

    classifier = TeaserClassifier.load(args.model, device=args.device)
    if args.follow:
        writer = PredictionWriter(sys.stdout)
        for name, decisions in follow(classifier, sys.stdin):
            writer.write([name], decisions)
        return
    options = ReadOptions(
        **{field.name: getattr(args, field.name) for field in fields(ReadOptions)}
    )
    file = read_file(args.file, options)
    try:
        decisions = classifier.decide(file.values)
    except ValueError as error:
        raise ValueError(f"{args.file}: {error}") from None
    ids = range(len(file.values)) if file.ids is None else file.ids
    PredictionWriter(sys.stdout).write(ids, decisions)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="teaser-predict",
        description="Write each series' id, label, points seen and probability as CSV.",
        epilog=_FOLLOW_HELP,
    )
    parser.add_argument("model", metavar="MODEL", help="a saved model, such as a run's model.pt")
    parser.add_argument("file", metavar="FILE", nargs="?", help="series, with or without labels")
    parser.add_argument("--follow", action="store_true", help="read points from standard input")
    parser.add_argument("--device", default="auto", help="auto, cpu, cuda or cuda:N")
    reading = parser.add_argument_group("reading FILE, where its content does not say")
    switch = argparse.BooleanOptionalAction
    reading.add_argument("--labelled", action=switch, help="whether it holds labels")
    reading.add_argument("--header", action=switch, help="whether its first row names the columns")
    for role in ("label", "id", "time"):
        reading.add_argument(
            f"--{role}-column", metavar="NAME", help="a name, or a position from 0"
        )
    reading.add_argument("--label-file", metavar="FILE", help="labels kept in a file of their own")
    reading.add_argument("--encoding", help="such as utf-8 or cp1251")
    reading.add_argument("--decimal", metavar="MARK", help="the decimal mark: . or ,")
    return parser
