"""Any source to a grid of cells. A file's format is told by its content, not by its name."""

import itertools
import os
import stat
from dataclasses import dataclass
from typing import Any

from jaxcredit.errors import InputError
from jaxcredit.io.tables import limits
from jaxcredit.io.tables.cells import Grid, Row, is_note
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


def load(source: Source, options: TableOptions, recognise: Recogniser) -> Grid:
    if isinstance(source, str | os.PathLike):
        grid = _load_file(os.fsdecode(source), options, recognise)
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
    return Grid(grid.source, rows, grid.separator)


def _transposed(grid: Grid) -> Grid:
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
    return Grid(f"{grid.source} (transposed)", [r for r in turned if r.filled], grid.separator)


def _load_file(path: str, options: TableOptions, recognise: Recogniser) -> Grid:
    data = _read(path)
    if data.startswith(b"PK\x03\x04"):
        from jaxcredit.io.tables.workbook import read_sheet

        return read_sheet(data, path, options.sheet)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: an old or password-protected workbook; save it as xlsx or CSV")
    if options.sheet is not None:
        raise InputError(f"{path}: sheet is set, but this is not an xlsx workbook")
    if data.startswith(b"PAR1\x15"):
        return read_parquet(data, path)
    return split(decode(data, path, options.encoding), path, options.separator, recognise)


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
