"""The days ahead of a HAR regression."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from svjax.forecasting.stochastic import StateOutlook


@dataclass(frozen=True, eq=False)
class HAROutlook(StateOutlook):
    """The state is the measures of the last month. It is known, and the returns do not move it."""

    def predict_along(
        self, scores: np.ndarray, days: Iterable[np.ndarray], generator: np.random.Generator
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        shocks: list[np.ndarray] = []
        for day, ranks in enumerate(days):
            loadings = self.loadings(day + 1)
            h = np.full(ranks.shape, self.level + loadings[-1] @ self.mean)
            for response, shock in zip(loadings[:-1] @ self.shock, shocks[::-1], strict=True):
                h += response * shock
            yield ranks, h
            shocks.append(generator.standard_normal(ranks.shape))
