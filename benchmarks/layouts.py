"""How generated tables of every layout are read: `python -m benchmarks.layouts [N] [SEED]`.

Each table is drawn with its true series and labels, and read with no option but `labelled=True`
for some. What matters most is the count of those that are misread without a warning.
"""

import sys
import tempfile
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from teaser_torch import load_series

LABEL_NAMES = ["label", "label", "class", "target", "y", "activity", "kind", "Klasse", "status"]
ID_NAMES = ["id", "id", "series_id", "subject", "run", "Messung"]
TIME_NAMES = ["time", "time", "t", "timestamp", "millis", "frame", "Time (s)", "Zeit"]
CLASSES = [[0, 1], [1, 2, 3], [-1, 1], [3, 7], ["ok", "fault"], ["walk", "sit", "run"]]
WORDS = "vibration temp current flow speed torque load level noise power volts angle".split()  # noqa: SIM905


@dataclass(frozen=True)
class Case:
    kind: str
    text: str
    X: np.ndarray  # (series, channel, time)
    y: np.ndarray | None
    options: dict


def pick(rng, choices):
    return choices[rng.integers(len(choices))]


def signal(rng, *shape) -> np.ndarray:
    """Noise, a random walk, a wave, a converter's whole numbers or small counts."""
    kind = pick(rng, ["noise", "walk", "walk", "wave", "wave", "converter", "counts"])
    if kind == "counts":
        return rng.poisson(3, shape).astype(float)
    values = rng.normal(size=shape)
    if kind == "wave":
        values = np.sin(0.4 * np.arange(shape[-1]) + 7 * rng.random((*shape[:-1], 1))) + values / 9
    if kind in ("walk", "converter"):
        values = values.cumsum(-1) + 3 * rng.normal(size=(*shape[:-1], 1))
    return (512 + 20 * values).round() if kind == "converter" else values.round(4)


def draw_labels(rng, n_series: int) -> np.ndarray:
    labels = np.resize(pick(rng, CLASSES), n_series)
    return np.sort(labels) if rng.random() < 0.4 else rng.permutation(labels)


def channel_names(rng, count: int) -> list[str]:
    numbered = [[f"{stem}{i + 1}" for i in range(count)] for stem in ("ch", "s", "sensor_")]
    axes = [f"{sensor}{axis}" for sensor in ("", "acc_", "gyro_", "mag_") for axis in "xyz"]
    tricky = [pick(rng, ["T", "Id", "step", "speed"]), *WORDS]
    return pick(rng, [*numbered, WORDS, WORDS, axes, axes, tricky])[:count]


def as_case(rng, kind, frame, X, y, header=True, blocks=None) -> Case:
    frame = frame.apply(lambda c: c.astype(int) if c.dtype == float and not (c % 1).any() else c)
    lines = frame.to_csv(index=False, header=header).splitlines()
    for row in [] if blocks is None else np.flatnonzero(np.diff(blocks))[::-1]:
        lines.insert(row + 1 + header, "")
    options = {"labelled": True} if y is not None and rng.random() < 0.5 else {}
    return Case(kind + " without header" * (not header), "\n".join(lines) + "\n", X, y, options)


def wide(rng) -> Case:
    n_series, length = pick(rng, [4, 8, 12, 13, 40, 120]), pick(rng, [3, 6, 12, 24, 80])
    X, stem = signal(rng, n_series, 1, length), pick(rng, ["t", "t", "", "V", "x", "s", "day_"])
    frame, header = pd.DataFrame(X[:, 0]).add_prefix(stem), rng.random() < 0.6
    y = draw_labels(rng, n_series) if rng.random() < 0.8 else None
    if y is not None:
        frame.insert(pick(rng, [0, 0, length]), pick(rng, LABEL_NAMES), y)
    if rng.random() < (0.4 if header else 0.1):
        ids = pick(rng, [np.arange(n_series), [f"s{i}" for i in range(n_series)]])
        frame.insert(0, pick(rng, ["id", "name", "", "Probe"]), ids)
    return as_case(rng, "wide", frame, X, y, header)


