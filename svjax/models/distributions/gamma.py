"""A log-gamma function that compiles to little.

JAX 0.12 expands its own, and each derivative of it, into some 1,700 operations. XLA copies those
into every loop that uses the result, where LLVM's vectoriser can take hours over them.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

_SHIFT = 8
_STIRLING = (1 / 156, -691 / 360360, 1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12)
"""The Bernoulli numbers B(2k) / (2k (2k - 1)), from k = 7 down."""


@jax.jit
def log_gamma(x: Array) -> Array:
    """For x > 0: Stirling's series at x + 8, less the steps from there down to x."""
    z = x + _SHIFT
    inverse, series = 1 / z, jnp.zeros_like(z)
    for coefficient in _STIRLING:
        series = series * inverse**2 + coefficient
    steps = jnp.log(x[..., None] + np.arange(_SHIFT, dtype=z.dtype)).sum(axis=-1)
    return (z - 0.5) * jnp.log(z) - z + math.log(2 * math.pi) / 2 + series * inverse - steps
