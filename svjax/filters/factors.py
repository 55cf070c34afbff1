"""The density of a factor model, with the factors' Gaussian algebra done in k x k steps.

The last axis of every array runs over n days, or particles. Matrices are factorised column by
column along it, since LAPACK would be called once for each of the n.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from svjax.models.arrays import AnyArray
from svjax.models.factor import FactorParams

LOG_TWO_PI = math.log(2 * math.pi)


class Panel(NamedTuple):
    """Returns of shape (p, n), which are zero where they were not observed."""

    returns: Array
    observed: Array

    @classmethod
    def of(cls, returns: np.ndarray, length: int | None = None) -> "Panel":
        """Build the panel from shape (T, p) with NaN for what is missing, padded to `length`
        days."""
        padding = (0, 0), (0, (length or len(returns)) - len(returns))
        arrays = [np.nan_to_num(returns), ~np.isnan(returns)]
        return cls(*jax.tree.map(lambda x: np.pad(x.T, padding), arrays))


class Factors(NamedTuple):
    """A Gaussian belief about the factors."""

    mean: Array
    """Shape (k, n)."""
    root: Array
    """Shape (k, k, n): the lower Cholesky factor of the precision."""

    def at(self, normals: Array) -> Array:
        """The factors that these standard normals, shape (k, n), stand for."""
        return self.mean + _solve(self.root, normals, transposed=True)

    def half_log_determinant(self) -> Array:
        """Shape (n,): of the precision."""
        return jnp.log(jnp.diagonal(self.root)).sum(axis=-1)

    def variances(self, rows: AnyArray) -> Array:
        """Shape (m, n): the variance of each entry of rows @ f."""
        solved = jax.vmap(lambda row: _solve(self.root, row[:, None], transposed=False))(rows)
        return (solved**2).sum(axis=1)


def condition(
    loadings: AnyArray, returns: Array, weights: Array, precision: Array, pull: Array | float = 0.0
) -> Factors:
    """The factors given returns whose own shocks have the precisions `weights`, shape (p, n).

    Before that their log-density is pull f - precision f^2 / 2, each of shape (k, n).
    """
    count = loadings.shape[1]
    products = (loadings[:, :, None] * loadings[:, None]).reshape(len(loadings), -1)
    matrix = (products.T @ weights).reshape(count, count, -1)
    matrix += np.eye(count, dtype=matrix.dtype)[..., None] * precision
    columns = []
    for j in range(count):
        column = jnp.where(
            np.arange(count)[:, None] >= j, matrix[j] * jax.lax.rsqrt(matrix[j, j]), 0
        )
        matrix -= column[:, None] * column
        columns.append(column)
    root = jnp.stack(columns, axis=1)
    half_way = _solve(root, loadings.T @ (weights * returns) + pull, transposed=False)
    return Factors(_solve(root, half_way, transposed=True), root)


def integrate(
    loadings: AnyArray, returns: Array, weights: Array, precision: Array, pull: Array | float = 0.0
) -> tuple[Array, Factors]:
    """`condition`, and the log of the integral over f without the normals' own constants.

    It has first derivatives only.
    """
    factors = condition(loadings, returns, weights, precision, pull)
    # The mean minimises the squares, so its own movement adds nothing to their slope.
    mean = jax.lax.stop_gradient(factors.mean)
    squares = (weights * (returns - loadings @ mean) ** 2).sum(axis=0)
    squares += (mean * (precision * mean - 2 * pull)).sum(axis=0)
    return -squares / 2 - factors.half_log_determinant(), factors


def factor_prior(params: FactorParams, h: Array) -> tuple[Array, Array]:
    """The precision and pull of each day's factors, given h today and, by leverage, tomorrow."""
    assets = len(params.loadings)
    root = jnp.exp(-h[assets:] / 2)
    sigma = params.sigma[assets:, None]
    has_next = np.arange(h.shape[1]) < h.shape[1] - 1
    slope = -params.gamma[:, None] / sigma * root * has_next
    return root**2 + slope**2, jnp.multiply(slope, _innovations(params, h)[assets:])


def joint_log_density(params: FactorParams, data: Panel, h: Array) -> Array:
    """log p(y, h) without jumps, for h of shape (p + k, T). The factors are integrated out."""
    weights = jnp.where(data.observed, jnp.exp(-h[: len(params.loadings)]), 0)
    integral = integrate(params.loadings, data.returns, weights, *factor_prior(params, h))[0]
    return integral.sum() + _log_density_at_rest(params, data, h)


def jump_log_density(
    params: FactorParams, data: Panel, h: Array, factors: Array
) -> tuple[Array, Array]:
    """log p(y, h, f) with the jumps summed out, and their probabilities, shape (p, T)."""
    assert params.jumps is not None
    own = h[: len(params.loadings)]
    kappa = params.jumps.kappa[:, None]
    residuals = data.returns - params.loadings @ factors
    weights = jnp.exp(-own)
    widening = 1 + weights * params.jumps.delta[:, None] ** 2
    calm = jnp.log1p(-kappa) - weights * residuals**2 / 2
    jumped = weights * (residuals - params.jumps.mean[:, None]) ** 2 / widening + jnp.log(widening)
    jumped = jnp.log(kappa) - jumped / 2
    either = jnp.logaddexp(calm, jumped)
    precision, pull = factor_prior(params, h)
    of_factors = (factors * (pull - precision * factors / 2) - LOG_TWO_PI / 2).sum()
    total = jnp.where(data.observed, either, 0).sum() + of_factors
    probabilities = jnp.where(data.observed, jnp.exp(jumped - either), 0)
    return total + _log_density_at_rest(params, data, h), probabilities


def _log_density_at_rest(params: FactorParams, data: Panel, h: Array) -> Array:
    """The terms that do not involve the factors."""
    assets, days = data.returns.shape
    variance = params.stationary_variance()
    start = (h[:, 0] - params.mu) ** 2 / variance + jnp.log(variance)
    paths = (_innovations(params, h) ** 2).sum(axis=1) + 2 * (days - 1) * jnp.log(params.sigma)
    scales = jnp.where(data.observed, h[:assets] + LOG_TWO_PI, 0).sum() + h[assets:].sum()
    return -((start + paths).sum() + scales + h.size * LOG_TWO_PI) / 2


def _innovations(params: FactorParams, h: Array) -> Array:
    """Each day's surprise in the next h, over sigma; zero on the last day."""
    x = h - params.mu[:, None]
    surprises = (x[:, 1:] - params.phi[:, None] * x[:, :-1]) * (1 / params.sigma[:, None])
    return jnp.pad(surprises, ((0, 0), (0, 1)))


def _solve(root: Array, right: Array, transposed: bool) -> Array:
    solved = {}
    for j in range(len(root))[:: -1 if transposed else 1]:
        solved[j] = right[j] / root[j, j]
        right = right - (root[j] if transposed else root[:, j]) * solved[j]
    return jnp.stack([solved[j] for j in range(len(root))])
