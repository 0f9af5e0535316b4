"""A detector that counts in seconds, from Python and from the commands."""

import io
import json
import pickle
import sys
import warnings

import numpy as np
import pandas as pd
import pytest

from teaser_torch import DilatedWeasel, EventDetector, TeaserWarning, load_recordings
from teaser_torch.cli import predict, report, train
from teaser_torch.events.watch import watch_whole

STARTS = np.arange(3, 80, 4)  # seconds


def recording(rate, seed=0):
    """A hum of 0.8 s every 4 s."""
    seconds = np.arange(80 * rate) / rate
    is_on = (seconds % 4 >= 3) & (seconds % 4 < 3.8 - 1e-9)
    x = np.random.default_rng(seed).normal(0, 0.1, len(seconds)) + is_on * np.sin(25 * seconds)
    return pd.DataFrame({"time": seconds, "x": x.round(4), "anomaly": is_on * 1})


def events_at(rate):
    return pd.DataFrame({"start": STARTS * rate, "end": STARTS * rate + round(0.8 * rate)})


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """One command trains a detector from one annotated file."""
    root = tmp_path_factory.mktemp("timed")
    recording(50).to_csv(root / "pump.csv", index=False)
    command = (
        f"teaser-train data=events data.train={root}/pump.csv data.event_column=anomaly "
        f"hydra.run.dir={root}/run model.false_alarm_interval=20s model.stride=80ms "
        "model.tolerance=0.1s model.slave.n_extractors=4"
    )
    with pytest.MonkeyPatch.context() as monkeypatch:
        monkeypatch.setattr(sys, "argv", command.split())
        train.main()
    return root / "run"


@pytest.fixture(scope="module")
def detector(run):
    return EventDetector.load(run / "model.pt")


def test_a_run_speaks_of_seconds_and_hours(run, detector, capsys):
    record, alarms = json.loads((run / "metrics.json").read_text()), pd.read_csv(run / "alarms.csv")
    assert (detector.rate_, detector.stride_, detector.channel_names_) == (50, 4, ["x"])
    assert pickle.loads(pickle.dumps(detector)).rate_ == record["rate"] == 50
    assert record["false_alarms_per_hour"] == record["false_alarms"] * 45
    assert detector.training_metrics_.false_alarms_per_hour == record["false_alarms_per_hour"]
    assert alarms.seconds.tolist() == pytest.approx(alarms.time / 50)
    assert alarms.start_seconds.tolist() == pytest.approx(alarms.start / 50)
    assert detector.retune("10s").threshold_ == detector.retune(500).threshold_
    report.main([str(run)])
    assert "false/hour" in capsys.readouterr().out


@pytest.mark.parametrize("rate", [25, 50, 100])
@pytest.mark.filterwarnings("error")
def test_another_rate_gives_the_same_alarms_in_batches_streams_and_lines(
    run, detector, rate, monkeypatch, capsys
):
    frame = recording(rate, seed=1)[: 20 * rate]
    events, alarms = events_at(rate)[:5], detector.detect(frame)
    metrics = detector.evaluate(frame, events)
    assert (metrics.caught, metrics.false_alarms_per_hour) == (1, 0)
    assert detector.evaluate(frame, events / rate) == metrics
    delay = detector.report(frame, events).delay_seconds.item()
    assert delay == pytest.approx((alarms.seconds - STARTS[:5]).clip(lower=0).mean())

    by_frames, by_arrays = detector.stream(), detector.stream(rate=rate)
    chunks = [frame[at : at + 33] for at in range(0, len(frame), 33)]
    found = [pd.concat(map(by_frames.update, chunks))]
    found.append(pd.concat(by_arrays.update(chunk.x.to_numpy()) for chunk in chunks))
    for table, flags in ((frame, []), (frame[["x"]], ["--rate", str(rate)])):
        monkeypatch.setattr(sys, "stdin", io.StringIO(table.to_csv(index=False)))
        predict.main([str(run / "model.pt"), "--follow", *flags])
        found.append(pd.read_csv(io.StringIO(capsys.readouterr().out)))
    for table in found:
        pd.testing.assert_frame_equal(table.reset_index(drop=True), alarms, atol=1e-4)


def test_a_column_of_labels_does_not_divide_a_recording(run, detector, tmp_path, capsys):
    frame = recording(50, seed=1).rename(columns={"anomaly": "label"})
    frame.to_csv(tmp_path / "new.csv", index=False)
    predict.main([str(run / "model.pt"), str(tmp_path / "new.csv")])
    alarms = pd.read_csv(io.StringIO(capsys.readouterr().out))
    assert alarms.time.tolist() == detector.detect(frame[["x"]]).time.tolist()
    assert (
        detector.evaluate(*load_recordings(tmp_path / "new.csv", event_column="label")).caught == 1
    )


