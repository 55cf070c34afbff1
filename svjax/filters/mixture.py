"""The mixture filter of Abbara and Zevallos (2023), equations (12) to (21), on log r^2."""

import math

import jax
import jax.numpy as jnp
from jax import Array

from svjax.filters.gaussian import GaussianFilter, Measurement
from svjax.filters.records import Observations, Update
from svjax.models.state_space import StateSpace
from svjax.runtime.elementary import reciprocal


class MixtureMeasurement(Measurement[tuple[Array, Array]]):
    """log eps^2 as an equally weighted mixture of normals. Each array has one entry a component."""

    means: Array
    variances: Array
    shock_means: Array
    """A_j / sigma of equation (12), after a rise."""
    shock_variances: Array
    """B_j / sigma^2 of equation (13)."""

    def __call__(self, mean: Array, variance: Array, day: tuple[Array, Array]) -> Update:
        log_square, sign = day
        innovations = log_square - mean - self.means
        precisions = reciprocal(variance + self.variances)
        exponents = -0.5 * innovations**2 * precisions
        largest = jax.lax.stop_gradient(exponents).max()
        densities = jnp.exp(exponents - largest) * jnp.sqrt(precisions)
        total = densities.sum()
        weights = densities * reciprocal(total)
        return Update(
            loglik=largest + jnp.log(total),
            score=(weights * innovations * precisions).sum(),
            information=(weights * precisions).sum(),
            shock_mean=sign * (weights * self.shock_means).sum(),
            shock_variance=(weights * self.shock_variances).sum(),
        )


def mixture_filter(
    space: StateSpace, means: Array, deviations: Array, rho: Array, data: Observations
) -> GaussianFilter:
    """The mixture filter of `data`, for components with these means and standard deviations."""
    variances = deviations**2
    shock_means = rho * jnp.exp(variances / 8 + means / 2)
    shock_variances = shock_means**2 * variances / 4 + 1 - rho**2
    log_squares, signs = data.log_squares()
    # -log|r| turns a density of log r^2 into one of r.
    offset = -log_squares / 2 - math.log(len(means) * math.sqrt(2 * math.pi))
    measurement = MixtureMeasurement(means, variances, shock_means, shock_variances)
    return GaussianFilter(space, measurement, (log_squares, signs), data.observed, offset)
