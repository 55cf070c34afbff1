"""The exact filter of an order-1 model, by the trapezoid rule on a grid that moves daily.

The likelihood is an integral over the whole path of h, and nearly all its mass lies within a few
standard deviations of the smoothed path. A grid laid there needs far fewer points than a fixed
one, and for such smooth integrands the rule's error falls exponentially with their number.
"""

import math
from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from svjax.filters.records import Measured, Moments, Observations, Paths
from svjax.filters.scan import checkpointed_scan
from svjax.models.arrays import Numbers
from svjax.models.distributions.base import DensityKernel
from svjax.models.measure import MeasureEquation

_REACH = 8.0


class GridModel(NamedTuple):
    """An order-1 model, and the grid's points on the interval from 0 to 1."""

    mu: Array
    phi: Array
    sigma: Array
    rho: Array
    errors: DensityKernel
    log_constant: Array | float
    offset: Numbers
    multipliers: Array
    """With `offset` and `weights`, the errors' `Link` as a quadrature rule."""
    weights: Array
    points: Array
    equation: MeasureEquation | None


class _Day(NamedTuple):
    returns: Array
    observed: Array
    low: Array
    span: Array
    next_low: Array
    next_span: Array
    measure: Measured | None


def smoothed_range(pilot: Paths) -> tuple[Array, Array]:
    """Each day's lowest and highest h that matter to the total likelihood."""
    reach = _REACH * jnp.sqrt(pilot.smoothed.variance)
    return pilot.smoothed.mean - reach, pilot.smoothed.mean + reach


def predictive_range(pilot: Paths) -> tuple[Array, Array]:
    """`smoothed_range`, widened so that each day's own prediction is exact too."""
    low, high = smoothed_range(pilot)
    # The stationary start can be far wider than any later day, and would thin the grid out.
    variance = jnp.minimum(pilot.predicted.variance, 6 * pilot.smoothed.variance)
    reach = _REACH * jnp.sqrt(variance)
    centre = pilot.predicted.mean
    return jnp.minimum(low, centre - reach), jnp.maximum(high, centre + reach)


def grid_loglik(model: GridModel, data: Observations, low: Array, high: Array) -> Array:
    """Shape (T,): terms that sum to the log-likelihood, on grids from `low` to `high`."""
    days = _days(data, low, high)
    return _until_last_return(data, checkpointed_scan(_step, model, _start(model, days), days))


def grid_paths(
    model: GridModel, data: Observations, low: Array, high: Array, length: Array | int
) -> Paths:
    """Filter and smooth. `length` is the number of days that come before any padding."""
    days = _days(data, low, high)

    def forward(prior: Array, day: _Day) -> tuple[Array, tuple[Array, ...]]:
        posterior, loglik = _update(model, prior, day)
        centres, variance = _next_log_variance(model, day)
        ahead = _moments(jnp.outer(model.weights, posterior).ravel(), centres.ravel())
        following = posterior @ _transition(model, day)
        return following, (posterior, following, loglik, ahead.mean, ahead.variance + variance)

    def backward(later: Array, step: tuple[_Day, Array, Array, Array]) -> tuple[Array, Array]:
        day, posterior, following, is_last = step
        ratio = later / jnp.maximum(following, jnp.finfo(later.dtype).tiny ** 0.8)
        smoothed = jnp.where(is_last, posterior, posterior * (_transition(model, day) @ ratio))
        return (smoothed / smoothed.sum(),) * 2

    posterior, following, loglik, means, variances = jax.lax.scan(
        forward, _start(model, days), days
    )[1]
    steps = (days, posterior, following, jnp.arange(len(low)) >= length - 1)
    smoothed = jax.lax.scan(backward, posterior[-1], steps, reverse=True)[1]
    grids = days.low[:, None] + days.span[:, None] * model.points
    means = jnp.append(model.mu, means)
    variances = jnp.append(model.sigma**2 / (1 - model.phi**2), variances)
    return Paths(
        loglik=_until_last_return(data, loglik),
        predicted=Moments(means[:-1], variances[:-1]),
        filtered=_moments(posterior, grids),
        smoothed=_moments(smoothed, grids),
        states=means[:-1, None] - model.mu,
        tomorrow=Moments(means[length, None] - model.mu, variances[length, None, None]),
    )


def _days(data: Observations, low: Array, high: Array) -> _Day:
    span = high - low
    next_low, next_span = (jnp.append(x[1:], x[-1]) for x in (low, span))
    return _Day(data.returns, data.observed, low, span, next_low, next_span, data.measure)


def _until_last_return(data: Observations, loglik: Array) -> Array:
    """A missing day's term makes up for the mass that its grid cut off, if a return follows."""
    days = jnp.arange(len(loglik))
    return jnp.where(days <= jnp.where(data.observed, days, -1).max(), loglik, 0)


def _masses(points: Array, low: Array, span: Array, mean: Array, variance: Array) -> Array:
    """The mass that N(mean, variance) gives to each point of a grid."""
    spacing = span / (len(points) - 1)
    scale = jax.lax.rsqrt(2 * variance)
    distances = (low + span * points) * scale - (mean * scale)[..., None]
    return jnp.exp(-(distances**2)) * (spacing * scale / math.sqrt(math.pi))


def _start(model: GridModel, days: _Day) -> Array:
    variance = model.sigma**2 / (1 - model.phi**2)
    return _masses(model.points, days.low[0], days.span[0], model.mu, variance)


def _update(model: GridModel, prior: Array, day: _Day) -> tuple[Array, Array]:
    h = day.low + day.span * model.points
    errors = day.returns * jnp.exp(-h / 2)
    log_density = model.log_constant + model.errors.log_kernel(errors) - h / 2
    if model.equation is not None and day.measure is not None:
        misses = day.measure.logs - model.equation.expected(h, errors)
        of_measure = model.equation.log_constant() + model.equation.log_kernel(misses)
        log_density += jnp.where(day.measure.observed, of_measure, 0)
    log_density = jnp.where(day.observed, log_density, 0)
    largest = jax.lax.stop_gradient(log_density).max()
    # The floor keeps padding, where the grid may be too coarse to hold any mass, free of NaN.
    joint = prior * jnp.exp(log_density - largest) + jnp.finfo(h.dtype).tiny ** 0.4 * ~day.observed
    return joint / joint.sum(), largest + jnp.log(joint.sum())


def _next_log_variance(model: GridModel, day: _Day) -> tuple[Array, Array]:
    """The mean of tomorrow's h for each of the link's nodes and of today's points; its variance."""
    h = day.low + day.span * model.points
    rho = jnp.where(day.observed, model.rho, 0)
    z = model.offset + model.multipliers[:, None] * model.errors.driver(
        day.returns * jnp.exp(-h / 2)
    )
    centres = model.mu + model.phi * (h - model.mu) + rho * model.sigma * z
    return centres, model.sigma**2 * (1 - rho**2)


def _transition(model: GridModel, day: _Day) -> Array:
    centres, variance = _next_log_variance(model, day)
    # Term by term, so that XLA fuses the sum with the exponentials.
    each = (_masses(model.points, day.next_low, day.next_span, x, variance) for x in centres)
    return reduce(jnp.add, map(jnp.multiply, model.weights, each))


def _step(model: GridModel, prior: Array, day: _Day) -> tuple[Array, Array]:
    posterior, loglik = _update(model, prior, day)
    return posterior @ _transition(model, day), loglik


def _moments(masses: Array, values: Array) -> Moments:
    mean = (masses * values).sum(-1)
    return Moments(mean, (masses * (values - mean[..., None]) ** 2).sum(-1))
