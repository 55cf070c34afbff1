"""What a fitted model says about the days of its sample and beyond, in the user's units. NumPy."""

import abc
import dataclasses
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from svjax.data.regression.table import Regressors
from svjax.estimation.sample import Sample
from svjax.exceptions import InputError, check_choice
from svjax.forecasting import RULES, SIDES
from svjax.forecasting.distributions import ContinuousDistribution, ScaleMixture
from svjax.forecasting.plausibility import PlausibilityCheck
from svjax.forecasting.predictive import Predictive
from svjax.forecasting.process import ForecastProcess, ModelProcess, expected_volatility
from svjax.forecasting.refitted import FittedTailProcess
from svjax.forecasting.residuals import History, ResidualProcess
from svjax.forecasting.tail_fit import FittedTail, fit_tails, residual_histogram
from svjax.runtime.checkpoints import Rows
from svjax.runtime.progress import progress_bar

KINDS = ("smoothed", "filtered", "predicted")
DailyMoments = tuple[np.ndarray, np.ndarray]
"""The mean and the variance of each day's h."""


@dataclass(frozen=True, eq=False)
class FilterResult(abc.ABC):
    """The log-variance over the T days of a sample, of which the first `fitted_days` gave the
    estimates."""

    sample: Sample
    fitted_days: int

    @property
    @abc.abstractmethod
    def loglik(self) -> float:
        """The log-density of the data."""

    @abc.abstractmethod
    def moments(self, kind: str) -> DailyMoments:
        """The log-variance's moments, for one of `KINDS`."""

    @abc.abstractmethod
    def residuals(self, kind: str) -> np.ndarray:
        """The residuals of `Fit.residuals`."""

    @abc.abstractmethod
    def predictive(self, rule: str) -> Predictive[float]:
        """The distribution of the returns after the sample, by one of `RULES`."""

    @abc.abstractmethod
    def extended(self, sample: Sample) -> Self:
        """The filter result of a longer sample at the same estimates, with no work done twice."""

    @abc.abstractmethod
    def cut(self, days: int) -> Self:
        """The filter result of the first `days`, at the same estimates."""

    @abc.abstractmethod
    def variances_from_each(self, horizon: int, later: str | None = None) -> np.ndarray:
        """Shape (T, horizon): row t has the variances that `cut(t + 1)` forecasts.

        `later` is as for `Regressors.log_scales_from_each`.
        """

    @property
    def plain(self) -> "PlainFilterResult":
        """The result without the effects of any regressors."""
        raise NotImplementedError("Only a result at one set of parameters has a plain form.")

    def around(self, plain: "PlainFilterResult") -> "FilterResult":
        """Another plain result of the same days, with the effects of this one's regressors."""
        return plain

    def forecast_row(self, levels: Sequence[float], horizon: int) -> Rows:
        """What a backtest keeps of the forecast for the days after the sample."""
        raise NotImplementedError("Only a result at one set of parameters is kept in this way.")

    def sum_weights(self, horizon: int) -> np.ndarray:
        """`RegressorEffects.sum_weights`."""
        return np.triu(np.ones((horizon, horizon)))

    def given(self, regressors: Regressors | None) -> Self:
        """A copy with regressors that know more of the days ahead."""
        return self

    def projected(self) -> Self:
        """A copy with a forecast of each regressor's unknown values."""
        found, (regressors, covariates) = self, (self.sample.regressors, self.sample.covariates)
        if covariates is not None:
            found = self.extended(
                dataclasses.replace(self.sample, covariates=covariates.projected())
            )
        return found.given(regressors and regressors.projected())


