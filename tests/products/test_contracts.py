import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad

import jaxcredit as jc
from tests.markets import BASKET_HAZARDS, FIVE_YEARS, POINTS, RANKS, TRANCHES, assert_agree, market

MODEL = jc.Gaussian(0.3)
BASKET = market(BASKET_HAZARDS)
SIMULATION = jc.MonteCarlo(40_000, 1)
QUARTERS = np.arange(1, 21) / 4


def flat_legs(hazard, rate):
    """Discounted default probability and annuity of a constant intensity, by quadrature."""

    def density(t):
        return hazard * np.exp(-(hazard + rate) * t)

    accrual = sum(
        quad(lambda t, e=e: (t - e + 0.25) * density(t), e - 0.25, e)[0] for e in QUARTERS
    )
    return quad(density, 0, 5)[0], np.exp(-(hazard + rate) * QUARTERS).sum() / 4 + accrual


def test_cds_matches_quadrature():
    value = jc.price(jc.CDS(FIVE_YEARS, 0.01, notional=10.0), BASKET)
    default, annuity = np.transpose([flat_legs(h, 0.03) for h in BASKET_HAZARDS])
    assert_allclose(value.pv, 10 * (0.6 * default - 0.01 * annuity), atol=1e-12)
    assert_allclose(value.expected_loss, -6 * np.expm1(-5 * BASKET_HAZARDS))
    assert not np.any(value.stderr.pv)


@pytest.mark.parametrize("side", ["buy", "sell"])
def test_cds_rebooked_at_its_fair_upfront_is_worthless(side):
    schedule, one = jc.Schedule.standard("2026-03-18", "5Y"), market(0.04)
    first = jc.price(jc.CDS(schedule, 0.01, notional=1e7, side=side), one)
    again = jc.price(jc.CDS(schedule, 0.01, notional=1e7, upfront=first.upfront, side=side), one)
    sign = 1 if side == "buy" else -1
    assert sign * first.pv > 5e5
    assert abs(again.pv) < 1e-8
    assert first.accrued == pytest.approx(24_166.67, abs=0.005)
    assert sign * first.cash_settlement == pytest.approx(float(1e7 * first.upfront - first.accrued))


def test_cds_by_label():
    labelled = market(BASKET_HAZARDS, names=list("ABCDE"))
    every = jc.price(jc.CDS(FIVE_YEARS, 0.01), labelled).pv
    assert jc.price(jc.CDS(FIVE_YEARS, 0.01, name="C"), labelled).pv == pytest.approx(
        float(every[2])
    )
    with pytest.raises(jc.InputError, match="name 'Z' is not in the pool"):
        jc.price(jc.CDS(FIVE_YEARS, name="Z"), labelled)


def test_independent_first_to_default_pays_the_first_names_loss():
    recovery, notional = np.array([0.1, 0.2, 0.4, 0.5, 0.7]), np.array([1.0, 3, 2, 1, 2])
    value = jc.price(RANKS, market(BASKET_HAZARDS, recovery, notional=notional), jc.Gaussian(0.0))
    default, annuity = flat_legs(BASKET_HAZARDS.sum(), 0.03)
    loss = np.average((1 - recovery) * notional / notional.mean(), weights=BASKET_HAZARDS)
    assert value.par_spread[0] == pytest.approx(loss * default / annuity, rel=1e-6)


def test_past_defaults_count_towards_the_rank():
    seasoned = jc.price(RANKS, market(BASKET_HAZARDS, defaulted=[1, 0, 0, 0, 0]), MODEL)
    fresh = jc.price(RANKS, market([0, *BASKET_HAZARDS[1:]]), MODEL)
    assert_allclose(seasoned.pv[1:], fresh.pv[:-1], atol=1e-12)
    assert (seasoned.pv[0], seasoned.par_spread[0], seasoned.annuity[0]) == (0, 0, 0)


def test_past_defaults_eat_tranches_from_both_ends():
    # One name of five has lost 8% of the pool and returned 12%.
    seasoned = market(BASKET_HAZARDS, [0.6, 0.4, 0.4, 0.4, 0.4], defaulted=[1, 0, 0, 0, 0])
    value = jc.price(TRANCHES, seasoned, MODEL)
    left = np.clip(POINTS, 0.08, 0.88)
    assert_allclose(
        TRANCHES.outstanding(seasoned.pool), np.diff(left) / np.diff(POINTS), atol=1e-14
    )
    index = jc.price(jc.Index(FIVE_YEARS, 0.01), seasoned)
    assert np.diff(POINTS) @ value.pv == pytest.approx(float(index.pv), abs=1e-9)
    assert not np.any(value.pv[:2])
    assert value.upfront[2] == pytest.approx(float(value.pv[2] / (2 / 3)))


