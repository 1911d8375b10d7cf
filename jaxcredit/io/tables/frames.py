"""pandas and polars frames, and Parquet files. pandas is never imported."""

import datetime
import io
import math
from decimal import Decimal
from typing import Any

import numpy as np

from jaxcredit.errors import InputError
from jaxcredit.io.tables import limits
from jaxcredit.io.tables.cells import Cell, CellGrid, Row, clean


def read_parquet(data: bytes, source: str) -> CellGrid:
    import polars as pl

    try:
        rows = pl.scan_parquet(io.BytesIO(data)).select(pl.len()).collect().item()
        limits.check_shape(source, rows, len(pl.read_parquet_schema(io.BytesIO(data))))
        return read_frame(pl.read_parquet(io.BytesIO(data)), source)
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError):
        raise InputError(f"{source}: not a readable Parquet file") from None


def read_frame(frame: Any, source: str) -> CellGrid:
    limits.check_shape(source, *frame.shape)
    names = list(frame.columns)
    if hasattr(frame, "iloc"):
        columns = [_from_pandas(frame.iloc[:, index]) for index in range(len(names))]
        # The index is data unless it only counts rows.
        if any(frame.index.names) or frame.index.dtype.kind not in "iu":
            levels = [frame.index.get_level_values(n) for n in range(frame.index.nlevels)]
            names = [level.name for level in levels] + names
            columns = [_from_pandas(level) for level in levels] + columns
    else:
        columns = [
            list(column.to_numpy()) if str(column.dtype) == "Float32" else column.to_list()
            for column in frame.get_columns()
        ]
    # The levels of pandas' MultiIndex are rows of a header, all of them numbered 0.
    depth = getattr(frame.columns, "nlevels", 1)
    stacks = [
        n if isinstance(n, tuple) and depth > 1 else (*[None] * (depth - 1), n) for n in names
    ]
    records = [(0, layer) for layer in zip(*stacks, strict=True)]
    records += enumerate(zip(*columns, strict=True), 1)
    rows = [Row(number, [_cell(value) for value in row]) for number, row in records]
    return CellGrid(source, [row for row in rows if row.filled])


def _from_pandas(column: Any) -> list[Any]:
    values = column.to_numpy() if column.dtype.kind == "f" else column.tolist()
    return [
        None if missing else value for value, missing in zip(values, column.isna(), strict=True)
    ]


def _cell(value: Any) -> Cell:
    if isinstance(value, bool | np.bool_):
        return "true" if value else "false"
    if isinstance(value, int | np.integer):
        return int(value)
    if isinstance(value, float | np.floating | Decimal):
        # By way of text, so that a 32-bit 0.4 stays 0.4.
        number = float(value) if isinstance(value, float) else float(str(value))
        return "" if math.isnan(number) else number
    if isinstance(value, datetime.date):
        return datetime.date(value.year, value.month, value.day)
    return "" if value is None else clean(str(value))
