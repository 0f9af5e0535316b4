"""Folders with a file for each series."""

import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from teaser_torch.io import ReadOptions, folders, load_series, read_file

X = np.random.default_rng(0).normal(size=(4, 2, 12)).round(3)
NESTED = ["fault/r2.csv", "fault/r10.csv", "ok/r1.csv", "ok/r2.csv"]
FLAT = ["r1.csv", "r2.csv", "r3.csv", "r10.csv"]
Y = ["fault", "fault", "ok", "ok"]


def frame(index, **more):
    table = pd.DataFrame({"time": range(12), "x": X[index, 0], "z": X[index, 1]} | more)
    return table[table.columns[::-1]] if index % 2 else table


def as_csv(path, index, **more):
    frame(index, **more).to_csv(path, index=False)


@pytest.fixture
def folder(tmp_path):
    def make(names, write=as_csv, **others):
        for index, name in enumerate(names):
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            write(tmp_path / name, index)
        for name, text in others.items():
            (tmp_path / name).write_text(text)
        return tmp_path

    return make


def test_sub_folders_are_labels_whatever_the_order_of_columns(folder):
    values, labels = load_series(folder(NESTED))
    assert_array_equal(values, X)
    assert_array_equal(labels, Y)
    assert values.channel_names == ("x", "z")
    assert_array_equal(load_series(folder([]), channels=["z", "x"])[0], X[:, ::-1])


def save(path, array):
    with path.open("wb") as file:
        np.save(file, array)


@pytest.mark.parametrize(
    ("write", "expected"),
    [
        (lambda path, i: np.savetxt(path, X[i].T), X),
        (lambda path, i: np.savetxt(path, np.c_[np.arange(12) / 50, X[i].T]), X),
        (lambda path, i: np.savetxt(path, X[i, 0]), X[:, 0]),
        (lambda path, i: np.savetxt(path, X[i, :1]), X[:, 0]),
        (lambda path, i: np.savetxt(path, (X[i, :1] * 9).round(), "%d"), (X[:, 0] * 9).round()),
        (lambda path, i: save(path, X[i]), X),
        (lambda path, i: save(path, X[i].T), X),
        (lambda path, i: save(path, X[i, 0]), X[:, 0]),
        (lambda path, i: as_csv(path, i, label=i // 2, subject="me"), X),
        (lambda path, i: as_csv(path, i, code=i // 2, status=["on", "off", "off"] * 4), X),
    ],
)
def test_files_of_any_form(folder, write, expected):
    values, labels = load_series(folder(NESTED, write))
    assert_array_equal(values, expected)
    assert_array_equal(labels, Y)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda lines: lines[:1] + lines[:0:-1],
        lambda lines: [*lines[:3], "2,,0.5", *lines[4:]],
        lambda lines: [*lines[:3], "2,0.5", *lines[4:]],
        lambda lines: [*lines[:3], "", *lines[3:]],
        lambda lines: [line.replace(",", ";").replace(".", ",") for line in lines],
        lambda lines: [f"{line}\r" for line in lines],
        lambda lines: lines + lines[1:],
    ],
)
@pytest.mark.filterwarnings("ignore:.*start again")
def test_a_file_in_a_folder_is_read_as_it_would_be_alone(folder, spoil):
    root = folder(FLAT, lambda path, i: as_csv(path, 0))
    (root / "r3.csv").write_text("\n".join(spoil((root / "r3.csv").read_text().splitlines())))
    alone = load_series(root / "r3.csv")[0]
    assert_array_equal(load_series(root)[0][2:-1], alone)


def test_stray_files_are_skipped_and_counted(folder):
    strays = {"README.md": "# Runs", "ok/.DS_Store": "\0\0", "ok/todo.txt": "Repeat run 3"}
    strays |= {"ok/empty.csv": "", "fault/metadata.csv": "rate,gain\n50,2\n", "plan.csv": "a,b\n"}
    with pytest.warns(UserWarning, match="Skipped 6 stray files"):
        assert_array_equal(load_series(folder(NESTED, **strays))[0], X)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("ok/r3.csv", "time,x,z\n0,0.5,oops\n1,1,1\n2,1,1\n", r"r3\.csv: line 2: 'oops'"),
        ("ok/r3.txt", "time,x,z\n0,0.5,oops\n1,1,1\n2,1,1\n", r"r3\.txt: line 2: 'oops'"),
        ("ok/r3.csv", "time,x\n0,0.5\n", "r3.csv has the channels 'x', but fault/r2.csv has"),
    ],
)
def test_a_damaged_recording_is_no_stray(folder, name, text, message):
    with pytest.raises(ValueError, match=message):
        load_series(folder(NESTED, **{name: text}))


@pytest.mark.parametrize("spell", ["{}.csv", "{}", "runs\\{}.csv", "./{}.csv"])
def test_labels_and_groups_from_a_table_of_files(folder, spell):
    rows = zip(["r10", "r3", "r2", "r1"], Y[::-1], "abab", strict=True)
    table = "file,state,rig\n" + "".join(f"{spell.format(f)},{y},{g}\n" for f, y, g in rows)
    root = folder(FLAT, **{"key.csv": table})
    contents = read_file(root, ReadOptions(label_file=str(root / "key.csv"), group_column="rig"))
    assert_array_equal(contents.values, X)
    assert_array_equal([contents.ids, contents.labels, contents.groups], [FLAT, Y, list("baba")])
    as_csv(root / "r4.csv", 0)
    with pytest.raises(ValueError, match=r"no label for 1 series: 'r4\.csv'"):
        load_series(root, label_file=root / "key.csv", group_column="rig")


def test_labels_and_groups_from_the_files_themselves(folder):
    root = folder(FLAT, lambda path, i: as_csv(path, i, label=Y[i], rig=i % 2))
    contents = read_file(root, ReadOptions(group_column="rig"))
    assert_array_equal(contents.values, X)
    assert (contents.labels.tolist(), contents.groups.tolist()) == (Y, [0, 1, 0, 1])


def test_nested_sub_folders_need_their_roles_stated(folder):
    root = folder([f"{rig}/{state}/r.csv" for rig in "ab" for state in ("fault", "ok")])
    with pytest.raises(ValueError, match=r"label_column='folder0'.*label_column='folder1'"):
        load_series(root)
    contents = read_file(root, ReadOptions(group_column="folder0"))
    assert_array_equal([contents.labels, contents.groups], [["fault", "ok"] * 2, list("aabb")])


def test_sub_folders_that_are_no_classes_are_refused(folder):
    root = folder(NESTED, lambda path, i: as_csv(path, i, label=i % 2))
    with pytest.raises(ValueError, match=r"label_column='folder0'.*label_column='label'"):
        load_series(root)
    assert_array_equal(load_series(root, label_column="label")[1], [0, 1, 0, 1])
    (root / "ok").rename(root / "train"), (root / "fault").rename(root / "test")
    with pytest.raises(ValueError, match="'test', 'train' are no classes"):
        load_series(root)


@pytest.mark.parametrize("is_terminal", [True, False])
def test_a_slow_folder_shows_its_progress_on_a_terminal(folder, capsys, monkeypatch, is_terminal):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: is_terminal)
    load_series(folder(NESTED))
    assert not capsys.readouterr().err
    monkeypatch.setattr(folders, "PROGRESS_AFTER", 0)
    load_series(folder([]))
    assert ("4/4" in capsys.readouterr().err) == is_terminal
