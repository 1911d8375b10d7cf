"""Each kind of table, saved again in each way, reads the same."""

import csv
import datetime
import gzip
import io
import re
import subprocess
import sys
import zipfile

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xlsxwriter
import xlwt

from jaxcredit.errors import InputError
from jaxcredit.io import tables
from jaxcredit.io.output.export import to_xlsx
from jaxcredit.io.tables import Field, limits, read_pool, read_rates

POOL = """name,recovery,notional,1Y,5Y
Société A,0.4,2000000,15.5,61.125
"Bolt, Inc",0.25,1500000,,1350.75
NA,0.35,1000,80,120
"""
TRADE = [Field("id"), Field("maturity", "date"), Field("coupon_bp", "bp")]
SAMPLES = {
    "pool": (POOL, read_pool),
    "rates": ("tenor,instrument,rate\n6M,deposit,-0.0005\n2Y,swap,0.0335\n", read_rates),
    "factors": ("date,discount_factor\n2026-04-03,0.985\n2027-10-25,0.93\n", read_rates),
    "matrix": ("name,A,B,C\nA,1,0.3,-0.125\nB,0.3,1,0.5\nC,-0.125,0.5,1\n", tables.read_matrix),
    "history": ("date,A,B\n2020-01-02,1001.5,20.125\n2020-01-14,998,\n", tables.read_history),
    "series": (
        "quarter_end,cash,rate_pct\n2020-03-31,-1184.5,1.11\n2020-06-30,,0.14\n",
        lambda source: tables.read_series(source, ["cash", "rate_pct"]),
    ),
    "trades": (
        "id,maturity,coupon_bp\na,2030-12-20,100.5\nb,2028-06-05,\n",
        lambda source: [record.values for record in tables.read_records(source, TRADE)],
    ),
}


def rewrite(text, separator=",", number=str, date=str, **dialect):
    def respell(cell):
        if re.fullmatch(r"\d{4}-\d\d-\d\d", cell):
            return date(datetime.date.fromisoformat(cell))
        return number(cell) if re.fullmatch(r"-?[\d.]+", cell) else cell

    out = io.StringIO()
    rows = [map(respell, row) for row in csv.reader(io.StringIO(text))]
    csv.writer(out, delimiter=separator, **dialect).writerows(rows)
    return out.getvalue()


def grouped(thousands, mark):
    return lambda cell: f"{float(cell):,}".translate(str.maketrans(",.", thousands + mark))


def frame(text):
    return pl.read_csv(text.encode(), try_parse_dates=True)


def parquet(text):
    frame(text).write_parquet(buffer := io.BytesIO())
    return buffer.getvalue()


def pandas_frame(text, **keywords):
    return pd.read_csv(io.StringIO(text), keep_default_na=False, na_values=[""], **keywords)


def xls(text):
    book, day = xlwt.Workbook(), xlwt.easyxf(num_format_str="dd/mm/yyyy")
    sheet, table = book.add_sheet("Data"), frame(text)
    for r, row in enumerate([table.columns, *table.rows()]):
        for c, cell in enumerate(row):
            sheet.write(r, c, cell, *[day] * isinstance(cell, datetime.date))
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def ods_of(rows):
    """As LibreOffice writes it, with a run of empty rows at the end."""
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "table", "text")
    )
    body = "".join(f"<table:table-row>{row}</table:table-row>" for row in rows)
    body += '<table:table-row table:number-rows-repeated="1048000">'
    body += '<table:table-cell table:number-columns-repeated="16384"/></table:table-row>'
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr(
            "content.xml",
            f"<office:document-content {spaces}><office:body><office:spreadsheet>"
            f'<table:table table:name="Data">{body}</table:table>'
            "</office:spreadsheet></office:body></office:document-content>",
        )
    return buffer.getvalue()


def ods_cell(cell):
    if cell is None:
        return "<table:table-cell/>"
    kind = (
        "string"
        if isinstance(cell, str)
        else "date"
        if isinstance(cell, datetime.date)
        else "float"
    )
    value = {"string": "", "date": f'office:date-value="{cell}"', "float": f'office:value="{cell}"'}
    shown = f"<text:p>{cell if kind == 'string' else '###'}</text:p>"
    return f'<table:table-cell office:value-type="{kind}" {value[kind]}>{shown}</table:table-cell>'


