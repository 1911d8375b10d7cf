"""Forward starts, fixed recoveries and coupon frequencies."""

from datetime import date

import jax
import numpy as np
import pytest
import QuantLib as ql
from numpy.testing import assert_allclose

import jaxcredit as jc
from jaxcredit.products.strips import padded_schedule

TODAY, MATURITY = date(2025, 10, 23), date(2027, 6, 20)  # a Sunday: see test_single_name
DAYS, FORWARDS = np.array([100, 400, 900]), [0.04, -0.01, 0.02]
HAZARDS, RECOVERY = np.array([[0.02, 0.3, 0.1], [0.05, 0.01, 0.04]]), np.array([0.4, 0.25])
START = date(2026, 5, 5)


def market_of(hazards=HAZARDS, recovery=RECOVERY):
    pool = jc.Pool(jc.HazardCurve(DAYS / 365, hazards), recovery, [1, 3], names=["A", "B"])
    return jc.Market(pool, jc.DiscountCurve(DAYS / 365, FORWARDS))


def schedule_of(**terms):
    return padded_schedule(jc.Schedule.standard(TODAY, MATURITY, **terms), 8)


def quantlib_legs(hazards, start, months):
    """A unit of protection, and a unit coupon with what has accrued."""
    today, act365 = ql.Date.from_date(TODAY), ql.Actual365Fixed()
    ql.Settings.instance().evaluationDate = today
    dates, start = [today, *(today + int(n) for n in DAYS)], ql.Date.from_date(start)
    coupons = ql.Schedule(
        *(start, ql.Date.from_date(MATURITY), ql.Period(months, ql.Months), ql.WeekendsOnly()),
        *(ql.Following, ql.Unadjusted, ql.DateGeneration.Backward, False),
    )
    peer = ql.CreditDefaultSwap(
        *(ql.Protection.Buyer, 1.0, 1.0, coupons, ql.Following, ql.Actual360(), True, True),
        *(start, ql.FaceValueClaim(), ql.Actual360(True), True, today, 200),  # settled late
    )
    survival = ql.HazardRateCurve(dates, [hazards[0], *hazards], act365)
    factors = ql.ForwardCurve(dates, [FORWARDS[0], *FORWARDS], act365)
    handles = (
        ql.DefaultProbabilityTermStructureHandle(survival),
        ql.YieldTermStructureHandle(factors),
    )
    peer.setPricingEngine(ql.IsdaCdsEngine(handles[0], 0.0, handles[1]))
    return peer.defaultLegNPV(), -peer.couponLegNPV()


