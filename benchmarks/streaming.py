"""The latency of one stream update, and how many sensors one core can watch.

It uses only the public interface, so it also runs against an earlier release.
"""

import argparse
from time import perf_counter

import numpy as np
import pandas as pd
import psutil
import torch

from teaser_torch import EventDetector, TeaserClassifier

LENGTH, RATE, N_SENSORS = 200, 50, 1_000
EVENT, CHUNK = 176, 50


def generate(n_series: int) -> tuple[np.ndarray, np.ndarray]:
    """Noise, which a sine of one of three periods joins somewhere in the first half."""
    rng, time = np.random.default_rng(0), np.arange(LENGTH)
    y, onset = np.arange(n_series) % 3, rng.integers(LENGTH // 2, size=(n_series, 1))
    wave = np.sin((time - onset) * (0.2 + 0.2 * y[:, None])) * (time >= onset)
    return wave + rng.normal(0, 0.5, wave.shape), y


def record(n_points: int, n_channels: int, seed: int) -> tuple[np.ndarray, pd.DataFrame]:
    """Noise with an event every 1,000 points: a sine of one of six periods."""
    rng = np.random.default_rng(seed)
    points, start = rng.normal(0, 0.5, (n_channels, n_points)), np.arange(500, n_points, 1_000)
    events = pd.DataFrame({"start": start, "end": start + EVENT, "label": start // 1_000 % 6})
    for first, last, label in events.itertuples(index=False):
        points[:, first:last] += np.sin(np.arange(EVENT) * (0.1 + 0.15 * label))
    return points, events


def fitted(detector: EventDetector, n_channels: int) -> EventDetector:
    points, events = record(24_000, n_channels, seed=0)
    return detector.fit([points], events)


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


def time_detector(device: str) -> None:
    detector = fitted(EventDetector(2_000, device=device), n_channels=6)
    points = record(50_000, 6, seed=1)[0]
    for size, n_points in ((1, 5_000), (CHUNK, 50_000)):
        stream = detector.stream()
        times = [timed(stream, points[:, t : t + size]) for t in range(0, n_points, size)]
        print_latency(f"One detector, chunks of {size}", times, n_points)
    if hasattr(stream, "reset"):  # earlier releases watched one sensor with a stream
        stream, many = detector.stream(n_series=100), points.reshape(6, 100, -1).swapaxes(0, 1)
        times = [timed(stream, many[..., t : t + CHUNK]) for t in list(range(0, 500, CHUNK)) * 10]
        print_latency(f"100 detectors, chunks of {CHUNK}", times, 100 * CHUNK * len(times))


def endure(n_points: int) -> None:
    """Repeat one recording. Once its start is forgotten, each round must give the same alarms."""
    detector = EventDetector(2_000, stride=20, slave="tiny", device="cpu")
    stream = fitted(detector, n_channels=1).stream()
    points, n_rounds, settled = record(100_000, 1, seed=1)[0], n_points // 100_000, None
    for number in range(1, n_rounds + 1):
        started = perf_counter()
        alarms = stream.update(points)
        spent = perf_counter() - started
        alarms[["time", "start"]] -= stream.n_seen
        if number % max(1, n_rounds // 10) == 0:
            settled = alarms if settled is None else settled
            print(
                f"{stream.n_seen:,} points: {len(alarms)} alarms in this round, "
                f"{'the same' if alarms.equals(settled) else 'NOT the same'} as at first; "
                f"{spent * 10:.2f} us a point; {psutil.Process().memory_info().rss / 2**20:.1f} MiB"
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--device", default="cpu")
    parser.add_argument("--endure", type=int, metavar="N", help="follow so many points instead")
    args = parser.parse_args()
    torch.set_num_threads(1)
    if args.endure:
        endure(args.endure)
    else:
        time_classifier(args.device)
        time_detector(args.device)


if __name__ == "__main__":
    main()
