"""The base of objects whose methods are called on every price."""

import equinox as eqx


class Pytree(eqx.Module):
    """A module with plain methods. Equinox makes each call build a pytree, which takes 70 us."""

    __getattribute__ = object.__getattribute__
