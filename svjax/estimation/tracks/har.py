"""The track of a HAR regression."""

import dataclasses
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from svjax.estimation import har
from svjax.estimation.sample import Sample
from svjax.estimation.tracks.base import DailyMoments, ModelTrack
from svjax.forecasting.har import HAROutlook
from svjax.models.distributions.skew_t import SkewT
from svjax.models.har import HAR, SPANS


@dataclass(frozen=True, eq=False)
class HARTrack(ModelTrack):
    """As with GARCH, each day's variance is known the evening before."""

    values: np.ndarray

    @property
    def loglik(self) -> float:
        return float(np.nansum(self.laws().log_density(self.history.returns)))

    @cached_property
    def outlook(self) -> HAROutlook:
        params, first = self._params, np.eye(har.LAGS)[0]
        loading = np.array([params[name] for name in SPANS]) @ har.AVERAGES
        return HAROutlook(
            level=params["mu"],
            transition=np.vstack([loading, np.eye(har.LAGS)[:-1]]),
            loading=loading,
            shock=params["sigma_x"] * first,
            noise=0 * first,
            mean=self._states[-1],
            covariance=np.diag(0 * first),
            rho=np.zeros(()),
            errors=SkewT.of(params),
        )

    def moments(self, kind: str) -> DailyMoments:
        return self.predictions(1)[:-1, 0], np.zeros(len(self.sample.returns))

    def predictions(self, horizon: int) -> np.ndarray:
        return self.outlook.predictions(self._states, horizon)

    def extended(self, sample: Sample) -> Self:
        return dataclasses.replace(self, sample=sample).with_tail_of(self)

    @property
    def _params(self) -> dict[str, np.ndarray]:
        return HAR().space().named(self.values)

    @cached_property
    def _states(self) -> np.ndarray:
        return har.lagged_measures(self.sample, float(self._params["level"]))
