"""What the factor filter's steps share: the model by rows, its beliefs, and the Gaussian algebra.

A factor counts as one more row, with a return of 0 and a loading of 1 on itself. Everything here
runs in JAX and in NumPy: `xp` is jax.numpy or numpy.
"""

from collections.abc import Callable, Sequence
from types import ModuleType
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from svjax.models.arrays import AnyArray, Numbers
from svjax.models.distributions.leverage import library_of
from svjax.models.factor import Common, FactorParams
from svjax.runtime.elementary import log1p, reciprocal
from svjax.runtime.kernels import together
from svjax.runtime.precision import Tree


class Belief(NamedTuple):
    """The means and variances of h - mu without the common part, and of that part."""

    mean: AnyArray
    variance: AnyArray
    common_mean: AnyArray
    common_variance: AnyArray


class RowLoadings(NamedTuple):
    """The loadings of the n rows. The rows are the last axis, so that they fill a CPU's vectors."""

    loadings: AnyArray
    """Shape (k, n)."""
    products: AnyArray
    """Shape (k^2, n): of each two of a row's loadings."""

    @classmethod
    def of(cls, of_assets: AnyArray) -> "RowLoadings":
        """Build the rows from the assets' loadings, shape (p, k)."""
        xp = library_of(of_assets)[0]
        loadings = xp.hstack([of_assets.T, xp.eye(of_assets.shape[1], dtype=of_assets.dtype)])
        return cls(loadings, (loadings[:, None] * loadings).reshape(-1, loadings.shape[1]))

    @property
    def factor_count(self) -> int:
        """The number of factors."""
        return len(self.loadings)


class RowParams(NamedTuple):
    """The parameters by row, as `step` needs them."""

    design: RowLoadings
    mu: AnyArray
    phi: AnyArray
    noise: AnyArray
    push: AnyArray
    floor: AnyArray
    is_asset: AnyArray
    tails: tuple[AnyArray, AnyArray] | None = None
    """nu, and the log of the t's constant over the normal's."""
    common: Common | None = None

    @classmethod
    def of(cls, params: FactorParams) -> "RowParams":
        """In the library of the parameters."""
        xp, log_gamma = library_of(params.mu)
        assets, count = params.loadings.shape
        dtype, tails = params.mu.dtype, None
        if params.nu is not None:
            nu = xp.pad(params.nu, (0, count), constant_values=1e4)
            constant = log_gamma((nu + 1) / 2) - log_gamma(nu / 2) - xp.log(nu / 2 - 1) / 2
            tails = nu, constant
        floor = xp.zeros(assets, dtype) if params.floor is None else params.floor
        return cls(
            RowLoadings.of(params.loadings),
            params.mu,
            params.phi,
            params.sigma**2,
            xp.pad(-params.gamma, (assets, 0)),
            xp.pad(floor, (0, count)),
            (np.arange(assets + count) < assets).astype(dtype),
            tails,
            params.common,
        )

    def start(self) -> Belief:
        """The stationary belief."""
        zero = self.noise[0] * 0
        common = zero if self.common is None else self.common.sigma**2 / (1 - self.common.phi**2)
        return Belief(0 * self.mu, (self.noise + self.push**2) / (1 - self.phi**2), zero, common)


def as_rows(returns: AnyArray, factors: int, xp: ModuleType) -> tuple[AnyArray, AnyArray]:
    """Each row's return, and 1 where it is observed."""
    padded = xp.pad(returns, ((0, 0), (0, factors)))
    return xp.nan_to_num(padded), (~xp.isnan(padded)).astype(padded.dtype)


class DayRows(NamedTuple):
    """One day's returns, and what was expected of it. Each array runs over the rows."""

    returns: AnyArray
    observed: AnyArray
    level: AnyArray
    """The predicted mean of h, with the common part."""
    variance: AnyArray
    """The predicted variance of h, without it."""
    common_variance: AnyArray
    """Of the common part, with the noise that lasts for this day alone. A scalar."""


class DayPosterior(NamedTuple):
    """What one day's returns say about that day."""

    loglik: AnyArray
    move: AnyArray
    """How far the mean of each h moves, without the common part."""
    variance: AnyArray
    error: AnyArray
    """The mean of each row's standardised shock. Only the factors' are used."""
    error_variance: AnyArray
    error_covariance: AnyArray
    """With the row's h."""
    common_move: AnyArray
    common_variance: AnyArray
    factors: AnyArray
    weights: AnyArray
    """The precision of each row's return, given the other rows."""
    loading_scores: AnyArray
    """Shape (n, k): the slope of `loglik` in the loadings."""
    factor_variances: AnyArray