def test_seconds_follow_the_clock_across_a_hole(detector):
    frame = recording(50, seed=1)
    holed = frame.assign(time=frame.time + 60 * (frame.index >= 512 * detector.stride_))
    expected = detector.detect(frame).seconds
    for watch in (detector.detect, detector.stream().update):
        with pytest.warns(TeaserWarning, match="Recording 0 has a hole of 60.02 s"):
            assert watch(holed).seconds.tolist() == pytest.approx(expected + 60 * (expected > 41))


def test_a_stuck_sensor_is_named(detector):
    x = recording(50, seed=1).x.to_numpy().copy()
    x[1000:] = 0.03
    for watch in (detector.detect, detector.stream().update):
        with pytest.warns(TeaserWarning, match=r"may be stuck: channel 'x'.*point 1,000 \(20 s\)"):
            watch(x)


def test_fit_doubts_mirrored_events_seconds_as_points_and_durations_without_a_rate():
    frame = recording(50)
    with warnings.catch_warnings(action="error"):
        with pytest.raises(TeaserWarning, match="'anomaly' mirrors the events"):
            EventDetector().fit(frame, events_at(50))
        with pytest.raises(TeaserWarning, match="'Hum' and 'hum' look alike"):
            EventDetector().fit(frame[["x"]], events_at(50).assign(label=["hum", "Hum"] * 10))
        with pytest.raises(TeaserWarning, match="look like seconds"):
            EventDetector().fit(frame, events_at(1))
    with pytest.raises(ValueError, match="window='2s' is a duration, but the data's rate is"):
        EventDetector(window="2s").fit(frame.x.to_numpy(), events_at(50))


@pytest.mark.parametrize("rate", [50, 100])
@pytest.mark.parametrize("native", ["auto", "off"])
@pytest.mark.filterwarnings("ignore:.*has a hole")
def test_after_a_hole_the_detector_starts_afresh(run, rate, native, monkeypatch):
    monkeypatch.setenv("TEASER_NATIVE", native)
    detector, whole = EventDetector.load(run / "model.pt"), recording(rate, 1)[["time", "x"]]
    before, after = whole[: round(11.3 * rate)], whole[round(31.3 * rate) : 50 * rate]
    alone = [detector.detect(one) for one in (before, after)]  # both have half of the same hum
    found = detector.detect(holed := pd.concat([before, after]))
    assert found.time.tolist() == [*alone[0].time, *alone[1].time + round(11.3 * 50)]
    assert found.seconds.tolist() == pytest.approx([*alone[0].seconds, *alone[1].seconds + 31.3])
    assert found.seconds.between(31.3, 31.8).any()
    for size in (len(holed), len(before), 37):
        stream, parts = detector.stream(), []
        for start in range(0, len(holed), size):
            parts.append(stream.update(holed[start : start + size]))
            stream = pickle.loads(pickled := pickle.dumps(stream))
        pd.testing.assert_frame_equal(pd.concat(parts, ignore_index=True), found, atol=1e-4)
        assert stream.n_seen == 30 * 50
    assert b"ExpertScorer" not in pickled


def test_the_experts_have_their_own_settings_and_idle_ones_get_a_warning():
    def fit(**settings):
        data = recording(50)[["time", "x"]][:1_500], events_at(50)[:7]
        return EventDetector(300, stride=8, **settings).fit(*data)._model.hidden[0].weight

    with warnings.catch_warnings(action="error", category=TeaserWarning):
        released = fit(slave=DilatedWeasel(2, n_waves=160, l2=0.5))
    with pytest.warns(TeaserWarning) as caught:
        slave = DilatedWeasel(2, n_waves=8, solver="exact", borrow=False)
        assert fit(slave=slave, n_units=20, weight_decay=5.0).equal(released)
    assert [str(one.message).split()[2] for one in caught] == ["borrow", "n_waves", "solver"]


@pytest.mark.filterwarnings("ignore::teaser_torch.TeaserWarning")
def test_the_alarm_rule_is_set_on_streams_that_start_afresh_after_holes(monkeypatch):
    frame, seen = recording(50)[["time", "x"]], []
    frame["time"] += 60 * (frame.index >= 1_021)

    def spy(scorer, rule, pieces):
        seen.extend(piece[0, 0] for piece in pieces)
        return watch_whole(scorer, rule, pieces)

    monkeypatch.setattr("teaser_torch.events.watch.watch_whole", spy)
    detector = EventDetector("20s", stride=4, slave=DilatedWeasel(4)).fit(frame, events_at(50))
    assert seen.count(frame.x[1_021]) == 1
    detector.calibrate(frame, events_at(50))
    assert seen[-2:] == [frame.x[0], frame.x[1_021]]
