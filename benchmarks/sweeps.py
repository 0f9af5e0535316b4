"""Where the time of a sweep of small jobs goes: one `teaser-train -m` over seeds, by the clock."""

import argparse
import json
import os
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

CHECKOUT = Path(__file__).parents[1]


def time_sweep(checkout: Path, overrides: list[str]) -> dict[str, float]:
    """Seconds in all, and for the mean job. The first job warms up, so it counts as start-up."""
    with TemporaryDirectory() as folder:
        command = [sys.executable, checkout / "train.py", "-m", f"hydra.sweep.dir={folder}"]
        env = os.environ | {"PYTHONPATH": str(checkout)}
        started = time.perf_counter()
        subprocess.run([*command, *overrides], env=env, stdout=subprocess.DEVNULL, check=True)
        total = time.perf_counter() - started
        files = sorted(Path(folder).glob("*/metrics.json"), key=lambda file: int(file.parent.name))
        job = (files[-1].stat().st_mtime - files[0].stat().st_mtime) / (len(files) - 1)
        later = pd.DataFrame([json.loads(file.read_text()) for file in files[1:]])
    fit, predict = later["fit_seconds"].mean(), later["predict_seconds"].mean()
    return {
        "whole sweep": total,
        "start-up and exit": total - len(files) * job,
        "a job": job,
        "its fit": fit,
        "its prediction": predict,
        "its rest": job - fit - predict,
        "all but fits and predictions": total - len(files) * (fit + predict),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("root", type=Path, help="a folder of UCR sets")
    parser.add_argument("--set", default="GunPoint")
    parser.add_argument("--jobs", type=int, default=20, help="at least 2")
    parser.add_argument("--beside", type=Path, help="another checkout, to time in turns with this")
    args = parser.parse_args()
    data = ["data=ucr", f"data.root={args.root}", f"data.name={args.set}"]
    sides = {"beside": args.beside, "this": CHECKOUT} if args.beside else {"this": CHECKOUT}
    columns = {
        (plots, side): time_sweep(checkout, [*data, plots, f"seed=range({args.jobs})"])
        for plots in ("plots=true", "plots=false")
        for side, checkout in sides.items()
    }
    print(pd.DataFrame(columns).round(2).to_string())


if __name__ == "__main__":
    main()
