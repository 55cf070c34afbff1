"""The log-likelihood as a pure JAX function."""

from collections.abc import Mapping
from typing import Unpack

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from svjax.data.measures import MeasureLike, matched_measure
from svjax.data.regression.building import covariate_table, regressor_table
from svjax.data.regression.options import RegressorOptions, has_regressors
from svjax.data.returns import ReturnsLike, as_series, refuse_prices
from svjax.estimation.methods import DEFAULT_METHOD
from svjax.estimation.methods.base import Method
from svjax.estimation.methods.choice import choose_method
from svjax.estimation.methods.regressed import method_for
from svjax.estimation.sample import coefficient_space
from svjax.estimation.tracing import as_observations, as_params
from svjax.exceptions import InputError
from svjax.filters.records import DesignMatrices, Observations
from svjax.keywords import takes
from svjax.models.base import check_is_model
from svjax.models.factor import FactorSV
from svjax.models.latent import LatentModel, as_latent_model
from svjax.models.parameters import Params


@takes(RegressorOptions)
def loglik(
    model: LatentModel | FactorSV,
    params: Mapping[str, object],
    returns: ReturnsLike,
    method: str | Method = "quadrature",
    *,
    measure: MeasureLike | None = None,
    **regression: Unpack[RegressorOptions],
) -> Array:
    """The log-density of `returns`, as a JAX scalar. Works under jit, grad, hessian and vmap.

    The precision is that of `returns` as JAX sees them: float32 unless `jax_enable_x64` is on.
    Concrete arguments are checked; traced ones cannot be, and give NaN if they are invalid.
    With mean or variance regressors, they and the returns must be concrete, and the mean has a
    constant if `params` names one.

    Args:
        model: An SV model of one series, or a `FactorSV` without jumps.
        params: A value for each parameter, in the units of `returns`. A fit's `params` will do.
        returns: Shape (T,), or (T, p) for a factor model. They are taken as they are, with no
            demeaning. NaN is a missing day.
        method: The name of a method, or an object with its options. A factor model has only the
            filter of its fit, which adds 0.1% of each asset's mean square to its own variance.
        measure: A daily measure of variance, as for `fit`; under a trace, of shape (T,). The
            density is then that of the returns and the measure's log together.

    Returns:
        A JAX scalar. It is a density of the returns in their own units.

    Examples:
        >>> import jax, svjax as sv
        >>> returns = sv.datasets.sp500()[:2500].to_numpy()
        >>> params = {"mu": -9.0, "phi": 0.98, "sigma": 0.15, "rho": -0.7}
        >>> slopes = jax.grad(lambda p: sv.loglik(sv.SV(), p, returns))(params)
        >>> bool(slopes["rho"] < 0)
        True
    """
    check_is_model(model)
    if isinstance(model, FactorSV):
        from svjax.estimation.families.factor.likelihood import daily_panel_loglik

        is_plain = measure is None and regression["regressors"] is None
        if method != DEFAULT_METHOD or has_regressors(regression) or not is_plain:
            raise InputError(
                "A factor model takes no method, measure or regressors. Leave them out."
            )
        return daily_panel_loglik(model, params, returns).sum()

    model = as_latent_model(model).given(measure is not None)
    read, regressors = regression["regressors"], None
    if not _is_traced(returns):
        series = as_series(returns)
        if measure is not None and not _is_traced(measure):
            has_labels = isinstance(returns, pd.Series | pd.DataFrame)
            measure = matched_measure(measure, series, has_labels)[0]
        if has_regressors(regression):
            regressors = regressor_table(regression, series, "mean:const" in params, checks=False)
        if not _is_traced(read) and (table := covariate_table(regression, series)):
            read = table.by_name(table.past)
        values = series.to_numpy()
        refuse_prices(values[~np.isnan(values)])
        returns = (
            values.astype(np.float32) if getattr(returns, "dtype", None) == np.float32 else values
        )
    elif has_regressors(regression):
        raise InputError("Regressors need concrete returns. Trace the parameters only.")
    data = as_observations(model, returns, measure, read)[0]  # type: ignore[arg-type]
    chosen, dtype = choose_method(method, model, len(data.returns)), data.returns.dtype
    if regressors is None:
        checked = chosen.check_params(model, params)
    else:
        named = (chosen.space(model) + coefficient_space(regressors)).check(params)
        names = (*chosen.space(model).names, *regressors.names)
        chosen = method_for(model, chosen, regressors)
        checked = dict(zip(chosen.space(model).names, map(named.__getitem__, names), strict=True))
        columns = jnp.asarray(regressors.past, dtype) * data.observed[:, None]
        data = data._replace(design=DesignMatrices(*jnp.split(columns, [regressors.means], 1)))
    found = _loglik(model, chosen, as_params(checked, dtype), data)
    if not (model.is_scale_free or _is_traced(found) or np.isfinite(found)):
        model.check_is_sound(checked, np.asarray(returns, float), data.covariates)
    return found


def _is_traced(values: object) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(values))


@jax.jit
def _loglik(model: LatentModel, method: Method, params: Params, data: Observations) -> Array:
    return method.daily_loglik(model, params, data).sum()
