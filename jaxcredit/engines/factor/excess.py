"""The flows of what a sum over defaulted names exceeds a strike by, under a factor model."""

import functools
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jaxcredit.engines.factor import cells
from jaxcredit.engines.factor.conditional import Conditional
from jaxcredit.engines.factor.lattice import ALWAYS_EXACT, Lattice, tie_width
from jaxcredit.engines.time_grid import Observation
from jaxcredit.numerics.autodiff.derivatives import with_shortcut
from jaxcredit.numerics.autodiff.loops import dynamic_sum


def excess_flows(
    world: Conditional, dates: Observation, alive: Array, size: int, amounts: Array, strikes: Array
) -> Array:
    """`[3, strikes]`, for strikes of 0 or more."""
    beyond = strikes >= amounts.sum() * (1 - tie_width(strikes))
    needed = jnp.any((strikes > 0) & ~beyond)
    lattice = Lattice.of(amounts, alive)
    points = jnp.append(strikes, 0.0)

    def on(wanted: Array) -> Observation:
        return dates._replace(count=jnp.where(needed & wanted, dates.count, 0))

    given = (world, on(lattice.fits), lattice, points)
    if amounts.size <= ALWAYS_EXACT:
        found = _lattice_flows(amounts, given, held=True)
    else:
        found = with_shortcut(_lattice_flows)(amounts, given)
        found += _in_cells(world, on(~lattice.fits), cells.Cells.of(amounts, size), points)
    return beyond_strikes(found, dates.mean(amounts), beyond)


def beyond_strikes(found: Array, mean: Array, unreachable: Array) -> Array:
    """Flows from those `found` for each strike and then for 0, where they should be `mean`."""
    return jnp.where(unreachable, 0.0, with_total(found[:, :-1], found[:, -1:], mean))


def with_total(parts: Array, total: Array, exact: Array) -> Array:
    """Flows `parts[3, n]` of a `total`, with its quadrature error shared out among them."""
    known = total[-1] > 0
    share = jnp.where(known, parts[-1] / jnp.where(known, total[-1], 1.0), 1.0)
    flows = parts + (exact - total) * lax.stop_gradient(share)
    return flows - lax.stop_gradient(flows) * (exact[-1] == 0)  # nothing can default


def _in_cells(world: Conditional, dates: Observation, grid: cells.Cells, strikes: Array) -> Array:
    def term(date: Array) -> Array:
        law = world.expect(grid.kernel, dates.times[date], run=cells.RUN)
        return dates.weights[:, date, None] * cells.excess(law, strikes)

    return dynamic_sum(term, dates.count)


def _lattice_flows(amounts: Array, rest: Any, held: bool) -> Array:
    """Moving one amount takes it off the lattice. Following that triples the work and adds nothing
    to the value, so it is done only when amounts are differentiated."""
    world, dates, lattice, strikes = rest
    gaps = None if held else amounts - lax.stop_gradient(amounts)
    kernel = functools.partial(lattice.kernel, gaps=gaps)

    def term(date: Array) -> Array:
        return dates.weights[:, date, None, None, None] * world.expect(kernel, dates.times[date])

    return lattice.excess(dynamic_sum(term, dates.count), amounts, strikes)
