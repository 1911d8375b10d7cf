"""How large a table may be. Each limit is checked before the work that it guards."""

from jaxcredit.errors import InputError

FILE_BYTES = 200_000_000
UNPACKED_BYTES = 500_000_000
ROWS = 1_000_000
COLUMNS = 20_000
CELLS = 10_000_000
NAMES = 200_000
TENORS = 200
PILLARS = 50_000
TITLE_ROWS = 50
FIRST_YEAR, LAST_YEAR = 1900, 2200
TENOR_YEARS = 100


def check(source: str, count: int, limit: int, what: str) -> None:
    if count > limit:
        raise InputError(f"{source}: {count:,} {what} is over the limit of {limit:,}")


def check_shape(source: str, rows: int, columns: int) -> None:
    check(source, rows, ROWS, "rows")
    check(source, columns, COLUMNS, "columns")
    check(source, rows * columns, CELLS, "cells")
