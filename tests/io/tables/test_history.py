from datetime import date

import numpy as np
import pandas as pd
import pytest

from jaxcredit.errors import InputError, ModelWarning
from jaxcredit.io.tables import Field, read_history, read_series


def test_wide_long_and_one_file_per_name_agree(save):
    wide = save(",BP,A\n2020-01-14,6,2\n2020-01-13,#N/A N/A,1\n")
    long = save("Date,Ticker,Level\n13/01/2020,A,1\n14/01/2020,BP,6\n14/01/2020,a,2\n")
    first = save("Date,Close,Adj Close\n2020-01-13,9,1\n2020-01-14,9,2\n", "A.csv")
    second = save("Date,Open,Close\n2020-01-14,9,6\n", "BP.csv")
    for sources in (wide, long, [second, first], {"A": first, "BP": second}):
        history = read_history(sources, ["A", "BP"])
        assert history.dates == (date(2020, 1, 13), date(2020, 1, 14))
        np.testing.assert_array_equal(history.values, [[1, np.nan], [2, 6]])
        assert history.missing.tolist() == [[False, True], [False, False]]
    assert (history.at(1, 0), history.at(0, 1)) == (f"{first}, row 3", str(second))
    assert read_history(first, columns={"value": "Close"}).values.tolist() == [[9], [9]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date,A\n2020-01-13,1\n2020-01-13,2\n", "row 3.*on row 2 too"),
        ("date,A\n01/02/2020,1\n02/02/2020,2\n", "set date_format"),
        ("date,B,,C,value\n2020-01-13,1,2020-01-14,2,x\n", "'x' is not a number"),
        ("date,A\n15460,1\n", "unix_days"),
        ("date,A\n2020-01-13,1.5x\n", "not a number"),
        ("date,A\n2020-01-13,\n", "'A' has no values"),
        ("date,A,a\n2020-01-13,1,2\n", "appears twice"),
        ("date,B\n2020-01-13,1\n", "no history for 'A'"),
        ("date,name,bid,ask\n2020-01-13,A,1,2\n", "no column for value"),
        ("2020-01-13,1\n2020-01-14,2\n", "no header"),
    ],
)
def test_doubt_stops_the_read(save, text, message):
    with pytest.raises(InputError, match=message):
        read_history(save(text), ["A"])


@pytest.mark.parametrize("label", ["2020Q1", "2020-q1", "Q1 2020", "1Q20", "2020-03", "Mar 2020"])
def test_series_by_quarter(save, label):
    path = save(f"Quarter,Op. CF,Bill (%),Memo\n2020Q2,,0.14,x\n{label},(12.5),1.5,y\n")
    series = read_series(path, ["cash", "bill"], columns={"cash": "Op. CF"})
    assert series.dates == (date(2020, 3, 31), date(2020, 6, 30))
    np.testing.assert_array_equal(series.values, [[-12.5, 0.015], [np.nan, 0.0014]])


def test_a_series_of_rates_has_its_unit_checked(save):
    path, fields = save("date,bill\n2020-03-31,1.5\n"), [Field("bill", "rate")]
    with pytest.raises(InputError, match="looks like percent"):
        read_series(path, fields)
    assert read_series(path, fields, units={"bill": "percent"}).values.tolist() == [[0.015]]


@pytest.mark.parametrize(
    "text",
    [
        "Date,A,Date,B\n2020-01-13,1,2020-01-14,6\n2020-01-14,2,,\n",
        "A,,B,\n1,13/01/2020,6,14/01/2020\n2,14/01/2020,,\n",
        "A,,,B,\nDate,PX_LAST,,Date,PX_LAST\n43843,1,,43844,6\n43844,2,,,\n",
        "Ticker,A,A,B,B\nPrice,Open,Close,Open,Close\nDate,,,,\n2020-01-13,9,1,,\n2020-01-14,9,2,9,6\n",
        ",Close,,Adj Close,\n,A,B,A,B\n2020-01-13,9,,1,\n2020-01-14,9,9,2,6\n",
        "Code,A,B\nField,CDS_5Y,CDS_5Y\n2020-01-13,1,\n2020-01-14,2,6\n",
    ],
)
def test_vendors_layouts(save, text):
    history = read_history(save(text))
    assert (history.names, history.dates) == (("A", "B"), (date(2020, 1, 13), date(2020, 1, 14)))
    np.testing.assert_array_equal(history.values, [[1, np.nan], [2, 6]])


def test_a_frame_with_two_levels_of_columns():
    columns = pd.MultiIndex.from_product([["Close", "Volume"], ["A", "B"]])
    frame = pd.DataFrame(
        [[1, 5, 70, 80], [2, 6, 71, 81]], pd.date_range("2020-01-13", periods=2), columns
    )
    assert read_history(frame).values.tolist() == [[1, 5], [2, 6]]
    assert read_history(frame, ["b"], columns={"value": "volume"}).values.tolist() == [[80], [81]]


def test_date_column_names_a_historys_dates(save):
    path = save("Booked,Priced,A\n2020-02-03,2020-01-13,1\n2020-02-04,2020-01-14,2\n")
    for history in (
        read_history(path, date_column="Priced"),
        read_series(path, ["A"], date_column="Priced"),
    ):
        assert (history.names, history.dates[0]) == (("A",), date(2020, 1, 13))
    with pytest.raises(InputError, match="as_of does not apply"):
        read_history(path, as_of="2020-01-13")


def test_a_history_that_changes_tier_gets_a_warning(save):
    path = save("date,name,tier,spread\n2020-01-13,A,SNRFOR,50\n2020-01-14,A,SUBLT2,120\n")
    with pytest.warns(ModelWarning, match="'A' mixes 'SNRFOR', 'SUBLT2'"):
        read_history(path)
