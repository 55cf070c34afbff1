"""Whether the residuals, and the memory of the volatility, look as the model says."""

import numpy as np
import pandas as pd
from scipy import special

from svjax.estimation.sample import Sample
from svjax.estimation.simulation import simulate
from svjax.exceptions import InputError
from svjax.models.base import Model
from svjax.runtime.precision import double_precision

_SIMULATED_SERIES = 200


def autocorrelations(values: np.ndarray, lags: int) -> np.ndarray:
    """The sample autocorrelations at lags 1 to `lags`. A NaN adds nothing to the sums."""
    centred = np.nan_to_num(values - np.nanmean(values))
    spectrum = np.abs(np.fft.rfft(centred, 2 * len(centred))) ** 2
    sums = np.fft.irfft(spectrum)[: lags + 1]
    return sums[1:] / sums[0]


def residual_tests(standardized: np.ndarray, scores: np.ndarray, lags: int) -> pd.DataFrame:
    """The table of `Fit.diagnostics`."""
    standardized = standardized[~np.isnan(scores)]
    scores = scores[~np.isnan(scores)]
    count = len(scores)
    if lags >= count - 1:
        raise InputError(f"lags must be well below the {count} returns; got {lags}.")

    def ljung_box(values: np.ndarray) -> float:
        weights = count * (count + 2) / (count - np.arange(1, lags + 1))
        return float(weights @ autocorrelations(values, lags) ** 2)

    z = (scores - scores.mean()) / scores.std()
    jarque_bera = count / 6 * (np.mean(z**3) ** 2 + (np.mean(z**4) - 3) ** 2 / 4)
    sign_bias = (count - 1) * np.corrcoef(scores[:-1], scores[1:] ** 2)[0, 1] ** 2
    table = pd.DataFrame.from_dict(
        {
            "ljung_box": (ljung_box(standardized), lags),
            "ljung_box_squares": (ljung_box(scores**2), lags),
            "leverage": (sign_bias, 1),
            "jarque_bera": (jarque_bera, 2),
        },
        orient="index",
        columns=["statistic", "df"],
    )
    return table.assign(pvalue=special.chdtrc(table["df"], table["statistic"]))


def log_square_autocorrelations(
    model: Model, params: dict[str, float], sample: Sample, lags: int, seed: int
) -> pd.DataFrame:
    """The table of `Fit.autocorrelation`."""
    days, data = len(sample.returns), sample.observations
    if lags >= days:
        raise InputError(f"lags must be below the {days} returns; got {lags}.")

    def observed(log_squares: np.ndarray) -> np.ndarray:
        return autocorrelations(np.where(data.observed[:days], log_squares[:days], np.nan), lags)

    seeds = np.random.default_rng(seed).integers(2**62, size=_SIMULATED_SERIES)
    read = data.covariates if model.reads_regressors else None
    paths = (simulate(model, params, len(data.returns), x, regressors=read).returns for x in seeds)
    simulated = np.array([observed(2 * np.log(np.abs(path))) for path in paths])
    lower, upper = np.quantile(simulated, [0.05, 0.95], axis=0)
    with double_precision():
        actual = observed(np.asarray(data.log_squares()[0]))
    columns = {"sample": actual, "model": simulated.mean(axis=0), "lower": lower, "upper": upper}
    return pd.DataFrame(columns, index=pd.RangeIndex(1, lags + 1, name="lag"))
