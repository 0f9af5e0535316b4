"""A table means the same as a file, as a DataFrame and as live lines."""

import io
import sys

import numpy as np
import pandas as pd
import pytest

from teaser_torch import DilatedWeasel, TeaserClassifier, load_series
from teaser_torch.cli.predict import main
from teaser_torch.data.sensors.sensor import convert
from teaser_torch.data.timing.clocks import Clock, Spacing

pytestmark = pytest.mark.filterwarnings("ignore::teaser_torch.TeaserWarning")
STEP, LENGTH = 2, 30  # the model's seconds between points, and the points that it reads
STARTS = [
    "2024-01-31 10:00:00",
    "2024-01-31 23:59:40",
    "2024-03-04 11:59:30",
    "2023-12-31 23:59:55",
]


def spelled(**formats):
    return lambda at: {name: at.strftime(form) for name, form in formats.items()}


def counted(name, scale=1, since=None):
    return lambda at: {name: (at - (since or at[0])).total_seconds() * scale}


CLOCKS = {
    "seconds": counted("Time (s)"),
    "milliseconds": counted("t_ms", 1_000),
    "elapsed": counted("seconds_elapsed"),
    "unix": counted("timestamp", 1, pd.Timestamp(0)),
    "unix in milliseconds": counted("ts", 1_000, pd.Timestamp(0)),
    "iso": spelled(time="%Y-%m-%dT%H:%M:%S"),
    "iso with a zone": spelled(datetime="%Y-%m-%d %H:%M:%S+01:00"),
    "dotted": spelled(Zeit="%d.%m.%Y %H:%M:%S"),
    "american": spelled(Timestamp="%m/%d/%Y %I:%M:%S %p"),
    "named month": spelled(time="%d-%b-%Y %H:%M:%S"),
    "time of day": spelled(time="%H:%M:%S"),
    "third colon": spelled(time="%H:%M:%S:000"),
    "date and time": spelled(Date="%Y-%m-%d", Time="%H:%M:%S"),
    "time and date": spelled(Time="%H:%M:%S", Date="%d.%m.%Y"),
    "calendar": spelled(year="%Y", month="%m", day="%d", hour="%H", minute="%M", second="%S"),
    "hours to seconds": spelled(hour="%H", minute="%M", second="%S"),
    "counter and time": lambda at: {"packet": np.arange(len(at))} | counted("millis", 1_000)(at),
    "date and seconds": lambda at: spelled(date="%Y-%m-%d")(at) | counted("elapsed_s")(at),
}


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    """Its one snapshot reads every point, so its probabilities show any that differs."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(40, LENGTH, 2)) + np.arange(40)[:, None, None] % 2 * [0.4, 0]
    classifier = TeaserClassifier(1, slave=DilatedWeasel(8, n_waves=32), normalize="none")
    frames = [pd.DataFrame(one, columns=["x", "y"]) for one in X]
    classifier.fit(frames, np.arange(40) % 2, rate=1 / STEP)
    classifier.save(path := tmp_path_factory.mktemp("model") / "model.pt")
    return classifier, str(path)


def generate(rng, clock):
    """A table of one or two series, the points that the model should read, and any hole."""
    parts, expected, step, hole = [], [], rng.choice([1, 2, 4]), 120 * (rng.random() < 0.3)
    start = pd.Timestamp(rng.choice(STARTS).item())
    for name in ["a", "b"][: rng.integers(1, 3)]:
        seconds = step * np.arange(2 * STEP * LENGTH // step)
        seconds[rng.integers(8, 12) :] += hole
        points = rng.normal([[0.2], [0]], size=(2, len(seconds))).round(3)
        expected.append(convert(points, Clock(seconds * 1.0), Spacing(STEP), print)[1])
        times = CLOCKS[clock](start + pd.to_timedelta(seconds, "s"))
        parts.append(pd.DataFrame({"id": name, **times, "x": points[0], "y": points[1]}))
    table = pd.concat(parts).assign(battery=3.7, note="fine")
    others = rng.permutation(["x", "y", "battery", "note"])
    others = [name for name in others if name in "xy" or rng.random() < 0.3]
    return table[["id"] * (len(parts) > 1) + list(times) + others], expected, hole


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("clock", CLOCKS)
def test_every_way_in_gives_the_same_decisions(model, clock, seed, tmp_path, monkeypatch, capsys):
    (classifier, path), rng = model, np.random.default_rng([seed, list(CLOCKS).index(clock)])
    (table, series, hole), mark = generate(rng, clock), rng.choice([",", ";", "\t"]).item()
    table.to_csv(file := tmp_path / "a.csv", sep=mark, index=False)

    def command(*arguments):
        capsys.readouterr()
        monkeypatch.setattr(sys, "stdin", io.StringIO(file.read_text()))
        main([path, *arguments])
        return pd.read_csv(io.StringIO(capsys.readouterr().out)).probability.tolist()

    def in_python(X):
        return classifier.predict_proba(X).max(1).tolist()

    def streamed(frame):
        stream = classifier.stream()
        for start in range(0, len(frame), size := rng.integers(1, 9)):
            stream.update(frame[start : start + size])
        return stream.finish().probabilities.max()

    frame = pd.read_csv(file, sep=mark)
    frames = [one for _, one in frame.groupby("id")] if "id" in frame else [frame]
    found = {
        "frame": in_python(frame),
        "streamed frame": list(map(streamed, frames)),
        "command": command(str(file)),
        "live": command("--follow"),
    }
    if not hole:  # an array has no clock, so it is converted across the hole of which it warns
        found["array"] = in_python(load_series(file, channels=["x", "y"], labelled=False)[0])
    assert found == dict.fromkeys(found, pytest.approx(in_python(series), abs=2e-4))
