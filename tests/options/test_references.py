"""The three sets of reference options through `jaxcredit price`, to their stated tolerances."""

import csv
import json
import logging

import numpy as np
import pytest
from numpy.testing import assert_allclose

pytestmark = pytest.mark.slow


def rows_of(path):
    with open(path) as file:
        return list(csv.DictReader(file))


def column(rows, key):
    return np.array([float(row[key]) for row in rows])


def inline(value):
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {inline(item)}" for key, item in value.items()) + " }"
    return f"[{', '.join(map(inline, value))}]" if isinstance(value, list) else json.dumps(value)


@pytest.fixture
def priced(run, tmp_path):
    def price(date, discount, trades, command="price", **keys):
        if isinstance(trades, list):
            trades = [{"id": str(k), **trade} for k, trade in enumerate(trades)]
        discount = discount if isinstance(discount, dict) else {"file": str(discount)}
        keys |= {"version": 1, "valuation_date": date, "discount": discount, "trades": trades}
        (tmp_path / "job.toml").write_text("\n".join(f"{k} = {inline(v)}" for k, v in keys.items()))
        flags = ["--measures", "vega"] * (command == "risk")
        return run(command, tmp_path / "job.toml", "--format", "json", *flags).json()["trades"]

    return price


def near(found, wanted, tolerance, what):
    """`pytest -rP --log-level INFO` lists the gaps."""
    logging.info("%s: %.3g of %g", what, np.max(np.abs(found - wanted)), tolerance)
    assert_allclose(found, wanted, rtol=0, atol=tolerance, err_msg=what)


@pytest.mark.parametrize("curve", ["italy", "inverted"])
def test_single_names(data, priced, curve):
    folder = data / "cds_options_2014-02-05"
    pool = {"file": str(folder / "curves.csv"), "columns": {"name": "curve"}}

    def price(rows, **terms):
        trades = [
            {"type": "cds_option", "name": curve, "right": "payer", "maturity": row["maturity"]}
            | {"expiry": row.get("expiry") or row["start"]}
            | {key: float(row.get(key, 1)) for key in ("strike_bp", "volatility")}
            | terms
            for row in rows
        ]
        return priced("2014-02-05", folder / "rates.csv", trades, pool=pool, calendar="weekends")

    def own(name):
        return [row for row in rows_of(folder / name) if row["curve"] == curve]

    options, swaps = own("quantlib_options.csv"), own("quantlib_forwards.csv")
    kinds = {
        "payer_knockout": {},
        "receiver": {"right": "receiver"},
        "payer_no_knockout": {"knock_out": False},
    }
    for key, terms in kinds.items():
        near(column(price(options, **terms), "pv"), column(options, key), 1e-8, key)
    for key in ("protection", "annuity"):
        near(column(price(swaps), key), column(swaps, key), 1e-8, key)
    if swaps := own("bloomberg_forward.csv"):
        found = price(swaps)
        near(column(found, "par_spread_bp"), column(swaps, "forward_spread_bp"), 0.004, "Bloomberg")
        near(column(found, "annuity"), column(swaps, "annuity"), 0.002, "Bloomberg's annuity")
        # The source says that these are no test of Black's formula, and what they imply.
        quotes = [r | swaps[0] for r in rows_of(folder / "bloomberg_payers.csv")]
        gaps = 1e7 * column(price(quotes, volatility=0.4), "pv") - column(quotes, "payer")
        assert 1000 < gaps.max() < 1100


class Bloomberg2014:
    def __init__(self, data, priced, index):
        self.folder, self.priced, self.index = data / "index_options_bloomberg_2014", priced, index
        self.rows, quotes = (
            rows_of(self.folder / f"{index}_{x}.csv") for x in ("options", "quotes")
        )
        self.high_yield = index == "cdx_hy21"
        self.recovery = 0.3 if self.high_yield else 0.4
        key, heading = ("quoted_price", "price") if self.high_yield else ("quoted_spread_bp",) * 2
        self.quotes = [
            {"maturity": q["maturity"], "coupon_bp": 500, key: float(q[heading])} for q in quotes
        ]
        rows = rows_of(self.folder / "forwards.csv")
        self.forwards = {
            r["source"]: float(r["forward_value"]) for r in rows if r["index"] == index
        }

    def price(self, right, key="pv", pool=None, strike=None, command="price", **terms):
        heading = "strike_price" if self.high_yield else "strike_bp"
        shared = {"type": "index_option", "right": right, "expiry": "2014-03-19", "coupon_bp": 500}
        shared |= {"maturity": "2018-12-20", "volatility": 0.3, "volatility_of": "spread"}
        shared |= {"notional": 1e8, "recovery": self.recovery, **terms}
        trades = [
            shared | (strike(r) if strike else {heading: float(r[heading])}) for r in self.rows
        ]
        date, currency = ("2014-02-13", "USD") if self.high_yield else ("2014-02-06", "EUR")
        pool = pool or {"index": self.quotes, "recovery": self.recovery}
        keys = {"pool": pool, "currency": currency, "calendar": "weekends", "roll": "2009"}
        rates = self.folder / f"{self.index}_rates.csv"
        return column(self.priced(date, rates, trades, command, **keys), key)

    def check_from_quotes(self):
        forward = 1e6 * self.price("payer", "forward_pct")
        near(forward, self.forwards["opengamma_index_curve"], 0.01, "forward")
        found = {right: self.price(right) for right in ("payer", "receiver")}
        for right, values in found.items():
            near(values, column(self.rows, f"from_quotes_{right}"), 5, f"from quotes, {right}")
        return found


