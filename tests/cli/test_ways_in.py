"""A table means the same as a file, as a DataFrame and as live lines."""

import io
import sys

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

from teaser_torch import DilatedWeasel, TeaserClassifier, TeaserWarning, load_series
from teaser_torch.cli.predict import main
from teaser_torch.data.arrays import as_series
from teaser_torch.data.sensors.sensor import convert
from teaser_torch.data.timing.clocks import Clock, Spacing
from teaser_torch.io import Context, read_file

pytestmark = pytest.mark.filterwarnings("ignore::teaser_torch.TeaserWarning")
STEP, LENGTH = 2, 30  # the model's seconds between points, and the points that it reads
IDS = ["id", "series", "subject", "patient_id", "Machine", "unit", "Messung"]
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
    "month in words": spelled(time="%d %b %Y %H:%M:%S"),
    "basic iso": spelled(timestamp="%Y%m%dT%H%M%S"),
    "another language": counted("Zeit [s]"),
    "day numbers": counted("timestamp", 1 / 86_400, pd.Timestamp("1899-12-30")),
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
    table = table[["id"] * (len(parts) > 1) + list(times) + others]
    return table.rename(columns={"id": rng.choice(IDS).item()}), expected, hole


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
    frames = [one for _, one in frame.groupby(frame.columns[0])] if len(series) > 1 else [frame]
    found = {
        "frame": in_python(frame),
        "streamed frame": list(map(streamed, frames)),
        "command": command(str(file)),
        "live": command("--follow"),
    }
    if not hole:  # an array has no clock, so it is converted across the hole of which it warns
        found["array"] = in_python(load_series(file, channels=["x", "y"], labelled=False)[0])
    assert found == dict.fromkeys(found, pytest.approx(in_python(series), abs=2e-4))


@pytest.mark.parametrize("step", [1, 2])
@pytest.mark.parametrize("form", ["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y %H:%M", "%Y%m%d", "days"])
def test_so_do_dates_that_are_days_apart(model, form, step, tmp_path, monkeypatch, capsys):
    rng, dates = np.random.default_rng(0), pd.date_range("2024-03-04", periods=70, freq=f"{step}D")
    frames = [pd.DataFrame(one, columns=["x", "y"]) for one in rng.normal(size=(20, LENGTH, 2))]
    classifier = clone(model[0]).fit(frames, np.arange(20) % 2, rate=1 / 172_800)
    classifier.save(path := tmp_path / "model.pt")
    frame = pd.DataFrame(rng.normal(size=(70, 2)).round(3), dates, ["x", "y"])
    expected = classifier.predict_proba(frame).max()
    written = (dates - pd.Timestamp("1899-12-30")).days if form == "days" else dates.strftime(form)
    text = frame.set_axis(written).to_csv(index_label="date")
    frame, stream = pd.read_csv(io.StringIO(text)), classifier.stream()
    for start in range(0, 70, 5):
        stream.update(frame[start : start + 1]), stream.update(frame[start + 1 : start + 5])
    monkeypatch.setattr(sys, "stdin", io.StringIO(text))
    main([str(path), "--follow"])
    live = pd.read_csv(io.StringIO(capsys.readouterr().out)).probability.item()
    found = [classifier.predict_proba(frame).max(), stream.finish().probabilities.max(), live]
    assert found == pytest.approx([expected] * 3, abs=2e-4)


def test_times_that_cannot_be_read_are_told_of(model, monkeypatch, capsys):
    frame = three_series(model, time=[f"{n} ticks" for n in range(90)])[0]
    with pytest.warns(TeaserWarning, match="'time' cannot be read as times"):
        model[0].predict(frame)
    monkeypatch.setattr(sys, "stdin", io.StringIO(frame.to_csv(index=False)))
    main([model[1], "--follow"])
    assert capsys.readouterr().err.count("ticks' cannot be read") == 1


def test_a_frame_has_the_ids_and_times_of_the_models_training_file(model, tmp_path):
    def write(name, n_series, rate):
        frame = pd.DataFrame({"Zeit": np.arange(n_series * rate) / rate})
        frame["Messung"] = np.arange(n_series).repeat(rate)
        frame[["x", "y"]] = np.random.default_rng(0).normal(size=(len(frame), 2)).round(3)
        frame.to_csv(tmp_path / name, index=False)
        return load_series(tmp_path / name, id_column="Messung", time_column="Zeit")[0]

    classifier = clone(model[0]).fit(write("a", 20, 32), np.arange(20) % 2)
    expected, frame = classifier.predict_proba(write("b", 3, 64)), pd.read_csv(tmp_path / "b")
    assert classifier.predict_proba(frame) == pytest.approx(expected, abs=1e-5)
    (stream := classifier.stream()).update(frame[:64])
    assert stream.finish().probabilities == pytest.approx(expected[:1], abs=1e-5)


def three_series(model, **columns):
    """A frame with these columns before the channels, and the probabilities of its series."""
    points = np.random.default_rng(0).normal(size=(3, LENGTH, 2)).round(3)
    frame = pd.DataFrame({name: np.resize(cells, 3 * LENGTH) for name, cells in columns.items()})
    frame[["x", "y"]] = points.reshape(-1, 2)
    return frame, model[0].predict_proba(points.swapaxes(1, 2))


