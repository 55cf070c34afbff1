"""Maximum likelihood, with derivatives from the implicit function theorem."""

from __future__ import annotations  # so that `help` shows the names of the type aliases

from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from svjax.estimation.methods import programs
from svjax.estimation.methods.base import Method
from svjax.estimation.methods.choice import choose_method
from svjax.estimation.optimize.options import Optimizer, Search
from svjax.estimation.tracing import DailyArrays, as_observations, as_params
from svjax.exceptions import InputError
from svjax.filters.records import Observations
from svjax.models.latent import LatentModel, as_latent_model
from svjax.runtime.deferred import with_deferred_derivative


class Estimates(NamedTuple):
    """What `estimate` returns, as a pytree.

    Attributes:
        params: The estimates by name. An Equinox module holds only its arrays; see
            `CustomSV.unpack`.
        covariance: The inverse of minus the exact Hessian, of shape (k, k), in the order of
            `model.parameter_names`. It is NaN for a parameter that is held or at a bound, and for a
            module's weights.
        loglik: The log-likelihood at the estimates.
        converged: Whether the search ended at a maximum. Check it, since nothing here warns.

    Examples:
        >>> import svjax as sv
        >>> from svjax import functional as svf
        >>> found = svf.estimate(sv.SV(), sv.datasets.sp500().to_numpy()[-1000:])
        >>> bool(found.converged), found.covariance.shape
        (True, (4, 4))
    """

    params: dict[str, Array]
    covariance: Array
    loglik: Array
    converged: Array


def estimate(
    model: LatentModel,
    returns: ArrayLike,
    *,
    start: Mapping[str, object] | None = None,
    optimizer: Optimizer | None = None,
    fixed: Mapping[str, object] | None = None,
    max_steps: int | None = None,
    tolerance: float | None = None,
    method: str | Method = "quadrature",
    measure: ArrayLike | None = None,
    regressors: DailyArrays | None = None,
) -> Estimates:
    """Maximum likelihood: the search of `svjax.fit(..., demean=False)`, as a pure function.

    It is differentiable in the data and in the `fixed` values. The derivatives come from the
    implicit function theorem, and not through the search. They hold a module's weights and any
    estimate at a bound where they are.

    Args:
        model: An SV model of one series.
        returns: Shape (T,).
        start: Starting values for some or all of the parameters.
        optimizer: Any optax optimizer. The default is BFGS.
        fixed: Values at which to hold some of the parameters.
        max_steps: The most updates of the optimizer, as for `svjax.fit`.
        tolerance: The rise in the log-likelihood at which the search stops, as for `svjax.fit`.
        method: The estimator, as for `svjax.fit`. It must maximise a likelihood.
        measure: A daily measure of variance, as for `filter`.
        regressors: The regressors that a `CustomSV` reads, as for `filter`.

    Returns:
        The `Estimates`, in the units of the returns.

    Examples:
        Each day's influence on the estimate of the leverage:

        >>> import jax, svjax as sv
        >>> from svjax import functional as svf
        >>> returns = sv.datasets.sp500().to_numpy()[-1000:]
        >>> jax.grad(lambda r: svf.estimate(sv.SV(), r).params["rho"])(returns).shape
        (1000,)
    """
    model = as_latent_model(model).given(measure is not None)
    data = as_observations(model, returns, measure, regressors)[0]
    chosen = choose_method(method, model, len(data.returns))
    if not chosen.maximises_loglik:
        raise InputError(
            f"Method {chosen.name!r} does not maximise a likelihood. Use svjax.fit or "
            "svjax.monte_carlo for it."
        )
    search = Search.of({"optimizer": optimizer, "max_steps": max_steps, "tolerance": tolerance})
    space, dtype = chosen.space(model), data.returns.dtype

    def vector(given: Mapping[str, object] | None, what: str) -> Array:
        values = as_params(dict.fromkeys(space.names, np.nan) | space.some(given, what), dtype)
        return jnp.stack([values[name] for name in space.names])

    return _estimate(model, chosen, search, data, vector(fixed, "fixed"), vector(start, "start"))


