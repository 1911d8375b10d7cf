"""Base correlation: a Gaussian correlation for each first-loss tranche."""

import warnings
from collections.abc import Callable, Iterator
from typing import Any, ClassVar, NoReturn

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxcredit.errors import InputError, ModelWarning
from jaxcredit.market.hazard import HazardCurve
from jaxcredit.market.pool import Market, Pool
from jaxcredit.models.base import Model
from jaxcredit.models.copulas.gaussian import Gaussian
from jaxcredit.models.parameters import parameter
from jaxcredit.numerics import checks, rules
from jaxcredit.numerics.autodiff.loops import dynamic_sum
from jaxcredit.numerics.checks import Numbers
from jaxcredit.numerics.distinct import distinct
from jaxcredit.numerics.programs import Program
from jaxcredit.numerics.rules import Rule
from jaxcredit.products.trade import Trade
from jaxcredit.products.tranche import Tranche

INTERPOLATIONS = ("linear", "monotone_cubic")
_WIDE_STRIKES = 8


class BaseCorrelation(Model):
    """A tranche as the difference of two base tranches, each in its own Gaussian copula.

    This is a way to quote, not a law of defaults: it prices tranches only, and an expected loss can
    come out negative. Between maturities the surface is linear, and beyond its points it is flat.

    Args:
        detachments: of the base tranches, rising, as fractions of the pool.
        correlations: of each base tranche: `[strikes]`, or `[maturities, strikes]`.
        maturities: in years, one for each row.
        interpolation: between detachments, "linear" or "monotone_cubic".
        expected_losses: of the index that the curve is of, by each maturity. With them it is mapped
            to whatever pool is priced; `mapped_from` sets them.
        realised_loss: likewise, that index's loss so far.

    Examples:
        >>> import jaxcredit as jc
        >>> pool = jc.Pool(jc.HazardCurve.flat([0.02] * 50), recovery=0.4)
        >>> market = jc.Market(pool, jc.DiscountCurve.flat(0.03))
        >>> mezzanine = jc.Tranche(jc.Schedule.regular(5.0), 0.05, 0.15, coupon=0.01)
        >>> skew = jc.BaseCorrelation([0.05, 0.15], [0.25, 0.4])
        >>> print(f"{jc.price(mezzanine, market, skew).par_spread:.4f}")
        0.0328
    """

    detachments: Array = parameter(
        0.0, 1.0, fitted=False, wanted="above 0 and at most 1: 3% is 0.03"
    )
    correlations: Array = parameter(0.0, 1.0, "correlation")
    maturities: Array | None = parameter(fitted=False)
    expected_losses: Array | None = parameter(
        0.0, 1.0, excludes=(0.0,), fitted=False, wanted="above 0 and at most 1"
    )
    realised_loss: Array | None = parameter(0.0, 1.0, fitted=False)
    interpolation: str = eqx.field(static=True, default="linear")
    composite: ClassVar[bool] = True

    def __init__(
        self,
        detachments: Float[Numbers, " strikes"],
        correlations: Float[Numbers, "*maturities strikes"],
        *,
        maturities: Float[Numbers, "*maturities"] | None = None,
        interpolation: str = "linear",
        expected_losses: Float[Numbers, "*maturities"] | None = None,
        realised_loss: Float[Numbers, ""] | None = None,
    ) -> None:
        self.detachments = checks.floats(detachments, "detachments", [1])
        self.correlations = checks.floats(correlations, "correlations", [1, 2])
        self.maturities = None if maturities is None else _by_maturity(maturities, "maturities")
        rows = 1 if self.maturities is None else self.maturities.size
        shape = (rows, self.detachments.size)
        if (1, *self.correlations.shape)[-2:] != shape:
            raise InputError(
                f"correlations have shape {list(self.correlations.shape)}, but there must be one "
                f"for each of {shape[1]} detachments, in one row or a row for each of `maturities`"
            )
        if interpolation not in INTERPOLATIONS:
            raise InputError(f"interpolation is {interpolation!r}, not one of {INTERPOLATIONS}")
        self.interpolation = interpolation
        self.expected_losses = self.realised_loss = None
        if expected_losses is not None:
            self.expected_losses = _by_maturity(expected_losses, "expected_losses")
            if self.maturities is None or self.expected_losses.size != rows:
                raise InputError("give one of expected_losses for each of `maturities`")
            realised = 0.0 if realised_loss is None else realised_loss
            self.realised_loss = checks.floats(realised, "realised_loss", [0])
        elif realised_loss is not None:
            raise InputError("realised_loss goes with expected_losses")

    def rules(self) -> Iterator[Rule]:
        yield rules.increasing(self.detachments, "detachments")
        if self.maturities is not None:
            yield rules.increasing(self.maturities, "maturities")
        yield from super().rules()

    def is_linear(self, trade: Trade) -> bool:
        """A default moves a mapped strike along the curve."""
        return self.expected_losses is None

    def mapped_from(
        self, index: Market, maturity: Float[Numbers, "*maturities"] | None = None
    ) -> "BaseCorrelation":
        """This curve, for bespoke pools.

        A strike gets the correlation of the index strike that is as many expected losses above the
        losses so far. The mapping follows the pool, so deltas include the move along the curve.

        Args:
            index: the market of the index that the curve was fitted to.
            maturity: in years; needed if the curve has no maturities.
        """
        times = self.maturities if maturity is None else _by_maturity(maturity, "maturity")
        if times is None:
            raise InputError("this curve has no maturities, so give a maturity to map at")
        expected, realised = pool_losses(index.pool, times)
        return BaseCorrelation(
            self.detachments,
            self.correlations,
            maturities=times,
            interpolation=self.interpolation,
            expected_losses=expected,
            realised_loss=realised,
        )

    def correlation_at(self, strikes: Array, maturity: Array, pool: Pool) -> Array:
        """The base correlation of each of `strikes[n]`."""
        rows = jnp.atleast_2d(self.correlations)
        strikes = jnp.broadcast_to(strikes, (len(rows), strikes.size))
        if self.expected_losses is not None and self.maturities is not None:
            expected, realised = pool_losses(pool, self.maturities)
            scale = self.expected_losses / (expected + jnp.finfo(expected.dtype).eps ** 2)
            strikes = self.realised_loss + (strikes - realised) * scale[:, None]
        curves = jax.vmap(self._along_strikes)(strikes, rows)
        if self.maturities is None or len(rows) == 1:
            return curves[0]
        return jax.vmap(jnp.interp, (None, None, 1))(maturity, self.maturities, curves)

    def _along_strikes(self, strikes: Array, row: Array) -> Array:
        if row.size == 1:
            return jnp.broadcast_to(row, strikes.shape)
        if self.interpolation == "linear" or row.size == 2:
            return jnp.interp(strikes, self.detachments, row)
        return _monotone_cubic(strikes, self.detachments, row)

    def least_correlation(self) -> Array:
        return self.correlations.min()

    def combine(self, trade: Trade, market: Market, legs: Callable[[Trade, Model], Any]) -> Any:
        """Each distinct strike is valued once, however many tranches start or end there."""
        low, high = jnp.broadcast_arrays(*_points(trade))
        points = jnp.concatenate([low.ravel(), high.ravel(), jnp.ones(1)])
        strikes = distinct(points, jnp.ones(points.size, bool))
        rho = self.correlation_at(points, trade.schedule.maturity, market.pool)

        # A low base tranche is taken as the pool less what lies above it, so no layer is empty.
        def base(index: Array) -> Any:
            strike, correlation = (x[strikes.firsts[index]] for x in (points, rho))
            layer = jnp.where(strike < 0.5, jnp.stack([strike, 1]), jnp.stack([0, strike]))
            part = legs(eqx.tree_at(_points, trade, tuple(layer)), Gaussian(correlation))
            width = jnp.where(strike < 0.5, strike - 1, strike) * (strikes.places == index)
            return jax.tree.map(lambda leg: leg * width, part)

        def tranche(bases: Array) -> Array:
            below, above = bases[:-1].reshape(2, *low.shape)
            return (above - below - bases[-1] * ((low < 0.5) & (high >= 0.5))) / (high - low)

        return jax.tree.map(
            tranche, dynamic_sum(base, strikes.count, run=min(points.size, _WIDE_STRIKES))
        )

    def review(self, trade: Trade, valuation: Any) -> None:
        figures = (valuation.expected_loss, valuation.protection, valuation.annuity)
        swap = _tranche(trade)
        if not checks.is_concrete(figures, swap.attachment, swap.detachment, swap.notional):
            return
        terms = (swap.attachment, swap.detachment, swap.notional, *figures)
        rows = (np.ravel(x) for x in np.broadcast_arrays(*map(np.asarray, terms)))
        slack = np.finfo(valuation.annuity.dtype).eps ** 0.5
        for low, high, notional, loss, protection, annuity in zip(*rows, strict=True):
            if min(loss, protection, annuity, notional - loss) < -slack * notional:
                warnings.warn(
                    f"arbitrage: these base correlations give the {100 * low:g}-{100 * high:g}% "
                    f"tranche an expected loss of {loss / notional:.5g} of its notional, and a "
                    f"protection leg of {protection / notional:.5g}",
                    ModelWarning,
                    stacklevel=3,
                )

    def check(self, pool: Pool) -> None:
        rule = "a number; the bootstrap that made this curve failed there"
        checks.require(self.correlations, np.isfinite, "base correlation", rule)

    def only_simulates(self, trade: Trade) -> str | None:
        _tranche(trade)
        return None

    def without_factor_form(self) -> str | None:
        return "base correlation has a different loss distribution at each strike"

    def sampler(self, curve: HazardCurve, horizon: Array) -> NoReturn:
        raise InputError("BaseCorrelation has no default times to simulate")

    def thresholds(self, curve: HazardCurve, t: Array) -> NoReturn:
        self.sampler(curve, t)

    def default_times(self, curve: HazardCurve, latent: Array) -> NoReturn:
        self.sampler(curve, latent)


