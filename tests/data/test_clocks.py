"""Spacing, units, restarts and durations; and points put on an even grid."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from teaser_torch.data.arrays import as_series
from teaser_torch.data.timing.clocks import Clock, Spacing, as_points, in_order
from teaser_torch.data.timing.resampling import Converter, on_grid

EVEN = np.arange(2000) / 50
RNG = np.random.default_rng(0)
CLOCKS = {
    "even": EVEN,
    "jittered": np.sort(EVEN + RNG.uniform(-0.008, 0.008, 2000)),
    "lost points": EVEN[RNG.random(2000) > 0.1],
    "a hole": EVEN + 60 * (EVEN >= 20),
    "whole seconds": np.floor(EVEN + 0.3),
    "packets": np.floor(EVEN * 5 + 1e-9) / 5,
    "since 1970": 1.7e9 + EVEN,
}


@pytest.mark.parametrize("name", CLOCKS)
def test_the_rate_of_an_untidy_clock(name):
    clock = Clock(CLOCKS[name])
    assert clock.spacing.rate == 50
    assert clock.holes.tolist() == [1000] * (name == "a hole")


@pytest.mark.parametrize("rate", [360, 44100, 1 / 60, 128, 29.97])
def test_a_rate_survives_stamps_with_few_digits(rate):
    times = (np.arange(20_000) / rate).round(3 if rate < 1000 else 6)
    assert Clock(times).spacing.rate == pytest.approx(rate, rel=2e-3)


@pytest.mark.parametrize(
    ("name", "first", "step", "rate"),
    [
        ("time", 0, 0.02, 50),
        ("Time (ms)", 7, 20, 50),
        ("millis", 0, 20, 50),
        ("t_us", 0, 20_000, 50),
        ("secondsElapsed", 0, 2, 0.5),
        ("time [min]", 0, 0.5, 1 / 30),
        ("timestamp", 1.7e12, 20, 50),
        ("timestamp", 1.7e18, 2e7, 50),
        ("time", 45_322.5, 1 / 86_400, 1),
        ("time", 45_322.5, 0.02, 50),
        ("time", 0, 20, None),
        ("frame", 0, 0.5, None),
    ],
)
def test_a_unit_comes_from_the_name_or_the_size(name, first, step, rate):
    frame = pd.DataFrame({name: first + step * np.arange(100), "x": EVEN[:100] % 0.3})
    (clock,) = as_series([frame]).clocks
    assert clock.spacing.rate == pytest.approx(rate)
    (again,) = as_series([frame[["x"]].set_axis(clock.as_index())]).clocks
    assert again.spacing.rate == pytest.approx(rate)


def test_late_rows_are_sorted_and_a_restart_is_not():
    times = 20.0 * np.arange(60)
    for rows in (np.r_[0:10, 11:40, 10, 40:60], np.r_[30:60, 0:30], np.arange(60)[::-1]):
        order, ordered, restarts = in_order(times[rows])
        assert_array_equal(times[rows][order], times)
        assert not len(restarts)
    for second in (1003, 5010):
        order, ordered, restarts = in_order(np.r_[5000 + times, second + times])
        assert_array_equal(order, np.arange(120))
        assert_array_equal(np.diff(ordered), 20)
        assert restarts.tolist() == [60]


def test_durations():
    spelled = ["2s", "2 sec", "2000ms", ".5min", "1h", "1min30s", "1ms", "0s", 7]
    assert [as_points("n", one, 50) for one in spelled] == [
        *(100, 100, 100, 1500, 180_000, 4500, 1, 0, 7)
    ]
    for text in ("2", "2m", "-2s", "soon", ""):
        with pytest.raises(ValueError, match="such as '500ms'"):
            as_points("n", text, 50)
    with pytest.raises(ValueError, match="n='2s' is a duration, but the data's rate is unknown"):
        as_points("n", "2s", None)


def grid(times, values, rate=50):
    return on_grid(values[None], Clock(times), 1 / rate, times[0], int(np.ptp(times) * rate) + 1)[0]


@pytest.mark.parametrize("rate", [64, 100, 1000])
def test_fast_tones_are_removed_before_thinning_and_slow_ones_kept(rate):
    times = np.arange(10 * rate) / rate
    slow, fast = (grid(times, 1e6 + np.sin(2 * np.pi * hz * times))[50:] - 1e6 for hz in (3, 30))
    assert slow.std() == pytest.approx(0.5**0.5, rel=0.02)
    assert fast.std() < (0.01 if rate % 50 == 0 else 0.25)


def test_a_slower_signal_is_interpolated_one_point_late():
    assert_allclose(grid(EVEN[::2], EVEN[::2])[1:], EVEN[:1998], atol=1e-9)


def test_points_at_the_rate_stay_as_they_are_and_a_hole_is_left_empty():
    values = RNG.normal(size=2000)
    assert_array_equal(grid(EVEN, values)[:1999], values[:1999])
    assert_array_equal(grid((np.arange(2000) / 360).round(3), values, 360)[:1999], values[:1999])
    holed = grid(CLOCKS["a hole"], values)
    assert np.flatnonzero(np.isnan(holed)).tolist() == [*range(1000, 4000)]
    assert_array_equal(holed[4000:4900], values[1000:1900])


@pytest.mark.parametrize("name", CLOCKS)
@pytest.mark.parametrize("rate", [20, 50, 120])
def test_no_later_point_is_used(name, rate):
    times, values = CLOCKS[name], RNG.normal(size=len(CLOCKS[name]))
    changed = np.where(np.arange(len(values)) >= 700, 99, values)
    n_before = int(np.ceil((times[700] - times[0]) * rate - 0.01))
    before, after = grid(times, values, rate), grid(times, changed, rate)
    assert_array_equal(before[:n_before], after[:n_before])
    assert np.nanmax(after) > 90


@pytest.mark.parametrize("name", CLOCKS)
@pytest.mark.parametrize("rate", [16, 25, 50, 120])
def test_chunks_of_any_size_convert_as_the_whole(name, rate):
    times = CLOCKS[name][:1100]
    points = RNG.normal(size=(2, 1100))
    points[0, :3] = points[1, 500:504] = np.nan
    notes = []
    whole = Converter(Spacing(1 / rate), "s", 2, notes.append).add(times, points, is_last=True)
    converter, cuts = Converter(Spacing(1 / rate), "s", 2, print), np.r_[1:60, 60:1100:37]
    parts = [*map(converter.add, np.split(times, cuts), np.split(points, cuts, 1))]
    parts.append(converter.finish())
    for index, expected in enumerate(whole):
        assert_allclose(np.concatenate([part[index] for part in parts], -1), expected, atol=1e-9)
    if rate == 50:
        assert_array_equal(whole[1], points)
    assert len(notes) == (name == "a hole")


def test_a_rate_that_changes_on_the_way_is_reported():
    notes, times = [], np.r_[EVEN[:600], 12 + EVEN[:600] / 2]
    Converter(Spacing(0.02), "s", 1, notes.append).add(times, np.zeros((1, 1200)))
    assert "later they are 0.01 s apart" in notes[-1]
