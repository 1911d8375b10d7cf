import warnings
from importlib import resources

import polars as pl
import pytest

import calibration
import jaxcredit as jc


@pytest.fixture(scope="session")
def tables():
    """The example's statements and macro series."""
    folder = resources.files("jaxcredit") / "examples" / "firm"
    return tuple(pl.read_csv(folder / name) for name in ("statements.csv", "macro.csv"))


@pytest.fixture(scope="session")
def price():
    """`price_firm` with no bootstrap unless asked. Tests read warnings from the result."""

    def call(*tables, **keys):
        merton = {"cash_flow": "operating_cash_flow", "debt_service": ["interest", "repayments"]}
        usual = {} if "default_probability" in keys else merton
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", jc.ModelWarning)
            return calibration.price_firm(
                *tables, **{"risk_free": 0.03, "resamples": 0, **usual, **keys}
            )

    return call


@pytest.fixture(scope="session")
def dated():
    """A frame of the given columns, one row a quarter from 1900."""

    def frame(**columns):
        table = pl.DataFrame(columns)
        quarters = [f"{1900 + k // 4}Q{k % 4 + 1}" for k in range(len(table))]
        return table.with_columns(quarter=pl.Series(quarters))

    return frame
