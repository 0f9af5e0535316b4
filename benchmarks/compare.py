"""This checkout beside an earlier commit: the same tasks, in turns, each side in its own process.

A task is `generated` (a fit of 40,000 series), `help`, a UCR set or group of them, or the path
of a folder of recordings with train/ and test/, for the detector's fit.
"""

import argparse
import io
import json
import os
import pickle
import subprocess
import sys
import tarfile
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from benchmarks.harness import GROUPS, seconds
from teaser_torch import load_recordings, load_series
from teaser_torch.io.datasets.generated import generate_series
from teaser_torch.io.datasets.ucr import find_ucr

CHECKOUT = Path(__file__).parents[1]


class Side:
    """A worker that imports teaser_torch from one tree, and times the tasks that it is sent."""

    def __init__(self, tree: Path, stack: ExitStack) -> None:
        self.tree, self.env = tree, os.environ | {"PYTHONPATH": str(tree)}
        if (tree / "setup.py").exists() and tree != CHECKOUT:
            build = [sys.executable, "setup.py", "-q", "build_ext", "--inplace"]
            subprocess.check_call(build, cwd=tree)
        command = [sys.executable, str(Path(__file__).with_name("compare_worker.py"))]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
        self.worker = stack.enter_context(subprocess.Popen(command, env=self.env, **pipes))
        self.worker.stdout.readline()  # it has warmed up

    def run(self, task: str, file: Path, repeats: int) -> dict[str, float]:
        if task == "help":
            command = [sys.executable, str(self.tree / "train.py"), "--help"]
            return {"s": seconds(lambda: subprocess.check_output(command, env=self.env), repeats=3)}
        print(json.dumps([str(file), repeats]), file=self.worker.stdin)
        return json.loads(self.worker.stdout.readline())


def load_task(task: str, root: str | None) -> tuple:
    """The name of a function of the worker, and its data."""
    if "/" in task:
        folder = Path(task) / "train"
        recordings, events = load_recordings(folder / "recordings", folder / "events.csv")
        return "fit_detector", {name: df.to_numpy().T for name, df in recordings.items()}, events
    if task == "generated":
        train, test = (generate_series(n, 200, 3, 0.5, s) for s, n in enumerate((40_000, 4_000)))
    else:
        train, test = (load_series(path, labelled=True) for path in find_ucr(task, root))
    return "fit_and_predict", *map(np.asarray, (*train, *test))


def unpack(commit: str, folder: Path) -> Path:
    archive = subprocess.check_output(["git", "archive", commit], cwd=CHECKOUT)
    with tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        tar.extractall(folder, filter="data")
    return folder


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit")
    parser.add_argument("tasks", nargs="+")
    parser.add_argument("--root", help="the folder of the UCR sets")
    parser.add_argument("--repeats", type=int, default=1, help="times are medians of so many")
    args, rows = parser.parse_args(), {}
    with ExitStack() as stack:
        folder = Path(stack.enter_context(TemporaryDirectory()))
        earlier, file = unpack(args.commit, folder / "earlier"), folder / "task.pickle"
        sides = [Side(tree, stack) for tree in (earlier, CHECKOUT)]
        for task in " ".join(GROUPS.get(task, task) for task in args.tasks).split():
            if task != "help":
                file.write_bytes(pickle.dumps(load_task(task, args.root)))
            then, now = (side.run(task, file, args.repeats) for side in sides)
            rows[task] = {}
            for name in now:
                rows[task] |= {f"{name} then": then[name], f"{name} now": now[name]}
                if name != "HM":
                    rows[task][f"{name.removesuffix('s')}speed-up"] = then[name] / now[name]
            print(task, then, now, file=sys.stderr)
    table = pd.DataFrame(rows).T
    ratios = table.filter(like="speed-up")
    means = table.filter(like="HM").mean()
    table.loc["mean; geometric for speed-ups"] = {**means, **ratios.prod() ** (1 / ratios.count())}
    print(table.round(3).to_string(na_rep=""))


if __name__ == "__main__":
    main()
