"""What every fitted model says about the days of its sample, and beyond."""

import abc
import dataclasses
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from svjax.data.regression.table import Regressors
from svjax.estimation.sample import Sample
from svjax.exceptions import check_choice
from svjax.forecasting import RULES
from svjax.forecasting.laws import ScaleMixture, SmoothLaw
from svjax.forecasting.outlook import Outlook, SeriesOutlook, expected_volatility
from svjax.forecasting.plausibility import Yardstick
from svjax.forecasting.predictive import Predictive
from svjax.forecasting.refitted import RefittedOutlook
from svjax.forecasting.residuals import History, ResidualOutlook
from svjax.forecasting.tail_fit import FittedTail, fit_tails, tally
from svjax.runtime.progress import progress_bar

KINDS = ("smoothed", "filtered", "predicted")
DailyMoments = tuple[np.ndarray, np.ndarray]
"""The mean and the variance of each day's h."""


@dataclass(frozen=True, eq=False)
class Track(abc.ABC):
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
        """For one of `KINDS`."""

    @abc.abstractmethod
    def residuals(self, kind: str) -> np.ndarray:
        """Those of `Fit.residuals`."""

    @abc.abstractmethod
    def predictive(self, rule: str) -> Predictive[float]:
        """The distribution of the returns after the sample, by one of `RULES`."""

    @abc.abstractmethod
    def extended(self, sample: Sample) -> Self:
        """The track of a longer sample at the same estimates, with no work done twice."""

    @abc.abstractmethod
    def cut(self, days: int) -> Self:
        """The track of the first so many days, at the same estimates."""

    @abc.abstractmethod
    def variances_from_each(self, horizon: int, later: str | None = None) -> np.ndarray:
        """Shape (T, horizon): row t has the variances that `cut(t + 1)` forecasts.

        `later` is as for `Regressors.log_scales_from_each`.
        """

    def sum_weights(self, horizon: int) -> np.ndarray:
        """`Effects.sum_weights`."""
        return np.triu(np.ones((horizon, horizon)))

    def given(self, regressors: Regressors | None) -> Self:
        """With regressors that know more of the days ahead."""
        return self


@dataclass(frozen=True, eq=False)
class PlainTrack(Track):
    """A track without regressors, at one set of parameters."""

    @abc.abstractmethod
    def predictions(self, horizon: int) -> np.ndarray:
        """`History.predictions`."""

    @abc.abstractmethod
    def laws(self) -> SmoothLaw:
        """The model's distribution of each day's demeaned return, given the days before it."""

    @abc.abstractmethod
    def ahead(self, rule: str) -> Outlook:
        """The days after the sample, by the rule "model" or "auto"."""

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
            self.laws().normal_scores(returns)
            if kind == "normal"
            else returns / self.volatilities[:-1]
        )

    @property
    def history(self) -> History:
        """The returns, and what was predicted for them."""
        return History(self.sample.returns - self.sample.mean, self.predictions)

    @cached_property
    def volatilities(self) -> np.ndarray:
        """Shape (T + 1,): each day's predicted volatility, and tomorrow's."""
        past = expected_volatility(*self.moments("predicted"))
        return np.append(past, np.sqrt(self.ahead("model").variances(1)))

    def by_rule(self, rule: str) -> Outlook:
        """The days after the sample, by any of `RULES`."""
        check_choice("rule", rule, RULES)
        if rule == "residuals":
            return ResidualOutlook(self.ahead("model"), self.history)
        return self.ahead(rule)

    def predictive(self, rule: str) -> Predictive[float]:
        return Predictive(self.by_rule(rule), self.sample.mean, self.yardstick)

    @cached_property
    def yardstick(self) -> Yardstick:
        """For the days after the sample."""
        yardstick = Yardstick.after(self.sample.returns)
        return yardstick.after_jumps(self.history.returns, self.volatilities)


@dataclass(frozen=True, eq=False)
class ModelTrack(PlainTrack):
    """The track of one model."""

    @property
    @abc.abstractmethod
    def outlook(self) -> SeriesOutlook:
        """The model's own."""

    def laws(self) -> SmoothLaw:
        return ScaleMixture.lognormal(self.outlook.errors, *self.moments("predicted"))

    def ahead(self, rule: str) -> Outlook:
        return self.outlook if rule == "model" else RefittedOutlook(self.outlook, self.tail)

    @cached_property
    def tail(self) -> FittedTail:
        """The distribution of the returns over their predicted volatility, on the fitted days."""
        return fit_tails(self.tally()[None])[0]

    def tally(self) -> np.ndarray:
        """What `tail` is fitted to."""
        days = slice(1, self.fitted_days)  # the first has only the filter's start for a prediction
        variance = np.median(self.moments("predicted")[1][: self.fitted_days])
        expected = ScaleMixture.lognormal(self.outlook.errors, -variance / 2, variance)
        return tally(self.history.returns[days] / self.volatilities[days], expected)

    def with_tail_of(self, earlier: Self) -> Self:
        """Itself, spared a fit of the tail if `earlier` has made it from the same predictions."""
        if "tail" in vars(earlier) and self.sample.starts_with(earlier.sample):
            vars(self)["tail"] = earlier.tail
        return self


def fit_tails_together(tracks: Iterable[PlainTrack]) -> None:
    """Work out each model's `tail` at once, which leaves the interpreter to other threads."""
    models = [each for each in tracks if isinstance(each, ModelTrack)]
    tails = fit_tails(np.array([each.tally() for each in models])) if models else []
    for each, tail in zip(models, tails, strict=True):
        vars(each)["tail"] = tail
