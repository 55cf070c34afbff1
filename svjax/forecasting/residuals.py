"""The rule that takes a value-at-risk from the quantiles of past residuals."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from svjax.exceptions import InputError
from svjax.forecasting.distributions import Empirical, ForecastDistribution, Tail, only_tails
from svjax.forecasting.process import Day, ForecastProcess


class History(NamedTuple):
    """T past returns, and what was predicted for them."""

    returns: np.ndarray
    """Demeaned, with NaN for a missing day."""
    predictions: Callable[[int], np.ndarray]
    """For a horizon H, shape (T + 1, H): row t predicts h for days t to t + H - 1, before day t."""

    @property
    def nobs(self) -> int:
        """The number of returns that are not missing."""
        return int(np.count_nonzero(~np.isnan(self.returns)))

    def rescaled(self, horizon: int) -> Empirical:
        """The rule of Abbara and Zevallos (2023, section 2.2), extended to sums over H days.

        Each past H-day return is divided by the volatility that was predicted for it, and
        multiplied by the one that is predicted now.
        """
        scales = np.sqrt(np.exp(self.predictions(horizon)).sum(axis=1))
        sums = np.convolve(self.returns, np.ones(horizon))[horizon - 1 : len(self.returns)]
        # The first day has only the filter's start for a prediction.
        residuals = (sums / scales[: len(sums)])[1:]
        return Empirical(scales[-1] * residuals[~np.isnan(residuals)])


@dataclass(frozen=True, eq=False)
class ResidualDistribution(ForecastDistribution):
    """A distribution of `count` residuals, which refuses a level that they do not reach."""

    distribution: ForecastDistribution
    count: int

    def tail(self, level: float, side: str) -> Tail:
        if self.count * level < 1:
            raise InputError(
                f"A level of {level:g} lies beyond the {self.count} residuals of this series. "
                "Use rule='model', a higher level, or a longer series."
            )
        return self.distribution.tail(level, side)

    def beyond(self, level: float, side: str) -> tuple[np.ndarray, np.ndarray]:
        return self.distribution.beyond(level, side)

    def cdf(self, x: np.ndarray) -> np.ndarray:
        return self.distribution.cdf(x)


@dataclass(frozen=True, eq=False)
class ResidualProcess(ForecastProcess):
    """The model's variances, with the tails of `History.rescaled`."""

    model: ForecastProcess
    history: History

    def variances(self, horizon: int) -> np.ndarray:
        return self.model.variances(horizon)

    def means(self, horizon: int) -> np.ndarray:
        return self.model.means(horizon)

    def bands(self, horizon: int, level: float) -> pd.DataFrame:
        return self.model.bands(horizon, level)

    def simulate(self, horizon: int, seed: int, paths: int) -> Iterator[Day]:
        raise only_tails("paths")

    def distribution(self, horizon: int, seed: int) -> ForecastDistribution:
        residuals = self.history.rescaled(horizon)
        nobs = self.history.nobs
        return ResidualDistribution(
            residuals, max(nobs - horizon, 0) if len(residuals.outcomes) else 0
        )
