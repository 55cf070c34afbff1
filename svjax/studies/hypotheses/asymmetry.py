"""Model-free evidence of leverage (Vogel, 2022, chapter 3)."""

from __future__ import annotations  # so that `help` shows the names of the type aliases

import math

import numpy as np
import pandas as pd
from scipy import stats

from svjax.data.options import DataOptions
from svjax.data.returns import ReturnsLike
from svjax.estimation.sample import read_series
from svjax.exceptions import InputError, warn
from svjax.keywords import select


def asymmetry(returns: ReturnsLike, *, keep_zeros: bool = False) -> pd.Series:
    """Compare the size of returns after a fall with their size after a rise. It needs no model.

    Args:
        returns: Log returns, oldest first, in any units. NaN is a missing day.
        keep_zeros: Whether long runs of zeros stay returns, as for `fit`.

    Returns:
        A Series. `after_fall` and `after_rise` are the mean absolute demeaned returns, in the units
        of the data. Their `ratio` is above 1 under leverage. It has a `std_error`, by the delta
        method, and `pvalue` tests that it is 1. `ks_statistic` and `ks_pvalue` are the
        Kolmogorov-Smirnov test that both groups have one distribution.

    Examples:
        >>> import svjax as sv
        >>> sv.asymmetry(sv.datasets.sp500())[["ratio", "std_error"]].round(2).to_dict()
        {'ratio': 1.21, 'std_error': 0.04}

    References:
        Vogel (2022), "Modelling stochastic volatility via factor models: An asymmetric approach",
            equations (38) to (40).
    """
    given, sample = read_series(returns, select(DataOptions, {"keep_zeros": keep_zeros}))
    series = pd.Series(sample.returns, name=given.name)
    for message in sample.warnings:
        warn(message)
    values = series.to_numpy() - series.mean()
    before, size = values[:-1], np.abs(values[1:])
    groups = [size[(sign * before > 0) & ~np.isnan(size)] for sign in (-1, 1)]
    if min(map(len, groups)) < 10 or not all(group.any() for group in groups):
        raise InputError(
            "Fewer than 10 moves follow a fall, or follow a rise. Use a longer series, with fewer "
            "gaps."
        )
    after_fall, after_rise = (group.mean() for group in groups)
    ratio = after_fall / after_rise
    log_error = math.hypot(*(stats.sem(group) / group.mean() for group in groups))
    test = stats.ks_2samp(*groups, method="asymp")
    figures = {
        "after_fall": after_fall,
        "after_rise": after_rise,
        "ratio": ratio,
        "std_error": ratio * log_error,
        "pvalue": 2 * stats.norm.sf(abs(math.log(ratio)) / log_error),
        "ks_statistic": test.statistic,
        "ks_pvalue": test.pvalue,
    }
    return pd.Series(figures, name=series.name)
