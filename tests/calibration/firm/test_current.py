import datetime

import numpy as np
import polars as pl
import pytest
from scipy import stats

import jaxcredit as jc
from calibration.firm.accounts import Accounts
from calibration.firm.current import forecast
from calibration.firm.current.outlook import MacroScenario, forecast_of, outlook
from calibration.firm.current.paths import Stressed, cash_paths
from calibration.firm.current.plan import CashPlan
from calibration.firm.schema import FirmSettings

SEASONS = np.array([60.0, 160, 60, 260])


@pytest.fixture(scope="module")
def firm(price, dated):
    def call(flow, cash=150.0, interest=30.0, columns=(), **keys):
        ones = np.ones(len(flow))
        table = dated(flow=flow, cash=cash * ones, interest=interest * ones, **dict(columns))
        usual = {"cash_flow": "flow", "debt_service": "interest", "cash": "cash", "draws": 4000}
        return price(table, **usual | {"marginal": "empirical"} | keys)

    return call


def noise(size=40, seed=0):
    return np.random.default_rng(seed).standard_normal(size)


def test_the_filter_is_a_cholesky_factor_of_the_covariance():
    quarters = np.delete(np.arange(8000, 8024), [3, 10, 11])
    columns = np.random.default_rng(0).standard_normal((quarters.size, 2))
    whitened, log_variances, _, _ = forecast._filter(quarters, columns)
    lags = np.abs(quarters[:, None] - quarters)
    for k in np.flatnonzero(forecast._RATE == 0):
        phi, share = forecast._PHI[k], forecast._NOISE[k]
        covariance = (1 - share) * phi**lags / (1 - phi**2) + share * np.eye(quarters.size)
        root = np.linalg.cholesky(covariance)
        np.testing.assert_allclose(whitened[:, k], np.linalg.solve(root, columns), atol=1e-9)
        assert log_variances[k] == pytest.approx(np.linalg.slogdet(covariance)[1])


def test_a_long_history_gives_its_law_back():
    quarters, deviation = np.arange(8000, 8200), np.zeros(201)
    for k, shock in enumerate(10 * noise(200)):
        deviation[k + 1] = 0.6 * deviation[k] + shock
    found = forecast.Forecast(quarters, SEASONS[quarters % 4] + 0.5 * quarters + deviation[1:])
    # Each tolerance is three standard errors of least squares.
    assert found.persistence == pytest.approx(0.6, abs=3 * 0.8 / 200**0.5)
    assert found.volatility == pytest.approx(10, rel=3 / 400**0.5)
    assert found.trend == pytest.approx(0.5, abs=3 * 25 * (12 / 200**3) ** 0.5)
    np.testing.assert_allclose(found.seasons, SEASONS - SEASONS.mean(), atol=3 * 10 / 50**0.5)
    plain = forecast.Forecast(quarters, noise(200))
    assert max(plain.chance_of_seasons, plain.chance_of_trend) < 0.5 < found.chance_of_seasons


@pytest.mark.parametrize(("share", "rho"), [(0.0, 0.0), (0.5, 0.6)])
def test_paths_agree_with_a_plain_simulation_of_the_hidden_state(share, rho):
    """The oracle draws the state and the noise, and conditions on a stress by its own filter."""
    size, means = 40_000, np.array([20.0, 60, 10, 45, 20, 60])
    plan = CashPlan(50.0, 15.0, np.array([35.0, 35, 35, 80, 35, 35]), np.full(6, 70.0))
    each = [np.full(size, x) for x in (-8.0, share / 2, 0.7, share, 20.0)]
    processes = forecast.Processes(means[:, None] + np.zeros(size), *each)
    stress = Stressed(0.0, 0.2, np.full((6, size), rho))
    found = np.asarray(cash_paths(np.uint32([0, 1]), processes, plan, stress).defaults)

    lags, steps = np.subtract.outer(np.arange(6), np.arange(6)), 0.7 ** np.arange(1, 7)
    moving = np.tril(0.7 ** np.abs(lags))
    covariance = (1 - share) * moving @ moving.T + share * (np.outer(steps, steps) / 2 + np.eye(6))
    random = np.random.default_rng(1)
    scores = stats.norm.ppf(0.2 * random.random((6, 10 * size)))
    shocks = rho * scores + np.sqrt(1 - rho**2) * random.standard_normal(scores.shape)
    flows = (means - 8 * steps)[:, None] + 20 * np.linalg.cholesky(covariance) @ shocks
    cash, alive = 50.0, True
    for k, flow in enumerate(flows):
        cash = np.minimum(cash + flow - plan.outgoings[k], 70)
        failed, alive = alive & (cash < -15), alive & (cash >= -15)
        error = np.hypot(stats.sem(failed), stats.sem(found[k]))
        assert abs(failed.mean() - found[k].mean()) < 4 * error


