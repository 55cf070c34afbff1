"""The compiled programs of a fit. Models and methods are static; all arrays are scaled."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from svjax.estimation.methods.base import MEAN_CHORD, GaussianMethod, Method
from svjax.estimation.optimize.options import Search
from svjax.estimation.optimize.records import Estimate, Probes, daily_scores
from svjax.filters.records import DesignMatrices, FilterPass, Measured, Moments, Observations, Paths
from svjax.models.arrays import AnyArray
from svjax.models.state_space import StateSpace
from svjax.models.sv_model import SVModel
from svjax.runtime.compilation import program

NO_PROBES = np.zeros((), int)
_Terms = Callable[[Array, Array | None], Array]
"""The daily terms at a vector of values, with the mean off by so many standard errors."""


class Curvature(NamedTuple):
    """What the covariance of the estimates is made from. What was not asked for is None."""

    hessian: AnyArray | None = None
    outer_product: AnyArray | None = None
    simulated: AnyArray | None = None
    mean_effect: AnyArray | None = None
    """How far one standard error of the sample mean moves the gradient."""


class SystemMatrices(NamedTuple):
    """The state-space form, as plain matrices."""

    transition: Array
    loading: Array
    shock: Array
    noise: Array


for _record in (
    Observations,
    Measured,
    DesignMatrices,
    Moments,
    FilterPass,
    Paths,
    Estimate,
    Probes,
    Curvature,
    SystemMatrices,
):
    jax.export.register_namedtuple_serialization(
        _record, serialized_name=f"svjax.{_record.__name__}"
    )


@program(static=3)
def estimate(
    model: SVModel,
    method: Method,
    search: Search,
    data: Observations,
    held: Array,
    start: Array,
    probes: Array,
) -> Estimate:
    """Run the estimator, and make so many probes of its curvature if it can."""
    if method.can_probe():
        return method.estimate_and_probe(model, data, held, start, search, probes)
    return method.estimate(model, data, held, start, search)


@program(static=4)
def curvature(
    model: SVModel,
    method: Method,
    kind: str,
    demean: bool,
    data: Observations,
    values: Array,
    held: Array,
) -> Curvature:
    """What the covariance of this `kind` needs, by automatic differentiation."""
    if kind == "simulation":
        return Curvature(simulated=method.simulated_covariance(model, data, values, held, demean))
    named = method.space(model).named

    def terms(by_day: bool) -> _Terms:
        daily = method.local_likelihood(model, named(values), data, by_day)
        return lambda x, shift: daily(named(x), data if shift is None else data.shifted(shift))

    shift = jnp.zeros((), values.dtype) if demean and method.is_smooth_in_returns else None
    hessian = outer_product = mean_effect = None
    if kind != "opg":
        hessian, mean_effect = _hessian(terms(False), values, shift)
    if kind != "hessian":
        outer_product, effect = _products(terms(True), values, shift if kind == "opg" else None)
        mean_effect = effect if kind == "opg" else mean_effect
    if demean and shift is None:
        mean_effect = _chord(terms(False), values)
    return Curvature(hessian, outer_product, None, mean_effect)


def _hessian(terms: _Terms, values: Array, shift: Array | None) -> tuple[Array, Array | None]:
    """The slope of the gradient along the values, and along the `shift`."""
    size = len(values)

    def gradient(x: Array) -> Array:
        # Only the outer derivative is taken along the returns.
        return jax.grad(lambda own: terms(own, None if shift is None else x[size]).sum())(x[:size])

    slopes = jax.jacfwd(gradient)(values if shift is None else jnp.append(values, shift))
    return slopes[:, :size], None if shift is None else slopes[:, size]


def _products(terms: _Terms, values: Array, shift: Array | None) -> tuple[Array, Array | None]:
    """`_hessian`, with the outer product of the scores for minus the slopes."""
    if shift is None:
        scores = daily_scores(lambda x: terms(x, None), values)[1]
        return scores @ scores.T, None
    scores = daily_scores(lambda x: terms(x[:-1], x[-1]), jnp.append(values, shift))[1]
    return scores[:-1] @ scores[:-1].T, -scores[:-1] @ scores[-1]


def _chord(terms: _Terms, values: Array) -> Array:
    def gradient(shift: Array) -> Array:
        return jax.grad(lambda x: terms(x, shift).sum())(values)

    below, above = jax.lax.map(gradient, jnp.array([-MEAN_CHORD, MEAN_CHORD], values.dtype))
    return (above - below) / (2 * MEAN_CHORD)


@program(static=2)
def paths(
    model: SVModel, method: Method, data: Observations, values: Array, length: Array
) -> tuple[Paths, SystemMatrices]:
    """Filter and smooth."""
    params = method.space(model).named(values)
    return method.paths(model, params, data, length), system_matrices(
        method.state_space(model, params)
    )


@program(static=2)
def filter_pass(
    model: SVModel,
    method: GaussianMethod,
    data: Observations,
    values: Array,
    start: Moments,
    days: Array,
) -> tuple[FilterPass, SystemMatrices]:
    """Filter so many `days`, from the state `start` on."""
    found = method.filter(model, method.space(model).named(values), data)
    return found.filter_pass(start, days), system_matrices(found.space)


@program(static=2)
def state_paths(
    model: SVModel, method: GaussianMethod, data: Observations, values: Array
) -> dict[str, Array]:
    """`GaussianFilter.state_paths`."""
    return method.filter(model, method.space(model).named(values), data).state_paths()


@program(static=2)
def state_variances(
    model: SVModel,
    method: GaussianMethod,
    data: Observations,
    values: Array,
    loadings: Array,
) -> Array:
    """`GaussianFilter.state_variances`."""
    return method.filter(model, method.space(model).named(values), data).state_variances(loadings)


def system_matrices(space: StateSpace) -> SystemMatrices:
    """Its matrices."""
    return SystemMatrices(*space.matrices(), space.shock, space.noise_variances())
