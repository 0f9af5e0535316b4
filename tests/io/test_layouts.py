"""A layout is never guessed wrongly in silence, can be stated as it prints, and keeps the clock."""

from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from benchmarks import layouts
from teaser_torch import TeaserWarning, load_recordings, load_series
from teaser_torch.io import Context, read_file

pytestmark = pytest.mark.filterwarnings("error")
NOISE = np.random.default_rng(0).normal(size=(500, 14)).round(3)


@pytest.fixture
def saved(tmp_path):
    def save(frame, name="a.csv", **options):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        pd.DataFrame(frame).to_csv(tmp_path / name, index=False, **options)
        return tmp_path / name

    return save


def test_no_generated_table_is_misread_in_silence_and_its_layout_can_be_stated(tmp_path):
    outcomes, path = [], tmp_path / "a.csv"
    for case in layouts.cases(120, seed=7):
        outcomes.append(layouts.outcome(case, path))
        if outcomes[-1] == "right, warned":
            with pytest.warns(TeaserWarning):
                X = load_series(path, **case.options)[0]
            assert_array_equal(load_series(path, **X.layout)[0], X)
    assert "misread" not in outcomes
    assert sum(outcome.startswith("right") for outcome in outcomes) > 90


@pytest.mark.parametrize(
    ("names", "rows"),
    [([f"s{i}" for i in range(1, 15)], "series"), (layouts.WORDS, "points"), ("xyz", "points")],
)
def test_the_number_of_rows_does_not_change_the_reading(saved, names, rows):
    for count in (12, 13, 500):
        frame = pd.DataFrame(NOISE[:count, : len(names)], columns=list(names))
        if names == "xyz":
            frame["label"] = np.arange(count) // 2 % 2
        with (
            pytest.warns(TeaserWarning, match="rows=")
            if count == 12 or names != layouts.WORDS
            else nullcontext()
        ):
            assert load_series(saved(frame))[0].layout["rows"] == rows


def test_measurements_with_the_names_of_roles_are_channels(saved):
    frame = {
        "time": np.arange(60),
        "Id": NOISE[:60, 0],
        "target": NOISE[:60, 1],
        "x": NOISE[:60, 2],
    }
    assert load_series(saved(frame))[0].channel_names == ("Id", "target", "x")
    frame |= {"target": np.arange(60) // 20 * 100 + 900, "status": np.repeat(["ok", "fault"], 30)}
    with pytest.warns(TeaserWarning, match="label_column='status'"):
        load_series(saved(frame))


@pytest.mark.parametrize(
    ("name", "times", "words"),
    [
        (
            "millis",
            np.r_[5000:6000:20, 1003:2003:20],
            "line 52: the time jumps back from 5980 to 1003",
        ),
        ("packet", np.arange(1000) % 256, "wraps at 255|jumps back from 255 to 0"),
        ("packet", np.arange(100, 1100) % 256, "jumps back from 255 to 0"),
    ],
)
def test_a_clock_that_restarts_keeps_the_rows_in_their_order(saved, name, times, words):
    values = np.resize(NOISE[:, 0], len(times))
    with pytest.warns(TeaserWarning, match=words):
        assert_array_equal(load_series(saved({name: times, "x": values}))[0], [values])


def test_groups_can_be_returned(saved):
    frame = {
        "id": np.arange(8) // 2,
        "rig": np.repeat(["a", "b"], 4),
        "x": NOISE[:8, 0],
        "label": 1,
    }
    groups = load_series(saved(frame), group_column="rig", return_groups=True)[2]
    assert groups.tolist() == ["a", "a", "b", "b"]


def test_a_remembered_layout_comes_before_any_guess(saved):
    frame = pd.DataFrame(
        {"Messung": [7, 8] * 6, "Zeit": np.arange(12)[::-1] // 2, "Wert": NOISE[:12, 0]}
    )
    text = {"sep": ";", "decimal": ",", "encoding": "cp1251"}
    path = saved(frame.assign(Klasse=["да", "нет"] * 6), **text)
    X = load_series(
        path,
        id_column="Messung",
        time_column="Zeit",
        label_column="Klasse",
        encoding="cp1251",
        time_unit="ms",
    )[0]
    for new in (path, saved(frame, "b.csv"), saved(frame.assign(more=1.5)[::-1], "c.csv")):
        contents = read_file(
            new,
            None,
            Context(predicting=True, n_channels=1, channel_names=("Wert",), layout=X.reading),
        )
        assert_array_equal(contents.values, X)
        assert contents.clocks[0].spacing.rate == 1000


def test_series_at_another_rate_in_a_folder_are_converted(saved, tmp_path):
    for name, rate in (("a", 50), ("b", 50), ("c", 100)):
        saved({"time": np.arange(2 * rate) / rate, "x": 0.5}, f"ok/{name}.csv")
    with pytest.warns(TeaserWarning, match=r"c\.csv' has points 0\.01 s apart.*0\.02 s apart"):
        X = load_series(tmp_path)[0]
    assert (X.tolist(), X.rate) == ([[0.5] * 100] * 3, 50)
    assert load_series(tmp_path, rate=10)[0].shape == (3, 20)


def test_the_sensors_of_a_take_are_joined_by_time(saved, tmp_path):
    for take in ("sit/take0", "walk/take0", "walk/take1"):
        for sensor, rate, start in (("Accelerometer", 50, 0), ("Gyroscope", 25, 0.1)):
            seconds = start + np.arange(4 * rate) / rate
            axes = {"x": np.sin(seconds), "y": NOISE[: 4 * rate, 1], "z": NOISE[: 4 * rate, 2]}
            saved({"seconds_elapsed": seconds} | axes, f"{take}/{sensor}.csv")
    X, y = load_series(tmp_path, channels=["Accelerometer_x", "Gyroscope_x"])
    assert (X.shape, X.rate, y.tolist()) == ((3, 2, 199), 50, ["sit", "walk", "walk"])
    assert_allclose(X[0, 0, :190], np.sin(0.1 + np.arange(190) / 50))
    assert_allclose(X[0, 1, 1:190], X[0, 0, :189], atol=1e-3)
    assert load_recordings(tmp_path / "walk/take0", rate=10)[0]["take0"].shape == (40, 6)


def test_a_folder_of_npz_is_read_as_one_of_npy(tmp_path):
    for name in "ab":
        np.savez(tmp_path / f"{name}.npz", NOISE[:, :3])
    assert_array_equal(load_series(tmp_path)[0], [NOISE[:, :3].T] * 2)