@pytest.mark.parametrize(("swing", "years"), [(0, 5), (0, 10), (5, 7), (15, 7)])
def test_a_seasonal_firm_is_safe_and_the_papers_figure_is_doubted(firm, swing, years):
    flow = np.tile(SEASONS, years) + swing * noise(4 * years)
    result = firm(flow, 150 + swing * noise(4 * years, 1))
    assert 0 <= result.current[0].spread < 25e-4 < 0.2 < result.spreads[0].spread
    assert not any(row.reliable for row in result.spreads)
    assert "has seasons" in " ".join(result.warnings)


def test_a_short_history_cannot_pass_the_test_of_survival(price, dated):
    """8% a quarter leaves 19% after five years, which a test of the whole history would pass."""
    result = price(dated(p=0.08 + 0.005 * noise(20)), default_probability="p")
    assert "or 72% a year" in result.warnings[0] and not result.spreads[0].reliable
    assert result.current == result.through_time == []
    with pytest.raises(jc.InputError, match="needs cash_flow and debt_service"):
        _ = result.curve


def test_the_order_of_a_history_matters(firm):
    falling = np.linspace(90, 25, 40) + 10 * noise()
    worse, better = (firm(flow, 60.0).current[0].spread for flow in (falling, falling[::-1]))
    assert worse > 0.1 and better < 1e-4


def test_a_firm_that_burns_cash_defaults_when_it_runs_out(firm):
    """150 lasts for seven quarters at 20 a quarter, and for eleven with a credit line of 80."""
    for line, quarters in ((0, 7), (80, 11)):
        result = firm(10 + 0.1 * noise(), current={"credit_line": line})
        ends = np.array([quarters, quarters + 1]) / 4
        np.testing.assert_allclose(result.curve.survival(ends)[:, 0], [1, 0], atol=1e-6)
    certain = firm(-500 + noise(), 10.0)
    assert certain.current[0].one_year_probability == 1 and not certain.current[0].reliable
    assert np.isfinite(jc.price(jc.CDS(jc.Schedule.regular(5.0)), market_of(certain.curve)).pv)


def market_of(curve):
    return jc.Market(jc.Pool(curve, 0.3), jc.DiscountCurve.flat(0.03))


def test_maturities_investment_and_payouts_are_paid(firm):
    """The firm earns 20 a quarter, so has 310 by the eighth."""
    flow = 50 + 0.1 * noise()

    def survives(amount, **keys):
        wall = {"maturities": [{"date": "1911Q4", "amount": amount}], **keys}
        return (
            firm(flow, current=wall).curve.survival(np.array([1.75, 2.0]))[:, 0].round(6).tolist()
        )

    assert survives(300) == survives(640, refinanced=0.55) == [1, 1]
    assert survives(320) == survives(300, investment=1, payouts=1.5) == [1, 0]
    assert survives(300, debt_service=32.5) == [1, 0]


