"""The days ahead of a model with regressors: r = m + exp(g / 2) y, where y follows a plain
model."""

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from svjax.data.regression import VARIANCE
from svjax.data.regression.table import RETURNS, Regressors
from svjax.forecasting.distributions import ForecastDistribution, Scaled
from svjax.forecasting.process import Day, ForecastProcess, volatility_table
from svjax.forecasting.residuals import ResidualProcess
from svjax.forecasting.stochastic import LatentProcess, pooled_moments


@dataclass(frozen=True, eq=False)
class RegressorEffects:
    """What the regressors will do. `coefficients` has shape (k,), or (k, D) for D draws."""

    regressors: Regressors
    coefficients: np.ndarray

    @property
    def feedback(self) -> dict[int, np.ndarray]:
        """The coefficients of past returns, by lag."""
        return {x.lag: self.coefficients[j] for j, x in self.regressors.columns(RETURNS).items()}

    def log_scales(self, horizon: int) -> np.ndarray:
        """Shape (horizon, ...): g."""
        p = self.regressors.means
        return self.regressors.ahead(horizon, (VARIANCE,))[:, p:] @ self.coefficients[p:]

    def means(self, horizon: int) -> np.ndarray:
        """Shape (horizon, ...): the expected m."""
        p = self.regressors.means
        return self.passed_on(
            np.nan_to_num(self.regressors.ahead(horizon)[:, :p]) @ self.coefficients[:p]
        )

    def passed_on(self, moves: np.ndarray) -> np.ndarray:
        """Each day's move, with what the lags carry over from those before it."""
        found, feedback = moves.copy(), self.feedback
        for day in range(len(found)):
            found[day] += sum(x * found[day - lag] for lag, x in feedback.items() if lag <= day)
        return found

    def sum_weights(self, horizon: int) -> np.ndarray:
        """Shape (horizon, horizon): what the variance of day i adds to that of the sum to day j."""
        impulse = np.zeros((horizon, *self.coefficients.shape[1:]))
        impulse[0] = 1
        squares = (self.passed_on(impulse).cumsum(axis=0) ** 2).reshape(horizon, -1).mean(axis=1)
        days = np.arange(horizon)
        return np.triu(squares[days - days[:, None]])


@dataclass(frozen=True, eq=False)
class RegressionProcess(ForecastProcess):
    """The forecasts with regressors, at one set of coefficients.

    A day's variance is that of its shock, given the days before.
    """

    plain: ForecastProcess
    effects: RegressorEffects

    def means(self, horizon: int) -> np.ndarray:
        return self._mean_by_draw(horizon).reshape(horizon, -1).mean(axis=1)

    def variances(self, horizon: int) -> np.ndarray:
        return np.exp(self.effects.log_scales(horizon)) * self.plain.variances(horizon)

    def sum_variances(self, horizon: int) -> np.ndarray:
        return self.variances(horizon) @ self.effects.sum_weights(horizon)

    def bands(self, horizon: int, level: float) -> pd.DataFrame:
        logs = self.effects.log_scales(horizon)
        table = self.plain.bands(horizon, level)
        table[["volatility", "lower", "upper"]] *= np.exp(logs / 2)[:, None]
        return table.assign(log_variance=table["log_variance"] + logs)

    def distribution(self, horizon: int, seed: int) -> ForecastDistribution:
        if horizon > 1 and not isinstance(self.plain, ResidualProcess):
            return super().distribution(horizon, seed)
        ratio = self.sum_variances(horizon)[-1] / self.plain.sum_variances(horizon)[-1]
        return Scaled(self.plain.distribution(horizon, seed), ratio**0.5)

    def simulate(self, horizon: int, seed: int, paths: int) -> Iterator[Day]:
        logs = self.effects.log_scales(horizon)
        feedback = self.effects.feedback
        earlier: list[np.ndarray] = []
        days = self.plain.simulate(horizon, seed, paths)
        for day, g, offset in zip(days, logs, self._offsets(horizon), strict=True):
            carried = sum(x * earlier[-lag] for lag, x in feedback.items() if lag <= len(earlier))
            surprise = carried + np.exp(g / 2) * day.returns
            earlier = [*earlier, surprise][-max(feedback, default=1) :]
            centre = offset + carried + np.exp(g / 2) * day.centre
            yield Day(offset + surprise, day.log_variance + g, day.errors, centre)

    def _offsets(self, horizon: int) -> np.ndarray:
        """How far each draw's mean lies from `means`."""
        return (self._mean_by_draw(horizon).T - self.means(horizon)).T

    def _mean_by_draw(self, horizon: int) -> np.ndarray:
        found = self.effects.means(horizon)
        if (own := self.plain.means(horizon)).any():
            found = found + self.effects.passed_on(
                (np.exp(self.effects.log_scales(horizon) / 2).T * own).T
            )
        return found


@dataclass(frozen=True, eq=False)
class RegressionDraws(RegressionProcess):
    """Each draw of the plain model's parameters has its own coefficients."""

    plain: LatentProcess

    def variances(self, horizon: int) -> np.ndarray:
        mean, variance = pooled_moments(*self.moments(horizon))
        return np.exp(mean + variance / 2)

    def bands(self, horizon: int, level: float) -> pd.DataFrame:
        return volatility_table(*pooled_moments(*self.moments(horizon)), level)

    def distribution(self, horizon: int, seed: int) -> ForecastDistribution:
        if horizon > 1:
            return super().distribution(horizon, seed)
        each = self.plain.next_day().scaled(np.exp(self.effects.log_scales(1).T / 2))
        return dataclasses.replace(each, centres=each.centres + self._offsets(1).T).pooled()

    def moments(self, horizon: int) -> tuple[np.ndarray, np.ndarray]:
        """The moments of h + g, with shape (horizon, D)."""
        mean, variance = self.plain.moments(horizon)
        return mean + self.effects.log_scales(horizon), variance
