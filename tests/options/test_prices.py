"""Options from Python, against independent quadrature, closed forms and differences."""

import datetime

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxcredit as jc
from tests.options.by_quadrature import Contract, black

TODAY, EXPIRY = datetime.date(2025, 10, 23), datetime.date(2026, 4, 15)
MATURITY, RATE, BOTH = datetime.date(2030, 12, 20), 0.03, ["payer", "receiver"]
SCHEDULE, CONTRACT = (
    jc.Schedule.option(TODAY, EXPIRY, "5Y"),
    Contract(TODAY, EXPIRY, MATURITY, RATE),
)
HAZARDS, RECOVERIES = np.array([0.0, 0.004, 0.02, 0.05, 1.5]), np.array([0.4, 0.25, 0.4, 0.6, 0.1])
NOTIONALS, NAMES = np.array([3.0, 4, 2, 2, 0.1]), list("ABCDE")
SHARES = NOTIONALS / NOTIONALS.sum()


def market(hazards=HAZARDS, rate=RATE, recovery=RECOVERIES, **pool):
    curve = jc.HazardCurve.flat(hazards * np.ones(5))
    pool = jc.Pool(curve, recovery, NOTIONALS, names=NAMES, **pool)
    return jc.Market(pool, jc.DiscountCurve.flat(rate))


def pair(strike=0.012, volatility=0.6, coupon=0.01, schedule=SCHEDULE, **terms):
    terms = {"recovery": 0.4, "right": BOTH} | terms
    return jc.IndexOption(schedule, coupon, strike=strike, volatility=volatility, **terms)


def forwards(contract=CONTRACT, hazards=HAZARDS, coupon=0.01):
    return np.array([contract.forward(*x, coupon) for x in np.broadcast(hazards, RECOVERIES)])


@pytest.mark.parametrize(
    ("hazards", "coupon", "strike", "volatility"),
    [
        (HAZARDS, 0.01, 0.012, 0.6),
        pytest.param(HAZARDS, 0.01, 0.05, 0.45, marks=pytest.mark.slow),
        pytest.param(HAZARDS / 30, 0.05, 0.0005, 0.05 * 8, marks=pytest.mark.slow),
        pytest.param(0.6, 0.05, 0.3, 1.2, marks=pytest.mark.slow),
        pytest.param(0.05, 0.05, 0.04, 2.0, marks=pytest.mark.slow),
    ],
)
def test_pedersen_against_quadrature(hazards, coupon, strike, volatility):
    value = jc.price(pair(strike, volatility, coupon), market(hazards))
    forward, amount = (
        SHARES @ forwards(CONTRACT, hazards, coupon),
        CONTRACT.upfront(strike, 0.4, coupon),
    )
    assert_allclose(value.forward, forward, atol=1e-13)
    assert_allclose(value.exercise_amount, amount, atol=1e-11)
    assert_allclose(
        value.premium, CONTRACT.pedersen(forward, amount, volatility, 0.4, coupon), atol=1e-9
    )


@pytest.mark.smoke
@pytest.mark.parametrize(
    "expiry", ["2025-10-23", "2025-12-19", "2025-12-21", "2026-03-19", "2026-03-20"]
)
def test_parity_around_coupon_dates_and_at_expiry(expiry):
    """The right-hand side is the independent one, since we price one side from the other."""
    contract = Contract(TODAY, datetime.date.fromisoformat(expiry), MATURITY, RATE)
    premiums = jc.price(pair(schedule=jc.Schedule.option(TODAY, expiry, "5Y")), market()).premium
    parity = contract.settles * (SHARES @ forwards(contract) - contract.upfront(0.012, 0.4, 0.01))
    assert premiums[0] - premiums[1] == pytest.approx(parity, abs=1e-10)
    assert (min(premiums) == 0) == (expiry == "2025-10-23")


def test_past_defaults_are_collected_unless_they_came_before_the_trade():
    gone = np.array([0, 0, 0, 1, 1])
    whole, alive = 1 - SHARES[3], SHARES @ (1 - gone)
    lost, amount = SHARES[4] * 0.9 / whole, CONTRACT.upfront(0.008, 0.4, 0.01)
    forward, share = SHARES @ (forwards() * (1 - gone)) / alive, alive / whole
    wanted = share * np.array(CONTRACT.pedersen(forward, (amount - lost) / share, 0.6, 0.4, 0.01))
    value = jc.price(pair(0.008, defaulted_before=["D"], notional=100), market(defaulted=gone))
    assert_allclose(value.premium, wanted, atol=1e-9)
    assert_allclose(value.pv, 100 * whole * wanted, atol=1e-7)
    unlisted = pair(
        0.008, defaulted_before=[3, 4], defaulted_fraction=1 - share, default_recovery=0.1
    )
    assert_allclose(jc.price(unlisted, market(defaulted=gone)).premium, wanted, atol=1e-9)


