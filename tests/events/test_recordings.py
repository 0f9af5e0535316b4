"""Recordings, tables of events, and the folds and windows that are cut from them."""

import gzip

import numpy as np
import pandas as pd
import pytest

from teaser_torch import load_recordings
from teaser_torch.data.recordings import COLUMNS, as_events, as_recordings
from teaser_torch.events.grid import Grid
from teaser_torch.events.learning.folds import into_folds
from teaser_torch.events.learning.pieces import BACKGROUND, Lessons, cut_pieces
from teaser_torch.io.datasets.generated_events import generate_recordings

TWO = as_recordings({"a": np.zeros(100), "b": np.zeros(50)})


def table(*rows):
    return pd.DataFrame(rows, columns=COLUMNS)


def checked(points, events):
    recordings = as_recordings(points)
    events = as_events(events, recordings)
    return recordings, events.numbered(events.classes())


@pytest.mark.parametrize(
    ("row", "words"),
    [
        (("a", 15, 30, "x"), r"overlaps row 0 of the events \(a, 10, 20, x\)"),
        (("a", 10, 20, "x"), "overlaps row 0"),
        (("b", 40, 51, "x"), "outside its recording, which has 50 points"),
        (("b", -1, 5, "x"), "outside its recording"),
        (("c", 1, 5, "x"), "unknown recording; there are 'a', 'b'"),
        (("b", 5, 5, "x"), "must end after it starts"),
        (("b", 0.5, 5, "x"), "whole numbers"),
        (("b", "soon", 5, "x"), "whole numbers"),
        (("b", 1, None, "x"), "has no end"),
        (("b", 1, 5, None), "has no label"),
    ],
)
def test_a_bad_event_is_refused_with_its_row(row, words):
    with pytest.raises(ValueError, match=f"Row 2 of the events .*{words}"):
        as_events(table(("a", 10, 20, "x"), ("b", 20, 30, "x"), row), TWO)


def test_events_may_touch_come_in_any_order_and_leave_out_what_is_evident():
    events = as_events(table(("b", 0, 50, "y"), ("a", 20.0, 30, "x"), ("a", 10, 20, "x")), TWO)
    assert (events.recording.tolist(), events.start.tolist()) == ([0, 0, 1], [10, 20, 0])
    bare = as_events({"Start": [1], "End": [4]}, as_recordings(np.zeros(9)))
    assert (bare.recording.tolist(), bare.label.tolist()) == ([0], ["event"])
    with pytest.raises(ValueError, match=r"columns recording, start, end, label, but .* 'kind'"):
        as_events({"recording": ["a"], "start": [1], "end": [4], "kind": ["x"]}, TWO)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"a": np.zeros(9), "b": [1, np.inf]}, "Recording 'b' holds infinity at position 1"),
        ({"a": np.zeros((2, 9)), "b": np.zeros(9)}, "Recording 'b' has 1 .* recording 'a' has 2"),
        (np.zeros((3, 50)), "one recording with several channels"),
        ({}, "no recordings"),
        ("folder/", "a dict by name or a list"),
    ],
)
def test_bad_recordings_are_refused_by_name(given, words):
    with pytest.raises(ValueError, match=words):
        as_recordings(given)


@pytest.mark.parametrize(
    ("n_recordings", "length"), [(1, 2_000), (1, 30_000), (2, 5_000), (20, 700)]
)
def test_folds_hold_every_point_and_event_once(n_recordings, length):
    points, events = generate_recordings(n_recordings, length)
    points["idle"] = np.ones((2, 9_000), np.float32)
    recordings, events = checked(points, events)
    stretches = into_folds(recordings, events, None)
    assert {one.fold for one in stretches if len(one.events)} == {0, 1, 2}
    assert sum(map(len, stretches)) == recordings.lengths.sum()
    found = [one.points[0, start] for one in stretches for start in one.events.start]
    pairs = zip(events.recording, events.start, strict=True)
    assert sorted(found) == sorted(recordings.points[index][0, start] for index, start in pairs)


