"""The latency of one stream update, and how many sensors one core can watch.

It uses only the public interface, so it also runs against an earlier release.
"""

import argparse
from time import perf_counter

import numpy as np
import torch

from teaser_torch import TeaserClassifier

LENGTH, RATE, N_SENSORS = 200, 50, 1_000


def generate(n_series: int) -> tuple[np.ndarray, np.ndarray]:
    """Noise, which a sine of one of three periods joins somewhere in the first half."""
    rng, time = np.random.default_rng(0), np.arange(LENGTH)
    y, onset = np.arange(n_series) % 3, rng.integers(LENGTH // 2, size=(n_series, 1))
    wave = np.sin((time - onset) * (0.2 + 0.2 * y[:, None])) * (time >= onset)
    return wave + rng.normal(0, 0.5, wave.shape), y


def timed(stream, points) -> float:
    started = perf_counter()
    stream.update(points)
    return perf_counter() - started


def print_latency(name: str, times: list[float], n_points: float) -> None:
    median, worst = np.percentile(times, [50, 99]) * 1e6
    sensors = f", {n_points / sum(times) / RATE:,.0f} sensors at {RATE} Hz" if n_points else ""
    print(f"{name}: median {median:,.0f} us, 99th percentile {worst:,.0f} us{sensors}")


def time_classifier(device: str) -> None:
    X, y = generate(200 + N_SENSORS)
    classifier = TeaserClassifier(n_snapshots=20, device=device).fit(X[:200], y[:200])
    X, snapshots = X[200:], set(classifier.snapshots_.tolist())
    n_seen = classifier.decide(X).n_seen  # points after a decision are free, so none is counted

    every, completing = [], []
    for series, needed in zip(X[:200], n_seen, strict=False):
        stream = classifier.stream()
        for time, point in enumerate(series[:needed], 1):
            every.append(timed(stream, point))
            if time in snapshots:
                completing.append(every[-1])
    print_latency("One series, any point", every, len(every))
    print_latency("One series, a point that completes a snapshot", completing, 0)
    for size in (1, 10):
        stream = classifier.stream(len(X))
        times = [timed(stream, X[:, t : t + size]) for t in range(0, n_seen.max(), size)]
        print_latency(f"{N_SENSORS:,} series, chunks of {size}", times, n_seen.sum())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--device", default="cpu")
    args = parser.parse_args()
    torch.set_num_threads(1)
    time_classifier(args.device)


if __name__ == "__main__":
    main()