@Program
def pool_losses(pool: Pool, times: Array) -> tuple[Array, Array]:
    """As fractions of the original pool: the loss still expected by each time, and that so far."""
    losses = (1 - pool.recovery) * pool.notional / pool.notional.sum()
    expected = jnp.sum(pool.curve.default_probability(times) * losses * pool.alive, axis=-1)
    return expected, jnp.sum(losses * (1 - pool.alive))


def _tranche(trade: Trade) -> Tranche:
    swap = trade.swap
    if not isinstance(swap, Tranche):
        raise InputError(
            f"base correlation prices tranches only, not a {type(swap).__name__}; "
            "use a copula such as Gaussian"
        )
    return swap


def _points(trade: Any) -> tuple[Array, Array]:
    return _tranche(trade).attachment, _tranche(trade).detachment


def _by_maturity(value: Numbers, what: str) -> Array:
    return checks.leaf(checks.host_or_traced(value, what, [0, 1]).reshape(-1))


def _monotone_cubic(x: Array, knots: Array, values: Array) -> Array:
    """Hermite cubics with Fritsch and Butland's slopes, which never overshoot the values."""
    widths = jnp.diff(knots)
    chords = jnp.diff(values) / widths
    left, right = chords[:-1], chords[1:]
    share = (widths[:-1] + 2 * widths[1:]) / (3 * (widths[:-1] + widths[1:]))
    rising = left * right > 0
    blend = jnp.where(rising, share * right + (1 - share) * left, 1.0)
    slopes = jnp.concatenate([chords[:1], rising * left * right / blend, chords[-1:]])
    k = jnp.sum(x[:, None] >= knots[1:-1], axis=1)
    t = jnp.clip((x - knots[k]) / widths[k], 0, 1)
    bend = (1 - t) * (slopes[k] - chords[k]) + t * (chords[k] - slopes[k + 1])
    return (1 - t) * values[k] + t * values[k + 1] + widths[k] * t * (1 - t) * bend
