"""What a dependence model provides to the engines."""

import abc
import dataclasses
from collections.abc import Callable, Iterator
from typing import Any, ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcredit.errors import InputError
from jaxcredit.market.hazard import HazardCurve
from jaxcredit.market.pool import Market, Pool
from jaxcredit.models.parameters import Parameter, own_parameters
from jaxcredit.numerics import checks, rules
from jaxcredit.numerics.pytree import Pytree
from jaxcredit.numerics.random.draws import Draws
from jaxcredit.numerics.rules import Rule
from jaxcredit.products.schedule import Schedule
from jaxcredit.products.trade import Defaults, Trade

FACTOR_STREAM, OWN_STREAM, SCALE_STREAM = range(3)
"""Streams of draws. A model may use any up to 99; the engines use those above."""

_STATE_STREAM = 100

Nodes = Callable[[Array], tuple[Array, Array]]


class Bump(NamedTuple):
    """A zero perturbation of each name's time, in `years`, and of its cumulative `hazard`.

    The JVP in it is the rate at which that name is kth to default.
    """

    years: Array
    hazard: Array


class ObservationDate(NamedTuple):
    """A time `t` in years, at which a model is asked for its states.

    A model must honour the `bump` to first order, as `cumulative_hazard` does. With a `depth`,
    states that are `exp(depth)` times rarer than a price needs matter too.
    """

    t: Array
    bump: Bump
    depth: float | None = None

    @classmethod
    def at(cls, curve: HazardCurve, t: Array) -> "ObservationDate":
        return cls(t, Bump(jnp.zeros(curve.size), jnp.zeros(curve.size)))

    def cumulative_hazard(self, curve: HazardCurve) -> Array:
        return curve.cumulative_hazard(self.t) + self.bump.hazard


class States(NamedTuple):
    """The states of a model's factor at one date, in each of which names default independently.

    Attributes:
        count: how many there are.
        at: from the numbers `[run]` of some states to their weights `[run]`, and the default
            probabilities `[names, run]` in them. States from `count` on must have no weight.
        nodes: if the probabilities are smooth in one factor, from the same numbers to the weights
            and that factor's values. It lets a large pool's sums be interpolated.

    Examples:
        >>> import jaxcredit as jc, jax.numpy as jnp
        >>> p = jnp.array([0.01, 0.02])  # independent names have a single state
        >>> states = jc.States(1, lambda k: (1.0 * (k == 0), p[:, None] * jnp.ones(k.size)))
        >>> print(states.at(jnp.arange(3))[0])
        [1. 0. 0.]
    """

    count: Array | int  # type: ignore[assignment]
    at: Nodes
    nodes: Nodes | None = None


class SectorStates(NamedTuple):
    """`count` states of the economy at one date, in each of which sectors are independent.

    `at(index)` gives one state's weight, and the count and nodes of the sectors' own states in it.
    Those are as `States.at`, but with a row of weights for each name.
    """

    count: Array  # type: ignore[assignment]
    at: Callable[[Array], tuple[Array, Array, Nodes]]


class RecoveryLevels(NamedTuple):
    """What each name can recover: `gaps[names, levels]` from its mean, with their `chances`.

    A continuous law is cut into bins, and `variances` are those within each.
    """

    gaps: Array
    chances: Array
    variances: Array | None = None


class ScoredPaths(NamedTuple):
    """Paths for the likelihood-ratio method.

    `times[names, paths]` have no derivative; `log_likelihood[paths]` has that of their density.
    `recovery_gaps` are as from `recovery_sampler`, and carry their own derivative.
    """

    times: Array
    log_likelihood: Array
    recovery_gaps: Array | None = None


Sampler = Callable[[Draws], Array]
Conditioner = Callable[[ObservationDate], Callable[[Draws], tuple[Array, Array]]]


