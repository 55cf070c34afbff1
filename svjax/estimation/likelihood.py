"""The log-likelihood as a pure JAX function."""

from collections.abc import Mapping
from typing import Unpack

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from svjax.data.measures import MeasureLike, matched_measure
from svjax.data.regression.building import regressor_table
from svjax.data.regression.options import RegressorOptions, has_regressors
from svjax.data.returns import ReturnsLike, as_series, refuse_prices
from svjax.estimation.methods.base import Method
from svjax.estimation.methods.choice import choose_method
from svjax.estimation.methods.regressed import method_for
from svjax.estimation.sample import coefficient_space
from svjax.exceptions import InputError
from svjax.filters.records import DesignMatrices, observe
from svjax.keywords import takes
from svjax.models.arrays import Numbers
from svjax.models.base import check_measure_is_used
from svjax.models.sv_model import SVModel, as_sv_model
from svjax.runtime.forks import check_process


@takes(RegressorOptions)
def loglik(
    model: SVModel,
    params: Mapping[str, Numbers],
    returns: ReturnsLike,
    method: str | Method = "quadrature",
    *,
    measure: MeasureLike | None = None,
    **regression: Unpack[RegressorOptions],
) -> Array:
    """The log-density of `returns`, as a JAX scalar. Works under jit, grad, hessian and vmap.

    The precision is that of `returns` as JAX sees them: float32 unless `jax_enable_x64` is on.
    Concrete arguments are checked; traced ones cannot be, and give NaN if they are invalid.
    With regressors, they and the returns must be concrete, and the mean has a constant if `params`
    names one.

    Args:
        model: A model of one series.
        params: A scalar for each parameter, in the units of `returns`.
        returns: Shape (T,), taken as they are, with no demeaning. NaN is a missing day.
        method: The name of a method, or an object with its options.
        measure: A daily measure of variance, as for `fit`; under a trace, of shape (T,). The
            density is then that of the returns and the measure's log together.
    """
    check_process()
    as_sv_model(model)
    check_measure_is_used(model, measure)
    model = model.given(measure is not None)
    logs = None if measure is None else _log_measure(measure, returns)
    regressors = None
    if not isinstance(returns, jax.core.Tracer):
        series = as_series(returns)
        if has_regressors(regression):
            regressors = regressor_table(regression, series, "mean:const" in params, checks=False)
        values = series.to_numpy()
        refuse_prices(values[~np.isnan(values)])
        dtype = getattr(returns, "dtype", None)
        returns = values.astype(np.float32) if dtype == np.float32 else values
    elif has_regressors(regression):
        raise InputError("Regressors need concrete returns. Trace the parameters only.")
    returns = jnp.asarray(returns)
    if returns.ndim != 1 or returns.size == 0:
        raise InputError(
            f"returns must have shape (T,); got {returns.shape}. Use jax.vmap for several series."
        )
    chosen = choose_method(method, model, len(returns))
    if regressors is None:
        return _loglik(model, chosen, chosen.check_params(model, params), returns, logs, None)
    checked = (chosen.space(model) + coefficient_space(regressors)).check(params)
    joint = method_for(chosen, regressors)
    names = (*chosen.space(model).names, *regressors.names)
    by_place = {
        own: checked[name] for own, name in zip(joint.space(model).names, names, strict=True)
    }
    design = DesignMatrices(
        *jnp.split(regressors.past * ~jnp.isnan(returns)[:, None], [regressors.means], 1)
    )
    return _loglik(model, joint, by_place, returns, logs, design)


def _log_measure(measure: MeasureLike, returns: ReturnsLike) -> Array | np.ndarray:
    if not any(isinstance(each, jax.core.Tracer) for each in (measure, returns)):
        has_labels = isinstance(returns, pd.Series | pd.DataFrame)
        return np.log(matched_measure(measure, as_series(returns), has_labels)[0].to_numpy())
    dtype = jax.dtypes.canonicalize_dtype(float)
    values = jnp.asarray(measure if isinstance(measure, Array) else np.asarray(measure, dtype))
    if values.shape != np.shape(returns):
        raise InputError(f"measure must have shape {np.shape(returns)}; got {values.shape}.")
    # The logarithm must not see a missing day, or the gradient there would be NaN and not 0.
    is_known = values > 0
    return jnp.where(is_known, jnp.log(jnp.where(is_known, values, 1)), jnp.nan)


@jax.jit
def _loglik(
    model: SVModel,
    method: Method,
    params: Mapping[str, Numbers],
    returns: Array,
    logs: Array | None,
    design: DesignMatrices | None,
) -> Array:
    dtype = jnp.promote_types(returns.dtype, jnp.float32)
    cast = {name: jnp.asarray(value, dtype) for name, value in params.items()}
    data = observe(returns.astype(dtype), logs=None if logs is None else logs.astype(dtype))
    data = data._replace(design=jax.tree.map(lambda x: x.astype(dtype), design))
    return method.daily_loglik(model, cast, data).sum()
