"""A portfolio in money. Each position is revalued: the profit is the sum of each one's value times
exp(return) - 1. The weighted sum of log returns is only its first-order term."""

import abc
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from svjax.forecasting.distributions import Empirical, Tail, check_enough_paths
from svjax.forecasting.money import LARGEST_RISE, warn_of_capped_rises
from svjax.forecasting.plausibility import PlausibilityCheck
from svjax.forecasting.predictive import Predictive
from svjax.forecasting.process import ForecastProcess


class Profits(NamedTuple):
    """One number a path, as shares of the portfolio's value."""

    revalued: np.ndarray
    first_order: np.ndarray
    """The weighted sum of the log returns."""
    is_capped: np.ndarray
    """Whether a price rose by more than `LARGEST_RISE`, and was held there."""

    @classmethod
    def of(cls, returns: np.ndarray, weights: np.ndarray) -> "Profits":
        """From decimal log returns of shape (paths, positions)."""
        revalued = np.expm1(np.minimum(returns, LARGEST_RISE)) @ weights
        return cls(revalued, returns @ weights, returns.max(axis=1, initial=0) > LARGEST_RISE)


class BookProcess(ForecastProcess):
    """The weighted sum of a panel's returns."""

    @abc.abstractmethod
    def profits(self, horizon: int, seed: int, means: np.ndarray, unit: float) -> Profits:
        """Over `horizon` days, for assets with these daily `means`, in returns whose 100% is
        `unit`."""


class BookPredictive(Predictive[float]):
    """The distribution of a portfolio's coming returns."""

    def __init__(
        self,
        process: BookProcess,
        weights: np.ndarray,
        means: np.ndarray,
        plausibility: PlausibilityCheck,
    ) -> None:
        super().__init__(process, float(means @ weights), plausibility)
        self._means = tuple(means.tolist())

    def _profit(self, level: float, side: str, horizon: int, seed: int, unit: float) -> Tail:
        profits = _profits_of(self._process, horizon, seed, self._means, unit)
        check_enough_paths(len(profits.revalued), level)
        found = Empirical(profits.revalued).tail(level, side)
        if horizon > 1:
            return found
        # The first-order term is known without these paths, which takes out most of their noise.
        known = self._tail(level, side, 1, seed)
        drawn = Empirical(profits.first_order)
        parts = zip(found, known, drawn.tail(level, side), strict=True)
        return Tail(*(x + exact / unit - noisy for x, exact, noisy in parts))

    def _profit_quantile(
        self, level: float, side: str, horizon: int, seed: int, unit: float
    ) -> np.ndarray:
        return self._profit(level, side, horizon, seed, unit).value_at_risk

    def _profit_shortfall(
        self, level: float, side: str, horizon: int, seed: int, unit: float
    ) -> np.ndarray:
        quantile, shortfall = self._profit(level, side, horizon, seed, unit)
        profits = _profits_of(self._process, horizon, seed, self._means, unit)
        is_beyond = (profits.revalued <= quantile) == (side == "long")
        warn_of_capped_rises(profits.revalued[is_beyond], profits.is_capped[is_beyond])
        return shortfall


@dataclass(frozen=True, eq=False)
class Exposures:
    """How each position moves with the portfolio's log return. That revalues a backtest's days,
    which keep no paths; over one day the rest of the difference is of third order."""

    weights: np.ndarray
    past: np.ndarray
    """Shape (T, p): returns from before the first forecast, with 0 where there is none."""

    def profit(self, returns: np.ndarray, variance: np.ndarray) -> np.ndarray:
        """The expected profit, given the portfolio's decimal log return and its variance."""
        weights, betas, residuals = self._regression
        total = np.zeros(np.shape(returns))
        for weight, beta, residual in zip(weights, betas, residuals, strict=True):
            moves = beta * returns + residual * variance / 2
            total += weight * np.expm1(np.minimum(moves, LARGEST_RISE))
        return total

    @cached_property
    def _regression(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The positions' weights and betas, and their residual variances over the portfolio's."""
        weights, past = self.weights[self.weights != 0], self.past[:, self.weights != 0]
        book = past @ weights
        if not book.any():
            return weights, np.sign(weights) / np.abs(weights).sum(), 0 * weights
        betas = book @ past / (book @ book)
        return weights, betas, (past**2).sum(axis=0) / (book @ book) - betas**2


class RecordedBook(Predictive[np.ndarray]):
    """The days of a portfolio's backtest."""

    def __init__(
        self,
        process: ForecastProcess,
        mean: np.ndarray,
        plausibility: PlausibilityCheck,
        exposures: Exposures,
    ) -> None:
        super().__init__(process, mean, plausibility)
        self._exposures = exposures

    def _profit_quantile(
        self, level: float, side: str, horizon: int, seed: int, unit: float
    ) -> np.ndarray:
        quantile = self._tail(level, side, horizon, seed).value_at_risk
        return self._exposures.profit(quantile / unit, self._process.variances(1)[0] / unit**2)

    def _profit_shortfall(
        self, level: float, side: str, horizon: int, seed: int, unit: float
    ) -> np.ndarray:
        outcomes, weights = self._distribution(horizon, seed).beyond(level, side)
        returns = (outcomes + self._mean) / unit
        variance = self._process.variances(1)[0] / unit**2
        return (weights * self._exposures.profit(returns, variance)).sum(axis=0)


@lru_cache(maxsize=4)
def _profits_of(
    process: BookProcess, horizon: int, seed: int, means: tuple[float, ...], unit: float
) -> Profits:
    return process.profits(horizon, seed, np.array(means), unit)
