"""Inputs that are easily misread in silence, or refused for the wrong cause."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.io import savemat, wavfile

from teaser_torch import TeaserWarning, load_recordings, load_series
from teaser_torch.cli.reading import read_series
from teaser_torch.data.arrays import as_series
from teaser_torch.data.plausibility import warn_of_leaks, warn_of_placeholders
from teaser_torch.data.sensors.sensor import at_one_spacing, convert
from teaser_torch.data.timing.clocks import Clock, Spacing
from teaser_torch.data.timing.resampling import Converter
from teaser_torch.io import Context, ReadOptions
from teaser_torch.io.live.lines import LiveLines

h5py, edfio = map(pytest.importorskip, ("h5py", "edfio"))
pytestmark = pytest.mark.filterwarnings("error::teaser_torch.TeaserWarning")
RNG = np.random.default_rng(0)
X, Y = RNG.normal(size=(12, 30)), np.arange(12) % 2
SIGNAL = np.sin(np.arange(3_000) / 7)


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "set").mkdir()


@pytest.mark.parametrize("form", ["%d.%m.%Y %H:%M:%S", "%m/%d/%Y %I:%M:%S %p", "%H:%M:%S", "%F %T"])
@pytest.mark.parametrize(("name", "missing"), [("time", []), ("time", [7]), ("Zeit", [0])])
def test_a_frame_has_the_times_of_its_file(form, name, missing):
    times = pd.date_range("2024-01-31 23:59:00", periods=60, freq="2s").strftime(form)
    pd.DataFrame({name: times, "x": SIGNAL[:60]}).to_csv("a.csv", index=False)
    frame, expected = pd.read_csv("a.csv"), load_series("a.csv")[0]
    frame.loc[missing, name] = None
    series = at_one_spacing(as_series([frame]))
    slack = 0.03 if missing == [0] else 0.01  # the first step is then lost
    assert series.spacing.rate == pytest.approx(expected.rate, rel=slack) == 0.5
    assert np.allclose(series.array(60)[0], expected)


@pytest.mark.parametrize("mark", [",", ", ", "\t", ";", " "])
@pytest.mark.parametrize("clock", ["10:00:0{}", "10:00:0{} AM"])
def test_a_live_header_may_part_date_and_time(mark, clock):
    rows = [
        ["Date", "Time", "y", "x"],
        *(["2024-01-31", clock.format(i), "2", "1"] for i in range(3)),
    ]
    points = list(LiveLines(2, ("x", "y"), print).read(map(mark.join, rows)))
    assert [point.values.tolist() for point in points] == [[1, 2]] * 3
    assert np.diff([point.clock.times[0] for point in points]).tolist() == [1, 1]


@pytest.mark.parametrize(
    "header", ["# Date,Time,y,x", "#Date,Time,y,x", "Date (UTC),Time (hh:mm:ss),y,x", "D*,T+1,y,x"]
)
def test_a_live_header_that_names_the_channels_may_hold_any_sign(header):
    lines = [header, *(f"2024-01-31,10:00:0{i},2,1" for i in range(3))]
    points = LiveLines(2, ("x", "y"), print).read(lines)
    assert [point.values.tolist() for point in points] == [[1, 2]] * 3


def test_the_commands_read_a_folder_of_mixed_rates_as_python_does():
    for name, rate in (("a", 50), ("b", 50), ("c", 100)):
        frame = pd.DataFrame({"time": np.arange(2 * rate) / rate, "x": SIGNAL[: 2 * rate]})
        frame[(rate == 50) | ~frame.time.between(0.5, 1.2)].to_csv(f"set/{name}.csv", index=False)
    with warnings.catch_warnings(action="ignore"):
        in_command = at_one_spacing(read_series("set", ReadOptions(), Context())[1])
        assert np.array_equal(in_command.array(100)[:, 0], load_series("set")[0], equal_nan=True)


@pytest.mark.parametrize(
    ("name", "times", "step"),
    [
        ("timestamp", 45_700.25 + np.arange(9) / 4, 6 * 3_600),
        ("timestamp", 45_700.25 + np.arange(30) / 4, 6 * 3_600),
        ("timestamp", (45_700 + np.arange(30) / 24).round(3), 3_600),
        ("date", 45_700 + 2 * np.arange(30), 172_800),
        ("time", 739_000 + np.arange(30) / 96, 900),
        ("date", pd.date_range("2024-01-20", periods=30).strftime("%Y%m%d"), 86_400),
        ("timestamp", 45_700 + np.arange(30) / 50, 0.02),
    ],
)
def test_numbers_may_count_days(name, times, step):
    pd.DataFrame({name: times, "level": X[0, : len(times)]}).to_csv("a", index=False)
    assert load_series("a")[0].rate == pytest.approx(1 / step)


def long_table(**columns):
    return pd.DataFrame({"id": np.arange(12).repeat(30), **columns, "pulse": X.ravel()})


def test_missing_dates_a_leaking_flag_and_interleaved_channels_get_a_warning():
    dates = np.tile(pd.date_range("2024-01-01", periods=30, freq="5D"), 12)
    long_table(date=dates)[RNG.random(360) > 0.4].to_csv("dates", index=False)
    with pytest.warns(TeaserWarning, match="of the times on its grid have no row"):
        load_series("dates")

    shock = (Y[:, None] * (np.arange(30) > RNG.integers(5, 25, (12, 1)))).ravel()
    long_table(hour=np.tile(range(30), 12), ShockLabel=shock).to_csv("stays", index=False)
    pd.DataFrame({"id": range(12), "label": Y}).to_csv("labels", index=False)
    with pytest.warns(TeaserWarning, match="'ShockLabel' turns to 1 only in .* class '1'"):
        load_series("stays", label_file="labels")

    bands = [f"{band}_{time}" for time in range(15) for band in ("B4", "B8")]
    pd.DataFrame(X, columns=bands).assign(label=Y).to_csv("bands", index=False)
    with pytest.warns(TeaserWarning, match="'B4', 'B8' in the header look like channels"):
        load_series("bands")


@pytest.mark.parametrize("form", ["%Y-%m-%d", "%Y%m%d", "%d.%m.%Y"])
def test_a_frame_with_missing_dates_gets_a_warning_too(form):
    dates = np.tile(pd.date_range("2024-01-01", periods=30, freq="5D").strftime(form), 12)
    long_table(date=dates)[np.random.default_rng(0).random(360) > 0.4].to_csv("a", index=False)
    for read in (load_series, lambda path: as_series(pd.read_csv(path), 1, ("pulse",))):
        with pytest.warns(TeaserWarning, match=r"about [34]\d% of the times on its grid have no"):
            read("a")
    as_series(long_table(date=dates))


@pytest.mark.parametrize("form", ["{band}_{time}", "{time}_{band}", "{band}[{time}]"])
def test_so_does_a_frame_with_interleaved_channels(form):
    bands = [form.format(band=band, time=time) for time in range(15) for band in ("B4", "B8")]
    with pytest.warns(TeaserWarning, match=r"'B4\W*', 'B8\W*' look like channels"):
        as_series(pd.DataFrame(X, columns=bands))
    as_series(pd.DataFrame(X, columns=[f"{h}:{m}0" for h in range(5) for m in range(6)]))


@pytest.mark.parametrize(
    ("column", "message"),
    [
        (3 + Y.repeat(30), "'activity' changes only with the label"),
        ((Y[:, None] * (np.arange(30) > 9)).ravel(), "'activity' turns to 1 only in .* class '1'"),
        (2 - (Y[:, None] * (np.arange(30) > 9)).ravel(), "turns to 1 only in .* class '1'"),
    ],
)
def test_a_frames_column_that_gives_the_label_away_gets_a_warning(small, column, message):
    table = long_table(time=np.tile(range(30), 12), activity=column)
    with pytest.warns(TeaserWarning, match=message):
        small(normalize="none").fit(table, Y)
    warn_of_leaks(as_series(table), np.roll(np.sort(Y), 1))


IS_OUTSIDE = np.arange(30) >= np.arange(12)[:, None] + 15


@pytest.mark.parametrize(
    ("points", "message"),
    [
        (np.where(IS_OUTSIDE, 0, X), "end in a run of zeros"),
        (np.where(IS_OUTSIDE, 0, 9 + X.round()), "end in a run of zeros"),
        (np.where(IS_OUTSIDE[0], 0, X), "end in a run of zeros"),
        (np.where(IS_OUTSIDE, -1, X), "end in a run of -1"),
        (np.where(IS_OUTSIDE[:, ::-1], 0, X), "begin with a run of zeros"),
        (np.where(X > 2, -9999, X), "holds -9999"),
        (np.where(X.max() == X, -999.25, X), "holds -999.25"),
        (np.where(X > 1.5, -1, 0.5 + X / 50), "holds -1,"),
    ],
)
def test_padding_and_codes_for_missing_values_get_a_warning(points, message):
    with pytest.warns(TeaserWarning, match=message):
        warn_of_placeholders(as_series(points))


@pytest.mark.parametrize("points", [X.clip(0), X.round(), np.where(X.max() == X, 70, X), X > 1])
def test_floors_steps_and_spikes_do_not(points):
    with warnings.catch_warnings(record=True, action="always") as caught:
        warn_of_placeholders(as_series(points))
    assert not caught


def test_a_no_break_space_makes_no_other_label():
    pd.DataFrame(X[:2]).assign(label=["a b", "a\u00a0b"]).to_csv("a", index=False)
    assert load_series("a")[1].tolist() == ["a b", "a b"]


def write_edf(path, unit="uV", **options):
    signal = edfio.EdfSignal(SIGNAL, 50, label="x", physical_dimension=unit)
    edfio.Edf([signal], annotations=[edfio.EdfAnnotation(10, 2, "Stoss")], **options).write(path)


def test_edf_files_in_two_units_get_a_warning():
    write_edf("set/a.edf"), write_edf("set/b.edf", "mV")
    with pytest.warns(TeaserWarning, match="in mV in b.edf, but in uV in a.edf"):
        load_series("set")


@pytest.mark.parametrize("start", [b" " * 8, b" " * 16, b"xx.xx.xx", b" 1. 2.20"])
def test_edf_may_have_short_records_latin_1_and_no_date(tmp_path, start):
    write_edf(path := tmp_path / "a.edf", data_record_duration=0.1)
    data = path.read_bytes().replace(b"Stoss", b"St\xf6ss")
    path.write_bytes(data[:168] + start + data[168 + len(start) :])
    assert load_recordings(path)[1].values.tolist() == [["a", 500, 600, "Stöss"]]


def test_no_other_variable_stands_in_for_one_that_cannot_be_read():
    savemat("cells.mat", {"X": np.array([X[0], X[1, :9], X[2]], object), "y": Y[:3]})
    with pytest.raises(ValueError, match="'X' is a cell array"):
        load_series("cells.mat")
    with h5py.File("link.h5", "w") as file:
        file["X"], file["y"] = h5py.ExternalLink("other.h5", "X"), Y
    with pytest.raises(ValueError, match="'X' is a link"):
        load_series("link.h5")
    savemat("last.mat", {"X": X.T, "y": Y})
    with pytest.raises(ValueError, match="last axis"):
        load_series("last.mat", rows="series")


CELLS = np.array([one[: 9 + at] for at, one in enumerate(X)], object)


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"trials": CELLS, "cls": Y}, "'trials' is a cell array"),
        ({"signals": CELLS, "labels": Y, "age": X[:, 0]}, "'signals' is a cell array"),
        ({"XTrain": CELLS, "YTrain": Y}, "'XTrain' is a cell array"),
        ({"M": sparse.csc_matrix(X), "g": Y}, "'M' is a sparse matrix"),
        ({"X": np.zeros((0, 0)), "y": Y}, "'X' is an empty array"),
    ],
)
def test_whatever_its_name(variables, message):
    savemat("a.mat", variables)
    with pytest.raises(ValueError, match=message):
        load_series("a.mat")


def test_nor_in_hdf5():
    with h5py.File("a.h5", "w") as file:
        file["ecg"], file["y"], file["subject"] = h5py.ExternalLink("other.h5", "X"), Y, Y
    with pytest.raises(ValueError, match="'ecg' is a link"):
        load_series("a.h5")
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("ecg", data=CELLS, dtype=h5py.vlen_dtype(float))
    with pytest.raises(ValueError, match="'ecg' is a list of arrays"):
        load_series("a.h5")


def test_a_lesser_variable_that_cannot_be_read_is_named_and_passed_over():
    savemat("a.mat", {"ecg": SIGNAL, "beats": CELLS, "data": np.zeros((0, 0))})
    with pytest.warns(TeaserWarning, match="read 'ecg', but not 'beats';"):
        assert load_series("a.mat")[0].tolist() == [SIGNAL.tolist()]


def test_a_link_within_the_file_is_no_fault_and_missing_values_are_gaps():
    with h5py.File("a.h5", "w") as file:
        file["raw/a"], file["X"], file["y"] = X, h5py.SoftLink("/raw/a"), Y
        file["raw/a"].attrs["missing_value"] = [X[1, 2]]
    found, labels = load_series("a.h5")
    assert np.array_equal(found, np.where(X[1, 2] == X, np.nan, X), equal_nan=True)
    assert labels.tolist() == Y.tolist()


def test_hdf5_files_in_two_units_get_a_warning():
    for unit in ("mV", "uV"):
        with h5py.File(f"set/{unit}.h5", "w") as file:
            file["x"] = SIGNAL
            file["x"].attrs["units"] = unit
    with pytest.warns(TeaserWarning, match="in uV in uV.h5, but in mV in mV.h5"):
        load_series("set")


def test_signals_that_are_cut_or_compressed_say_so(tmp_path):
    write_edf(edf := tmp_path / "a.edf")
    wavfile.write(wav := tmp_path / "a.wav", 50, SIGNAL.astype(np.float32))
    for path in (edf, wav):
        path.write_bytes((data := path.read_bytes())[:-1_000])
        with pytest.warns(TeaserWarning, match="seems cut short"):
            assert 2_000 < load_series(path)[0].shape[1] < 3_000
    wav.write_bytes(data[:20] + b"\x11\0" + data[22:])
    with pytest.raises(ValueError, match="is compressed; save it as PCM"):
        load_series(wav)


def as_matlab(path):
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(126) + b"IM")
    return path


def test_matlab_7_3_gives_the_labels_in_its_cells_and_refuses_objects(tmp_path):
    with h5py.File("a.mat", "w", userblock_size=512) as file:
        for number, word in enumerate(("ok", "bad")):
            file[f"#refs#/{number}"] = np.array([[ord(letter)] for letter in word], np.uint16)
            file[f"#refs#/{number}"].attrs["MATLAB_class"] = np.bytes_("char")
        file["X"] = X.T
        file.create_dataset("y", data=[[file[f"#refs#/{n}"].ref for n in Y]], dtype=h5py.ref_dtype)
        file["y"].attrs["MATLAB_class"] = np.bytes_("cell")
    assert load_series(as_matlab(tmp_path / "a.mat"))[1].tolist() == ["ok", "bad"] * 6
    with h5py.File("b.mat", "w", userblock_size=512) as file:
        file["T"] = np.array([[0xDD000000, 2, 1, 1, 1, 1]], np.uint32)
        file["T"].attrs.update(MATLAB_class=np.bytes_("table"), MATLAB_object_decode=3)
    with pytest.raises(ValueError, match="'T' is a MATLAB table"):
        load_series(as_matlab(tmp_path / "b.mat"))


def test_hdf5_has_its_offset_and_the_rate_of_nwb():
    with h5py.File("a.h5", "w") as file:
        file["lfp/data"], file["lfp/starting_time"] = SIGNAL, 0.0
        file["lfp/data"].attrs["add_offset"], file["lfp/starting_time"].attrs["rate"] = 273.0, 250.0
    found = load_series("a.h5")[0]
    assert found.rate == 250
    assert np.allclose(found, SIGNAL + 273)


def test_an_hdf5_filter_that_is_missing_is_named():
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("X", X.shape, float, compression=32015, allow_unknown_filter=True)
    with pytest.raises(ValueError, match="hdf5plugin"):
        load_series("a.h5")


def test_wfdb_segments_count_once_and_brackets_make_one_event(tmp_path):
    wfdb = pytest.importorskip("wfdb")
    for name in ("a_1", "a_2"):
        wfdb.wrsamp(name, 50, ["mV"], ["x"], SIGNAL[:, None], fmt=["16"], write_dir="set")
    (tmp_path / "set/a.hea").write_text("a/2 1 50 6000\na_1 3000\na_2 3000\n")
    wfdb.wrann("a", "qrs", np.array([500, 600]), ["[", "]"], write_dir="set")
    wfdb.wrann("a", "man", np.array([500, 600]), ["[", "]"], write_dir="set")
    for given in (None, "set/a.qrs", "set/a.man", "set"):
        recordings, events = load_recordings("set", given)
        assert {name: len(one) for name, one in recordings.items()} == {"a": 6_000}
        assert events.values.tolist() == [["a", 500, 600, "["]]


RAVEN = "Selection\tView\tBegin Time (s)\tEnd Time (s)\tCall Type\n"
BORIS_7 = "Observation id,a\n\nTime offset (s),30\n\nTime,Subject,Behavior,Modifier 1,Status\n"
BORIS = (
    "Observation id,Observation date,Time offset (s),Start time,Duration,Label,Subject,Behavior,"
)
BORIS += "Behavioral category,Behavior type,"
OBSERVED = "\na,2026-03-04 10:00:00,30,2026-03-04 10:00:00,7,x,,knock,sounds,"
REGION = {"start": 10.0, "end": 12.0, "instant": False, "timeserieslabels": ["knock"]}
KNOCK = [500, 600, "knock"]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (
            RAVEN + "1\tW\t10\t12\tknock\n1\tS\t10\t12\tknock\n2\tW\t14\t15\t\n1\tW\t20\t21\ttap",
            [KNOCK, [700, 750, "event"], [1000, 1050, "tap"]],
        ),
        (BORIS_7 + "40.0,,knock,,START\n42.0,,knock,,STOP", [KNOCK]),
        (
            BORIS_7 + "40,,knock,a,START\n41,,knock,b,START\n42,,knock,a,STOP\n43,,knock,b,STOP",
            [KNOCK, [550, 650, "knock"]],
        ),
        ("Observation id,Time offset (s),Behavior,Start (s),Stop (s)\na,0,knock,10,12", [KNOCK]),
        (
            "onset\tduration\toffset\tlabel\ttrial_type\n10\t2\t30\tx\tknock\nn/a\t1\t1\tx\tknock",
            [KNOCK],
        ),
        ("Time offset (s);30,5\nTime;Behavior;Status\n40,5;knock;START\n42,5;knock;STOP", [KNOCK]),
        (f"{BORIS}Start (s),Stop (s){OBSERVED}STATE,40,42", [KNOCK]),
        (f"{BORIS}Time{OBSERVED}START,40{OBSERVED}STOP,42", [KNOCK]),
        ("onset\tduration\tlabel\toffset\n10\t2\tknock\t30", [KNOCK]),
        ("Onset\tDuration\tTrial_Type\toffset\tlabel\n10.0\t2.0s\tknock\t30\tx", [KNOCK]),
        (
            RAVEN + "1\tW\t10\t12\tknock\n1\tW\t10\t14\t\n2\tW\t20\t21\t",
            [KNOCK, [500, 700, "event"], [1000, 1050, "event"]],
        ),
        ("10.000000\t12.000000\tengine, start", [[500, 600, "engine, start"]]),
        (
            json.dumps(
                [
                    {"id": 1, "annotation_id": n, "label": [REGION | {"start": 9.0 + n}]}
                    for n in (0, 1)
                ]
            ),
            [KNOCK],
        ),
    ],
)
def test_the_events_of_each_tool_lie_at_their_points(tmp_path, text, expected):
    pd.DataFrame({"time": np.arange(3_000) / 50, "x": SIGNAL}).to_csv("a.csv", index=False)
    (tmp_path / "events").write_text(text)
    warnings.filterwarnings("ignore", ".*(taken for the labels|without an onset|its last was read)")
    assert load_recordings("a.csv", "events")[1].values[:, 1:].tolist() == expected


def test_a_column_of_few_words_is_not_passed_over_in_silence(tmp_path):
    write_edf("a.edf")
    (tmp_path / "events").write_text("start,end,sound\n500,600,knock\n700,800,\n900,950,")
    with pytest.warns(TeaserWarning, match="'sound' is mostly empty"):
        load_recordings("a.edf", "events")


@pytest.mark.parametrize("sidecar", ["sub-1_physio.json", "physio.json"])
def test_a_bids_folder_is_read_with_its_sidecars(tmp_path, sidecar):
    write_edf("set/sub-1_physio.edf")
    for name, text in {
        sidecar: '{"StartTime": -20}',
        "sub-1_events.tsv": "onset\tduration\ttrial_type\n10\t2\tknock",
        "task-a_events.json": '{"trial_type": {"Description": "a sound"}}',
        "sub-1_channels.tsv": "name\ttype\nx\tEEG",
        "participants.tsv": "participant_id\tage\nsub-1\t30",
    }.items():
        (tmp_path / "set" / name).write_text(text)
    with pytest.warns(TeaserWarning, match="Skipped 4 stray files"):
        assert load_recordings("set", "set")[1].values[:, 1:].tolist() == [[1500, 1600, "knock"]]


@pytest.mark.parametrize(("rate", "size"), [(100, 4), (50, 50), (100, 2), (200, 20)])
@pytest.mark.parametrize("jitter", [0, 0.002])
def test_the_rate_of_packets_is_that_over_whole_packets(rate, size, jitter):
    packet, row = np.divmod(np.arange(3_000), size)
    times = packet * size / rate + row * 1e-4 + RNG.uniform(0, jitter, 3_000)[packet]
    pd.DataFrame({"time": times, "x": SIGNAL}).to_csv("a.csv", index=False)
    assert load_series("a.csv")[0].rate == pytest.approx(rate, rel=0.01)

    whole = convert(SIGNAL[None], Clock(times), Spacing(0.02), pytest.fail)[1]
    even = convert(SIGNAL[None], Clock(np.arange(3_000) / rate), Spacing(0.02), pytest.fail)[1]
    assert whole.shape == pytest.approx(even.shape, abs=2)
    assert whole[:, :700] == pytest.approx(even[:, :700], abs=2 / 7 if jitter else 1e-3)  # 2 rows
    stream, chunks = (
        Converter(Spacing(0.02), "s", 1, pytest.fail),
        np.split(np.arange(3_000), 1_000),
    )
    streamed = [stream.add(times[rows], SIGNAL[None, rows])[1] for rows in chunks]
    assert np.concatenate(streamed, 1) == pytest.approx(whole)


def test_bursts_of_readings_are_no_packets():
    times = np.arange(200) // 20 * 600.0 + np.arange(200) % 20
    assert Clock(times).spacing.tied == 0


def test_variables_may_carry_their_files_number():
    for number in (97, 202):
        savemat(f"set/{number}.mat", {f"R{number:03}_front": SIGNAL, f"R{number:03}_back": -SIGNAL})
    found = load_series("set")[0]
    assert found.channel_names == ("front", "back")
    for channel in ("1", "back"):
        assert load_series("set", channels=channel)[0].tolist() == [list(-SIGNAL)] * 2
    alone = as_series(load_series("set/97.mat")[0], 2, ("back", "front"))
    assert alone.array(3_000)[0].tolist() == found[0, ::-1].tolist()
    savemat("set/3.mat", {"R4_front": SIGNAL, "R4_back": SIGNAL})
    with pytest.raises(ValueError, match="has the channels 'R4_front'"):
        load_series("set")


def test_that_number_may_come_last():
    for number in (1, 2):
        savemat(f"set/run{number}.mat", {f"front_{number}": SIGNAL, f"back_{number}": -SIGNAL})
    assert load_series("set")[0].channel_names == ("front", "back")


def test_a_repeated_reading_matters_only_in_a_channel_that_is_read(tmp_path):
    rows = [f"00:{t:02},{name},{t + len(name)}" for t in range(20) for name in ("HR", "Urine")]
    (tmp_path / "a").write_text("\n".join(["Time,Parameter,Value", *rows, "00:19,Urine,0"]))
    assert load_series("a", channels="HR")[0].tolist() == [list(range(2, 22))]
    with pytest.raises(ValueError, match="the same id, time and channel as line 41"):
        load_series("a", channels="Urine")


def test_edge_impulse_gives_its_sensors_and_its_rate(tmp_path):
    payload = {"interval_ms": 16, "sensors": [{"name": "accX"}, {"name": "accY"}]}
    content = {"protected": {"ver": "v1"}, "payload": payload | {"values": X[:2].T.tolist()}}
    (tmp_path / "a.json").write_text(json.dumps(content))
    found = load_series("a.json")[0]
    assert (found.channel_names, found.rate) == (("accX", "accY"), 62.5)
    assert found[0].tolist() == X[:2].tolist()
    (tmp_path / "a.json").write_text(json.dumps({"payload": payload | {"values": [[1, 2, 3]]}}))
    with pytest.raises(ValueError, match="values for each named sensor"):
        load_series("a.json")


def test_many_files_of_events_share_one_warning(tmp_path):
    for number in range(5):
        recording = pd.DataFrame({"time": np.arange(3_000) / 50, "x": SIGNAL})
        recording.to_csv(f"set/{number}.csv", index=False)
        (tmp_path / "set" / f"{number}_events.csv").write_text("start,end\n1,2\n")
    with pytest.warns(TeaserWarning, match="0_events.csv and 4 more: .* like seconds") as caught:
        load_recordings("set", "set")
    assert len(caught) == 1
