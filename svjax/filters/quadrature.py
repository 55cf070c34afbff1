"""The quadrature filter: the true density of the return, integrated over a Gaussian belief."""

from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from svjax.filters.derivatives import reciprocal, sum_together, through_partials
from svjax.filters.gaussian import GaussianFilter, Measurement
from svjax.filters.records import Measured, Observations, Update
from svjax.models.distributions.base import DensityKernel, ErrorDistribution
from svjax.models.distributions.leverage import LinkMoments
from svjax.models.measure import MeasureEquation
from svjax.models.state_space import StateSpace

_Day = tuple[Array, Measured | None]


class QuadratureMeasurement(Measurement[_Day]):
    """Gauss-Hermite quadrature over h, with nodes centred and scaled at the posterior mode."""

    errors: DensityKernel
    link: LinkMoments | None
    """None for linear leverage, which then adds nothing to the step."""
    rho: Array
    equation: MeasureEquation | None
    nodes: int = eqx.field(static=True)

    def __call__(self, mean: Array, variance: Array, day: _Day) -> Update:
        integrate = partial(_integrate, self.nodes)
        update = through_partials(integrate, (self.errors, self.equation, mean, variance, day))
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
def _integrate(
    count: int, scalars: tuple[DensityKernel, MeasureEquation | None, Array, Array, _Day]
) -> Update:
    """The update with the errors' driver in the place of eta."""
    errors, equation, mean, variance, (returned, measure) = scalars
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    z = jnp.asarray(nodes, mean.dtype)
    log_weights = jnp.asarray(np.log(weights / weights.sum()), mean.dtype)

    precision = reciprocal(variance)
    if equation is None or measure is None:
        pull, curvature = errors.peak(errors.square(returned), mean, variance)
        mode = pull - 0.5 * variance
        narrowing = reciprocal(1 + curvature)
    else:
        shift, kept = _kalman_step(equation, mean, variance, returned, measure)
        pull, curvature = errors.peak(errors.square(returned), mean + shift, kept * variance)
        mode = shift + pull - 0.5 * kept * variance
        narrowing = kept * reciprocal(1 + curvature)
        pull = mode + 0.5 * variance
    width = jnp.sqrt(variance * narrowing)
    central_error = returned * jnp.exp(-0.5 * (mean + mode))

    # No product below is of z and constants alone: XLA would store it and outgrow one kernel.
    error = central_error * jnp.exp(-0.5 * width * z)
    prior = z * (0.5 * (1 - narrowing) * z - pull * width * precision)
    logs = log_weights + prior + errors.log_kernel(error)
    # About the log-kernel at the mode. It cancels, and only keeps the masses from underflowing.
    central_kernel = jax.lax.stop_gradient(-pull * precision)
    if equation is not None and measure is not None:
        misses = measure.logs - equation.expected(mean + mode + width * z, error)
        logs += jnp.where(measure.observed, equation.log_kernel(misses), 0)
        central_kernel = jax.lax.stop_gradient(logs[count // 2])
    mass = jnp.exp(logs - central_kernel)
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


def _kalman_step(
    equation: MeasureEquation, mean: Array, variance: Array, returned: Array, measure: Measured
) -> tuple[Array, Array]:
    """Roughly how far the measure moves the mean of h, and the share of its variance that is left.

    The t is taken as the normal that has its slope at the miss that a first step would leave.
    """
    miss = measure.logs - equation.expected(mean, returned * jnp.exp(-0.5 * mean))
    sharpest = jnp.where(measure.observed, (equation.nu + 1) * equation.spread * variance, 0)
    left = miss * reciprocal(1 + sharpest * reciprocal(1 + equation.spread * variance))
    kept = reciprocal(1 + sharpest * reciprocal(1 + equation.spread * left**2))
    return (1 - kept) * miss, kept


def quadrature_filter(
    space: StateSpace,
    errors: ErrorDistribution,
    rho: Array,
    equation: MeasureEquation | None,
    data: Observations,
    nodes: int,
) -> GaussianFilter:
    """The quadrature filter of `data`; and with an `equation`, of its measure too."""
    link = errors.link()
    offset = errors.log_constant()
    measure = None
    moments = None if link.freedom is None else link.moments()
    if equation is not None:
        measure = data.measure
        assert measure is not None
        offset += jnp.where(measure.observed, equation.log_constant(), 0)
    measurement = QuadratureMeasurement(errors.kernel(), moments, rho, equation, nodes)
    return GaussianFilter(space, measurement, (data.returns, measure), data.observed, offset)