WAYS = {
    "gzip": lambda t: gzip.compress(t.encode()),
    "xls": xls,
    "ods": lambda t: ods_of(
        "".join(map(ods_cell, r)) for r in [frame(t).columns, *frame(t).rows()]
    ),
    "byte-order mark": lambda t: t.encode("utf-8-sig"),
    "UTF-16 tabs": lambda t: rewrite(t, "\t").encode("utf-16"),
    "UTF-16 unmarked": lambda t: t.encode("utf-16-be"),
    "UTF-32": lambda t: t.encode("utf-32"),
    "carriage returns": lambda t: t.replace("\n", "\r"),
    "pipes": lambda t: rewrite(t, "|"),
    "separator hint": lambda t: "sep=;\n" + rewrite(t, ";"),
    "German": lambda t: rewrite(t, ";", grouped(".", ","), lambda d: f"{d:%d.%m.%Y}"),
    "French": lambda t: rewrite(t, ";", grouped("\u202f", ","), lambda d: f"{d:%d/%m/%Y}"),
    "American": lambda t: rewrite(t, ",", grouped(",", "."), lambda d: f"{d:%m/%d/%Y}"),
    "Swiss": lambda t: rewrite(t, ";", grouped("'", ".")),
    "exponents": lambda t: rewrite(t, number=lambda cell: f"{float(cell):.6E}"),
    "month names": lambda t: rewrite(t, date=lambda d: f"{d:%d-%b-%y}"),
    "long dates": lambda t: rewrite(t, date=lambda d: f"{d:%A, %B %d, %Y}"),
    "times": lambda t: rewrite(t, date=lambda d: f"{d}T00:00:00Z"),
    "compact dates": lambda t: rewrite(t, date=lambda d: f"{d:%Y%m%d}"),
    "Excel dates": lambda t: rewrite(t, date=lambda d: (d - datetime.date(1899, 12, 30)).days),
    "spaces": lambda t: rewrite(t, ";", quoting=csv.QUOTE_ALL).replace(";", " ; "),
    "empty rows": lambda t: "\n" + t.replace("\n", "\n\n,,\n"),
    "titles": lambda t: "Desk report\nAs of close, London\n\n" + rewrite(t, ";") + "Source: us\n",
    "trailing separators": lambda t: t.replace("\n", ",\n"),
    "extra column": lambda t: t.replace("\n", ",seen\n").replace("seen", "remark", 1),
    "xlsx": lambda t: to_xlsx({"Notes": {"Read me": ["hello"]}, "Data": frame(t).to_dicts()}),
    "Parquet": parquet,
    "polars": frame,
    "pandas": pandas_frame,
    "pandas index": lambda t: pandas_frame(t, index_col=0),
}


def content(result):
    if isinstance(result, list):
        return result
    return {k: v for k, v in vars(result).items() if k not in ("origin", "sources", "rows")}


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("kind", SAMPLES)
def test_saved_again(save, kind, way):
    text, read = SAMPLES[kind]
    again = WAYS[way](text)
    source = save(again) if isinstance(again, str | bytes) else again
    np.testing.assert_equal(content(read(source)), content(read(save(text))))


def test_western_code_page_is_read_with_a_warning(save):
    with pytest.warns(UnicodeWarning, match="cp1252, which gives 'Société A'"):
        assert read_pool(save(POOL.encode("cp1252"))).names[0] == "Société A"


@pytest.mark.parametrize(("name", "encoding"), [("Газпром", "cp1251"), ("海通证券", "gbk")])
def test_other_code_pages_must_be_named(save, name, encoding):
    path = save(f"name,5Y\n{name},100\n".encode(encoding))
    with pytest.raises(InputError, match=r"row 2: not valid UTF-8.*encoding ="):
        read_pool(path)
    assert read_pool(path, encoding=encoding).names == (name,)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (b"", "is empty"),
        (b"name,5Y\n", "no rows under the header"),
        (b"PK\x03\x04 cut short", "not a readable xlsx"),
        pytest.param(gzip.compress(POOL.encode())[:40], "not a readable gzip", id="gzip"),
        pytest.param(xls(POOL)[:700], "a damaged or password-protected workbook", id="xls"),
        (b"PAR1\x15 cut short", "not a readable Parquet"),
        (b"\xd0\xcf\x11\xe0", "save it as xlsx"),
        (b"name,5Y\nA\0,100\n", "row 2: a NUL byte"),
        ("name,5Y\né,90\n".encode() + b"\xe9,80\n", "row 3: not valid UTF-8"),
        (b'name,5Y\n"A,100\nB,200\n', "row 2: a quotation mark"),
        (b"name,5Y\nA,1,200\nB,90\n", "row 2: 3 cells, but the header has 2"),
        (b"name,5Y,sector\nA,1,200,\nB,90,\nC,80,\n", "row 2: 4 cells"),
        (b"name,1Y,5Y\nA,100\nB,50,90\n", "row 2: 2 cells, but the header has 3"),
        (b"A,100\nname,5Y\nB,200\n", "row 1: this looks like data.*header_row"),
    ],
)
def test_damaged_files(save, text, message):
    with pytest.raises(InputError, match=message):
        read_pool(save(text))


