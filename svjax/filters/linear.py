"""Kalman filters on log r^2, which treat log eps^2 as if it were normal.

They differ in what they assume about the volatility shock once the day's return is known.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from svjax.filters.derivatives import reciprocal
from svjax.filters.gaussian import GaussianFilter, Measurement, Update
from svjax.filters.records import Observations
from svjax.models.distributions.base import ErrorDistribution
from svjax.models.state_space import StateSpace

LARGEST_ERROR = 10.0
"""An estimate of eps that feeds back into the filter is capped here, or one crash can derail it."""


class LogSquareMoments(NamedTuple):
    """The constants of the linear model. For normal errors: -1.27, 4.93, 0.80 and 1.11."""

    mean: Array
    variance: Array
    mean_absolute: Array
    """E|eps|."""
    covariance: Array
    """Cov(|eps|, log eps^2)."""


def log_square_moments(errors: ErrorDistribution, dtype: jnp.dtype) -> LogSquareMoments:
    """The exact constants, as derivatives of the cumulant function of log|eps|."""
    cumulant = errors.log_absolute_moment
    zero, one = jnp.zeros((), dtype), jnp.ones((), dtype)
    slope = jax.grad(cumulant)
    at_zero, curvature = jax.value_and_grad(slope)(zero)
    absolute = jnp.exp(cumulant(one))
    return LogSquareMoments(
        2 * at_zero, 4 * curvature, absolute, 2 * absolute * (slope(one) - at_zero)
    )


class SignMeasurement(Measurement):
    """Harvey and Shephard (1996): the sign of the return sets the shock's mean and covariance."""

    noise: LogSquareMoments
    rho: Array

    def __call__(self, mean: Array, variance: Array, day: tuple[Array, Array]) -> Update:
        log_square, sign = day
        update = _kalman_update(self.noise, mean, variance, log_square)
        shift = self.rho * self.noise.mean_absolute * sign
        covariance = self.rho * self.noise.covariance * sign
        return update._replace(
            shock_mean=shift + covariance * update.score,
            shock_variance=1 - shift**2 - covariance**2 * update.information,
            cross=-covariance * update.information,
        )


class KnownErrorMeasurement(Measurement):
    """Chirico (2024), equation (9): an estimate of eps is given, and is taken as the truth."""

    noise: LogSquareMoments
    rho: Array

    def __call__(self, mean: Array, variance: Array, day: tuple[Array, Array]) -> Update:
        log_square, error = day
        update = _kalman_update(self.noise, mean, variance, log_square)
        return update._replace(shock_mean=self.rho * error, shock_variance=1 - self.rho**2)


class FilteredErrorMeasurement(Measurement):
    """Ahsan, Dufour and Rodriguez-Rondon (2024), equation (19): eps comes from the filtered h."""

    noise: LogSquareMoments
    rho: Array

    def __call__(self, mean: Array, variance: Array, day: tuple[Array, Array]) -> Update:
        log_square, returned = day
        update = _kalman_update(self.noise, mean, variance, log_square)
        error = standardise(returned, mean + variance * update.score)
        return update._replace(shock_mean=self.rho * error, shock_variance=1 - self.rho**2)


def linear_filter(
    space: StateSpace, measurement: Measurement, data: Observations, leverage_input: Array
) -> GaussianFilter:
    """The filter of `data`. `leverage_input`, shape (T,), is what `measurement` reads of eps."""
    log_squares, _ = data.log_squares()
    # -log|r| turns a density of log r^2 into one of r.
    offset = -(log_squares + math.log(2 * math.pi)) / 2
    return GaussianFilter(space, measurement, (log_squares, leverage_input), data.observed, offset)


def standardise(returns: Array, log_variance: Array) -> Array:
    """The errors that these log-variances imply, capped at `LARGEST_ERROR`."""
    return jnp.clip(returns * jnp.exp(-log_variance / 2), -LARGEST_ERROR, LARGEST_ERROR)


def _kalman_update(
    noise: LogSquareMoments, mean: Array, variance: Array, log_square: Array
) -> Update:
    innovation, precision = log_square - noise.mean - mean, reciprocal(variance + noise.variance)
    return Update(
        loglik=0.5 * (jnp.log(precision) - innovation**2 * precision),
        score=innovation * precision,
        information=precision,
    )
