"""Whatever a constructor or a price refuses when it is concrete is NaN when it is traced."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxcredit as jc
from tests.markets import BASKET_HAZARDS, FIVE_YEARS

pytestmark = pytest.mark.filterwarnings("ignore::jaxcredit.ModelWarning")

S, GAUSSIAN, LEVELS = FIVE_YEARS, jc.Gaussian(0.3), [0.1, 0.4, 0.7]
HAZARDS, FIRST = np.outer(BASKET_HAZARDS, [1.0, 1.2]), np.eye(5)[0]


def market(times=(2.0, 5.0), hazards=HAZARDS, pillars=(1.0, 9.0), forwards=(0.03, 0.04), **pool):
    curve = jc.HazardCurve(list(times), hazards)
    return jc.Market(jc.Pool(curve, **pool), jc.DiscountCurve(list(pillars), list(forwards)))


def matrix(first=0.3, mirror=None, diagonal=1.0):
    cells = [[1.0 if i == j else 0.3 for j in range(5)] for i in range(5)]
    cells[0][1], cells[1][0], cells[2][2] = first, first if mirror is None else mirror, diagonal
    return cells


def affine(**changes):
    given = {"initial": 0.004, "reversion": 0.5, "level": 0.004, "volatility": 0.1}
    return jc.AffineJumpDiffusion(**given | {"jump_rate": 0.02, "jump_size": 0.04} | changes)


def curve(detachment=0.3, correlation=0.5, maturity=7.0, expected=0.05, realised=0.0):
    rows, terms = [[0.2, 0.3], [0.3, correlation]], {"maturities": [3.0, maturity]}
    terms |= {"expected_losses": [0.03, expected], "realised_loss": realised}
    return jc.BaseCorrelation([0.1, detachment], rows, **terms)


OPTION = S.with_expiry(0.5)


def option(schedule=OPTION, **changes):
    given = {"strike": 0.01, "volatility": 0.5, "recovery": 0.4, "default_recovery": 0.3}
    return jc.IndexOption(schedule, 0.01, **given | changes)


def case(build, good, *bad):
    return build, good, bad, False


def slow(build, good, *bad):
    return build, good, bad, True


# Each builds one of the four arguments of `price`, or a tuple of some, from a number.
CASES = {
    "hazard": case(
        lambda x: market(hazards=HAZARDS * (1 - FIRST[:, None]) + x * FIRST[:, None]),
        0.0,
        -5e-5,
        np.inf,
    ),
    "hazard pillars": case(lambda x: market(times=(2.0, x)), 5.0, 1.0),
    "first hazard pillar": case(lambda x: market(times=(x, 5.0)), 1.0, 0.0, -1.0),
    "discount pillars": case(lambda x: market(pillars=(x, 9.0)), 1.0, 10.0, -1.0),
    "forward": case(lambda x: market(forwards=(0.03, x)), -0.01, np.inf, np.nan),
    "recovery": case(lambda x: market(recovery=x), 0.4, 1.3, -0.1),
    "name's notional": case(lambda x: market(notional=1 + FIRST * (x - 1)), 2.0, -1.0, 0.0),
    "defaulted": case(lambda x: market(defaulted=x * FIRST), 1.0, 0.5, 2.0),
    "schedule": case(
        lambda x: jc.Tranche(jc.Schedule.from_times([x, *np.arange(2, 21) / 4]), 0.0, 0.2),
        0.25,
        0.6,
        0.0,
    ),
    "percent": case(lambda x: jc.Tranche(S, 0.03 * x, 0.07 * x), 1.0, 100.0),
    "attachment": case(lambda x: jc.Tranche(S, x, 0.2), 0.1, 0.3, 0.2, -0.1),
    "detachment": case(lambda x: jc.Tranche(S, 0.1, x), 1.0, 1.1),
    "coupon": case(lambda x: jc.Tranche(S, 0.0, 0.2, x), 0.0, -0.01),
    "amortize": case(lambda x: jc.Tranche(S, 0.0, 0.2, 0.0, x), 0.0, 0.5),
    "notional": case(lambda x: jc.Tranche(S, 0.0, 0.2, notional=x), 2.0, -2.0, 0.0),
    "upfront": case(lambda x: jc.Tranche(S, 0.0, 0.2, upfront=x), -0.1, np.inf),
    "correlation": case(lambda x: jc.Gaussian(x), 0.0, -0.1, 1.1),
    "fineness": case(lambda x: jc.SemiAnalytic(fineness=x), 2.0, 0.5, 17.0),
    "name": case(lambda x: jc.CDS(S, name=x), 4.0, 5.0, -1.0, 1.5),
    "fixed recovery": case(lambda x: jc.CDS(S, name=0, fixed_recovery=x), 1.0, 1.1, -0.1),
    "index's fixed recovery": case(lambda x: jc.Index(S, fixed_recovery=x), 0.0, 1.1),
    "option's volatility": slow(lambda x: option(volatility=x), 0.0, -0.1, 45.0),
    "option's strike": slow(lambda x: option(strike=x), 0.01, 0.0, 60.0),
    "option's recovery": slow(lambda x: option(recovery=x), 0.0, 1.0, -0.1),
    "option's defaults": slow(lambda x: option(defaulted_fraction=x), 0.1, -0.1, 1.1),
    "option's loss": slow(lambda x: option(default_recovery=x), 0.1, -0.1, 1.1),
    "option's expiry": slow(lambda x: option(S.with_expiry(x)), 0.0, -0.1, 5.0),
    "price strike": slow(
        lambda x: option(strike=None, strike_price=x, volatility_of="price"), 1.0, 0.0, 107.0
    ),
    "knock out": slow(lambda x: jc.CDSOption(OPTION, 0.01, 0.5, name=0, knock_out=x), 0.0, 0.5),
    "option's name": slow(lambda x: jc.CDSOption(OPTION, 0.01, 0.5, name=x), 4.0, 5.0),
    "rank": case(lambda x: jc.NthToDefault(S, x), 5.0, 1.5, 0.0, 6.0),
    "count": slow(lambda x: jc.FirstNOfM(S, x), 2.0, 1.5, 0.0, 6.0),
    "first loss from": slow(lambda x: jc.FirstLoss(S, x, 2.0), 0.0, -1.0, 3.0),
    "first loss to": slow(lambda x: jc.FirstLoss(S, 0.0, x), 5.0, 6.0),
    "note's upfront": slow(
        lambda x: jc.CreditLinkedNote(jc.NthToDefault(S, 1, upfront=x)), 0.0, 0.1
    ),
    "note's rank": slow(lambda x: jc.CreditLinkedNote(jc.NthToDefault(S, x)), 1.0, 1.5, 6.0),
    "note's loss": slow(
        lambda x: (jc.CreditLinkedNote(jc.NthToDefault(S, 1)), market(notional=1 + x * FIRST)),
        0.1,
        3.0,
    ),
    "seller": slow(lambda x: jc.CounterpartyCDS(S, name=0, seller=x), 1.0, 0.0, 5.0, 1.5),
    "seller's name": slow(lambda x: jc.CounterpartyCDS(S, name=x, seller=1), 0.0, 5.0, 0.5),
    "seller's rank": slow(lambda x: jc.CounterpartyBasket(S, x, seller=0), 4.0, 5.0, 1.5),
    "loading": slow(lambda x: jc.Gaussian.from_loadings(0.5 + FIRST * (x - 0.5)), -1.0, 1.5, -1.5),
    "two loadings": slow(lambda x: jc.Gaussian.from_loadings(x * np.ones((5, 2))), 0.7, 0.8, 1.5),
    "matrix": slow(lambda x: jc.Gaussian(matrix(x)), -0.2, 1.2, -0.95),
    "mirror": slow(lambda x: jc.Gaussian(matrix(mirror=x)), 0.3, 0.4),
    "diagonal": slow(lambda x: jc.Gaussian(matrix(diagonal=x)), 1.0, 0.9, 1.1),
    "dof": slow(lambda x: jc.StudentT(0.3, x), 1.0, 0.5),
    "theta": slow(lambda x: jc.Clayton(x), 0.0, -0.1),
    "double-t correlation": slow(lambda x: jc.DoubleT(x, 4, 4), 0.3, 1.1, -0.1),
    "factor dof": slow(lambda x: jc.DoubleT(0.3, x, 4), 3.0, 2.0, 1.0),
    "name dof": slow(lambda x: jc.DoubleT(0.3, 4, x), 3.0, 2.0),
    "regime": slow(lambda x: jc.StochasticCorrelation([0.1, x], [0.7, 0.3]), 0.6, 1.1, -0.1),
    "sum of regimes": slow(lambda x: jc.StochasticCorrelation([0.1, 0.6], [0.7, x]), 0.3, 0.9),
    "regime's chance": slow(lambda x: jc.StochasticCorrelation([0.1, 0.6], [1 - x, x]), 0.3, -0.1),
    "random loading": slow(
        lambda x: jc.RandomFactorLoading([x, 0.5, 0.4], [-1.0, 0.0]), 0.8, -0.2, 3.0
    ),
    "cutoffs": slow(lambda x: jc.RandomFactorLoading([0.8, 0.5, 0.4], [x, 0.0]), -1.0, 0.5),
    "within": slow(lambda x: jc.SectorGaussian([0, 0, 1, 1, 1], [0.5, x], 0.2), 0.2, 0.1, 1.1),
    "between": slow(lambda x: jc.SectorGaussian([0, 0, 1, 1, 1], [0.5, 0.4], x), 0.0, 0.45, -0.1),
    "intensity": slow(lambda x: jc.MarshallOlkin(x), 0.0, -0.01),
    **{
        key: slow(lambda x, key=key: affine(**{key: x}), 0.004, -0.01)
        for key in ("initial", "level", "volatility", "jump_rate", "jump_size")
    },
    "reversion": slow(lambda x: affine(reversion=x), 0.4, 0.0, -0.1),
    "asset correlation": slow(lambda x: jc.MultivariatePoisson(x, 5.0), 0.3, -0.1, 1.1),
    "asset matrix": slow(lambda x: jc.MultivariatePoisson(matrix(x)), 0.2, -0.95, 1.2),
    "horizon": slow(lambda x: jc.MultivariatePoisson(0.3, x), 5.0, 0.0),
    "deviation": slow(lambda x: jc.BetaRecovery(GAUSSIAN, x), 0.2, 0.005, 0.5, 0.495),
    "inner correlation": slow(lambda x: jc.BetaRecovery(jc.Gaussian(x), 0.2), 0.3, 1.2),
    "level": slow(lambda x: jc.DiscreteRecovery(GAUSSIAN, [0.1, 0.3, x]), 0.7, 1.2, 0.35, 0.3),
    "equal levels": slow(lambda x: jc.DiscreteRecovery(GAUSSIAN, [0.1, x, 0.7]), 0.4, 0.7),
    "sum of levels": slow(lambda x: jc.DiscreteRecovery(GAUSSIAN, LEVELS, [0.3, 0.4, x]), 0.3, 0.9),
    "level's chance": slow(
        lambda x: jc.DiscreteRecovery(GAUSSIAN, LEVELS, [0.3, x, 0.7 - x]), 0.3, 0.0
    ),
    "strength": slow(lambda x: jc.FactorRecovery(GAUSSIAN, LEVELS, strength=x), 1.0, 1.1, -0.1),
    "surface": slow(lambda x: curve(correlation=x), 0.5, 1.5, -0.1),
    "detachments": slow(lambda x: curve(detachment=x), 1.0, 0.05, 7.0),
    "maturities": slow(lambda x: curve(maturity=x), 7.0, 2.0),
    "expected losses": slow(lambda x: curve(expected=x), 0.05, 0.0, 1.5),
    "realised loss": slow(lambda x: curve(realised=x), 0.0, -0.1, 1.5),
    "paths": slow(lambda x: jc.MonteCarlo(x, 0), 100.0, 0.0, -5.0),
    "target": slow(lambda x: jc.MonteCarlo(1000, 0, target_stderr=x), 0.01, 0.0),
}
traced_price = jax.jit(jc.price)


def arguments(built):
    found = [jc.Tranche(S, 0.0, 0.2), market(), GAUSSIAN, None]
    for part in built if isinstance(built, tuple) else [built]:
        roles = [hasattr(part, name) for name in ("legs", "pool", "parameters", "estimate")]
        found[roles.index(True)] = part
    if found[3] is None and not found[2].only_simulates(found[0]):
        found[3] = jc.SemiAnalytic()
    return found


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * row[3]) for name, row in CASES.items()]
)
def test_a_price(name):
    build, good, bad, _ = CASES[name]
    traced = jax.jit(build)
    assert np.isfinite(traced_price(*arguments(traced(good))).pv)
    for value in bad:
        with pytest.raises(jc.InputError):
            jc.price(*arguments(build(value)))
        figures = traced_price(*arguments(traced(value)))
        assert np.isnan([figures.pv, figures.par_spread, figures.accrued]).all(), value


def test_only_the_bad_member_of_a_strip_is_spoilt():
    swaps = jax.jit(lambda notional: jc.CDS(S, notional=notional))(jnp.array([1.0, 2, -3, 4, 5]))
    assert np.isnan(traced_price(swaps, market()).pv).tolist() == [False, False, True, False, False]


@pytest.mark.smoke
def test_a_gradient_is_spoilt_too():
    slope = jax.jit(jax.grad(lambda r: jc.price(jc.Index(S), market(recovery=r)).pv))
    assert np.isfinite(slope(0.4)) and np.isnan(slope(1.3))


@pytest.mark.parametrize(
    ("function", "good", "bad"),
    [
        (lambda x: jc.loss_distribution(market(recovery=x), GAUSSIAN, 5.0).probabilities, 0.4, 1.3),
        (lambda x: jc.default_times(market(times=(x, 5.0)), GAUSSIAN, 8, 0), 2.0, 6.0),
        (
            lambda x: jc.copula_uniforms(jc.StochasticCorrelation([0.1, 0.6], [0.7, x]), 2, 8, 0),
            0.3,
            0.9,
        ),
        (
            lambda x: jc.scale_to_index(market(notional=x), jc.Index(S, 0.01)).pool.curve.hazards,
            1.0,
            -1.0,
        ),
        (
            lambda x: jc.bond_cds(S, market().discount, [1.0, 2.0], [0.1, x], 0.4).protection,
            0.2,
            0.95,
        ),
        (lambda x: jc.merton_probability(2.0, 1.0, x), 0.3, -0.3),
    ],
)
def test_other_functions(function, good, bad):
    with pytest.raises(jc.InputError):
        function(bad)
    traced = jax.jit(function)
    assert np.isfinite(traced(good)).all() and np.isnan(traced(bad)).all()
