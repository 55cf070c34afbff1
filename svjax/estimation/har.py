"""Estimating a HAR regression: least squares, and then a skewed t for the returns."""

import numpy as np
import pandas as pd

from svjax.estimation.sample import Sample
from svjax.forecasting.tail_fit import FittedTail, fit_tail
from svjax.models.har import SPANS

LAGS = max(SPANS.values())
AVERAGES = np.array([(np.arange(LAGS) < span) / span for span in SPANS.values()])
"""Shape (3, LAGS): from the latest days, newest first, to the regressors."""
_USUAL_TAIL = FittedTail(*np.array([1.0, 6.0, 0.0]))


def lagged_measures(sample: Sample, level: float) -> np.ndarray:
    """Shape (T + 1, LAGS): the logs of the measures before each day, less `level`.

    A day without a measure gets the mean of the last five that had one.
    """
    assert sample.measure is not None
    logs = pd.Series(np.log(sample.measure) - level).where(~np.isnan(sample.returns))
    recent = logs.dropna().rolling(5, min_periods=1).mean().reindex(logs.index).ffill()
    padded = np.append(np.zeros(LAGS), logs.fillna(recent).fillna(0.0))
    return np.lib.stride_tricks.sliding_window_view(padded, LAGS)[:, ::-1]


def estimate(sample: Sample) -> np.ndarray:
    """The values of `HAR.space`. Without measures the variance is constant."""
    assert sample.measure is not None
    level = sample.measure_level
    regressors, logs = lagged_measures(sample, level)[:-1] @ AVERAGES.T, np.log(sample.measure)
    rows = np.flatnonzero(~np.isnan(logs + sample.returns))[LAGS:]
    slopes = np.linalg.lstsq(regressors[rows], logs[rows] - level)[0]
    expected = regressors @ slopes
    deviation = np.sqrt(np.sum((logs - level - expected)[rows] ** 2) / max(len(rows), 1))
    residuals = (sample.returns - sample.mean) * np.exp(-expected / 2)
    size = np.nanstd(residuals)
    scale, nu, skew = fit_tail(residuals / size, _USUAL_TAIL.law(), is_drifting=False)
    return np.array([2 * np.log(size * scale), level, *slopes, deviation, nu, skew])
