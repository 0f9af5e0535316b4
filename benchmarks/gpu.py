"""Does a GPU decide as the CPU does, and how much faster is it? This needs no data or network.

It exits with status 1 if the devices disagree.
"""

import argparse
import platform
import sys
import warnings
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import torch

from benchmarks.harness import seconds
from teaser_torch import DilatedWeasel, TeaserClassifier, TeaserWarning, __version__
from teaser_torch.io.datasets.generated import generate_series
from teaser_torch.native.library import describe

FITS = {  # training series, points, classes, and the solver
    "small": (200, 120, 3, "exact"),
    "medium": (1_000, 200, 10, "exact"),
    "large": (100_000, 200, 3, "minibatch"),
}
N_TEST = 10_000
LEAST_AGREEMENT, MOST_HM_GAP = 0.99, 0.03  # of one model on both devices; of a fit on each


def measure(n_series: int, length: int, n_classes: int, solver: str, n_test: int) -> dict:
    X, y = generate_series(n_series + n_test, length, n_classes, 0.5, seed=0)
    (X, X_test), (y, y_test) = np.split(X, [n_series]), np.split(y, [n_series])
    row, repeats = {"series": n_series, "points": length}, 3 if solver == "exact" else 1
    for device in ("cpu", "cuda"):
        classifier = TeaserClassifier(slave=DilatedWeasel(solver=solver), device=device)
        classifier.fit(X[:200], y[:200]).predict(X_test[:200])  # to load libraries and kernels
        row[f"fit s, {device}"] = seconds(classifier.fit, X, y, repeats=repeats)
        row[f"predict s, {device}"] = seconds(classifier.predict, X_test)
        row[f"HM, {device}"] = classifier.score(X_test, y_test)
    with TemporaryDirectory() as folder:
        classifier.save(path := Path(folder) / "model.pt")
        ours, theirs = classifier.decide(X_test), TeaserClassifier.load(path, "cpu").decide(X_test)
    return row | {
        "fit speed-up": row["fit s, cpu"] / row["fit s, cuda"],
        "predict speed-up": row["predict s, cpu"] / row["predict s, cuda"],
        "same decisions": np.mean((ours.labels == theirs.labels) & (ours.n_seen == theirs.n_seen)),
    }


def describe_machine() -> str:
    card = torch.cuda.get_device_name()
    packages = ", ".join(f"{name} {version(name)}" for name in ("torch", "pytorch-lightning"))
    lines = [
        f"GPU: {card}, CUDA {torch.version.cuda}"
        + ". It runs on the CPU, so its times mean nothing." * (card == "stand-in"),
        f"CPU: {platform.machine()}, {torch.get_num_threads()} threads, {describe()}",
        f"teaser_torch {__version__}, {packages}, Python {platform.python_version()}",
    ]
    return "\n".join(lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", type=float, default=1, help="a factor on the numbers of series")
    scale = parser.parse_args().scale
    if not torch.cuda.is_available():
        sys.exit("PyTorch finds no GPU here. Install a CUDA build of it on a machine with one.")
    warnings.simplefilter("ignore", TeaserWarning)
    n_test, rows = max(300, round(scale * N_TEST)), {}
    print(describe_machine(), f"Predictions are of {n_test:,} series.", sep="\n", flush=True)
    for name, (n_series, *others) in FITS.items():
        print(f"Fitting the {name} set ...", file=sys.stderr)
        rows[name] = measure(max(100, round(scale * n_series)), *others, n_test)
    table = pd.DataFrame(rows)
    print(table.round(3).to_string(float_format="{:g}".format))
    gaps = (table.loc["HM, cuda"] - table.loc["HM, cpu"]).abs()
    agrees = (table.loc["same decisions"] >= LEAST_AGREEMENT) & (gaps <= MOST_HM_GAP)
    if not agrees.all():
        sys.exit(f"The devices DISAGREE on these sets: {', '.join(table.columns[~agrees])}.")
    print("The devices agree.")


if __name__ == "__main__":
    main()
