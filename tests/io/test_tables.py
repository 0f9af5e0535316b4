"""Delimited text: UCR, wide and long tables, as programs and spreadsheets write them."""

import gzip
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from teaser_torch.io import ReadOptions, load_series, read_file

nan = np.nan
X = np.array([[0.5, -1.25, 2.5], [1.5, 0.25, -3.5], [4.5, 2.75, 0.125]])
BARE = "0.5,-1.25,2.5\n1.5,0.25,-3.5\n4.5,2.75,0.125\n"
UCR = "1,0.5,-1.25,2.5\n2,1.5,0.25,-3.5\n1,4.5,2.75,0.125\n"
WIDE = "label,t0,t1,t2\n" + UCR
LONG = "id,time,value,label\n" + "".join(
    f"s{i},{t},{X[i, t]},{[1, 2, 1][i]}\n" for i in range(3) for t in range(3)
)


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "set.dat"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_file(path, ReadOptions(**options))

    return read


def each_line(template):
    return lambda text: "".join(template.format(line) + "\n" for line in text.splitlines())


def with_column(text, cells, last=False):
    template = "{1},{0}\n" if last else "{0},{1}\n"
    return "".join(map(template.format, cells, text.splitlines()))


SPELLINGS = {
    "clean": lambda text: text,
    "tabs": lambda text: text.replace(",", "\t"),
    "runs of spaces": lambda text: each_line("  {}")(text.replace(",", "   ")),
    "space after comma": lambda text: text.replace(",", ", "),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "decimal commas and spaces": lambda text: text.replace(",", " ").replace(".", ","),
    "quoted": lambda text: each_line('"{}"')(text.replace(",", '","')),
    "quoted decimal commas": lambda text: SPELLINGS["quoted"](text).replace(".", ","),
    "sep line": lambda text: "sep=;\n" + text.replace(",", ";"),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "empty rows": lambda text: "\n" + text.replace("\n", "\n,,,\n\n"),
    "empty columns": each_line(",{},,"),
    "title": lambda text: "Gait study 2024,,,\n,,,\n" + text,
    "titles with commas": lambda text: "Gait, second run\nExported by the lab\n" + text,
    "comments": lambda text: "# rate: 100, gain: 2\n# raw\n" + text,
    "title in a code page": lambda text: ("Опыт\n" + text).encode("cp1251"),
    "typographic minus": lambda text: text.replace("-", "\u2212"),
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-be"),
    "utf-32": lambda text: text.encode("utf-32"),
    "gzip": lambda text: gzip.compress(text.encode(), mtime=0),
}


@pytest.mark.parametrize("spell", SPELLINGS.values(), ids=SPELLINGS)
def test_every_spelling_gives_the_clean_result(read, spell):
    for text in (UCR, WIDE, LONG):
        contents = read(spell(text))
        assert_array_equal(contents.values, X)
        assert_array_equal(contents.labels, np.array([1, 2, 1]), strict=True)
    unlabelled = read(spell(BARE))
    assert_array_equal(unlabelled.values, X)
    assert unlabelled.labels is None


