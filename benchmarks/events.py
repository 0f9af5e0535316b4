"""The event detector beside a baseline, on every set of recordings under a folder.

A set holds train/ and test/, each with events.csv and recordings/, and an about.json with its
`false_alarm_interval` and `group_pattern`.
"""

import argparse
import json
import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import torch

from benchmarks.boosted import Baseline
from benchmarks.harness import seconds
from teaser_torch import EventDetector, TeaserWarning


def read_split(folder: Path) -> tuple[dict[str, pd.DataFrame], pd.DataFrame]:
    files = sorted((folder / "recordings").glob("*.csv*"))
    recordings = {file.name.split(".")[0]: pd.read_csv(file) for file in files}
    return recordings, pd.read_csv(folder / "events.csv")


def score(alarms: pd.DataFrame, events: pd.DataFrame) -> dict[str, float]:
    """The same scoring for both systems, written apart from the detector's own."""
    pairs = events.merge(alarms[["recording", "time", "label"]], on="recording")
    pairs = pairs.query("start < time <= end").sort_values("time")
    pairs = pairs.drop_duplicates(["recording", "start"])
    return {
        "caught": len(pairs) / len(events),
        "named": (pairs["label_x"] == pairs["label_y"]).sum() / len(events),
        "earliness": pairs.eval("(time - start) / (end - start)").mean(),
        "false": len(alarms) - len(pairs),
    }


def run_set(folder: Path, args: argparse.Namespace) -> list[dict]:
    about = json.loads((folder / "about.json").read_text())
    train, (recordings, events) = read_split(folder / "train"), read_split(folder / "test")
    interval, pattern = about["false_alarm_interval"], about["group_pattern"]
    groups = pattern and {name: re.search(pattern, name)[0] for name in train[0]}
    rows = []

    def add(system: str, model, fit_seconds: float, names: list[str]) -> None:
        some = {name: recordings[name] for name in names}
        row = score(model.detect(some), events[events["recording"].isin(names)])
        allowed = sum(map(len, some.values())) / interval
        rows.append({"system": system, "set": folder.name, **row, "allowed": allowed})
        rows[-1]["fit_s"] = fit_seconds

    for seed in args.seeds:
        detector = EventDetector(interval, device="cpu", random_state=seed)
        spent = seconds(lambda d: d.fit(*train, groups=groups), detector)
        add("detector", detector, spent, list(recordings))
        if folder.name in args.calibrate:
            first, *later = recordings
            own = {first: recordings[first]}, events[events["recording"] == first]
            add("later runs", detector, np.nan, later)
            add("later runs, calibrated on the first", detector.calibrate(*own), np.nan, later)
        if args.baseline:
            baseline = Baseline(interval, seed)
            add("baseline", baseline, seconds(baseline.fit, *train, groups), list(recordings))
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("root", type=Path, help="a set, or a folder with sets anywhere below it")
    add("--sets", nargs="+", help="their folders' names; default: all")
    add("--seeds", nargs="+", type=int, default=[0, 1, 2])
    add("--baseline", action=argparse.BooleanOptionalAction, default=True)
    add("--calibrate", nargs="*", default=["daphnet"], help="sets whose test is of one person")
    args = parser.parse_args()
    warnings.simplefilter("ignore", TeaserWarning)
    folders = [file.parent for file in sorted(args.root.glob("**/about.json"))]
    folders = [one for one in folders if not args.sets or one.name in args.sets]
    if not folders:
        parser.error(f"there is no such set with an about.json under {args.root}")
    rows = pd.DataFrame([row for folder in folders for row in run_set(folder, args)])
    print(f"Means over {len(args.seeds)} seed(s), on {torch.get_num_threads()} thread(s)")
    for system, table in rows.groupby("system", sort=False):
        table = table.drop(columns="system").groupby("set").mean()
        summed = table[["false", "allowed", "fit_s"]].sum(min_count=1)
        table.loc["mean or sum"] = table.mean().to_dict() | summed.to_dict()
        print(f"\n{system}\n{table.round(3).to_string()}")


if __name__ == "__main__":
    main()
