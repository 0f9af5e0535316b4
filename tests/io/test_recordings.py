"""Tables as phones, loggers and Kaggle keep them. ` / ` separates the lines of a file."""

# A case is easier to read on one line.
# ruff: noqa: E501

import subprocess
import sys
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from teaser_torch import TeaserWarning
from teaser_torch.io import ReadOptions, load_series, read_file

nan = np.nan
XY = [[[0.1, 0.2, 0.3], [9.7, 9.6, 9.8]]]
TWO = [[0.5, 0.25], [1.5, 0.75]]
BOUTS = [[0.5, 0.25], [1.5, 0.75], [0.1, 2.5]]
PAIRS = [[[0.5, 0.25], [7.5, 6.5]], [[1.5, 0.75], [5.5, 8.5]]]
NOISE = np.random.default_rng(0).normal([0, 20, 5], 1, (214, 3)).round(3)


@pytest.fixture
def read(tmp_path):
    def read(text, labels=None, **options):
        (tmp_path / "set.csv").write_text(text.replace(" / ", "\n"), encoding="utf-8")
        if labels is not None:
            (tmp_path / "y.csv").write_text(labels.replace(" / ", "\n"), encoding="utf-8")
            options["label_file"] = str(tmp_path / "y.csv")
        return read_file(tmp_path / "set.csv", ReadOptions(**options))

    return read


def lines(rows):
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


def stamped(name, *times):
    return f"{name},x,y / {times[0]},0.1,9.7 / {times[1]},0.2,9.6 / {times[2]},0.3,9.8"


def long(header, *extras):
    """The series TWO, whose rows end in the cells that `extras` gives for each."""
    rows = (f"{i},{t},{TWO[i][t]},{extras[i]}" for i in (0, 1) for t in (0, 1))
    return " / ".join([header, *rows])


@pytest.mark.parametrize(
    "text",
    [
        *(stamped(name, 0, 16, 32) for name in ("timestamp", "millis", "frame", "time_us", "t")),
        *(stamped(name, 0, 0.02, 0.04) for name in ("Time (s)", "seconds_elapsed", "Elapsed [s]")),
        stamped("time", "23:59:58", "23:59:59", "00:00:00"),
        stamped("time", "11:59:59 AM", "12:00:00 PM", "1:00:00 PM"),
        stamped("time", "11:59:59 PM", "12:00:00 AM", "12:00:01 AM"),
        stamped("time", "12:59:58", "12:59:59", "1:00:00"),
        stamped("time", "59:59.5", "59:59.9", "00:00.3"),
        stamped("time", "12:00:00", "12:00:00", "12:00:01"),
        stamped("Zeit", "31.12.23 23:59:59", "01.01.24 00:00:00", "01.01.24 00:00:01"),
        stamped("when", "1/31/2024 11:59:59 AM", "1/31/2024 12:00:00 PM", "1/31/2024 1:00:00 PM"),
        stamped("Date,Time", "2024-01-31,23:59:59", "2024-02-01,00:00:00", "2024-02-02,00:00:00"),
        stamped("Time,Date", "09:00,30/01/2024", "08:00,31/01/2024", "07:00,01/02/2024"),
        stamped("year,month,day", "2023,12,31", "2024,1,1", "2024,1,2"),
        stamped("time,seconds_elapsed", "1700000000,0.0", "1700000002,2.1", "1700000004,3.9"),
        stamped(",time,device", "0,5,mine", "1,6,mine", "2,7,mine"),
        "time,x,y / 00:00:00,0.3,9.8 / 23:59:58,0.1,9.7 / 23:59:59,0.2,9.6",
        "time,x,y / 32,0.3,9.8 / 16,0.2,9.6 / 0,0.1,9.7",
        "x,y,time / 0.1,9.7,0 / 0.2,9.6,1 /  / 0.3,9.8,2",
        "x,y / 0.1,9.7 / 0.2,9.6 / 0.3,9.8",
        stamped("time", 0, 1, 2).replace("y /", "y / s,g,m/s^2 /"),
        stamped("time", 0, 1, 2).replace("y /", "y / -,counts, /"),
        stamped("X", 0, 1, 2).replace("y /", "y / Second,Volt,Volt /").replace("X", "TIME"),
        "Model,TDS 2024 / Date,2024-01-31,12:00:00 / Scale,0.5,2 / Units,V,V /  / "
        + stamped("TIME", -0.001, 0, 0.001),
        "".join(f"Setting {i},{i} / " for i in range(70)) + stamped("Time", 0, 1, 2),
    ],
)
def test_one_recording_is_one_series(read, text):
    contents = read(text)
    assert_array_equal(contents.values, XY)
    assert contents.channel_names == ("x", "y")
    assert contents.labels is None


