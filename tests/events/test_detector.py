import copy
import gc
import pickle
import subprocess
import sys
import warnings

import numpy as np
import pandas as pd
import pytest
import torch
from pandas.testing import assert_frame_equal
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

from benchmarks.counting import OperatorCount
from teaser_torch import DilatedWeasel, Gru, TeaserClassifier, TeaserWarning
from teaser_torch.events.detector import EventDetector
from teaser_torch.events.learning.module import ExpertModule
from teaser_torch.io.datasets.generated_events import generate_recordings

TINY = DilatedWeasel(n_extractors=8, word_length=4, n_waves=32)


def recordings(n, length=2_600, seed=0, **options):
    options = {"n_classes": 2, "event_length": 40} | options
    points, events = generate_recordings(n, length, seed=seed, **options)
    return {name: pd.DataFrame(one.T, columns=["x", "y"]) for name, one in points.items()}, events


def tiny(false_alarm_interval=1_000, **params):
    params = {"n_snapshots": 5, "stride": 4, "slave": TINY, "device": "cpu"} | params
    return EventDetector(false_alarm_interval, **params)


@pytest.fixture(scope="module")
def detector():
    return tiny().fit(*recordings(4))


@pytest.fixture(scope="module")
def unseen():
    return recordings(6, seed=1)


@pytest.mark.slow
def test_the_experts_that_watch_a_fold_learn_nothing_from_its_labels(monkeypatch):
    start, weights = ExpertModule.on_fit_start, []

    def start_with_wrong_labels_in_fold_0(module):
        start(module)
        if weights:
            module.labels[module.folds == 0] = module.labels[module.folds == 0].roll(1, -1)
        weights.append([head.first.unflatten(1, (head.n_copies, -1)) for head in module.heads])

    monkeypatch.setattr(ExpertModule, "on_fit_start", start_with_wrong_labels_in_fold_0)
    for _ in range(2):
        with warnings.catch_warnings(action="ignore"):
            tiny().fit(*recordings(4))
    for right, wrong in zip(*weights, strict=True):
        assert (right != wrong).any(2).any(0).tolist() == [False, True, True, True]


def test_it_catches_new_events_early_and_within_the_budget(detector, unseen):
    metrics, alarms = detector.evaluate(*unseen), detector.detect(unseen[0])
    assert min(metrics.caught, metrics.rightly_named) > 0.85
    assert metrics.earliness < 0.55
    assert metrics.false_alarm_interval > 700
    assert list(alarms) == ["recording", "time", "label", "probability", "start"]
    assert (detector.window_, detector.channel_names_) == (40, ["x", "y"])

    pairs = alarms.merge(unseen[1], on="recording", suffixes=("_guess", ""))
    pairs = pairs.query("start < time <= end").drop_duplicates(["recording", "start"])
    assert metrics.caught == len(pairs) / len(unseen[1])
    assert metrics.rightly_named == (pairs.label == pairs.label_guess).sum() / len(unseen[1])
    assert metrics.false_alarms == len(alarms) - len(pairs)
    assert metrics.earliness == pytest.approx(pairs.eval("(time - start) / (end - start)").mean())
    report = detector.report(*unseen)
    assert report.n.to_dict() == unseen[1].label.value_counts().to_dict()
    assert (report.caught * report.n).tolist() == pytest.approx(
        pairs.groupby("label").size().tolist()
    )
    assert report.rightly_named @ report.n == pytest.approx(
        metrics.rightly_named * metrics.n_events
    )
    assert (pairs.start_guess - pairs.start).abs().median() <= detector.stride_


@pytest.mark.parametrize("size", [1, 7, 50, 5_000])
def test_chunks_of_any_size_give_the_alarms_of_detect(detector, unseen, size):
    frame = unseen[0]["recording_0"][:700].copy()
    frame.iloc[:3] = frame.iloc[70:75] = frame.iloc[-4:] = frame.iloc[400:460, 0] = np.nan
    stream = detector.stream("a")
    with pytest.warns(UserWarning, match="Filled"):
        whole = detector.detect({"a": frame})
    with pytest.warns(UserWarning, match="Filled") as caught:
        parts = [stream.update(frame[["y", "x"]][at : at + size]) for at in range(0, 700, size)]
    n_told = sum("Filled" in str(one.message) for one in caught)
    assert (n_told, stream.n_seen, len(whole) > 1) == (1, 700, True)
    assert_frame_equal(pd.concat(parts, ignore_index=True), whole, atol=1e-4)