class Model(Pytree):
    """The base of dependence models. A model never changes a name's own default law.

    To simulate, it draws a latent variable per name, and the name has defaulted by a date if that
    is at most the date's threshold. A model with a factor form also lists its `states`. Methods
    that return a function do first whatever work does not depend on its argument.

    To add a copula, subclass `Copula`, which needs less.

    Examples:
        >>> import jaxcredit as jc
        >>> [own.label for own in jc.StudentT(0.3, dof=5).parameters()]
        ['correlation', 'dof']
    """

    bounds: ClassVar[dict[str, tuple[float, float]]] = {}
    """The range of each field to be fitted, for a model that does not declare it by `parameter`."""

    has_conditioner: ClassVar[bool] = True
    """Whether simulated gradients can use `conditioner`. If not, they use `scorer`."""

    simultaneous: ClassVar[bool] = False
    """Whether names can default together, which `ObservationDate.bump` does not see."""

    random_recovery: ClassVar[bool] = False

    tied_recovery: ClassVar[bool] = False
    """Whether recoveries move with the factor, as `joint_states` says."""

    composite: ClassVar[bool] = False
    """Whether it is a way to quote that `combine`s other models, with no one law of defaults."""

    has_importance_sampling: ClassVar[bool] = False
    """Whether it is a copula of normal variables, which importance sampling can shift."""

    date_fineness: ClassVar[float] = 1.0
    """How many times as dense as usual the dates must be, if its losses turn sharply in time."""

    def __check_init__(self) -> None:
        rules.enforce(self.rules())

    def parts(self) -> Iterator[tuple[tuple[str, ...], "Model"]]:
        """The models inside this one, and then itself, each with its path."""
        for name, value in vars(self).items():
            if isinstance(value, Model):
                yield from (((name, *path), part) for path, part in value.parts())
        yield (), self

    def parameters(self) -> list[Parameter]:
        """Those of all its `parts`."""
        return [
            dataclasses.replace(own, path=(*path, *own.path))
            for path, part in self.parts()
            for own in own_parameters(part)
        ]

    def rules(self) -> Iterator[Rule]:
        """What its own parameters must meet. A subclass adds those that join several."""
        for own in own_parameters(self):
            yield from own.rules(own.of(self))

    def pool_rules(self, pool: Pool) -> Iterator[Rule]:
        """What it needs of the names of `pool`."""
        return iter(())

    def all_rules(self, pool: Pool | None = None) -> Iterator[Rule]:
        for _, part in self.parts():
            yield from part.rules()
            yield from () if pool is None else part.pool_rules(pool)

    def check(self, pool: Pool) -> None:
        """Raise if the model does not fit the pool."""

    def for_names(self, rows: np.ndarray, size: int) -> Self:
        """The model of those of a pool's `size` names that stand at `rows`."""
        model = self
        for own in (own for own in own_parameters(self) if own.per_name):
            if len(value := np.asarray(own.of(self))) != size:
                raise InputError(f"{own.label} does not have a row for each of {size} names")
            chosen = value[np.ix_(rows, rows)] if own.kind == "matrix" else value[rows]
            model = own.put(model, checks.leaf(chosen))
        return model

    @property
    def by_name(self) -> bool:
        """Whether it holds anything for each name, and so suits one list of names only."""
        return self.members is not None or any(own.per_name for own in self.parameters())

    def at_zero_hazard(
        self, curve: HazardCurve, alive: Array, when: ObservationDate
    ) -> tuple[ObservationDate, Array]:
        """The date to use in place of `when`, and a factor `[names]` on the default probabilities.

        They give a live name whose cumulative hazard is 0 a sound derivative.
        """
        return when, jnp.ones(curve.size)

    def is_linear(self, trade: Trade) -> bool:
        """Whether one gradient through `states` gives every name's jump to default on `trade`."""
        return not (self.without_factor_form() or (self.simultaneous and trade.is_basket))

    def tabulated(self) -> Self:
        """The same model, with any tables that it needs at every date worked out once."""

        def is_inner(part: object) -> bool:
            return isinstance(part, Model) and part is not self

        return jax.tree.map(lambda x: x.tabulated() if is_inner(x) else x, self, is_leaf=is_inner)

    def is_singular(self) -> bool:
        """Whether some name is known to be fixed by the others or by the factors."""
        return any(part.is_singular() for part in vars(self).values() if isinstance(part, Model))

    @abc.abstractmethod
    def sampler(self, curve: HazardCurve, horizon: Array) -> Sampler:
        """A function from draws to latent variables `[names, paths]`, good up to `horizon`."""

    @abc.abstractmethod
    def thresholds(self, curve: HazardCurve, t: Array) -> Array:
        """Each name's threshold at the time `t`."""

    @abc.abstractmethod
    def default_times(self, curve: HazardCurve, latent: Array) -> Array:
        """When the thresholds reach `latent[names, paths]`."""

    def recovery_sampler(self, pool: Pool) -> Sampler | None:
        """A function from draws to each recovery less its mean, `[names, paths]`, if random."""
        return None

    def without_factor_form(self) -> str | None:
        """Why the model has no `states`, or None if it has."""
        return f"{type(self).__name__} has no factor form"

    def states(self, curve: HazardCurve, when: ObservationDate, fineness: Array) -> States:
        """The states of the factor at a date, for the factor engines.

        Args:
            curve: the names' hazards.
            when: the date. Take each name's cumulative hazard from `when.cumulative_hazard(curve)`,
                since baskets differentiate through it.
            fineness: how many times as dense as by default any quadrature is to be.
        """
        raise NotImplementedError

    def recovery_levels(self, pool: Pool, bins: int) -> RecoveryLevels:
        """The law of each name's recovery, in at most `bins` levels if it is continuous."""
        return RecoveryLevels(jnp.zeros((pool.size, 1)), jnp.ones((pool.size, 1)))

    def joint_states(self, pool: Pool) -> Callable[[ObservationDate, Array], States]:
        """If `tied_recovery`: from a date and a fineness to states whose probabilities,
        `[names, levels, states]`, are of having defaulted with each of `recovery_levels`."""
        raise NotImplementedError

    @property
    def members(self) -> np.ndarray | None:
        """If names are independent only given their sector's factor too: the positions
        `[sectors, most]` of each sector's names, padded with the pool's size."""
        return None

    def sector_states(
        self, curve: HazardCurve, when: ObservationDate, fineness: Array
    ) -> SectorStates:
        """With `members`, in place of `states`."""
        raise NotImplementedError

    def least_correlation(self) -> Array:
        """About the lowest correlation that the factor gives two names in any regime.

        The lower it is, the more sharply a large pool's loss moves in time. 0 is always safe.
        """
        return jnp.zeros(())

    def joint_default_payout(
        self, curve: HazardCurve, t: Array, hazards: Array, gaps: Array
    ) -> Array:
        """For a `simultaneous` model: what joint defaults add to each rank's rate of payment at
        `t`.

        `gaps[names]` are the names' amounts less their mean, and `hazards[names]` are those on one
        side of `t`. The JVP in `Bump` gives the rest of the rate.
        """
        raise NotImplementedError

    def only_simulates(self, trade: Trade) -> str | None:
        """Why `trade` cannot be priced without simulation, or None if it can."""
        if trade.has_seller:
            return "a seller who can default has a closed form only in the Poisson model"
        return self.without_factor_form()

    def closed_form(self, schedule: Schedule, market: Market) -> Defaults | None:
        """Exact answers to a trade's questions, from a model that has them but no states."""
        return None

    @property
    def default_model(self) -> "Model":
        """The model of the defaults alone, with no random recovery around it."""
        return self

    def around(self, model: "Model") -> "Model":
        """This model's recoveries, with the defaults of another."""
        return model

    def combine(self, trade: Trade, market: Market, legs: Callable[[Trade, "Model"], Any]) -> Any:
        """The legs of `trade`, from the `legs` that any trade on its schedule has in any one model.

        Base correlation takes a difference of two. Any other model is that one model itself.
        """
        return legs(trade, self)

    def review(self, trade: Trade, valuation: Any) -> None:
        """Warn of a price that no law of defaults could give."""

    def conditioner(self, curve: HazardCurve, horizon: Array) -> Conditioner:
        """From a date and draws to one state a path: weights and probabilities `[names, paths]`.

        This is conditional Monte Carlo: weighted means over paths, and their derivatives, are
        unbiased. By default the state is picked at random from `states`.
        """

        def at(when: ObservationDate) -> Callable[[Draws], tuple[Array, Array]]:
            states = self.states(curve, when, jnp.ones(()))

            def pick(draws: Draws) -> tuple[Array, Array]:
                index = (draws.uniform(_STATE_STREAM, 1)[0] * states.count).astype(jnp.int32)
                weights, p = states.at(index)
                return weights * states.count, p

            return pick

        return at

    def scorer(self, market: Market, horizon: Array) -> Callable[[Draws], ScoredPaths]:
        """From draws to paths up to `horizon` with their likelihood."""
        raise NotImplementedError(
            f"this simulated price cannot be differentiated under {type(self).__name__}"
        )
