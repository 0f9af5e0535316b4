"""What a search gains on each set's test split, beside the defaults and beside normalize=none."""

import argparse
import json
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

TRAIN = Path(__file__).parents[1] / "train.py"
SHOWN = ["accuracy", "earliness", "harmonic_mean", "objective"]


def jobs(*overrides: str) -> list[dict]:
    """The metrics of a sweep's jobs, in order."""
    with TemporaryDirectory() as folder:
        command = [sys.executable, TRAIN, "-m", f"hydra.sweep.dir={folder}", "plots=false"]
        subprocess.run([*command, *overrides], capture_output=True, check=True)
        files = sorted(Path(folder).glob("*/metrics.json"), key=lambda file: int(file.parent.name))
        return [json.loads(file.read_text()) for file in files]


def compare(data: list[str], n_trials: int) -> pd.Series:
    trials = jobs(*data, "sweeper=optuna", f"hydra.sweeper.n_trials={n_trials}")
    chosen = {
        "defaults": trials[0],
        "none": jobs(*data, "model.normalize=none")[0],
        "searched": max(trials, key=lambda trial: trial["objective"]),
    }
    print(*chosen["searched"]["overrides"], file=sys.stderr, flush=True)
    return pd.DataFrame(chosen).loc[SHOWN].T.stack().astype(float)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("root", type=Path, help="a folder of UCR sets")
    parser.add_argument("--sets", nargs="+", help="default: all")
    parser.add_argument("--trials", type=int, default=20)
    args = parser.parse_args()
    names = args.sets or sorted(path.name for path in args.root.iterdir() if path.is_dir())
    data = ["data=ucr", f"data.root={args.root}"]
    table = pd.DataFrame({n: compare([*data, f"data.name={n}"], args.trials) for n in names}).T
    table.loc["Mean"] = table.mean()
    print(table.round(3).to_string())


if __name__ == "__main__":
    main()
