"""The flat curve that gives an index option's forward."""

import jax.numpy as jnp
from jax import Array

from jaxcredit.bootstrap.stripping import HIGHEST_HAZARD
from jaxcredit.market.pool import Market, with_hazards
from jaxcredit.numerics.programs import Program
from jaxcredit.numerics.roots import bracketed_newton
from jaxcredit.products.options.index import IndexOption


@Program
def hazard_from_forward(option: IndexOption, market: Market, forward: Array) -> Array:
    """For a `market` of one name with one pillar. It is NaN if no hazard rate gives `forward`."""

    def gap(hazard: Array) -> Array:
        legs = option.legs(with_hazards(market, hazard.reshape(1, 1)), None)
        return option.forward_of(market.discount, legs) - forward

    root = bracketed_newton(gap, jnp.full((), 0.02), 0.0, HIGHEST_HAZARD, 1e-3)
    return jnp.where(root.found, root.value, jnp.nan)
