"""A user's arrays and parameters, which JAX may be tracing, as the filters take them."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike, DTypeLike

from svjax.exceptions import InputError
from svjax.filters.records import Observations, observe
from svjax.models.base import Model, check_measure_is_used, check_regressors_are_read
from svjax.models.latent import Covariates
from svjax.runtime.forks import check_process

DailyArrays = Mapping[str, ArrayLike]
"""Regressors by name, each with one value a day. A DataFrame will do."""


def as_floats(values: object, dtype: DTypeLike | None = None) -> Array:
    """The values in the `dtype`; or else in their own precision as JAX sees it, and in at least
    float32."""
    check_process()
    is_traced = any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(values))
    array = jnp.asarray(values) if is_traced else np.asarray(values)
    is_float = jnp.issubdtype(array.dtype, jnp.floating)
    dtype = dtype or jnp.promote_types(array.dtype if is_float else float, np.float32)
    # NumPy converts a constant, so that no float64 enters a program in float32.
    return jnp.asarray(array.astype(jax.dtypes.canonicalize_dtype(dtype)))


def as_params(values: Mapping[str, Any], dtype: DTypeLike) -> dict[str, Array]:
    """Checked scalars in this precision."""
    for name, value in values.items():
        if jnp.ndim(value):  # type: ignore[arg-type]
            raise InputError(
                f"{name} must be one number, and not an array. Use jax.vmap for several."
            )
    return {name: jnp.asarray(value, dtype) for name, value in values.items()}


def as_observations(
    model: Model, returns: object, measure: object, regressors: DailyArrays | None, ahead: int = 0
) -> tuple[Observations, Covariates]:
    """The data; and the regressors of this many days `ahead`, which follow those of the returns."""
    check_measure_is_used(model, measure)
    values = as_floats(returns)
    if values.ndim != 1 or values.size == 0:
        raise InputError(
            f"returns must have shape (T,); got {values.shape}. Use jax.vmap for several series."
        )
    logs, days = None, len(values)
    if measure is not None:
        sizes = as_floats(measure, values.dtype)
        if sizes.shape != values.shape:
            raise InputError(f"measure must have shape {values.shape}; got {sizes.shape}.")
        # The logarithm must not see a missing day, or the gradient there would be NaN and not 0.
        logs = jnp.where(sizes > 0, jnp.log(jnp.where(sizes > 0, sizes, 1)), jnp.nan)
    x = as_covariates(model, regressors, days + ahead, values.dtype)
    past, coming = (
        jax.tree.map(lambda column, at=at: column[at], x) for at in (slice(days), slice(days, None))
    )
    return observe(values, logs=logs)._replace(covariates=past), coming


def as_covariates(
    model: Model, regressors: DailyArrays | None, days: int, dtype: DTypeLike
) -> Covariates:
    """The regressors that the model reads, on this many days."""
    check_regressors_are_read([model], regressors)
    if regressors is None:
        return None
    if not hasattr(regressors, "items"):
        raise InputError("Here regressors= must map each name to an array with one value a day.")
    columns = {str(name): as_floats(x, dtype) for name, x in regressors.items()}
    for name, column in columns.items():
        if column.shape != (days,):
            raise InputError(
                f"The regressor {name!r} must have shape ({days},), with a value for each return "
                f"and for each day that is forecast; got {column.shape}."
            )
    return columns
