"""The flows of what a sum over defaulted names exceeds a strike by, under a factor model."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

from jaxcredit.engines import cells
from jaxcredit.engines.conditional import Conditional
from jaxcredit.engines.lattice import ALWAYS_EXACT, Lattice, tie_width
from jaxcredit.engines.observation import Observation
from jaxcredit.numerics.loops import dynamic_sum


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

    found = _on_lattice(amounts, (world, on(lattice.fits), lattice, points))
    if amounts.size > ALWAYS_EXACT:
        found = found + _in_cells(world, on(~lattice.fits), cells.Cells.of(amounts, size), points)

    means = jnp.sum(world.curve.default_probability(dates.times) * amounts, axis=1)
    mean = jnp.sum(dates.weights * means, axis=1, keepdims=True)
    return jnp.where(beyond, 0.0, with_total(found[:, :-1], found[:, -1:], mean))


def with_total(parts: Array, total: Array, exact: Array) -> Array:
    """Flows `parts[3, n]` of a `total`, with its quadrature error shared out among them."""
    known = total[-1] > 0
    share = jnp.where(known, parts[-1] / jnp.where(known, total[-1], 1.0), 1.0)
    return parts + (exact - total) * lax.stop_gradient(share)


def _in_cells(world: Conditional, dates: Observation, grid: cells.Cells, strikes: Array) -> Array:
    def term(date: Array) -> Array:
        law = world.expect(grid.kernel, dates.times[date], run=cells.RUN)
        return dates.weights[:, date, None] * cells.excess(law, strikes)

    return dynamic_sum(term, dates.count)


def _lattice_flows(amounts: Array, rest: Any, with_gaps: bool) -> Array:
    world, dates, lattice, strikes = rest
    gaps = amounts - lax.stop_gradient(amounts) if with_gaps else None
    kernel = functools.partial(lattice.kernel, gaps=gaps)

    def term(date: Array) -> Array:
        return dates.weights[:, date, None, None, None] * world.expect(kernel, dates.times[date])

    return lattice.excess(dynamic_sum(term, dates.count), amounts, strikes)


@jax.custom_jvp
def _on_lattice(amounts: Array, rest: Any) -> Array:
    """Moving one amount takes it off the lattice. Following that triples the work and adds nothing
    to the value, so it is done only when amounts are differentiated."""
    return _lattice_flows(amounts, rest, with_gaps=False)


@functools.partial(_on_lattice.defjvp, symbolic_zeros=True)
def _on_lattice_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    leaves, tree = jax.tree.flatten(primals)
    moves = jax.tree.leaves(tangents, is_leaf=lambda t: isinstance(t, SymbolicZero))
    slots = [
        k
        for k, move in enumerate(moves)
        if not isinstance(move, SymbolicZero) and move.dtype != jax.dtypes.float0
    ]
    with_gaps = 0 in slots
    if not with_gaps and leaves[0].size > ALWAYS_EXACT:
        leaves[0] = _held(leaves[0])

    def of(*values: Array) -> Array:
        given = dict(zip(slots, values, strict=True))
        amounts, rest = tree.unflatten(given.get(k, leaf) for k, leaf in enumerate(leaves))
        return _lattice_flows(amounts, rest, with_gaps)

    return jax.jvp(of, [leaves[k] for k in slots], [moves[k] for k in slots])


@jax.custom_jvp
def _held(amounts: Array) -> Array:
    return amounts


@_held.defjvp
def _held_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    raise NotImplementedError(
        "to mix a derivative in recoveries or notionals with another, take it first or take both "
        "at once, as jax.hessian does"
    )
