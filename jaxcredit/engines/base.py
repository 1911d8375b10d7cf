"""What an engine provides."""

import abc
from typing import Any, NamedTuple

import equinox as eqx
from jax import Array

from jaxcredit.market.pool import Market
from jaxcredit.models.base import Model
from jaxcredit.products.trade import Trade


class Estimate(NamedTuple):
    """A trade's expected legs, and their covariance `[legs, legs, *strip]` if they are sampled."""

    legs: Any
    covariance: Array | None = None


class Engine(eqx.Module):
    """A way to take the expectation of a trade's legs under a model."""

    def check(self, trade: Trade, model: Model) -> None:
        """Raise, saying what would work, if this engine cannot do the job."""

    @abc.abstractmethod
    def estimate(self, trade: Trade, market: Market, model: Model) -> Estimate: ...
