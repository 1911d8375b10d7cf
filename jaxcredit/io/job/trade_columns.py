"""The columns of a table of trades.

A term with a default has `hints` or a `suspect`, or the trade could take that default in silence.
"""

from jaxcredit.io.tables import Field, suspects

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
