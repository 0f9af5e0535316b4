"""teaser-report: gather a sweep into one CSV, tables and plots."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from teaser_torch.cli.errors import add_version, importing, reported_errors


def main(argv: Sequence[str] | None = None) -> None:
    """Run the command.

    Args:
        argv: its arguments; by default those of the process.

    Raises:
        SystemExit: with status 1 after an `error:` line, and 2 for arguments that it does not know.
    """
    arguments = _parser().parse_args(argv)
    with reported_errors():
        with importing():  # here, so that --help is quick
            from teaser_torch.reports.event_report import report_any_sweep

        output = arguments.output or arguments.sweep_dir / "report"
        print(report_any_sweep(arguments.sweep_dir, output, arguments.peers))


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="teaser-report",
        description="Compare the systems of a sweep: name the best on training data, print test "
        "means with their spread, ranks and significance tests, and write CSV, LaTeX and plots.",
        epilog="A system is a combination of the overrides that vary in the sweep, other than the "
        "seed, the dataset and its split. Jobs without a result are listed and left out.",
    )
    parser.add_argument(
        "sweep_dir",
        type=Path,
        metavar="SWEEP_DIR",
        help="a folder with the jobs' output folders at any depth, such as that of teaser-train -m",
    )
    parser.add_argument(
        "--peers",
        type=Path,
        metavar="CSV",
        help="add other systems' figures, from the columns system, dataset, accuracy and earliness "
        "(0 to 1), and optionally normalize and harmonic_mean",
    )
    parser.add_argument(
        "--output", type=Path, metavar="DIR", help="where to write (default: SWEEP_DIR/report)"
    )
    add_version(parser)
    return parser
