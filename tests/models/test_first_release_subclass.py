"""A model written as the first release's manual had it still prices."""

import jax.numpy as jnp

import jaxcredit as jc
from jaxcredit.models.base import FACTOR_STREAM, OWN_STREAM
from jaxcredit.models.copula import Copula, Given


class Mixture(Copula):
    share: jnp.ndarray
    bounds = {"share": (0.0, 1.0)}  # noqa: RUF012

    def from_exponential(self, cumulative_hazard):  # the latent variables are unit exponentials
        return cumulative_hazard

    def to_exponential(self, latent):
        return latent

    def without_factor_form(self):
        return "it gives no states"

    def given_common(self, names):
        def given(draws):
            together, common = draws.uniform(FACTOR_STREAM, 2)
            own = draws.exponential(OWN_STREAM, names)
            return Given(jnp.where(together < self.share, -jnp.log(common), own), None)

        return given


def test_it_prices():
    market = jc.Market(jc.Pool(jc.HazardCurve.flat([0.02] * 5)), jc.DiscountCurve.flat(0.03))
    last = jc.price(jc.NthToDefault(jc.Schedule.regular(5.0), 5), market, Mixture(jnp.array(0.5)))
    assert abs(last.expected_loss - 0.5 * 0.6 * (1 - jnp.exp(-0.1))) < 4 * last.stderr.expected_loss
