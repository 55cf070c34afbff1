"""The compiled programs of a fit. Models and methods are static; all arrays are scaled."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from svjax.estimation.methods.base import Estimate, Method, daily_scores
from svjax.filters.records import Moments, Observations, Paths
from svjax.models.univariate import UnivariateModel
from svjax.runtime.compilation import program

_CHORD = 2.0


class Curvature(NamedTuple):
    """What the covariance of the estimates is made from. What was not asked for is None."""

    hessian: Array | None = None
    outer_product: Array | None = None
    simulated: Array | None = None
    mean_effect: Array | None = None
    """How far one standard error of the sample mean moves the gradient."""


class Dynamics(NamedTuple):
    """F, c and the shock of the state-space form, as plain matrices."""

    transition: Array
    loading: Array
    shock: Array


for _record in (Observations, Moments, Paths, Estimate, Curvature, Dynamics):
    jax.export.register_namedtuple_serialization(
        _record, serialized_name=f"svjax.{_record.__name__}"
    )


@program(static=2)
def estimate(
    model: UnivariateModel, method: Method, data: Observations, held: Array, start: Array
) -> Estimate:
    """Run the estimator."""
    return method.estimate(model, data, held, start)


@program(static=4)
def curvature(
    model: UnivariateModel,
    method: Method,
    kind: str,
    demean: bool,
    data: Observations,
    values: Array,
    held: Array,
) -> Curvature:
    """What the covariance of this `kind` needs. Derivatives are exact, by autodiff."""
    if kind == "simulation":
        return Curvature(simulated=method.simulated_covariance(model, data, values, held, demean))
    named, size = method.space(model).named, len(values)
    is_exact = demean and method.is_smooth_in_returns
    centre = jnp.append(values, 0) if is_exact else values

    def terms(by_day: bool, data: Observations) -> Callable[[Array], Array]:
        """A further coordinate is the error of the mean, in standard errors."""
        daily = method.local_likelihood(model, named(values), data, by_day)
        return lambda x: daily(named(x), data.shifted(x[size]) if len(x) > size else data)

    hessian = outer_product = mean_effect = None
    if kind != "opg":
        total = method.local_likelihood(model, named(values), data, by_day=False)

        def gradient(x: Array) -> Array:
            # Shifted out here, so that only the outer derivative is taken along the returns.
            moved = data.shifted(x[size]) if is_exact else data
            return jax.grad(lambda own: total(named(own), moved).sum())(x[:size])

        slopes = jax.jacfwd(gradient)(centre)
        hessian, mean_effect = slopes[:, :size], slopes[:, size] if is_exact else None
    if kind != "hessian":
        scores = daily_scores(terms(True, data), centre if kind == "opg" else values)[1]
        outer_product = scores[:size] @ scores[:size].T
        mean_effect = -scores[:size] @ scores[size] if len(scores) > size else mean_effect
    if demean and not is_exact:

        def shifted_gradient(shift: Array) -> Array:
            return jax.grad(lambda x: terms(False, data.shifted(shift))(x).sum())(values)

        # log r^2 is rough near zero, so its slope in the mean says nothing; a wide chord does.
        below, above = jax.lax.map(shifted_gradient, jnp.array([-_CHORD, _CHORD], values.dtype))
        mean_effect = (above - below) / (2 * _CHORD)
    return Curvature(hessian, outer_product, None, mean_effect)


@program(static=2)
def paths(
    model: UnivariateModel, method: Method, data: Observations, values: Array, length: Array
) -> tuple[Paths, Dynamics]:
    """Filter and smooth."""
    params = method.space(model).named(values)
    space = method.state_space(model, params)
    return method.paths(model, params, data, length), Dynamics(*space.matrices(), space.shock)
