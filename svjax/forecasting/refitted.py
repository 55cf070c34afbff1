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
        generator = np.random.default_rng(seed)
        errors, shift = self.fitted.distribution().errors, 2 * np.log(self.fitted.scale)
        scores, residuals, dealt = dealt_ranks(self.fitted, horizon, paths, generator)
        for ranks, h in self.model.predict_along(scores, dealt, generator):
            yield Day(np.exp(h / 2) * residuals[ranks], h + shift, errors)


def dealt_ranks(
    fitted: FittedTail, horizon: int, paths: int, generator: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, Iterator[np.ndarray]]:
    """The normal score and the residual of each of some equally likely ranks; and for each day,
    every path's rank. Dealing the same ranks out in a new order leaves far less noise in the tails
    than independent draws do."""
    count, distribution = max(paths, _FEWEST_RANKS), fitted.distribution()
    scores, x = _ranks_as_scores(count), fitted.scale * ORDINATES
    residuals = np.interp(scores, distribution.tabulated_scores(x), x)
    # The two ends get the mean beyond them.
    residuals[[0, -1]] = [distribution.tail(1 / count, side).expected_shortfall for side in SIDES]
    return (
        scores,
        residuals,
        (generator.choice(count, paths, replace=False) for _ in range(horizon)),
    )


@lru_cache(maxsize=4)
def _ranks_as_scores(count: int) -> np.ndarray:
    return special.ndtri((np.arange(count) + 0.5) / count)
