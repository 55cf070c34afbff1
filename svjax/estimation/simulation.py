"""`svjax.simulate`."""

import re
from collections.abc import Iterable, Mapping
from typing import TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from svjax.data.regression.building import Regression
from svjax.data.regression.frames import RegressorsLike
from svjax.estimation.sample import coefficient_space
from svjax.exceptions import InputError
from svjax.models.factor import FactorSV
from svjax.models.parameters import is_coefficient
from svjax.models.simulation import Simulation, simulate_plain
from svjax.models.univariate import AnyModel

CONSTANT_NAME = "mean:const"
T = TypeVar("T")


def simulate(
    model: AnyModel | FactorSV,
    params: Mapping[str, ArrayLike],
    n: int = 2500,
    seed: int = 0,
    *,
    mean_regressors: RegressorsLike | None = None,
    variance_regressors: RegressorsLike | None = None,
) -> Simulation:
    """Simulate `n` days of a model.

    Args:
        model: A model, such as `SV()`.
        params: A value for each of `model.parameter_names`; a fit's `params` will do. With
            `xi` and the other parameters of a measure, that is drawn too. For a `FactorSV`, the
            rows of `loadings` set the number of assets, and one number may stand for a whole array.
        n: The number of days.
        seed: The same seed gives the same series.
        mean_regressors: One row for each of the `n` days, as it enters that day. `params` names
            their coefficients as a fit does, and may add "mean:const", "mean:lag1" and so on.
        variance_regressors: The same. The `log_variance` includes their effect.
    """
    own, given = split_coefficients(params)
    regression = implied_regression(given, mean_regressors, variance_regressors)
    if not (given or regression.is_asked):
        return simulate_plain(model, params, n, seed)
    if isinstance(model, FactorSV):
        raise InputError("A factor model takes no regressors. Leave them out.")
    plain = simulate_plain(model, own, n, seed)
    regressors = regression.table(pd.Series(plain.returns), has_constant=True, checks=False)
    constant, space = given.pop(CONSTANT_NAME, 0.0), coefficient_space(regressors)
    values = space.vector(
        space.check(given | {k: constant for k in space.names if k == CONSTANT_NAME})
    )
    returns, logs = plain.returns, np.zeros(n)
    if regressors is not None:
        returns, logs = regressors.generated(values, returns), regressors.effects(values)[1]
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
) -> Regression:
    """With the lags that the names of the coefficients show."""
    lags = [int(found[1]) for x in coefficients if (found := re.fullmatch(r"mean:lag(\d+)", x))]
    return Regression(means, variances, lags)
