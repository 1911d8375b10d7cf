import json

import equinox as eqx
import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import calibration
import jaxcredit as jc
from calibration import Quote
from calibration.implied.copula import entropy
from tests.calibration.cases import FIVE_YEARS, itraxx, rows
from tests.markets import TRANCHES, assert_agree, assert_spreads, market

LEVELS, LAW = np.array([-0.4, 0.5, 1.2, 5.0]), np.array([0.5, 0.3, 0.17, 0.03])
SERIES_42 = "itraxx42_arbitrage_bounds_2025-03-28"
slow = pytest.mark.slow


def root(weights, shifts, target):
    return optimize.brentq(
        lambda c: weights @ special.ndtr(c + shifts) - target, -30, 30, xtol=1e-14
    )


def tranche_losses(points, p, names, recovery):
    """From the model's definition, for equal names with the default probability `p`."""
    if recovery is None:
        hit, unit = special.ndtr(root(LAW, LEVELS, p) + LEVELS), 0.6
    else:
        fragile, hit, unit = special.ndtr(root(LAW, LEVELS, 0.47) + LEVELS), 0.0, 1.0
        lows = min(1 - recovery, 0.47) / 0.47, max(0.53 - recovery, 0) / 0.53
        for kind, low in zip((fragile, 1 - fragile), lows, strict=True):
            hit += low * kind * special.ndtr(root(LAW * kind / (LAW @ kind), LEVELS, p) + LEVELS)
    counts = np.arange(names + 1)[:, None]
    layers = np.diff(np.minimum(unit * counts / names, points)) / np.diff(points)
    return stats.binom.pmf(counts, names, hit) @ LAW @ layers


@pytest.mark.parametrize("recovery", [pytest.param(None, marks=slow), 0.4, 0.8, 0.0])
def test_the_model_against_its_definition(recovery):
    """Discounting needs the dates between, where the worst state's losses turn fast."""
    model = jc.ImpliedCopula(LEVELS, LAW, None if recovery is None else [0.0, 1.0])
    points, times = np.array([0.0, 0.03, 0.07, 0.1, 0.15, 0.3, 1.0]), np.linspace(0, 5, 401)
    value = jc.price(
        TRANCHES, market(np.full(125, 0.02), 0.4 if recovery is None else recovery), model
    )
    losses = [tranche_losses(points, -np.expm1(-0.02 * t), 125, recovery) for t in times[1:]]
    assert_allclose(value.expected_loss, losses[-1], atol=1e-8)
    middles = (times[1:] + times[:-1]) / 2
    assert_spreads(value.protection, np.exp(-0.03 * middles) @ np.diff(losses, axis=0, prepend=0))


@slow
def test_it_keeps_every_names_loss_on_a_desks_pool():
    """The engine mends a total only to 1e-4, beyond which it gives NaN; paths are not mended."""
    random = np.random.default_rng(0)
    hazards = random.lognormal(-4.5, 1.2, (40, 3)) * (random.random((40, 3)) > 0.1)
    recovery = np.r_[0.0, 1.0, 0.53, random.uniform(0.1, 0.7, 37)]
    terms = {"notional": random.uniform(1, 5, 40), "defaulted": np.arange(40) == 7}
    pool = jc.Pool(jc.HazardCurve([1.0, 3.0, 5.0], hazards), recovery, **terms)
    desk, model = (
        jc.Market(pool, jc.DiscountCurve.flat(0.03)),
        jc.ImpliedCopula(LEVELS, LAW, [0, 1]),
    )
    assert_agree(
        jc.price(TRANCHES, desk, model, jc.MonteCarlo(200_000, 1)), jc.price(TRANCHES, desk, model)
    )
    whole = jc.price(jc.Tranche(FIVE_YEARS, 0.0, 1.0), desk, model, jc.MonteCarlo(200_000, 2))
    assert (
        abs(whole.protection - jc.price(jc.Index(FIVE_YEARS), desk).protection)
        < 4 * whole.stderr.protection
    )


def test_bad_models():
    for arguments, message in (
        (([0, 1], [1.0]), "2 levels, but 1 probabilities"),
        (([0, 1], [0.5, 0.6]), "the sum of the probabilities"),
        (([0, 1], [0.5, 0.5], [0.8, 0.2]), "above the one before"),
        (([0, 1], [0.5, 0.5], [0.1, 0.2, 0.3]), "a low one and a high one"),
    ):
        with pytest.raises(jc.InputError, match=message):
            jc.ImpliedCopula(*arguments)
    with pytest.raises(jc.InputError, match="from the low one"):
        jc.price(TRANCHES, market([0.01] * 5), jc.ImpliedCopula(LEVELS, LAW, [0.0, 0.3]))