def test_pools_with_no_risk_or_no_names_leave_the_intrinsic_value():
    amount, annuity = CONTRACT.upfront(0.012, 0.4, 0.01), CONTRACT.legs(0.0)[1]
    riskless = jc.price(pair(), market(0.0)).premium
    assert_allclose(riskless, [0, CONTRACT.settles * amount + 0.01 * annuity], atol=1e-11)
    dead = jc.price(pair(), market(defaulted=np.ones(5))).premium
    assert_allclose(dead, [CONTRACT.settles * (SHARES @ (1 - RECOVERIES) - amount), 0], atol=1e-11)


def test_price_volatility_and_adjusted_black():
    forward, deviation = SHARES @ forwards(), np.sqrt(CONTRACT.expiry)
    by_price = pair(None, 0.08, strike_price=0.97, volatility_of="price")
    wanted = CONTRACT.settles * black(1 - forward, 0.97, 0.08 * deviation, np.array([-1, 1]))
    assert_allclose(jc.price(by_price, market()).premium, wanted, atol=1e-13)
    annuity = SHARES @ [CONTRACT.legs(h)[1] * np.exp(-h * CONTRACT.expiry) for h in HAZARDS]
    amounts = np.array([forward, CONTRACT.upfront(0.012, 0.4, 0.01)])
    wanted = annuity * black(
        *(0.01 + amounts * CONTRACT.settles / annuity), 0.6 * deviation, np.array([1, -1])
    )
    assert_allclose(jc.price(pair(method="black"), market()).premium, wanted, atol=1e-11)


@pytest.mark.parametrize("expiry", ["2026-04-15", "2025-12-19", "2026-03-19"])
def test_a_single_name_option_is_black_on_the_forward_cds(expiry):
    start = datetime.date.fromisoformat(expiry) + datetime.timedelta(1)
    swap = jc.price(jc.CDS(jc.Schedule.standard(TODAY, MATURITY, start_date=start), 0.01), market())
    schedule = jc.Schedule.option(TODAY, expiry, MATURITY, short_first_coupon=True)
    t = float(schedule.exercise.expiry)
    payers, receivers, covered = (
        jc.price(jc.CDSOption(schedule, 0.01, 0.5, right=right, knock_out=out), market()).premium
        for right, out in (("payer", True), ("receiver", False), ("payer", False))
    )
    assert_allclose(payers - receivers, swap.pv, atol=1e-6 if expiry == "2025-12-19" else 1e-10)
    wanted = swap.annuity[1:] * black(swap.par_spread[1:], 0.01, 0.5 * np.sqrt(t), 1)
    assert_allclose(payers, [0, *wanted], atol=1e-6 if expiry == "2025-12-19" else 1e-10)
    assert_allclose(
        covered - payers, (1 - RECOVERIES) * np.exp(-RATE * t) * -np.expm1(-HAZARDS * t), atol=1e-14
    )


def test_implied_volatility_round_trips():
    for strike, volatility in [(0.012, 0.6), (0.06, 0.3), (0.004, 2.5), (0.009, 0.02)]:
        premiums = jc.price(pair(strike, volatility), market()).premium
        found = jc.implied_volatility(pair(strike, None), market(), premiums)
        out = int(np.argmin(premiums))
        assert found[out] == pytest.approx(volatility, rel=1e-9)
        assert_allclose(
            jc.price(pair(strike).with_volatility(found), market()).premium, premiums, atol=1e-13
        )


def test_a_premium_with_no_time_value_implies_no_volatility():
    premiums = jc.price(pair(volatility=0.0), market()).premium
    assert jc.implied_volatility(pair(), market(), premiums).tolist() == [0, 0]


