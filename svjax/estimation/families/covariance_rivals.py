"""The forecasts of a panel's covariance that the factor model is measured against."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import ClassVar, NoReturn

import numpy as np
from scipy import optimize

from svjax.data.options import DataOptions
from svjax.data.returns import ReturnsLike
from svjax.estimation.families.base import CovarianceForecast, FitOptions, PanelFamily
from svjax.estimation.families.lookup import series_family
from svjax.exceptions import InputError
from svjax.forecasting.covariance import Dense
from svjax.forecasting.factors import STRATA
from svjax.keywords import select
from svjax.models.base import Model
from svjax.models.garch import GARCH

_LEDOIT_WOLF_DAYS = 500
_DESCRIPTIONS = {"ewma": "EWMA", "ledoit-wolf": "Ledoit-Wolf", "dcc": "DCC"}


@dataclass(frozen=True)
class CovarianceRival(Model):
    """Users know it by its `kind` alone."""

    kind: str

    is_panel: ClassVar[bool] = True

    def describe(self) -> str:
        return _DESCRIPTIONS[self.kind]

    def label(self) -> str:
        return self.kind


class RivalFamily(PanelFamily):
    """A rival takes the returns as normal."""

    model: CovarianceRival

    model_class: ClassVar = CovarianceRival

    @property
    def shown_model(self) -> str:
        return self.model.kind

    def fit(self, returns: ReturnsLike, data: DataOptions, options: FitOptions) -> NoReturn:
        raise InputError(f"{self.model.describe()} serves only in svjax.backtest and compare.")

    def roll(
        self, past: np.ndarray, coming: np.ndarray, weights: np.ndarray, length: int
    ) -> Iterator[CovarianceForecast]:
        for matrix in _RIVALS[self.model.kind](past, coming):
            scales = np.full(len(STRATA), (weights @ matrix @ weights) ** 0.5)
            yield CovarianceForecast(Dense(matrix), scales)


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
    """Each day's predicted volatility, from a fit of the first so many."""
    data = select(DataOptions, {"demean": False, "keep_zeros": True})
    try:
        family = series_family(GARCH("gjr"))
        record = family.fit(returns[:fitted], data, FitOptions(defers_errors=True))[1]
    except InputError:
        return np.full(len(returns), np.nanstd(returns[:fitted]))
    return record.extended(record.sample.with_days(returns, None)).filtered.plain.volatilities[:-1]


def _dcc_weights(errors: np.ndarray, target: np.ndarray) -> tuple[float, float]:
    """By the composite likelihood of neighbouring pairs (Pakel, Shephard, Sheppard and Engle)."""
    from scipy import signal

    x = errors[:, :-1]
    y = errors[:, 1:]
    level = np.diagonal(target, 1)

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