def dice(means):
    """The search for the law of a die whose mean is to be each of `means`."""
    faces, prior = np.arange(1.0, 7), np.log(np.full(6, 1 / 6))

    def evaluate(log_law):
        mean = np.exp(log_law) @ faces
        return entropy.LawPoint(
            log_law, 100 * (mean - np.array(means)), 100 * np.tile(faces - mean, (len(means), 1))
        )

    return entropy.maximise_entropy(evaluate, evaluate(prior), entropy.Objective(prior), 100)


def test_the_search_finds_jayness_die_and_the_middle_of_a_conflict():
    tilt = optimize.brentq(
        lambda x: special.softmax(x * np.arange(6)) @ np.arange(1, 7) - 4.5, 0, 1
    )
    assert_allclose(
        np.exp(dice([4.5]).point.log_law), special.softmax(tilt * np.arange(6)), rtol=1e-3
    )
    assert_allclose(dice([4.4, 4.6]).point.errors, [10, -10], atol=0.3)
    assert_allclose(dice([6.5]).point.errors, [-50], atol=0.3)


def series_42(data, amortize=True, names=125):
    """With the paper's hazard; unless it is to `amortize`, on nearly its conventions too."""
    table = rows(data / SERIES_42 / "quotes.csv")
    points = np.array([0.0, *(float(row["detachment"]) for row in table)])
    levels = np.array([float(row["quote"]) for row in table])
    upfront = np.array([row["unit"] == "upfront_pct" for row in table])
    schedule = jc.Schedule.regular(5.0, accrued=amortize)
    strip = jc.Tranche(
        schedule, points[:-1], points[1:], np.where(upfront, 0.01, levels / 1e4), amortize
    )
    return Quote(strip, upfront * levels / 100), market(np.full(names, 0.00963755), rate=0.02417)


@pytest.mark.optimised
@slow
@pytest.mark.parametrize("date", ["2007-01-31", "2009-01-30"])
def test_itraxx_is_repriced_with_no_arbitrage(data, date, tmp_path):
    quotes, pool = itraxx(data, date)
    fit = calibration.implied_copula(quotes, pool)
    calibration.save_fit(tmp_path / "fit.json", fit, pool)
    model = calibration.load_fit(tmp_path / "fit.json").model
    assert fit.converged and not fit.warnings
    for quote in quotes:
        value = jc.price(quote.trade, pool, model, jc.SemiAnalytic(fineness=2))
        assert abs(value.upfront - quote.upfront) / value.annuity < 0.05e-4
    points = np.linspace(0, 1, 101)
    thin = jc.Tranche(FIVE_YEARS, points[:-1], points[1:])
    losses = jc.expected_losses(thin, pool, model, np.arange(1, 21) / 4).expected_loss
    assert np.diff(losses, axis=0).min() > -1e-9 and np.diff(losses, axis=1).max() < 1e-9


@pytest.mark.optimised
@slow
def test_series_42(data):
    assert abs(calibration.implied_copula(*series_42(data, False)).spread_errors).max() < 0.3e-4
    with pytest.warns(jc.ModelWarning, match="conflict .* misses 5Y 12-100% at 27.44 bp"):
        fit = calibration.implied_copula(*series_42(data))
    assert fit.converged and abs(fit.spread_errors).max() < 0.3e-4


@pytest.mark.optimised
@slow
def test_ranges_beside_the_published_bounds(data):
    """Run with -s for the table in docs/implied-copula.md."""
    (quote, pool), bounds = series_42(data, False), rows(data / SERIES_42 / "bounds.csv")
    strip = quote.trade
    members = [
        jc.Tranche(strip.schedule, strip.attachment[k], strip.detachment[k], 0.01 * (k < 2), False)
        for k in range(4)
    ]
    found = [
        calibration.price_ranges(members[k], quote, pool, weights=np.arange(4) != k)[0]
        for k in range(4)
    ]
    smaller = series_42(data, False, 50)[1]
    found += calibration.price_ranges(members[0], quote, pool, bespoke=smaller)
    for span, row in zip(found, bounds[4:9], strict=True):
        ours = (
            100 * np.array(span.upfronts)
            if row["unit"] == "upfront_pct"
            else 1e4 * np.array(span.par_spreads)
        )
        print(row["names"], span.label, ours.round(3), row["published_low"], row["published_high"])
        assert ours[0] <= ours[1] <= ours[2] and ours[0] < ours[2]
    for model in found[1].models:
        errors = jc.price(strip, pool, model).upfront - quote.upfront
        assert abs(errors[np.arange(4) != 1]).max() < 0.11e-4
    assert found[1].upfronts[0] < quote.upfront[1] < found[1].upfronts[2]


