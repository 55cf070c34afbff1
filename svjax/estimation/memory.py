"""How long volatility is remembered, in a sample and under a model."""

import numpy as np
import pandas as pd

from svjax.estimation.diagnostics import autocorrelations
from svjax.estimation.sample import Sample
from svjax.estimation.simulation import simulate
from svjax.exceptions import InputError
from svjax.models.univariate import AnyModel
from svjax.runtime.precision import double_precision

_SIMULATED_SERIES = 200


def log_square_autocorrelations(
    model: AnyModel, params: dict[str, float], sample: Sample, lags: int, seed: int
) -> pd.DataFrame:
    """The table of `Fit.autocorrelation`."""
    days, data = len(sample.returns), sample.observations
    if lags >= days:
        raise InputError(f"lags must be below the {days} returns; got {lags}.")

    def observed(log_squares: np.ndarray) -> np.ndarray:
        return autocorrelations(np.where(data.observed[:days], log_squares[:days], np.nan), lags)

    seeds = np.random.default_rng(seed).integers(2**62, size=_SIMULATED_SERIES)
    paths = (simulate(model, params, len(data.returns), each).returns for each in seeds)
    simulated = np.array([observed(2 * np.log(np.abs(path))) for path in paths])
    lower, upper = np.quantile(simulated, [0.05, 0.95], axis=0)
    with double_precision():
        actual = observed(np.asarray(data.log_squares()[0]))
    columns = {"sample": actual, "model": simulated.mean(axis=0), "lower": lower, "upper": upper}
    return pd.DataFrame(columns, index=pd.RangeIndex(1, lags + 1, name="lag"))
