"""What the filters and the risk measures ask of an error distribution."""

import abc
from collections.abc import Mapping
from typing import ClassVar, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike

from svjax.models.parameters import Numbers, Parameter

_LARGEST_EXPONENT = 50.0


class ErrorDistribution(eqx.Module):
    """A distribution of mean 0 and variance 1. Its fields are its `parameters`.

    The filters call the methods in JAX, and forecasts those in NumPy.
    """

    parameters: ClassVar[tuple[Parameter, ...]] = ()
    """With their bounds and their default priors."""
    start: ClassVar[tuple[float, ...]] = ()
    """Where a search for the parameters begins."""
    typical: ClassVar[tuple[float, ...]] = ()
    """Values like a stock index's, which `svjax simulate` uses unless it is given others."""
    name_in_arch: ClassVar[str | None] = None
    """If the arch package has it, with the same parameters; a `GARCH` needs that."""

    @classmethod
    def of(cls, params: Mapping[str, Numbers]) -> Self:
        """The distribution at a model's parameters."""
        return cls(*(params[parameter.name] for parameter in cls.parameters))

    def mirrored(self) -> Self:
        """The distribution of -eps. One that is not symmetric must override this."""
        return self

    def log_density(self, x: Array) -> Array:
        """The log-density at x."""
        return self.log_constant() + self.log_kernel(x * x)

    @abc.abstractmethod
    def log_constant(self) -> Array | float:
        """The log-density at 0."""

    @abc.abstractmethod
    def log_kernel(self, squared: Array) -> Array:
        """The log-density at x less that at 0, as a function of x^2."""

    @abc.abstractmethod
    def peak(self, squared_return: Array, mean: Array, variance: Array) -> tuple[Array, Array]:
        """Roughly where a belief N(mean, variance) about h peaks once the return is seen.

        Returns (pull, curvature): the mode is mean - variance / 2 + pull, and the precision
        there is (1 + curvature) / variance. A tenth of a standard deviation is close enough.
        """

    @abc.abstractmethod
    def log_absolute_moment(self, power: Array) -> Array:
        """log E|eps|^power, differentiable in `power` at 0 and 1."""

    @abc.abstractmethod
    def sample(self, key: Array, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
        """Independent draws."""

    @abc.abstractmethod
    def log_pdf(self, x: np.ndarray) -> np.ndarray:
        """`log_density`, in NumPy."""

    @abc.abstractmethod
    def cdf(self, x: np.ndarray) -> np.ndarray:
        """P(eps <= x), in NumPy."""

    @abc.abstractmethod
    def partial_mean(self, x: np.ndarray) -> np.ndarray:
        """E[eps; eps <= x], in NumPy."""


def lambert_w(factor: Array, exponent: Array) -> Array:
    """W(factor * exp(exponent)) within 2% (Winitzki's formula), without overflow."""
    capped = jnp.minimum(exponent, _LARGEST_EXPONENT)
    log = jnp.log(1 + factor * jnp.exp(capped)) + (exponent - capped)
    return log * (1 - jnp.log(1 + log) * (2 + log) ** -1)
