"""The moment statistic for leverage and its Monte Carlo p-values, in pure JAX.

The statistic is free of the data's scale, so the nuisance parameters are phi and sigma. They are
searched as a point: the inverse tanh of each partial autocorrelation, then the log of sd(h).
"""

import itertools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from svjax.estimation.methods.warma import LARGEST_ROOT, WARMA, Solution
from svjax.filters.records import Observations
from svjax.models import autoregression
from svjax.models.sv import SV
from svjax.runtime.devices import replicate

_REACH = 3.0
"""The radius of the searched ball, in standard errors of the nuisance estimates."""
_POINTS_PER_STAGE = 32


class MomentTest(NamedTuple):
    """The test of one series. `model` has leverage, and `estimator` is sized for the series."""

    model: SV
    estimator: WARMA
    data: Observations
    demean: bool

    def statistic(self) -> tuple[Array, Solution]:
        """Equation (24), and the estimates behind it.

        The estimates under the null differ only in rho, so all moments but the last cancel.
        """
        free = jnp.full(self.model.order + 3, jnp.nan, self.data.returns.dtype)
        solved = self.estimator.solve(self.model, self.data, free)
        gain = solved.rho * (2 * solved.raw_rho - solved.rho)
        return self.data.observed.sum().astype(gain.dtype) * gain, solved

    def local_pvalue(self, key: Array, simulations: int) -> Array:
        """Equation (25), with the nuisance parameters at their estimates."""
        observed, solved = self.statistic()
        return _pvalues(self._simulate(key, simulations, _point(solved)[None])[0], observed)[0]

    def maximised_pvalue(self, key: Array, simulations: int) -> Array:
        """The largest p-value in a ball around the estimates: sought all over, then closely.

        Every point uses the same random numbers and the same observed statistic.
        """
        observed, solved = self.statistic()
        centre = _point(solved)
        statistics, estimates = self._simulate(key, simulations, centre[None])
        # Quantiles, since estimates that were shrunk to a bound lie far out on this scale.
        low, high = jnp.nanquantile(estimates[:, 0], np.array([0.1587, 0.8413]), axis=0)
        reach = _REACH * (high - low).astype(centre.dtype) / 2
        design = jnp.asarray(_design(len(centre)), centre.dtype)

        def stage(best: tuple[Array, Array], width: Array) -> tuple[tuple[Array, Array], None]:
            offsets = best[0] + width * design
            offsets /= jnp.maximum(jnp.linalg.norm(offsets, axis=1, keepdims=True), 1)
            tried = self._simulate(key, simulations, centre + reach * offsets)[0]
            pvalues = jnp.append(best[1], _pvalues(tried, observed))
            return (jnp.vstack([best[0], offsets])[pvalues.argmax()], pvalues.max()), None

        start = (jnp.zeros_like(centre), _pvalues(statistics, observed)[0])
        return jax.lax.scan(stage, start, jnp.array([1, 0.3], centre.dtype))[0][1]

    def _simulate(self, key: Array, simulations: int, points: Array) -> tuple[Array, Array]:
        """Statistics under the null, shape (simulations, points), and the points they estimate."""
        order, days = self.model.order, len(self.data.returns)

        def at_every_point(key: Array) -> tuple[Array, Array]:
            errors, shocks = _normal_pairs(key, days + order)

            def at(point: Array) -> tuple[Array, Array]:
                log_variance = _log_variance(point, shocks)
                returns = jnp.exp((log_variance - log_variance.max()) / 2) * errors[:days]
                data = self.data.with_returns(returns, self.demean)
                statistic, solved = self._replace(data=data).statistic()
                return statistic, _point(solved)

            return jax.lax.map(at, points.astype(jnp.float32))

        return replicate(at_every_point, key, simulations, days)


def _point(solved: Solution) -> Array:
    partials = autoregression.partials_from_coefficients(solved.ar)
    partials = jnp.clip(partials, -LARGEST_ROOT, LARGEST_ROOT)
    spread = jnp.log(solved.sigma) - jnp.log1p(-(partials**2)).sum() / 2
    return jnp.append(jnp.arctanh(partials), spread)


def _log_variance(point: Array, shocks: Array) -> Array:
    """A stationary path without leverage. The first p shocks make its start."""
    partials = jnp.clip(jnp.tanh(point[:-1]), -LARGEST_ROOT, LARGEST_ROOT)
    deviations = jnp.exp(point[-1]) * jnp.sqrt(jnp.cumprod(jnp.append(1, 1 - partials**2)))
    lags = deviations[:1] * shocks[0]
    for k in range(1, len(partials)):
        expected = (autoregression.coefficients_from_partials(partials[:k]) * lags).sum()
        lags = jnp.append(expected + deviations[k] * shocks[k], lags)
    ar = autoregression.coefficients_from_partials(partials)

    def step(lags: Array, shock: Array) -> tuple[Array, Array]:
        newest = (ar * lags).sum() + shock
        return jnp.append(newest, lags[:-1]), newest

    return jax.lax.scan(step, lags, deviations[-1] * shocks[len(partials) :])[1]


def _normal_pairs(key: Array, count: int) -> tuple[Array, Array]:
    """Two independent standard normal vectors. Only ranks matter, so float32 is enough."""
    if jax.dtypes.canonicalize_dtype(jnp.uint64) != jnp.uint64:
        first, second = jax.random.normal(key, (2, count), jnp.float32)
        return first, second
    # The generator makes 64 bits at a time, and is the larger part of the cost: use them all.
    bits = jax.random.bits(key, (count,), jnp.uint64)
    halves = (((bits >> shift) & 0x7FFFFF).astype(jnp.int32) for shift in (0, 32))
    first, second = (
        math.sqrt(2) * jax.lax.erf_inv((x.astype(jnp.float32) + 0.5) / 2**22 - 1) for x in halves
    )
    return first, second


def _pvalues(statistics: Array, observed: Array) -> Array:
    # Written so that a simulation that failed counts against rejection.
    return (1 + jnp.sum(~(statistics <= observed), axis=0)).astype(float) / (1 + len(statistics))


def _design(dimension: int) -> np.ndarray:
    """Points that fill the cube [-1, 1]: its corners, while they are few, and a Sobol sequence."""
    from scipy.stats import qmc

    corners = list(itertools.product((-1, 1), repeat=dimension)) if dimension <= 4 else []
    inner = 2 * qmc.Sobol(dimension, scramble=False).random(2 * _POINTS_PER_STAGE)[2:] - 1
    return np.array([*corners, *inner][:_POINTS_PER_STAGE])