def test_no_fold_parts_a_group_and_recordings_of_one_class_are_spread():
    points, events = generate_recordings(12, 700, n_classes=1)
    recordings, events = checked(points, events.assign(label=np.arange(12) // 6))
    groups = {name: index // 2 for index, name in enumerate(points)}
    stretches = into_folds(recordings, events, groups)
    for fold in ([one for one in stretches if one.fold == k] for k in range(3)):
        assert np.unique([one.group for one in fold], return_counts=True)[1].tolist() == [2, 2]
        assert {one.events.label[0] for one in fold} == {0, 1}
    with pytest.raises(ValueError, match="All events lie in one group"):
        into_folds(recordings, events, [0] * 12)
    with pytest.raises(ValueError, match="'recording_1' has no group"):
        into_folds(recordings, events, {"recording_0": 1})


@pytest.mark.parametrize(
    ("lengths", "given", "stride", "window", "n_snapshots"),
    [
        ([180] * 3, (None, None, 10), 11, 176, 8),
        ([180] * 3, (None, None, 1), 11, 176, 1),
        ([180] * 3, (100, None, 4), 5, 100, 4),
        ([180] * 3, (160, 4, 10), 4, 160, 10),
        ([180] * 3, (100, 50, 10), 50, 100, 2),
        ([20, 900, 900], (None, None, 10), 3, 51, 9),
        ([1] * 3, (None, None, 10), 1, 1, 1),
    ],
)
def test_the_grid_follows_from_the_events(lengths, given, stride, window, n_snapshots):
    rows = [(0, 1_000 * i, 1_000 * i + n, n) for i, n in enumerate(lengths)]
    grid = Grid.place(checked([np.zeros(3_000)], table(*rows))[1], *given)
    assert (grid.stride, grid.window, len(grid.snapshots)) == (stride, window, n_snapshots)


@pytest.mark.parametrize("gap", [0, 5, 200])
def test_a_tick_is_taught_the_state_at_its_last_point_and_no_age_favours_events(gap):
    starts = np.arange(9) * (40 + gap)
    signal = np.zeros(starts[-1] + 140)
    signal[starts[:, None] + np.arange(40)] = np.arange(1, 41) / 40
    recordings, events = checked(
        [signal, 0 * signal], {"start": starts, "end": starts + 40, "recording": 0}
    )
    grid = Grid.place(events, None, None, 10)
    pieces = cut_pieces(into_folds(recordings, events, None), grid, np.random.default_rng(0))
    lessons = Lessons.of(pieces, grid.stride)
    times = [np.arange(grid.stride - 1, one.length, grid.stride) for one in pieces]
    last = np.concatenate(
        [p.stretch.points[0, p.places(t)] for p, t in zip(pieces, times, strict=True)]
    )
    is_event, chances = lessons.label != BACKGROUND, lessons.chances(1)
    assert (is_event == (last > 0)).all()
    assert lessons.progress[is_event] == pytest.approx(last[is_event])
    for young in (lessons.age == 1, lessons.age < 16, lessons.age > 0):
        assert chances[young & is_event].sum() == pytest.approx(chances[young & ~is_event].sum())


def test_files_name_their_recordings_and_a_bad_event_its_line(tmp_path):
    (folder := tmp_path / "recordings").mkdir()
    (folder / "007.csv").write_text(
        "time,x,y\n" + "".join(f"{t},{t % 3}.5,0.1\n" for t in range(30))
    )
    (folder / "b.1.csv.gz").write_bytes(gzip.compress(b"y,x\n" + b"0.1,0.7\n0.2,0.8\n" * 10))
    recordings, events = load_recordings(folder)
    assert ({name: len(one) for name, one in recordings.items()}, events) == (
        {"007": 30, "b.1": 20},
        None,
    )
    assert recordings["b.1"].iloc[0].tolist() == [0.7, 0.1]

    path = tmp_path / "events.csv"
    path.write_text("Recording;Start;End;Label\nb.1.csv.gz;2;9;NA\n007;5;30;None\n", "utf-8-sig")
    assert load_recordings(tmp_path)[1].label.tolist() == ["None", "NA"]
    path.write_text("recording,start,end,label\n")
    assert len(load_recordings(folder, path)[1]) == 0
    path.write_text("recording,start,end,label\n007,5,30,1\nb.1,5,30,2\n")
    with pytest.raises(ValueError, match=r"events\.csv: Line 3 of the events .* has 20 points"):
        load_recordings(folder, path)
