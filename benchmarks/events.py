"""The event detector beside a sliding whole-window classifier, and the cost of following."""

import argparse
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import torch
from teaser_torch.events.candidates import Candidates

from benchmarks.harness import seconds
from teaser_torch import DilatedWeasel, EventDetector, load_recordings
from teaser_torch.io.datasets.generated_events import generate_recordings

CHUNK = 50


def follow(stream, points: np.ndarray, size: int) -> None:
    for at in range(0, points.shape[1], size):
        stream.update(points[:, at : at + size])


def compare(root: Path, per_hour: float, rate: float, seed: int) -> None:
    train, test = (load_recordings(root / split) for split in ("train", "test"))
    hour, rows = 3_600 * rate, {}
    early = EventDetector(hour / per_hour, device="cpu", random_state=seed)
    sliding = EventDetector(**early.get_params(deep=False) | {"n_snapshots": 1})
    for name, detector in (("detector", early), ("whole window", sliding)):
        fit = seconds(detector.fit, *train)
        measured = {"held out": detector.training_metrics_, "test": detector.evaluate(*test)}
        for split, metrics in measured.items():
            hourly = hour / metrics.false_alarm_interval
            rows[name, split] = asdict(metrics) | {"false_an_hour": hourly, "fit_s": fit}
    print(pd.DataFrame(rows).T.drop(columns="false_alarm_interval").round(3).to_string())
    print(f"Window {early.window_}, stride {early.stride_}, quiet {early.quiet_}")
    time_sharing(early, next(iter(test[0].values())).to_numpy().T)


def time_sharing(detector: EventDetector, points: np.ndarray) -> None:
    for size, some in ((CHUNK, points[:, :5_000]), (points.shape[1], points)):
        shared, unshared = detector.stream(), detector.stream()
        unshared._watch._candidates = Candidates(detector._model, detector.stride_)
        fast, slow = (some.shape[1] / seconds(follow, s, some, size) for s in (shared, unshared))
        print(f"Chunks of {size:,}: {fast:,.0f} points a second, or {slow:,.0f} unshared")


def endure(n_points: int) -> None:
    """One stream of generated points, under a small model, measured after each tenth."""
    slave = DilatedWeasel(n_extractors=8, word_length=4, n_waves=32)
    recordings, events = generate_recordings(length=20_000, n_channels=1, event_length=400)
    detector = EventDetector(n_snapshots=5, stride=80, slave=slave, device="cpu")
    stream = detector.fit(recordings, events).stream()
    for seed in range(1, 11):
        points = generate_recordings(1, n_points // 10, n_channels=1, event_length=400, seed=seed)
        spent = seconds(follow, stream, points[0]["recording_0"], 5_000)
        resident = psutil.Process().memory_info().rss / 2**20
        print(f"{stream.n_seen:,} points: {1e7 * spent / n_points:.2f} us each, {resident:.0f} MiB")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("root", type=Path, nargs="?", help="a folder with train/ and test/")
    parser.add_argument("--per-hour", type=float, default=10, help="false alarms to allow")
    parser.add_argument("--rate", type=float, default=50, help="points a second")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--endure", type=int, metavar="N", help="follow so many generated points")
    args = parser.parse_args()
    if not (args.root or args.endure):
        parser.error("give a folder, or --endure")
    print(f"{torch.get_num_threads()} thread(s)")
    if args.root:
        compare(args.root, args.per_hour, args.rate, args.seed)
    if args.endure:
        endure(args.endure)


if __name__ == "__main__":
    main()
