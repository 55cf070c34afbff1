"""The track of a GARCH model."""

import dataclasses
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from svjax.estimation import garch
from svjax.estimation.sample import Sample
from svjax.estimation.tracks.base import DailyMoments, ModelTrack
from svjax.forecasting.garch import GARCHOutlook
from svjax.models.garch import GARCH


@dataclass(frozen=True, eq=False)
class GARCHTrack(ModelTrack):
    """Each day's variance is known the evening before, so later days add nothing to it."""

    model: GARCH
    values: np.ndarray

    @property
    def loglik(self) -> float:
        logs = self.outlook.errors.log_pdf(self.outlook.past_errors)
        return float((logs - self._h[:-1][~np.isnan(self.sample.returns)] / 2).sum())

    @cached_property
    def outlook(self) -> GARCHOutlook:
        params = dict(zip(self.model.parameter_names, self.values.tolist(), strict=True))
        errors = self.history.returns * np.exp(-self._h[:-1] / 2)
        return GARCHOutlook(
            self.model,
            params,
            self.model.distribution(params),
            self._h[-1],
            errors[~np.isnan(self.sample.returns)],
            self.sample.log_variance,
        )

    def moments(self, kind: str) -> DailyMoments:
        return self._h[:-1], np.zeros(len(self.sample.returns))

    def predictions(self, horizon: int) -> np.ndarray:
        return self.outlook.predictions(self._h, horizon)

    def variances_from_each(self, horizon: int, later: str | None = None) -> np.ndarray:
        if self.model.kind == "egarch":  # its forecasts average over the errors so far
            return super().variances_from_each(horizon)
        return np.exp(self.predictions(horizon)[1:])

    def extended(self, sample: Sample) -> Self:
        return dataclasses.replace(self, sample=sample).with_tail_of(self)

    @cached_property
    def _h(self) -> np.ndarray:
        return garch.log_variances(self.model, self.sample, self.values, self.fitted_days)