def test_the_curve_stands_in_a_pool_and_prices_the_same_spread(firm):
    flow = 45 + 20 * noise()
    plain, implied = (firm(flow, 60.0, current={"hazard_multiple": x}) for x in (1, 2.5))
    np.testing.assert_allclose(implied.curve.hazards, 2.5 * plain.curve.hazards)
    assert implied.current[0].one_year_probability == plain.current[0].one_year_probability
    traded = jc.HazardCurve([0.6, 3.0, 7.0], [[0.01, 0.02, 0.03], [0.0, 0.05, 0.01]])
    pool, times = jc.HazardCurve.stack([traded, implied.curve]), np.linspace(0, 9, 31)
    apart = np.hstack([traded.survival(times), implied.curve.survival(times)])
    np.testing.assert_allclose(pool.survival(times), apart, rtol=1e-13)
    # A CDS has no claim on the bond's accrued coupon, which is 0.3% of the loss here.
    spread = jc.price(jc.CDS(jc.Schedule.regular(5.0, 2)), market_of(pool)).par_spread[-1]
    assert implied.current[1].spread == pytest.approx(float(spread), rel=0.005)


def test_a_stress_moves_the_spread_only_through_a_variable_that_matters(firm):
    growth, idle = noise(80, 1), noise(80, 2)
    flow = 45 + 16 * growth + 12 * noise(80)
    keys = {"variables": ["growth", "idle"], "copula": "gaussian", "recoveries": 0.0}
    rows = firm(flow, 60.0, columns={"growth": growth, "idle": idle}, **keys).current
    overall, low, high, *others = (row.one_year_probability for row in rows)
    assert low > 10 * overall > 100 * high and all(x < low / 3 for x in others)


def test_as_of_is_the_same_as_cutting_the_tables(price, tables):
    keys = {"cash": "cash", "risk_free": "tbill_pct", "draws": 4000, "marginal": "empirical"}
    cut = [table.filter(pl.col("quarter_end") < "2021") for table in tables]
    wanted = price(*cut, **keys)
    for as_of in ("2020Q4", datetime.date(2021, 3, 30)):
        found = price(*tables, as_of=as_of, **keys)
        assert (found.current, found.spreads) == (wanted.current, wanted.spreads)
    past = {row.quarter: row for row in price(*tables, **keys).through_time}
    assert past["2020Q4"].spread == wanted.current[0].spread > 0
    starts = tables[0].with_columns(pl.col("quarter_end").str.to_date().dt.truncate("1q"))
    assert price(starts, cash="cash", as_of="2021-03-30").current[0].quarter == "2020Q4"


def test_the_latest_quarter_needs_no_macro_value_and_no_debt(price, tables):
    debt = pl.when(pl.col("quarter_end") > "2025").then(1500.0).alias("debt")
    keys = {"cash": "cash", "risk_free": "tbill_pct", "debt": "debt", "marginal": "empirical"}
    result = price(tables[0].with_columns(debt), tables[1].head(-3), **keys)
    assert (result.quarters[-1], result.current[0].quarter) == ("2025Q1", "2025Q4")
    assert len(result.dropped) == 3
    paid = tables[0]["interest"].tail(4).sum() / 1500
    assert result.current[0].interest_over_debt == pytest.approx(paid)


@pytest.mark.parametrize(
    ("change", "doubt"),
    [
        ({"cash": np.linspace(900, 50, 40)}, "cash fell by"),
        ({"interest": np.r_[np.full(39, 15.0), 30]}, "debt service went from 15 to 30"),
        ({"flow": 45 + 10 * noise() - 70 * (np.arange(40) == 38)}, "1909Q3 was"),
        ({"flow": 45 + 10 * noise(16)}, "16 quarters are too few to tell seasons"),
    ],
)
def test_a_doubtful_forecast_is_called_so(firm, change, doubt):
    result = firm(**{"flow": 45 + 20 * noise(), "cash": 60.0} | change)
    assert doubt in " ".join(result.warnings) and not result.current[0].reliable


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"as_of": "1899-12-31"}, "as_of is 1899-12-31, but .* starts at 1900-03-31"),
        ({"as_of": "1901Q4"}, "too few quarters: 8"),
        ({"as_of": "soon"}, "as_of"),
        ({"current": {"refinanced": 50}}, "current: refinanced is 50"),
        ({"current": {"maturities": [{"date": "1911Q4", "amount": -1}]}}, "maturities.*amount"),
        (
            {"interest": None, "debt": "cash", "debt_service": ["flow", "cash"]},
            "debt needs interest",
        ),
    ],
)
def test_bad_input(price, dated, keys, message):
    table = dated(flow=45 + noise(), cash=np.ones(40), interest=np.ones(40))
    with pytest.raises(jc.InputError, match=message):
        price(table, **{"cash_flow": "flow", "debt_service": "interest"} | keys)


