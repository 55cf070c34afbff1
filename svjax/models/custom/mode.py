"""Where a Gaussian belief peaks once it has been weighed by any likelihood."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import DTypeLike

_MOST_STEPS = 60
_CLOSE_ENOUGH = 0.05
"""A step of so few standard deviations is the last. Quadrature forgives what it leaves."""
_LEAST_PRECISION = 0.7
"""A mixture's likelihood can be convex, and would spread the nodes too far."""
_LONGEST_STEP = 8.0


class _Bracket(NamedTuple):
    z: Array
    precision: Array
    low: Array
    high: Array
    goes_on: Array
    steps: Array


def posterior_mode(
    log_likelihood: Callable[[Array], Array], is_wanted: Array, dtype: DTypeLike
) -> tuple[Array, Array]:
    """The mode of log_likelihood(z) - z^2 / 2, and minus its curvature there; or 0 and 1.

    It takes Newton's steps, and bisects where one would leave the bracket. The function must treat
    each element by itself, and close over nothing that is being differentiated.
    """

    def slope_of(z: Array) -> Array:
        return jax.jvp(log_likelihood, (z,), (jnp.ones_like(z),))[1] - z

    def step(old: _Bracket) -> _Bracket:
        slope, bend = jax.jvp(slope_of, (old.z,), (jnp.ones_like(old.z),))
        precision = jnp.fmax(-bend, _LEAST_PRECISION)
        move = jnp.clip(slope / precision, -_LONGEST_STEP, _LONGEST_STEP)
        low, high = jnp.where(slope > 0, old.z, old.low), jnp.where(slope > 0, old.high, old.z)
        z = old.z + move
        z = jnp.where((z >= low) & (z <= high), z, (low + high) / 2)
        goes_on = (z - old.z) ** 2 * precision > _CLOSE_ENOUGH**2
        new = z, precision, low, high, goes_on
        kept = (jnp.where(old.goes_on, a, b) for a, b in zip(new, old, strict=False))
        return _Bracket._make([*kept, old.steps + 1])

    zero = jnp.zeros(is_wanted.shape, dtype)
    first = _Bracket(zero, zero + 1, zero - 1e3, zero + 1e3, is_wanted, jnp.zeros((), jnp.int32))
    last = jax.lax.while_loop(lambda x: x.goes_on.any() & (x.steps < _MOST_STEPS), step, first)
    return last.z, last.precision