def points(rng, n_series: int, n_channels: int, has_time: float) -> tuple:
    length = pick(rng, [5, 12, 13, 40] if n_series > 1 else [12, 13, 60, 200, 500])
    X = signal(rng, n_series, n_channels, length)
    frame = pd.DataFrame(np.concatenate(X, 1).T, columns=channel_names(rng, n_channels))
    if rng.random() < has_time:
        steps = np.arange(len(frame)) % (length if rng.random() < 0.7 else len(frame))
        stamps = pd.Timestamp("2024-01-31 12:00") + pd.to_timedelta(steps, "s")
        name = pick(rng, TIME_NAMES)
        frame.insert(0, name, pick(rng, [steps, steps / 50, 20 * steps, stamps.astype(str)]))
    return frame, X, np.arange(n_series).repeat(length)


def long(rng) -> Case:
    n_series = pick(rng, [2, 4, 9, 20])
    frame, X, owners = points(rng, n_series, pick(rng, [1, 1, 2, 3, 6, 12]), 0.8)
    has_time = frame.shape[1] > X.shape[1]
    frame.insert(0, pick(rng, ID_NAMES), pick(rng, [owners, [f"s{i}" for i in owners]]))
    y = draw_labels(rng, n_series) if rng.random() < 0.75 else None
    if y is not None:
        name = pick(rng, [name for name in LABEL_NAMES if name not in frame])
        frame.insert(pick(rng, [1, frame.shape[1], frame.shape[1]]), name, y[owners])
    if (header := rng.random() < 0.9) and rng.random() < 0.15:
        frame["note"] = rng.choice(["fine", "odd", ""], len(frame))
    if has_time and rng.random() < 0.25:
        frame = frame.sample(frac=1, random_state=rng)
    return as_case(rng, "long", frame, X, y, header)


def recording(rng) -> Case:
    frame, X, _ = points(rng, 1, pick(rng, [1, 2, 3, 6, 12]), 0.6)
    return as_case(rng, "recording", frame, X, None, rng.random() < 0.75)


def stretches(rng) -> Case:
    """Series without ids: between empty lines, or as bouts of one label."""
    n_series, kind = pick(rng, [3, 6]), pick(rng, ["blocks", "bouts"])
    frame, X, owners = points(rng, n_series, pick(rng, [1, 2, 3, 9]), 0.6)
    y = np.resize(pick(rng, CLASSES), n_series) if kind == "bouts" or rng.random() < 0.5 else None
    if y is not None:
        frame[pick(rng, [name for name in LABEL_NAMES if name not in frame])] = y[owners]
    return as_case(
        rng, kind, frame, X, y, rng.random() < 0.85, owners if kind == "blocks" else None
    )


def stacked(rng) -> Case:
    """A column names each row's channel, and the rows are points or whole channels."""
    n_series, length = pick(rng, [2, 6]), pick(rng, [6, 20])
    X, y = signal(rng, n_series, 3, length), draw_labels(rng, n_series)
    levels = [range(n_series), pick(rng, [list("xyz"), WORDS[:3], [0, 1, 2]]), range(length)]
    titles = [pick(rng, ID_NAMES[:4]), pick(rng, ["channel", "sensor", "kind", "was"]), "time"]
    values = pd.Series(X.ravel(), pd.MultiIndex.from_product(levels, names=titles), name="value")
    if rng.random() < 0.5:
        frame = values.reset_index().assign(label=y.repeat(3 * length))
        return as_case(rng, "stacked", frame, X, y)
    frame = values.unstack(sort=False).add_prefix("t").reset_index().assign(label=y.repeat(3))
    return as_case(rng, "channel rows", frame, X, y)


def cases(count: int, seed: int) -> Iterator[Case]:
    for index in range(count):
        rng = np.random.default_rng([seed, index])
        yield pick(rng, [wide, wide, wide, long, long, long, recording, stretches, stacked])(rng)


def outcome(case: Case, path: Path) -> str:
    path.write_text(case.text)
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            X, y = load_series(path, **case.options)
        except ValueError:
            return "refused"
    is_right = np.array_equal(X[:, None] if X.ndim == 2 else X, case.X) and (
        y is None if case.y is None else y is not None and y.tolist() == case.y.tolist()
    )
    return ("right" if is_right else "misread") + (", warned" if caught else "")


def main(count: int = 3000, seed: int = 0) -> None:
    with tempfile.TemporaryDirectory() as folder:
        rows = [(case.kind, outcome(case, Path(folder) / "a.csv")) for case in cases(count, seed)]
    table = pd.DataFrame(rows, columns=["table", "outcome"])
    print(pd.crosstab(table.table, table.outcome, margins=True).to_string())


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
