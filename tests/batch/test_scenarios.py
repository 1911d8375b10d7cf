import jax
import numpy as np
import polars as pl
import pytest

import jaxcredit as jc
from jaxcredit.batch.apply_scenarios import moved_model
from tests.batch import books
from tests.batch.books import SPREADS, TENORS, TRADES, assert_column, market, one_by_one

ONLY_B = np.arange(6) == 1


@pytest.mark.parametrize(
    ("move", "rebuilt", "correlation"),
    [
        ({"spread_shift": 0.005}, {"spreads": SPREADS + 0.005}, 0.3),
        ({"spread_scale": 2, "spread_shift": -0.001}, {"spreads": 2 * SPREADS - 0.001}, 0.3),
        ({"spread_scale": 2, "names": "B"}, {"spreads": SPREADS * (1 + ONLY_B[:, None])}, 0.3),
        ({"recovery_shift": -0.15}, {"recovery": 0.25}, 0.3),
        ({"recovery": 0.1, "names": ["B"]}, {"recovery": 0.4 - 0.3 * ONLY_B}, 0.3),
        ({"rate_shift": -0.04}, {"rate": -0.01}, 0.3),
        ({"correlation": 1.0}, {}, 1.0),
        ({"correlation_shift": -0.3, "rate_shift": 0.01}, {"rate": 0.04}, 0.0),
        (
            {"defaults": ["B"], "spread_scale": 3},
            {"defaulted": ONLY_B, "spreads": 3 * SPREADS},
            0.3,
        ),
    ],
)
def test_a_scenario_is_the_market_rebuilt_from_moved_quotes(move, rebuilt, correlation):
    values = jc.price_book(books.book(), jc.Scenario("moved", **move))
    assert (values.ids, values.scenarios) == (tuple(TRADES), ("base", "moved"))
    assert_column(values, 0, one_by_one(TRADES, market()))
    assert_column(values, 1, one_by_one(TRADES, market(**rebuilt), jc.Gaussian(correlation)))


def test_what_defaults_pay():
    one = jc.Scenario("one", defaults=["B"], default_recovery=0.25)
    values = jc.price_book(books.book(), [one, jc.Scenario("two", defaults=["A", "B"])])
    # B loses 12.5% of the pool and recovers 1/24, which retires senior notional and pays nothing.
    # The hedge's agreed upfront is still due on what is written down.
    share = 0.125 / 0.15
    expected = [[0, 3 * share, 3], [0, -share, -1], [0, 0, 0.05 / 0.85], [0, 1.5, 1.2]]
    np.testing.assert_allclose(values.default_payment[[0, 1, 2, 4]], expected, atol=1e-14)
    np.testing.assert_allclose(values.default_payment[3], [0, -0.8 * share, -0.8], atol=1e-14)
    after = market(defaulted=ONLY_B, settled=0.4 - 0.15 * ONLY_B)
    assert_column(values, 1, one_by_one(TRADES, after))
    assert values.pv[0, 2] == 0
    assert values.pnl[0, 2] == pytest.approx(values.default_payment[0, 2] - values.pv[0, 0])


def test_a_name_that_has_defaulted_does_not_default_again_or_change_its_recovery():
    book = jc.Book(TRADES, market(defaulted=ONLY_B), books.MODEL, tenors=TENORS)
    again = jc.Scenario("again", defaults=["B"], default_recovery=0.9, recovery=0.1, names=["B"])
    np.testing.assert_allclose(jc.price_book(book, again).pnl, 0, atol=1e-12)


def test_missing_quotes_stay_missing():
    missing = ONLY_B[:, None] & [False, True]
    book = jc.Book(TRADES, market(missing=missing), books.MODEL, tenors=TENORS, missing=missing)
    values = jc.price_book(book, jc.Scenario("wide", spread_shift=0.05, rate_shift=0.05))
    assert_column(values, 1, one_by_one(TRADES, market(SPREADS + 0.05, rate=0.08, missing=missing)))


