"""The exact filter of an order-1 model, by the trapezoid rule on a grid that moves daily.

The likelihood is an integral over the whole path of h, and nearly all its mass lies within a few
standard deviations of the smoothed path. A grid laid there needs far fewer points than a fixed
one, and for such smooth integrands the rule's error falls exponentially with their number.
"""

import abc
import math
from collections.abc import Callable
from functools import partial, reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from svjax.filters.records import Measured, Moments, Observations, Paths
from svjax.filters.scan import checkpointed_scan
from svjax.models.arrays import Numbers
from svjax.models.custom.densities import Densities
from svjax.models.distributions.base import DensityKernel
from svjax.models.latent import Covariates
from svjax.models.measure import MeasureEquation
from svjax.runtime.modules import Module

_REACH = 8.0


class _Day(NamedTuple):
    returns: Array
    observed: Array
    is_gap: Array
    """Whether it is missing, and yet matters to a later day."""
    low: Array
    span: Array
    next_low: Array
    next_span: Array
    measure: Measured | None
    covariates: Covariates


class GridModel(Module):
    """A model whose state is h alone. Each method takes a day's grid of `h`."""

    points: Array
    """The grid on the interval from 0 to 1."""
    level: Array
    """The h at which the filter's state is 0."""

    @abc.abstractmethod
    def first_moments(self) -> Moments:
        """The mean and variance of the first h."""

    @abc.abstractmethod
    def first_masses(self, low: Array, span: Array) -> Array:
        """What the first h gives to each point of this grid."""

    @abc.abstractmethod
    def log_density(self, h: Array, day: _Day) -> Array:
        """The log-density of an observed day's data."""

    @abc.abstractmethod
    def next_moments(self, h: Array, day: _Day) -> Moments:
        """The mean and variance of the next h, from each point."""

    @abc.abstractmethod
    def transition(self, h: Array, day: _Day) -> Array:
        """What each point gives to each of the next day's."""


class AutoregressiveGrid(GridModel):
    """`SV(order=1)`, whose `level` is mu."""

    phi: Array
    sigma: Array
    rho: Array
    errors: DensityKernel
    log_constant: Array | float
    offset: Numbers
    multipliers: Array
    """With `offset` and `weights`, the errors' `Link` as a quadrature rule."""
    weights: Array
    equation: MeasureEquation | None

    def first_moments(self) -> Moments:
        return Moments(self.level, self.sigma**2 / (1 - self.phi**2))

    def first_masses(self, low: Array, span: Array) -> Array:
        return _masses(self.points, low, span, *self.first_moments())

    def log_density(self, h: Array, day: _Day) -> Array:
        errors = day.returns * jnp.exp(-h / 2)
        found = self.log_constant + self.errors.log_kernel(errors) - h / 2
        if self.equation is not None and day.measure is not None:
            misses = day.measure.logs - self.equation.expected(h, errors)
            of_measure = self.equation.log_constant() + self.equation.log_kernel(misses)
            found += jnp.where(day.measure.observed, of_measure, 0)
        return found

    def next_moments(self, h: Array, day: _Day) -> Moments:
        centres, variance = self._by_link_node(h, day)
        mean, spread = _moments(self.weights, centres.T)
        return Moments(mean, spread + variance)

    def transition(self, h: Array, day: _Day) -> Array:
        centres, variance = self._by_link_node(h, day)
        # Term by term, so that XLA fuses the sum with the exponentials.
        each = (_masses(self.points, day.next_low, day.next_span, x, variance) for x in centres)
        return reduce(jnp.add, map(jnp.multiply, self.weights, each))

    def _by_link_node(self, h: Array, day: _Day) -> tuple[Array, Array]:
        """The mean of tomorrow's h for each of the link's nodes and of today's points; its
        variance."""
        rho = jnp.where(day.observed, self.rho, 0)
        drivers = self.errors.driver(day.returns * jnp.exp(-h / 2))
        z = self.offset + self.multipliers[:, None] * drivers
        centres = self.level + self.phi * (h - self.level) + rho * self.sigma * z
        return centres, self.sigma**2 * (1 - rho**2)


class CustomGrid(GridModel):
    """A user's model. In a gap, the day's return is integrated out too."""

    densities: Densities

    def first_moments(self) -> Moments:
        return Moments(*self.densities.first_moments())

    def first_masses(self, low: Array, span: Array) -> Array:
        logs = jax.vmap(self.densities.first_log_density)(low + span * self.points)
        return jnp.exp(logs) * span / (len(self.points) - 1)

    def log_density(self, h: Array, day: _Day) -> Array:
        def at(h: Array) -> Array:
            return self.densities.log_density(h, self._return(h, day), day.covariates)

        return jax.vmap(at)(h)

    def next_moments(self, h: Array, day: _Day) -> Moments:
        def powers(h: Array, r: Array) -> Array:
            mean, variance = self.densities.next_moments(h, r, day.covariates)
            return jnp.stack([mean - h, (mean - h) ** 2 + variance])

        move, square = self._over_returns(powers, h, day).T
        return Moments(h + move, square - move**2)

    def transition(self, h: Array, day: _Day) -> Array:
        def row(h: Array, r: Array) -> Array:
            log_density = partial(self.densities.next_log_density, h, r, day.covariates)
            return jnp.exp(jax.vmap(log_density)(day.next_low + day.next_span * self.points))

        return self._over_returns(row, h, day) * day.next_span / (len(self.points) - 1)

    def _over_returns(
        self, function: Callable[[Array, Array], Array], h: Array, day: _Day
    ) -> Array:
        """For each point: `function(h, r)` at the day's return, or in a gap its mean."""

        def in_a_gap(h: Array) -> Array:
            returns, weights = self.densities.return_nodes(h, day.covariates)
            return weights @ jax.vmap(partial(function, h))(returns)

        as_seen = jax.vmap(lambda h: function(h, self._return(h, day)))
        return jax.lax.cond(day.is_gap, jax.checkpoint(jax.vmap(in_a_gap)), as_seen, h)

    def _return(self, h: Array, day: _Day) -> Array:
        """On a day without one, a value at which the user's methods are surely finite."""
        usual = self.densities.rough_return_moments(h, day.covariates)[0]
        return jnp.where(day.observed, day.returns, usual)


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
    days, start = (
        _days(data, low, high, data.last_return()),
        model.first_masses(low[0], high[0] - low[0]),
    )
    return _until_last_return(data, checkpointed_scan(_step, model, start, days))


