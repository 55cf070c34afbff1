"""The compiled programs of a fit. Models and methods are static; all arrays are scaled."""

from typing import NamedTuple

import jax
from jax import Array

from svjax.estimation.methods.base import Estimate, Method, daily_scores
from svjax.filters.records import Moments, Observations, Paths
from svjax.models.univariate import UnivariateModel
from svjax.runtime.compilation import program


class Curvature(NamedTuple):
    """What the covariance of the estimates is made from. What was not asked for is None."""

    hessian: Array | None = None
    outer_product: Array | None = None
    simulated: Array | None = None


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


@program(static=3)
def curvature(
    model: UnivariateModel,
    method: Method,
    kind: str,
    data: Observations,
    values: Array,
    held: Array,
) -> Curvature:
    """What the covariance of this `kind` needs. Derivatives are exact, by autodiff."""
    if kind == "simulation":
        return Curvature(simulated=method.simulated_covariance(model, data, values, held))
    named = method.space(model).named
    hessian = outer_product = None
    if kind != "opg":
        total = method.local_likelihood(model, named(values), data, by_day=False)
        hessian = jax.hessian(lambda x: total(named(x)).sum())(values)
    if kind != "hessian":
        daily = method.local_likelihood(model, named(values), data, by_day=True)
        scores = daily_scores(lambda x: daily(named(x)), values)[1]
        outer_product = scores @ scores.T
    return Curvature(hessian, outer_product)


@program(static=2)
def paths(
    model: UnivariateModel, method: Method, data: Observations, values: Array, length: Array
) -> tuple[Paths, Dynamics]:
    """Filter and smooth."""
    params = method.space(model).named(values)
    space = method.state_space(model, params)
    return method.paths(model, params, data, length), Dynamics(*space.matrices(), space.shock)
