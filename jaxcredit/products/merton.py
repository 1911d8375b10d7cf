"""Merton's (1974) probability that an asset ends below what is owed."""

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxcredit.numerics import checks, rules
from jaxcredit.numerics.checks import Numbers
from jaxcredit.numerics.distributions import normal

FORMS = ("normal", "lognormal")


def merton_probability(
    asset: Float[Numbers, "..."],
    strike: Float[Numbers, "..."],
    volatility: Float[Numbers, "..."],
    rate: Float[Numbers, "..."] = 0.0,
    horizon: Float[Numbers, "..."] = 0.25,
    *,
    form: str = "normal",
) -> Float[Array, "..."]:
    """The probability `N(-d2)` that an asset ends below what is owed. Arguments broadcast.

    Args:
        asset: its value today.
        strike: what is owed at `horizon`, in the same currency.
        volatility: over one year: an amount in the "normal" form, and a fraction of the asset in
            the "lognormal" one.
        rate: at which the asset grows, continuously compounded.
        horizon: in years.
        form: "normal", in which asset and strike may have either sign; or "lognormal", in which
            they are above 0.

    Returns:
        The probability, in the arguments' common shape.

    References:
        Merton (1974).

    Examples:
        >>> import jaxcredit as jc
        >>> print(f"{jc.merton_probability(100, 80, 20, horizon=1.0):.4f}")  # N(-1)
        0.1587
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