class FactorRegression(NamedTuple):
    """The factors, given a Gaussian observation of each row's part b' f."""

    factors: AnyArray
    covariance: AnyArray
    residuals: AnyArray
    variances: AnyArray
    """Of each b' f."""
    log_determinant: Numbers
    """Of the factors' precision."""

    @classmethod
    def of(
        cls, design: RowLoadings, precision: AnyArray, values: AnyArray, xp: ModuleType
    ) -> "FactorRegression":
        """Weighted least squares of the `values` on the `design`."""
        invert = _invert if xp is jnp else _invert_numpy
        precision, weighted = stored(xp, precision, values * precision)
        information = (design.products @ precision).reshape(design.factor_count, -1)
        covariance, log_determinant = invert(information)
        factors = (covariance * (design.loadings @ weighted)).sum(axis=1)
        fitted, variances = factors @ design.loadings, covariance.ravel() @ design.products
        fitted, variances = stored(xp, fitted, variances)
        residuals = values - fitted
        return cls(factors, covariance, residuals, variances, log_determinant)

    def loading_scores(self, design: RowLoadings, precision: AnyArray) -> AnyArray:
        """See `DayPosterior`."""
        gains = design.loadings.T @ self.covariance
        return precision[:, None] * (self.residuals[:, None] * self.factors - gains)

    def factor_variances(self) -> AnyArray:
        """Shape (k,)."""
        return self.variances[-len(self.factors) :]


def stored(xp: ModuleType, *arrays: AnyArray) -> Sequence[AnyArray]:
    """The `arrays`. In JAX they are worked out `together`, and not again for each use."""
    return together(arrays) if xp is jnp else arrays


def typical_variance(rows: RowParams, today: DayRows, xp: ModuleType) -> tuple[AnyArray, AnyArray]:
    """Each own shock as a t: the square of its scale, and 2 over its degrees of freedom."""
    heaviness = 0 if rows.tails is None else 2 * reciprocal(rows.tails[0])
    typical = xp.exp(today.level - today.variance / 2) * (1 - heaviness)
    return typical, today.variance + heaviness


def first_precision(rows: RowParams, today: DayRows, xp: ModuleType) -> AnyArray:
    """The weight of each row before any sweep.

    A return far beyond its whole variance starts with little weight, and so does the factors'
    prior. Then neither one asset's jump nor a crash makes the other rows look like outliers.
    """
    typical, heaviness = typical_variance(rows, today, xp)
    count = rows.design.factor_count
    whole = typical + rows.floor + typical[-count:] @ rows.design.loadings**2
    excess = heaviness * today.returns**2 * reciprocal(whole)
    doubt = 1 + excess**2 * reciprocal(4 + excess)
    counted = today.observed * rows.is_asset
    of_factors = 0.2 * ((counted * reciprocal(doubt)).sum() + 1e-3) / (counted.sum() + 1e-3)
    return (counted + (1 - rows.is_asset) * of_factors) * reciprocal(typical * doubt + rows.floor)


def mode_given_square(
    rows: RowParams, level: AnyArray, variance: AnyArray, square: AnyArray, xp: ModuleType
) -> tuple[AnyArray, AnyArray]:
    """For h ~ N(level, variance) and a shock with this square: roughly how far the posterior mode
    lies from `level`, and the likelihood's curvature there times `variance`."""
    size = variance / 2 * square * xp.exp(variance / 2 - level)
    if rows.tails is not None:
        nu = rows.tails[0]
        size *= (nu + 1) * reciprocal(nu - 2)
    logarithm = log1p(size)  # the pull is Lambert's W of the size
    pull = curvature = logarithm * (1 - log1p(logarithm) * reciprocal(2 + logarithm))
    if rows.tails is not None:
        limit = (nu + 1) * variance / 2
        room = limit * reciprocal(limit + pull)
        pull, curvature = pull * room, pull * room**2
    return pull - variance / 2, curvature


def repeat(function: Callable[[Tree], Tree], state: Tree, times: int, xp: ModuleType) -> Tree:
    """The `state` after this many passes through `function`, which JAX compiles once."""
    if xp is jnp:
        return jax.lax.fori_loop(0, times, lambda _, x: function(x), state)
    for _ in range(times):
        state = function(state)
    return state


def _invert_numpy(matrix: AnyArray) -> tuple[np.ndarray, float]:
    return np.linalg.inv(matrix), np.linalg.slogdet(matrix)[1]


@jax.custom_jvp
def _invert(matrix: Array) -> tuple[Array, Array]:
    """The inverse and the log-determinant of a small positive definite matrix, by Gauss-Jordan."""
    places = np.arange(len(matrix))

    def eliminate(state: tuple[Array, Array], j: Array) -> tuple[tuple[Array, Array], None]:
        matrix, log_determinant = state
        is_pivot = places == j
        row = jnp.where(is_pivot, -1, matrix[j])
        swept = (
            jnp.where(is_pivot[:, None] | is_pivot, 0, matrix) - row[:, None] * row / matrix[j, j]
        )
        return (swept, log_determinant + jnp.log(matrix[j, j])), None

    swept, log_determinant = jax.lax.scan(
        eliminate, (matrix, 0 * matrix[0, 0]), jnp.asarray(places)
    )[0]
    return -swept, log_determinant


@_invert.defjvp
def _invert_jvp(
    primals: tuple[Array], tangents: tuple[Array]
) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    inverse, log_determinant = _invert(*primals)
    slopes = -inverse @ tangents[0] @ inverse, (inverse * tangents[0]).sum()
    return (inverse, log_determinant), slopes