@pytest.mark.parametrize("header", ["vibration,temp,current", "ch1,ch2,ch3", "T,P,H"])
def test_named_quantities_are_channels(read, header):
    assert_array_equal(read(f"{header}\n{lines(NOISE)}").values, [NOISE.T])
    blocks = "\n".join(map(lines, np.split(NOISE[:210], 3)))
    assert_array_equal(
        read(f"{header}\n{blocks}").values, NOISE[:210].reshape(3, 70, 3).swapaxes(1, 2)
    )


def test_a_missing_first_point_is_no_row_of_units(read):
    assert_array_equal(read("x / NaN / 0.5 / 1.5").values, [[nan, 0.5, 1.5]])
    with pytest.raises(ValueError, match="line 2: '#DIV/0!' is not a number"):
        read("x / #DIV/0! / 0.5 / 1.5")
    with pytest.raises(ValueError, match="line 2: the series has no points"):
        read("id,t0,t1 / a,?,? / b,0.5,1.5")


def test_a_single_column_is_one_series(read):
    for header in ("", "Level (dB, left)\n"):
        assert_array_equal(read(header + lines(NOISE[:, :1])).values, [NOISE[:, 0]])


@pytest.mark.parametrize(
    ("text", "options", "values", "labels"),
    [
        ("id,v,label / 1,1.5,b / 0,0.5,a / 1,0.75,b / 0,0.25,a", {}, TWO, "ab"),
        (long("id,time,v,label,label_encoded", "a,0", "b,1"), {}, TWO, "ab"),
        (long("id,time,v,gait,gait_code", "a,0", "b,1"), {}, TWO, "ab"),
        (long("id,time,v,ill,sex", "0,M", "1,F"), {"label_column": "ill"}, TWO, [0, 1]),
        (long("id,time,v,ill,who", "a,7", "b,8"), {"group_column": "who"}, TWO, "ab"),
        ("id,time,seconds_elapsed,x / 0,5,0.0,0.5 / 0,6,0.1,0.25 / 1,8,0.0,1.5 / 1,9,0.1,0.75", {}, TWO, None),
        ("row_id,series_id,measurement_number,x / 0_0,0,0,0.5 / 0_1,0,1,0.25 / 1_0,1,0,1.5 / 1_1,1,1,0.75", {}, TWO, None),
        ("time,v,label / 0,0.5,a / 1,0.25,a / 0,1.5,a / 1,0.75,a", {}, TWO, "aa"),
        ("time,v / 3,0.5 / 4,0.25 /  / 1,1.5 / 2,0.75", {}, TWO, None),
        ("v,label / 0.5,a / 0.25,a /  / 1.5,b / 0.75,b", {"series_per": "block"}, TWO, "ab"),
        ("user,trial,t,v / a,1,0,0.5 / a,1,1,0.25 / a,2,0,1.5 / a,2,1,0.75", {"id_column": ["user", "trial"]}, TWO, None),
        ("id,time,v / 0,0,0.5 / 0,0,0.25 / 1,0,1.5 / 1,0,0.75", {"time_column": "none"}, TWO, None),
        ("activity,time,v / w,0,0.5 / w,1,0.25 / s,2,1.5 / s,3,0.75 / w,4,0.1 / w,5,2.5", {}, BOUTS, "wsw"),
        ("activity,time,v / w,0,0.5 / w,1,0.25 / s,0,1.5 / s,1,0.75 / w,0,0.1 / w,1,2.5", {}, BOUTS, "wsw"),
        ("time,v,label / 0,0.5,1 / 1,0.25,1 / 2,1.5,2 / 3,0.75,2 / 4,0.1,1 / 5,2.5,1", {}, BOUTS, [1, 2, 1]),
        ("id,time,kind,value / 0,0,x,0.5 / 0,0,z,7.5 / 0,1,z,6.5 / 0,1,x,0.25 / 1,0,z,5.5 / 1,1,z,8.5 / 1,0,x,1.5 / 1,1,x,0.75", {}, PAIRS, None),
        ("id,time,kind,value / 0,0,x,0.5 / 0,1,z,7.5 / 0,2,x,0.25 / 0,3,z,6.5 / 1,0,x,1.5 / 1,1,z,5.5 / 1,2,x,0.75 / 1,3,z,8.5", {}, PAIRS, None),
        ("id,sensor,label,t0,t1 / 0,x,a,0.5,0.25 / 0,z,a,7.5,6.5 / 1,z,b,5.5,8.5 / 1,x,b,1.5,0.75", {}, PAIRS, "ab"),
        ("id,sensor,label,t0,t1 / 0,x,a,0.5,0.25 / 0,z,a,7.5,6.5 / 1,z,b,5.5,8.5 / 1,x,b,1.5,0.75", {"channels": "x"}, TWO, "ab"),
        ("x,0.5,0.25 / z,7.5,6.5", {"rows": "channels"}, PAIRS[:1], None),
        ("time,z,w,x / 0,7.5,1,0.5 / 1,6.5,1,0.25", {"channels": ["x", "z"]}, PAIRS[:1], None),
        ("7,w,100,0.5,7.5; / 7,w,150,0.25,6.5; / 7,s,200,1.5,5.5; / 7,s,250,0.75,8.5;", {"id_column": 0, "label_column": 1, "time_column": 2, "series_per": "bout"}, PAIRS, "ws"),
        ("id,time,v,n / 0,0,0.5,1 / 0,1,0.25,2 / 1,0,1.5,1 / 1,1,0.75,2", {}, TWO, None),
        ("id,time,v,label / 1,s,mV,- / 0,0,0.5,a / 0,1,0.25,a / 1,0,1.5,b / 1,1,0.75,b", {}, TWO, "ab"),
        ("id,date,millis,v / 0,2024-01-31,9,0.25 / 0,2024-01-31,0,0.5 / 1,2024-01-31,0,1.5 / 1,2024-01-31,9,0.75", {}, TWO, None),
        ("a,0.5,0.25; / b,1.5,0.75;", {}, TWO, "ab"),
        ("1,2,3 / 4,5,6 / time,v / 0,0.5 / 1,0.25", {"skip_lines": 2}, TWO[:1], None),
        ("1.0,0.62,0.0 / 0.97,0.55,1.0 / 1.0,0.71,0.0 / 0.94,0.48,1.0", {"labelled": True}, [[1, 0.62], [0.97, 0.55], [1, 0.71], [0.94, 0.48]], [0, 1, 0, 1]),
    ],
)  # fmt: skip
def test_layouts(read, text, options, values, labels):
    contents = read(text, **options)
    assert_array_equal(contents.values, values)
    assert_array_equal(contents.labels, labels and list(labels))