@pytest.mark.parametrize(
    ("start", "frequency"),
    [
        (START, 4),
        (date(2026, 3, 20), 4),
        (START, 2),
        (date(2025, 10, 1), 4),
        (date(2024, 6, 20), 1),
    ],
    ids=str,
)
def test_legs_match_quantlib(start, frequency):
    schedule, market = schedule_of(start_date=start, frequency=frequency), market_of()
    value = jc.price(jc.CDS(schedule), market)
    protection, premium = np.transpose([quantlib_legs(h, start, 12 // frequency) for h in HAZARDS])
    refund = schedule.accrued * market.discount.factor(schedule.settlement)
    assert_allclose(value.protection, (1 - RECOVERY) * protection, rtol=1e-10)
    assert_allclose(value.annuity + refund, premium, rtol=1e-10)


@pytest.mark.parametrize(
    ("terms", "starts", "accrued"),
    [
        ({"frequency": 2}, ["2025-06-20", "2025-12-22", "2026-06-22", "2026-12-21"], 126),
        ({"frequency": 1}, ["2025-06-20", "2026-06-22"], 126),
        ({"frequency": 1, "start_date": "2025-10-01"}, ["2025-10-01", "2026-06-22"], 23),
        ({"start_date": "2026-12-20"}, ["2026-12-21", "2027-03-22"], 0),
    ],
)
def test_coupon_dates(terms, starts, accrued):
    periods = jc.coupon_periods(TODAY, MATURITY, **terms)
    assert [str(period.accrual_start) for period in periods] == starts
    assert_allclose(360 * jc.Schedule.standard(TODAY, MATURITY, **terms).accrued, accrued)


def test_a_tenor_rolls_from_the_start_date():
    for start, last in (("2022-04-01", "2027-06-20"), ("2026-10-01", "2031-12-20")):
        assert str(jc.coupon_periods(TODAY, "5Y", start_date=start)[-1].accrual_end) == last
    assert jc.coupon_periods(TODAY, MATURITY, start_date="2020-02-03") == jc.coupon_periods(
        TODAY, MATURITY
    )
    with pytest.raises(jc.InputError, match="after the start_date 2028-01-03"):
        jc.Schedule.standard(TODAY, MATURITY, start_date="2028-01-03")


def test_a_forward_index_with_fixed_recoveries_under_jit_vmap_and_grad():
    schedule, fixed = schedule_of(start_date=START), np.array([0.2, 0.0, 1.5])
    protection, premium = np.transpose([quantlib_legs(h, START, 3) for h in HAZARDS]) @ [0.25, 0.75]

    def value(fixed):
        return jc.price(jc.Index(schedule, 0.05, fixed_recovery=fixed), market_of()).pv

    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(value)))(fixed)
    assert_allclose(values[:2], (1 - fixed[:2]) * protection - 0.05 * premium, rtol=1e-9)
    assert_allclose(slopes[:2], -protection, rtol=1e-10)
    assert np.isnan(values[2]) and np.isnan(slopes[2])
    with pytest.raises(jc.InputError, match=r"fixed_recovery is 1\.5"):
        value(1.5)


@pytest.mark.parametrize(
    "build",
    [
        lambda schedule: jc.Tranche(schedule, 0.0, 0.1),
        lambda schedule: jc.FirstLoss(schedule, 0.0, 1.0),
        lambda schedule: jc.NthToDefault(schedule, 1),
        lambda schedule: jc.CounterpartyCDS(schedule, name=0, seller=1),
        lambda schedule: jc.bond_cds(schedule, market_of().discount, [1.0], [0.1], 0.4),
    ],
)
def test_other_contracts_refuse_a_forward_start_even_if_traced(build):
    for call in (build, jax.jit(build)):
        with pytest.raises(jc.InputError, match="cannot start forward"):
            call(schedule_of(start_date=START))


def test_expected_losses_begin_at_the_start():
    start, end = ((START - TODAY).days - 1) / 365, (MATURITY - TODAY).days / 365
    trade = jc.CDS(schedule_of(start_date=START), name="A", fixed_recovery=[0.0, 0.5])
    losses = jc.expected_losses(trade, market_of(), None, [start / 2, 1.0, 9.0]).expected_loss
    alive = market_of().pool.curve.survival([start, start, 1.0, end])[:, 0]
    assert_allclose(losses, np.outer(alive[0] - alive[1:], [1, 0.5]), atol=1e-15)


@pytest.mark.slow
def test_risk_and_scenarios_of_the_new_terms():
    market, spot, forward = market_of(), schedule_of(), schedule_of(start_date=START)
    trades = [
        jc.CDS(forward, 0.05, name="A"),
        jc.Index(forward, 0.05, side="sell"),
        jc.CDS(spot, 0.05, name="A", fixed_recovery=0.1),
        jc.Index(spot, 0.05, fixed_recovery=0.1),
    ]

    def values(market):
        return np.array([jc.price(trade, market).pv for trade in trades])

    risk, bump = jc.risk_report(trades, market).trades, 1e-6 * np.eye(2, 3)[0]
    slopes = (values(market_of(HAZARDS + bump)) - values(market_of(HAZARDS - bump))) / 2e-6
    assert_allclose(risk.hazard_delta[:, :, 0].sum(axis=1), 1e-4 * slopes, rtol=1e-6)
    # If A defaults now, a forward contract on it ends with no payment, and a fixed one pays 90%.
    moved = jc.price_book(jc.Book(trades, market), [jc.Scenario("gone", defaults=["A"])])
    assert_allclose(moved.default_payment[:, 1], [0, 0, 0.9, 0.9 / 4], atol=1e-15)
    assert_allclose(moved.pv[:, 0], values(market), rtol=1e-12)
    assert_allclose(risk.jump_to_default[:, 0], moved.pnl[:, 1], rtol=1e-10)
    assert_allclose(risk.jump_to_default[0], [-risk.pv[0], 0], atol=1e-15)
    assert_allclose(risk.carry, [0, 0, -0.05 / 360, -0.05 / 360], atol=1e-15)
    tomorrow = jc.Schedule.standard("2025-10-24", MATURITY, start_date=START)
    later = jc.price(jc.CDS(padded_schedule(tomorrow, 8), 0.05, name="A"), market).pv
    assert_allclose(risk.theta[0], later - risk.pv[0], rtol=1e-9)
