"""How the pool of a panel is estimated and rolled forward."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pandas as pd

from svjax.data.options import DataOptions
from svjax.data.returns import ReturnsLike
from svjax.estimation.families.base import CovarianceForecast, FitOptions, PanelFamily, RolledWindow
from svjax.estimation.families.dcc import DCC
from svjax.estimation.families.factor.family import FactorFamily
from svjax.estimation.families.factor.inputs import PanelSample
from svjax.estimation.families.factor.record import FactorRecord
from svjax.estimation.families.panel_pool.adjusted import AdjustedFactors
from svjax.estimation.families.panel_pool.record import PanelPoolRecord
from svjax.exceptions import is_grave
from svjax.forecasting.covariance import Dense
from svjax.forecasting.factors import HoldingProcess
from svjax.forecasting.plausibility import is_about_an_asset
from svjax.models.pool import PanelPool, Pool
from svjax.runtime.threads import meanwhile

_DCC_WEIGHTS = {10: 0.4, 20: 0.25, 50: 0.25, 120: 0.15, 200: 0.0}
"""By the number of assets, and in a straight line between. DCC is poor on wide panels."""
_RATES = {60: 0.0015, 120: 0.0007, 500: 0.0003}
"""Likewise the weight of a day in what the factors leave, whose noise grows with the assets."""
_PERSISTENCE = 0.999
_MOST_FACTORS = 5
"""The correction finds what further factors would, and at a small part of their cost."""


@dataclass(frozen=True)
class PanelPoolFamily(PanelFamily):
    """Each member is estimated by itself. Their weights depend only on the panel's width."""

    model: PanelPool

    model_class: ClassVar = PanelPool
    result: ClassVar = "panel_pool"
    is_compiled: ClassVar = True

    @property
    def takes_an_optimizer(self) -> bool:
        return True

    @property
    def shown_model(self) -> Pool:
        return self.model.as_given()

    def fit(
        self, returns: ReturnsLike, data: DataOptions, options: FitOptions
    ) -> tuple[pd.DataFrame, PanelPoolRecord]:
        sample = PanelSample.of(returns, data, options.observed_factors, options.covariance)
        assets = sample.frame.shape[1] - sample.observed
        traded = sample.traded[:, :assets]
        demeaned = traded - np.nanmean(traded, axis=0) if data["demean"] else traded
        record = self._pooled(lambda: self._factors.fit_sample(sample, data, options), demeaned)
        warnings = [x for x in record.factor.warnings if record.dcc_weight < 1 or not is_grave(x)]
        if record.dcc_weight == 1:
            warnings.append(
                "The factor model did not converge to a plausible forecast, so the pool's "
                "covariance is DCC's alone."
            )
        warnings = [x for x in warnings if not is_about_an_asset(x)]
        warnings += record.forecast_warnings(sample.frame.columns[:assets])
        return sample.frame, dataclasses.replace(record, warnings=tuple(warnings))

    def roll(
        self, past: np.ndarray, coming: np.ndarray, weights: np.ndarray, length: int
    ) -> RolledWindow:
        fitted = self._pooled(lambda: self._factors.fit_window(past, length), past)
        record = fitted.following(fitted.factor.extended(coming))

        def forecast(day: int, matrix: np.ndarray) -> CovarianceForecast:
            own = HoldingProcess(record.adjusted.process_after(day), weights)
            ratio = weights @ matrix @ weights / own.variances(1)[0]
            return CovarianceForecast(Dense(matrix), own.scales * ratio**0.5)

        is_alone = fitted.dcc_weight == 1
        return RolledWindow(
            map(forecast, range(len(past), record.days), record.from_day(len(past))),
            record.past_variances,
            fitted.factor.converged or is_alone,
            self._factors.has_fallen_back(fitted.factor) or is_alone,
        )

    @property
    def _factors(self) -> FactorFamily:
        return FactorFamily(self.model.factor_model(), _MOST_FACTORS, search=self.search)

    def _pooled(self, fit: Callable[[], FactorRecord], demeaned: np.ndarray) -> PanelPoolRecord:
        weight, rate = (
            float(np.interp(demeaned.shape[1], list(x), list(x.values())))
            for x in (_DCC_WEIGHTS, _RATES)
        )
        # arch works while the factor model compiles and searches.
        panels = [demeaned] if weight else []
        with meanwhile(lambda x: DCC.fit(x, is_stationary=True), panels) as fits:
            factor = fit()
            dcc = next(iter(fits), None)
        if dcc and not factor.is_sound():
            weight = 1.0
        adjusted = AdjustedFactors(factor, rate, _PERSISTENCE - rate)
        return PanelPoolRecord(self.model, adjusted, dcc, weight)
