"""The default rule: the model's volatility, times a tail that was fitted to its residuals."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pandas as pd
from scipy import special

from svjax.forecasting import SIDES
from svjax.forecasting.distributions import ForecastDistribution
from svjax.forecasting.process import ORDINATES, Day, ForecastProcess, ModelProcess
from svjax.forecasting.tail_fit import FittedTail

_FEWEST_RANKS = 20_000


@dataclass(frozen=True, eq=False)
class FittedTailProcess(ForecastProcess):
    """Every day's return is its predicted volatility times a draw of the fitted tail.

    Along a path, the prediction moves as the model's would after a return of the same rank. So
    the volatility keeps the model's dynamics, however heavy the fitted tail is.
    """

    model: ModelProcess
    fitted: FittedTail

    def variances(self, horizon: int) -> np.ndarray:
        return self.fitted.scale**2 * self.model.variances(horizon)

    def means(self, horizon: int) -> np.ndarray:
        return self.model.means(horizon)

    def bands(self, horizon: int, level: float) -> pd.DataFrame:
        table = self.model.bands(horizon, level)
        table[["volatility", "lower", "upper"]] *= self.fitted.scale
        return table.assign(log_variance=table["log_variance"] + 2 * np.log(self.fitted.scale))

    def distribution(self, horizon: int, seed: int) -> ForecastDistribution:
        if horizon > 1:
            return super().distribution(horizon, seed)
        return self.fitted.distribution(np.sqrt(self.model.variances(1)[0]))

    def simulate(self, horizon: int, seed: int, paths: int) -> Iterator[Day]:
        """Each day deals the same equally likely ranks out to the paths in a new order. That
        leaves far less noise in the tails than independent draws do."""
        generator = np.random.default_rng(seed)
        errors = self.fitted.distribution().errors
        count = max(paths, _FEWEST_RANKS)
        dealt = (generator.choice(count, paths, replace=False) for _ in range(horizon))
        shift = 2 * np.log(self.fitted.scale)
        residuals = self._residuals(count)
        for ranks, h in self.model.predict_along(_ranks_as_scores(count), dealt, generator):
            yield Day(np.exp(h / 2) * residuals[ranks], h + shift, errors)

    def _residuals(self, count: int) -> np.ndarray:
        """The quantile in the middle of each rank; and for the two ends, the mean beyond."""
        distribution = self.fitted.distribution()
        x = self.fitted.scale * ORDINATES
        found = np.interp(_ranks_as_scores(count), distribution.tabulated_scores(x), x)
        found[0], found[-1] = (
            distribution.tail(1 / count, side).expected_shortfall for side in SIDES
        )
        return found


@lru_cache(maxsize=4)
def _ranks_as_scores(count: int) -> np.ndarray:
    return special.ndtri((np.arange(count) + 0.5) / count)