def test_bad_sources_and_options(save, tmp_path):
    for source, options, message in [
        (tmp_path / "absent.csv", {}, "no such file"),
        (tmp_path, {}, "not a regular file"),
        (pd.DataFrame({"name": ["A"], "5Y": [np.inf]}), {}, "row 1, column '5Y': 'inf' is not"),
        (3, {}, "must be a path"),
        (save(POOL), {"colums": {}}, "'colums': unknown"),
        (save("name\nA\n"), {"ignore_columns": ["name"]}, "leaves no column"),
        (save(POOL), {"encoding": "runes"}, "not a known text encoding"),
        (save(POOL), {"sheet": "A"}, "not an xlsx"),
        (save(POOL), {"units": {"sprad": "bp"}}, "units has the key 'sprad'"),
        (save(POOL), {"columns": {"name": "Firm"}}, "no column for 'Firm'"),
        (save(POOL), {"where": {"name": "Z"}}, "no row has 'Z'"),
    ]:
        with pytest.raises(InputError, match=message):
            read_pool(source, **options)


def test_a_job_section_serves_as_options(save):
    class Section(tables.PoolOptions):
        file: str

    section = Section(file="x", where={"notional": 1000})
    assert read_pool(save(POOL), section).names == ("NA",)


def workbook(fill):
    with xlsxwriter.Workbook(buffer := io.BytesIO()) as book:
        sheet = book.add_worksheet("Curve")
        sheet.write_row("B3", ["tenor", "OIS rate (%)"])
        sheet.write_column("B4", ["1Y", "2Y"])
        sheet.write("C4", 3.123456789012)
        fill(book, sheet)
    return buffer.getvalue()


def test_percent_format_outranks_the_heading_and_no_digit_is_lost(save):
    path = save(workbook(lambda b, s: s.write("C5", 0.035, b.add_format({"num_format": "0.0%"}))))
    rates = read_rates(path)
    assert rates.values.tolist() == [0.03123456789012, 0.035]
    assert rates.origin.at(1) == f"{path}, sheet 'Curve', row 5"


@pytest.mark.parametrize(
    ("fill", "message"),
    [
        (lambda b, s: s.write_formula("C5", "=1/0", None, "#DIV/0!"), "row 5.*'#DIV/0!' is not"),
        (lambda b, s: s.write_formula("C5", "=C4", None, ""), "row 5.*UNCALCULATED"),
        (lambda b, s: s.write("XFD900000", 1), "cells is over the limit"),
    ],
)
def test_bad_sheets(save, fill, message):
    with pytest.raises(InputError, match=message):
        read_rates(save(workbook(fill)))


def test_percent_formats_of_other_workbooks(save):
    book = xlwt.Workbook()
    sheet = book.add_sheet("Data")
    for r, row in enumerate([["name", "3Y", "5Y"], ["A", 0.012, 0.012]]):
        for c, cell in enumerate(row):
            sheet.write(r, c, cell, xlwt.easyxf(num_format_str="0.00%"))
    book.save(buffer := io.BytesIO())
    twice = 'table:number-columns-repeated="2" office:value-type="percentage" office:value="0.012"'
    rows = [
        "".join(map(ods_cell, ["name", "3Y", "5Y"])),
        f"{ods_cell('A')}<table:table-cell {twice}/>",
    ]
    for content in (buffer.getvalue(), ods_of(rows)):
        assert read_pool(save(content)).quotes.tolist() == [[0.012, 0.012]]


def test_sheet_choice(save):
    path = save(to_xlsx({name: [{"name": name, "5Y": 100}] for name in ("Old", "New")}))
    assert read_pool(path, sheet="new").names == read_pool(path, sheet=2).names == ("New",)
    with pytest.raises(InputError, match="several sheets"):
        read_pool(path)
    with pytest.raises(InputError, match="the sheets are 'Old', 'New'"):
        read_pool(path, sheet=3)


@pytest.mark.parametrize("limit", ["FILE_BYTES", "ROWS", "COLUMNS", "CELLS", "NAMES", "TENORS"])
def test_limits(save, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 1)
    with pytest.raises(InputError, match=r"over the limit of 1$"):
        read_pool(save(POOL))


def test_a_csv_needs_no_heavy_import(save):
    code = (
        "import sys, jaxcredit.io.output.export, jaxcredit.io.tables as t;"
        "t.read_pool(sys.argv[1]);"
        "print(*{'jax', 'polars', 'pandas', 'fastexcel', 'xlsxwriter', 'charset_normalizer'}"
        " & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code, save(POOL)]).strip() == b""
