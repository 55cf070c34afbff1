"""The filter and smoother that keep a Gaussian belief about the state.

A day's return bears on two things only: delta = h - E[h], and the volatility shock eta. Each
estimator supplies their posterior moments as a `Measurement`; the algebra of the state is here.
"""

import abc
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from svjax.filters.records import Moments, Paths
from svjax.filters.scan import scan_days, scan_states
from svjax.models.state_space import StateSpace
from svjax.runtime.precision import PyTree


class Update(NamedTuple):
    """What one return says, given the prior variance v of h. The defaults are a missing day."""

    loglik: Array | float = 0.0
    score: Array | float = 0.0
    """E[delta] / v."""
    information: Array | float = 0.0
    """(v - Var[delta]) / v^2."""
    shock_mean: Array | float = 0.0
    shock_variance: Array | float = 1.0
    cross: Array | float = 0.0
    """Cov[delta, eta] / v."""


class Measurement(eqx.Module):
    """How an estimator reads one day's data."""

    @abc.abstractmethod
    def __call__(self, mean: Array, variance: Array, day: PyTree) -> Update:
        """The update of the prior N(mean, variance) for h, from that day's slice of the data."""


class GaussianFilter(NamedTuple):
    """A filter together with its data."""

    space: StateSpace
    measurement: Measurement
    days: PyTree
    """A pytree of arrays of shape (T,)."""
    observed: Array
    offset: Array | float = 0.0
    """The part of each day's log-density that does not depend on the state."""

    def daily_loglik(self) -> Array:
        """Shape (T,): each day's log-density given the days before it; 0 if missing."""
        constants, days = (self.space, self.measurement), (self.days, self.observed)
        return self._completed(scan_days(_loglik_step, constants, self._start(), days))

    def paths(self, length: Array | int) -> Paths:
        """Filter and smooth. `length` is the number of days that come before any padding."""
        space = self.space

        def forward(state: Moments, day: PyTree) -> tuple[Moments, PyTree]:
            following, *record = _step(space, self.measurement, state, *day[:2])
            kept = jax.tree.map(lambda new, old: jnp.where(day[2], new, old), following, state)
            return kept, (state.mean, *record)

        days = (self.days, self.observed, jnp.arange(len(self.observed)) < length)
        if len(space.shock) == 1:
            # A loop that keeps the states alone is small enough to be one kernel; see `scan`.
            entering = scan_states(_loglik_step, (space, self.measurement), self._start(), days[:2])
            leaving, record = jax.vmap(forward)(entering, days)
            tomorrow = jax.tree.map(lambda x: x[length - 1], leaving)
        else:
            tomorrow, record = jax.lax.scan(forward, self._start(), days)
        states, prior, spread, updates = record
        filtered = Moments(
            prior.mean + prior.variance * updates.score,
            prior.variance * (1 - prior.variance * updates.information),
        )
        shift, shrinkage = _smooth(space, spread, updates)
        smoothed = Moments(prior.mean + shift, prior.variance - shrinkage)
        return Paths(self._completed(updates.loglik), prior, filtered, smoothed, states, tomorrow)

    def _start(self) -> Moments:
        return Moments(jnp.zeros_like(self.space.shock), self.space.initial_covariance)

    def _completed(self, loglik: Array) -> Array:
        return loglik + jnp.where(self.observed, self.offset, 0)


def _step(
    space: StateSpace, measurement: Measurement, state: Moments, day: PyTree, observed: Array
) -> tuple[Moments, Moments, Array, Update]:
    """Tomorrow's state, and today's prior for h, its covariance with the state, and update."""
    spread = space.observe(state.variance)
    prior = Moments(space.level + space.observe(state.mean), space.observe(spread))
    seen = measurement(*prior, day)
    update = Update(*(jnp.where(observed, a, b) for a, b in zip(seen, Update(), strict=True)))

    gain, shock = space.advance(spread), space.shock
    mean = space.advance(state.mean) + gain * update.score + shock * update.shock_mean
    along_gain = update.cross * shock - update.information * gain
    along_shock = update.cross * gain + update.shock_variance * shock
    variance = (
        space.propagate(state.variance) + gain[:, None] * along_gain + shock[:, None] * along_shock
    )
    return Moments(mean, variance), prior, spread, update


def _loglik_step(constants: PyTree, state: Moments, day: PyTree) -> tuple[Moments, Array]:
    following, _, _, update = _step(constants[0], constants[1], state, *day)
    return following, jnp.asarray(update.loglik)


def _smooth(space: StateSpace, spread: Array, updates: Update) -> tuple[Array, Array]:
    """How far all the data move the mean of each day's h, and lower its variance.

    This is de Jong's backward recursion, which inverts nothing, so a singular state is fine.
    """
    transition, loading = space.matrices()

    def backward(later: tuple[Array, Array], day: tuple[Array, Update]) -> PyTree:
        (score, information), (spread, update) = later, day
        gain = update.information * (transition @ spread) - update.cross * space.shock
        link = transition - jnp.outer(gain, loading)
        score = update.score * loading + score @ link
        information = update.information * jnp.outer(loading, loading) + link.T @ information @ link
        return (score, information), (spread @ score, spread @ information @ spread)

    nothing = (jnp.zeros_like(loading), jnp.zeros_like(transition))
    return jax.lax.scan(backward, nothing, (spread, updates), reverse=True)[1]
