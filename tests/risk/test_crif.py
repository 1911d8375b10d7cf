import csv

import numpy as np
import pytest

from tests.risk.jobs import TERMS, both_sides, inputs, write

LABELS = {
    "ISIN": ["US0000000011", "US0000000029", "ISIN:XS0000000037", "D senior", "US0000000052"],
    "SIMM bucket": [2, 3.0, 12, "residual", 8],
}
SWAPS = inputs(trades=both_sides("cds", {"name": "A"}, {"name": "C"}), columns=LABELS)


@pytest.fixture
def crif(run, tmp_path):
    def call(given, *options):
        path = tmp_path / "crif.csv"
        outcome = run("risk", write(tmp_path, given), "--crif", path, "--format", "json", *options)
        rows = list(csv.DictReader(path.open())) if outcome.code == 0 else None
        return rows, outcome

    return call


def test_tranches_have_every_name_and_a_base_correlation(crif):
    rows, outcome = crif(inputs(columns=LABELS, pool={"index_family": "CDX IG"}))
    assert "warning" not in outcome.err and "did not read" not in outcome.err
    qualifiers = [
        "ISIN:US0000000011",
        "ISIN:US0000000029",
        "ISIN:XS0000000037",
        "D senior",
        "ISIN:US0000000052",
    ]
    labels = list(zip(qualifiers, ["2", "3", "12", "Residual", "8"], strict=True))
    for trade in outcome.json()["trades"]:
        expected = {
            ("Risk_CreditQ", *label, tenor.lower(), "USD"): amount
            for label, name in zip(labels, trade["names"], strict=True)
            for tenor, amount in name["cs01_by_tenor"].items()
            if amount
        }
        expected["Risk_BaseCorr", "CDX IG", "", "", ""] = trade["correlation_delta"]
        keys = ("RiskType", "Qualifier", "Bucket", "Label1", "Label2")
        found = {
            tuple(map(row.get, keys)): float(row["AmountUSD"])
            for row in rows
            if row["TradeID"] == trade["id"]
        }
        assert found == pytest.approx(expected)


def test_the_columns_are_isdas(crif, data):
    with (data / "crif_credit" / "crif.csv").open() as file:
        theirs = next(csv.reader(file))
    assert list(crif(SWAPS)[0][0])[: len(theirs)] == theirs


def test_other_tenors_are_shared_out_linearly(crif):
    rows, outcome = crif(inputs(SWAPS, tenors=["6M", "4Y", "7Y"]))
    short, four, seven = outcome.json()["trades"][0]["names"][0]["cs01_by_tenor"].values()
    found = {row["Label1"]: float(row["Amount"]) for row in rows if row["TradeID"] == "cds bought"}
    assert found == pytest.approx(
        {"1y": short, "3y": four / 2, "5y": four / 2 + 0.6 * seven, "10y": 0.4 * seven}
    )


def test_a_quoted_swap_takes_its_names_label(crif):
    quoted = {
        "id": "own",
        "type": "cds",
        **TERMS,
        "name": "b",
        "quoted_spread_bp": 90,
        "recovery": 0.4,
    }
    rows, _ = crif(inputs(SWAPS, trades=[quoted]))
    assert {(row["Qualifier"], row["Bucket"]) for row in rows} == {("ISIN:US0000000029", "3")}


def test_what_is_filled_in_is_said(crif):
    rows, outcome = crif(inputs(SWAPS, columns={}, currency="EUR"))
    assert (rows[0]["Qualifier"], rows[0]["Bucket"], rows[0]["AmountUSD"]) == ("A", "Residual", "")
    assert all(
        text in outcome.err for text in ("no qualifier column", "no bucket column", "--usd-rate")
    )
    rows, _ = crif(inputs(SWAPS, currency="EUR"), "--usd-rate", 1.1)
    amounts = np.array([[row["Amount"], row["AmountUSD"]] for row in rows], float)
    np.testing.assert_allclose(amounts[:, 1], 1.1 * amounts[:, 0])


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        (LABELS | {"SIMM bucket": [1, 2, 13, 4, 5]}, (), "the bucket of 'C' is '13'"),
        (LABELS | {"ISIN": list("XXYZW")}, (), "X is in both bucket 2 and bucket 3"),
        (LABELS, ("--usd-rate", 1.1), "not in USD"),
    ],
)
def test_refusals(crif, columns, options, message):
    outcome = crif(inputs(SWAPS, columns=columns), *options)[1]
    assert outcome.code == 2 and message in outcome.err


@pytest.mark.slow
def test_ore_gives_a_margin(crif, tmp_path):
    """Run `pip install open-source-risk-engine` first. SIMM weighs base correlation by 10."""
    ore = pytest.importorskip("ORE")
    rows, outcome = crif(inputs(columns=LABELS, pool={"index_family": "CDX IG"}))
    given = ore.InputParameters()
    given.setAsOfDate("2025-10-24")
    given.setResultsPath(str(tmp_path))
    given.setSimmVersion("2.6")
    for setting in ("Base", "SimmResult"):
        getattr(given, f"set{setting}Currency")("USD")
    given.setSimmCalculationCurrencyCall("USD")
    given.setSimmCalculationCurrencyPost("USD")
    given.setConventions("<Conventions/>")
    given.setTodaysMarketParams("<TodaysMarket/>")
    given.setCurveConfigs("<CurveConfiguration/>")
    given.setCrifFromBuffer((tmp_path / "crif.csv").read_text())
    given.insertAnalytic("SIMM")
    app = ore.OREApp(given, str(tmp_path / "log.txt"), 31, False)
    app.run(ore.StrVector(), ore.StrVector())
    report = app.getReport("simm")
    margins = dict(
        zip(zip(*map(report.dataAsString, (3, 4)), strict=True), report.dataAsReal(7), strict=True)
    )
    assert margins["BaseCorr", "All"] == pytest.approx(
        10 * abs(outcome.json()["book"]["correlation_delta"])
    )
    assert all(margins["Delta", row["Bucket"]] > 0 for row in rows if row["Bucket"])