def test_a_large_table_keeps_its_cells_as_they_are(read):
    rows = [
        (i // 3, i % 3, f" {NOISE[i % 214, 0]}", '"a\nb"', "NA"[: i % 3 // 2 * 2])
        for i in range(2100)
    ]
    contents = read("id,time,v,label,note\n" + lines(rows))
    assert_array_equal(contents.values, np.resize(NOISE[:, 0], (700, 3)))
    assert set(contents.labels) == {"a\nb"}


def test_ramps_are_no_clocks_where_all_columns_rise(read):
    ramps = np.arange(120).reshape(12, 10) / 4
    assert_array_equal(read(lines(np.c_[np.arange(12) % 2, ramps])).values, ramps)
    assert_array_equal(read("x,z\n" + lines(ramps.reshape(-1, 2))).values, [ramps.reshape(-1, 2).T])
    with pytest.warns(UserWarning, match="'zeit' is not named like a clock. But it rises"):
        read("time,zeit,x\n" + lines((t, 2 * t, NOISE[t, 0]) for t in range(30)))


def test_stacked_channels_at_different_rates_keep_their_times(read):
    contents = read("time,sensor,v / 0,a,0.5 / 0,b,7.5 / 1,a,1.5 / 2,a,2.5 / 2,b,8.5")
    assert_array_equal(contents.values, [[[0.5, 1.5, 2.5], [7.5, nan, 8.5]]])
    assert contents.channel_names == ("a", "b")


def test_a_number_that_spells_the_label_is_no_channel(read):
    rows = [(i, t, i + t / 3, "ab"[i % 2], 5 + i % 2, 20 + i) for i in range(6) for t in range(2)]
    contents = read("id,time,v,label,code,age\n" + lines(rows))
    assert contents.channel_names == ("v", "age")
    assert "'code' (a copy of the labels)" in contents.skipped[0]


WISDM = [(7, "walk", 100 + 50 * t, *NOISE[t]) for t in range(12)]


@pytest.mark.parametrize(
    ("text", "options", "remedies"),
    [
        ("id,time,v,diagnosis,sex\n" + lines((i, t, i + t / 4, i % 2, "MF"[i // 2]) for i in range(4) for t in (0, 1)), {"labelled": True}, ["label_column='diagnosis'", "label_column='sex'"]),
        (long("id,time,v,label,code", "a,0", "b,1"), {}, ["channels=['v']", "channels=['v', 'code']"]),
        ("100,62,31,0 / 97,55,28,1 / 100,71,35,0 / 94,48,22,1", {"labelled": True}, ["label_column='0'", "label_column='-1'"]),
        ("1.0,0.62,0.31,0.0 / 1.0,0.55,0.28,1.0 / 1.0,0.71,0.35,0.0", {"labelled": True}, ["label_column='0'", "label_column='-1'"]),
        (lines((i % 2, *NOISE[i], 0, 0, i % 5) for i in range(20)), {}, ["label_column='0'", "label_column='-1'"]),
        (lines((100 - i % 2, 5 * i % 7, 7 * i % 11, i % 3) for i in range(6)), {}, ["label_column='0'", "label_column='-1'"]),
        ("id,time,kind,v\n" + lines((i, t, t % 2, NOISE[t, i]) for i in (0, 1) for t in range(8)), {}, ["channel_column='kind'", "channel_column='none'"]),
        ("0\n" + lines(NOISE[:9, :1]), {}, ["header=True", "header=False"]),
        ("id,t,p\n" + lines((i // 6, *NOISE[i, :2]) for i in range(12)), {}, ["time_column='t'", "time_column='none'"]),
        (lines(NOISE), {}, ["rows='series'", "rows='points'"]),
        (lines(NOISE.round().astype(int) + 500), {"labelled": False}, ["rows='series'", "rows='points'"]),
        (lines(NOISE[:5]) + "\n" + lines(NOISE[5:12]), {}, ["rows='series'", "series_per='block'"]),
        ("x,y,z\n" + lines(NOISE[:5]) + "\n" + lines(NOISE[5:12]), {}, ["series_per='block'", "series_per='file'"]),
        (lines(np.c_[np.arange(9) / 50, NOISE[:9]]), {}, ["rows='series'", "time_column='0'"]),
        (lines((i, t, NOISE[i + t, 0]) for i in range(3) for t in range(4)), {}, ["rows='series'", "time_column='1'"]),
        (lines(WISDM), {}, ["time_column='2'"]),
        ("x,y,z,label\n" + lines((*row, i // 50) for i, row in enumerate(NOISE)), {}, ["rows='series'", "rows='points'"]),
        ("doing,time,v / w,0,0.5 / w,1,0.25 / s,2,1.5 / s,3,0.75 / w,4,0.1 / w,5,2.5", {}, ["label_column='doing'"]),
        ("time,what,v / 0,p,0.5 / 0,q,7.5 / 1,p,0.25 / 1,q,6.5", {}, ["channel_column='what'", "id_column=['what']"]),
        ("subject,run,v\n" + lines((s, r, NOISE[t, 0]) for s in "ab" for r in (1, 2) for t in range(4)), {}, ["id_column=['subject', 'run']", "id_column='subject'"]),
        ("time,v\n" + lines((t % 40 + t // 40 / 2 + 1, t) for t in range(80)), {}, ["series_per='run'", "series_per='file'"]),
    ],
)  # fmt: skip
def test_two_readings_get_a_warning_or_a_refusal_with_the_option_for_each(
    read, text, options, remedies
):
    with (
        pytest.raises((ValueError, TeaserWarning)) as said,
        warnings.catch_warnings(action="error"),
    ):
        read(text, **options)
    for remedy in remedies:
        assert remedy in str(said.value)
    results = [read(text, **options | eval(f"dict({remedy})")) for remedy in remedies]
    assert len({(str(one.values), str(one.labels)) for one in results}) == len(remedies)


SET = "series_id,time,v / 1,0,1.5 / 1,1,0.75 / 0,0,0.5 / 0,1,0.25"


@pytest.mark.parametrize(
    ("labels", "options"),
    [
        ("series_id,surface / 1,wood / 0,tile", {}),
        ("1,wood / 0,tile / 2,sand", {}),
        ("1 wood / 0 tile", {}),
        ("Floors / surface;series_id / wood;1 / tile;0", {}),
        ("series_id,group_id,surface / 1,0,wood / 0,1,tile", {}),
        ("series_id,room,surface / 1,a,wood / 0,b,tile", {"label_column": "surface"}),
        ("series_id,room,surface / 1,a,wood / 0,b,tile", {"group_column": "room"}),
    ],
)
def test_a_label_table_is_joined_by_id(read, labels, options):
    contents = read(SET, labels, **options)
    assert_array_equal(contents.values, TWO)
    assert_array_equal(contents.labels, ["tile", "wood"])
    assert_array_equal(contents.groups, ["b", "a"] if "group_column" in options else None)


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        ("series_id,surface / 1,wood / 2,tile", "no label for 1 series: '0'"),
        ("1,0 / 2,1", "no label for 1 series: '0'"),
        ("5,wood / 6,tile", "no label for 2 series"),
        ("series_id,surface / 1,wood / 0,tile / 1,tile", "line 4: series '1' is also on line 2"),
        ("series_id,room,surface / 1,a,wood / 0,b,tile", "label_column='room' or"),
    ],
)
def test_a_label_table_that_does_not_fit_is_refused(read, labels, message):
    with pytest.raises(ValueError, match=r"y\.csv: .*" + message):
        read(SET, labels)


def test_labels_in_a_list_follow_the_sorted_ids_and_say_so(read):
    with pytest.warns(UserWarning, match="sorted ids.*id,label"):
        assert_array_equal(read(SET, "oak, waxed / class 1").labels, ["oak, waxed", "class 1"])


def test_a_files_own_labels_are_not_points_beside_a_label_file(read):
    for text in ("1,0.5,0.25 / 2,1.5,0.75 / 1,0.1,2.5", "0.5,0.25 / 1.5,0.75 / 0.1,2.5"):
        contents = read(text, "a / b / c", labelled=True)
        assert_array_equal(contents.values, BOUTS)
        assert_array_equal(contents.labels, list("abc"))
    counts = "1,2,1 / 2,2,3 / 1,1,2"
    with pytest.raises(ValueError, match="equals its label"):
        read(counts, "1 / 2 / 1")
    assert read(counts, "1 / 2 / 1", labelled=False).values.shape == (3, 3)


TABLE = pd.DataFrame(
    {
        "id": ["b", "b", "a", "a"],
        "time": pd.to_datetime(["2024-01-31 00:00:00.0", "2024-01-31 00:00:00.5"] * 2),
        "x": np.float32([0.1, 0.2, nan, 0.4]),
        "z": [1, 2, 4, 3],
        "label": ["NA", "NA", "é", "é"],
    }
)
WRITERS = {"pyarrow": "to_parquet", "openpyxl": "to_excel"}


@pytest.mark.parametrize("package", WRITERS)
@pytest.mark.parametrize("table", [TABLE, pd.DataFrame(BOUTS).assign(label=[1, 2, 1])])
@pytest.mark.filterwarnings("ignore:The DataFrame has column names of mixed type")
def test_parquet_and_workbooks_read_as_the_same_table_in_csv(tmp_path, package, table):
    pytest.importorskip(package)
    table.to_csv(tmp_path / "a.csv")
    with (tmp_path / "a").open("wb") as file:
        getattr(table, WRITERS[package])(file, engine=package)
    (X, y), (expected, labels) = load_series(tmp_path / "a"), load_series(tmp_path / "a.csv")
    np.testing.assert_allclose(X, expected, rtol=1e-7)
    assert_array_equal(y, labels, strict=True)


def test_a_workbook_of_several_sheets_needs_one_named(tmp_path, monkeypatch):
    pytest.importorskip("openpyxl")
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        TABLE[:2].to_excel(book, sheet_name="one", startrow=2, startcol=1)
        TABLE.to_excel(book, sheet_name="both")
    with pytest.raises(ValueError, match="'one', 'both'; choose one with sheet="):
        load_series(tmp_path / "a.xlsx")
    assert load_series(tmp_path / "a.xlsx", sheet="one")[0].shape == (1, 2, 2)
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(ValueError, match=r"teaser-torch\[excel\]"):
        load_series(tmp_path / "a.xlsx")


def test_reading_needs_no_torch():
    code = "import sys, teaser_torch.io; sys.exit('torch' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
