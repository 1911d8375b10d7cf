"""A five-name job as plain values, which tests edit and write out as files."""

import copy
import json

import numpy as np

import jaxcredit as jc
from jaxcredit.io.job.book import build_books
from jaxcredit.io.job.inputs import read_market, read_trades
from jaxcredit.io.job.loading import load_job
from jaxcredit.io.job.market import Markets
from jaxcredit.io.job.schema import PriceJob
from jaxcredit.products.strips import strips

TENORS, MATURITY = ["1Y", "3Y", "5Y"], "2030-12-20"
GAUSSIAN = {"type": "gaussian", "correlation": 0.3}
TERMS = {"maturity": MATURITY, "coupon_bp": 300, "notional": 1e7}


def both_sides(kind, first, second=None):
    terms = {"type": kind, **TERMS}
    if kind == "first_loss":
        del terms["notional"]
    return [
        {"id": f"{kind} bought", **terms, **first},
        {"id": f"{kind} sold", **terms, **(second or first), "side": "sell"},
    ]


TRANCHES = both_sides(
    "tranche",
    {"attachment": 0, "detachment": 0.13, "upfront_pct": 20},
    {"attachment": 0.17, "detachment": 0.8},
)
PLAIN = {
    "valuation_date": "2025-10-24",  # a Friday
    "names": list("ABCDE"),
    "tenors": TENORS,
    "spreads": np.array(
        [[40, 70, 95], [80, np.nan, 130], [110, 150, 180], [160, 210, np.nan], [900, 750, 700]]
    ),
    "recovery": np.array([0.4, 0.25, 0.35, 0.45, 0.3]),
    "notional": np.array([1e7, 1e7, 1.1e7, 0.9e7, 1e7]),
    "rates": np.array([0.04, 0.037, 0.039]),
    "pool": {},
    "model": GAUSSIAN,
    "trades": TRANCHES,
}
INDEX = [
    {"maturity": "3Y", "spread_bp": 205.0},
    {"maturity": "5Y", "quoted_spread_bp": 255.0, "coupon_bp": 100, "recovery": 0.4},
]
_FLOORED = np.array([[300, 60, 150], *PLAIN["spreads"][1:]])
POOLS = {
    "plain": {},
    "seasoned": {"pool": {"defaulted": {"C": 0.62}}},
    "scaled": {"pool": {"index": INDEX}},
    "floored": {"pool": {"floor_negative_hazards": True}, "spreads": _FLOORED},
    "scaled and floored": {
        "pool": {"floor_negative_hazards": True, "index": INDEX},
        "spreads": _FLOORED,
    },
}


def inputs(base=PLAIN, **changes):
    return copy.deepcopy(base | changes)


def toml(value):
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{json.dumps(k)} = {toml(v)}" for k, v in value.items()) + " }"
    if isinstance(value, list | np.ndarray):
        return "[" + ", ".join(map(toml, value)) + "]"
    return json.dumps(value)


def write(folder, given):
    folder = folder / f"job{len(list(folder.iterdir()))}"
    folder.mkdir()
    columns = {key: given[key] for key in ("recovery", "notional")} | given.get("columns", {})
    columns |= dict(zip(given["tenors"], given["spreads"].T, strict=True))
    rows = [["name", *columns], *zip(given["names"], *columns.values(), strict=True)]
    lines = (",".join("" if str(cell) == "nan" else str(cell) for cell in row) for row in rows)
    (folder / "names.csv").write_text("\n".join(lines))
    rates = zip(("1Y", "3Y", "7Y"), given["rates"], strict=True)
    text = "".join(f"{tenor},ois,{100 * rate}\n" for tenor, rate in rates)
    (folder / "rates.csv").write_text("tenor,instrument,rate_pct\n" + text)
    keys = {"version": 1, "discount": {"file": "rates.csv"}}
    keys |= {"pool": {"file": "names.csv", **given["pool"]}}
    others = ("valuation_date", "currency", "model", "engine", "trades", "scenarios")
    keys |= {key: given[key] for key in others if key in given}
    if "matrix" in keys["model"]:
        rows = zip(given["names"], keys["model"]["matrix"], strict=True)
        lines = [["", *given["names"]], *([name, *map(str, row)] for name, row in rows)]
        (folder / "matrix.csv").write_text("\n".join(map(",".join, lines)))
        keys["model"] = keys["model"] | {"matrix": "matrix.csv"}
    (folder / "job.toml").write_text("".join(f"{k} = {toml(v)}\n" for k, v in keys.items()))
    return folder / "job.toml"


def by_scenario(document, key):
    """From a batch's JSON, `[scenarios, trades]`. The first scenario is the unmoved market."""
    return np.transpose([trade[key] for trade in document["trades"]])


def built(path):
    """The one book that `jaxcredit price` makes of a job."""
    market = read_market(load_job(path, PriceJob))
    (book,) = build_books(Markets(market), read_trades(market))
    return book


def values(book, market=None, model=None, trades=None):
    """In the shapes that a risk report prices in, which spares a compilation."""
    ((strip, _),) = strips(trades or book.trades, most=8)
    setting = (market or book.pool.market, model or book.pool.model, book.engine)
    return np.asarray(jc.price(strip, *setting).pv)
