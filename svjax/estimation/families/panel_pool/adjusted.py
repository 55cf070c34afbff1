"""The factor model's covariance, corrected for what its factors leave."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from svjax.estimation.families.factor.record import FactorRecord
from svjax.forecasting.factor_roots import FactorRoot
from svjax.forecasting.factors import FactorProcess
from svjax.forecasting.moving_products import MovingProducts

_LARGEST_SHOCK = 6.0


@dataclass(frozen=True, eq=False)
class AdjustedFactors:
    """R Q R', where R is a root of the factor model's covariance, and Q a slow moving average of
    the products of the returns whitened by R. If the model were right, Q would stay near I."""

    record: FactorRecord
    a: float
    b: float

    def from_day(self, first: int, given: str = "predicted") -> Iterator[np.ndarray]:
        """The covariance of each day from the `first` to the last."""
        days = range(first, len(self.record.demeaned))
        for day, middle in zip(days, self._products.from_day(first), strict=False):
            yield self._roots(given).on(day).around(middle)

    def past_variances(self, weights: np.ndarray, given: str = "predicted") -> np.ndarray:
        """The variances of the first days' portfolios, of shape (days, p)."""
        roots = self._roots(given).on(slice(len(weights)))
        return self._products.quadratic(roots.exposures(weights))

    def covariance(self, day: int, horizon: int, cumulative: bool) -> np.ndarray:
        """The covariance of the returns `horizon` days after this `day`, or of their sum up
        to then. Q changes so slowly that it is held as it is."""
        days = slice(None) if cumulative else slice(-1, None)
        roots, middle = self._ahead(day, horizon, days), self._products.at(day)
        return sum((roots.on(x).around(middle) for x in range(len(roots.sizes))), np.zeros(()))

    def variances_ahead(self, day: int, horizon: int, weights: np.ndarray) -> np.ndarray:
        """A portfolio's on each of those days."""
        exposures = self._ahead(day, horizon, slice(None)).exposures(weights)
        return ((exposures @ self._products.at(day)) * exposures).sum(axis=1)

    def process_after(self, day: int) -> FactorProcess:
        """The factor model's own, of the assets."""
        return self.record.filtered.process_after(day).among(np.arange(self.record.problem.assets))

    def _ahead(self, day: int, horizon: int, days: slice) -> FactorRoot:
        process = self.process_after(day)
        own, factors, _ = process.variances(horizon)
        axes = process.params.loadings * np.sqrt(factors[days])[:, None]
        return FactorRoot.of(axes, own[days] + process.floor)

    def _roots(self, given: str) -> FactorRoot:
        if given not in self._known_roots:
            self._known_roots[given] = FactorRoot.of(*self._parts(given))
        return self._known_roots[given]

    def _parts(self, given: str) -> tuple[np.ndarray, np.ndarray]:
        filtered, assets = self.record.filtered, self.record.problem.assets
        own, factors = filtered.variances(given)
        return filtered.loadings()[:, :assets] * np.sqrt(factors)[:, None], own[:, :assets]

    @cached_property
    def _known_roots(self) -> dict[str, FactorRoot]:
        return {}

    @cached_property
    def _products(self) -> MovingProducts:
        returns = self.record.demeaned[:, : self.record.problem.assets]
        is_missing, roots = np.isnan(returns), self._roots("predicted")
        if is_missing.any():  # the root of the assets that traded
            axes, own = self._parts("predicted")
            roots = FactorRoot.of(axes * ~is_missing[..., None], own)
        shocks = np.clip(roots.whitened(np.nan_to_num(returns)), -_LARGEST_SHOCK, _LARGEST_SHOCK)
        return MovingProducts(shocks, 1.0 * is_missing, np.eye(returns.shape[1]), self.a, self.b)
