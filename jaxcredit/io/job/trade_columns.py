"""The columns of a table of trades.

A term with a default has `hints` or a `suspect`, or the trade could take that default in silence.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from jaxcredit.io.tables import Field, suspects
from jaxcredit.io.tables.fields import mapping
from jaxcredit.io.tables.table import Column

_SIDE_HEADINGS = (
    *(
        "direction",
        "buy/sell",
        "b/s",
        "buy or sell",
        "sell/buy",
        "bought/sold",
        "buy/sell protection",
    ),
    *("pay/rec", "pay/receive", "p/r", "payer/receiver", "rec/pay", "pay or receive", "long/short"),
    "protection side",
)
COLUMNS = (
    Field("id", "text", ("trade id", "trade", "deal id"), by_values_only=True),
    Field("type", "text", ("trade type", "product")),
    Field("pool", "text"),
    Field("maturity", "date_or_tenor", ("maturity date", "tenor")),
    Field("maturity_years", "number"),
    Field(
        "start_date",
        "date",
        ("start", "forward start", "forward start date", "protection start", "effective date"),
        suspect=suspects.start_date,
        by_values_only=True,
    ),
    Field(
        "frequency",
        "text",
        ("payment frequency", "coupon frequency", "pay freq", "freq"),
        suspect=suspects.frequency,
    ),
    Field("accrual_on_default", "bool", suspect=suspects.no_accrual),
    Field(
        "coupon_bp",
        "bp",
        ("running", "running coupon"),
        hints=("premium", "fixed", "spread", "strike", "cpn"),
        suspect=suspects.coupon,
    ),
    Field("upfront_pct", "percent", hints=("puf", "points", "upf"), suspect=suspects.upfront),
    Field(
        "notional",
        "number",
        ("nominal",),
        hints=("amount", "size", "face", "quantity", "qty", "principal", "position", "amt", "mm"),
        suspect=suspects.notional,
        money=True,
    ),
    Field("side", "text", _SIDE_HEADINGS, suspect=suspects.side),
    Field("currency", "text", ("ccy",)),
    Field("name", "text", ("ticker", "reference entity")),
    Field("quoted_spread_bp", "bp"),
    Field("quoted_upfront_pct", "percent"),
    Field("quoted_price", "number", by_values_only=True),
    Field("recovery", "fraction", ("recovery rate",)),
    Field(
        "fixed_recovery",
        "fraction",
        ("fixed recovery rate", "digital recovery"),
        suspect=suspects.fixed_recovery,
        by_values_only=True,
    ),
    Field("index_factor", "fraction", suspect=suspects.index_factor, by_values_only=True),
    Field("attachment", "fraction", ("attach", "attachment point")),
    Field("detachment", "fraction", ("detach", "detachment point")),
    Field("amortize", "bool", ("amortise",)),
    Field("attachment_amount", "number", money=True),
    Field("detachment_amount", "number", money=True),
    Field("rank", "integer"),
    Field("count", "integer"),
    Field("seller", "text"),
)
OPTION_COLUMNS = (
    Field("right", "text", ("option type", "option right", "call/put", "put/call")),
    Field("expiry", "date", ("expiry date", "expiration", "expiration date", "option expiry")),
    Field("strike_bp", "bp", ("strike spread",)),
    Field("strike_price", "number", ("price strike",), by_values_only=True),
    Field("volatility", "number", ("vol", "implied vol", "implied volatility", "mid vol")),
    Field("volatility_of", "text", ("volatility type", "vol type")),
    Field("premium_bp", "bp", by_values_only=True),
    Field("surface", "text"),
    Field("method", "text"),
    Field("knock_out", "bool", ("ko",), suspect=suspects.no_knock_out),
    Field("forward_pct", "percent", by_values_only=True),
    Field("forward_price", "number", ("fwd price",), by_values_only=True),
    Field("defaulted_before", "text"),
    Field("defaulted_fraction", "fraction"),
    Field("default_recovery", "fraction", by_values_only=True),
)
"""Looked for only in a table that has options, since other trades' files use these words too."""


def ask_about_strikes(found: Mapping[str, Column], rows: Sequence[Mapping[str, Any]]) -> None:
    """A strike with no unit may be a price, if it is near 100 and the index is a high-yield one."""
    column = found.get("strike_bp")
    if column is None or column.heading.key != "strike" or column.heading.unit:
        return
    options = column.table.options
    if "strike_bp" in (*options.columns, *options.units):
        return
    strikes = [
        row["strike_bp"] for row in rows if "strike_bp" in row and row.get("coupon_bp", 500) > 300
    ]
    if strikes and any(70 <= strike <= 125 for strike in strikes):
        spread, price = (mapping(key, column.label) for key in ("strike_bp", "strike_price"))
        column.table.faults.add(
            column.error(f"is this a spread or a price? Set {spread} or {price}")
        )