def each(*values):
    return np.repeat(values, LENGTH)


@pytest.mark.parametrize(
    "columns",
    [
        {"subject": each(7, 8, 9)},
        {"machine": each("c", "a", "b"), "time": range(3 * LENGTH)},
        {"subject": each(1, 1, 2), "trial": each(1, 2, 1)},
        {"subject": each(1, 1, 2), "run": each(1, 2, 1), "time": range(LENGTH)},
        {"id": 1, "trial": each(1, 2, 3), "time": range(LENGTH)},
        {"Messung": each("a", "b", "c"), "time": range(LENGTH), "state_id": [0, 1, 1]},
    ],
)
def test_a_frames_series_are_told_apart(model, columns):
    frame, expected = three_series(model, **columns)
    assert model[0].predict_proba(frame) == pytest.approx(expected, abs=1e-5)
    if "time" in frame:
        by_turns = frame.sort_values("time", kind="stable").set_index("time")
        assert model[0].predict_proba(by_turns) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("name", ["unit", "state_id", "Messung"])
def test_a_column_that_only_looks_like_ids_gets_a_warning(model, name):
    frame, expected = three_series(model, **{name: each(1, 2, 3)})
    with pytest.warns(TeaserWarning, match=f"'{name}' repeats like ids"):
        assert model[0].predict_proba(frame) == pytest.approx(expected[:1], abs=1e-5)


def test_so_does_one_that_may_count_the_rows_of_one_time(model):
    frame, _ = three_series(model, k=[0, 1, 2], time=np.arange(3 * LENGTH) // 3)
    with pytest.warns(TeaserWarning, match="'k' repeats like ids"):
        assert len(model[0].predict(frame)) == 1


def test_live_ids_may_take_several_columns(model, monkeypatch, capsys):
    frame, expected = three_series(model, subject=each(1, 1, 2), trial=each(1, 2, 1))
    monkeypatch.setattr(sys, "stdin", io.StringIO(frame.to_csv(index=False)))
    main([model[1], "--follow", "--id-column", "subject,trial"])
    table = pd.read_csv(io.StringIO(capsys.readouterr().out))
    assert table.id.tolist() == ["1/1", "1/2", "2/1"]
    assert table.probability.tolist() == pytest.approx(expected.max(1), abs=2e-4)


@pytest.mark.parametrize(
    ("columns", "option"),
    [
        ({"subject": each(1, 1, 2), "trial": each(1, 2, 1)}, "subject,trial"),
        ({"Messung": each(1, 2, 3)}, "Messung"),
    ],
)
def test_live_lines_tell_of_ids_that_they_cannot_be_sure_of(
    model, columns, option, monkeypatch, capsys
):
    monkeypatch.setattr(
        sys, "stdin", io.StringIO(three_series(model, **columns)[0].to_csv(index=False))
    )
    main([model[1], "--follow"])
    assert f"id_column='{option}'" in capsys.readouterr().err


@pytest.mark.parametrize(
    "columns",
    [
        {"subject": each(1, 1, 2), "trial": each(1, 2, 1), "t": range(LENGTH)},
        {"subject": each(1, 1, 2), "run": each(1, 2, 1), "time": range(LENGTH), "note": "fine"},
        {"time": range(3 * LENGTH), "machine": each(1, 2, 3), "n": range(LENGTH)},
        {
            "id": each(1, 2, 3),
            "time": np.arange(LENGTH) * 20,
            "seconds_elapsed": np.arange(LENGTH) / 50,
        },
        {"id": each(1, 2, 3), "frame": range(LENGTH), "gear": [0, 2, 1, 1], "label": each(0, 1, 0)},
    ],
)
@pytest.mark.parametrize("is_stacked", [False, True])
def test_a_frame_to_train_on_has_the_series_of_its_file(model, columns, is_stacked, tmp_path):
    frame = three_series(model, **columns)[0]
    if is_stacked:
        frame = frame.drop(columns=["n", "gear", "note", "label"], errors="ignore")
        frame = frame.rename(columns={"run": "trial"})
        frame = frame.melt([name for name in frame if name not in "xy"], var_name="axis")
    frame.to_csv(path := tmp_path / "a.csv", index=False)
    file, series = read_file(path, context=Context(labels_apart=True)), as_series(frame)
    assert (len(series), series.channel_names[-2:]) == (3, ("x", "y"))
    assert series.channel_names == file.channel_names
    assert series.array(LENGTH) == pytest.approx(file.values)
    assert series.clocks[0].spacing == file.clocks[0].spacing


def test_a_missing_time_stays_in_its_series(model):
    frame, expected = three_series(model, id=each(1, 2, 3), time=np.arange(LENGTH) * 1.0 * STEP)
    frame.loc[LENGTH, "time"] = np.nan
    assert as_series(frame).array(LENGTH)[1] == pytest.approx(
        frame[["x", "y"]][LENGTH:-LENGTH].T.to_numpy()
    )
    assert len(model[0].predict(frame)) == len(expected)
