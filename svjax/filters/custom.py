"""The quadrature filter of a user's model.

The belief about h is Gaussian. Each day's nodes are centred on its mode once the return is seen,
and weighed by the user's density of the return. The next belief has the mean and the variance of
the user's transition over those nodes. The whole step is a `Measurement`, in which the next h takes
the place of the shock. So the smoother and the quick derivatives of `gaussian` serve it unchanged.
"""

import math
from collections.abc import Callable
from functools import reduce
from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from svjax.filters.gaussian import GaussianFilter, Measurement
from svjax.filters.records import Observations, Update
from svjax.models.custom.densities import Densities
from svjax.models.custom.mode import posterior_mode
from svjax.models.latent import Covariates
from svjax.models.state_space import Memoryless
from svjax.runtime.elementary import inverse_root, log, reciprocal
from svjax.runtime.kernels import node_sums, on_nodes, together

_LEAST_VARIANCE = 1e-10
"""Of the belief, which a transition without noise would shrink to nothing."""
_ON_THE_RING = 0.75
"""The share of a missing day's weight. It gives the error the mean size of a normal one."""
_Day = tuple[Array, Array, Covariates]
"""The return, whether it was observed, and the regressors."""


class CustomMeasurement(Measurement[_Day]):
    """It takes missing days too, since only the user's transition knows how h goes on."""

    densities: Densities
    nodes: int = eqx.field(static=True)

    takes_missing_days: ClassVar = True

    def __call__(self, mean: Array, variance: Array, day: _Day) -> Update:
        return self.all_days(mean, variance, day)

    def all_days(
        self, mean: Array, variance: Array, days: _Day, by_partials: bool = True
    ) -> Update:
        returns, observed, x = days
        unit = inverse_root(variance)
        deviation = variance * unit
        centre, width = self._placement(mean, deviation, days)
        hermite, log_weights, ring, errors, ring_logs = (
            jnp.asarray(each.reshape(-1, *[1] * mean.ndim), mean.dtype)
            for each in _rules(self.nodes)
        )
        z = jnp.where(observed, centre + width * hermite, ring)
        log_weights = jnp.where(observed, log_weights + (hermite**2 - z**2) / 2, ring_logs)

        level, spread = on_nodes(together((mean, deviation)), self.nodes, mean.shape)
        h = level + spread * z
        usual, squared = _at_nodes(self.densities.rough_return_moments, x, h)
        r = jnp.where(observed, returns, usual + squared * inverse_root(squared) * errors)
        logs = log_weights + observed * _at_nodes(self.densities.log_density, x, h, r)
        following, noise = _at_nodes(self.densities.next_moments, x, h, r)

        largest = reduce(jnp.maximum, jnp.unstack(jax.lax.stop_gradient(logs)))
        mass, move = jnp.exp(logs - largest), following - level
        if mean.ndim:
            mass, move = together((mass, move))
        by_z, by_move = mass * z, mass * move
        squares = by_move * move + mass * noise
        total, *sums = node_sums(mass, by_z, by_z * z, by_move, squares, by_z * move)
        z1, z2, m1, m2, zm = (reciprocal(total) * each for each in sums)
        update = Update(
            loglik=observed * (largest + log(total * width)),
            score=z1 * unit,
            information=(1 - z2 + z1**2) * unit**2,
            shock_mean=mean + m1,
            shock_variance=m2 - m1**2 + _LEAST_VARIANCE,
            cross=(zm - z1 * m1) * unit,
        )
        return together(update)

    def _placement(self, mean: Array, deviation: Array, days: _Day) -> tuple[Array, Array]:
        """The centre and the width of the nodes, in standard deviations of the belief. The integral
        does not depend on them, so neither do its derivatives."""
        densities, mean, deviation, (returns, observed, x) = jax.lax.stop_gradient(
            (self.densities, mean, deviation, days)
        )
        log_density = jax.vmap(densities.log_density) if mean.ndim else densities.log_density
        centre, precision = posterior_mode(
            lambda z: log_density(mean + deviation * z, returns, x), observed, mean.dtype
        )
        return centre, inverse_root(precision)


def custom_space(densities: Densities) -> Memoryless:
    """The state is h itself."""
    mean, variance = densities.first_moments()
    return Memoryless(0 * mean, jnp.ones(1, mean.dtype), variance[None, None], mean[None])


def custom_filter(densities: Densities, data: Observations, nodes: int) -> GaussianFilter:
    """The filter of `data`, on so many nodes."""
    days = data.returns, data.observed, data.covariates
    # Left to itself on the padding, a user's log-variance might explode.
    matters = jnp.arange(len(data.observed)) <= data.last_return()
    measurement = CustomMeasurement(densities, nodes)
    return GaussianFilter(custom_space(densities), measurement, days, matters)


def _at_nodes(function: Callable, x: Covariates, *arrays: Array):  # type: ignore[no-untyped-def]
    """A `function` of scalars, on arrays whose axes are the nodes and then any days."""
    by_day = jax.vmap(function) if arrays[0].ndim > 1 else function
    return jax.vmap(lambda *each: by_day(*each, x))(*arrays)


def _rules(count: int) -> tuple[np.ndarray, ...]:
    """Gauss-Hermite nodes and their log weights. Then as many for a missing day, on which the error
    is unknown too: those of h, those of the error, and their log weights. They lie on a ring, and
    one at its centre."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    angles = 2 * math.pi * (np.arange(count - 1) + 0.25) / (count - 1)
    ring = math.sqrt(2 / _ON_THE_RING) * np.pad([np.cos(angles), np.sin(angles)], ((0, 0), (0, 1)))
    shares = np.append(np.full(count - 1, _ON_THE_RING / (count - 1)), 1 - _ON_THE_RING)
    return nodes, np.log(weights / weights.sum()), *ring, np.log(shares)