def test_no_alarm_depends_on_a_later_point(detector, unseen):
    points = unseen[0]["recording_1"].to_numpy().T
    whole = detector.detect([points])
    for n_alarms, time in enumerate(whole.time[:3], 1):
        changed = np.concatenate([points[:, :time], 1e3 * points[:, :90]], 1)
        assert_frame_equal(detector.detect(changed)[:n_alarms], whole[:n_alarms], atol=1e-4)
        assert len(detector.detect(points[:, :time])) == n_alarms


def test_a_stream_takes_single_points_and_survives_bad_ones(detector):
    stream = detector.stream()
    for points in ([0.1, 0.2], {"y": 1, "x": 2}, torch.ones(2, 3), [], np.empty((2, 0))):
        stream.update(points)
    for points in (np.zeros((9, 2)), [np.inf, 0], {"x": 1}, np.zeros((2, 2, 5))):
        with pytest.raises(ValueError, match=r"channel|infinity"):
            stream.update(points)
    assert stream.n_seen == 5


def held_bytes(stream):
    """Of every array and tensor that the stream can reach through the package's own objects."""
    seen, waiting, total = set(), [stream], 0
    while waiting:
        if id(item := waiting.pop()) in seen:
            continue
        seen.add(id(item))
        if isinstance(item, torch.Tensor):
            total += item.untyped_storage().nbytes()
        elif isinstance(item, np.ndarray):
            total += (item if item.base is None else item.base).nbytes
        elif isinstance(item, dict | list | tuple) or type(item).__module__.startswith("teaser"):
            total += 8 * len(referents := gc.get_referents(item))
            waiting += referents
    return total


@pytest.mark.parametrize("native", ["auto", "off"])
def test_memory_and_work_do_not_grow(detector, unseen, monkeypatch, native):
    """Work can be counted only in tensor operations."""
    monkeypatch.setenv("TEASER_NATIVE", native)
    points, stream, costs = unseen[0]["recording_0"].to_numpy().T, detector.stream(), []
    for _ in range(4):
        stream.update(points)
        with OperatorCount() as count:
            stream.update(points[:, :48])
        costs.append((count.calls, count.elements, held_bytes(stream)))
    assert costs[1] == costs[2] == costs[3]
    assert all(costs[1]) or native != "off"


def test_a_new_stream_seldom_starts_with_an_alarm(detector):
    calm = [frame[:40] for frame in recordings(200, 320, seed=5)[0].values()]
    assert len(detector.detect(calm)) < 20


def test_an_alarm_that_never_ends_is_reported(detector):
    stream = detector.retune(threshold=0.001).stream()
    with pytest.warns(TeaserWarning, match="no other can sound"):
        alarms = stream.update(2 * np.sin(np.arange(4_000) * np.pi / 4) * np.ones((2, 1)))
    assert len(alarms) == 1


def test_retuning_trades_false_alarms_for_time():
    detector = tiny().fit(*recordings(4, noise=0.8))
    strict, loose = detector.retune(3_000), detector.retune(false_alarm_interval=100)
    assert strict.training_metrics_.false_alarm_interval >= 3_000
    assert loose.training_metrics_.false_alarms > strict.training_metrics_.false_alarms
    assert loose.training_metrics_.earliness < strict.training_metrics_.earliness
    assert (detector.false_alarm_interval, strict.false_alarm_interval) == (1_000, 3_000)
    with pytest.warns(TeaserWarning, match=r"too little background.* 3,000,000 .* 9,1\d\d"):
        assert detector.retune(1e6).training_metrics_.false_alarms == 0
    with pytest.raises(ValueError, match="false_alarm_interval must be a number above 0"):
        detector.retune(0)


