import jax
import jax.numpy as jnp
import numpy as np
import pytest
import QuantLib as ql
from numpy.testing import assert_allclose
from scipy.integrate import quad

import jaxcredit as jc
from jaxcredit.products.schedule import stack_schedules
from jaxcredit.products.single_name import single_name_legs

legs_of = jax.jit(single_name_legs)

SCHEDULE = jc.Schedule.standard("2025-10-23", "2027-12-20")
RATE_TIMES, FORWARDS = np.array([0.3, 1.0, 4.0, 9.0]), np.array([0.04, -0.02, 0.03, 0.5])
DISCOUNT = jc.DiscountCurve(RATE_TIMES, FORWARDS)
# One pillar falls on a period end and one on a discount pillar.
TIMES = np.array([float(SCHEDULE.ends[1]), 1.0, 1.7])
HAZARDS = np.array(
    [
        [0.01, 0.03, 0.02],
        [0.0, 0.0, 0.0],
        [0.0, 0.02, 0.0],  # minus the forward rate
        [1e-12, 1e-9, 1e-12],
        [0.97, 1.04, 1.0],  # where the series gives way to the closed form
        [40.0, 5.0, 300.0],
    ]
)


def integral(times, rates, t):
    edges = np.array([0.0, *times[:-1], np.inf])
    return rates @ np.diff(np.minimum(edges, t))


def legs_by_quadrature(hazards):
    s = jax.tree.map(np.asarray, SCHEDULE)

    def density(t):
        exponent = integral(TIMES, hazards, t) + integral(RATE_TIMES, FORWARDS, t)
        return hazards[np.searchsorted(TIMES[:-1], t)] * np.exp(-exponent)

    protection = premium = 0.0
    for j, (start, end) in enumerate(zip([0.0, *s.ends], s.ends, strict=False)):
        kinks = [t for t in (*TIMES, *RATE_TIMES) if start < t < end]
        options = {"points": kinks, "epsabs": 0, "epsrel": 1e-13}
        protection += quad(density, start, end, **options)[0]
        earned = quad(lambda t, j=j: (t - s.origins[j]) * density(t), start, end, **options)[0]
        exponent = integral(TIMES, hazards, end) + integral(RATE_TIMES, FORWARDS, s.payments[j])
        premium += s.default_accrual * earned + s.accruals[j] * np.exp(-exponent)
    return protection, premium


@pytest.fixture(scope="module")
def expected():
    return np.transpose([legs_by_quadrature(row) for row in HAZARDS])


def test_legs_match_quadrature(expected):
    assert_allclose(legs_of(SCHEDULE, jc.HazardCurve(TIMES, HAZARDS), DISCOUNT), expected, 1e-12)


def test_legs_in_32_bits(expected):
    with jax.enable_x64(False):
        inputs = (SCHEDULE, jc.HazardCurve(TIMES, HAZARDS), DISCOUNT)
        legs = legs_of(*jax.tree.map(lambda x: np.asarray(x, np.float32), inputs))
    assert legs.premium.dtype == np.float32
    assert_allclose(legs, expected, rtol=2e-6)


def test_huge_hazard_pays_at_once():
    hazards = np.repeat([[1e12], [1e15], [1e30], [1e100], [1e200], [1e300]], 3, axis=1)
    legs = legs_of(SCHEDULE, jc.HazardCurve(TIMES, hazards), DISCOUNT)
    assert_allclose(legs.protection, 1.0, rtol=1e-10)
    assert_allclose(legs.premium, 32.5 / 360, rtol=1e-10)


def test_padding_changes_nothing(expected):
    stacked = stack_schedules([SCHEDULE, jc.Schedule.standard("2025-10-23", "5Y")])
    mapped = jax.jit(jax.vmap(single_name_legs, (0, None, None)))
    legs = mapped(stacked, jc.HazardCurve(TIMES, HAZARDS), DISCOUNT)
    assert_allclose(np.asarray(legs)[:, 0], expected, rtol=1e-12)


