"""Lines from a live sensor. ` / ` separates them."""

import numpy as np
import pytest

from teaser_torch.io import ReadOptions
from teaser_torch.io.live.lines import End, LiveLines


def read(text, names=("x", "z"), **options):
    """The points of each series that stands, and what was reported."""
    series, reports = {}, []
    lines = LiveLines(2, names, reports.append, ReadOptions(**options))
    for event in lines.read(f"{line}\n" for line in text.split(" / ")):
        if not isinstance(event, End):
            series.setdefault(event.series, []).append(event.values.tolist())
        elif event.void:
            del series[event.series]
    return series, " ".join(reports)


@pytest.mark.parametrize(
    ("text", "name", "options"),
    [
        ("1.5,2 / 3,4", "0", {}),
        ("\ufeff1.5 2\r / 3\t4\r", "0", {}),
        ("1,5;2 / 3;4", "0", {}),
        ("1.5,2; / 3,4;", "0", {}),
        ("2026-01-01T00:00:33,1.5,2 / 2026-01-01T00:00:34Z,3,4", "0", {}),
        ("2026-01-01 00:00:33 1.5 2 / 2026-01-01 00:00:34 3 4", "0", {}),
        ("1/31/2026 11:59:59 AM,1.5,2 / 1/31/2026 12:00:00 PM,3,4", "0", {}),
        ("1767225633.25,1.5,2 / 1767225633.5,3,4", "0", {}),
        ("a,23:59:59,1.5,2 / a,00:00:00,3,4", "a", {}),
        ("1767225633000,7,1.5,2 / 1767225633020,7,3,4", "7", {}),
        ("0,1.5,2 / 16,3,4", "0", {"time_column": "0"}),
        ("2,9,1.5 / 4,9,3", "0", {"channels": "2,0"}),
        ("z,x / 2,1.5 / 4,3", "0", {}),
        ("Time (s),Z,other,X / 0.0,2,9,1.5 / 0.1,4,9,3", "0", {}),
        ("millis,id,z,x / 0,7,2,1.5 / 16,7,4,3", "7", {}),
        ("rig,x,z / a,1.5,2 / a,3,4", "a", {}),
        ("x,z / 1.5,2 / z,x / 4,3", "0", {}),
        ("time,a,b / 0,1.5,2 / 1,3,4", "0", {"names": None}),
    ],
)
def test_forms_of_lines(text, name, options):
    series, reports = read(text, **options)
    assert series == {name: [[1.5, 2], [3, 4]]}
    assert "Skipped" not in reports


@pytest.mark.parametrize(
    "garbled", ["9", "9,9,9,9,9", "9,x", "9,inf", "9,1e99", "9,1_0", "\ufffd\0", "x", "Low battery"]
)
@pytest.mark.parametrize("place", [0, 1, 3])
def test_a_garbled_line_is_reported_and_the_rest_is_read(garbled, place):
    lines = ["1,2", "3,4", "5,6"]
    lines.insert(place, garbled)
    series, reports = read(" / ".join(lines))
    assert series == {"0": [[1, 2], [3, 4], [5, 6]]}
    assert f"Skipped line {place + 1}: " in reports


def test_half_a_first_line_does_not_set_the_form():
    series, reports = read("3,2 / a,1,2 / a,3,4 / a,5,6")
    assert series == {"a": [[1, 2], [3, 4], [5, 6]]}
    assert "first point was the garbled one" in reports


def test_gaps_and_ends():
    events = list(LiveLines(2, None, print).read(["a,nan,?", "a,,1", "12:00:00,a,end", ""]))
    np.testing.assert_array_equal([e.values for e in events[:2]], [[np.nan] * 2, [np.nan, 1]])
    assert events[2:] == [End("a")]


@pytest.mark.parametrize("text", ["time,x,y / 0,1,2", "a,b / 1,2", "x,z / 1,2 / x,y / 3,4"])
def test_a_header_without_a_channel_is_refused(text):
    with pytest.raises(ValueError, match=r"line \d: missing the channel"):
        read(text)


