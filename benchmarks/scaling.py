"""Fit time and peak memory on memory-mapped generated series, each size in a process of its own."""

import argparse
import resource
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.harness import seconds
from teaser_torch import TeaserClassifier
from teaser_torch.io.datasets.generated import generate_series


def mapped_series(n_series: int, length: int, folder: str) -> tuple[np.ndarray, np.ndarray]:
    """Generated a block at a time into a file, which is then mapped."""
    path, labels = Path(folder) / "X.npy", []
    with path.open("wb") as file:
        header = {"descr": "<f4", "fortran_order": False, "shape": (n_series, length)}
        np.lib.format.write_array_header_1_0(file, header)
        for start in range(0, n_series, 10_000):
            X, y = generate_series(min(10_000, n_series - start), length, 3, 0.5, seed=2 * start)
            X.tofile(file)
            labels.append(y)
    return np.load(path, mmap_mode="r"), np.concatenate(labels)


def measure(size: str, device: str) -> str:
    n_series, length = map(int, size.split("x"))
    classifier = TeaserClassifier(device=device).fit(*generate_series(200, 30, 3, 0.5, seed=0))
    with TemporaryDirectory() as folder:
        spent = seconds(classifier.fit, *mapped_series(n_series, length, folder))
    score = classifier.score(*generate_series(2_000, length, 3, 0.5, seed=1))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    return f"{size}: fit {spent:.1f} s, peak host memory {peak:.2f} GiB, HM {score:.3f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    sizes = ["10000x200", "100000x200", "200x1000", "200x10000"]
    parser.add_argument("sizes", nargs="*", default=sizes, metavar="SERIESxLENGTH")
    parser.add_argument("--device", default="cpu")
    args = parser.parse_args()
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        for size in args.sizes:
            print(pool.submit(measure, size, args.device).result(), flush=True)


if __name__ == "__main__":
    main()
