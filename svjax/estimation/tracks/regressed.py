"""The track of a model with regressors: a plain track of the returns without their effects."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from svjax.data.regression.table import Regressors
from svjax.estimation.sample import Sample
from svjax.estimation.tracks.base import DailyMoments, PlainTrack, Track
from svjax.forecasting.plausibility import Yardstick
from svjax.forecasting.predictive import Predictive
from svjax.forecasting.regressed import Effects, RegressedOutlook


@dataclass(frozen=True, eq=False)
class RegressedTrack(Track):
    """Its log-variance includes the effect of the variance regressors."""

    plain: PlainTrack
    coefficients: np.ndarray

    @classmethod
    def of(
        cls,
        sample: Sample,
        fitted_days: int,
        coefficients: np.ndarray,
        plain_track: Callable[[Sample], PlainTrack],
    ) -> Self:
        """From a function that filters a sample without regressors."""
        plain = sample.part(slice(fitted_days)).plain(coefficients)
        whole = plain.with_days(*sample.without_effects(coefficients))
        return cls(sample, fitted_days, plain_track(whole), coefficients)

    @cached_property
    def effects(self) -> Effects:
        """On the days ahead."""
        assert self.sample.regressors is not None
        return Effects(self.sample.regressors, self.coefficients)

    @cached_property
    def past_effects(self) -> tuple[np.ndarray, np.ndarray]:
        """On each day's mean, and on its log-variance."""
        return self.effects.regressors.effects(self.coefficients)

    @property
    def loglik(self) -> float:
        return (
            self.plain.loglik
            - float(self.past_effects[1][~np.isnan(self.sample.returns)].sum()) / 2
        )

    @property
    def yardstick(self) -> Yardstick:
        """Of what the mean's regressors leave of the returns."""
        left = Yardstick.after(self.sample.returns - self.past_effects[0])
        return left._replace(upset=self.plain.yardstick.upset)

    def moments(self, kind: str) -> DailyMoments:
        mean, variance = self.plain.moments(kind)
        return mean + self.past_effects[1], variance

    def residuals(self, kind: str) -> np.ndarray:
        return self.plain.residuals(kind)

    def predictive(self, rule: str) -> Predictive[float]:
        outlook = RegressedOutlook(self.plain.by_rule(rule), self.effects)
        return Predictive(outlook, self.sample.mean, self.yardstick)

    def extended(self, sample: Sample) -> Self:
        longer = self.plain.sample.with_days(*sample.without_effects(self.coefficients))
        return dataclasses.replace(self, sample=sample, plain=self.plain.extended(longer))

    def cut(self, days: int) -> Self:
        plain = self.plain.cut(days)
        return type(self)(
            self.sample.part(slice(days)), plain.fitted_days, plain, self.coefficients
        )

    def log_scales_from_each(self, horizon: int, later: str | None) -> np.ndarray:
        """`Regressors.log_scales_from_each`."""
        return self.effects.regressors.log_scales_from_each(self.coefficients, horizon, later)

    def variances_from_each(self, horizon: int, later: str | None = None) -> np.ndarray:
        return np.exp(self.log_scales_from_each(horizon, later)) * self.plain.variances_from_each(
            horizon
        )

    def sum_weights(self, horizon: int) -> np.ndarray:
        return self.effects.sum_weights(horizon)

    def given(self, regressors: Regressors | None) -> Self:
        return dataclasses.replace(
            self, sample=dataclasses.replace(self.sample, regressors=regressors)
        )


def plain_of(track: Track) -> PlainTrack:
    """The track itself, or the one inside it."""
    plain = track.plain if isinstance(track, RegressedTrack) else track
    assert isinstance(plain, PlainTrack)
    return plain
