"""The Gaussian copula with one factor for the economy and one for each sector."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxcredit.errors import InputError
from jaxcredit.market.hazard import HazardCurve
from jaxcredit.market.pool import Pool
from jaxcredit.models.base import (
    FACTOR_STREAM,
    OWN_STREAM,
    Nodes,
    ObservationDate,
    Sampler,
    SectorStates,
)
from jaxcredit.models.copula import Copula, LatentDraw
from jaxcredit.models.copulas import one_factor
from jaxcredit.models.copulas.gaussian import Gaussian
from jaxcredit.models.parameters import parameter
from jaxcredit.numerics import checks, rules
from jaxcredit.numerics.autodiff.loops import dynamic_sum
from jaxcredit.numerics.checks import Numbers
from jaxcredit.numerics.distributions import normal
from jaxcredit.numerics.quadrature import stencil
from jaxcredit.numerics.quadrature.normal_rules import BLOCK, normal_rules
from jaxcredit.numerics.random.draws import Draws
from jaxcredit.numerics.rules import Rule

Label = str | int


class SectorGaussian(Copula):
    """The Gaussian copula with one factor for the economy and one for each sector.

        X_i = sqrt(between) Z + sqrt(within - between) Y_sector + sqrt(1 - within) E_i

    Args:
        sectors: a label for each name, all text or all whole numbers.
        within: the correlation of two names in one sector: one number, a mapping from label to
            number, or a list in the order of the sorted `labels`. It is at least `between`.
        between: the correlation of two names in different sectors.

    Examples:
        >>> import jaxcredit as jc
        >>> model = jc.SectorGaussian(["bank", "bank", "shop"], within=0.5, between=0.0)
        >>> print(model.kendall_tau(3)[0].round(3))  # 2 / pi * arcsin(correlation)
        [1.    0.333 0.   ]
    """

    sectors: tuple[Label, ...] = eqx.field(static=True)
    within: Array = parameter(0.0, 1.0, "correlation")
    between: Array = parameter(0.0, 1.0, "correlation", at_most="within")

    def __init__(
        self,
        sectors: Iterable[Label],
        within: Float[Numbers, "*sectors"] | Mapping[str, float] | Mapping[int, float],
        between: Float[Numbers, ""],
    ) -> None:
        self.sectors = _checked_sectors(sectors)
        labels = sorted(set(self.sectors))
        if isinstance(within, Mapping):
            if set(within) != set(labels):
                raise InputError(f"within has the sectors {list(within)}, but needs {labels}")
            within = [within[label] for label in labels]  # type: ignore[index]
        self.within = checks.floats(within, "within", [0, 1])
        self.between = checks.floats(between, "between", [0])
        if self.within.ndim and self.within.size != len(labels):
            count = self.within.size
            raise InputError(f"within has {count} entries, but there are {len(labels)} sectors")

    def rules(self) -> Iterator[Rule]:
        titles = [f"sector {label}" for label in self.labels]
        yield from (r._replace(labels=titles) for r in super().rules())
        least, wanted = rules.on_host(self.between), "at least between"
        if checks.is_concrete(least):
            wanted += f", {least:.10g}; Gaussian takes any correlation matrix"
        yield Rule(self.within, lambda x: x >= least, "within", wanted, titles).with_step()

    def for_names(self, rows: np.ndarray, size: int) -> Self:
        if len(self.sectors) != size:
            raise InputError(f"sectors does not have a row for each of {size} names")
        sectors, within = [self.sectors[row] for row in rows], np.asarray(self.within)
        kept = np.isin(self.labels, sectors)
        return type(self)(sectors, within[kept] if within.ndim else within, self.between)

    @property
    def labels(self) -> list[Label]:
        """The sectors, in the order of `within`."""
        return sorted(set(self.sectors))

    @property
    def members(self) -> np.ndarray:
        codes = self._codes
        rows = [np.flatnonzero(codes == code) for code in range(codes.max() + 1)]
        most = max(map(len, rows))
        return np.stack([np.pad(r, (0, most - r.size), constant_values=codes.size) for r in rows])

    def check(self, pool: Pool) -> None:
        if len(self.sectors) != pool.size:
            count = len(self.sectors)
            raise InputError(f"sectors has {count} entries, but the pool has {pool.size} names")

    def least_correlation(self) -> Array:
        return self.between

    def is_singular(self) -> bool:
        return one_factor.reaches_one(self.within)

    def from_exponential(self, cumulative_hazard: Array) -> Array:
        return normal.from_exponential(cumulative_hazard)

    def to_exponential(self, latent: Array) -> Array:
        return normal.to_exponential(latent)

    def sampler(self, curve: HazardCurve, horizon: Array) -> Sampler:
        within, codes = self._within_by_name()[:, None], self._codes
        economy, sector, own = map(jnp.sqrt, (self.between, within - self.between, 1 - within))

        def sample(draws: Draws) -> Array:
            factors = draws.normal(FACTOR_STREAM, codes.max() + 2)
            shared = economy * factors[0] + sector * factors[codes + 1]
            return shared + own * draws.normal(OWN_STREAM, curve.size)

        return sample

    def given_common(self, names: int) -> Callable[[Draws], LatentDraw]:
        """A matrix's factors are smooth in it, even where those above have no variance."""
        return self._gaussian().given_common(names)

    def sector_states(
        self, curve: HazardCurve, when: ObservationDate, fineness: Array
    ) -> SectorStates:
        """Given the economy, each sector is a one-factor Gaussian copula of its own."""
        cumulative, within = when.cumulative_hazard(curve), self._within_by_name()
        reach = one_factor.reach(cumulative, None)  # a second level of nodes makes depth too dear
        room = jnp.where(self.between < 1, 1 - self.between, 1)
        economy = _Factor(jnp.full(curve.size, self.between), reach, fineness, 1.0)
        largest_share = self.members.shape[1] / curve.size
        sector = _Factor((within - self.between) / room, reach, fineness, largest_share)
        count, economy_at = economy.nodes(self.from_exponential(cumulative))

        def at(index: Array) -> tuple[Array, Array, Nodes]:
            weights, thresholds = economy_at(index[None])
            return weights[0, 0], *sector.nodes(thresholds[:, 0], normal.cdf)

        return SectorStates(count, at)

    def _tau(self, names: int) -> Array:
        return self._gaussian().kendall_tau(names)

    def _rho(self, names: int) -> Array:
        return self._gaussian().spearman_rho(names)

    def _tails(self, names: int) -> tuple[Array, Array]:
        return self._gaussian().tail_dependence(names)

    @property
    def _codes(self) -> np.ndarray:
        return np.unique(self.sectors, return_inverse=True)[1]

    def _within_by_name(self) -> Array:
        return jnp.broadcast_to(self.within, len(self.labels))[self._codes]

    def _gaussian(self) -> Gaussian:
        codes = self._codes
        matrix = jnp.where(codes[:, None] == codes, self._within_by_name(), self.between)
        return Gaussian(jnp.where(jnp.eye(codes.size, dtype=bool), 1.0, matrix))