@jax.jit(static_argnums=2)
def _estimate(
    model: LatentModel,
    method: Method,
    search: Search,
    data: Observations,
    held: Array,
    start: Array,
) -> Estimates:
    space, is_free = method.space(model), jnp.isnan(held)
    scaled, offsets = _scaled(model, method, data)
    constants = jax.lax.stop_gradient((scaled, held - offsets, start - offsets))
    found = method.estimate(model, *constants, search)
    is_kept = _identified(model, method, found.values, is_free)
    values = jnp.where(is_free, found.values, jnp.where(is_free, 0, held) - offsets)
    values = _at_the_maximum(model, method, values, scaled, is_kept)

    inverse, is_maximum = _inverse_information(model, method, values, scaled, is_kept)
    loglik = method.daily_loglik(model, space.named(values), scaled).sum()
    if model.is_scale_free:
        loglik -= data.observed.sum() * offsets[space.names.index("mu")] / 2
    return Estimates(
        space.weights(space.named(jnp.where(is_free, values + offsets, held))),
        jnp.where(is_kept & is_kept[:, None], inverse, jnp.nan),
        loglik,
        found.converged & is_maximum,
    )


def _scaled(model: LatentModel, method: Method, data: Observations) -> tuple[Observations, Array]:
    """The data at a unit scale, and what that takes off the parameters. No result depends on the
    scale, so it needs no derivative."""
    names = np.array(method.space(model).names)
    if not model.is_scale_free:
        return data, jnp.zeros(len(names), data.returns.dtype)
    scale = jax.lax.stop_gradient(data.scale)
    measure, shift = data.measure, 2 * jnp.log(scale)
    if measure is not None:  # scaled as the returns are, so that xi keeps its value
        measure = measure._replace(logs=measure.logs - shift * measure.observed)
    scaled = data._replace(
        returns=data.returns / scale, scale=jnp.ones_like(scale), measure=measure
    )
    return scaled, shift * (names == "mu")


def _identified(model: LatentModel, method: Method, values: Array, is_free: Array) -> Array:
    """Which parameters have a standard error."""
    space = method.space(model)
    at_bounds = space.is_at_bound(values) & is_free
    lost = np.array([np.isin(space.names, [x, *model.unidentified([x])]) for x in space.names])
    never = np.isin(space.names, list(model.unidentified([])))
    return is_free & ~never & ~(at_bounds[:, None] & lost).any(axis=0)


def _inverse_information(
    model: LatentModel, method: Method, values: Array, data: Observations, is_kept: Array
) -> tuple[Array, Array]:
    """Over the parameters that are kept, with zeros elsewhere; and whether the information is
    positive definite."""
    hessian = with_deferred_derivative(partial(_hessian, model, method), values, data)
    is_pair = is_kept & is_kept[:, None]
    information = jnp.where(is_pair, -hessian, jnp.eye(len(values), dtype=values.dtype))
    units = jax.lax.stop_gradient(jnp.abs(jnp.diag(information)) ** -0.5)
    balanced = (information + information.T) / 2 * units * units[:, None]
    is_positive = jnp.isfinite(jnp.linalg.cholesky(jax.lax.stop_gradient(balanced))).all()
    return is_pair * jnp.linalg.inv(balanced) * units * units[:, None], is_positive


@jax.jit
def _hessian(model: LatentModel, method: Method, values: Array, data: Observations) -> Array:
    found = programs.curvature.function(model, method, "hessian", False, data, values, values)
    return jnp.asarray(found.hessian)


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _at_the_maximum(
    model: LatentModel, method: Method, values: Array, data: Observations, is_kept: Array
) -> Array:
    """The `values`, at which the gradient in those that are kept is 0. They move to keep it so."""
    return values


@_at_the_maximum.defjvp
def _at_the_maximum_jvp(
    model: LatentModel, method: Method, primals: tuple, tangents: tuple
) -> tuple[Array, Array]:
    values, (_, data, is_kept) = _at_the_maximum(model, method, *primals), primals

    @jax.grad
    def gradient(values: Array, data: Observations) -> Array:
        return method.daily_loglik(model, method.space(model).named(values), data).sum()

    push = jax.jvp(gradient, (values, data), tangents[:2])[1]
    inverse = _inverse_information(model, method, values, data, is_kept)[0]
    return values, tangents[0] + inverse @ jnp.where(is_kept, push, 0)