@pytest.mark.parametrize(
    ("text", "options", "labels", "ids"),
    [
        (with_column(WIDE, ["id", 7, 8, 9]), {}, [1, 2, 1], [7, 8, 9]),
        (with_column(WIDE, ["", 0, 1, 2]), {}, [1, 2, 1], None),
        (with_column(WIDE, ["Unnamed: 0", 5, 3, 4]), {}, [1, 2, 1], None),
        (with_column(WIDE, ["Probe", "01", "02", "03"]), {}, [1, 2, 1], ["01", "02", "03"]),
        (with_column(WIDE, ["note", "ok", "ok", ""], last=True), {}, [1, 2, 1], None),
        ("label,t0,t1,t2\n" + with_column(UCR, "123"), {}, [1, 2, 1], None),
        ("Rate,100\nDate,2024-01-31\n" + WIDE, {}, [1, 2, 1], None),
        ("# label,t0,t1,t2\n" + UCR, {}, [1, 2, 1], None),
        ("Klasse,t0,t1,t2\n" + UCR, {}, [1, 2, 1], None),
        ("class,10,20,40\n" + UCR, {}, [1, 2, 1], None),
        ("kind,10,20,40\n" + UCR, {"header": True}, [1, 2, 1], None),
        ("kind,a,b,c\n" + UCR, {"label_column": "kind"}, [1, 2, 1], None),
        ("0,1,2,3\n" + UCR, {"labelled": True}, [1, 2, 1], None),
        (WIDE.replace("\n2,", "\nlabel,t0,t1,t2\n2,"), {}, [1, 2, 1], None),
        ("0,1,2\n" + BARE, {}, None, None),
        ("jan,feb,mar\n" + BARE, {}, None, None),
        ("x1,x2,x3,y\n" + with_column(BARE, "123", last=True), {}, [1, 2, 3], None),
        (WIDE, {"labelled": False}, None, None),
        (with_column(BARE, "abc"), {}, ["a", "b", "c"], None),
        (with_column(BARE, "aba", last=True), {}, ["a", "b", "a"], None),
        (with_column(BARE, "121", last=True), {"label_column": "-1"}, [1, 2, 1], None),
        (with_column(BARE, "123"), {"labelled": True}, [1, 2, 3], None),
        (with_column(UCR, "123"), {"id_column": "0"}, [1, 2, 1], [1, 2, 3]),
        (with_column(with_column(BARE, "aba"), "xyz"), {}, ["a", "b", "a"], ["x", "y", "z"]),
        (LONG.replace("id,", "walk,"), {}, [1, 2, 1], ["s0", "s1", "s2"]),
        (LONG.replace("label", "y"), {}, [1, 2, 1], ["s0", "s1", "s2"]),
        (LONG.replace("time", "Zeit"), {"time_column": "Zeit"}, [1, 2, 1], ["s0", "s1", "s2"]),
        (with_column(LONG, ["", *range(9)]), {"labelled": False}, None, ["s0", "s1", "s2"]),
    ],
)
def test_labels_and_ids_are_never_points(read, text, options, labels, ids):
    contents = read(text, **options)
    assert_array_equal(contents.values, X)
    assert_array_equal(contents.labels, labels)
    assert_array_equal(contents.ids, ids)


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["2.0000000e+000", "-1", "-1"], [2, -1, -1]),
        (["9007199254740993", "1", "1"], [9007199254740993, 1, 1]),
        (["A", "a", "A"], None),
        (["NA", "None", "Banana"], None),
        (["01", "1", "1"], None),
        (["target", "other", "other"], None),
        (["#1", "#2", "#3"], None),
        (["PK", "@home", "PK"], None),
    ],
)
def test_labels_are_integers_or_keep_their_spelling(read, cells, expected):
    labels = read(with_column(BARE, cells)).labels
    assert_array_equal(labels, np.array(expected or cells), strict=True)


def test_short_rows_are_padded_and_gaps_kept(read):
    contents = read("a,0.5\nb,?,1.5,,2.5\na,0.5,NaN,1.5,NaN,NaN\n")
    assert_array_equal(
        contents.values, [[0.5, nan, nan, nan], [nan, 1.5, nan, 2.5], [0.5, nan, 1.5, nan]]
    )


def test_labelled_false_keeps_a_first_column_of_whole_numbers(read):
    assert_array_equal(read(UCR, labelled=False).values, np.c_[[1, 2, 1], X])


def test_counted_columns_are_put_in_order(read):
    frame = pd.DataFrame(X, columns=["t0", "t1", "t2"])[["t1", "t2", "t0"]]
    assert_array_equal(read(frame.to_csv()).values, X)


def test_naming_the_decimal_mark_allows_thousands(read):
    assert_array_equal(read("a;1.234,5;1.234\n", decimal=",").values, [[1234.5, 1234]])
    assert_array_equal(read('a,"1,234",1.234\n', decimal=".").values, [[1234, 1.234]])


def test_a_code_page_is_never_guessed_in_silence(read):
    with pytest.warns(UserWarning, match="encoding="):
        assert read("café,0.5,1.5\n".encode("cp1252")).labels == ["café"]
    russian = "кошка,0.5,1.5\n".encode("cp1251")
    with pytest.raises(ValueError, match="encoding="):
        read(russian)
    assert read(russian, encoding="cp1251").labels == ["кошка"]


@pytest.mark.parametrize(
    "times",
    [
        ["2", "9", "10"],
        ["1700000000000000001", "1700000000000000002", "1700000000000000003"],
        ["2023-12-31", "2024-01-01 09:00", "2024-01-01T10:00:00Z"],
        ["02.01.2024", "01.02.2024", "03.02.2024"],
        ["12/31/2023", "1/1/2024", "1/2/2024"],
        ["9:59", "10:00", "10:00:01"],
    ],
)
def test_long_rows_are_sorted_by_id_and_time(read, times):
    rows = [f"{i},{times[t]},{t + 0.5},{-t},ok\n" for i, t in [("s10", 1), ("s2", 2), ("s2", 0)]]
    rows += [f"s2,{times[1]},1.5,-1,late\n"]
    contents = read("id,time,x,y,note\n" + "".join(rows))
    assert_array_equal(contents.ids, ["s2", "s10"])
    assert_array_equal(contents.values[0], [[0.5, 1.5, 2.5], [0, -1, -2]])
    assert_array_equal(contents.values[1], [[1.5, nan, nan], [-1, nan, nan]])