class _Factor(NamedTuple):
    """A normal factor with the share `variances[names]` of what is left of each name's variance.
    At most the fraction `together` of the names move with any one such factor."""

    variances: Array
    reach: Array
    fineness: Array
    together: float

    def nodes(
        self, thresholds: Array, then: Callable[[Array], Array] = jnp.asarray
    ) -> tuple[Array, Nodes]:
        """A count of nodes; and weights, and `then` of the thresholds given the factor."""
        tiny = stencil.is_tiny(self.variances)
        loading = jnp.sqrt(jnp.where(tiny, 1e-6, self.variances))
        deviation = one_factor.own_deviation(1 - self.variances)
        ends = -self.reach[None], jnp.full(1, one_factor.HIGHEST)
        centres, widths = (thresholds / loading)[None], deviation / loading
        rules = normal_rules(centres, widths, *ends, self.fineness, self.together)
        # Any weight that the rule misses would be missed once for each sector.
        mass = dynamic_sum(
            lambda block: rules.nodes(block * BLOCK + jnp.arange(BLOCK))[2].sum(),
            (rules.count + BLOCK - 1) // BLOCK,
        )

        def at(index: Array) -> tuple[Array, Array]:
            _, z, weight = rules.nodes(index)
            near, near_weights = stencil.nodes(self.variances[:, None], index % 5)
            weights = jnp.where(tiny[:, None], near_weights * (index < 5), weight / mass)
            shifts = jnp.where(tiny[:, None], near, loading[:, None] * z)
            return weights, then((thresholds[:, None] - shifts) * (1 / deviation)[:, None])

        return jnp.maximum(jnp.where(tiny.all(), 0, rules.count), 5 * tiny.any()), at


def _checked_sectors(sectors: Any) -> tuple[Label, ...]:
    rule = "sectors must list one label for each name, all text or all whole numbers"
    if not checks.is_concrete(sectors):
        raise InputError("sectors set a shape, so cannot be traced")
    if isinstance(sectors, str | Mapping) or not isinstance(sectors, Iterable):
        raise InputError(f"{rule}, not {sectors!r}")
    labels = [x.tolist() if hasattr(x, "tolist") else x for x in sectors]
    if {type(label) for label in labels} not in ({str}, {int}):
        raise InputError(rule)
    return tuple(labels)
