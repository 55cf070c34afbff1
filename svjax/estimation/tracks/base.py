"""What every fitted model says about the days of its sample, and beyond."""

import abc
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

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
    def predictions(self, horizon: int) -> np.ndarray:
        """`History.predictions`."""

    @abc.abstractmethod
    def laws(self) -> SmoothLaw:
        """The model's distribution of each day's demeaned return, given the days before it."""

    @abc.abstractmethod
    def ahead(self, rule: str) -> Outlook:
        """The days after the sample, by the rule "model" or "auto"."""

    @abc.abstractmethod
    def extended(self, sample: Sample) -> Self:
        """The track of a longer sample at the same estimates, with no work done twice."""

    @property
    def history(self) -> History:
        """The returns, and what was predicted for them."""
        return History(self.sample.returns - self.sample.mean, self.predictions)

    @cached_property
    def volatilities(self) -> np.ndarray:
        """Shape (T + 1,): each day's predicted volatility, and tomorrow's."""
        past = expected_volatility(*self.moments("predicted"))
        return np.append(past, np.sqrt(self.ahead("model").variances(1)))

    def predictive(self, rule: str) -> Predictive[float]:
        """The distribution of the returns after the sample, by one of `RULES`."""
        check_choice("rule", rule, RULES)
        if rule == "residuals":
            outlook: Outlook = ResidualOutlook(self.ahead("model"), self.history)
        else:
            outlook = self.ahead(rule)
        return Predictive(outlook, self.sample.mean, self._yardstick)

    @cached_property
    def _yardstick(self) -> Yardstick:
        yardstick = Yardstick.after(self.sample.returns)
        return yardstick.after_jumps(self.history.returns, self.volatilities)


@dataclass(frozen=True, eq=False)
class ModelTrack(Track):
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


def fit_tails_together(tracks: Iterable[Track]) -> None:
    """Work out each model's `tail` at once, which leaves the interpreter to other threads."""
    models = [each for each in tracks if isinstance(each, ModelTrack)]
    tails = fit_tails(np.array([each.tally() for each in models])) if models else []
    for each, tail in zip(models, tails, strict=True):
        vars(each)["tail"] = tail