@dataclass(frozen=True, eq=False)
class PlainFilterResult(FilterResult):
    """A filter result without regressors, at one set of parameters."""

    @property
    @abc.abstractmethod
    def models(self) -> "list[ModelFilterResult]":
        """The results of the single models in it."""

    @abc.abstractmethod
    def predictions(self, horizon: int) -> np.ndarray:
        """`History.predictions`."""

    @abc.abstractmethod
    def distributions(self) -> ContinuousDistribution:
        """The model's distribution of each day's demeaned return, given the days before it."""

    @abc.abstractmethod
    def ahead(self, rule: str) -> ForecastProcess:
        """The days after the sample, by the rule "model" or "auto"."""

    @property
    def plain(self) -> Self:
        return self

    def components(self, kind: str) -> dict[str, np.ndarray]:
        """The parts whose sum is h - mu, for one of `KINDS`."""
        raise InputError(
            "Only SV(components=2) has components. For a pool, ask the member that is such a model."
        )

    def forecast_row(self, levels: Sequence[float], horizon: int) -> Rows:
        residuals = self.history.rescaled(1)
        tails = [[residuals.tail(level, side) for level in levels] for side in SIDES]
        return {
            "mean": self.sample.mean + self.ahead("model").means(1)[0],
            "variance": self.ahead("model").variances(horizon),
            "residual_tails": np.swapaxes(tails, 1, 2),
            "nobs": np.array(self.history.nobs),
        }

    def cut(self, days: int) -> Self:
        sample = self.sample.part(slice(days))
        return dataclasses.replace(self, sample=sample, fitted_days=min(self.fitted_days, days))

    def variances_from_each(self, horizon: int, later: str | None = None) -> np.ndarray:
        found = np.empty((len(self.sample.returns), horizon))
        with progress_bar(len(found), "Forecasting", "origin") as bar:
            for day in range(len(found)):
                found[day] = self.cut(day + 1).ahead("model").variances(horizon)
                bar.update()
        return found

    def residuals(self, kind: str) -> np.ndarray:
        returns = self.history.returns
        return (
            self.distributions().normal_scores(returns)
            if kind == "normal"
            else returns / self.volatilities[:-1]
        )

    @property
    def expected_returns(self) -> np.ndarray | float:
        """Each day's, given the days before it."""
        return self.sample.mean

    @property
    def history(self) -> History:
        """The returns, and what was predicted for them."""
        return History(self.sample.returns - self.expected_returns, self.predictions)

    @cached_property
    def volatilities(self) -> np.ndarray:
        """Shape (T + 1,): each day's predicted volatility, and tomorrow's."""
        past = expected_volatility(*self.moments("predicted"))
        return np.append(past, np.sqrt(self.ahead("model").variances(1)))

    def by_rule(self, rule: str) -> ForecastProcess:
        """The days after the sample, by any of `RULES`."""
        check_choice("rule", rule, RULES)
        if rule == "residuals":
            return ResidualProcess(self.ahead("model"), self.history)
        return self.ahead(rule)

    def predictive(self, rule: str) -> Predictive[float]:
        return Predictive(self.by_rule(rule), self.sample.mean, self.plausibility)

    @cached_property
    def plausibility(self) -> PlausibilityCheck:
        """The check of forecasts for the days after the sample."""
        plausibility = PlausibilityCheck.after(self.sample.returns)
        return plausibility.after_jumps(self.history.returns, self.volatilities)


@dataclass(frozen=True, eq=False)
class ModelFilterResult(PlainFilterResult):
    """The filter result of one model."""

    @property
    @abc.abstractmethod
    def process(self) -> ModelProcess:
        """How the model itself goes on after the sample."""

    @property
    def models(self) -> "list[ModelFilterResult]":
        return [self]

    def distributions(self) -> ContinuousDistribution:
        return ScaleMixture.lognormal(self.process.errors, *self.moments("predicted"))

    def ahead(self, rule: str) -> ForecastProcess:
        return self.process if rule == "model" else FittedTailProcess(self.process, self.tail)

    def forecast_row(self, levels: Sequence[float], horizon: int) -> Rows:
        log_variance, spread = self.process.moments(horizon)
        own = {"log_variance": log_variance, "spread": spread[0], "tail": np.array(self.tail)}
        return super().forecast_row(levels, horizon) | own

    @cached_property
    def tail(self) -> FittedTail:
        """The distribution of the returns over their predicted volatility, on the fitted days."""
        return fit_tails(self.residual_histogram()[None])[0]

    def residual_histogram(self) -> np.ndarray:
        """What `tail` is fitted to."""
        days = slice(1, self.fitted_days)  # the first has only the filter's start for a prediction
        variance = np.median(self.moments("predicted")[1][: self.fitted_days])
        expected = ScaleMixture.lognormal(self.process.errors, -variance / 2, variance)
        return residual_histogram(self.history.returns[days] / self.volatilities[days], expected)

    def with_tail_of(self, earlier: Self) -> Self:
        """Itself, spared a fit of the tail if `earlier` has made it from the same predictions."""
        if "tail" in vars(earlier) and self.sample.starts_with(earlier.sample):
            vars(self)["tail"] = earlier.tail
        return self


@dataclass(frozen=True, eq=False)
class KnownVarianceResult(ModelFilterResult):
    """The filter's output for a model in which each day's variance is known the evening before, as
    in GARCH."""

    @property
    @abc.abstractmethod
    def log_variances(self) -> np.ndarray:
        """Shape (T + 1,): each day's, and tomorrow's."""

    @property
    def past_errors(self) -> np.ndarray:
        """The returns that are not missing, over their volatility."""
        errors = self.history.returns * np.exp(-self.log_variances[:-1] / 2)
        return errors[~np.isnan(self.sample.returns)]

    @property
    def loglik(self) -> float:
        h = self.log_variances[:-1][~np.isnan(self.sample.returns)]
        return float((self.process.errors.log_pdf(self.past_errors) - h / 2).sum())

    def moments(self, kind: str) -> DailyMoments:
        return self.log_variances[:-1], np.zeros(len(self.sample.returns))

    def extended(self, sample: Sample) -> Self:
        return dataclasses.replace(self, sample=sample).with_tail_of(self)


def fit_tails_together(results: Iterable[PlainFilterResult]) -> None:
    """Work out each model's `tail` at once, which leaves the interpreter to other threads."""
    models = [model for each in results for model in each.models]
    tails = fit_tails(np.array([each.residual_histogram() for each in models]))
    for each, tail in zip(models, tails, strict=True):
        vars(each)["tail"] = tail