@pytest.mark.slow
def test_derivatives_of_implied_volatility():
    def implied(premium, scale):
        return jc.implied_volatility(
            pair(0.02, None, right="payer"), market(scale * HAZARDS), premium
        )

    slopes = jax.jit(jax.grad(implied, (0, 1)))(0.01, 1.0)
    by_premium = (implied(0.01 + 1e-7, 1.0) - implied(0.01 - 1e-7, 1.0)) / 2e-7
    by_scale = (implied(0.01, 1 + 1e-5) - implied(0.01, 1 - 1e-5)) / 2e-5
    assert_allclose(slopes, [by_premium, by_scale], rtol=1e-6)
    assert np.isnan(jax.jit(implied)(0.9, 1.0))


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: pair(volatility=45), "volatility is 45, but must be a decimal"),
        (lambda: pair(None, 5, strike_price=1.0, volatility_of="price"), "at most 1"),
        (lambda: pair(None, strike_price=1.05), "needs volatility_of"),
        (lambda: pair(None, strike_price=105, volatility_of="price"), "107.5 is 1.075"),
        (lambda: pair(60), "60 bp is 0.006"),
        (lambda: pair(right="call"), "payer, receiver"),
        (lambda: pair(defaulted_fraction=0.01), "default_recovery"),
        (lambda: pair(schedule=jc.Schedule.regular(5.0)), "needs an expiry"),
        (lambda: jc.Schedule.option(TODAY, "2031-01-15", MATURITY), "before maturity"),
        (lambda: jc.Schedule.option(TODAY, "2025-10-22", MATURITY), "before the trade date"),
        (lambda: jc.Schedule.regular(5.0).with_expiry(5.0), "before maturity"),
        (lambda: jc.price(pair(volatility=None), market()), "no volatility"),
        (lambda: jc.price(pair(defaulted_before=["A"]), market()), "defaulted of A is 0"),
        (lambda: jc.price(pair(recovery=0.9), market(0.6)), "can only reach one that is below"),
        (lambda: pair().with_forward(market(), -0.2), "can only reach one that is at least"),
        (lambda: jc.implied_volatility(pair(), market(), [1e-4, 1e-4]), "below the intrinsic"),
        (lambda: jc.implied_volatility(pair(), market(), [0.5, 0.5]), "highest volatility"),
        (lambda: jc.VolatilitySurface([1, 1], [0.01, 0.01], [0.3, 0.4]), "two quotes"),
    ],
)
def test_refusals(attempt, message):
    with pytest.raises(jc.InputError, match=message):
        attempt()


def test_a_given_forward_is_kept_and_moves_with_the_curves():
    option = pair().with_forward(market(), 0.02)
    assert_allclose(jc.price(option, market()).forward, 0.02, atol=1e-15)
    moved = SHARES @ (forwards(hazards=2 * HAZARDS) - forwards())
    assert_allclose(jc.price(option, market(2 * HAZARDS)).forward, 0.02 + moved, atol=1e-13)


def test_a_surface_is_linear_in_strike_and_in_total_variance():
    surface = jc.VolatilitySurface([1.0, 0.25, 0.25], [0.02, 0.03, 0.01], [0.5, 0.6, 0.4])
    found = surface.volatility([0.25, 0.1, 2.0, 0.5], [0.015, 0.05, 0.01, 0.01])
    assert_allclose(found, [0.45, 0.6, 0.5, np.sqrt((0.04 * 2 + 0.25) / 3 / 0.5)])


@pytest.mark.slow
def test_a_surface_warns_of_each_kind_of_arbitrage(recwarn):
    def smile(volatilities, expiry=EXPIRY):
        schedule = jc.Schedule.option(TODAY, expiry, "5Y")
        return pair([0.015, 0.02, 0.025], volatilities, schedule=schedule, right="payer")

    fair = smile([0.5, 0.55, 0.6])
    surface = jc.volatility_surface(fair, market(), jc.price(fair, market()).premium)
    assert_allclose(surface.volatilities, [[0.5, 0.55, 0.6]])
    assert not recwarn.list
    for quotes, kind in [
        (smile([0.5, 0.75, 0.6]), "butterfly"),
        (smile([0.5, 0.5, 1.5]), "spread of two options"),
        ([fair, smile([0.3, 0.3, 0.3], "2026-06-17")], "total variance falls"),
    ]:
        with pytest.warns(jc.ModelWarning, match=kind):
            jc.volatility_surface(quotes, market())


@pytest.mark.slow
def test_single_precision():
    wanted = jc.price(pair(), market()).premium
    with jax.enable_x64(False):
        option = pair(schedule=jc.Schedule.option(TODAY, EXPIRY, "5Y"))
        assert_allclose(jc.price(option, market()).premium, np.asarray(wanted), atol=1e-6)
