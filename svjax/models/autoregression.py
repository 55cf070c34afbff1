"""Stationary autoregressions, through their partial autocorrelations (Durbin-Levinson)."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from svjax.models.arrays import AnyArray


def coefficients_from_partials(partials: Array) -> Array:
    """The AR coefficients, shape (p,), with these partial autocorrelations in (-1, 1)."""
    coefficients = partials[:1]
    for k in range(1, len(partials)):
        earlier = coefficients - partials[k] * coefficients[::-1]
        coefficients = jnp.concatenate([earlier, partials[k : k + 1]])
    return coefficients


def partials_from_coefficients(coefficients: AnyArray) -> Array:
    """The inverse of `coefficients_from_partials`. All lie in (-1, 1) only if stationary."""
    partials = []
    while len(coefficients) > 1:
        last, earlier = coefficients[-1], coefficients[:-1]
        partials.append(last)
        coefficients = (earlier + last * earlier[::-1]) / (1 - last**2)
    return jnp.stack([coefficients[0], *partials[::-1]])


def autocovariances(coefficients: Array) -> Array:
    """Lags 0 to p of an AR(p) with shocks of unit variance; NaN if it is not stationary."""
    partials = partials_from_coefficients(coefficients)
    shrinkage = (1 - partials) * (1 + partials)
    values = [1 / jnp.prod(jnp.where(shrinkage > 0, shrinkage, jnp.nan))]
    for k in range(1, len(partials) + 1):
        shorter = coefficients_from_partials(partials[:k])
        values.append(jnp.sum(shorter * jnp.stack(values[::-1])))
    return jnp.stack(values)


def pull_in(coefficients: Array, largest: float) -> Array:
    """The autoregression with every inverse root beyond the modulus `largest` moved in to it."""
    order = len(coefficients)
    if order == 1:
        return jnp.clip(coefficients, -largest, largest)

    # Durand-Kerner iteration, since not every backend has eigenvalues of general matrices.
    def refine(_: Array, roots: Array) -> Array:
        gaps = jnp.where(np.eye(order, dtype=bool), 1, roots[:, None] - roots)
        return roots - jnp.polyval(jnp.append(1, -coefficients), roots) / gaps.prod(axis=1)

    spread = jnp.asarray((0.4 + 0.9j) ** np.arange(order), jnp.result_type(coefficients, 1j))
    roots = jax.lax.fori_loop(0, 60, refine, spread)
    moduli = jnp.abs(roots)
    pulled = -jnp.poly(roots * largest / jnp.maximum(moduli, largest))[1:].real
    return jnp.where(moduli.max() > largest, pulled, coefficients)


def inverse_roots(coefficients: np.ndarray) -> np.ndarray:
    """The inverse roots of 1 - c1 B - ... - cp B^p: inside the unit circle if stationary."""
    return np.roots(np.concatenate([[1.0], -np.asarray(coefficients, dtype=float)]))
