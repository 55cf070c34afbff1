"""The compiled programs of a fit. Models and methods are static; all arrays are scaled."""

from collections.abc import Callable, Hashable
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from svjax.estimation.methods.base import Estimate, Method, daily_scores
from svjax.filters.records import Observations, Paths
from svjax.models.univariate import UnivariateModel


class Curvature(NamedTuple):
    """Derivatives of the log-likelihood by the parameters. What was not asked for is None."""

    hessian: Array | None
    outer_product: Array | None


class Dynamics(NamedTuple):
    """F, c and the shock of the state-space form, as plain matrices."""

    transition: Array
    loading: Array
    shock: Array


@jax.jit
def estimate(
    model: UnivariateModel, method: Method, data: Observations, held: Array, start: Array
) -> Estimate:
    """Run the estimator."""
    return method.estimate(model, data, held, start)


@jax.jit(static_argnames="kind")
def curvature(
    model: UnivariateModel, method: Method, data: Observations, values: Array, kind: str
) -> Curvature:
    """What the covariance of this `kind` needs, by exact automatic differentiation."""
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


@jax.jit
def paths(
    model: UnivariateModel, method: Method, data: Observations, values: Array, length: int
) -> tuple[Paths, Dynamics]:
    """Filter and smooth."""
    params = method.space(model).named(jnp.asarray(values))
    space = method.state_space(model, params)
    return method.paths(model, params, data, length), Dynamics(*space.matrices(), space.shock)


_compiled: set[Hashable] = set()


def estimate_with_curvature(
    model: UnivariateModel,
    method: Method,
    data: Observations,
    held: np.ndarray,
    start: np.ndarray,
    kind: str,
) -> tuple[Estimate, Curvature]:
    """`estimate` and then `curvature`, in float64, as NumPy arrays."""
    signature = (model, method, len(data.returns), kind)
    with jax.enable_x64(True):
        if signature not in _compiled:
            compile_together(
                lambda: curvature.lower(model, method, data, held, kind),
                lambda: estimate.lower(model, method, data, held, start),
            )
            _compiled.add(signature)
        found = jax.tree.map(np.asarray, estimate(model, method, data, held, start))
        return found, jax.tree.map(np.asarray, curvature(model, method, data, found.values, kind))


def compile_together(*lowerings: Callable[[], jax.stages.Lowered]) -> None:
    """Compile each program in the background while Python traces the next. jit finds them."""

    def compile_one(lowered: jax.stages.Lowered) -> None:
        with jax.enable_x64(True):
            lowered.compile()

    with ThreadPoolExecutor(len(lowerings)) as pool:
        for job in [pool.submit(compile_one, lower()) for lower in lowerings]:
            job.result()
