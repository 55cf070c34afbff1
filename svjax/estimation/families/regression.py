"""Regressors around any family of one series.

    r_t = b' x_t + exp(c' z_t / 2) y_t,        where y follows the plain model

At given coefficients their effects are taken out, the plain family does the rest, and the effects
are put back. So no filter knows of them.
"""

import dataclasses
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from svjax.data.options import DataOptions
from svjax.data.regression.table import Regressors
from svjax.data.returns import ReturnsLike
from svjax.estimation.families.base import FitOptions, FitRecord, OwnMethod, Refitter, SeriesFamily
from svjax.estimation.families.filtering import DailyMoments, FilterResult, PlainFilterResult
from svjax.estimation.inference.profile import Profile
from svjax.estimation.methods.base import Method
from svjax.estimation.sample import Sample, coefficient_space
from svjax.exceptions import InputError
from svjax.forecasting.plausibility import PlausibilityCheck
from svjax.forecasting.predictive import Predictive
from svjax.forecasting.regressed import RegressionProcess, RegressorEffects
from svjax.models.long_run import LongRun
from svjax.models.parameters import ParameterSpace, Values
from svjax.runtime.checkpoints import Rows


@dataclass(frozen=True)
class RegressionFamily(SeriesFamily):
    """The coefficients follow the plain family's parameters in every vector."""

    inner: SeriesFamily
    coefficients: ParameterSpace

    @property
    def plain(self) -> SeriesFamily:
        return self.inner

    @property
    def method(self) -> Method | OwnMethod:
        return self.plain.method

    @property
    def space(self) -> ParameterSpace:
        return self.plain.space + self.coefficients

    def fit(
        self, returns: ReturnsLike, data: DataOptions, options: FitOptions
    ) -> tuple[pd.Series, FitRecord]:
        return self.plain.fit(returns, data, options)

    def estimate(
        self, sample: Sample, held: np.ndarray, start: np.ndarray, options: FitOptions
    ) -> FitRecord:
        """The plain family estimates free coefficients jointly with its own parameters."""
        sample = sample.for_model(self.model)
        own = len(self.plain.space.names)
        if np.isnan(held[own:]).any():
            if not self.plain.estimates_regressors:
                raise InputError(
                    f"{self.model.describe()} cannot estimate regressors. Hold their coefficients "
                    "with fixed=, or pool it with an SV or a GARCH model."
                )
            return dataclasses.replace(
                self.plain.estimate(sample, held, start, options), family=self
            )
        options = options._replace(defers_errors=True)
        found = self.plain.estimate(sample.plain(held[own:]), held[:own], start[:own], options)
        has_failed = found.known_loglik is not None and not math.isfinite(found.known_loglik)
        return dataclasses.replace(
            found,
            family=self,
            sample=sample,
            values=np.append(found.values, held[own:]),
            known_loglik=found.known_loglik if has_failed else None,
        )

    def filter(self, sample: Sample, values: np.ndarray, fitted_days: int) -> FilterResult:
        sample = sample.for_model(self.model)
        own, coefficients = np.split(values, [len(self.plain.space.names)])

        def filter_plain(plain: Sample) -> PlainFilterResult:
            return self.plain.filter(plain, own, fitted_days).plain

        return RegressionFilterResult.of(sample, fitted_days, coefficients, filter_plain)

    def rolling(self, like: Sample, fixed: Values, refit_every: int) -> Refitter:
        return self.plain.rolling(like, fixed, refit_every)

    def covariance(
        self, record: FitRecord, kind: str, counts_mean: bool = True
    ) -> np.ndarray | None:
        return self.plain.covariance(record, kind, counts_mean)

    def hessian(self, record: FitRecord) -> np.ndarray:
        return self.plain.hessian(record)

    def profile(self, record: FitRecord, covariance: np.ndarray) -> Profile:
        return self.plain.profile(record, covariance)

    def long_run(self, record: FitRecord, params: Values) -> LongRun | None:
        return self.plain.long_run(record, params)


def with_regressors(family: SeriesFamily, regressors: Regressors | None) -> SeriesFamily:
    """The family around a plain one; or without regressors, that one itself."""
    if regressors is None:
        return family
    return RegressionFamily(family.model, family, coefficient_space(regressors))


@dataclass(frozen=True, eq=False)
class RegressionFilterResult(FilterResult):
    """The filter's output with regressors.

    Its log-variance includes the effect of the variance regressors.
    """

    inner: PlainFilterResult
    coefficients: np.ndarray

    @classmethod
    def of(
        cls,
        sample: Sample,
        fitted_days: int,
        coefficients: np.ndarray,
        filter_plain: Callable[[Sample], PlainFilterResult],
    ) -> Self:
        """Build the result from a function that filters a sample without regressors."""
        plain = sample.part(slice(fitted_days)).plain(coefficients)
        whole = plain.with_days(*sample.without_effects(coefficients), None, sample.covariates)
        return cls(sample, fitted_days, filter_plain(whole), coefficients)

    @property
    def plain(self) -> PlainFilterResult:
        return self.inner

    def around(self, plain: PlainFilterResult) -> Self:
        sample = self.sample.returns_alone() if plain.sample.measure is None else self.sample
        return dataclasses.replace(self, sample=sample, inner=plain)

    def forecast_row(self, levels: Sequence[float], horizon: int) -> Rows:
        row = self.plain.forecast_row(levels, horizon)
        logs = self.effects.log_scales(horizon)
        row["mean"] = (
            self.sample.mean + self.effects.means(1)[0] + np.exp(logs[0] / 2) * row["mean"]
        )
        row["log_variance"] = row["log_variance"] + logs
        row["variance"] = row["variance"] * np.exp(logs)
        row["residual_tails"] *= np.exp(logs[0] / 2)
        if "mixture" in row:
            row["mixture"][1] *= np.exp(logs[0] / 2)
        return row | {"sum_variance": row["variance"] @ self.effects.sum_weights(horizon)}

    @cached_property
    def effects(self) -> RegressorEffects:
        """On the days ahead."""
        assert self.sample.regressors is not None
        return RegressorEffects(self.sample.regressors, self.coefficients)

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
    def plausibility(self) -> PlausibilityCheck:
        """The check of forecasts, against what the mean's regressors leave of the returns."""
        left = PlausibilityCheck.after(self.sample.returns - self.past_effects[0])
        return left._replace(jump_warning=self.plain.plausibility.jump_warning)

    def moments(self, kind: str) -> DailyMoments:
        mean, variance = self.plain.moments(kind)
        return mean + self.past_effects[1], variance

    def residuals(self, kind: str) -> np.ndarray:
        return self.plain.residuals(kind)

    def predictive(self, rule: str) -> Predictive[float]:
        process = RegressionProcess(self.plain.by_rule(rule), self.effects)
        return Predictive(process, self.sample.mean, self.plausibility)

    def extended(self, sample: Sample) -> Self:
        longer = self.plain.sample.with_days(
            *sample.without_effects(self.coefficients), None, sample.covariates
        )
        return dataclasses.replace(self, sample=sample, inner=self.plain.extended(longer))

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
