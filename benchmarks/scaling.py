"""Fit time and peak memory on generated series, each size in a process of its own."""

import argparse
import resource
from concurrent.futures import ProcessPoolExecutor

from benchmarks.harness import seconds
from teaser_torch import TeaserClassifier
from teaser_torch.data.generated import generate_series


def measure(size: str, device: str) -> str:
    n_series, length = map(int, size.split("x"))
    classifier = TeaserClassifier(device=device).fit(*generate_series(20, 30, 3, 0.5, seed=0))
    spent = seconds(classifier.fit, *generate_series(n_series, length, 3, 0.5, seed=0))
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
