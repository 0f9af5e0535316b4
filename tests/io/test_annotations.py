"""Events in every spelling. The recording has 50 points a second, and a knock from 10 s to 12 s."""

# A case is easier to read on one line.
# ruff: noqa: E501

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from teaser_torch import TeaserWarning, load_recordings

pytestmark = pytest.mark.filterwarnings("error")

SECONDS = np.arange(1500) / 50
X = np.random.default_rng(0).normal(size=1500).round(3)
STAMPS = pd.Timestamp("2024-02-01 09:59:55") + pd.to_timedelta(SECONDS, "s")
CLOCKS = {
    "seconds": {"time": SECONDS},
    "millis": {"millis": 70_000 + 20 * np.arange(1500)},
    "stamps": {"timestamp": STAMPS},
    "zoned": {"timestamp": STAMPS.tz_localize("Etc/GMT-2")},
    "colons": {"time": STAMPS.strftime("%Y-%m-%d %H:%M:%S:%f").str[:-3]},
    "two columns": {"Date": STAMPS.strftime("%d.%m.%Y"), "Time": STAMPS.strftime("%H:%M:%S.%f")},
    "time of day": {"time": STAMPS.strftime("%H:%M:%S.%f")},
    "unix": {"timestamp": 1_706_781_595_000 + 20 * np.arange(1500)},
    "none": {},
}
KNOCK = [["a", 500, 600, "knock"]]


@pytest.fixture
def load(tmp_path):
    def load(events=None, clock="seconds", columns=None, **options):
        frame = pd.DataFrame(CLOCKS[clock] | {"x": X} | (columns or {}))
        frame.to_csv(tmp_path / "a.csv", index=False)
        if isinstance(events, str | bytes):
            text = events if isinstance(events, bytes) else events.replace(" / ", "\n").encode()
            (events := tmp_path / "events.txt").write_bytes(text)
        recordings, table = load_recordings(tmp_path / "a.csv", events, **options)
        assert list(recordings) == ["a"]
        if "rate" not in options:
            assert_array_equal(recordings["a"]["x"], X)
        return table.to_numpy().tolist()

    return load


def task(start, end, kind="timeserieslabels"):
    value = {"start": start, "end": end, "instant": False, kind: ["knock"]}
    done = [{"was_cancelled": True, "result": []}, {"result": [{"type": kind, "value": value}]}]
    return {"id": 1, "data": {"csv": "/data/upload/3/0a1b2c3d-a.csv"}, "annotations": done}


ANY_CLOCK = {
    "points": "start,end,label / 500,600,knock",
    "no header": "500,600,knock",
    "notes and index": ",recording,start,end,label,notes / 0,a.csv,500,600,knock,\"loud; twice, or so\"",
    "fractions": "start,end,label / 10.0,12.001,knock",
    "decimal commas": "Start;End;Label / 10,001;12,0;knock",
    "named unit": "start_ms,end_ms,label / 10000,12000,knock",
    "row of units": "Trial 3 / start,end,label / s,s, / 10,12,knock",
    "two units": "Start (s),Duration (ms),Event / 10,2000,knock",
    "durations": "from,to,label / 10s,12s,knock",
    "minutes and seconds": "start,end,label / 0:10,0:12,knock",
    "with a fraction": "start,end,label / 00:10.0,00:12.0,knock",
    "audacity": "10.000000\t12.000000\tknock",
    "audacity, spectral": "10,000000\t12,000000\tknock / \\\t100,000000\t900,000000",
    "bids": "onset\tduration\ttrial_type\tresponse_time\tsample / 10\t2\tknock\tn/a\t500",
    "raven": "Selection\tView\tChannel\tBegin Time (s)\tEnd Time (s)\tLow Freq (Hz)\tAnnotation / 1\tWaveform 1\t1\t10\t12\t0\tknock / 1\tSpectrogram 1\t1\t10\t12\t0\tknock",
    "raven, many files": "Selection\tBegin Time (s)\tEnd Time (s)\tBegin File\tFile Offset (s)\tSpecies / 1\t70\t72\ta.wav\t10\tknock",
    "boris": "Observation id,Start time,Subject,Behavior,Behavior type,Start (s),Stop (s),Duration (s) / one,2000-01-01T00:00:00,No focal subject,knock,STATE,10.000,12.000,2.000",
    "boris, tabular": "Observation id,Subject,Behavior,Behavior type,Time / one,s,knock,START,10.000 / one,s,knock,STOP,12.000",
    "boris 7": "Observation id,one,, /  / Time offset (s),0.0,, / Time,Subject,Behavior,Status / 10.000,,knock,START / 12.000,,knock,STOP",
    "label studio, audio": json.dumps([task(10, 12, "labels")], indent=1),
    "json": json.dumps({"events": [{"start_s": 10, "end_s": 12, "label": "knock"}]}),
    "frame": pd.DataFrame({"start": [pd.Timedelta("10s")], "end": [pd.Timedelta("12s")], "label": "knock"}),
}  # fmt: skip


