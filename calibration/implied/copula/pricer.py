"""Quotes' errors under any law of the factor, with their derivatives in it."""

from typing import Any, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from calibration.implied.copula.entropy import LawPoint
from calibration.parametric.objective import quote_errors
from calibration.quotes import QuoteStrip, Sheet
from jaxcredit.engines.base import Engine
from jaxcredit.engines.factor.base import FactorEngine
from jaxcredit.engines.factor.semi_analytic import SemiAnalytic
from jaxcredit.engines.pricing import prepare
from jaxcredit.errors import InputError
from jaxcredit.losses.distribution import loss_amounts
from jaxcredit.market.pool import Market
from jaxcredit.models.copulas.implied import ImpliedCopula
from jaxcredit.numerics.programs import Program

BP = 1e-4


class LawPricer(NamedTuple):
    """`scales` multiply the error of each place in the padded `strips`, and are 0 for padding."""

    model: ImpliedCopula
    strips: tuple[QuoteStrip, ...]
    scales: tuple[Any, ...]
    market: Market
    engine: Any

    @classmethod
    def of(
        cls, model: ImpliedCopula, sheet: Sheet, market: Market, weights: Any, engine: Engine | None
    ) -> Self:
        prepared = [prepare(strip.trade, market, model, engine) for strip in sheet.strips]
        _, market, _, engine = prepared[0]
        if not isinstance(engine, FactorEngine):
            raise InputError("an implied copula is fitted by a factor engine, not by simulation")
        sizes = [strip.upfront.size for strip in sheet.strips]
        scales = np.zeros(sum(sizes))
        scales[sheet.slots] = np.sqrt(weights / np.max(weights)) / BP
        return cls(
            model, sheet.strips, tuple(np.split(scales, np.cumsum(sizes)[:-1])), market, engine
        )

    def under(self, law: Any) -> ImpliedCopula:
        return eqx.tree_at(lambda model: model.probabilities, self.model, law)

    def point(self, log_law: np.ndarray) -> LawPoint:
        """With the errors in upfront and the annuities of all the places as its `details`."""
        model, found = self.under(np.exp(log_law)), []
        for strip, scales in zip(self.strips, self.scales, strict=True):
            seeds = np.diag(scales)[scales > 0]
            found.append(_with_slopes(model, strip, seeds, self.market, self.engine))
        errors, annuities, slopes = (
            np.concatenate(parts, dtype=float) for parts in zip(*jax.device_get(found), strict=True)
        )
        scales = np.concatenate(self.scales)
        return LawPoint(log_law, (scales * errors)[scales > 0], slopes, details=(errors, annuities))


@Program
def _with_slopes(
    model: ImpliedCopula, strip: QuoteStrip, seeds: Array, market: Market, engine: Any
) -> tuple[Array, Array, Array]:
    def of(law: Array) -> tuple[Array, Array]:
        moved = eqx.tree_at(lambda m: m.probabilities, model, law)
        errors, annuity, _ = quote_errors(strip, market, moved, engine)
        return errors, annuity

    errors, pull_back, annuity = jax.vjp(of, model.probabilities, has_aux=True)
    return errors, annuity, jax.vmap(pull_back)(seeds)[0]


@Program
def state_losses(model: ImpliedCopula, market: Market, t: Array) -> Array:
    """The pool's expected loss from now to `t` in each state, as a fraction of the pool."""
    conditional = SemiAnalytic().conditional(market.pool, model)
    each = conditional.outcomes(loss_amounts(market.pool)).moment(1)
    p = conditional.states()(t).at(jnp.arange(model.levels.size))[1]
    return jnp.sum(each[..., None] * p, axis=(0, 1))
