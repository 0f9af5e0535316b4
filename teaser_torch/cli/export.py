"""`teaser-export`: write a saved model as C.

Everything else is imported where it is needed, so that --help does not wait for torch.
"""

import argparse
from typing import TYPE_CHECKING, Any

from teaser_torch.cli.errors import add_version, importing, reported_errors
from teaser_torch.training.process.termination import terminable

if TYPE_CHECKING:
    from teaser_torch.api.estimator import Estimator


def main(argv: list[str] | None = None) -> None:
    """Run the command."""
    parser = _parser()
    args = parser.parse_args(argv)
    if args.compare_on and args.weights != "int8":
        parser.error("--compare-on counts what int8 weights change, so add --weights int8")
    with terminable(), reported_errors():  # so that SIGTERM leaves no drafts
        model = _load(args.model)
        model.export(
            args.directory,
            weights=args.weights,
            name=args.name,
            overwrite=args.overwrite,
            compare_on=args.compare_on and _read(args.compare_on, model),
        )


def _load(path: str) -> Any:
    with importing():
        from teaser_torch.api.classifier import TeaserClassifier
        from teaser_torch.events.detector import EventDetector
        from teaser_torch.export.packing import NO_SUCH_SLAVE
        from teaser_torch.storage.model_file import read_model
        from teaser_torch.storage.model_format import damage_reported

    content = read_model(path)
    with damage_reported(path):
        has_network = "module" in content["model"]["slave"]
    if has_network:  # loading it would ask for the network's code, to no end
        raise ValueError(f"This model cannot be exported: {NO_SUCH_SLAVE.format('network')}.")
    estimator = EventDetector if content.get("kind") == EventDetector.kind else TeaserClassifier
    return estimator._from_content(content, path, "cpu")


def _read(path: str, model: "Estimator") -> Any:
    from teaser_torch.cli.reading import read_recordings, read_series
    from teaser_torch.io import Context, ReadOptions

    layout = model._fitted_model().layout
    context = Context(
        predicting=True,
        n_channels=layout.n_channels,
        channel_names=layout.channel_names,
        layout=model._sensor.layout,
    )
    read = read_recordings if model.kind == "detector" else read_series
    return read(path, ReadOptions(), context)[1]


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="teaser-export",
        description="Write a model as C99 that runs without Python, and print the flash and RAM "
        "that it needs, the order of its channels and its rate.",
        epilog="The folder builds with: cc -std=c99 -O2 DIR/*.c -lm",
    )
    add = parser.add_argument
    add("model", metavar="MODEL", help="a saved model, such as a run's model.pt")
    add("directory", metavar="DIR", help="the folder to write")
    add(
        "--weights",
        choices=("float32", "int8"),
        default="float32",
        help="int8 takes a quarter of the room, but can change results and voids a certificate",
    )
    add("--compare-on", metavar="FILE", help="a file or folder on which to count what int8 changes")
    add("--name", help="the prefix of the model's files and names in C (default: DIR's name)")
    add("--overwrite", action="store_true", help="replace files of the same names in DIR")
    add_version(parser)
    return parser