def test_a_flood_of_garbage_is_counted_not_listed():
    _, reports = read(" / ".join(["1,2", "3,4", "#"] * 500))
    assert reports.count("Skipped line") == 20
    assert reports.endswith("Skipped 500 lines in all.")


@pytest.mark.parametrize(
    ("count", "message"), [(30, "30 lines that were"), (9999, "Most lines.*line 261")]
)
def test_skipping_most_lines_is_an_error(count, message):
    with pytest.raises(ValueError, match=message):
        read(" / ".join(["1,2"] * 10 + ["1;2;3;4"] * count))


@pytest.mark.parametrize("header", ["x,y", "left right", "Rig,a,b"])
def test_a_true_header_is_not_reported_as_skipped(header):
    start = "r," * header.startswith("Rig")
    series, reports = read(f"{header} / {start}1,2 / {start}3,4", names=None)
    assert (list(series.values()), reports) == ([[[1, 2], [3, 4]]], "")


@pytest.mark.parametrize(
    ("text", "options", "times", "unit"),
    [
        ("Time (ms),x,z / 20,1,2 / 40,3,4", {}, [0.02, 0.04], "s"),
        ("time,seconds_elapsed,x,z / 7,0.5,1,2 / 8,1.5,3,4", {}, [0.5, 1.5], "s"),
        ("20,1,2 / 40,3,4", {"time_column": "0"}, [20, 40], None),
        ("1970-01-01T01:00:05+01:00,1,2 / 1970-01-01 00:00:06,3,4", {}, [5, 6], "s"),
        ("Date,Time,x,z / 01.01.70,23:59:59,1,2 / 02.01.70,00:00:01,3,4", {}, [86399, 86401], "s"),
    ],
)
def test_a_point_keeps_its_time(text, options, times, unit):
    points = list(LiveLines(2, ("x", "z"), print, ReadOptions(**options)).read(text.split(" / ")))
    assert [(one.clock.times[0], one.clock.unit) for one in points] == [(t, unit) for t in times]


JUNK = [
    *("WARN, clock drift", "ERR,packet lost", "ERR,5", "[INFO] battery 87", "Battery 87 percent"),
    *("clock,drift", "sync,time", "packet,lost", "id,unknown", "frame dropped"),
    *("x,overflow", "x axis saturated", "booting", "OK", "the end", "sensor,reset,done", ";"),
    *("2026-01-01 10:00:00 WARN low battery", "12:00:00,reconnected", "0.5.3", "1,2,3,4,5,6,7"),
    *("\ufffd\x07", "=====", '{"level": "warn"}', "3 packets lost", "-", "1e999", "0x1F,0x20"),
]
FORMS = {
    "bare": (None, "{v}"),
    "ids": (None, "{id},{v}"),
    "stamps": (None, "2026-01-01T00:00:{t:02},{v}"),
    "header": ("time,{names}", "{t},{v}"),
    "header with ids": ("{names},millis,id", "{v},{t},{id}"),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("names", [None, ("x",), ("x", "z"), (None, None)])
def test_junk_lines_anywhere_change_no_point(form, names):
    rng, (header, template) = np.random.default_rng(0), FORMS[form]
    n_channels, known = len(names or "x"), names if names and names[0] else None

    def points(lines):
        series = {}
        for event in LiveLines(n_channels, known, lambda _: None).read(lines):
            if not isinstance(event, End):
                time = event.clock and event.clock.times[0]
                series.setdefault(event.series, []).append((time, *event.values))
            elif event.void:
                del series[event.series]
        return series

    values = [",".join(map(str, row)) for row in rng.normal(size=(30, n_channels)).round(2)]
    clean = [template.format(v=v, t=t, id=7 + t % 2) for t, v in enumerate(values)]
    clean[:0] = [header.format(names=",".join("xz"[:n_channels]))] if header else []
    expected = points(clean)
    assert sum(map(len, expected.values())) == 30
    for _ in range(40):
        lines = list(clean)
        for junk in rng.choice(JUNK + ["time,out"] * (known is None), rng.integers(1, 6)):
            lines.insert(rng.choice([0, 1, 2, rng.integers(len(lines) + 1)]), str(junk))
        assert points(lines) == expected, lines
