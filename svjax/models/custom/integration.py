"""Integrals of a density of about unit scale that is known only by its values.

The rules are Ooura and Mori's for a half line: the trapezoid rule in s, where the distance from the
end is exp(s - exp(-s)). They suit normal tails and power tails alike, and a kink at the end does no
harm.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

_FINE, _COARSE = 0.1, 0.3
"""Steps in s. The coarse one serves the moments of smooth densities. The fine one also resolves a
very thin tail, or the bump of a jump."""


def half_line(step: float = _FINE) -> tuple[np.ndarray, np.ndarray]:
    """Points above 0, and the logs of their weights."""
    s = np.arange(-2.7, 15, step)
    return np.exp(s - np.exp(-s)), s - np.exp(-s) + np.log(step * (1 + np.exp(-s)))


def whole_line(step: float = _COARSE) -> tuple[np.ndarray, np.ndarray]:
    """The nodes and weights on both sides of 0."""
    points, log_weights = half_line(step)
    return np.append(-points, points), np.tile(log_weights, 2)


def lower_tail(log_density: Callable[[Array], Array], x: Array) -> tuple[Array, Array]:
    """P(X <= x) and E[X; X <= x] at a scalar x, for an X of mean 0. Only the nearer tail is
    integrated."""
    distances, log_weights = (jnp.asarray(each, x.dtype) for each in half_line())
    side = jnp.where(x < 0, -1, 1).astype(x.dtype)
    points = x + side * distances
    # Far out a log-density may overflow, and its derivative would then spoil the sum's.
    matters = jax.vmap(log_density)(jax.lax.stop_gradient(points)) > -700
    masses = matters * jnp.exp(jax.vmap(log_density)(jnp.where(matters, points, 0)) + log_weights)
    return (1 + side) / 2 - side * masses.sum(), -side * (masses @ points)
