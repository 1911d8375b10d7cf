"""The pricing jobs of two days, read and checked against each other. Nothing here starts JAX."""

from typing import Any, NamedTuple

from jaxcredit.errors import InputError
from jaxcredit.io.job.inputs import MarketInputs, TradeInput, read_market, read_trades
from jaxcredit.io.job.loading import Job


class DayInputs(NamedTuple):
    market: MarketInputs
    trades: list[TradeInput]


class TwoDays(NamedTuple):
    before: DayInputs
    after: DayInputs
    days: int


def read_days(before: Job[Any], after: Job[Any]) -> TwoDays:
    first, second = before.spec, after.spec
    if second.valuation_date < first.valuation_date:
        raise InputError(
            f"{after.path} is dated {second.valuation_date}, before the {first.valuation_date} of "
            f"{before.path}; give the earlier job first"
        )
    if second.currency.upper() != first.currency.upper():
        raise InputError(
            f"{before.path} is in {first.currency}, but {after.path} in {second.currency}"
        )
    markets = read_market(before), read_market(after)
    old, new = (DayInputs(market, read_trades(market)) for market in markets)
    return TwoDays(old, new, (second.valuation_date - first.valuation_date).days)
