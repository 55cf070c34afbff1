"""The compiled programs of a fit. Models and methods are static; all arrays are scaled."""

from collections.abc import Callable
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from svjax.estimation.methods.base import MEAN_CHORD, GaussianMethod, Method
from svjax.estimation.optimize.options import Search
from svjax.estimation.optimize.records import Estimate, daily_scores
from svjax.filters.records import DesignMatrices, FilterPass, Measured, Moments, Observations, Paths
from svjax.filters.sensitivity import FilterAt, products_and_hessian
from svjax.models.arrays import AnyArray
from svjax.models.latent import LatentModel
from svjax.models.parameters import Params
from svjax.models.state_space import StateSpace
from svjax.runtime.compilation import program

_Terms = Callable[[Array], Array]
"""The daily terms at a vector of values, which a shift of the mean may follow."""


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
    Curvature,
    SystemMatrices,
):
    jax.export.register_namedtuple_serialization(
        _record, serialized_name=f"svjax.{_record.__name__}"
    )


@program(static=3)
def estimate(
    model: LatentModel,
    method: Method,
    search: Search,
    data: Observations,
    held: Array,
    start: Array,
    inverse_hessian: Array,
) -> Estimate:
    """Run the estimator. See `Method.resume` for the `inverse_hessian`, which is NaN if unknown."""
    if type(method).estimate is not Method.estimate:
        return method.estimate(model, data, held, start, search)
    return method.resume(model, data, held, start, search, inverse_hessian)


def no_curvature(values: AnyArray) -> np.ndarray:
    """The `inverse_hessian` of a search that starts afresh."""
    return np.full((len(values),) * 2, np.nan)


@program(static=4)
def curvature(
    model: LatentModel,
    method: Method,
    kind: str,
    demean: bool,
    data: Observations,
    values: Array,
    held: Array,
    path: Array | None = None,
) -> Curvature:
    """What the covariance of this `kind` needs, by automatic differentiation. The `path` of an
    `Estimate` saves a scan."""
    if kind == "simulation":
        return Curvature(simulated=method.simulated_covariance(model, data, values, held, demean))
    size, named = len(values), method.space(model).named
    # A last coordinate shifts the mean, in its standard errors.
    has_shift = demean and method.is_smooth_in_returns
    point = jnp.pad(values, (0, int(has_shift)))

    def arguments(x: Array) -> tuple[Params, Observations]:
        return named(x[:size]), data.shifted(x[size]) if len(x) > size else data

    def terms(by_day: bool) -> _Terms:
        daily = method.local_likelihood(model, named(values), data, by_day)
        return lambda x: daily(*arguments(x))

    filter_at = method.local_filter(model, named(values), data)
    here = filter_at(named(values), data)
    if here is not None and here.has_tiny_state:
        path = here.loglik_and_path(None)[1] if path is None else path
        at = cast("FilterAt", lambda x: filter_at(*arguments(x)))
        products, slopes = products_and_hessian(at, point, path)
    else:  # XLA would drop what the kind does not need, but tracing it takes long
        products = point[:0] if kind == "hessian" else _outer_product(terms(True), point)
        slopes = point[:0] if kind == "opg" else _gradient_slopes(terms(False), point, size)

    hessian = outer_product = mean_effect = None
    if kind != "hessian":
        outer_product, mean_effect = products[:size, :size], -products[:size, -1]
    if kind != "opg":
        hessian, mean_effect = slopes[:size, :size], slopes[:size, -1]
    if not has_shift:
        mean_effect = _chord(terms(False), values) if demean else None
    return Curvature(hessian, outer_product, None, mean_effect)


def _outer_product(terms: _Terms, point: Array) -> Array:
    scores = daily_scores(terms, point)[1]
    return scores @ scores.T


def _gradient_slopes(terms: _Terms, point: Array, size: int) -> Array:
    """The slopes of the gradient's first `size` entries, along all the coordinates."""

    def gradient(x: Array) -> Array:
        return jax.grad(lambda own: terms(jnp.append(own, x[size:])).sum())(x[:size])

    return daily_scores(gradient, point)[1].T


def _chord(terms: _Terms, values: Array) -> Array:
    def gradient(shift: Array) -> Array:
        return jax.grad(lambda x: terms(jnp.append(x, shift)).sum())(values)

    below, above = jax.lax.map(gradient, jnp.array([-MEAN_CHORD, MEAN_CHORD], values.dtype))
    return (above - below) / (2 * MEAN_CHORD)


@program(static=2)
def paths(
    model: LatentModel, method: Method, data: Observations, values: Array, length: Array
) -> tuple[Paths, SystemMatrices]:
    """Filter and smooth."""
    params = method.space(model).named(values)
    return method.paths(model, params, data, length), system_matrices(
        method.state_space(model, params)
    )


@program(static=2)
def filter_pass(
    model: LatentModel,
    method: GaussianMethod,
    data: Observations,
    values: Array,
    start: Moments,
    days: Array,
) -> tuple[FilterPass, SystemMatrices]:
    """Filter this many `days`, from the state `start` on."""
    found = method.filter(model, method.space(model).named(values), data)
    return found.filter_pass(start, days), system_matrices(found.space)


@program(static=2)
def state_paths(
    model: LatentModel, method: GaussianMethod, data: Observations, values: Array
) -> dict[str, Array]:
    """`GaussianFilter.state_paths`."""
    return method.filter(model, method.space(model).named(values), data).state_paths()


@program(static=2)
def state_variances(
    model: LatentModel,
    method: GaussianMethod,
    data: Observations,
    values: Array,
    loadings: Array,
) -> Array:
    """`GaussianFilter.state_variances`."""
    return method.filter(model, method.space(model).named(values), data).state_variances(loadings)


def system_matrices(space: StateSpace) -> SystemMatrices:
    """The matrices of a state space."""
    return SystemMatrices(*space.matrices(), space.shock, space.noise_variances())
