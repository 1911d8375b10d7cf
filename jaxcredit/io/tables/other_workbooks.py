"""One sheet of an xls or ods workbook, with its dates, errors and percent formats."""

import datetime
import io
import struct
import zipfile
import zlib
from typing import Any
from xml.etree import ElementTree

from jaxcredit.errors import InputError
from jaxcredit.io.tables import limits
from jaxcredit.io.tables.cells import Cell, CellGrid, Percentage, Row, clean
from jaxcredit.io.tables.workbook import choose_sheet, shows_percent


def read_xls(data: bytes, source: str, wanted: str | int | None) -> CellGrid:
    import xlrd

    try:
        book = xlrd.open_workbook(file_contents=data, formatting_info=True, logfile=io.StringIO())
    except (xlrd.XLRDError, xlrd.compdoc.CompDocError, struct.error, LookupError, AssertionError):
        raise InputError(
            f"{source}: a damaged or password-protected workbook; save it as xlsx or CSV"
        ) from None

    def value(cell: Any) -> Cell:
        if cell.ctype == xlrd.XL_CELL_DATE and 61 <= cell.value < 2_900_000:
            return xlrd.xldate_as_datetime(cell.value, book.datemode).date()
        if cell.ctype in (xlrd.XL_CELL_NUMBER, xlrd.XL_CELL_DATE):
            style = book.format_map.get(book.xf_list[cell.xf_index].format_key)
            percent = style is not None and shows_percent(style.format_str or "")
            return Percentage(cell.value) if percent else float(cell.value)
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return "true" if cell.value else "false"
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code.get(cell.value, "#ERROR")
        return clean(cell.value)

    sheets = {}
    for sheet in book.sheets():
        limits.check_shape(source, sheet.nrows, sheet.ncols)
        rows = (Row(n, list(map(value, cells))) for n, cells in enumerate(sheet.get_rows(), 1))
        sheets[sheet.name] = [row for row in rows if row.filled]
    visible = [sheet.name for sheet in book.sheets() if not sheet.visibility]
    return _chosen(sheets, visible, source, wanted)


def read_ods(archive: zipfile.ZipFile, source: str, wanted: str | int | None) -> CellGrid:
    try:
        content = ElementTree.fromstring(archive.read("content.xml"))
        hidden = {
            _attributes(style).get("name")
            for style in content.iterfind(".//{*}style")
            if any(_attributes(part).get("display") == "false" for part in style)
        }
        tables = {_attributes(t)["name"]: t for t in content.iterfind(".//{*}spreadsheet/{*}table")}
        sheets = {name: _ods_rows(table, source) for name, table in tables.items()}
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, ElementTree.ParseError, LookupError, ValueError):
        raise InputError(f"{source}: not a readable ods workbook; save it as xlsx or CSV") from None
    visible = [
        n for n, table in tables.items() if _attributes(table).get("style-name", "") not in hidden
    ]
    return _chosen(sheets, visible, source, wanted)


def _chosen(
    sheets: dict[str, list[Row]], visible: list[str], source: str, wanted: str | int | None
) -> CellGrid:
    def has_table(name: str) -> bool:
        return sum(len(row.filled) > 1 for row in sheets[name]) > 1

    name = choose_sheet(list(sheets), visible, has_table, source, wanted)
    width = max((len(row.cells) for row in sheets[name]), default=0)
    rows = [Row(r.number, r.cells + [""] * (width - len(r.cells))) for r in sheets[name]]
    return CellGrid(f"{source}, sheet {name!r}", rows)


def _ods_rows(table: ElementTree.Element, source: str) -> list[Row]:
    """Runs of equal cells and rows are stored once, and the empty ones can be a million long."""
    rows: list[Row] = []
    number, widest = 1, 0
    for node in table.iterfind(".//{*}table-row"):
        cells: list[Cell] = []
        width = 0
        for cell in node:
            count = int(_attributes(cell).get("number-columns-repeated", 1))
            if (value := _ods_value(cell)) != "":
                limits.check(source, width + count, limits.COLUMNS, "columns")
                cells += [""] * (width - len(cells)) + [value] * count
            width += count
        count = int(_attributes(node).get("number-rows-repeated", 1))
        if cells:
            limits.check_shape(source, len(rows) + count, widest := max(widest, len(cells)))
            rows += [Row(number + k, cells) for k in range(count)]
        number += count
    return rows


def _ods_value(cell: ElementTree.Element) -> Cell:
    keys = _attributes(cell)
    kind = keys.get("value-type")
    if kind in ("float", "currency", "percentage"):
        return (Percentage if kind == "percentage" else float)(keys["value"])
    if kind == "date":
        return datetime.date.fromisoformat(keys["date-value"][:10])
    if kind == "boolean":
        return keys["boolean-value"]
    for space in cell.iterfind(".//{*}s"):
        space.text = " "
    return clean(" ".join("".join(line.itertext()) for line in cell.iterfind("{*}p")))


def _attributes(node: ElementTree.Element) -> dict[str, str]:
    return {key.rpartition("}")[2]: value for key, value in node.attrib.items()}
