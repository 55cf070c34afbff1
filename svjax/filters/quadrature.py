"""The quadrature filter: the true density of the return, integrated over a Gaussian belief."""

from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from svjax.filters.derivatives import reciprocal, sum_together, through_partials
from svjax.filters.gaussian import GaussianFilter, Measurement, Update
from svjax.filters.records import Observations
from svjax.models.distributions.base import ErrorDistribution, Kernel
from svjax.models.distributions.leverage import LinkMoments
from svjax.models.state_space import StateSpace


class QuadratureMeasurement(Measurement):
    """Gauss-Hermite quadrature over h, with nodes centred and scaled at the posterior mode."""

    errors: Kernel
    link: LinkMoments | None
    """None for linear leverage, which then adds nothing to the step."""
    rho: Array
    nodes: int = eqx.field(static=True)

    def __call__(self, mean: Array, variance: Array, day: Array) -> Update:
        integrate = partial(_integrate, self.nodes)
        update = through_partials(integrate, (self.errors, mean, variance, day))
        z_mean, z_variance, cross = update[3:]
        if self.link is not None:
            z_mean, z_variance = self.link.of_z(z_mean, z_variance)
            cross *= self.link.first
        return update._replace(
            shock_mean=self.rho * z_mean,
            shock_variance=1 + self.rho**2 * (z_variance - 1),
            cross=self.rho * cross,
        )


@jax.jit(static_argnums=0, inline=True)
def _integrate(count: int, scalars: tuple[Kernel, Array, Array, Array]) -> Update:
    """The update with the errors' driver in the place of eta."""
    errors, mean, variance, day = scalars
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    z = jnp.asarray(nodes, mean.dtype)
    log_weights = jnp.asarray(np.log(weights / weights.sum()), mean.dtype)

    pull, curvature = errors.peak(errors.square(day), mean, variance)
    precision, narrowing = reciprocal(variance), reciprocal(1 + curvature)
    mode, width = pull - 0.5 * variance, jnp.sqrt(variance * narrowing)
    central_error = day * jnp.exp(-0.5 * (mean + mode))
    # About the log-kernel at the mode. It cancels, and only keeps the masses from underflowing.
    central_kernel = jax.lax.stop_gradient(-pull * precision)

    # No product below is of z and constants alone: XLA would store it and outgrow one kernel.
    error = central_error * jnp.exp(-0.5 * width * z)
    prior = z * (0.5 * (1 - narrowing) * z - pull * width * precision)
    mass = jnp.exp(log_weights + prior + errors.log_kernel(error) - central_kernel)
    error = errors.driver(error)
    by_z, by_error = mass * z, mass * error
    total, *sums = sum_together(mass, by_z, by_z * z, by_error, by_error * error, by_z * error)
    normaliser = reciprocal(total)
    z1, z2, e1, e2, ze = (normaliser * x for x in sums)
    at_mode = central_kernel - 0.5 * (mode**2 * precision + mean + mode)
    return Update(
        loglik=at_mode + jnp.log(total * jnp.sqrt(narrowing)),
        score=(mode + width * z1) * precision,
        information=(1 - narrowing * (z2 - z1**2)) * precision,
        shock_mean=e1,
        shock_variance=e2 - e1**2,
        cross=width * (ze - z1 * e1) * precision,
    )


def quadrature_filter(
    space: StateSpace, errors: ErrorDistribution, rho: Array, data: Observations, nodes: int
) -> GaussianFilter:
    """The quadrature filter of `data`."""
    link = errors.link()
    moments = None if link.freedom is None else link.moments()
    measurement = QuadratureMeasurement(errors.kernel(), moments, rho, nodes)
    return GaussianFilter(space, measurement, data.returns, data.observed, errors.log_constant())
