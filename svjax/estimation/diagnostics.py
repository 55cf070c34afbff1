"""Residuals, and tests of whether they look as the model says. NumPy."""

import numpy as np
import pandas as pd
from scipy import special

from svjax.exceptions import InputError


def autocorrelations(values: np.ndarray, lags: int) -> np.ndarray:
    """The sample autocorrelations at lags 1 to `lags`. A NaN adds nothing to the sums."""
    centred = np.nan_to_num(values - np.nanmean(values))
    spectrum = np.abs(np.fft.rfft(centred, 2 * len(centred))) ** 2
    sums = np.fft.irfft(spectrum)[: lags + 1]
    return sums[1:] / sums[0]


def residual_tests(standardized: np.ndarray, scores: np.ndarray, lags: int) -> pd.DataFrame:
    """The table of `Fit.diagnostics`."""
    standardized, scores = standardized[~np.isnan(scores)], scores[~np.isnan(scores)]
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
