"""The `.ts` and ARFF formats."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from teaser_torch.io import load_series

nan = np.nan
ARFF = "@RELATION r\n@attribute 'a 1' real\n@attribute b NUMERIC\n"
RELATIONAL = (
    "@relation r\n@attribute all relational\n@attribute a real\n@attribute b real\n@end all\n"
    "@attribute kind {x,y}\n@data\n"
)


@pytest.fixture
def load(tmp_path):
    def load(text, **options):
        (tmp_path / "set.csv").write_text(text, encoding="utf-8")
        return load_series(tmp_path / "set.csv", **options)

    return load


@pytest.mark.parametrize(
    ("text", "values", "labels"),
    [
        (
            "% a\n@CLASSLABEL True A a\n# b\n@Data\n\n1,?,3:A\n4:a",
            [[1, nan, 3], [4, nan, nan]],
            "Aa",
        ),
        ("@dimension 2\n@data\n1,2:3,4:Banana", [[[1, 2], [3, 4]]], ["Banana"]),
        ("@dimensions 2\n@data\n1:3", [[[1], [3]]], None),
        ("@classLabel false\n@data\n1,2:3", [[[1, 2], [3, nan]]], None),
        ("@data\n1,2:3,4", [[[1, 2], [3, 4]]], None),
        ("@data\n1,2:3.0", [[1, 2]], [3]),
        ("@data\n(2007-01-01 10:01:00,2),(2007-01-01 10:00:00,1):x", [[1, 2]], "x"),
        ("@data\n(0,1),(1,2):(1,3):x (y)", [[[1, 2], [nan, 3]]], ["x (y)"]),
        (
            ARFF + "@attribute c {'p, q',r}\n@data\n1,?,'p, q'\n3, 4, r",
            [[1, nan], [3, 4]],
            ["p, q", "r"],
        ),
        (ARFF + "@attribute c string\n@data\n1,2,'it\\'s'", [[1, 2]], ["it's"]),
        (ARFF + "@attribute class real\n@data\n1,2,3", [[1, 2]], [3]),
        (ARFF + "@attribute id real\n@data\n1,2,3", [[1, 2]], None),
        (
            RELATIONAL + "'1,2\\n3,?',x\n\"5,6\\n7,8\",y",
            [[[1, 2], [3, nan]], [[5, 6], [7, 8]]],
            "xy",
        ),
    ],
)
def test_reads(load, text, values, labels):
    X, y = load(text)
    assert_array_equal(X, np.array(values, dtype=float), strict=True)
    assert_array_equal(y, labels and list(labels))


@pytest.mark.parametrize(
    "text", ["@targetLabel true\n@data\n1,2:0.37", ARFF + "@attribute c {x}\n@data\n1,2,?"]
)
def test_unusable_labels_can_be_left_out(load, text):
    with pytest.raises(ValueError, match="labelled=False"):
        load(text)
    X, y = load(text, labelled=False)
    assert (X.tolist(), y) == ([[1, 2]], None)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("@problemName p\n@data\n", "no series"),
        ("@problemName p\nstray\n@data\n1,2", "line 2: 'stray'"),
        ("@dimensions 2\n@classLabel true x\n@data\n1,2:x", "line 4: expected 2 channels, found 1"),
        ("@classLabel true x\n@data\n1,2:x\n1,2:3,4:x", "line 3: expected 2 channels"),
        ("@classLabel true x\n@data\n1,2:x\n1,2", "line 4: the label is missing"),
        ("@classLabel true walk\n@data\n1,2:walk\n1,2:wa", "line 4: the label 'wa'"),
        ("@equalLength true\n@seriesLength 3\n@data\n1,2:x", "line 4: 2 points"),
        ("@data\n1,inf:x", "line 2: 'inf' is infinite"),
        ("@data\n1,2:x\n?,?:x", "line 3: the series has no points"),
        ("@data\n(0,1),(0,2):x", "line 2: a timestamp occurs twice"),
        ("@data\n1:2", "labelled="),
        (ARFF + "@data\n1,2\n1", "line 6: 1 values"),
        (ARFF + "@data\n{0 1}", "line 5: sparse"),
        (RELATIONAL + "'1,2\\n3,4',x\n'1,2',x", "line 9: 1 channels"),
        (RELATIONAL + "'1,2\\n3',x", "line 8: a channel has 1 points"),
        (RELATIONAL + "'1,2\\n3", "line 8: the quotes"),
    ],
)
def test_refuses(load, text, message):
    with pytest.raises(ValueError, match=message):
        load(text)