def test_without_amortisation_recovered_notional_keeps_paying():
    kept = jc.Tranche(FIVE_YEARS, POINTS[:-1], POINTS[1:], 0.01, amortize=False)
    annuity = np.mean([flat_legs(h, 0.03)[1] for h in BASKET_HAZARDS])
    riskless = flat_legs(0, 0.03)[1]
    total = np.diff(POINTS) @ jc.price(kept, BASKET, MODEL).annuity
    assert total == pytest.approx(0.6 * annuity + 0.4 * riskless, rel=1e-8)


def test_first_n_of_m_is_the_mean_of_its_ranks():
    mixed = market(BASKET_HAZARDS, [0.1, 0.2, 0.4, 0.5, 0.7])
    value = jc.price(jc.FirstNOfM(FIVE_YEARS, [1, 2, 3, 4, 5], 0.01), mixed, MODEL)
    assert_allclose(value.pv, np.cumsum(jc.price(RANKS, mixed, MODEL).pv) / np.arange(1, 6))
    assert value.pv[-1] == pytest.approx(
        float(jc.price(jc.Index(FIVE_YEARS, 0.01), mixed).pv), abs=1e-9
    )


def test_first_loss_is_a_tranche_in_currency():
    pool = market(BASKET_HAZARDS, notional=2e6)
    trade = jc.FirstLoss(FIVE_YEARS, 1e7 * POINTS[:-1], 1e7 * POINTS[1:], 0.01, amortize=True)
    expected = 1e7 * np.diff(POINTS) * jc.price(TRANCHES, pool, MODEL).pv
    assert_allclose(jc.price(trade, pool, MODEL).pv, expected)
    with pytest.raises(jc.InputError, match="at most the pool's notional, 10,000,000"):
        jc.price(jc.FirstLoss(FIVE_YEARS, 0, 2e7), pool, MODEL)


def test_first_to_default_note_is_a_risky_bond():
    note = jc.CreditLinkedNote(jc.NthToDefault(FIVE_YEARS, [1, 2, 3, 4, 5], 0.07, notional=100.0))
    value = jc.price(note, BASKET, jc.Gaussian(0.0))
    default, annuity = flat_legs(0.1, 0.03)
    principal = np.exp(-0.13 * 5) + 0.4 * default
    assert value.price[0] == pytest.approx(0.07 * annuity + principal, rel=1e-7)
    assert value.par_coupon[0] == pytest.approx((1 - principal) / annuity, rel=1e-6)
    assert_allclose(value.pv, 100 * value.price)


@pytest.mark.slow
def test_tranche_note_reprices_to_par_and_is_a_bond_less_protection():
    flat = market(BASKET_HAZARDS, rate=0.0)
    swap = jc.price(TRANCHES, flat, MODEL)
    note = jc.price(jc.CreditLinkedNote(TRANCHES), flat, MODEL)
    assert_allclose(note.price, 1 - swap.pv)
    assert_allclose(note.par_coupon, swap.par_spread, atol=1e-12)
    note = jc.CreditLinkedNote(TRANCHES, side="sell")
    exact = jc.price(note, BASKET, MODEL)
    assert_agree(jc.price(note, BASKET, MODEL, SIMULATION), exact, ("price", "par_coupon", "pv"))
    assert np.all(exact.pv < 0)


@pytest.mark.slow
def test_protection_from_an_independent_seller():
    pool = market(BASKET_HAZARDS, [0.4, 0.4, 0.4, 0.4, 0.3])
    for trade, hazard in (
        (jc.CounterpartyCDS(FIVE_YEARS, name=2, seller=4), 0.02),
        (jc.CounterpartyBasket(FIVE_YEARS, 1, seller=4), 0.07),
    ):
        safe, cut = np.array(flat_legs(hazard, 0.03)), np.array(flat_legs(hazard + 0.03, 0.03))
        default, annuity = 0.3 * safe + 0.7 * cut * [hazard / (hazard + 0.03), 1]
        value = jc.price(trade, pool, jc.Gaussian(0.0))
        assert abs(value.protection - 0.6 * default) < 4 * value.stderr.protection
        assert abs(value.annuity - annuity) < 4 * value.stderr.annuity
        # A riskier seller who always fails first leaves only its recovery on the protection.
        value = jc.price(trade, pool, jc.Gaussian(1.0))
        safe = flat_legs(0.02 if hazard == 0.02 else 0.025, 0.03)[0]
        assert abs(value.protection - 0.3 * 0.6 * safe) < 4 * value.stderr.protection


