"""What the tests of the shock and intensity models share."""

import json

import jax
import jax.numpy as jnp
import numpy as np
from scipy import stats

import jaxcredit as jc
from jaxcredit.models.base import ObservationDate
from jaxcredit.numerics.random.draws import Draws
from tests.markets import FIVE_YEARS

PILLARS = np.array([1.0, 3.0, 6.0])
SLOPED = np.array([0.05, 0.07, 0.09, 0.1, 0.14])[:, None] * np.array([0.8, 1.0, 1.3])
RECOVERIES = np.array([0.1, 0.7, 0.4, 0.0, 0.9])
PATHS = 200_000


def sloped_market(hazards=SLOPED, **pool):
    curve = jc.HazardCurve(PILLARS, hazards)
    return jc.Market(jc.Pool(curve, RECOVERIES, **pool), jc.DiscountCurve.flat(0.03))


def table_cases(papers, copula):
    tables = json.loads((papers / "tables.json").read_text())
    cases = tables["cases"] + tables["reference_only"]
    return [case for case in cases if case["inputs"]["model"]["copula"] == copula]


def case_market(inputs):
    assert (inputs["maturity"], inputs["frequency"]) == (5, 4)
    hazards = np.broadcast_to(inputs["hazards"], inputs["n_names"])
    pool = jc.Pool(jc.HazardCurve.flat(hazards), inputs["recovery"])
    schedule = FIVE_YEARS if inputs["accrued"] else jc.Schedule.regular(5.0, accrued=False)
    return schedule, jc.Market(pool, jc.DiscountCurve.flat(inputs["rate"]))


def draws(paths=PATHS):
    return Draws.of(jax.random.key(0), 0, paths)


@jax.jit
def sample(model, curve, horizon=jnp.inf):
    return model.sampler(curve, jnp.asarray(horizon))(draws())


def every_state(model, curve, t, most):
    return model.states(curve, ObservationDate.at(curve, jnp.asarray(t)), jnp.ones(())).at(
        jnp.arange(most)
    )


def assert_frequencies(happened, expected):
    """Along the last axis, as likely as four standard errors are. A rare count is not normal."""
    expected = np.clip(expected, 0, 1)  # a sum of weights can round past either
    hits, law = np.sum(np.asarray(happened), axis=-1), stats.binom(happened.shape[-1], expected)
    tails = np.minimum(law.cdf(hits), law.sf(hits - 1))
    assert np.all(tails >= stats.norm.sf(4)), (hits, law.mean())


def assert_marginals(times, curve, dates):
    for t in dates:
        expected = -np.expm1(-np.diff(np.minimum([0, 1, 3, np.inf], t)) @ curve.hazards.T)
        assert_frequencies(np.asarray(times) <= t, expected)


def assert_unbiased(samples, exact, precision=0.1):
    """`samples[..., paths]` have the mean `exact`, and are sharp enough for that to mean much."""
    samples, exact = np.asarray(samples), np.asarray(exact)
    error = samples.std(axis=-1) / np.sqrt(samples.shape[-1])
    gap = np.abs(samples.mean(axis=-1) - exact)
    assert np.all(gap <= 4 * error + 1e-9), (gap / error, exact)
    assert np.all(error <= precision * np.abs(exact).max()), (error, exact)


def scored_slopes(build, inputs, payoff):
    """Per path, `payoff(times)` times the score in each of `inputs`, `[inputs, paths]`.

    `build(inputs)` gives a model and a market.
    """

    def score(inputs):
        model, market = build(inputs)
        scored = model.scorer(market, jnp.asarray(5.0))(draws())
        return scored.log_likelihood, payoff(scored.times)

    scores, paid = jax.jit(jax.jacfwd(score, has_aux=True))(inputs)
    paid = np.asarray(paid, float)
    return (paid - paid.mean()) * np.asarray(scores).T


def differences(function, inputs, step=1e-6):
    moves = np.diag(step * np.maximum(np.abs(inputs), 0.1))
    return np.array([(function(inputs + d) - function(inputs - d)) / (2 * d.sum()) for d in moves])
