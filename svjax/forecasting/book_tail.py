"""A portfolio's default rule: a panel's variance for it, times a tail fitted to its own past."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self, cast

import numpy as np
from scipy import special

from svjax.forecasting.distributions import ForecastDistribution, ScaleMixture
from svjax.forecasting.process import Day, ForecastProcess
from svjax.forecasting.refitted import dealt_ranks
from svjax.forecasting.tail_fit import FittedTail, fit_tail

_USUAL = FittedTail(*np.array([1.0, 8.0, 0.0]))
"""What steadies the fit of a short history, whatever the model."""
_MOST_MISSING = 2.0
"""A day counts if the holdings that traded have the portfolio's variance to within this factor."""


class BookHistory(NamedTuple):
    """What a panel's model predicted for today's weights on T past days."""

    residuals: np.ndarray
    """The demeaned returns over their predicted volatility, and NaN where that is not known."""
    variances: np.ndarray

    @classmethod
    def of(
        cls, demeaned: np.ndarray, weights: np.ndarray, predict: Callable[[np.ndarray], np.ndarray]
    ) -> Self:
        """`predict` gives each day's variance for that day's weights, of shape (T, p)."""
        seen = np.where(np.isnan(demeaned), 0, weights)
        variances = predict(np.broadcast_to(weights, seen.shape))
        of_seen = variances if (seen == weights).all() else predict(seen)
        returns = (seen * np.nan_to_num(demeaned)).sum(axis=1)
        return cls(residuals_of(returns, of_seen, variances), variances)


def residuals_of(returns: np.ndarray, of_seen: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """A portfolio's residuals, from the return and the variance of the holdings that traded, and
    the variance of all."""
    counts = (of_seen > variances / _MOST_MISSING) & (of_seen < variances * _MOST_MISSING)
    return returns / np.sqrt(np.where(counts, of_seen, np.nan))


def fit_book_tail(residuals: np.ndarray) -> FittedTail:
    """Fit a portfolio's tail, as for one series.

    The first day has only the filter's start for a prediction.
    """
    return fit_tail(residuals[1:], _USUAL.distribution())


class Response(NamedTuple):
    """How the log of a portfolio's predicted variance has moved from one day to the next:
    x' = persistence x + slope s + curvature s^2 + noise eta, apart from a constant. Here s is the
    normal score of the day's residual, and eta stands for the news in other assets."""

    persistence: float = 0.95
    slope: float = 0.0
    curvature: float = 0.05
    noise: float = 0.05

    @classmethod
    def of(cls, history: BookHistory) -> Self:
        """Estimate the response by least squares, or take the defaults if there are too few
        days."""
        days = np.flatnonzero(np.isfinite(history.residuals[:-1]))[1:]
        if len(days) < 20:
            return cls()
        logs = np.log(history.variances / history.variances[days[-1]])
        scores = special.ndtri((history.residuals[days].argsort().argsort() + 0.5) / len(days))
        terms = np.column_stack([logs[days], scores, scores**2, np.ones(len(days))])
        found = np.linalg.lstsq(terms, logs[days + 1])[0]
        noise = (logs[days + 1] - terms @ found).std()
        limits = [(0, 0.995), (-0.3, 0.3), (0, 0.2), (0, 0.3)]
        return cls(*np.clip([*found[:3], noise], *np.transpose(limits)))

    def log_means(self, horizon: int) -> np.ndarray:
        """log E[exp(x)] on each of the next days, from x = 0."""
        kept = self.persistence ** np.arange(horizon - 1)
        room = 1 - 2 * self.curvature * kept
        terms = ((self.slope * kept) ** 2 / room - np.log(room) + (self.noise * kept) ** 2) / 2
        return np.append(0, terms.cumsum())


@dataclass(frozen=True, eq=False)
class FittedBookProcess(ForecastProcess):
    """Each day's return is its predicted volatility times a draw of the fitted tail.

    Along a path the prediction moves by the portfolio's `Response`, about the variances that the
    model expects. The `variances` stay the model's, so that they agree with its covariance.
    """

    model: ForecastProcess
    history: BookHistory
    """Of the portfolio times `sign`."""
    sign: float
    """With it, a portfolio and its opposite share their draws, and mirror each other exactly."""

    def variances(self, horizon: int) -> np.ndarray:
        return self.model.variances(horizon)

    def distribution(self, horizon: int, seed: int) -> ForecastDistribution:
        if horizon > 1:
            return super().distribution(horizon, seed)
        return self._signed.distribution(np.sqrt(self.variances(1)[0]))

    def simulate(self, horizon: int, seed: int, paths: int) -> Iterator[Day]:
        generator, response = np.random.default_rng(seed), self._response
        scores, residuals, days = dealt_ranks(self._fitted, horizon, paths, generator)
        moves = response.slope * scores + response.curvature * scores**2
        errors, x = self._signed.distribution().errors, np.zeros(paths)
        levels = np.log(self.variances(horizon)) - response.log_means(horizon)
        for level, ranks in zip(levels, days, strict=True):
            h = level + x
            returns = self.sign * np.exp(h / 2) * residuals[ranks]
            yield Day(returns, h + 2 * np.log(self._fitted.scale), errors)
            noise = response.noise * generator.standard_normal(paths)
            x = response.persistence * x + moves[ranks] + noise

    @cached_property
    def _fitted(self) -> FittedTail:
        return fit_book_tail(self.history.residuals)

    @property
    def _signed(self) -> FittedTail:
        return self._fitted._replace(skew=self.sign * self._fitted.skew)

    @cached_property
    def _response(self) -> Response:
        return Response.of(self.history)


@dataclass(frozen=True, eq=False)
class RescaledProcess(ForecastProcess):
    """A process with the shape of its returns, but other variances."""

    shape: ForecastProcess
    ahead: Callable[[int], np.ndarray]

    def variances(self, horizon: int) -> np.ndarray:
        if horizon not in self._known:
            self._known[horizon] = np.maximum(self.ahead(horizon), np.finfo(float).tiny)
        return self._known[horizon]

    def distribution(self, horizon: int, seed: int) -> ForecastDistribution:
        if horizon > 1:
            return super().distribution(horizon, seed)
        return cast("ScaleMixture", self.shape.distribution(1, seed)).scaled(self._factors(1))

    def simulate(self, horizon: int, seed: int, paths: int) -> Iterator[Day]:
        days = self.shape.simulate(horizon, seed, paths)
        for factor, day in zip(self._factors(horizon), days, strict=True):
            yield Day(factor * day.returns, day.log_variance + 2 * np.log(factor), day.errors)

    def _factors(self, horizon: int) -> np.ndarray:
        own = np.maximum(self.shape.variances(horizon), np.finfo(float).tiny)
        return np.sqrt(self.variances(horizon) / own)

    @cached_property
    def _known(self) -> dict[int, np.ndarray]:
        return {}
