"""Users' tables, from CSV, TSV, xlsx, Parquet, or a pandas or polars frame.

Where a table could mean two things, reading stops with its file, row, column and a remedy.
"""

from jaxcredit.io.tables.fields import Field
from jaxcredit.io.tables.history import read_history
from jaxcredit.io.tables.matrix import MatrixTable, read_matrix
from jaxcredit.io.tables.options import PoolOptions, RateOptions, TableOptions
from jaxcredit.io.tables.pool import read_pool
from jaxcredit.io.tables.pool_table import PoolTable
from jaxcredit.io.tables.rates import RateTable, read_rates
from jaxcredit.io.tables.records import Record, read_records
from jaxcredit.io.tables.series import SeriesTable, read_series
from jaxcredit.io.tables.table import Origin

__all__ = [
    "Field",
    "MatrixTable",
    "Origin",
    "PoolOptions",
    "PoolTable",
    "RateOptions",
    "RateTable",
    "Record",
    "SeriesTable",
    "TableOptions",
    "read_history",
    "read_matrix",
    "read_pool",
    "read_rates",
    "read_records",
    "read_series",
]
