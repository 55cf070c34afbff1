"""The weights psi_j of the fractional sum (1 - B)^-d: exactly, and as a few geometric decays.

    psi_j = (sin(pi d) / pi) * integral over rate > 0 of exp(-rate j) (exp(rate) - 1)^-d

The trapezoid rule in log(rate) turns the integral into a sum of AR(1) responses.
"""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array

_TOP, _SPACING = 2.0, 1.5
"""The largest log(rate), and the step down from it."""


def exact_weights(d: Array, count: int) -> Array:
    """The first `count` coefficients of (1 - B)^-d. A negative d gives a fractional difference."""
    lags = jnp.arange(1, count, dtype=d.dtype)
    return jnp.cumprod(jnp.append(1, (lags - 1 + d) / lags))


def states_for(days: int) -> int:
    """How many decays it takes for the slowest rate to lie below 1 / (4 days)."""
    return math.ceil((_TOP + math.log(4 * days)) / _SPACING) + 3


def geometric_terms(d: Array, states: int) -> tuple[Array, Array]:
    """Decays and weights, each of shape (states,), with psi_j near sum(weights * decays^j)."""
    rates = np.exp(_TOP - _SPACING * np.arange(states - 2))
    factor = _SPACING * jnp.sin(math.pi * d) / math.pi
    weights = factor * jnp.asarray(rates, d.dtype) * jnp.asarray(np.expm1(rates), d.dtype) ** -d
    # All slower rates are lumped into a random walk, and all faster ones into white noise.
    slow = factor * float(rates[-1]) ** (1 - d) / jnp.expm1(_SPACING * (1 - d))
    decays = jnp.asarray([*np.exp(-rates), 1, 0], d.dtype)
    return decays, jnp.hstack([weights, slow, 1 - slow - weights.sum()])