def with_derivatives(function):
    return jax.jit(lambda x: (function(x), jax.grad(function)(x), jax.hessian(function)(x)))


def test_derivatives_are_smooth_where_rate_and_hazard_cancel():
    @with_derivatives
    def ours(x):
        curve, discount = jc.HazardCurve.flat(x[0]), jc.DiscountCurve.flat(x[1])
        return single_name_legs(jc.Schedule.regular(2.0), curve, discount).protection[0]

    @with_derivatives
    def exact(x):
        # The integral of h exp(-(h + r) t) to 2 years, by a rule exact far beyond this need.
        nodes, weights = np.polynomial.legendre.leggauss(30)
        return x[0] * jnp.sum(weights * jnp.exp(-x.sum() * (nodes + 1)))

    for x in np.array([(0.02, 0.03), (0.005, -0.005), (0.0, 0.0), (3.0, 0.1)]):
        for result, expected in zip(ours(x), exact(x), strict=True):
            assert_allclose(result, expected, rtol=1e-10, atol=1e-13)


def test_gradient_in_every_leaf_matches_differences():
    # Pillars apart, since the legs have a kink where two times cross.
    inputs = (SCHEDULE, jc.HazardCurve(TIMES + 0.01, HAZARDS), DISCOUNT)
    gradient = jax.jit(jax.grad(lambda x: sum(single_name_legs(*x)).sum()))(inputs)
    leaves, structure = jax.tree.flatten(jax.tree.map(np.asarray, inputs))
    random = np.random.default_rng(0)
    for k, slope in enumerate(jax.tree.leaves(gradient)):
        bump = 1e-6 * random.normal(size=slope.shape)
        up, down = (
            np.sum(legs_of(*structure.unflatten([*leaves[:k], moved, *leaves[k + 1 :]])))
            for moved in (leaves[k] + bump, leaves[k] - bump)
        )
        assert_allclose(np.sum(np.asarray(slope) * bump), (up - down) / 2, rtol=1e-6, atol=1e-14)


def test_legs_match_quantlib():
    # Maturity is a Sunday, when QuantLib too watches the last coupon until the end of maturity.
    today, maturity = ql.Date(23, 10, 2025), ql.Date(20, 6, 2027)
    ql.Settings.instance().evaluationDate = today
    days, act365 = np.array([100, 400, 900]), ql.Actual365Fixed()
    dates = [today, *(today + int(n) for n in days)]
    hazards, forwards = [0.02, 0.3, 0.1], [0.04, -0.01, 0.02]
    rule = ql.DateGeneration.CDS2015
    coupons = ql.Schedule(
        today,
        maturity,
        ql.Period("3M"),
        ql.WeekendsOnly(),
        ql.Following,
        ql.Unadjusted,
        rule,
        False,
    )
    peer = ql.CreditDefaultSwap(
        *(ql.Protection.Buyer, 1.0, 1.0, coupons, ql.Following, ql.Actual360(), True, True),
        *(today + 1, ql.FaceValueClaim(), ql.Actual360(True), True, today),
    )
    survival = ql.HazardRateCurve(dates, [hazards[0], *hazards], act365)
    factors = ql.ForwardCurve(dates, [forwards[0], *forwards], act365)
    peer.setPricingEngine(
        ql.IsdaCdsEngine(
            ql.DefaultProbabilityTermStructureHandle(survival),
            0.0,
            ql.YieldTermStructureHandle(factors),
        )
    )
    legs = legs_of(
        jc.Schedule.standard(today.to_date(), maturity.to_date()),
        jc.HazardCurve(days / 365, hazards),
        jc.DiscountCurve(days / 365, forwards),
    )
    assert_allclose(np.ravel(legs), [peer.defaultLegNPV(), -peer.couponLegNPV()], rtol=1e-10)
