"""The returns of a history job, against pandas. Nothing here starts JAX."""

import numpy as np
import pandas as pd
import pytest

from jaxcredit.errors import InputError
from tests.io.job.conftest import read_job

DAYS = pd.bdate_range("2023-11-01", "2024-04-17", name="date")
PRICES = pd.DataFrame(np.random.default_rng(0).uniform(50, 60, (len(DAYS), 2)), DAYS, ["A", "B"])


def returns_of(folder, prices, keys):
    prices.to_csv(folder / "prices.csv")
    (folder / "job.toml").write_text(f'version = 1\n[history]\nfile = "prices.csv"\n{keys}\n')
    return read_job(folder / "job.toml")


@pytest.mark.parametrize(("frequency", "rule"), [("Weekly", "W-SUN"), ("monthly", "ME")])
def test_calendar_weeks_and_months(tmp_path, frequency, rule):
    """Holidays shift a count of dates, but not a week."""
    prices = PRICES.drop([*pd.bdate_range("2023-12-25", "2024-01-01"), pd.Timestamp("2024-03-29")])
    prices.loc["2024-02-09", "B"] = np.nan
    found = returns_of(tmp_path, prices, f'kind = "prices"\nfrequency = "{frequency}"').items
    expected = np.diff(np.log(prices.resample(rule).last().to_numpy()), axis=0)
    np.testing.assert_allclose(found.values, expected, atol=1e-14)
    assert str(found.dates[-1]) == "2024-04-17"


def test_returns_cannot_be_sampled(tmp_path):
    with pytest.raises(InputError, match="frequency goes with prices or spreads"):
        returns_of(tmp_path, PRICES, 'kind = "returns"\nfrequency = "weekly"')


def test_a_name_that_comes_late_gets_a_warning(tmp_path):
    prices = PRICES.assign(B=PRICES.B["2024-02-01":])
    assert "B from 2024-02-01 to 2024-04-17" in returns_of(tmp_path, prices, 'kind = "prices"').said
    assert not returns_of(tmp_path, prices, 'kind = "prices"\nfirst_date = 2024-02-01').said
