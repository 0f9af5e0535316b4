"""The latency of one stream update, and the points per second of 1,000 streams."""

import argparse

import numpy as np

from benchmarks.harness import seconds
from teaser_torch import TeaserClassifier
from teaser_torch.io.datasets.generated import generate_series

LENGTH = 200


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--device", default="cpu")
    X, y = generate_series(1_200, LENGTH, 3, 0.5, seed=0)
    classifier = TeaserClassifier(device=parser.parse_args().device).fit(X[:200], y[:200])
    X = X[200:]
    n_seen = classifier.decide(X).n_seen  # points after a decision are free, so none is counted

    latency = {"any point": [], "a point that completes a snapshot": []}
    for series, needed in zip(X[:100], n_seen, strict=False):
        stream = classifier.stream()
        for time, point in enumerate(series[:needed], 1):
            latency["any point"].append(seconds(stream.update, point))
            if time in classifier.snapshots_:
                latency["a point that completes a snapshot"].append(latency["any point"][-1])
    for name, times in latency.items():
        median, worst = np.percentile(times, [50, 99]) * 1e3
        print(f"One series, {name}: median {median:.2f} ms, 99th percentile {worst:.2f} ms")

    for size in (1, 10):
        stream = classifier.stream(len(X))
        spent = sum(seconds(stream.update, X[:, t : t + size]) for t in range(0, LENGTH, size))
        print(f"1,000 series, chunks of {size}: {n_seen.sum() / spent:,.0f} points a second")


if __name__ == "__main__":
    main()
