"""What goes into the filters and what comes out."""

from collections.abc import Mapping
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

ZERO_THRESHOLD = 1e-6
"""A return smaller than this, relative to the root mean square, counts as zero in log r^2."""
ZERO_STAND_IN = 0.03
"""The size, relative to the root mean square, that such a return is given."""


class Measured(NamedTuple):
    """The logs of a daily measure of variance."""

    logs: Array
    """Shape (T,). A day without one holds 0."""
    observed: Array


class DesignMatrices(NamedTuple):
    """Regressors, with zeros on the days that were not observed."""

    mean: Array
    """Shape (T, p), over the scale of the returns, so that the coefficients are the user's."""
    variance: Array
    """Shape (T, q)."""


class Observations(NamedTuple):
    """A series of T returns."""

    returns: Array
    """Shape (T,). A day that was not observed holds a harmless finite value."""
    observed: Array
    """Shape (T,): False on missing days and on padding."""
    scale: Array
    """The root mean square of the returns from which the parameters were estimated."""
    measure: Measured | None = None
    design: DesignMatrices | None = None
    covariates: Mapping[str, Array] | None = None
    """The regressors that a user's model reads, by name. Each has shape (T,), and is finite."""

    def log_squares(self) -> tuple[Array, Array]:
        """log r^2 and the sign of r, each of shape (T,). A zero return has sign 0."""
        zero = jnp.abs(self.returns) < ZERO_THRESHOLD * self.scale
        size = jnp.where(zero, ZERO_STAND_IN * self.scale, jnp.abs(self.returns))
        return 2 * jnp.log(size), jnp.where(zero, 0, jnp.sign(self.returns))

    def last_return(self) -> Array:
        """The place of the last day that was observed; -1 if none was."""
        return jnp.where(self.observed, jnp.arange(len(self.observed)), -1).max()

    def average(self, values: Array) -> Array:
        """The mean of `values`, shape (T,), over the observed days."""
        count = jnp.maximum(self.observed.sum(), 1).astype(values.dtype)
        return jnp.sum(jnp.where(self.observed, values, 0)) / count

    def shifted(self, errors: Array | float) -> "Observations":
        """The returns less this many standard errors of their mean."""
        count = self.observed.sum().astype(self.returns.dtype)
        return self._replace(
            returns=self.returns - errors * self.scale * count**-0.5 * self.observed
        )

    def with_returns(self, returns: Array, demean: bool = False) -> "Observations":
        """Other returns, with the same days missing."""
        returns = returns - self.average(returns) if demean else returns
        scale = jnp.sqrt(self.average(returns**2))
        returns = jnp.where(self.observed, returns, scale)
        return Observations(returns, self.observed, scale, covariates=self.covariates)


def observe(returns: Array, scale: Array | None = None, logs: Array | None = None) -> Observations:
    """Returns and the `logs` of a measure, each with NaN for a missing day, as `Observations`."""
    observed = ~jnp.isnan(returns)
    if scale is None:
        squares = jnp.where(observed, returns, 0) ** 2
        square = squares.sum() / jnp.maximum(observed.sum(), 1).astype(returns.dtype)
        scale = jnp.sqrt(jnp.where(square > 0, square, 1))  # a batch may hold an empty series
    measure = None
    if logs is not None:
        is_measured = observed & ~jnp.isnan(logs)
        measure = Measured(jnp.where(is_measured, logs, 0), is_measured)
    return Observations(jnp.where(observed, returns, scale), observed, scale, measure)


class Moments(NamedTuple):
    """The mean and variance of the log-variance h, or of a state."""

    mean: Array
    variance: Array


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


class FilterPass(NamedTuple):
    """What a filter predicted for each of T days, and for the next."""

    loglik: Array
    """Shape (T,): the log-density of each day's data given those before; 0 if missing."""
    variance: Array
    """Shape (T,): of h."""
    states: Array
    """Shape (T, n): the mean of the state."""
    tomorrow: Moments
    """The state after the last day: shapes (n,) and (n, n)."""


class Paths(NamedTuple):
    """What a filter and its smoother know about h_1 .. h_T. Each `Moments` has shape (T,)."""

    loglik: Array
    """Shape (T,): the log-density of each return given those before it; 0 if missing."""
    predicted: Moments
    filtered: Moments
    smoothed: Moments
    states: Array
    """Shape (T, n): the mean of each day's state, given the days before it."""
    tomorrow: Moments
    """The state after the last day: shapes (n,) and (n, n)."""
