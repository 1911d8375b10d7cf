"""CSV and its relatives."""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Callable, Iterator

from jaxcredit.errors import InputError
from jaxcredit.io.tables import limits
from jaxcredit.io.tables.cells import Cell, CellGrid, Row, clean

Recogniser = Callable[[Cell], bool]  # could this cell be a heading of the table that is wanted?

_SEPARATORS = "\t;|,"  # the comma loses ties, because it is also a decimal mark


def split(text: str, source: str, separator: str | None, recognise: Recogniser) -> CellGrid:
    text = text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    limits.check(source, text.count("\n"), limits.ROWS, "rows")
    if hint := re.match(r'"?sep=([\t;|,])"?[\t;|,]*(?=\n)', text, re.IGNORECASE):
        separator, text = separator or hint[1], text[hint.end() :]
    separator = separator or _detect(text[:1_000_000], recognise)
    if separator == " ":
        text = "\n".join(re.sub(r"[ \t]+", " ", line.strip()) for line in text.split("\n"))
    limits.check(source, text.count(separator), limits.CELLS, "cells")
    # Strict parsing finds unclosed quotes, but would refuse a space after a closing one.
    if separator != " ":
        text = re.sub(f'" +(?=[{separator}\n]|$)', '"', text)
    rows = list(_rows(text, separator, source, strict=True))
    limits.check_shape(source, len(rows), max((len(row.cells) for row in rows), default=0))
    return CellGrid(source, rows, separator)


def _rows(text: str, separator: str, source: str, strict: bool) -> Iterator[Row]:
    reader = csv.reader(
        io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=strict
    )
    number = 1
    try:
        for record in reader:
            cells: list[Cell] = [clean(cell) for cell in record]
            if any(cells):
                yield Row(number, cells)
            number = reader.line_num + 1
    except csv.Error:
        if strict:
            raise InputError(
                f"{source}, row {number}: a quotation mark is misplaced or never closed, "
                f"or a cell is longer than {csv.field_size_limit():,} characters"
            ) from None


def _detect(text: str, recognise: Recogniser) -> str:
    """The separator that reveals the most headings, and failing that splits the most rows."""

    def head(separator: str) -> list[Row]:
        return list(itertools.islice(_rows(text, separator, "", False), 2 * limits.TITLE_ROWS))

    def merit(separator: str) -> tuple[int, int]:
        rows = [row for row in head(separator) if len(row.cells) > 1]
        if len(rows) < 2:
            return 0, len(rows)
        usual = Counter(len(row.cells) for row in rows).most_common(1)[0][0]
        wide = [row for row in rows if abs(len(row.cells) - usual) <= 1]
        return max(sum(map(recognise, row.cells[:50])) for row in wide), len(rows)

    present = [separator for separator in _SEPARATORS if separator in text]
    if present:
        return present[0] if len(present) == 1 else max(present, key=merit)
    widths = {len(row.filled) for row in head(" ")}
    return " " if len(widths) == 1 and widths != {1} else ","
