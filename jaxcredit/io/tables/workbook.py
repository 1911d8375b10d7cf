"""One sheet of an xlsx workbook.

fastexcel gives text and dates. It rounds numbers in mixed columns, turns errors into blanks and
hides percent formats, so those three are taken from the sheet's XML.
"""

import datetime
import posixpath
import re
import zipfile
import zlib
from collections.abc import Callable
from xml.etree import ElementTree

from jaxcredit.errors import InputError
from jaxcredit.io.tables import limits
from jaxcredit.io.tables.cells import Cell, CellGrid, Percentage, Row, clean, listed

_STAMP = re.compile(r"\d{4}-\d\d-\d\d(?= \d\d:)")
_REFERENCE = re.compile(r"([A-Z]+)(\d+)")


def read_sheet(
    data: bytes, archive: zipfile.ZipFile, source: str, sheet: str | int | None
) -> CellGrid:
    import fastexcel

    damage = (zipfile.BadZipFile, zlib.error, ElementTree.ParseError, fastexcel.FastExcelError)
    try:
        name, part = _choose(archive, source, sheet)
        source = f"{source}, sheet {name!r}"
        exact = _exact_cells(archive, part, source)
        loaded = fastexcel.read_excel(data).load_sheet(
            name, header_row=None, skip_rows=0, dtypes="string"
        )
        cells: dict[tuple[int, int], Cell] = {}
        for info, column in zip(loaded.available_columns(), loaded.to_polars(), strict=True):
            for row, text in enumerate(column.to_list(), 1):
                if text:
                    cells[row, info.absolute_index] = clean(text)
    except InputError:
        raise
    except (*damage, LookupError, ValueError, RuntimeError):
        raise InputError(
            f"{source}: not a readable xlsx workbook; save it again as xlsx or CSV"
        ) from None
    for place, cell in exact.items():
        stamp = _STAMP.match(str(cells.get(place)))
        cells[place] = datetime.date.fromisoformat(stamp[0]) if stamp else cell
    width = max((column + 1 for _, column in cells), default=0)
    numbers = sorted({row for (row, _), cell in cells.items() if cell != ""})
    return CellGrid(
        source, [Row(n, [cells.get((n, c), "") for c in range(width)]) for n in numbers]
    )


def _choose(archive: zipfile.ZipFile, source: str, wanted: str | int | None) -> tuple[str, str]:
    """The name of the sheet to read, and where it is in the archive."""
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.attrib["Id"]: link.attrib["Target"] for link in links}
    parts, visible = {}, []
    for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet"):
        link = [value for key, value in sheet.attrib.items() if key.endswith("}id")]
        name = sheet.attrib["name"]
        parts[name] = posixpath.normpath(posixpath.join("/xl", targets[link[0]])).lstrip("/")
        if sheet.get("state", "visible") == "visible":
            visible.append(name)
    name = choose_sheet(
        list(parts), visible, lambda n: _has_table(archive, parts[n]), source, wanted
    )
    return name, parts[name]


def choose_sheet(
    names: list[str],
    visible: list[str],
    has_table: Callable[[str], bool],
    source: str,
    wanted: str | int | None,
) -> str:
    if wanted is None:
        found = list(filter(has_table, visible)) or visible[:1]
    elif isinstance(wanted, int):
        found = names[wanted - 1 : wanted]
    else:
        found = [name for name in names if clean(name).casefold() == clean(wanted).casefold()]
    if not found:
        raise InputError(f"{source}: there is no sheet {wanted!r}; the sheets are {listed(names)}")
    if len(found) > 1:
        raise InputError(
            f"{source}: several sheets hold data ({listed(found)}); "
            f'choose one, as in sheet = "{found[0]}"'
        )
    return found[0]


def shows_percent(number_format: str) -> bool:
    """A quoted or escaped sign is decoration, and does not scale the number."""
    return "%" in re.sub(r'"[^"]*"|[\\_*].', "", number_format)


def _has_table(archive: zipfile.ZipFile, part: str) -> bool:
    """Whether two rows have two values each, which a sheet of notes seldom has."""
    count = 0
    with archive.open(part) as stream:
        for _, node in ElementTree.iterparse(stream):
            if node.tag.endswith("}row"):
                count += sum(len(cell) > 0 for cell in node) > 1
                node.clear()
            if count == 2:
                return True
    return False


def _percent_styles(archive: zipfile.ZipFile) -> set[str]:
    if "xl/styles.xml" not in archive.namelist():
        return set()
    styles = ElementTree.fromstring(archive.read("xl/styles.xml"))
    formats = {"9", "10"}  # built in
    for custom in styles.iterfind("{*}numFmts/{*}numFmt"):
        if shows_percent(custom.attrib["formatCode"]):
            formats.add(custom.attrib["numFmtId"])
    used = styles.iterfind("{*}cellXfs/{*}xf")
    return {str(index) for index, style in enumerate(used) if style.get("numFmtId") in formats}


def _exact_cells(archive: zipfile.ZipFile, part: str, source: str) -> dict[tuple[int, int], Cell]:
    """Numbers and errors by (row from 1, column from 0). Also bounds the sheet's extent."""
    percent = _percent_styles(archive)
    cells: dict[tuple[int, int], Cell] = {}
    row = width = 0
    with archive.open(part) as stream:
        for _, node in ElementTree.iterparse(stream):
            if not node.tag.endswith("}row"):
                continue
            row, column = int(node.get("r", row + 1)), -1
            space = node.tag.removesuffix("row")
            for cell in node.findall(space + "c"):
                reference = _REFERENCE.fullmatch(cell.get("r", ""))
                column = _column_index(reference[1]) if reference else column + 1
                if len(cell) == 0:
                    continue
                width = max(width, column + 1)
                limits.check_shape(source, row, width)
                kind, value = cell.get("t", "n"), cell.findtext(space + "v")
                if kind == "e":
                    cells[row, column] = value or "#ERROR"
                elif kind == "n" and value:
                    number = Percentage if cell.get("s", "0") in percent else float
                    cells[row, column] = number(value)
                elif kind == "n" and cell.find(space + "f") is not None:
                    cells[row, column] = "#UNCALCULATED FORMULA"
            node.clear()
    return cells


def _column_index(letters: str) -> int:
    return sum(26**power * (ord(letter) - 64) for power, letter in enumerate(letters[::-1])) - 1
