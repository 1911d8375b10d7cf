"""Merton's (1974) probability that an asset ends below what is owed."""

import jax.numpy as jnp
from jax import Array

from jaxcredit.numerics import checks, rules
from jaxcredit.numerics.checks import Numbers
from jaxcredit.numerics.distributions import normal

FORMS = ("normal", "lognormal")


def merton_probability(
    asset: Numbers,
    strike: Numbers,
    volatility: Numbers,
    rate: Numbers = 0.0,
    horizon: Numbers = 0.25,
    *,
    form: str = "normal",
) -> Array:
    """The probability `N(-d2)` that `asset`, growing at `rate`, is below `strike` at `horizon`.

    In the "lognormal" form, `volatility` is a fraction of the asset over one year, and asset and
    strike must be above 0. In the "normal" form it is an amount over one year, and they may have
    either sign. `rate` is continuous, `horizon` is in years, and arguments broadcast.
    """
    return normal.cdf(-distance_to_default(asset, strike, volatility, rate, horizon, form))


def distance_to_default(
    asset: Numbers, strike: Numbers, volatility: Numbers, rate: Numbers, horizon: Numbers, form: str
) -> Array:
    """Merton's `d2`, which still tells probabilities apart where they round to 0 or 1."""
    checks.one_of(form, "form", FORMS)
    asset, strike = checks.floats(asset, "asset"), checks.floats(strike, "strike")
    volatility, rate = checks.floats(volatility, "volatility"), checks.floats(rate, "rate")
    horizon = checks.floats(horizon, "horizon")
    own = [rules.positive(volatility, "volatility"), rules.positive(horizon, "horizon")]
    for what, amount in (("asset", asset), ("strike", strike)) if form == "lognormal" else ():
        own.append(rules.positive(amount, what)._replace(wanted='above 0 unless form is "normal"'))
    rules.enforce(own)
    deviation = volatility * jnp.sqrt(horizon) * rules.nan_unless((), own)
    if form == "normal":
        return (asset * jnp.exp(rate * horizon) - strike) / deviation
    return (jnp.log(asset / strike) + rate * horizon) / deviation - deviation / 2