@slow
def test_risk_through_the_fit_agrees_with_fitting_again():
    strip, bespoke = (
        jc.Tranche(FIVE_YEARS, [0.0, 0.1, 0.2], [0.1, 0.2, 0.4], 0.01),
        jc.Tranche(FIVE_YEARS, 0.05, 0.15),
    )
    hazards = np.linspace(0.01, 0.04, 20)
    upfronts = jc.price(strip, market(hazards), jc.ImpliedCopula(LEVELS, LAW, [0, 1])).upfront

    def value(upfronts, scale):
        pool = market(scale * hazards)
        return jc.price(
            bespoke, pool, calibration.implied_copula(Quote(strip, upfronts), pool).model
        ).pv

    by_quote, by_scale = jax.grad(value, (0, 1))(upfronts, 1.0)
    steps = 1e-4 * np.eye(3)
    assert_allclose(
        by_quote,
        [(value(upfronts + s, 1.0) - value(upfronts - s, 1.0)) / 2e-4 for s in steps],
        atol=3e-3,
    )
    assert_allclose(by_scale, (value(upfronts, 1.001) - value(upfronts, 0.999)) / 0.002, atol=3e-4)
    with pytest.raises(jc.InputError, match="cannot run under jit"):
        jax.jit(value)(upfronts, 1.0)


@pytest.mark.optimised
@slow
def test_several_maturities_and_a_quote_that_no_model_reaches():
    pool, truth = market(np.full(125, 0.012)), jc.ImpliedCopula(LEVELS, LAW, [0, 1])
    points = np.array([0.0, 0.03, 0.06, 0.09, 0.12, 0.22])
    strips = [
        jc.Tranche(jc.Schedule.regular(t), points[:-1], points[1:], 0.01) for t in (3.0, 5.0, 7.0)
    ]
    quotes = [Quote(strip, jc.price(strip, pool, truth).upfront) for strip in strips]
    fit = calibration.implied_copula(quotes, pool)
    assert fit.converged and abs(fit.spread_errors).max() < 0.5e-4
    wrong = eqx.tree_at(lambda q: q.upfront, quotes[1], quotes[1].upfront.at[0].multiply(-1))
    with pytest.warns(jc.ModelWarning):
        fit = calibration.implied_copula(wrong, pool)
    assert not fit.converged and "Is its sign wrong?" in fit.message
    assert abs(fit.spread_errors[1:]).max() < 0.05e-4


@pytest.mark.optimised
@slow
def test_the_faulty_ig45_quote_is_named(run, data, tmp_path):
    folder = data / "cdx_ig45_2025-10-23"
    (row,) = (row for row in rows(folder / "tranche_quotes.csv") if row["tenor"] == "5Y")
    lines = ["tenor,attach,detach,spread_bp,upfront_pct,coupon_bp,index_bp"]
    lines += [f"5Y,0,0.03,,{row['upfront_0_3_pct']},100,{row['index_bid_bp']}"]
    for low, high in ((3, 7), (7, 10), (10, 15), (15, 100)):
        lines += [
            f"5Y,{low / 100},{high / 100},{row[f'spread_{low}_{high}_bp']},,,{row['index_bid_bp']}"
        ]
    (tmp_path / "q.csv").write_text("\n".join(lines))
    (tmp_path / "job.toml").write_text(
        "version = 1\nvaluation_date = 2025-10-23\nquotes = 'q.csv'\n"
        f"[pool]\nfile = '{folder / 'constituents.csv'}'\n"
        f"[discount]\nfile = '{folder / 'as_saved' / 'ois_curve.csv'}'\ninstrument = 'ois'\n"
        "columns = { rate = 'Mid_Yield' }\n[[fits]]\ntype = 'implied_copula'\n"
    )
    outcome = run("calibrate", tmp_path / "job.toml", "--format", "json")
    (fit,) = json.loads(outcome.out)["fits"]
    print(fit["message"])
    assert outcome.code == 1 and "no law fits" in fit["message"]
    assert (
        fit["message"].count("without") == fit["message"].count("without 5Y 3-7% at 95.08 bp") == 1
    )


@pytest.mark.optimised
@slow
def test_a_job_fits_ranges_plots_saves_and_prices(run, example, tmp_path):
    job = example("calibrate")
    wanted = "ranges = [{ attachment = 0.05, detachment = 0.1, maturity = '5Y' }]"
    job.write_text(
        job.read_text().split("[[fits]]")[0] + f"[[fits]]\ntype = 'implied_copula'\n{wanted}"
    )
    saved, report = job.with_name("fit.json"), tmp_path / "a.html"
    (fit,) = run("calibrate", job, "--save", saved, "--report", report, "--format", "json").json()[
        "fits"
    ]
    (span,) = fit["ranges"]
    assert span["low_spread_bp"] < span["fitted_spread_bp"] < span["high_spread_bp"]
    assert "Implied law on" in report.read_text() and len(fit["states"]) == 48
    pricing = job.with_name("price.toml")
    pricing.write_text(
        pricing.read_text().replace('id = "base"', "").replace('mapping = "expected_loss"', "")
    )
    assert {row["model"] for row in run("price", pricing, "--format", "json").json()["trades"]} == {
        "implied_copula"
    }
