"""`svjax.simulate`."""

from __future__ import annotations  # so that `help` shows the names of the type aliases

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from svjax.data.regression.building import covariate_table, regressor_table
from svjax.data.regression.frames import RegressorsLike
from svjax.data.regression.options import RegressorOptions, has_regressors
from svjax.data.regression.table import Regressors, past_by_name
from svjax.estimation.sample import coefficient_space
from svjax.exceptions import InputError
from svjax.keywords import select
from svjax.limits import check_size
from svjax.models.base import Model, check_is_model, check_regressors_are_read
from svjax.models.latent import LatentModel
from svjax.models.parameters import is_coefficient
from svjax.models.simulation import Simulation, random_key
from svjax.runtime.precision import double_precision, refuse_tracers

CONSTANT_NAME = "mean:const"
T = TypeVar("T")


def simulate(
    model: Model,
    params: Mapping[str, ArrayLike],
    n: int = 2500,
    seed: int = 0,
    *,
    mean_regressors: RegressorsLike | None = None,
    variance_regressors: RegressorsLike | None = None,
    regressors: RegressorsLike | None = None,
) -> Simulation:
    """Simulate returns from a model with given parameters.

    Args:
        model: The model, such as `SV()`.
        params: A value for each of `model.parameter_names`. A fit's `params` will do. If they
            include `xi` and the other parameters of a daily measure, the measure is simulated too.
            For a `FactorSV`, the rows of `loadings` set the number of assets, and one number may
            stand for a whole array.
        n: The number of days.
        seed: The random seed. The same seed gives the same result.
        mean_regressors: Regressors in the mean, with one row for each of the `n` days. `params`
            names their coefficients as a fit does, and may add "mean:const", "mean:lag1" and so on.
        variance_regressors: Regressors in the log-variance, in the same form. The simulated
            `log_variance` includes their effect.
        regressors: The regressors that a `CustomSV` reads, in the same form.

    Returns:
        A `Simulation`, or a `FactorSimulation` for a `FactorSV`. `mu` sets the units. About -9
        gives decimal daily returns, and about 0 gives percent.

    Examples:
        >>> import svjax as sv
        >>> params = {"mu": -9.0, "phi": 0.95, "sigma": 0.2, "rho": -0.5}
        >>> simulation = sv.simulate(sv.SV(), params, n=2500, seed=0)
        >>> simulation.returns.shape
        (2500,)
        >>> print(f"{simulation.returns.std():.3f}")
        0.012
    """
    check_is_model(model)
    refuse_tracers("simulate", "simulate", params, seed)
    check_size("n", n, "days")
    covariates = covariates_for([model], regressors, n)
    own, given = split_coefficients(params)
    regression = implied_regression(given, mean_regressors, variance_regressors)
    if not (given or has_regressors(regression)):
        return _simulate_plain(model, params, n, seed, covariates)
    if model.is_panel:
        raise InputError("A factor model takes no regressors. Leave them out.")
    plain = _simulate_plain(model, own, n, seed, covariates)
    table = regressor_table(
        regression,
        pd.Series(plain.returns),
        has_constant=model.is_scale_free or CONSTANT_NAME in given,
        checks=False,
    )
    constant = given.pop(CONSTANT_NAME, 0.0)
    space = coefficient_space(table)
    values = space.vector(
        space.check(given | {k: constant for k in space.names if k == CONSTANT_NAME})
    )
    returns, logs = plain.returns, np.zeros(n)
    if table is not None:
        returns = table.generated(values, returns)
        logs = table.effects(values)[1]
    returns = returns if CONSTANT_NAME in space.names else np.add(returns, constant)
    measure = None if plain.measure is None else plain.measure * np.exp(logs)
    return Simulation(returns, plain.log_variance + logs, measure=measure)


def split_coefficients(params: Mapping[str, T]) -> tuple[Mapping[str, T], dict[str, T]]:
    """A user's values of the model's own parameters, and those of coefficients."""
    if not hasattr(params, "items"):
        return params, {}
    given = {name: x for name, x in params.items() if is_coefficient(name)}
    return {name: x for name, x in params.items() if name not in given}, given


def implied_regression(
    coefficients: Iterable[str], means: RegressorsLike | None, variances: RegressorsLike | None
) -> RegressorOptions:
    """The regression's options, with the lags that the names of the coefficients show."""
    lags = [int(found[1]) for x in coefficients if (found := re.fullmatch(r"mean:lag(\d+)", x))]
    given = {"mean_regressors": means, "variance_regressors": variances, "mean_lags": lags}
    return select(RegressorOptions, given)


def covariates_for(
    models: Sequence[Model], regressors: RegressorsLike | None, n: int
) -> Regressors | None:
    """A user's `regressors=` for `n` simulated days, checked."""
    check_regressors_are_read(models, regressors)
    if regressors is None:
        return None
    options = select(RegressorOptions, {"regressors": regressors})
    return covariate_table(options, pd.Series(np.zeros(n)))


def _simulate_plain(
    model: Model, params: Mapping[str, ArrayLike], n: int, seed: int, covariates: Regressors | None
) -> Simulation:
    x = past_by_name(covariates)
    with double_precision():
        if isinstance(model, LatentModel):
            drawn = model.simulate(params, n, random_key(seed), x)  # type: ignore[arg-type]
        else:
            drawn = model.simulate(params, n, random_key(seed))
    if not np.isfinite(drawn.returns).all():
        if isinstance(model, LatentModel):
            model.check_is_sound(model.checked_values(params), np.nan_to_num(drawn.returns[:1]), x)  # type: ignore[arg-type]
        raise InputError(
            f"The simulated log-variance reached {np.nanmax(drawn.log_variance):.0f}, and the "
            "returns overflowed. Use a smaller mu or sigma, or less persistence."
        )
    return drawn
