"""The filter's output at many draws of the parameters, as one track."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from svjax.data.regression.table import Regressors
from svjax.estimation.methods.base import Method
from svjax.estimation.sample import Sample
from svjax.estimation.tracks.base import DailyMoments, Track
from svjax.estimation.tracks.regressed import RegressedTrack, plain_of
from svjax.estimation.tracks.states import StateTrack
from svjax.forecasting.outlook import expected_volatility
from svjax.forecasting.plausibility import Yardstick
from svjax.forecasting.predictive import Predictive
from svjax.forecasting.regressed import Effects, RegressedDraws
from svjax.forecasting.stochastic import StateOutlook, pooled_moments
from svjax.models.univariate import UnivariateModel


@dataclass(frozen=True, eq=False)
class DrawsTrack(Track):
    """The draws are equally likely, and stay so when days are cut or added."""

    each: Sequence[Track]

    @property
    def loglik(self) -> float:
        """Its mean over the draws."""
        return float(np.mean([x.loglik for x in self.each]))

    def moments(self, kind: str) -> DailyMoments:
        return pooled_moments(*np.stack([x.moments(kind) for x in self.each], axis=-1))

    def residuals(self, kind: str) -> np.ndarray:
        return np.mean([x.residuals(kind) for x in self.each], axis=0)

    def predictive(self, rule: str) -> Predictive[float]:
        """A posterior has the rule "model" alone."""
        outlook = StateOutlook.stack([_states(x).outlook for x in self.each])
        first = self.each[0]
        if isinstance(first, RegressedTrack):
            return Predictive(
                RegressedDraws(outlook, self._effects()), self.sample.mean, first.yardstick
            )
        past = expected_volatility(*self.moments("predicted"))
        volatilities, returns = np.append(past, np.sqrt(outlook.variances(1))), self.sample.returns
        yardstick = Yardstick.after(returns).after_jumps(returns - self.sample.mean, volatilities)
        return Predictive(outlook, self.sample.mean, yardstick)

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
        for track in self.each:
            mean, variance = _states(track).moments_from_each(horizon)
            if isinstance(track, RegressedTrack):
                mean += track.log_scales_from_each(horizon, later)
            sums += mean, mean**2 + variance
        mean, square = sums / len(self.each)
        return np.exp(mean + (square - mean**2) / 2)

    def sum_weights(self, horizon: int) -> np.ndarray:
        is_plain = self.sample.regressors is None
        return super().sum_weights(horizon) if is_plain else self._effects().sum_weights(horizon)

    def _effects(self) -> Effects:
        assert self.sample.regressors is not None
        coefficients = [x.coefficients for x in self.each if isinstance(x, RegressedTrack)]
        return Effects(self.sample.regressors, np.transpose(coefficients))


def track_at(
    model: UnivariateModel, method: Method, sample: Sample, values: np.ndarray, smooth: bool
) -> Track:
    """The track at one draw."""
    days, own = len(sample.returns), len(method.space(model).names)

    def plain(of: Sample) -> StateTrack:
        return StateTrack.of(model, method, of, values[:own], days, smooth)

    return (
        plain(sample)
        if sample.regressors is None
        else RegressedTrack.of(sample, days, values[own:], plain)
    )


def _states(track: Track) -> StateTrack:
    plain = plain_of(track)
    assert isinstance(plain, StateTrack)
    return plain
