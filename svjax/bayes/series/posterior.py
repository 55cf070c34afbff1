"""The posterior of one series."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Unpack

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from svjax.bayes.evidence import LogEstimate, log_mean
from svjax.bayes.posterior import BasePosterior
from svjax.bayes.record import SavedRun
from svjax.bayes.series.record import SeriesRecord
from svjax.data.archive import write_archive
from svjax.data.files import FilePath
from svjax.data.options import ForecastOptions
from svjax.estimation.families.filtering import DailyMoments, FilterResult
from svjax.estimation.families.storage import (
    SavedSample,
    SavedSpec,
    method_content,
    model_content,
    restore_method,
    restore_model,
    restore_sample,
    sample_content,
)
from svjax.estimation.results.risk import RiskOptions, TailRequest, risk_methods
from svjax.estimation.results.series import SeriesResult
from svjax.exceptions import check_coverage
from svjax.forecasting.plausibility import PlausibilityCheck
from svjax.forecasting.predictive import Predictive
from svjax.forecasting.process import expected_volatility
from svjax.forecasting.scenarios import Scenarios
from svjax.keywords import takes
from svjax.models.latent import LatentModel, as_latent_model
from svjax.runtime.cores import limited


class SavedPosterior(SavedRun, SavedSample):
    """The posterior of one series in a file."""

    filter: SavedSpec


@dataclass(frozen=True, eq=False, repr=False)
class Posterior(BasePosterior, SeriesResult):
    """Draws from the posterior of a model of one series. `svjax.sample` makes it.

    Its volatilities, forecasts and risk measures are those of `Fit`, except that they carry the
    uncertainty of the parameters. Those are conditional on all the returns, whatever the `kind` or
    the `origin`, and the bands take each day's h as normal.
    """

    model: LatentModel
    returns: pd.Series
    mean: float
    record: SeriesRecord = field(kw_only=True)

    @property
    def method(self) -> str:
        """The name of the method that sampled it."""
        return self.record.filter.name if self.record.paths is None else "latent"

    @property
    def params(self) -> pd.Series:
        """The posterior means, by name."""
        return self.record.table["mean"].copy()

    def long_run(self, level: float = 0.95) -> pd.DataFrame:
        """The figures of `Fit.long_run`: their posterior medians, and central intervals."""
        check_coverage(level)
        return self.record.long_run(level)

    def components(self, kind: str = "smoothed") -> pd.DataFrame:
        """The posterior means of the two parts of the log-variance; see `Fit.components`."""
        return self._components(self.record.filtered.each, kind)

    @takes(ForecastOptions)
    def predictive_distribution(
        self,
        **view: Unpack[ForecastOptions],
    ) -> Predictive[float]:
        """The posterior predictive distribution of the coming returns; see `forecast`."""
        return self._predictive_at("model", view)

    def predictive(self, horizon: int = 1, draws: int = 10_000, seed: int = 0) -> np.ndarray:
        """Shape (draws, horizon): simulated returns on the days after the data."""
        return self._predictive.paths(horizon, draws, seed)

    @takes(ForecastOptions)
    def simulate(
        self,
        horizon: int = 10,
        paths: int = 1000,
        seed: int = 0,
        *,
        given: ArrayLike | None = None,
        **view: Unpack[ForecastOptions],
    ) -> Scenarios:
        """As `Fit.simulate`, with each path at one draw. `given` returns do not reweight the
        draws."""
        return self._simulate("model", horizon, paths, seed, given, view)

    def _tail(
        self,
        level: float = 0.01,
        side: str = "long",
        horizon: int = 1,
        seed: int = 0,
        **options: Unpack[RiskOptions],
    ) -> TailRequest[float]:
        """It is that of the posterior predictive distribution."""
        return TailRequest(self._predictive_at("model", options), level, side, horizon, seed)

    value_at_risk, expected_shortfall = risk_methods(_tail, RiskOptions)

    def log_marginal_likelihood(self, *, workers: int | None = None) -> LogEstimate:
        """The log-density of the demeaned returns and any measure's log, with the parameters
        integrated out.

        It is found by importance sampling on the method's own likelihood; "latent" uses the
        exact one of the grid filter. `workers` limits the cores.
        """
        self.record.check_evidence()
        with limited(workers):
            logs = self.record.log_importance_weights
        value, error = log_mean(logs)
        is_degenerate = len(logs) > 1 and np.exp(logs.max() - value) / len(logs) > 0.1
        degenerate = (
            "A few draws dominate the importance sample, so the error is understated. The "
            "posterior is far from normal: try tighter priors or a simpler model."
        )
        found = LogEstimate(value, error, (((degenerate,)) if is_degenerate else ()))
        return self.record.evidence(found, bool(self.warnings))

    def save(self, path: FilePath) -> None:
        """Write the posterior and its data to one file, which `svjax.load` reads."""
        content = {
            "model": model_content(self.model),
            "warnings": list(self.warnings),
            "filter": method_content(self.record.filter),
            **sample_content(self.returns, self.record.sample),
        }
        write_archive(path, "posterior", content | self.record.content())

    def _filtered(self) -> FilterResult:
        return self.record.filtered

    def _moments(self, kind: str) -> DailyMoments:
        return self.record.moments(kind)

    def _latest(self, rule: str) -> Predictive[float]:
        return self._predictive

    @cached_property
    def _predictive(self) -> Predictive[float]:
        if self.record.paths is None:
            return self.record.filtered.predictive("model")
        returns, process = self.record.sample.returns, self.record.process
        plausibility = PlausibilityCheck.after(returns)
        if self.record.ends_in_a_jump():
            past = expected_volatility(*self.record.moments("predicted"))
            volatilities = np.append(past, np.sqrt(process.variances(1)))
            plausibility = plausibility.after_jumps(returns - self.mean, volatilities)
        return Predictive(process, self.mean, plausibility)


def restore_posterior(content: SavedPosterior) -> Posterior:
    """The posterior that `save` wrote."""
    model = as_latent_model(restore_model(content["model"]))
    returns, sample = restore_sample(content)
    record = SeriesRecord(
        **SeriesRecord.restored(content),
        model=model,
        filter=restore_method(content["filter"]),
        sample=sample,
    )
    return Posterior(model, returns, record.constant, tuple(content["warnings"]), record=record)