def test_index_spread_is_weighted_by_annuities():
    notional = np.array([1.0, 3, 2, 1, 2])
    value = jc.price(jc.Index(FIVE_YEARS, 0.01), market(BASKET_HAZARDS, notional=notional))
    default, annuity = notional @ [flat_legs(h, 0.03) for h in BASKET_HAZARDS]
    assert value.par_spread == pytest.approx(0.6 * default / annuity, rel=1e-10)


def test_scaling_reprices_the_index_at_every_maturity():
    quotes = [jc.Index(jc.Schedule.regular(t), s) for t, s in ((5, 0.01), (2, 0.008))]
    scaled = jc.scale_to_index(BASKET, quotes, [0.02, 0.0])
    assert_allclose([jc.price(q, scaled).upfront for q in quotes], [0.02, 0], atol=1e-12)
    factors = scaled.pool.curve.hazards / BASKET_HAZARDS[:, None]
    assert_allclose(factors, np.broadcast_to(factors[0], factors.shape))
    with pytest.raises(jc.InputError, match="5-year index quote cannot be reached"):
        jc.scale_to_index(BASKET, quotes, [-0.1, 0.0])


def test_scaling_is_differentiable_in_the_quote():
    def spread(quote):
        index = jc.Index(FIVE_YEARS, quote)
        return jc.price(index, jc.scale_to_index(BASKET, index)).par_spread

    assert jax.jit(jax.grad(spread))(0.009) == pytest.approx(1, abs=1e-9)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: jc.Tranche(FIVE_YEARS, 0.07, 0.03), "attachment is 0.07, but must be below"),
        (lambda: jc.Tranche(FIVE_YEARS, 3, 7), "attachment is 3, but must be in"),
        (lambda: jc.Tranche(FIVE_YEARS, [0, 0.1], [0.1, 0.2, 0.3]), "detachment has 3"),
        (lambda: jc.Tranche(5, 0, 1), "must be a Schedule"),
        (lambda: jc.CDS(FIVE_YEARS, side="long"), "side is 'long'"),
        (lambda: jc.CDS(FIVE_YEARS, notional=-1), "`side` gives the sign"),
        (lambda: jc.NthToDefault(FIVE_YEARS, 1.5), "rank is 1.5"),
        (lambda: jc.price(jc.NthToDefault(FIVE_YEARS, 6), BASKET, MODEL), "basket's size, 5"),
        (lambda: jc.price(RANKS, BASKET), "needs a dependence model"),
        (lambda: jc.price(RANKS, BASKET, MODEL, jc.SemiAnalytic), "not the class SemiAnalytic"),
        (lambda: jc.price(RANKS, BASKET, jc.Gaussian(np.eye(4))), "4 rows, but the pool has 5"),
        (lambda: jc.price(RANKS, BASKET, jc.Gaussian(np.eye(5)), jc.SemiAnalytic()), "Monte Carlo"),
        (
            lambda: jc.price(jc.CounterpartyCDS(FIVE_YEARS, name=1, seller=1), BASKET, MODEL),
            "itself",
        ),
        (lambda: jc.CreditLinkedNote(jc.CDS(FIVE_YEARS)), "a basket or a tranche"),
        (lambda: jc.Gaussian(1.2), "correlation is 1.2"),
        (lambda: jc.Gaussian(1.9 * np.eye(3) - 0.9), "indefinite"),
        (lambda: jc.Gaussian([[1, 0.2], [0.3, 1]]), "mirror"),
        (lambda: jc.Gaussian.from_loadings([[0.8, 0.8]]), "sum of squared loadings"),
        (lambda: jc.StudentT(0.3, 0), "dof is 0"),
        (lambda: jc.MonteCarlo(0, 1), "paths is 0"),
        (lambda: jc.MonteCarlo(100, "key"), "key must be"),
    ],
)
def test_bad_input_is_named(build, message):
    with pytest.raises(jc.InputError, match=message):
        build()
