"""Those who forecast a panel's covariance. Each is fitted to the `past`, and then takes in the
`coming` days one by one. Both are demeaned, with NaN where there is no return."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize

from svjax.estimation.factors.fitting import estimate, with_fallback
from svjax.estimation.fitting import quiet_fit
from svjax.exceptions import InputError, collected
from svjax.forecasting.covariance import Covariance, Dense
from svjax.forecasting.factors import STRATA, HoldingOutlook
from svjax.models.factor import FactorSV
from svjax.models.garch import GARCH

_LEDOIT_WOLF_DAYS = 500


class Forecast(NamedTuple):
    """Of one day."""

    covariance: Covariance
    scales: np.ndarray
    """The portfolio's standard deviation in each of the `STRATA`."""
    converged: bool = True
    is_simpler: bool = False
    """Whether a simpler model took the place of one that failed."""


def factor_forecasts(
    model: FactorSV, length: int, past: np.ndarray, coming: np.ndarray, weights: np.ndarray
) -> Iterator[Forecast]:
    """Those of our own model."""
    attempt = partial(estimate, traded=past, demean=False, show=False, length=length)
    found = with_fallback(model, attempt)
    track, is_simpler = found.record.track, found.failed is not None
    for day in coming:
        scales = HoldingOutlook(track.outlook, weights).scales
        yield Forecast(track.outlook.covariance(), scales, found.converged, is_simpler)
        track = track.extended(day[None])


def rival_forecasts(
    name: str, past: np.ndarray, coming: np.ndarray, weights: np.ndarray
) -> Iterator[Forecast]:
    """A rival takes the returns as normal."""
    for matrix in _RIVALS[name](past, coming):
        yield Forecast(Dense(matrix), np.full(len(STRATA), (weights @ matrix @ weights) ** 0.5))


def _shrunk(returns: np.ndarray) -> np.ndarray:
    """Ledoit and Wolf's (2004). A missing return counts as 0, and the variances make up for
    that."""
    from sklearn.covariance import ledoit_wolf

    shares = np.maximum((~np.isnan(returns)).mean(axis=0), 1 / len(returns))
    return ledoit_wolf(np.nan_to_num(returns) / np.sqrt(shares), assume_centered=True)[0]


def _ledoit_wolf(past: np.ndarray, coming: np.ndarray) -> Iterator[np.ndarray]:
    whole = np.vstack([past, coming])
    for day in range(len(past), len(whole)):
        yield _shrunk(whole[max(day - _LEDOIT_WOLF_DAYS, 0) : day])


def _smoothed(
    matrix: np.ndarray, days: np.ndarray, weight: float, decay: float, level: np.ndarray | float
) -> Iterator[np.ndarray]:
    """The matrix before each day, and after the last. A missing return is given its variance."""
    for day in days:
        yield matrix
        known = np.nan_to_num(day)
        news = np.outer(known, known)
        np.fill_diagonal(news, np.where(np.isnan(day), matrix.diagonal(), known**2))
        matrix = level + weight * news + decay * matrix
    yield matrix


def _ewma(past: np.ndarray, coming: np.ndarray) -> Iterator[np.ndarray]:
    """RiskMetrics' monthly decay; or a slower one, if the assets outnumber the days that count."""
    decay = max(0.97, 1 - 1.4 / past.shape[1])
    matrices = _smoothed(_shrunk(past), np.vstack([past, coming[:-1]]), 1 - decay, decay, 0.0)
    return (x for day, x in enumerate(matrices) if day >= len(past))


def _dcc(past: np.ndarray, coming: np.ndarray) -> Iterator[np.ndarray]:
    """Engle's (2002), on arch's GJR-GARCH-t margins and with a Ledoit-Wolf target."""
    whole = np.vstack([past, coming])
    sizes = np.column_stack([_margin(column, len(past)) for column in whole.T])
    errors = whole / sizes
    target = _correlation(_shrunk(errors[: len(past)]))
    a, b = _dcc_weights(np.nan_to_num(errors[: len(past)]), target)
    for day, matrix in enumerate(_smoothed(target, errors[:-1], a, b, (1 - a - b) * target)):
        if day >= len(past):
            yield _correlation(matrix) * np.outer(sizes[day], sizes[day])


def _margin(returns: np.ndarray, fitted: int) -> np.ndarray:
    with collected():
        try:
            fit = quiet_fit(GARCH("gjr"), returns[:fitted], demean=False, keep_zeros=True)
            return (
                fit.update(pd.Series(returns[fitted:]), force=True)
                .volatility("predicted")
                .to_numpy()
            )
        except InputError:
            return np.full(len(returns), np.nanstd(returns[:fitted]))


def _dcc_weights(errors: np.ndarray, target: np.ndarray) -> tuple[float, float]:
    """By the composite likelihood of neighbouring pairs (Pakel, Shephard, Sheppard and Engle)."""
    from scipy import signal

    x, y, level = errors[:, :-1], errors[:, 1:], np.diagonal(target, 1)

    def weights(point: np.ndarray) -> tuple[float, float]:
        a, b = np.exp(point) / (1 + np.exp(point).sum())
        return a, b

    def misfit(point: np.ndarray) -> float:
        a, b = weights(point)
        variances = 1 + signal.lfilter([0, a], [1, -b], errors**2 - 1, axis=0)
        products = level + signal.lfilter([0, a], [1, -b], x * y - level, axis=0)
        rho = np.clip(products / np.sqrt(variances[:, :-1] * variances[:, 1:]), -0.9999, 0.9999)
        return np.mean(np.log(1 - rho**2) + (x**2 + y**2 - 2 * rho * x * y) / (1 - rho**2))

    options = {"xatol": 0.02, "fatol": 1e-6}
    bounds = [(-6, 4), (-2, 7)]
    found = optimize.minimize(
        misfit, [-0.7, 4.0], method="Nelder-Mead", bounds=bounds, options=options
    )
    return weights(found.x)


def _correlation(matrix: np.ndarray) -> np.ndarray:
    sizes = np.sqrt(matrix.diagonal())
    return matrix / np.outer(sizes, sizes)


_RIVALS: dict[str, Callable[[np.ndarray, np.ndarray], Iterator[np.ndarray]]] = {
    "ewma": _ewma,
    "ledoit-wolf": _ledoit_wolf,
    "dcc": _dcc,
}
