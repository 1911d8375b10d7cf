import numpy as np
import pandas as pd
import polars as pl
import pytest

from jaxcredit.errors import InputError
from jaxcredit.io.tables import read_matrix

EXPECTED = [[1, 0.2, 0.3], [0.2, 1, 0.4], [0.3, 0.4, 1]]
NAMES = ("A", "B", "C")


@pytest.mark.parametrize(
    "text",
    [
        "1,0.2,0.3\n0.2,1,0.4\n0.3,0.4,1\n",
        "1 0.2 0.3\n0.2  1 0.4\n0.3 0.4 1\n",
        "1\n0,2;1\n0,3;0,4;1\n",
        "Correlations\n100%,20%,30%\n,100%,40%\n,,100%\n",
        ",c,A,B\nB,0.4,0.2,1\nC,1,0.3,0.4\nA,0.3,1,0.2\n",
        "C,B,A\n1,0.4,0.3\n0.4,1,0.2\n0.3,0.2,1\n",
        "C,1\nB,0.4,1\nA,0.3,0.2,1\n",
        "A,B,C\nA,1,0.2,0.3\nB,0.2,1,0.4\nC,0.3,0.4,1\n",
        "C,B,A,name\n0.3,0.2,1,A\n0.4,1,0.2,B\n1,0.4,0.3,C\n",
        ",A,B,C\nA,,,\nB,0.2,,\nC,0.3,0.4,\n",
        ",0,1,2\n0,1,0.2,0.3\n1,0.2,1,0.4\n2,0.3,0.4,1\n",
        "0,1,2\n1,0.2,0.3\n0.2,1,0.4\n0.3,0.4,1\n",
    ],
)
def test_layouts(save, text):
    matrix = read_matrix(save(text), NAMES)
    assert (matrix.values.tolist(), matrix.names) == (EXPECTED, NAMES)


def test_frames():
    labelled = pd.DataFrame(EXPECTED, NAMES, NAMES).iloc[::-1]
    for frame in (labelled, pd.DataFrame(EXPECTED), pl.DataFrame(np.array(EXPECTED))):
        assert read_matrix(frame, NAMES).values.tolist() == EXPECTED


def test_labels_that_are_numbers(save):
    matrix = read_matrix(
        save(",72,65,80\n72,1,.2,.3\n65,.2,1,.4\n80,.3,.4,1\n"), ["80", "72", "65"]
    )
    assert (matrix.values[0].tolist(), matrix.origin.rows) == ([1, 0.3, 0.4], (4, 2, 3))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (",A,X\nA,1,0.2\nX,0.2,1\n", "only in the matrix: 'X'; only in the pool: 'B'"),
        (",A,B\nA,1,0.2\nX,0.2,1\n", "only in the columns: 'B'; only in the rows: 'X'"),
        (",A,A\nA,1,0.2\nA,0.2,1\n", "'A' appears 2 times"),
        ("1,0.2\n0.3,1\n", "row 1, column 2: 0.2 differs from 0.3"),
        ("1,0\n0.3,1\n", "leave one half blank"),
        ("0.04,0.01\n0.01,0.09\n", "diagonal must be 1"),
        ("100,20\n20,100\n", 'correlation = "percent"'),
        ("1,\n,1\n", "no value here"),
        ("1,0.2,0.3\n0.2,1,0.4\n", "square"),
        ("1,0,0\n0,1,0\n0,0,1\n", "the pool has 2 names"),
    ],
)
def test_doubt_stops_the_read(save, text, message):
    with pytest.raises(InputError, match=message):
        read_matrix(save(text), ["A", "B"])
