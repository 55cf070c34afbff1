"""The numbers behind the fit of a panel's pool."""

import dataclasses
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass
from typing import NotRequired, Self, TypedDict, cast

import numpy as np
import pandas as pd

from svjax.estimation.families.dcc import DCC, SavedDCC
from svjax.estimation.families.factor.filtering import SavedFactorFilter
from svjax.estimation.families.factor.record import FactorRecord, SavedFactorFit
from svjax.estimation.families.panel_pool.adjusted import AdjustedFactors
from svjax.estimation.families.storage import SavedSpec, model_content, restore_model
from svjax.forecasting.covariance import Dense
from svjax.forecasting.plausibility import covariance_warnings
from svjax.models.pool import PanelPool

_MOST_SAVED_BYTES = 50_000_000
"""Of the filter's output. A larger one is worked out again when the file is opened."""


class SavedPanelPool(TypedDict):
    """A `PanelPoolRecord` in a file."""

    model: SavedSpec
    factor: SavedFactorFit
    filtered: NotRequired[SavedFactorFilter]
    adjustment: tuple[float, float]
    dcc: SavedDCC | None
    dcc_weight: float
    warnings: list[str]


@dataclass(frozen=True, eq=False)
class PanelPoolRecord:
    """The fit of a panel's pool. Its covariance is the weighted mean of its members'."""

    model: PanelPool
    adjusted: AdjustedFactors
    dcc: DCC | None
    dcc_weight: float
    warnings: tuple[str, ...] = ()

    @property
    def factor(self) -> FactorRecord:
        """The factor model's own."""
        return self.adjusted.record

    @property
    def days(self) -> int:
        """The number that it has seen."""
        return len(self.factor.demeaned)

    def following(self, factor: FactorRecord) -> Self:
        """The same estimates, with the days that the factor model has been extended by."""
        returns = factor.demeaned[:, : factor.problem.assets]
        adjusted = dataclasses.replace(self.adjusted, record=factor)
        return dataclasses.replace(
            self, adjusted=adjusted, dcc=self.dcc and self.dcc.filtering(returns)
        )

    def from_day(self, first: int, given: str = "predicted") -> Iterator[np.ndarray]:
        """The covariance of each day from the `first` to the last. DCC's is always predicted."""
        ours = self.adjusted.from_day(first, given)
        if self.dcc is None:
            return ours
        return map(self._mean, ours, self.dcc.from_day(first))

    def past_variances(self, weights: np.ndarray, given: str = "predicted") -> np.ndarray:
        """The variances of the first days' portfolios, of shape (days, p)."""
        ours = self.adjusted.past_variances(weights, given)
        return self._mean(ours, self.dcc.past_variances(weights)) if self.dcc else ours

    def covariance(self, horizon: int, cumulative: bool, day: int | None = None) -> Dense:
        """The covariance of the returns `horizon` days after this `day`, or of their sum up
        to then."""
        asked = self.days if day is None else day, horizon, cumulative
        ours = self.adjusted.covariance(*asked)
        return Dense(self._mean(ours, self.dcc.covariance(*asked)) if self.dcc else ours)

    def variances_ahead(
        self, weights: np.ndarray, horizon: int, day: int | None = None
    ) -> np.ndarray:
        """A portfolio's on each of those days."""
        asked = self.days if day is None else day, horizon, weights
        ours = self.adjusted.variances_ahead(*asked)
        return self._mean(ours, self.dcc.variances_ahead(*asked)) if self.dcc else ours

    def forecast_warnings(self, names: Iterable[Hashable]) -> list[str]:
        """What is not plausible in tomorrow's forecast."""
        past = (self.factor.demeaned + self.factor.mean)[:, : self.factor.problem.assets]
        return covariance_warnings(self.covariance, past, names)

    def content(self, returns: pd.DataFrame) -> SavedPanelPool:
        """The record as the plain content of an archive."""
        content: SavedPanelPool = {
            "model": model_content(self.model),
            "factor": self.factor.content(returns),
            "adjustment": (self.adjusted.a, self.adjusted.b),
            "dcc": None if self.dcc is None else self.dcc.content(),
            "dcc_weight": self.dcc_weight,
            "warnings": list(self.warnings),
        }
        if sum(x.nbytes for x in self.factor.filtered.days) <= _MOST_SAVED_BYTES:
            content["filtered"] = self.factor.filtered.content()
        return content

    @classmethod
    def restored(cls, content: SavedPanelPool, returns: np.ndarray) -> Self:
        """The inverse of `content`."""
        factor = FactorRecord.restored(content["factor"], returns)
        if "filtered" in content:
            factor = factor.with_filtered(factor.unfiltered.restored(content["filtered"]))
        demeaned, dcc = factor.demeaned[:, : factor.problem.assets], content["dcc"]
        return cls(
            cast("PanelPool", restore_model(content["model"])),
            AdjustedFactors(factor, *content["adjustment"]),
            None if dcc is None else DCC(demeaned, **dcc),
            content["dcc_weight"],
            tuple(content["warnings"]),
        )

    def _mean(self, ours: np.ndarray, of_dcc: np.ndarray) -> np.ndarray:
        if self.dcc_weight == 1:  # a factor model that failed may have overflowed
            return of_dcc
        return (1 - self.dcc_weight) * ours + self.dcc_weight * of_dcc
