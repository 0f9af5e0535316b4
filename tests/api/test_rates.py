"""A classifier that knows its rate, and notices a sensor that sticks."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest

from teaser_torch import TeaserClassifier, TeaserWarning
from teaser_torch.data.arrays import as_series
from teaser_torch.data.channels import with_names
from teaser_torch.data.timing.clocks import Spacing

Y = np.tile([0, 1], 20)


def tones(rate, seed=0, time="time", per_second=1):
    """Class 1 is twice as fast as class 0, so that a mistaken rate swaps them."""
    rng, seconds = np.random.default_rng(seed), np.arange(round(1.6 * rate)) / rate
    return [
        pd.DataFrame(
            {
                time: seconds * per_second,
                "x": np.sin(2 * np.pi * (2 * (1 + label) * seconds + rng.random()))
                + rng.normal(0, 0.05, len(seconds)),
            }
        )
        for label in Y
    ]


@pytest.fixture(scope="module")
def clf(small):
    return small(snapshots=["0.5s", "1s", 80]).fit(tones(50), Y)


def test_the_rate_travels_with_the_model(clf, fitted, tmp_path):
    clf.save(tmp_path / "model.pt")
    twins = TeaserClassifier.load(tmp_path / "model.pt"), pickle.loads(pickle.dumps(clf))
    assert [one.rate_ for one in (clf, *twins, clf.retune(), fitted())] == [50] * 4 + [None]
    assert {one._sensor == clf._sensor for one in twins} == {True}
    assert clf.snapshots_.tolist() == [25, 50, 80]


@pytest.mark.parametrize("rate", [25, 50, 64, 100, 400])
@pytest.mark.filterwarnings("error")
def test_another_rate_is_converted_alike_in_batches_and_streams(clf, rate, assert_same):
    frames = tones(rate, 1, "millis", 1000)
    decisions, report = clf.decide(frames), clf.report(frames, Y)
    assert (decisions.labels == Y).mean() > 0.9
    assert report.seconds.mean() == pytest.approx(decisions.n_seen.mean() / 50)
    values = np.stack([frame.x for frame in frames])
    assert_same(clf.decide(with_names(values, ("x",), Spacing(1 / rate))), decisions)
    by_frames, by_arrays, by_rows = clf.stream(4), clf.stream(4, rate=rate), clf.stream()
    for at in range(0, values.shape[1], 7):
        by_frames.update([frame[at : at + 7] for frame in frames[:4]])
        by_arrays.update(values[:4, at : at + 7])
    assert_same(by_frames.finish(), decisions, slice(4))
    assert_same(by_arrays.finish(), decisions, slice(4))
    for row in frames[0][: rate + 1].to_dict("records"):
        by_rows.update(row)
    assert_same(by_rows.finish(), decisions, slice(1))


def test_an_unknown_unit_gets_a_warning_with_both_spacings(clf):
    with pytest.warns(TeaserWarning, match=r"10 apart in an unknown unit.*0\.02 s apart"):
        clf.predict(tones(100, per_second=1000))
    with warnings.catch_warnings(action="error"):
        clf.predict(tones(50, per_second=1000))


def test_training_series_are_brought_to_one_rate(small):
    mixed = tones(50)[:30] + tones(100)[30:]
    assert small(deadline="1s").fit(mixed, Y).snapshots_[-1] == 50
    slower = small().fit(mixed, Y, rate=25)
    assert (slower.rate_, slower.n_features_in_) == (25, 40)
    with pytest.raises(ValueError, match="interval='1s' is a duration, but the data's rate is"):
        small(interval="1s").fit([frame.x.to_numpy() for frame in mixed], Y)


def test_thinning_an_array_widens_its_spacing():
    X = with_names(np.zeros((4, 2, 8)), ("x", "z"), Spacing(0.01))
    assert [one.rate for one in (X[1:], X[0], X[:, 1], X[..., ::2], X * 2)] == [100] * 3 + [50, 100]
    assert as_series(X.swapaxes(1, 2)).spacing is None


def test_a_hole_and_a_restart_in_a_frame_are_named(clf):
    frame = tones(50)[0]
    with pytest.warns(TeaserWarning, match="Series 0 has a hole of 60.02 s, from 0.78 to 60.8 s"):
        clf.predict([frame.assign(time=frame.time + 60 * (frame.index >= 40))])
    for name in ("time", "millis"):
        restarted = frame[["x"]].assign(**{name: np.r_[5000:5800:20, 1003:1803:20]})
        with pytest.warns(TeaserWarning, match="jumps back at row 40"):
            assert as_series([restarted]).source[0].tolist() == [frame.x.tolist()]


@pytest.mark.parametrize("value", [0.25, np.nan])
@pytest.mark.filterwarnings("ignore:Filled")
def test_a_stuck_sensor_is_named_in_batches_and_streams(small, value):
    X = np.stack([frame.x for frame in tones(50)])
    clf, stuck = small(snapshots=[80]).fit(X, Y), X[0].copy()
    stuck[10:70] = value
    message = "Series 1 has a sensor that may be stuck: channel 0 .* from point (9|10),"
    with pytest.warns(TeaserWarning, match=message):
        clf.predict([X[0], stuck])
    for size in (1, 9, 80):
        stream = clf.stream(2)
        with pytest.warns(TeaserWarning, match=message) as caught:
            for at in range(0, 80, size):
                stream.update(stuck[at : at + size], series=1)
        assert sum("stuck" in str(one.message) for one in caught) == 1


@pytest.mark.filterwarnings("error:.*stuck")
def test_a_channel_that_rests_in_training_too_is_not_stuck(small):
    X = np.stack([np.stack([frame.x, np.zeros(80)]) for frame in tones(50)])
    X[0, 0, :15] = 0
    clf = small().fit(X, Y)
    X[:, 0, :60] = 0
    clf.predict(X)
