from datetime import date

import pandas as pd
import pytest

from jaxcredit.errors import InputError
from jaxcredit.io.tables import Field, read_records

FIELDS = [
    Field("id", required=True, aliases=("trade id",)),
    Field("attachment", "fraction", ("attach",)),
    Field("rank", "integer"),
    Field("maturity", "date_or_tenor"),
    Field("coupon_bp", "bp"),
    Field("upfront", "percent"),
    Field("notional", "number"),
    Field("amortize", "bool"),
]


def test_kinds_aliases_and_blanks(save):
    path = save(
        "Trade ID,Attach,Rank,Maturity,Coupon (%),upfront_pct,Notional (USD),Amortize,Desk\n"
        '007,3%,,60M,1,0.5,"$1,000,000",No,x\n'
        "b,,2.0,20 Dec 2030,25bp,,(500),,y\n"
    )
    first, second = read_records(path, FIELDS)
    assert first.values == {
        **{"id": "007", "attachment": 0.03, "maturity": "5Y", "coupon_bp": 100},
        **{"upfront": 0.005, "notional": 1e6, "amortize": False},
    }
    assert second.values == {
        **{"id": "b", "rank": 2, "maturity": date(2030, 12, 20)},
        **{"coupon_bp": 25, "notional": -500},
    }
    assert (second.place, second.error) == (f"{path}, row 3", None)


def test_bad_rows_can_be_kept_as_errors(save):
    path = save("id,rank,maturity\na,1,5Y\nb,1.5,5Y\nc,1,5Y,9\n,1,5Y\ne,#N/A,5Y\nf,1,5\ng,2,3Y\n")
    records = read_records(path, FIELDS, keep_errors=True)
    assert [record.values["id"] for record in records if not record.error] == ["a", "g"]
    causes = ["whole number", "4 cells", "id is required", "not a number", "nor a tenor"]
    for row, (record, cause) in enumerate(zip(records[1:6], causes, strict=True), 3):
        assert f"row {row}" in str(record.error) and cause in str(record.error)
    assert records[1].values["id"] == "b"
    with pytest.raises(InputError, match="row 3, column 'rank'"):
        read_records(path, FIELDS)


@pytest.mark.parametrize("heading", ["cupon_bp", "Notionl", "rnak", "amortise", "Notional (mm)"])
def test_a_near_miss_is_not_ignored(save, heading):
    path = save(f"id,{heading}\na,1\n")
    with pytest.raises(InputError, match=r"is this .*ignore_columns"):
        read_records(path, FIELDS, keep_errors=True)
    assert read_records(path, FIELDS, ignore_columns=[heading])[0].values == {"id": "a"}


def test_fields_that_differ_only_by_unit(save):
    fields = [Field("id"), Field("shift_bp", "bp"), Field("shift_pct", "percent")]
    assert read_records(save("id,Shift (%)\na,10\n"), fields)[0].values == {
        "id": "a",
        "shift_pct": 10,
    }
    with pytest.raises(InputError, match="one of 'shift_bp', 'shift_pct'"):
        read_records(save("id,shift\na,10\n"), fields)


def test_dates_that_a_spreadsheet_half_converted():
    frame = pd.DataFrame({"id": ["a", "b"], "maturity": [date(2030, 3, 6), "20/06/2030"]})
    with pytest.raises(InputError, match="swapped"):
        read_records(frame, FIELDS)


def test_a_bare_heading_takes_the_unit_in_the_fields_name(save):
    records = read_records(save("id,shift\na,10\n"), [Field("id"), Field("shift_bp", "number")])
    assert records[0].values["shift_bp"] == 10
