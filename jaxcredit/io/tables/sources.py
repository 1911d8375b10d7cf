"""Any source to a grid of cells. A file's format is told by its content, not by its name."""

import dataclasses
import gzip
import io
import itertools
import os
import re
import stat
import zipfile
import zlib
from dataclasses import dataclass
from typing import Any

from jaxcredit.errors import InputError
from jaxcredit.io.tables import limits
from jaxcredit.io.tables.cells import CellGrid, Row, is_note
from jaxcredit.io.tables.decoding import decode
from jaxcredit.io.tables.delimited import Recogniser, split
from jaxcredit.io.tables.frames import read_frame, read_parquet
from jaxcredit.io.tables.options import TableOptions

Source = Any  # a path, or a pandas or polars DataFrame


@dataclass(frozen=True, eq=False)
class NamedFrame:
    """A frame that stands in for a file, with the name by which messages call it."""

    frame: Any
    name: str

    def __str__(self) -> str:
        return self.name


def is_frame(source: Source) -> bool:
    return hasattr(type(source), "shape") and hasattr(source, "columns")


def load(source: Source, options: TableOptions, recognise: Recogniser) -> CellGrid:
    if isinstance(source, str | os.PathLike):
        path = os.fsdecode(source)
        grid = _parse(_unzipped(_read(path), path), path, options, recognise)
    elif isinstance(source, NamedFrame):
        grid = read_frame(source.frame, source.name)
    elif is_frame(source):
        grid = read_frame(source, "the data frame")
    else:
        raise InputError(
            f"a table must be a path or a pandas or polars DataFrame, not {type(source).__name__}"
        )
    if options.transpose:
        grid = _transposed(grid)
    skipped = set(options.skip_rows)
    rows = [row for row in grid.rows if row.number not in skipped and not is_note(row)]
    if not rows:
        raise InputError(f"{grid.source}: the table is empty")
    notes = [row for row in grid.rows if row.number not in skipped and is_note(row)]
    return dataclasses.replace(grid, rows=rows, notes=grid.notes + notes)


def _transposed(grid: CellGrid) -> CellGrid:
    rows = [row for row in grid.rows if len(row.filled) > 1]  # the rest are titles and notes
    for row in rows if grid.separator else ():
        if len(row.cells) != len(rows[0].cells):
            raise InputError(
                f"{grid.source}, row {row.number}: {len(row.cells)} cells, but row "
                f"{rows[0].number} has {len(rows[0].cells)}; keep a {grid.separator!r} for each "
                "blank cell, and put quotation marks round a cell that holds one"
            )
    columns = itertools.zip_longest(*(row.cells for row in rows), fillvalue="")
    turned = [Row(number, list(cells)) for number, cells in enumerate(columns, 1)]
    titles = [row for row in grid.rows if len(row.filled) == 1]
    return CellGrid(
        f"{grid.source} (transposed)", [r for r in turned if r.filled], grid.separator, titles
    )


def _parse(data: bytes, path: str, options: TableOptions, recognise: Recogniser) -> CellGrid:
    if data.startswith(b"PK\x03\x04"):
        return _parse_archive(data, path, options, recognise)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        from jaxcredit.io.tables.other_workbooks import read_xls

        return read_xls(data, path, options.sheet)
    if options.sheet is not None:
        raise InputError(f"{path}: sheet is set, but this is not an xlsx, xls or ods workbook")
    if data.startswith(b"PAR1\x15"):
        return read_parquet(data, path)
    text = decode(data, path, options.encoding)
    if re.match(r"\s*<(\?xml|!doctype|html|[\w:]*(interestRateCurve|IHSM))", text, re.IGNORECASE):
        from jaxcredit.io.tables.isda_xml import read_curve

        return read_curve(text, path)
    return split(text, path, options.separator, recognise)


def _parse_archive(
    data: bytes, path: str, options: TableOptions, recognise: Recogniser
) -> CellGrid:
    """A workbook, or one table that has been zipped, as ISDA's rate files are."""
    from jaxcredit.io.tables.other_workbooks import read_ods
    from jaxcredit.io.tables.workbook import read_sheet

    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
        unpacked = sum(entry.file_size for entry in archive.infolist())
        limits.check(path, unpacked, limits.UNPACKED_BYTES, "unpacked bytes")
        names = [name for name in archive.namelist() if not name.startswith("__MACOSX")]
        if "content.xml" in names:
            return read_ods(archive, path, options.sheet)
        tables = [name for name in names if name.lower().endswith((".xml", ".csv", ".tsv"))]
        if len(tables) != 1 or any(name.startswith("xl/") for name in names):
            return read_sheet(data, archive, path, options.sheet)
        content = archive.read(tables[0])
        if content.startswith(b"PK"):
            raise zipfile.BadZipFile
    except (zipfile.BadZipFile, zlib.error, RuntimeError, EOFError):
        raise InputError(
            f"{path}: not a readable xlsx or ods workbook, nor a zip of one table; save it again"
        ) from None
    return _parse(content, path, options, recognise)


def _unzipped(data: bytes, path: str) -> bytes:
    if not data.startswith(b"\x1f\x8b"):
        return data
    try:
        content = gzip.GzipFile(fileobj=io.BytesIO(data)).read(limits.FILE_BYTES + 1)
    except (OSError, EOFError, zlib.error):
        raise InputError(f"{path}: not a readable gzip file; it may have been cut short") from None
    if len(content) > limits.FILE_BYTES:
        raise InputError(f"{path}: unpacked, it is over the limit of {limits.FILE_BYTES:,} bytes")
    return content


def _read(path: str) -> bytes:
    try:
        status = os.stat(path)
        if stat.S_ISREG(status.st_mode):  # a pipe or a device might never end
            limits.check(path, status.st_size, limits.FILE_BYTES, "bytes")
            with open(path, "rb") as file:
                return file.read()
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except InputError:
        raise
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{path[:300]}: cannot be read: {cause}") from None
    raise InputError(f"{path}: not a regular file")