def test_files_and_pickles_keep_the_alarms(detector, unseen, tmp_path):
    path, some = tmp_path / "detector.pt", [unseen[0]["recording_2"]]
    detector.save(path)
    for twin in (EventDetector.load(path, "cpu"), pickle.loads(pickle.dumps(detector))):
        assert twin.get_params() == clone(detector).get_params()
        assert_frame_equal(twin.detect(some), detector.detect(some))
        assert twin.retune(300).training_metrics_ == detector.retune(300).training_metrics_
    with pytest.raises(ValueError, match="kind 'detector'"):
        TeaserClassifier.load(path)
    script = (
        "import sys, numpy, teaser_torch.events.detector as t;"
        "t.EventDetector.load(sys.argv[1]).detect([numpy.zeros((2, 99))]);"
        "assert not {'pytorch_lightning', 'hydra'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script, path], check=True)


def test_plain_background_has_no_shares(detector):
    metrics = detector.evaluate([np.zeros((2, 5))], pd.DataFrame())
    assert np.isnan([metrics.caught, metrics.earliness]).all()
    assert (metrics.false_alarms, metrics.false_alarm_interval) == (0, np.inf)
    assert detector.report([np.zeros((2, 5))], []).empty


def test_a_flat_background_and_a_class_of_one_event_train():
    signal, starts = np.zeros(3_000), np.arange(100, 3_000, 300)
    signal[starts[:, None] + np.arange(40)] = np.random.default_rng(0).normal(3, 1, (10, 40))
    events = pd.DataFrame({"start": starts, "end": starts + 40, "label": [3] + [7] * 9})
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        detector = tiny(normalize="prefix").fit([signal, signal[:3]], events.assign(recording=0))
    assert any("class '3' lie too close" in str(one.message) for one in caught)
    metrics = detector.evaluate([signal], events)
    alarms = detector.detect([signal])
    assert metrics.caught == 1 and metrics.false_alarms <= 1  # a second alarm within an event
    assert signal[alarms.time - 1].all() and alarms.label.dtype == np.int64


@pytest.mark.parametrize(
    ("params", "n_events", "words"),
    [
        ({}, 2, "at least 3"),
        ({"stride": 50, "window": 20}, 3, "stride must be"),
        ({"window": 9_000}, 3, "Set a shorter window"),
        ({"slave": "rocket"}, 3, "slave must be one of"),
        ({"normalize": "all"}, 3, "normalize must be"),
        ({"false_alarm_interval": None}, 3, "false_alarm_interval must be"),
    ],
)
def test_what_cannot_be_trained_is_refused(params, n_events, words):
    points, events = recordings(1)
    detector = tiny(**params)
    with pytest.raises(ValueError, match=words):
        detector.fit(points, events[:n_events])
    with pytest.raises(NotFittedError):
        detector.stream()


def test_many_sensors_in_one_stream_give_the_alarms_of_detect(detector, unseen):
    points = {name: frame.to_numpy().T[:, :900] for name, frame in list(unseen[0].items())[:3]}
    stream, rng, parts = detector.stream(list(points)), np.random.default_rng(0), []
    stream.update(np.ones((2, 2, 33)), series=[0, 2])
    stream.reset([True, False, True])
    while (seen := stream.n_seen).min() < 900:
        pairs = zip(points.values(), seen, strict=True)
        parts.append(stream.update([one[:, at : at + rng.integers(90)] for one, at in pairs]))
    alarms = pd.concat(parts).sort_values(["recording", "time"], ignore_index=True)
    assert_frame_equal(alarms, detector.detect(points), atol=1e-4)
    together = detector.stream(n_series=3).update(np.array(list(points.values())))
    assert together.recording.unique().tolist() == [0, 1, 2]
    with pytest.raises(ValueError, match="one for each of 2"):
        detector.stream("a", n_series=2)


def test_the_curve_and_a_threshold_of_ones_own(detector, unseen, tmp_path):
    curve = detector.curve_.set_index("threshold")
    assert curve.index.is_monotonic_decreasing
    assert curve.at[detector.threshold_, "caught"] == detector.training_metrics_.caught
    strict = detector.retune(threshold=0.9995)
    strict.save(tmp_path / "strict.pt")
    for twin in (EventDetector.load(tmp_path / "strict.pt"), pickle.loads(pickle.dumps(strict))):
        assert twin.threshold_ == 0.9995 > detector.threshold_
    assert (strict.report(*unseen).never_high_enough == 1).all()
    for wrong in ({}, {"threshold": 1}, {"threshold": 0.5, "false_alarm_interval": 9}):
        with pytest.raises(ValueError, match="threshold"):
            detector.retune(**wrong)


def test_the_report_tells_hidden_events_from_faint_ones_by_recording(detector, unseen):
    frame, (start, end) = unseen[0]["recording_0"], unseen[1].loc[0, ["start", "end"]]
    time = detector.detect(frame).query("@start < time <= @end").time.item()
    rows = [("a", start, time), ("a", time, end), ("a", end + 60, end + 90)]
    events = pd.DataFrame(rows, columns=["recording", "start", "end"]).assign(label="wave_0")
    report = detector.report({"a": frame, "b": frame[:9]}, events, by="recording")
    shares = report.loc["a", ["caught", "never_high_enough", "hidden_by_earlier_alarm"]]
    assert shares.tolist() == pytest.approx([1 / 3] * 3)
    assert report.false_alarms.tolist() == [len(detector.detect(frame)) - 1, 0]
    assert (report.n.tolist(), report.n_points.tolist()) == ([3, 0], [2_600, 9])
    joined = copy.copy(detector).set_params(merge_gap=1).evaluate({"a": frame}, events)
    assert (joined.n_events, joined.caught) == (2, 0.5)
    late = events[:1].assign(start=time + 2, end=end)
    assert detector.evaluate({"a": frame}, late).caught == 0
    assert copy.copy(detector).set_params(tolerance=5).evaluate({"a": frame}, late).caught == 1


def test_calibrating_fits_the_rule_to_a_machine_with_fainter_events(detector):
    def faint(seed):
        points, events = recordings(3, seed=seed)
        plain = recordings(3, seed=seed, noise=0)[0]
        return {name: points[name] - 0.55 * plain[name] for name in points}, events

    strict, (own, own_events), later = detector.retune(threshold=0.99), faint(2), faint(3)
    calm = [
        frame.drop(
            [
                t
                for e in own_events.query("recording == @name").itertuples()
                for t in range(e.start, e.end)
            ]
        )
        for name, frame in own.items()
    ]
    for mine in (strict.calibrate(own, own_events), strict.calibrate(calm)):
        metrics = mine.evaluate(*later)
        assert metrics.caught > strict.evaluate(*later).caught + 0.25
        assert metrics.false_alarm_interval > 500
    assert strict.threshold_ == 0.99
    assert strict.calibrate(own, own_events).training_metrics_ == strict.calibrate(
        own, own_events
    ).evaluate(own, own_events)


def test_events_that_touch_each_get_an_alarm_and_a_long_one_gets_one():
    def record(seed):
        rng, parts, rows = np.random.default_rng(seed), [], []
        for _ in range(12):
            parts.append(np.zeros(rng.integers(60, 200)))
            kinds = [("hum", rng.integers(40, 500))] if rng.random() < 0.5 else [("tap", 40)] * 3
            for label, size in kinds:
                rows.append((at := sum(map(len, parts)), at + size, label))
                time = np.arange(size)
                parts.append(np.sin(time) if label == "hum" else 3 - 0.07 * time)
        points = np.concatenate(parts)
        return points + rng.normal(0, 0.2, len(points)), pd.DataFrame(
            rows, columns=["start", "end", "label"]
        )

    metrics = tiny().fit(*record(0)).evaluate(*record(1))
    assert metrics.caught > 0.9
    assert metrics.false_alarm_interval >= 1_000


def test_neither_a_recordings_start_nor_memory_of_noise_passes_for_an_event():
    """Events are marked at the same early place in pure noise, so there is nothing to find."""
    noise = list(np.random.default_rng(0).normal(size=(60, 200)))
    events = pd.DataFrame({"recording": range(30), "start": 4, "end": 44})
    with pytest.warns(TeaserWarning, match=r"caught [0-3]?\d%|never raise"):
        detector = tiny(2_000).fit(noise[:30], events)
    assert detector.evaluate(noise[30:], events).caught < 0.25


def test_another_slave_reads_the_window_backwards(unseen, tmp_path, monkeypatch):
    monkeypatch.setattr("teaser_torch.events.learning.fit._N_WINDOWS", 300)
    detector = tiny(slave=Gru(16, max_epochs=8), stride=8, n_snapshots=3).fit(*recordings(3))
    assert detector.evaluate(*unseen).caught > 0.6
    detector.save(tmp_path / "gru.pt")
    assert_frame_equal(
        EventDetector.load(tmp_path / "gru.pt").detect(unseen[0]), detector.detect(unseen[0])
    )