def test_high_yield_21(data, priced):
    case = Bloomberg2014(data, priced, "cdx_hy21")
    for right, values in case.check_from_quotes().items():
        near(values, column(case.rows, f"bloomberg_{right}"), 1e4, f"Bloomberg, {right}")
        given = case.price(right, forward_pct=case.forwards["bloomberg"] / 1e6)
        near(given, column(case.rows, f"opengamma_{right}"), 110, f"OpenGamma, {right}")
    names = {"file": str(case.folder / "cdx_hy21_constituents.csv")}
    forward = 1e6 * case.price("payer", "forward_pct", names)
    near(forward, case.forwards["opengamma_constituents"], 0.01, "constituents")
    scaled = case.forwards["opengamma_scaled_constituents"]
    near(
        1e6 * case.price("payer", "forward_pct", names | {"index": case.quotes}),
        scaled,
        0.01,
        "scaled",
    )
    vega = case.price("payer", "vega", command="risk", forward_pct=scaled / 1e6)
    near(vega / column(case.rows, "opengamma_vega"), 1, 0.005, "vega")


def test_crossover_20(data, priced):
    case = Bloomberg2014(data, priced, "xover20")
    amounts = case.price("payer", "exercise_amount_pct") / 100
    near(amounts, column(case.rows, "isda_exercise_amount"), 5e-8, "exercise amount")
    strikes = column(case.rows, "strike_bp")
    usual, given = (strikes >= 260) & (strikes <= 500), {}

    def their_strike(row):
        return {"strike_price": 100 * (1 - float(row["bloomberg_exercise_amount"]))}

    for right, values in case.check_from_quotes().items():
        theirs = column(case.rows, f"bloomberg_{right}")
        near(values[usual], theirs[usual], 5.5e4, f"Bloomberg from quotes, {right}")
        forward = case.forwards["bloomberg"] / 1e6
        given[right] = case.price(right, strike=their_strike, forward_pct=forward)
        near(given[right], theirs, 500, f"Bloomberg on its forward, {right}")
    near(
        np.minimum(*given.values()),
        column(case.rows, "opengamma_out_of_the_money"),
        110,
        "OpenGamma",
    )


@pytest.mark.parametrize(
    ("index", "kind", "in_2021", "in_2022", "from_ore"),
    [("cdx_ig36", "spread", 0.3, 5, 0.15), ("cdx_hy36", "price", 3.5, 12, 2)],
)
def test_markit(data, priced, index, kind, in_2021, in_2022, from_ore):
    folder = data / "index_options_markit_2021-04-22"
    path, quotes = folder / f"{index}_options.csv", rows_of(folder / "index_quotes.csv")
    (quote,) = (q for q in quotes if (q["index"], q["maturity"]) == (index, "2026-06-20"))
    shared = {"type": "index_option", "maturity": "2026-06-20", "volatility_of": kind}
    shared |= {key: float(quote[key]) for key in ("coupon_bp", "recovery")}
    spread, rows = {"quoted_spread_bp": float(quote["spread_bp"])}, rows_of(path)
    forwards = {f["expiry"]: f for f in rows_of(folder / "forwards.csv") if f["index"] == index}

    def price(trades, rates="rates.csv"):
        return priced("2021-04-22", folder / rates, trades, calendar="weekends")

    def entries(more):
        keys = ("strike_bp", "strike_price", "volatility")
        return [
            shared
            | {"expiry": row["expiry"], "right": row["side"]}
            | more(row)
            | {key: float(row[key]) for key in keys if key in row}
            for row in rows
        ]

    unread = [key for key in rows[0] if key.startswith(("markit", "from_quotes", "ore"))]
    as_saved = {"file": str(path), "columns": {"right": "side"}, "ignore_columns": unread}
    found = price(as_saved | shared | spread)
    premiums, markit = column(found, "premium_bp"), column(rows, "markit_bp")
    near(premiums, column(rows, "from_quotes_bp"), 0.001, "from quotes")
    wanted = column([forwards[row["expiry"]] for row in rows], "from_quotes")
    near(column(found, "forward_pct") / 100, wanted, 1e-7, "forward")
    early = np.array([row["expiry"] < "2022" for row in rows])
    near(premiums[early], markit[early], in_2021, "Markit, 2021")
    near(premiums[~early], markit[~early], in_2022, "Markit, 2022")
    given = entries(
        lambda r: {"forward_pct": 100 * float(forwards[r["expiry"]]["markit_by_parity"])}
    )
    near(column(price(given), "premium_bp"), markit, 0.5, "Markit, on its forward")
    factors = {
        "file": str(folder / "ore_discount_factors.csv"),
        "columns": {"discount_factor": "factor"},
    }
    black = priced(
        "2021-04-22", factors, entries(lambda _: spread | {"method": "black"}), calendar="weekends"
    )
    near(column(black, "premium_bp"), column(rows, "ore_black_bp"), from_ore, "ORE's Black")