@pytest.mark.parametrize("clock", ["seconds", "millis", "stamps", "none"])
@pytest.mark.parametrize("form", ANY_CLOCK)
def test_events_counted_from_the_start(load, form, clock):
    assert load(ANY_CLOCK[form], clock, **{"rate": 50} if clock == "none" else {}) == KNOCK


@pytest.mark.parametrize(
    ("clocks", "events"),
    [
        ("stamps,zoned,colons,two columns,unix", "start,end,label / 2024-02-01 10:00:05,2024-02-01T10:00:07,knock"),
        ("stamps,zoned,time of day", "start,end,label / 10:00:05,10:00:07,knock"),
        ("zoned", "start,end,label / 2024-02-01T08:00:05Z,2024-02-01T08:00:07Z,knock"),
        ("stamps", "start,end,label / 01/02/2024 10:00:05,01/02/2024 10:00:07,knock"),
        ("stamps,unix", "start,end,label / 1706781605,1706781607,knock"),
        ("stamps,unix", json.dumps([task(1706781605000.4, 1706781607000.1)])),
        ("stamps", json.dumps([task("2024-02-01 10:00:05.000", "2024-02-01 10:00:07.000")])),
        ("millis", json.dumps([task(80_000, 82_000)])),
        ("millis", "start_time,end_time,label / 80000,82000,knock"),
        ("seconds", json.dumps([task(10, 12)])),
        ("seconds,none", json.dumps([task(500, 600)])),
        ("seconds", json.dumps([{"csv": "a.csv", "label": [task(10, 12)["annotations"][1]["result"][0]["value"]]}])),
    ],
)  # fmt: skip
def test_events_on_the_recordings_own_clock(load, clocks, events):
    for clock in clocks.split(","):
        assert load(events, clock) == KNOCK


def test_whole_numbers_are_points_with_a_warning_if_they_look_like_seconds(load):
    with pytest.warns(TeaserWarning, match="look like seconds.*unit='s'"):
        assert load("start,end,label / 10,12,knock") == [["a", 10, 12, "knock"]]
    assert load("start,end,label / 10,12,knock", unit="s") == KNOCK
    assert load("start,end / 10,12", unit="points") == [["a", 10, 12, "event"]]
    assert load("start,end,label / 500,600,knock", rate=25) == [["a", 250, 300, "knock"]]


def test_instants_take_a_duration_up_to_the_next_event(load):
    events = "start,end,label / 500,500,7 / 510,510,8 / 1490,1490,7"
    assert load(events, duration=20) == [
        ["a", 500, 510, 7],
        ["a", 510, 530, 8],
        ["a", 1490, 1500, 7],
    ]
    assert load("time,label / 10,knock", duration="2s") == KNOCK
    assert load("onset\tduration / 10\tn/a", duration=100) == [["a", 500, 600, "event"]]


@pytest.mark.parametrize(
    ("events", "clock", "message"),
    [
        ("start,end,label / 500,500,tap", "seconds", "Line 2 .* is an instant.*duration="),
        ("start,end / 600,500", "seconds", "must end after it starts"),
        ("start,end / 5,6 / 1400,1600", "seconds", "Line 3 .* has 1,500 points.*unit="),
        ("start,end / 10.5,40.5", "seconds", "outside its recording of 30 s"),
        ("start,end / 10.5,12.5", "none", "no rate is known.*rate="),
        ("start,end / 10.5,soon", "seconds", "spelled unlike the first"),
        ("start,end / 2024-02-01 10:00:05,2024-02-01 10:00:07", "seconds", "recordings have none"),
        ("recording,start,end / b,500,600", "seconds", "unknown recording; there are 'a'"),
        ("start,end,label / 500,600,a / 700,800,", "seconds", "Line 3 .* has no label"),
        ("Anfang,Ende / 500,600", "seconds", "need a header with the columns start, end"),
        ("Time,Behavior,Status / 10,knock,START", "seconds", "line 2: .* has no STOP"),
        ('[{"id": 1, "annotations": []}]', "seconds", "holds no labelled stretch"),
        ('{"a": {"b": 1}}', "seconds", "neither Label Studio's"),
        ("start,end,label\n500,600,стук".encode("cp1251"), "seconds", "encoding="),
    ],
)  # fmt: skip
def test_refusals(load, events, clock, message):
    with pytest.raises(ValueError, match=rf"events\.txt: .*{message}"):
        load(events, clock)