def made_up_firm(kind, random, futures=4000):
    """Ten years of a known process, the keys of its job, and its chance of default in a year."""
    t = np.arange(-39, 5)
    levels = {"burning": (0, 20), "trending": (-30, 70)}.get(kind, (25, 45))
    means = np.full(t.size, random.uniform(*levels))
    if kind == "seasonal":
        means = means + random.uniform(0.2, 0.6) * np.roll(SEASONS - 135, random.integers(4))[t % 4]
    if kind.startswith("trending"):
        means = means + random.uniform(-3, 3) * t
    phi, scale = random.uniform(0, 0.8), random.uniform(10, 20)
    deviation = [scale * random.standard_normal() / np.sqrt(1 - phi**2)]
    for _ in range(39):
        deviation.append(phi * deviation[-1] + scale * random.standard_normal())
    start, wall = random.uniform(20, 200), random.uniform(50, 150) * (kind == "wall")
    cash, alive, last = start, True, deviation[-1]
    for k in range(4):
        last = phi * last + scale * random.standard_normal(futures)
        cash = np.minimum(cash + means[40 + k] + last - 30 - wall * (k == 2), 250 + wall * (k < 2))
        alive = alive & (cash >= 0)
    ones = np.ones(40)
    amounts = (means[:40] + deviation, start * ones, 30 * ones, np.nan * ones, np.nan * ones)
    accounts = Accounts(8000 + np.arange(40), *amounts, 0.03 * ones, 0.03 * ones)
    keys = {"maturities": [{"date": "2010Q3", "amount": wall}]} if wall else {}
    return accounts, {"cash_ceiling": 250, **keys}, ~alive


GAP = "firms whose trends all end near one level are safer than each one's own history shows"
ALIKE = pytest.param("trending to one level", marks=pytest.mark.xfail(strict=True, reason=GAP))


@pytest.mark.optimised
@pytest.mark.slow
@pytest.mark.parametrize("kind", ["seasonal", "trending", "burning", "wall", ALIKE])
def test_forecast_probabilities_match_the_frequencies_that_follow(tables, kind):
    """Each firm has one future. Run with -s for the table in docs/firm.md."""
    random, rows = np.random.default_rng(0), []
    columns = {"cash_flow": "a", "debt_service": "b", "risk_free": 0.03, "maturity_years": 1}
    for seed in range(1000):
        accounts, keys, failed = made_up_firm(kind, random)
        settings = FirmSettings(statements=__file__, current=keys, seed=seed, **columns)
        found = outlook(accounts, forecast_of(accounts, settings), settings, MacroScenario(), 2000)
        rows.append((found.one_year_probability, failed[0], failed.mean()))
    predicted, happened, true = np.transpose(rows)
    buckets = np.digitize(predicted, [0.01, 0.05, 0.2, 0.5])
    chances = []
    for own in (buckets == k for k in range(5)):
        figures = (100 * x[own].mean() for x in (predicted, happened, true))
        print(kind, own.sum(), *(f"{x:.2f}" for x in figures))
        test = stats.binomtest(int(happened[own].sum()), int(own.sum()), predicted[own].mean())
        chances.append(test.pvalue)
    assert min(chances) > 0.001