def test_a_scenario_that_cannot_be_met_fails_alone():
    scenarios = [
        jc.Scenario("tight", spread_shift=-0.005),
        jc.Scenario("high", correlation_shift=0.8),
        jc.Scenario("rich", recovery_shift=0.7),
        jc.Scenario("wide", spread_shift=0.005),
    ]
    with pytest.raises(jc.InputError, match=r"'tight': the 3Y spread of A is -0.0002.*'equity'"):
        jc.price_book(books.book(), scenarios)
    values = jc.price_book(books.book(), scenarios, keep_going=True)
    assert [(f.scenario, len(f.ids)) for f in values.failures] == [
        ("tight", 5),
        ("high", 4),
        ("rich", 5),
    ]
    assert "correlation is 1.1" in values.failures[1].cause
    assert "recovery of A is 1.1" in values.failures[2].cause
    assert np.isnan(values.pv).sum(axis=0).tolist() == [0, 5, 4, 5, 0]
    assert_column(values, 4, one_by_one(TRADES, market(SPREADS + 0.005)))


def test_negative_spreads_are_floored_on_request_with_a_warning():
    with pytest.warns(jc.ModelWarning, match="'tight': negative spreads were floored"):
        values = jc.price_book(
            books.book(floor_negative=True), jc.Scenario("tight", spread_shift=-0.005)
        )
    assert_column(values, 1, one_by_one(TRADES, market(np.maximum(SPREADS - 0.005, 0))))


def test_sweeps_and_tables_longer_than_a_chunk():
    sweep = jc.Scenario.sweep(spread_shift=np.arange(25) * 1e-4, correlation=[0.1, 0.2, 0.5])
    assert sweep[5].name == "spread_shift=0.0001 correlation=0.5"
    values = jc.price_book(books.book(), sweep)
    assert_column(values, 75, one_by_one(TRADES, market(SPREADS + 0.0024), jc.Gaussian(0.5)))
    table = pl.DataFrame({"name": ["a", "b"], "spread_shift": [None, 1e-4], "correlation": 0.5})
    np.testing.assert_allclose(jc.price_book(books.book(), table).pv, values.pv[:, [0, 3, 6]])


def test_every_form_of_correlation_moves():
    def moved(model, **move):
        return moved_model(jax.tree.map(np.asarray, model), jc.Scenario("x", **move))

    matrix = np.array([[1, 0.2, -0.4], [0.2, 1, -0.4], [-0.4, -0.4, 1]])
    shifted = moved(jc.StudentT(matrix, 4), correlation_shift=0.1)
    np.testing.assert_allclose(shifted.correlation, matrix + 0.1 * (1 - np.eye(3)))
    with pytest.raises(jc.InputError, match="indefinite"):
        moved(jc.Gaussian(matrix), correlation_shift=-0.5)
    loadings = moved(jc.Gaussian.from_loadings([0.0, -0.4, 0.4]), correlation_shift=0.09).loadings
    np.testing.assert_allclose(loadings, [0.3, -0.5, 0.5])
    loadings = moved(jc.Gaussian.from_loadings([[0.3, 0.4], [0, 0]]), correlation=1).loadings
    np.testing.assert_allclose(loadings, [[0.6, 0.8], [1, 0]])
    curve = moved(jc.BaseCorrelation([0.03, 0.07], [0.2, 0.4]), correlation_shift=0.1)
    np.testing.assert_allclose(curve.correlations, [0.3, 0.5])
    assert moved(jc.BetaRecovery(books.MODEL, 0.1), correlation=0.6).model.correlation == 0.6
    with pytest.raises(jc.InputError, match="MarshallOlkin has no correlation"):
        moved(jc.MarshallOlkin(0.001), correlation=0.5)


@pytest.mark.parametrize(
    ("scenarios", "message"),
    [
        ([{"name": "a", "spread_shift": 50}], "spread_shift is 50, but must be a decimal"),
        ([{"name": "a", "spread_bp": 50}], "key is 'spread_bp'"),
        ([{"name": "a", "rate_shift": np.nan}], "finite"),
        ([{"name": "a", "recovery": 0.3, "recovery_shift": 0.1}], "not both"),
        ([{"name": "a", "default_recovery": 0.3}], "goes with defaults"),
        ([{"name": "a", "defaults": {"A": 0.3}}], "list of names"),
        ([{"name": "a", "defaults": ["Z"]}], "'Z' is in no pool"),
        ([{"name": "a", "names": []}], "empty"),
        ([{"name": "a"}, {"name": "a"}], "same name"),
        ([{"name": "base", "correlation": 0.1}], "unmoved market"),
        ([{"correlation": 0.1}], "name is required"),
        (0.01, "must be a list"),
    ],
)
def test_bad_scenarios(scenarios, message):
    with pytest.raises(jc.InputError, match=message):
        jc.price_book(books.book(), scenarios)
