"""Fit time and memory on generated series, by size and by the form in which they are stored.

Each fit has a process of its own, and its time includes opening the files.
"""

import argparse
import pickle
import subprocess
import sys
import threading
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import psutil

from benchmarks.harness import seconds
from benchmarks.storage import FORMS, N_CLASSES, NOISE, Opener, Stored
from teaser_torch import TeaserClassifier
from teaser_torch.io.datasets.generated import generate_series

GIB = 2**30


def in_own_process(opener: Opener, length: int, args: argparse.Namespace) -> str:
    limit = f"ulimit -d {round(args.heap * 2**20)}; " if args.heap else ""
    program = (
        "import sys, pickle, benchmarks.scaling as s; s.measure(*pickle.load(sys.stdin.buffer))"
    )
    command = ["bash", "-c", f'{limit}exec "$0" -c "$1"', sys.executable, program]
    job = pickle.dumps((opener, length, args))
    return subprocess.run(command, input=job, stdout=subprocess.PIPE).stdout.decode().strip()


def measure(opener: Opener, length: int, args: argparse.Namespace) -> None:
    classifier = TeaserClassifier(
        deadline=args.deadline, device=args.device, random_state=args.seed
    )
    classifier.fit(*generate_series(60, 30, N_CLASSES, NOISE, seed=0))
    n_test = min(20_000, 2 * 10**7 // length)
    test, sizes = generate_series(n_test, length, N_CLASSES, NOISE, seed=1), [0]
    threading.Thread(target=watch_heap, args=[sizes], daemon=True).start()
    spent = seconds(lambda: classifier.fit(*opener()))
    peak, score = max(sizes) / GIB, classifier.score(*test)
    print(f"fit {spent:.1f} s, peak heap {peak:.2f} GiB, HM {score:.4f}")


def watch_heap(sizes: list[int]) -> None:
    """What `ulimit -d` counts, which leaves out the pages of mapped files."""
    process = psutil.Process()
    while True:
        sizes.append(process.memory_info().data)
        time.sleep(0.1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    sizes = ["10000x200", "100000x200", "200x1000", "200x10000"]
    parser.add_argument("sizes", nargs="*", default=sizes, metavar="SERIESxLENGTH")
    parser.add_argument("--forms", nargs="+", choices=[*FORMS, "all"], default=["npy"])
    parser.add_argument("--heap", type=float, metavar="GIB", help="a limit, as by ulimit -d")
    parser.add_argument("--deadline", type=float, default=1.0, help="makes the model cheaper")
    parser.add_argument("--device", default="cpu")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    for size in args.sizes:
        n_series, length = map(int, size.split("x"))
        with TemporaryDirectory() as folder:
            stored = Stored.generate(Path(folder), n_series, length)
            for form in FORMS if "all" in args.forms else args.forms:
                with TemporaryDirectory() as out:
                    result = in_own_process(FORMS[form](stored, Path(out)), length, args)
                print(f"{size} {form}: {result or 'failed'}", flush=True)


if __name__ == "__main__":
    main()
