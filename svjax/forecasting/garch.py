"""The days ahead of a GARCH model."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from svjax.forecasting.distributions import ForecastDistribution, ScaleMixture
from svjax.forecasting.process import ORDINATES, Day, ModelProcess, draw_errors
from svjax.models.distributions.base import StandardisedErrors
from svjax.models.garch import GARCH
from svjax.models.parameters import Values

_WIDEST_LOG_VARIANCE = 14.0
"""How far EGARCH's forecasts may stray from the sample's level. With a negative alpha its filter
can collapse, and its errors then mean nothing."""


@dataclass(frozen=True, eq=False)
class GARCHProcess(ModelProcess):
    """Tomorrow's log-variance is known. All is in the units of the returns."""

    model: GARCH
    params: Values
    errors: StandardisedErrors
    tomorrow: float
    past_errors: np.ndarray
    """EGARCH's expected variance is a mean over these."""
    usual: float
    """The log-variance of the sample."""

    def moments(self, horizon: int) -> tuple[np.ndarray, np.ndarray]:
        """h is taken at its `predictions`, with no variance."""
        return self.predictions(np.array([self.tomorrow]), horizon)[0], np.zeros(horizon)

    def predictions(self, first_days: np.ndarray, horizon: int) -> np.ndarray:
        """Shape (n, horizon): h on the days from each of n values on. For EGARCH that is its
        mean, and else the log of the expected variance."""
        decays = self.model.persistence(self.params) ** np.arange(horizon)
        sums = np.append(0, decays[:-1].cumsum())
        if self.model.kind == "egarch":
            return first_days[:, None] * decays + self._news().mean() * sums
        return np.log(np.exp(first_days)[:, None] * decays + self.params["omega"] * sums)

    def variances(self, horizon: int) -> np.ndarray:
        if self.model.kind != "egarch":
            return np.exp(self.moments(horizon)[0])
        decays = self.params["beta"] ** np.arange(horizon)
        news = self._news()
        growth = special.logsumexp(decays[:-1, None] * news, axis=1) - math.log(len(news))
        logs = decays * self.tomorrow + np.append(0, growth.cumsum())
        return np.exp(self._within_reach(logs))

    def distribution(self, horizon: int, seed: int) -> ForecastDistribution:
        if horizon > 1:
            return super().distribution(horizon, seed)
        return ScaleMixture.lognormal(self.errors, np.array(self.tomorrow), np.zeros(()))

    def simulate(self, horizon: int, seed: int, paths: int) -> Iterator[Day]:
        h = np.full(paths, self.tomorrow)
        for day in range(horizon):
            errors = draw_errors(self.errors, seed, day, (paths,))
            yield Day(np.exp(h / 2) * errors, h, self.errors)
            h = self._within_reach(self.model.advance(self.params, h, errors, np))

    def predict_along(
        self, scores: np.ndarray, days: Iterable[np.ndarray], generator: np.random.Generator
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        distribution = ScaleMixture(self.errors, np.ones(1), 1.0)
        errors = np.interp(scores, distribution.tabulated_scores(ORDINATES), ORDINATES)
        h = np.array(self.tomorrow)
        for ranks in days:
            yield ranks, np.broadcast_to(h, ranks.shape)
            h = self._within_reach(self.model.advance(self.params, h, errors[ranks], np))

    def _news(self) -> np.ndarray:
        return self.model.advance(self.params, np.zeros(()), self.past_errors, np)

    def _within_reach(self, h: np.ndarray) -> np.ndarray:
        return np.clip(h, self.usual - _WIDEST_LOG_VARIANCE, self.usual + _WIDEST_LOG_VARIANCE)
