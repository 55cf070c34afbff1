"""A log-gamma function that compiles to little.

JAX 0.12 expands its own, and each derivative of it, into some 1,700 operations. XLA copies those
into every loop that uses the result, where LLVM's vectoriser can take hours over them.
"""

import math
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

_SHIFT = 8
_STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360, 1 / 156)
"""The Bernoulli numbers B(2k) / (2k (2k - 1)), which multiply z^(1 - 2k)."""


def log_gamma(x: Array) -> Array:
    """The log-gamma function for x > 0: Stirling's series at z = x + 8, less the steps from there
    down to x."""
    return _derivative(0, x)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
@jax.jit(static_argnums=0)
def _derivative(order: int, x: Array) -> Array:
    """A derivative of `log_gamma`: one sum of powers and logarithms, and so one kernel."""
    shifts, powers, weights, has_log = _terms(order)
    bases = x[..., None] + shifts.astype(x.dtype)
    terms = bases ** powers.astype(x.dtype) * weights.astype(x.dtype)
    if has_log.any():
        terms *= jnp.where(has_log, jnp.log(bases), 1)
    return terms.sum(axis=-1)


@_derivative.defjvp
def _derivative_jvp(
    order: int, primals: tuple[Array], tangents: tuple[Array]
) -> tuple[Array, Array]:
    return _derivative(order, *primals), _derivative(order + 1, *primals) * tangents[0]


def _terms(order: int) -> tuple[np.ndarray, ...]:
    """Each term is weight (x + shift)^power, times log(x + shift) if it has one."""
    terms = [(_SHIFT, 1, 1.0, True), (_SHIFT, 0, -0.5, True), (_SHIFT, 1, -1.0, False)]
    terms += [(_SHIFT, 0, math.log(2 * math.pi) / 2, False)]
    terms += [(_SHIFT, -1 - 2 * k, weight, False) for k, weight in enumerate(_STIRLING)]
    terms += [(step, 0, -1.0, True) for step in range(_SHIFT)]
    for _ in range(order):
        of_logs = [(shift, power - 1, weight, False) for shift, power, weight, log in terms if log]
        of_powers = [(s, power - 1, power * w, log) for s, power, w, log in terms if power]
        terms = of_logs + of_powers
    return tuple(map(np.array, zip(*terms, strict=True)))