def grid_paths(
    model: GridModel, data: Observations, low: Array, high: Array, length: Array | int
) -> Paths:
    """Filter and smooth. `length` is the number of days that come before any padding."""
    days, first = _days(data, low, high, length), model.first_moments()

    def forward(prior: Array, day: _Day) -> tuple[Array, tuple[Array, ...]]:
        posterior, loglik = _update(model, prior, day)
        centres, variances = model.next_moments(_grid(model, day), day)
        ahead = _moments(posterior, centres)
        variance = posterior @ variances
        following = posterior @ _transition(model, day)
        return following, (posterior, following, loglik, ahead.mean, ahead.variance + variance)

    def backward(later: Array, step: tuple[_Day, Array, Array, Array]) -> tuple[Array, Array]:
        day, posterior, following, is_last = step
        ratio = later / jnp.maximum(following, jnp.finfo(later.dtype).tiny ** 0.8)
        smoothed = jnp.where(is_last, posterior, posterior * (_transition(model, day) @ ratio))
        return (smoothed / smoothed.sum(),) * 2

    posterior, following, loglik, means, variances = jax.lax.scan(
        forward, model.first_masses(days.low[0], days.span[0]), days
    )[1]
    steps = (days, posterior, following, jnp.arange(len(low)) >= length - 1)
    smoothed = jax.lax.scan(backward, posterior[-1], steps, reverse=True)[1]
    grids = days.low[:, None] + days.span[:, None] * model.points
    means = jnp.append(first.mean, means)
    variances = jnp.append(first.variance, variances)
    return Paths(
        loglik=_until_last_return(data, loglik),
        predicted=Moments(means[:-1], variances[:-1]),
        filtered=_moments(posterior, grids),
        smoothed=_moments(smoothed, grids),
        states=means[:-1, None] - model.level,
        tomorrow=Moments(means[length, None] - model.level, variances[length, None, None]),
    )


def _days(data: Observations, low: Array, high: Array, length: Array | int) -> _Day:
    span = high - low
    next_low, next_span = (jnp.append(x[1:], x[-1]) for x in (low, span))
    is_gap = ~data.observed & (jnp.arange(len(low)) < length)
    grids = low, span, next_low, next_span
    return _Day(data.returns, data.observed, is_gap, *grids, data.measure, data.covariates)


def _until_last_return(data: Observations, loglik: Array) -> Array:
    """A missing day's term makes up for the mass that its grid cut off, if a return follows."""
    return jnp.where(jnp.arange(len(loglik)) <= data.last_return(), loglik, 0)


def _masses(points: Array, low: Array, span: Array, mean: Array, variance: Array) -> Array:
    """The mass that N(mean, variance) gives to each point of a grid."""
    spacing = span / (len(points) - 1)
    scale = jax.lax.rsqrt(2 * variance)
    distances = (low + span * points) * scale - (mean * scale)[..., None]
    return jnp.exp(-(distances**2)) * (spacing * scale / math.sqrt(math.pi))


def _grid(model: GridModel, day: _Day) -> Array:
    return day.low + day.span * model.points


def _update(model: GridModel, prior: Array, day: _Day) -> tuple[Array, Array]:
    h = _grid(model, day)
    log_density = jnp.where(day.observed, model.log_density(h, day), 0)
    largest = jax.lax.stop_gradient(log_density).max()
    # The floor keeps padding, where the grid may be too coarse to hold any mass, free of NaN.
    joint = prior * jnp.exp(log_density - largest) + jnp.finfo(h.dtype).tiny ** 0.4 * ~day.observed
    return joint / joint.sum(), largest + jnp.log(joint.sum())


def _transition(model: GridModel, day: _Day) -> Array:
    return model.transition(_grid(model, day), day)


def _step(model: GridModel, prior: Array, day: _Day) -> tuple[Array, Array]:
    posterior, loglik = _update(model, prior, day)
    return posterior @ _transition(model, day), loglik


def _moments(masses: Array, values: Array) -> Moments:
    mean = (masses * values).sum(-1)
    return Moments(mean, (masses * (values - mean[..., None]) ** 2).sum(-1))
