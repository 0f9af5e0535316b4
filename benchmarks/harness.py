"""What the benchmarks share: named groups of sets, a timer, and tables."""

import argparse
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import torch

from teaser_torch import load_series
from teaser_torch.io.datasets.ucr import find_ucr

GROUPS = {
    "suite": "Adiac Beef CBF ChlorineConcentration Coffee CricketX ECG200 ECGFiveDays FaceFour "
    "FacesUCR GunPoint Haptics ItalyPowerDemand Lightning7 MedicalImages MoteStrain OSULeaf "
    "SonyAIBORobotSurface1 SwedishLeaf SyntheticControl Trace",
    "small": "Beef CBF Coffee ECG200 ECGFiveDays FaceFour GunPoint ItalyPowerDemand MoteStrain "
    "SonyAIBORobotSurface1 SyntheticControl Trace",
    "real_life": "ACSF1 PLAID ToeSegmentation1",
}


@dataclass(frozen=True)
class UcrSet:
    name: str
    X: np.ndarray
    y: np.ndarray
    X_test: np.ndarray
    y_test: np.ndarray


def set_parser(description: str) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("root", type=Path, help="a folder of UCR sets")
    parser.add_argument("--sets", nargs="+", help=f"names, or {', '.join(GROUPS)}; default: all")
    parser.add_argument("--seeds", nargs="+", type=int, default=[0])
    parser.add_argument("--normalize", choices=["prefix", "none"], default="prefix")
    return parser


def add_grid_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--n-snapshots", type=int, help="so many even snapshots, in place of the model's own"
    )


def chosen_grid(args: argparse.Namespace) -> dict[str, int]:
    """The classifier's parameters for `--n-snapshots`."""
    return {} if args.n_snapshots is None else {"n_snapshots": args.n_snapshots}


def load_sets(args: argparse.Namespace) -> list[UcrSet]:
    given = args.sets or sorted(path.name for path in args.root.iterdir() if path.is_dir())
    sets = []
    for name in " ".join(GROUPS.get(name, name) for name in given).split():
        train, test = (load_series(path, labelled=True) for path in find_ucr(name, str(args.root)))
        sets.append(UcrSet(name, *train, *test))
    return sets


def seconds(work: Callable, *args: object, repeats: int = 1) -> float:
    """The median wall time of `work(*args)`, with any GPU work finished."""
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        work(*args)
        if torch.cuda.is_initialized():
            torch.cuda.synchronize()
        times.append(time.perf_counter() - started)
    return float(np.median(times))


def print_by_set(rows: list[dict], geometric: tuple[str, ...] = ()) -> None:
    """Means over seeds, then over sets; geometric for columns that end in one of `geometric`."""
    table = pd.DataFrame(rows).groupby("set", sort=False).mean()
    table.loc["mean"] = [
        np.exp(np.log(column).mean()) if name.endswith(geometric) else column.mean()
        for name, column in table.items()
    ]
    print(table.round(3).to_string())
