"""What an engine provides."""

import abc
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxcredit.market.pool import Market
from jaxcredit.models.base import Model
from jaxcredit.numerics import rules
from jaxcredit.numerics.pytree import Pytree
from jaxcredit.numerics.rules import Rule
from jaxcredit.products.legs import Flows
from jaxcredit.products.trade import Amounts, Trade


class SamplingError(NamedTuple):
    """The `covariance[legs, legs, *strip]` of mean legs over some `paths`, and what it would have
    been with as many `plain` ones."""

    covariance: Array
    plain: Array
    paths: Array


class Estimate(NamedTuple):
    """A trade's expected legs, and how uncertain they are if they were sampled."""

    legs: Any
    sampled: SamplingError | None = None


class _NoDefaults:
    """Answers a trade's questions with zeros."""

    def layers(self, amounts: Amounts, lower: Array, upper: Array) -> list[Flows]:
        return [self._zeros(row) for row in lower]

    def ranked(self, amounts: Amounts, ranks: Array) -> tuple[Flows, Flows]:
        return self._zeros(ranks), self._zeros(ranks)

    def stopped(self, amounts: Amounts, ranks: Array, *_: Array) -> tuple[Flows, Flows]:
        return self.ranked(amounts, ranks)

    def _zeros(self, like: Array) -> Flows:
        return Flows(*[jnp.zeros(jnp.shape(like))] * 3)


class Engine(Pytree):
    """The base of the ways to take the expectation of a trade's legs under a model.

    They are `SemiAnalytic`, `Fourier`, `LargePool` and `MonteCarlo`.

    Examples:
        >>> import jaxcredit as jc
        >>> isinstance(jc.MonteCarlo(100_000, key=0), jc.Engine)
        True
    """

    def __check_init__(self) -> None:
        rules.enforce(self.rules())

    def rules(self) -> Iterator[Rule]:
        """What its settings must meet."""
        return iter(())

    @property
    def is_importance_sampled(self) -> bool:
        """Whether the work is fitted to the trade, so that a book's trades are best not joined."""
        return False

    def check(self, trade: Trade, model: Model) -> None:
        """Raise, saying what would work, if this engine cannot do the job."""

    def why_no_derivative(self, model: Model) -> str | None:
        """Why a price under this concrete model cannot be differentiated, or None."""
        return None

    def review(self, valuation: Any) -> str | None:
        """What is doubtful about a concrete result, or None."""
        return None

    def is_linear(self, trade: Trade, model: Model) -> bool:
        """Whether it has `legs_after_jumps` for these."""
        return False

    def legs_after_jumps(self, trade: Trade, market: Market, model: Model, jumps: Array) -> Any:
        """The legs if each name has just defaulted with the probability `jumps[names]`, as far as
        later defaults make them. They are linear in each, so one gradient gives every default."""
        raise NotImplementedError

    def layout(self, trade: Trade, market: Market) -> Estimate:
        """The shapes of what `estimate` gives, found without its work."""
        return Estimate(jax.eval_shape(lambda t, m: t.legs(m, _NoDefaults()), trade, market))

    @abc.abstractmethod
    def estimate(self, trade: Trade, market: Market, model: Model) -> Estimate: ...


def standard_errors(trade: Trade, market: Market, legs: Any, covariance: Array) -> Any:
    """Of each figure, by the delta method, since a par spread is a ratio of correlated means."""
    trade, market, legs, covariance = jax.lax.stop_gradient((trade, market, legs, covariance))

    def shifted(shift: Array) -> Any:
        return trade.figures(market, type(legs)(*(leg + shift[k] for k, leg in enumerate(legs))))

    def error(slopes: Array) -> Array:
        pairs = jnp.moveaxis(covariance, (0, 1), (-2, -1))
        variance = jnp.sum(slopes[..., None] * pairs * slopes[..., None, :], axis=(-2, -1))
        return jnp.sqrt(jnp.maximum(variance, 0))

    return jax.tree.map(error, jax.jacfwd(shifted)(jnp.zeros(len(legs))))
