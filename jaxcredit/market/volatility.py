"""Volatilities by expiry and strike."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxcredit.errors import InputError
from jaxcredit.numerics import checks, rules
from jaxcredit.numerics.checks import Numbers


class VolatilitySurface(eqx.Module):
    """Options' volatilities by expiry and strike.

    Volatility is linear in the strike at each expiry, and total variance is linear in time. Beyond
    the quotes, volatility is flat. They are stored as `expiries[rows]`, and `strikes` and
    `volatilities` of `[rows, columns]`, in which a short row repeats its last quote.

    Args:
        expiries: in years, in any order. They cannot be traced.
        strikes: all spreads or all prices, as decimals. Each expiry may have its own. They cannot
            be traced.
        volatilities: decimals a year.

    Examples:
        >>> import jaxcredit as jc
        >>> surface = jc.VolatilitySurface([0.25, 0.25], [0.005, 0.007], [0.4, 0.5])
        >>> print(f"{surface.volatility(0.25, 0.006):.2f}")
        0.45
    """

    expiries: Array
    strikes: Array
    volatilities: Array

    def __init__(
        self,
        expiries: Float[Numbers, " quotes"],
        strikes: Float[Numbers, " quotes"],
        volatilities: Float[Numbers, " quotes"],
    ) -> None:
        if not checks.is_concrete(expiries, strikes):
            raise InputError("a surface's expiries and strikes set its shape, so cannot be traced")
        inputs = {"expiries": expiries, "strikes": strikes, "volatilities": volatilities}
        times, levels, values = (checks.host_or_traced(x, key, [1]) for key, x in inputs.items())
        if not times.size == levels.size == values.size:
            sizes = f"{times.size} expiries, {levels.size} strikes and {values.size} volatilities"
            raise InputError(f"a surface needs one of each for every quote, but has {sizes}")
        rules.enforce(
            [rules.positive(times, "expiries"), rules.non_negative(values, "volatilities")]
        )
        points, counts = np.unique(np.column_stack([times, levels]), axis=0, return_counts=True)
        for expiry, strike in points[counts > 1][:1]:
            raise InputError(f"two quotes have the expiry {expiry:.4g} and the strike {strike:.6g}")
        rows, starts, counts = np.unique(points[:, 0], return_index=True, return_counts=True)
        columns = np.minimum(np.arange(max(counts.max(), 2)), counts[:, None] - 1)
        places = np.lexsort((levels, times))[starts[:, None] + columns]
        self.expiries, self.strikes = checks.leaves(rows, levels[places])
        self.volatilities = checks.leaf(values[places])

    def volatility(self, expiry: Numbers, strike: Numbers) -> Array:
        """At expiries in years and strikes, which broadcast against each other."""
        return _interpolated(self, checks.floats(expiry, "expiry"), checks.floats(strike, "strike"))


@jax.jit
def _interpolated(surface: VolatilitySurface, expiry: Array, strike: Array) -> Array:
    def at(t: Array, strike: Array) -> Array:
        smiles = jax.vmap(jnp.interp, (None, 0, 0))(strike, surface.strikes, surface.volatilities)
        t = jnp.clip(t, surface.expiries[0], surface.expiries[-1])
        if surface.expiries.size == 1:
            return smiles[0]
        return jnp.sqrt(jnp.interp(t, surface.expiries, smiles**2 * surface.expiries) / t)

    return jnp.vectorize(at)(expiry, strike)
