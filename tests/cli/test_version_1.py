from pathlib import Path

import pytest

from jaxcredit.io.job.inputs import read_market, read_trades
from jaxcredit.io.job.loading import load_job
from jaxcredit.io.job.schema import PriceJob

JOB = Path(__file__).parent / "version_1" / "job.toml"
KEYS = {
    *("id", "type", "maturity", "side", "notional", "coupon_bp", "engine", "paths", "stderr"),
    *("par_spread_bp", "upfront_pct", "pv", "protection", "annuity", "expected_loss", "accrued"),
    *("cash_settlement", "variance_ratio", "expected_loss_by_date"),
}


def test_a_stored_job_opens_whole():
    market = read_market(load_job(JOB, PriceJob))
    assert [trade.pool for trade in read_trades(market)] == [None, "pair", *["pool"] * 6]
    assert market.tables["pool"].recovery.tolist() == [0.4, 0.4, 0.3, 0.4, 0.15]
    assert market.tables["pair"].names == ("Alder Rail", "Cedar Bank")


@pytest.mark.slow
def test_a_stored_job_prices_with_the_same_keys(run):
    trades = {
        trade["id"]: trade for trade in run("price", JOB, "--format", "json").json()["trades"]
    }
    assert all(trade.keys() >= KEYS for trade in trades.values())
    assert {"price_pct", "par_coupon_bp"} <= trades["note"].keys()
    assert trades["quoted"]["par_spread_bp"] == pytest.approx(105.8)
    assert trades["index"]["par_spread_bp"] == pytest.approx(100)
    assert 50 < trades["risky seller"]["par_spread_bp"] < 65
