"""The forecasts of a panel's risk that svjax's own are measured against."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import ClassVar, NoReturn

import numpy as np
import pandas as pd

from svjax.data.options import DataOptions
from svjax.data.returns import ReturnsLike
from svjax.estimation.families.base import CovarianceForecast, FitOptions, PanelFamily, RolledWindow
from svjax.estimation.families.dcc import DCC, ledoit_wolf
from svjax.exceptions import InputError
from svjax.forecasting.covariance import Dense
from svjax.forecasting.factors import STRATA
from svjax.models.base import Model

_RECENT_DAYS = 500
"""Those of Ledoit and Wolf's estimate, and of a historical simulation."""
_FEWEST_DAYS = 20
_DAILY_DECAY = 0.94
_DESCRIPTIONS = {
    "ewma": "EWMA",
    "ledoit-wolf": "Ledoit-Wolf",
    "dcc": "DCC",
    "historical": "Historical simulation",
    "filtered-historical": "Filtered historical simulation",
}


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
    """A rival model of a panel.

    Under its own rule, the returns are normal, or are its past scenarios.
    """

    model: CovarianceRival

    model_class: ClassVar = CovarianceRival

    @property
    def shown_model(self) -> str:
        return self.model.kind

    def fit(self, returns: ReturnsLike, data: DataOptions, options: FitOptions) -> NoReturn:
        raise InputError(f"{self.model.describe()} serves only in svjax.backtest and compare.")

    def roll(
        self, past: np.ndarray, coming: np.ndarray, weights: np.ndarray, length: int
    ) -> RolledWindow:
        return _RIVALS[self.model.kind](np.vstack([past, coming[:-1]]), len(past), weights)


def _normal(matrix: np.ndarray, weights: np.ndarray) -> CovarianceForecast:
    return CovarianceForecast(
        Dense(matrix), np.full(len(STRATA), (weights @ matrix @ weights) ** 0.5)
    )


def _ledoit_wolf(returns: np.ndarray, first: int, weights: np.ndarray) -> RolledWindow:
    def past_variances(by_day: np.ndarray) -> np.ndarray:
        """The portfolio's recent mean square, moved as far as the last day's shrinkage moves it."""
        squares = pd.Series((by_day * np.nan_to_num(returns[:first])).sum(axis=1) ** 2)
        means = squares.rolling(_RECENT_DAYS, _FEWEST_DAYS).mean()
        whole = by_day[np.count_nonzero(by_day, axis=1).argmax()]
        last = whole @ ledoit_wolf(returns[:first][-_RECENT_DAYS:]) @ whole
        return means.shift().to_numpy() * last / (means.iloc[-1] or 1)

    recent = (returns[:day][-_RECENT_DAYS:] for day in range(first, len(returns) + 1))
    return RolledWindow((_normal(ledoit_wolf(x), weights) for x in recent), past_variances)


def _smoothed(matrix: np.ndarray, days: np.ndarray, decay: float) -> Iterator[np.ndarray]:
    """The matrix before each day, and after the last. A missing return is given its variance."""
    for day in days:
        yield matrix
        known = np.nan_to_num(day)
        news = np.outer(known, known)
        np.fill_diagonal(news, np.where(np.isnan(day), matrix.diagonal(), known**2))
        matrix = (1 - decay) * news + decay * matrix
    yield matrix


def _ewma(returns: np.ndarray, first: int, weights: np.ndarray) -> RolledWindow:
    """RiskMetrics' monthly decay; or a slower one, if the assets outnumber the days that count."""
    decay = max(0.97, 1 - 1.4 / returns.shape[1])
    matrices = partial(_smoothed, ledoit_wolf(returns[:first]), returns, decay)
    return RolledWindow(
        (_normal(x, weights) for x in itertools.islice(matrices(), first, None)),
        lambda by_day: np.array([w @ x @ w for w, x in zip(by_day, matrices(), strict=False)]),
    )


def _dcc(returns: np.ndarray, first: int, weights: np.ndarray) -> RolledWindow:
    dcc = DCC.fit(returns[:first]).filtering(returns)
    return RolledWindow((_normal(x, weights) for x in dcc.from_day(first)), dcc.past_variances)


def _historical(
    returns: np.ndarray, first: int, weights: np.ndarray, is_filtered: bool = False
) -> RolledWindow:
    """Each recent day is a scenario. If it `is_filtered`, each asset's return is rescaled from its
    volatility then to today's (Hull and White, 1998)."""
    sizes = np.ones((len(returns) + 1, returns.shape[1]))
    if is_filtered:
        usual = np.nanmean(returns[:first] ** 2, axis=0)
        squares = pd.DataFrame(np.vstack([usual, returns**2]))
        smoothed = squares.ewm(alpha=1 - _DAILY_DECAY, adjust=False, ignore_na=True).mean()
        sizes = np.sqrt(np.maximum(smoothed.to_numpy(), 1e-3 * usual))
    errors, count = np.nan_to_num(returns / sizes[:-1]), min(first, _RECENT_DAYS)

    def forecast(day: int) -> CovarianceForecast:
        scenarios = errors[day - count : day] * sizes[day]
        # With many assets, the scenarios' own covariance could not be inverted.
        shrinkage = scenarios.shape[1] / sum(scenarios.shape)
        matrix = scenarios.T @ scenarios / count
        variances = np.maximum(matrix.diagonal(), 1e-6 * matrix.diagonal().mean())
        matrix = (1 - shrinkage) * matrix + shrinkage * np.diag(variances)
        return _normal(matrix, weights)._replace(outcomes=scenarios @ weights)

    return RolledWindow(map(forecast, range(first, len(returns) + 1)), None)


_RIVALS: dict[str, Callable[[np.ndarray, int, np.ndarray], RolledWindow]] = {
    "ewma": _ewma,
    "ledoit-wolf": _ledoit_wolf,
    "dcc": _dcc,
    "historical": _historical,
    "filtered-historical": partial(_historical, is_filtered=True),
}
