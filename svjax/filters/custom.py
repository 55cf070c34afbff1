"""The quadrature filter of a user's model.

The belief about h is Gaussian. Each day's nodes are centred on its mode once the return is seen,
and weighed by the user's density of the return. The next belief has the mean and the variance of
the user's transition over those nodes. The whole step is a `Measurement`, in which the next h takes
the place of the shock. So the smoother and the quick derivatives of `gaussian` serve it unchanged.
"""

import math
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
_AtNodes = tuple[Array, Array, Array]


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
        observed = days[1]
        unit = inverse_root(variance)
        deviation = variance * unit
        centre, width, largest = self._placement(mean, deviation, days)
        hermite, log_weights, ring, errors, ring_logs = (
            jnp.asarray(each.reshape(-1, *[1] * mean.ndim), mean.dtype)
            for each in _rules(self.nodes)
        )
        z = jnp.where(observed, centre + width * hermite, ring)
        log_weights = jnp.where(observed, log_weights + (hermite**2 - z**2) / 2, ring_logs)

        level, spread = on_nodes(together((mean, deviation)), self.nodes, mean.shape)
        h = level + spread * z
        logs, following, noise = _at_nodes(self.densities, days, h, errors)
        logs += log_weights

        mass, move = jnp.exp(logs - largest), following - level
        if mean.ndim:
            mass, move = together((mass, move))
        # A likelihood needs only the first sums, and the smoother the others too.
        by_z, by_move = mass * z, mass * move
        total, *sums = node_sums(mass, by_move, by_move * move + mass * noise)
        m1, m2, z1, z2, zm = (
            reciprocal(total) * each for each in (*sums, *node_sums(by_z, by_z * z, by_z * move))
        )
        loglik = observed * (largest + log(total * width))
        loglik, following, noise = together((loglik, mean + m1, m2 - m1**2 + _LEAST_VARIANCE))
        return Update(
            loglik, z1 * unit, (1 - z2 + z1**2) * unit**2, following, noise, (zm - z1 * m1) * unit
        )

    def _placement(self, mean: Array, deviation: Array, days: _Day) -> tuple[Array, ...]:
        """The centre and the width of the nodes, in standard deviations of the belief; and about
        the log of the largest mass. Neither the integral nor its derivatives depend on them."""
        densities, mean, deviation, (returns, observed, x) = jax.lax.stop_gradient(
            (self.densities, mean, deviation, days)
        )
        log_density = jax.vmap(densities.log_density) if mean.ndim else densities.log_density
        centre, precision = posterior_mode(
            lambda z: log_density(mean + deviation * z, returns, x), observed, mean.dtype
        )
        at_the_mode = log_density(mean + deviation * centre, returns, x) - centre**2 / 2
        return together((centre, inverse_root(precision), jnp.where(observed, at_the_mode, 0)))


def custom_space(densities: Densities) -> Memoryless:
    """The state is h itself."""
    mean, variance = densities.first_moments()
    return Memoryless(0 * mean, jnp.ones(1, mean.dtype), variance[None, None], mean[None])


def custom_filter(densities: Densities, data: Observations, nodes: int) -> GaussianFilter:
    """The filter of `data`, on this many nodes."""
    days = data.returns, data.observed, data.covariates
    # Left to itself on the padding, a user's log-variance might explode.
    matters = jnp.arange(len(data.observed)) <= data.last_return()
    measurement = CustomMeasurement(densities, nodes)
    return GaussianFilter(custom_space(densities), measurement, days, matters)


def _at_nodes(densities: Densities, days: _Day, h: Array, errors: Array) -> _AtNodes:
    """The log-density of the return, and the mean and the variance of the next h. The axes of `h`
    are the nodes and then any days. `errors` stand in for a missing day's."""

    def at(h: Array, day: _Day, error: Array) -> _AtNodes:
        returned, observed, x = day
        usual, squared = densities.rough_return_moments(h, x)
        r = jnp.where(observed, returned, usual + squared * inverse_root(squared) * error)
        return observed * densities.log_density(h, r, x), *densities.next_moments(h, r, x)

    by_day = jax.vmap(at, (0, 0, None)) if h.ndim > 1 else at
    return jax.vmap(by_day, (0, None, 0))(h, days, errors.ravel())


def _rules(count: int) -> tuple[np.ndarray, ...]:
    """Gauss-Hermite nodes and their log weights. Then as many for a missing day, on which the error
    is unknown too: those of h, those of the error, and their log weights. They lie on a ring, and
    one at its centre."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    angles = 2 * math.pi * (np.arange(count - 1) + 0.25) / (count - 1)
    ring = math.sqrt(2 / _ON_THE_RING) * np.pad([np.cos(angles), np.sin(angles)], ((0, 0), (0, 1)))
    shares = np.append(np.full(count - 1, _ON_THE_RING / (count - 1)), 1 - _ON_THE_RING)
    return nodes, np.log(weights / weights.sum()), *ring, np.log(shares)
