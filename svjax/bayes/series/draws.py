"""The filter's output at many draws of the parameters, as one filter result."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self, cast

import numpy as np

from svjax.data.regression.table import Regressors
from svjax.estimation.families.filtering import DailyMoments, FilterResult
from svjax.estimation.families.regression import RegressionFilterResult
from svjax.estimation.families.sv.family import SVFamily
from svjax.estimation.families.sv.filtering import LatentFilterResult
from svjax.estimation.sample import Sample
from svjax.forecasting.plausibility import PlausibilityCheck
from svjax.forecasting.predictive import Predictive
from svjax.forecasting.process import expected_volatility
from svjax.forecasting.regressed import RegressionDraws, RegressorEffects
from svjax.forecasting.stochastic import pooled_moments


@dataclass(frozen=True, eq=False)
class PosteriorFilterResult(FilterResult):
    """The draws are equally likely, and stay so when days are cut or added."""

    each: Sequence[FilterResult]

    @property
    def loglik(self) -> float:
        """The log-likelihood, averaged over the draws."""
        return float(np.mean([x.loglik for x in self.each]))

    def moments(self, kind: str) -> DailyMoments:
        return pooled_moments(*np.stack([x.moments(kind) for x in self.each], axis=-1))

    def residuals(self, kind: str) -> np.ndarray:
        return np.mean([x.residuals(kind) for x in self.each], axis=0)

    def predictive(self, rule: str) -> Predictive[float]:
        """A posterior has the rule "model" alone."""
        by_draw = [_states(x).process for x in self.each]
        process = type(by_draw[0]).stack(by_draw)
        if self.sample.regressors is not None:
            plausibility = self._regressions[0].plausibility
            return Predictive(
                RegressionDraws(process, self._effects()), self.sample.mean, plausibility
            )
        past = expected_volatility(*self.moments("predicted"))
        latest = (
            np.mean([_states(x).volatilities[-1] ** 2 for x in self.each])
            if self.sample.covariates
            else process.variances(1)
        )
        volatilities = np.append(past, np.sqrt(latest))
        returns = self.sample.returns
        plausibility = PlausibilityCheck.after(returns).after_jumps(
            returns - self.sample.mean, volatilities
        )
        return Predictive(process, self.sample.mean, plausibility)

    def extended(self, sample: Sample) -> Self:
        return dataclasses.replace(
            self, sample=sample, each=[x.extended(sample) for x in self.each]
        )

    def cut(self, days: int) -> Self:
        each = [x.cut(days) for x in self.each]
        return type(self)(each[0].sample, each[0].fitted_days, each)

    def given(self, regressors: Regressors | None) -> Self:
        return dataclasses.replace(
            self, sample=dataclasses.replace(self.sample, regressors=regressors)
        )

    def variances_from_each(self, horizon: int, later: str | None = None) -> np.ndarray:
        sums = np.zeros((2, len(self.sample.returns), horizon))
        for filtered in self.each:
            mean, variance = _states(filtered).moments_from_each(horizon)
            if self.sample.regressors is not None:
                mean += cast("RegressionFilterResult", filtered).log_scales_from_each(
                    horizon, later
                )
            sums += mean, mean**2 + variance
        mean, square = sums / len(self.each)
        return np.exp(mean + (square - mean**2) / 2)

    def sum_weights(self, horizon: int) -> np.ndarray:
        is_plain = self.sample.regressors is None
        return super().sum_weights(horizon) if is_plain else self._effects().sum_weights(horizon)

    @property
    def _regressions(self) -> Sequence[RegressionFilterResult]:
        return cast("Sequence[RegressionFilterResult]", self.each)

    def _effects(self) -> RegressorEffects:
        assert self.sample.regressors is not None
        coefficients = [x.coefficients for x in self._regressions]
        return RegressorEffects(self.sample.regressors, np.transpose(coefficients))


def filter_at(family: SVFamily, sample: Sample, values: np.ndarray, smooth: bool) -> FilterResult:
    """The filter's output at one draw. `smooth` says that the smoother will be asked for."""
    days, own = len(sample.returns), len(family.space.names)

    def filter_plain(plain: Sample) -> LatentFilterResult:
        return family.filter_result.of(
            family.model, family.method, plain, values[:own], days, smooth
        )

    if sample.regressors is None:
        return filter_plain(sample)
    return RegressionFilterResult.of(sample, days, values[own:], filter_plain)


def _states(filtered: FilterResult) -> LatentFilterResult:
    return cast("LatentFilterResult", filtered.plain)
