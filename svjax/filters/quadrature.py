"""The quadrature filter: the true density of the return, integrated over a Gaussian belief."""

from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from svjax.filters.derivatives import through_partials
from svjax.filters.gaussian import GaussianFilter, Measurement
from svjax.filters.records import Measured, Observations, Update
from svjax.models.distributions.base import DensityKernel, StandardisedErrors
from svjax.models.distributions.leverage import LinkMoments
from svjax.models.measure import MeasureEquation
from svjax.models.state_space import StateSpace
from svjax.runtime.elementary import inverse_root, log, reciprocal
from svjax.runtime.kernels import node_sums, on_nodes, together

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
        return self.all_days(mean, variance, day)

    def all_days(
        self, mean: Array, variance: Array, days: _Day, by_partials: bool = True
    ) -> Update:
        integrate = partial(_integrate, self.nodes)
        inputs = self.errors, self.equation, mean, variance, days[0]
        if by_partials:
            update = through_partials(integrate, (*inputs, days[1]))
        else:
            if jax.tree.leaves(inputs[:2]):
                # A reverse derivative then sums over the days once, not at each use of a constant.
                inputs = together(jax.tree.map(partial(jnp.full_like, mean), inputs))
            update = integrate((*inputs, days[1]))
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
    count: int,
    scalars: tuple[DensityKernel, MeasureEquation | None, Array, Array, Array, Measured | None],
) -> Update:
    """The update with the errors' driver in the place of eta, for one day or an array of days.

    The nodes are the first axis, so that the days fill the CPU's vectors.
    """
    errors, equation, mean, variance, returned, measure = scalars
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    column = (count, *[1] * mean.ndim)
    z = jnp.asarray(nodes.reshape(column), mean.dtype)
    log_weights = jnp.asarray(np.log(weights / weights.sum()).reshape(column), mean.dtype)

    precision = reciprocal(variance)
    mode, sharpening = together(_peak(errors, equation, mean, variance, returned, measure))
    width = inverse_root(precision * sharpening)
    central_error = returned * jnp.exp(-0.5 * (mean + mode))
    narrowing = width**2 * precision
    slope = (mode + 0.5 * variance) * precision
    daily = together((mean + mode, width, central_error, narrowing, slope * width, mode))
    _, width, _, narrowing, _, mode = daily

    # No product below is of z and constants alone: XLA would store it and outgrow one kernel.
    errors, equation, by_node = on_nodes((errors, equation, daily[:-1]), count, mean.shape)
    centre, spacing, error, share, tilt = by_node
    error *= jnp.exp(-0.5 * spacing * z)
    logs = log_weights + z * (0.5 * (1 - share) * z - tilt) + errors.log_kernel(error)
    # About the log-kernel at the mode. It cancels, and only keeps the masses from underflowing.
    central_kernel = jax.lax.stop_gradient(-slope)
    if equation is not None and measure is not None:
        misses = measure.logs - equation.expected(centre + spacing * z, error)
        logs += jnp.where(measure.observed, equation.log_kernel(misses), 0)
        central_kernel = jax.lax.stop_gradient(logs[count // 2])
    mass, error = jnp.exp(logs - central_kernel), errors.driver(error)
    if mean.ndim:
        mass, error = together((mass, error))
    by_z, by_error = mass * z, mass * error
    total, *sums = node_sums(mass, by_z, by_z * z, by_error, by_error * error, by_z * error)

    normaliser = reciprocal(total)
    z1, z2, e1, e2, ze = (normaliser * x for x in sums)
    at_mode = central_kernel - 0.5 * (mode**2 * precision + mean + mode)
    update = Update(
        loglik=at_mode + log(total * width * inverse_root(variance)),
        score=(mode + width * z1) * precision,
        information=(1 - narrowing * (z2 - z1**2)) * precision,
        shock_mean=e1,
        shock_variance=e2 - e1**2,
        cross=width * (ze - z1 * e1) * precision,
    )
    return together(update)


def _peak(
    errors: DensityKernel,
    equation: MeasureEquation | None,
    mean: Array,
    variance: Array,
    returned: Array,
    measure: Measured | None,
) -> tuple[Array, Array]:
    """Roughly how far the posterior mode of h lies from its prior mean, and the precision there
    over the prior's."""
    if equation is None or measure is None:
        pull, curvature = errors.peak(errors.square(returned), mean, variance)
        return pull - 0.5 * variance, 1 + curvature
    shift, sharpening = _kalman_step(equation, mean, variance, returned, measure)
    variance *= reciprocal(sharpening)
    pull, curvature = errors.peak(errors.square(returned), mean + shift, variance)
    return shift + pull - 0.5 * variance, sharpening * (1 + curvature)


def _kalman_step(
    equation: MeasureEquation, mean: Array, variance: Array, returned: Array, measure: Measured
) -> tuple[Array, Array]:
    """Roughly how far the measure moves the mean of h, and by what it multiplies its precision.

    The t is taken as the normal that has its slope at the miss that a first step would leave.
    """
    miss = measure.logs - equation.expected(mean, returned * jnp.exp(-0.5 * mean))
    sharpest = jnp.where(measure.observed, (equation.nu + 1) * equation.spread * variance, 0)
    left = miss * reciprocal(1 + sharpest * reciprocal(1 + equation.spread * variance))
    sharpening = 1 + sharpest * reciprocal(1 + equation.spread * left**2)
    return (1 - reciprocal(sharpening)) * miss, sharpening


def quadrature_filter(
    space: StateSpace,
    errors: StandardisedErrors,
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
