import datetime
import warnings
from decimal import Decimal

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from jaxcredit.errors import InputError
from jaxcredit.io import tables
from jaxcredit.io.output.export import to_csv
from jaxcredit.io.tables import Field, read_records
from jaxcredit.io.tables.tenors import parse_tenor

seeded = settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=100,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)


def column(save, cells, kind, **options):
    path = save("id;x\n" + "".join(f"a;{cell}\n" for cell in cells))
    return [r.values["x"] for r in read_records(path, [Field("id"), Field("x", kind)], **options)]


@seeded
@given(
    st.lists(st.tuples(st.integers(-(10**8), 10**8), st.integers(0, 4)), min_size=1, max_size=4),
    st.sampled_from([",.", ".,", " ,", "'."]),
    st.booleans(),
)
def test_numbers_are_right_or_refused(save, pairs, marks, grouped):
    numbers = [Decimal(digits).scaleb(-places) for digits, places in pairs]
    cells = [
        format(n, ",f" if grouped else "f").translate(str.maketrans(",.", marks)) for n in numbers
    ]
    expected = [float(number) for number in numbers]
    assert column(save, cells, "number", decimal=marks[1]) == expected
    try:
        assert column(save, cells, "number") == expected
    except InputError as error:
        assert "give the decimal mark" in str(error)


@seeded
@given(
    st.lists(
        st.dates(datetime.date(1970, 1, 1), datetime.date(2069, 1, 1)), min_size=1, max_size=4
    ),
    st.sampled_from(["day_first", "month_first", "year_first"]),
    st.sampled_from("/-."),
    st.sampled_from(["%Y", "%y"]),
)
def test_dates_are_right_or_refused(save, dates, order, mark, year):
    parts = {"d": ["%d", "%m", year], "m": ["%m", "%d", year], "y": [year, "%m", "%d"]}[order[0]]
    cells = [date.strftime(mark.join(parts)) for date in dates]
    assert column(save, cells, "date", date_format=order) == dates
    try:
        assert column(save, cells, "date") == dates
    except InputError as error:
        assert "set date_format" in str(error)


@seeded
@given(st.integers(1, 10**6))
def test_units_give_the_same_bits(save, count):
    bp = Decimal(count).scaleb(-2)
    cells = [f"{bp}bp", f"{bp.scaleb(-2):f}%", f"{bp.scaleb(-4):f}"]
    assert column(save, cells, "number") == [float(bp.scaleb(-4))] * 3


@seeded
@given(st.integers(1, 1200), st.sampled_from(["M", "m", " Mo", " months", "-mth"]))
def test_tenors_have_one_spelling(months, unit):
    expected = f"{months}M" if months % 12 else f"{months // 12}Y"
    assert (
        parse_tenor(f"{months}{unit}") == parse_tenor(f"{months // 12}Y{months % 12}M") == expected
    )


@seeded
@given(st.text('=+-@<b>,;|"é1', min_size=1, max_size=8), st.floats(-1e300, 1e300))
def test_exported_csv_reads_back(save, name, number):
    rows = [{"id": name, "x": number}]
    path, fields = save(to_csv(rows)), [Field("id"), Field("x", "number")]
    if not name.startswith('="'):  # how Excel guards text, which the reader undoes
        assert [r.values for r in read_records(path, fields, decimal=".")] == rows


WORDS = [
    "name",
    "date",
    "5Y",
    "tenor",
    "df",
    "A",
    "B",
    "",
    "1",
    "0.5",
    "120",
    "2020-01-13",
    "9e999",
]
rows = st.lists(st.sampled_from(WORDS), min_size=1, max_size=3).map(",".join)


@pytest.mark.parametrize("reader", ["pool", "rates", "matrix", "history"])
@seeded
@given(st.lists(rows, max_size=4).map(lambda r: "\n".join(r).encode()) | st.binary(max_size=30))
def test_any_file_loads_or_is_named_in_an_error(save, reader, content):
    path = save(content)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UnicodeWarning)
        try:
            result = getattr(tables, f"read_{reader}")(path)
        except InputError as error:
            assert str(path) in str(error)
        else:
            assert (result.quotes if reader == "pool" else result.values).size > 0
