import io
import zipfile
from datetime import date

import fastexcel
import numpy as np
import polars as pl
import pytest

from jaxcredit.errors import InputError
from jaxcredit.io.output.export import to_csv, to_parquet, to_xlsx

ROWS = [
    {"id": "=1+1", "pv": np.float64(-0.1), "maturity": date(2030, 12, 20)},
    {"id": "a,\rb", "pv": 2, "maturity": "5Y", "ok": True},
]


def test_csv():
    assert to_csv(ROWS) == 'id,pv,maturity,ok\n\'=1+1,-0.1,2030-12-20,\n"a,\rb",2,5Y,true\n'
    assert to_csv({"@x": np.array([0.5, 1])}) == "'@x\n0.5\n1.0\n"


def test_text_stays_text_in_xlsx():
    texts = ["=1+1", "{=1+1}", "<b>", "<r>&</r>", "mailto:a", "007"]
    data = to_xlsx({"a/b": {"=name": texts}, "A?B": ROWS})
    book = fastexcel.read_excel(data)
    assert book.sheet_names == ["a_b", "A_B (2)"]
    assert book.load_sheet(0).to_polars()["=name"].to_list() == texts
    assert book.load_sheet(1).to_polars()["pv"].to_list() == [-0.1, 2]
    archive = zipfile.ZipFile(io.BytesIO(data))
    assert b"<f" not in archive.read("xl/worksheets/sheet1.xml")
    assert b"2000-01-01" in archive.read("docProps/core.xml")


def test_parquet():
    assert pl.read_parquet(to_parquet(ROWS)).to_dict(as_series=False) == {
        "id": ["=1+1", "a,\rb"],
        "pv": [-0.1, 2.0],
        "maturity": ["2030-12-20", "5Y"],
        "ok": [None, True],
    }


@pytest.mark.parametrize("write", [to_csv, to_parquet, lambda data: to_xlsx({"Sheet": data})])
def test_output_is_repeatable_and_checked(write):
    assert write(ROWS) == write(ROWS)
    with pytest.raises(InputError, match="row 2, column 'pv': cannot write nan"):
        write({"pv": [1.0, np.nan]})
    with pytest.raises(InputError, match="differ in length"):
        write({"a": [1], "b": [1, 2]})
