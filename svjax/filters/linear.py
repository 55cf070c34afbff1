"""Kalman filters on log r^2, which treat log eps^2 as if it were normal.

They differ in what they assume about the volatility shock once the day's return is known.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from svjax.filters.gaussian import GaussianFilter, Measurement
from svjax.filters.records import Observations, Update
from svjax.models.distributions.base import StandardisedErrors
from svjax.models.distributions.leverage import LinkMoments
from svjax.models.distributions.normal import Normal
from svjax.models.state_space import StateSpace
from svjax.runtime.elementary import reciprocal

_LARGEST_ERROR, _LARGEST_NORMAL_ERROR = 10.0, 5.0
"""An estimate of eps that feeds back into the filter is capped, or one jump can derail it. Normal
errors pass their cap once in 7,000 years."""


class LogSquareMoments(NamedTuple):
    """The constants of the linear model. For normal errors: -1.27, 4.93, 0.80 and 1.11."""

    mean: Array
    variance: Array
    mean_absolute: Array
    """E|z|, where z is what leverage acts on."""
    covariance: Array
    """Cov(|z|, log eps^2)."""


def log_square_moments(errors: StandardisedErrors, dtype: jnp.dtype) -> LogSquareMoments:
    """The exact constants, as derivatives of the cumulant function of log|eps|."""
    cumulant = errors.log_absolute_moment
    zero, one = jnp.zeros((), dtype), jnp.ones((), dtype)
    at_zero, curvature = jax.value_and_grad(jax.grad(cumulant))(zero)
    # Under bounded leverage z is normal, and the rest of log eps^2 is independent of it.
    of_z = cumulant if errors.link().freedom is None else Normal().log_absolute_moment
    absolute, slope = jnp.exp(of_z(one)), jax.grad(of_z)
    return LogSquareMoments(
        2 * at_zero, 4 * curvature, absolute, 2 * absolute * (slope(one) - slope(zero))
    )


class SignMeasurement(Measurement[tuple[Array, Array]]):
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


class KnownErrorMeasurement(Measurement[tuple[Array, Array]]):
    """Chirico (2024), equation (9): an estimate of eps is given, and is taken as the truth."""

    noise: LogSquareMoments
    link: LinkMoments
    rho: Array

    def __call__(self, mean: Array, variance: Array, day: tuple[Array, Array]) -> Update:
        log_square, driver = day
        update = _kalman_update(self.noise, mean, variance, log_square)
        z_mean, z_variance = self.link.of_z(driver)
        shock_variance = 1 + self.rho**2 * (z_variance - 1)
        return update._replace(shock_mean=self.rho * z_mean, shock_variance=shock_variance)


class FilteredErrorMeasurement(Measurement[tuple[Array, Array]]):
    """Ahsan, Dufour and Rodriguez-Rondon (2024), equation (19): eps comes from the filtered h.

    As in their equation (29), the shock keeps its whole variance, since that eps is only a guess.
    With 1 - rho^2 of it, the filter would stop heeding the returns as rho nears 1, and diverge.
    """

    noise: LogSquareMoments
    rho: Array

    def __call__(self, mean: Array, variance: Array, day: tuple[Array, Array]) -> Update:
        log_square, returned = day
        update = _kalman_update(self.noise, mean, variance, log_square)
        error = standardise(returned, mean + variance * update.score)
        return update._replace(shock_mean=self.rho * error)


def linear_filter(
    space: StateSpace, measurement: Measurement, data: Observations, leverage_input: Array
) -> GaussianFilter:
    """The filter of `data`. `leverage_input`, shape (T,), is what `measurement` reads of eps."""
    log_squares, _ = data.log_squares()
    # -log|r| turns a density of log r^2 into one of r.
    offset = -(log_squares + math.log(2 * math.pi)) / 2
    return GaussianFilter(space, measurement, (log_squares, leverage_input), data.observed, offset)


def standardise(returns: Array, log_variance: Array, is_normal: bool = True) -> Array:
    """The errors that these log-variances imply, capped."""
    cap = _LARGEST_NORMAL_ERROR if is_normal else _LARGEST_ERROR
    return jnp.clip(returns * jnp.exp(-log_variance / 2), -cap, cap)


def _kalman_update(
    noise: LogSquareMoments, mean: Array, variance: Array, log_square: Array
) -> Update:
    innovation = log_square - noise.mean - mean
    precision = reciprocal(variance + noise.variance)
    return Update(
        loglik=0.5 * (jnp.log(precision) - innovation**2 * precision),
        score=innovation * precision,
        information=precision,
    )
