"""The log-likelihood as a pure JAX function."""

from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from svjax.data.returns import ReturnsLike, as_series, refuse_prices
from svjax.estimation.methods.base import Method
from svjax.estimation.methods.choice import choose_method
from svjax.exceptions import InputError
from svjax.filters.records import observe
from svjax.models.parameters import Numbers
from svjax.models.univariate import UnivariateModel
from svjax.runtime.forks import check_process


def loglik(
    model: UnivariateModel,
    params: Mapping[str, Numbers],
    returns: ReturnsLike,
    method: str | Method = "quadrature",
) -> Array:
    """The log-density of `returns`, as a JAX scalar. Works under jit, grad, hessian and vmap.

    The precision is that of `returns` as JAX sees them: float32 unless `jax_enable_x64` is on.
    Concrete arguments are checked; traced ones cannot be, and give NaN if they are invalid.

    Args:
        model: A model of one series.
        params: A scalar for each parameter, in the units of `returns`.
        returns: Shape (T,), taken as they are, with no demeaning. NaN is a missing day.
        method: The name of a method, or an object with its options.
    """
    check_process()
    if not isinstance(returns, jax.core.Tracer):
        values = as_series(returns).to_numpy()
        refuse_prices(values[~np.isnan(values)])
        dtype = getattr(returns, "dtype", None)
        returns = values.astype(np.float32) if dtype == np.float32 else values
    returns = jnp.asarray(returns)
    if returns.ndim != 1 or returns.size == 0:
        raise InputError(
            f"returns must have shape (T,); got {returns.shape}. Use jax.vmap for several series."
        )
    chosen = choose_method(method, model, len(returns))
    return _loglik(model, chosen, chosen.check_params(model, params), returns)


@jax.jit
def _loglik(
    model: UnivariateModel, method: Method, params: Mapping[str, Numbers], returns: Array
) -> Array:
    dtype = jnp.promote_types(returns.dtype, jnp.float32)
    cast = {name: jnp.asarray(value, dtype) for name, value in params.items()}
    return method.daily_loglik(model, cast, observe(returns.astype(dtype))).sum()
