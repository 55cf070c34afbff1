"""RiskMetrics' moving average as a model family. `test_extending` copies it into the package."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import optimize, signal

from svjax.estimation.families.base import FitRecord
from svjax.estimation.families.filtering import KnownVarianceResult
from svjax.estimation.families.single import ModelFamily
from svjax.forecasting.garch import GARCHProcess
from svjax.models.base import SeriesModel
from svjax.models.distributions.normal import Normal
from svjax.models.garch import GARCH
from svjax.models.parameters import ParameterSpace, ScalarParameter


@dataclass(frozen=True)
class EWMA(SeriesModel):
    """v' = decay v + (1 - decay) r^2, started from the variance of the first so many days."""

    first_days: int = 20

    def describe(self):
        return "EWMA"

    def space(self):
        return ParameterSpace((ScalarParameter("decay", 0, 1),))


class EWMAFamily(ModelFamily):
    model_class = EWMA

    def estimate(self, sample, held, start, options):
        if not np.isnan(held).any():
            return FitRecord(self, sample, held)

        def misfit(decay):
            return -self.filter(sample, [decay], len(sample.returns)).loglik

        found = optimize.minimize_scalar(misfit, bounds=(0.8, 0.999), method="bounded")
        return FitRecord(self, sample, np.array([found.x]), converged=found.success)

    def filter(self, sample, values, fitted_days):
        return EWMAFilterResult(sample, fitted_days, self.model, values[0])


@dataclass(frozen=True, eq=False)
class EWMAFilterResult(KnownVarianceResult):
    model: EWMA
    decay: float

    @cached_property
    def log_variances(self):
        is_seen = ~np.isnan(self.sample.returns)
        squares = self.history.returns[is_seen] ** 2
        first = squares[: self.model.first_days].mean()
        later = signal.lfilter([1 - self.decay], [1, -self.decay], squares, zi=[self.decay * first])
        return np.log(np.append(first, later[0]))[np.append(0, is_seen.cumsum())]

    @cached_property
    def process(self):
        """Its days ahead are those of an integrated GARCH."""
        params = {"omega": 0.0, "alpha": 1 - self.decay, "beta": self.decay}
        tomorrow, usual = self.log_variances[-1], self.sample.log_variance
        model = GARCH("garch", "normal")
        return GARCHProcess(model, params, Normal(), tomorrow, self.past_errors, usual)

    def predictions(self, horizon):
        return self.process.predictions(self.log_variances, horizon)