def test_a_channel_called_t_is_kept(read):
    assert_array_equal(read(LONG.replace("value", "T"), time_column="time").values, X)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("", {}, "empty"),
        ("label,t0,t1\n", {}, "line 1: no series"),
        (b"\x00\x01\x02\x03", {}, "binary"),
        (gzip.compress(UCR.encode(), mtime=0)[:-9], {}, "gzip"),
        (UCR + "\n2,0.5,inf\n", {}, "line 5: 'inf' is infinite"),
        (UCR + "2,0.5,1e999\n", {}, "line 4: '1e999' is infinite"),
        (UCR + "2,0.5,1_0\n", {}, "line 4: '1_0' is not a number"),
        (UCR + "2,NaN,?\n", {}, "line 4: the series has no points"),
        (UCR + ",0.5,1.5\n", {}, "line 4: the label is missing"),
        (UCR + '2,"0.5,1.5\n', {}, "line 4: a quote"),
        (WIDE + "2,1,2,3,4\n", {}, "line 5: 5 cells"),
        (BARE + "oops,0.5,1.5\n", {}, "line 4: 'oops'"),
        (BARE.replace("0.5,", "oops,", 1), {}, "line 1"),
        ("1,0.5,1.5\n", {}, "labelled=True"),
        ("0,1,2,3\n" + UCR, {}, "labelled=True"),
        ("jan,feb\n1,5\n1,7\n", {}, "labelled=False"),
        (WIDE + "Total,6.5,1.75,-0.875\n", {}, "line 5: 'Total' looks like a summary"),
        (with_column(UCR, "012"), {}, "id_column='0'"),
        (with_column(UCR, "xyz"), {}, "id_column='0'"),
        (with_column(BARE, "121", last=True), {}, "label_column='-1'"),
        (with_column(BARE, ["0.0"] * 3), {}, "labelled=False"),
        ("".join(f"{i * i % 13},{i * 5 % 12},7\n" for i in range(12)), {}, "seldom"),
        ("".join(f"{i % 2}.5,{i * 5 % 12}.25,0.5\n" for i in range(12)), {}, "few distinct"),
        (
            "".join(f"{i * 5 % 12}.5,0.25,0.5\n" for i in range(12)),
            {"labelled": True},
            "continuous",
        ),
        ("0.5\n1.5\n", {}, "one value"),
        ("kind,10,20,40\n" + UCR, {}, "header=True"),
        ("10,20,30,40,50,60\n1,5,2,7,3,1\n1,5,2,7,3,2\n", {}, "header=True"),
        ('a,"1,234",5\n', {}, "decimal="),
        ("a;0,5;1.5\n", {}, "decimal="),
        (with_column(WIDE, ["class", 1, 1, 2]), {}, "label_column="),
        (with_column(WIDE, ["weight", 1.5, 2.5, 3.5]), {}, "'weight'"),
        ("x0,x1,x2,z0,z1,z2\n1.5,2,3,4,5,6\n", {}, "several channels"),
        (WIDE, {"label_column": "kind"}, "the columns are 'label', 't0'"),
        (WIDE, {"label_column": "0", "id_column": "label"}, "different columns"),
        (WIDE, {"encoding": "klingon"}, "encoding='klingon'"),
        (LONG + "s0,1,0.5,1\n", {}, "line 11: the same id and time as line 3"),
        (LONG + "s0,3,0.5,2\n", {}, "line 11: series 's0' has two labels"),
        (LONG + "s0,soon,0.5,1\n", {}, "line 11: 'soon' is not a time"),
        (LONG.replace("label", "kind"), {}, "label_column="),
        ("id,date,a\n1,01/02/2024,0.5\n1,02/01/2024,1.5\n", {}, "day or the month"),
    ],
)
def test_refusals_name_the_file_and_the_cause(read, text, options, message):
    with pytest.raises(ValueError, match=r"set\.dat: .*" + re.escape(message)):
        read(text, **options)


def test_a_path_that_is_no_file_is_refused(tmp_path):
    with pytest.raises(ValueError, match=r"absent\.csv: No such file"):
        load_series(tmp_path / "absent.csv")
    with pytest.raises(ValueError, match="folder"):
        load_series(tmp_path)


@pytest.mark.parametrize("option", [{"decimal": ";"}, {"labelled": "no"}])
def test_bad_options_are_refused(option):
    with pytest.raises(ValueError, match="must be"):
        load_series("set.csv", **option)
