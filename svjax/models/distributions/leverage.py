"""How an error eps moves tomorrow's log-variance: eta = rho z + sqrt(1 - rho^2) noise.

With linear leverage z is eps itself. With bounded leverage eps is made from a normal z and a random
scale, as in R's stochvol, and a jump is put down mostly to the scale. Both have the form

    z = offset + driver(eps) * K,        K = scale * chi(freedom), independent of eps

where an `StandardisedErrors` supplies the driver.
"""

import math
from collections.abc import Callable
from types import ModuleType
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import special

from svjax.models.arrays import Arrays, Numbers
from svjax.models.distributions import gamma


class Link(NamedTuple):
    """The constants above, in NumPy or JAX. Without `freedom`, K is 1."""

    offset: Numbers = 0.0
    scale: Numbers = 1.0
    freedom: Numbers | None = None

    def moments(self) -> "LinkMoments":
        """What a Gaussian filter needs."""
        if self.freedom is None:
            return LinkMoments()
        xp, log_gamma = library_of(self.freedom)
        chi = math.sqrt(2) * xp.exp(log_gamma((self.freedom + 1) / 2) - log_gamma(self.freedom / 2))
        return LinkMoments(self.offset, self.scale * chi, self.scale**2 * self.freedom)

    def draw(self, drivers: Array, key: Array) -> Array:
        """z for each of the `drivers`."""
        if self.freedom is None:
            return drivers
        squares = jax.random.chisquare(key, self.freedom, drivers.shape, drivers.dtype)
        return jnp.add(self.offset, drivers * self.scale * jnp.sqrt(squares))

    def draw_numpy(self, drivers: np.ndarray, generator: np.random.Generator) -> np.ndarray:
        """`draw`, in NumPy."""
        if self.freedom is None:
            return drivers
        squares = generator.chisquare(self.freedom, drivers.shape)
        return self.offset + drivers * self.scale * np.sqrt(squares)

    def nodes(self, count: int, dtype: jnp.dtype) -> tuple[Array, Array]:
        """Values of K and their weights, which match its first 2 `count` - 1 moments."""
        if self.freedom is None:
            return jnp.ones(1, dtype), jnp.ones(1, dtype)
        # Stieltjes's recurrence on a fine grid in log K gives Golub and Welsch's matrix.
        root = jnp.sqrt(self.freedom)
        logs = jnp.linspace(-10, 5, 76, dtype=dtype) / root
        x = root * jnp.expm1(logs)
        mass = jax.nn.softmax(self.freedom * (logs - jnp.expm1(2 * logs) / 2))
        earlier = 0 * x
        latest = 1 + 0 * x
        diagonal = []
        beside = [jnp.zeros((), dtype)]
        for _ in range(count):
            diagonal.append((mass * x * latest**2).sum())
            following = (x - diagonal[-1]) * latest - beside[-1] * earlier
            beside.append(jnp.sqrt((mass * following**2).sum()))
            earlier, latest = latest, following / beside[-1]
        band = jnp.diag(jnp.stack(beside[1:-1]), 1)
        values, vectors = jnp.linalg.eigh(jnp.diag(jnp.stack(diagonal)) + band + band.T)
        return self.scale * (root + values), vectors[0] ** 2


class LinkMoments(NamedTuple):
    """The offset, E[K] and E[K^2]."""

    offset: Numbers = 0.0
    first: Numbers = 1.0
    second: Numbers = 1.0

    def of_z(self, mean: Arrays, variance: Arrays | float = 0.0) -> tuple[Arrays, Arrays]:
        """The mean and variance of z, from those of the driver."""
        spread = self.second * variance + (self.second - self.first**2) * mean**2
        return cast("tuple[Arrays, Arrays]", (self.offset + self.first * mean, spread))


def library_of(value: object) -> tuple[ModuleType, Callable[..., Numbers]]:
    """jax.numpy or numpy, whichever suits `value`, and its log-gamma function."""
    return (jnp, gamma.log_gamma) if isinstance(value, Array) else (np, special.gammaln)
