"""The base of the pytrees whose methods are called in tight loops."""

import equinox as eqx


class Module(eqx.Module):
    """An Equinox module with ordinary methods.

    Equinox makes a pytree of a method each time that it is looked up, which takes longer than most
    of our methods do. So a bound method of this class cannot be an argument of a jitted function.
    """

    __getattribute__ = object.__getattribute__
