"""What the filters and the risk measures ask of an error distribution."""

import abc
from collections.abc import Mapping
from typing import ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike

from svjax.models.arrays import Arrays, Numbers
from svjax.models.distributions.leverage import Link
from svjax.models.parameters import ScalarParameter
from svjax.runtime.elementary import log, reciprocal
from svjax.runtime.modules import Module

_LARGEST_EXPONENT = 50.0


class DensityKernel(Module):
    """What a filter asks of the errors on each day, in JAX."""

    @abc.abstractmethod
    def log_kernel(self, x: Array) -> Array:
        """The log-density at x, less `log_constant`. It is at most 0."""

    @abc.abstractmethod
    def peak(self, squared_return: Array, mean: Array, variance: Array) -> tuple[Array, Array]:
        """Roughly where a belief N(mean, variance) about h peaks once the return is seen.

        Returns (pull, curvature): the mode is mean - variance / 2 + pull, and the precision
        there is (1 + curvature) / variance. A tenth of a standard deviation is close enough.
        """

    def square(self, returns: Array) -> Array:
        """What `peak` takes as the squared return. Skewed errors weigh the two signs apart."""
        return returns * returns

    def driver(self, x: Arrays) -> Arrays:
        """The function of an error that leverage acts on, in JAX or NumPy; see `leverage`."""
        return x


class StandardisedErrors(DensityKernel):
    """A distribution of mean 0 and variance 1. Its first fields are its `parameters`.

    The filters call the methods in JAX, and forecasts those in NumPy.
    """

    parameters: ClassVar[tuple[ScalarParameter, ...]] = ()
    """With their bounds and their default priors."""
    start: ClassVar[tuple[float, ...]] = ()
    """Where a search for the parameters begins."""
    typical: ClassVar[tuple[float, ...]] = ()
    """Values like a stock index's, which `svjax simulate` uses unless it is given others."""
    name_in_arch: ClassVar[str | None] = None
    """If the arch package has it, with the same parameters; a `GARCH` needs that."""
    is_symmetric: ClassVar[bool] = True
    """One that is not must override `mirrored` and `lower_share`."""
    can_bound_leverage: ClassVar[bool] = False
    """Whether it has a field `is_bounded`, which its `driver` and `link` follow."""

    @classmethod
    def of(cls, params: Mapping[str, Numbers], is_bounded: bool = False) -> Self:
        """The distribution at a model's parameters."""
        form = {"is_bounded": is_bounded} if cls.can_bound_leverage else {}
        return cls(*(params[parameter.name] for parameter in cls.parameters), **form)

    def kernel(self) -> DensityKernel:
        """Itself, unless it has constants that a filter should not work out again each day."""
        return self

    def link(self) -> Link:
        """How the `driver` enters the volatility shock."""
        return Link()

    def mirrored(self) -> Self:
        """The distribution of -eps."""
        return self

    def lower_share(self) -> float:
        """E[eps^2; eps < 0], in NumPy."""
        return 0.5

    def log_density(self, x: Array) -> Array:
        """The log-density at x."""
        return self.log_constant() + self.log_kernel(x)

    @abc.abstractmethod
    def log_constant(self) -> Array | float:
        """The log-density at the mode."""

    def log_absolute_moment(self, power: Array) -> Array:
        """log E|eps|^power, differentiable in `power` at 0 and 1. By default it is integrated."""
        logs, step = np.linspace(-20, 20, 401, retstep=True)
        sizes = jnp.exp(jnp.asarray(logs, power.dtype))
        density = jnp.logaddexp(self.log_density(sizes), self.log_density(-sizes))
        return jax.nn.logsumexp(density + (power + 1) * jnp.log(sizes)) + np.log(step).item()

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
    first = log(1 + factor * jnp.exp(capped)) + (exponent - capped)
    return first * (1 - log(1 + first) * reciprocal(2 + first))