def test_a_code_page_and_a_clock_in_an_unknown_unit_can_be_stated(load):
    assert load("start,end,label\n500,600,стук".encode("cp1251"), encoding="cp1251")[0][3] == "стук"
    audacity, ticks = ANY_CLOCK["audacity"], {"time": 20 * np.arange(1500)}
    with pytest.raises(ValueError, match="time_unit="):
        load(audacity, columns=ticks)
    assert (
        load(audacity, columns=ticks, time_unit="ms")
        == load(audacity, columns=ticks, rate=50)
        == KNOCK
    )


def test_times_that_fit_in_two_ways_or_only_in_part_get_a_warning(load):
    with pytest.warns(TeaserWarning, match="on the recording's clock, but would also fit"):
        assert load("start,end,label / 15.001,17.001,knock", columns={"time": SECONDS + 5}) == KNOCK
    with pytest.warns(TeaserWarning, match="Line 2 .* reaches outside its recording"):
        assert load("onset\tduration / -5\t1 / -1\t3") == [["a", 0, 100, "event"]]


INSIDE = (SECONDS >= 10) & (SECONDS < 12)


@pytest.mark.parametrize(
    ("name", "no", "yes", "label"),
    [
        ("anomaly", 0, 1, "anomaly"),
        ("is_fall", False, True, "is_fall"),
        ("label", 0.0, 1.0, "label"),
        ("event", "", "knock", "knock"),
        ("state", "Normal", "knock", "knock"),
        ("class", 0, 3, 3),
    ],
)
def test_a_column_of_marks_gives_events_and_is_no_channel(load, tmp_path, name, no, yes, label):
    assert load(columns={name: np.where(INSIDE, yes, no)}, event_column=name) == [
        ["a", 500, 600, label]
    ]
    assert list(load_recordings(tmp_path / "a.csv", event_column=name)[0]["a"]) == ["x"]


def test_a_column_without_background_needs_its_events_chosen(load):
    doing = {"activity": np.where(INSIDE, "knock", "walk")}
    with pytest.warns(TeaserWarning, match="every row lies in an event.*event_labels="):
        assert len(load(columns=doing, event_column="activity")) == 3
    assert load(columns=doing, event_column="activity", event_labels=["knock"]) == KNOCK
    assert load(ANY_CLOCK["points"], columns={"label": doing["activity"]}) == KNOCK


def test_a_channel_that_mirrors_the_events_gets_a_warning(load):
    with pytest.warns(TeaserWarning, match="Channel 'flag' mirrors the events.*event_column="):
        load(ANY_CLOCK["points"], columns={"flag": INSIDE * 1})
    load(ANY_CLOCK["points"], columns={"valve": (SECONDS > 9) * 1})


def test_an_untidy_clock_gives_one_recording_and_names_its_hole(tmp_path):
    times = SECONDS + np.random.default_rng(0).uniform(0, 0.004, 1500) + 60 * (SECONDS >= 11)
    times[300], rows = times[299], np.r_[0:100, 103:120, 100:103, 120:1500]
    pd.DataFrame({"time": times, "x": X}).iloc[rows].to_csv(tmp_path / "a.csv", index=False)
    events = pd.DataFrame({"start_s": [10.0], "end_s": [72.0]})
    for rate, length, end in ((None, 1500, 600), (50, 4500, 3600)):
        with pytest.warns(TeaserWarning) as caught:
            recordings, table = load_recordings(tmp_path / "a.csv", events, rate=rate)
        first, second = (str(one.message) for one in caught)
        assert "has a hole of 60.0" in first and "reaches into a hole" in second
        assert abs(len(recordings["a"]) - length) <= 1
        assert table[["start", "end"]].to_numpy().tolist() == [[500, end]]
    assert recordings["a"].x.isna().sum() == pytest.approx(3000, abs=2)


@pytest.mark.parametrize("folder", ["runs", "labels"])
def test_a_folder_with_a_file_of_events_for_each_recording(tmp_path, folder):
    for name in ("runs", "labels"):
        (tmp_path / name).mkdir()
    for name in ("take1", "take10", "sub-1_physio"):
        pd.DataFrame({"time": SECONDS, "x": X, "rig": len(name)}).to_csv(
            tmp_path / f"runs/{name}.csv", index=False
        )
    (tmp_path / folder / "take10.txt").write_text(ANY_CLOCK["audacity"])
    (tmp_path / folder / "sub-1_events.tsv").write_text(ANY_CLOCK["bids"].replace(" / ", "\n"))
    with pytest.warns(TeaserWarning, match="no file holds the events of 'take1'"):
        recordings, events, groups = load_recordings(
            tmp_path / "runs", tmp_path / folder, group_column="rig", return_groups=True
        )
    assert groups == {"sub-1_physio": 12, "take1": 5, "take10": 6}
    assert list(recordings) == list(groups)
    assert events.recording.tolist() == ["sub-1_physio", "take10"]
    assert set(events.start) == {500}
