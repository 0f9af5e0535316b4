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
    _, reports = read(" / ".join(["1,2", "3,4", *["#"] * 500]))
    assert reports.count("Skipped line") == 20
    assert reports.endswith("Skipped 500 lines in all.")
