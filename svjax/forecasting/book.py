"""A portfolio in money. Each position is revalued: the profit is the sum of each one's value times
exp(return) - 1. The weighted sum of log returns is only its first-order term."""

import abc
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from svjax.data.closing_times import ClosingLags
from svjax.exceptions import warn
from svjax.forecasting.covariance import Covariance
from svjax.forecasting.distributions import Empirical, Tail, check_enough_paths
from svjax.forecasting.money import LARGEST_RISE, warn_of_capped_rises
from svjax.forecasting.plausibility import PlausibilityCheck
from svjax.forecasting.predictive import Predictive
from svjax.forecasting.process import SIMULATED_PATHS, ForecastProcess
from svjax.forecasting.revaluation import Revaluation


class Profits(NamedTuple):
    """One number a path, as shares of the portfolio's value."""

    revalued: np.ndarray
    first_order: np.ndarray
    """The weighted sum of the log returns."""
    is_capped: np.ndarray
    """Whether a price rose by more than `LARGEST_RISE`, and was held there."""

    @classmethod
    def of(cls, returns: np.ndarray, weights: np.ndarray) -> "Profits":
        """Build it from decimal log returns of shape (paths, positions)."""
        revalued = np.expm1(np.minimum(returns, LARGEST_RISE)) @ weights
        return cls(revalued, returns @ weights, returns.max(axis=1, initial=0) > LARGEST_RISE)


class BookProcess(ForecastProcess):
    """The weighted sum of a panel's returns, from a model that simulates each asset."""

    @abc.abstractmethod
    def profits(self, horizon: int, seed: int, means: np.ndarray, unit: float) -> Profits:
        """Over `horizon` days, for assets with these daily `means`, in returns whose 100% is
        `unit`."""


class _Profit(NamedTuple):
    tail: Tail
    terms: np.ndarray
    """In proportion to what each outcome adds to the shortfall."""
    is_capped: np.ndarray


class Book(NamedTuple):
    """A portfolio of p assets, and what a panel's model says about them."""

    weights: np.ndarray
    means: np.ndarray
    """Daily."""
    covariance: Callable[[int, bool], Covariance]
    """For a horizon, and whether it is of the sum up to then."""
    lags: ClosingLags


class BookPredictive(Predictive[float]):
    """The distribution of a portfolio's coming returns."""

    def __init__(
        self, process: ForecastProcess, book: Book, plausibility: PlausibilityCheck
    ) -> None:
        super().__init__(process, float(book.means @ book.weights), plausibility)
        self._book = book

    def shortfall_by_asset(
        self, level: float, side: str, horizon: int, seed: int, value: float | None, percent: bool
    ) -> np.ndarray:
        """Each position's mean outcome in the portfolio's tail; see `shortfall_contributions`."""
        total = self.expected_shortfall(level, side, horizon, seed, value=value, percent=percent)
        weights, means, covariance, _ = self._book
        parts = horizon * weights * means
        if value is not None:
            found = _revaluation_of(self, horizon, seed, self._unit(value, percent))
            in_the_tail = found.tail_of(found.by_position.sum(axis=1), level, side)[1]
            parts[weights != 0] = value * in_the_tail @ found.by_position
        # The rest is linear in the returns, and so goes by the shares of the variance.
        shares = weights * covariance(horizon, True).times(weights)
        return parts + (total - parts.sum()) * shares / (shares.sum() or 1)

    def revaluation(self, horizon: int, seed: int, unit: float) -> Revaluation:
        """The revaluation of the positions that are held, for returns whose 100% is `unit`."""
        weights, means, covariance, _ = self._book
        held = weights != 0
        matrix = covariance(horizon, True).among(held).matrix()
        distribution = self._distribution(horizon, seed)
        return Revaluation.of(
            distribution, matrix, weights[held], horizon * means[held], unit, seed
        )

    def _risk(self, level: float, side: str, horizon: int, seed: int) -> list[float]:
        found = super()._risk(level, side, horizon, seed)
        weights, _, covariance, lags = self._book
        if horizon > 1 and lags.example:
            daily = covariance(1, False)
            risks = weights * np.sqrt(daily.diagonal())
            for message in lags.book_warnings(risks, weights @ daily.times(weights), horizon):
                warn(message)
        return found

    def _profit(self, level: float, side: str, horizon: int, seed: int, unit: float) -> _Profit:
        check_enough_paths(SIMULATED_PATHS, level)
        if isinstance(self._process, BookProcess):
            paths = _profits_of(self._process, horizon, seed, tuple(self._book.means), unit)
            found = Empirical(paths.revalued).tail(level, side)
            is_beyond = (paths.revalued <= found.value_at_risk) == (side == "long")
            terms = paths.revalued[is_beyond], paths.is_capped[is_beyond]
            if horizon > 1:
                return _Profit(found, *terms)
            drawn = Empirical(paths.first_order).tail(level, side)
        else:
            outcomes = _revaluation_of(self, horizon, seed, unit)
            revalued = outcomes.by_position.sum(axis=1)
            found, weights = outcomes.tail_of(revalued, level, side)
            terms = weights * revalued, outcomes.is_capped
            drawn = outcomes.tail_of(outcomes.first_order, level, side)[0]
        # The first-order term is known without these draws, which takes out most of their noise.
        parts = zip(found, self._tail(level, side, horizon, seed), drawn, strict=True)
        return _Profit(Tail(*(x + exact / unit - noisy for x, exact, noisy in parts)), *terms)

    def _profit_quantile(
        self, level: float, side: str, horizon: int, seed: int, unit: float
    ) -> np.ndarray:
        return self._profit(level, side, horizon, seed, unit).tail.value_at_risk

    def _profit_shortfall(
        self, level: float, side: str, horizon: int, seed: int, unit: float
    ) -> np.ndarray:
        tail, terms, is_capped = self._profit(level, side, horizon, seed, unit)
        warn_of_capped_rises(terms, is_capped)
        return tail.expected_shortfall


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


@lru_cache(maxsize=2)
def _revaluation_of(
    predictive: BookPredictive, horizon: int, seed: int, unit: float
) -> Revaluation:
    return predictive.revaluation(horizon, seed, unit)
