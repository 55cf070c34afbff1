"""The posterior of one series."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from svjax.bayes.evidence import LogEstimate, log_mean
from svjax.bayes.posterior import BasePosterior
from svjax.bayes.univariate.record import SeriesRecord
from svjax.data.archive import Content, write_archive
from svjax.data.files import FilePath
from svjax.data.regression.future import FutureLike
from svjax.estimation import storage
from svjax.estimation.decomposition import component_table
from svjax.estimation.series_result import SeriesResult
from svjax.estimation.tracks.base import DailyMoments, Track
from svjax.exceptions import check_coverage
from svjax.forecasting.money import is_in_percent
from svjax.forecasting.outlook import expected_volatility
from svjax.forecasting.plausibility import Yardstick
from svjax.forecasting.predictive import Predictive
from svjax.forecasting.scenarios import Scenarios
from svjax.models.univariate import UnivariateModel
from svjax.runtime.cores import limited


@dataclass(frozen=True, eq=False, repr=False)
class Posterior(BasePosterior, SeriesResult):
    """Draws from the posterior of a model of one series. `svjax.sample` makes it.

    Its volatilities, forecasts and risk measures are those of `Fit`, except that they carry the
    uncertainty of the parameters. Those are conditional on all the returns, whatever the `kind` or
    the `origin`, and the bands take each day's h as normal.
    """

    model: UnivariateModel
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
        return component_table(self.record.track.each, kind, self.returns.index)

    def predictive_distribution(
        self,
        *,
        origin: Hashable = None,
        mean_regressors: FutureLike = None,
        variance_regressors: FutureLike = None,
    ) -> Predictive[float]:
        """The posterior predictive distribution of the coming returns; see `forecast`."""
        return self._predictive_at("model", origin, mean_regressors, variance_regressors)

    def predictive(self, horizon: int = 1, draws: int = 10_000, seed: int = 0) -> np.ndarray:
        """Shape (draws, horizon): simulated returns on the days after the data."""
        return self._predictive.paths(horizon, draws, seed)

    def simulate(
        self,
        horizon: int = 10,
        paths: int = 1000,
        seed: int = 0,
        *,
        given: ArrayLike | None = None,
        origin: Hashable = None,
        mean_regressors: FutureLike = None,
        variance_regressors: FutureLike = None,
    ) -> Scenarios:
        """As `Fit.simulate`, with each path at one draw. `given` returns do not reweight the
        draws."""
        view = origin, mean_regressors, variance_regressors
        return self._simulate("model", horizon, paths, seed, given, *view)

    def value_at_risk(
        self,
        level: float = 0.01,
        side: str = "long",
        horizon: int = 1,
        seed: int = 0,
        *,
        value: float | None = None,
        percent: bool | None = None,
        origin: Hashable = None,
        mean_regressors: FutureLike = None,
        variance_regressors: FutureLike = None,
    ) -> float:
        """A quantile of the posterior predictive return; see `Fit.value_at_risk`."""
        ahead = self._predictive_at("model", origin, mean_regressors, variance_regressors)
        percent = value is not None and is_in_percent(self.returns, percent)
        return ahead.value_at_risk(level, side, horizon, seed, value=value, percent=percent)

    def expected_shortfall(
        self,
        level: float = 0.01,
        side: str = "long",
        horizon: int = 1,
        seed: int = 0,
        *,
        value: float | None = None,
        percent: bool | None = None,
        origin: Hashable = None,
        mean_regressors: FutureLike = None,
        variance_regressors: FutureLike = None,
    ) -> float:
        """The mean outcome beyond `value_at_risk`, with the same arguments and sign."""
        ahead = self._predictive_at("model", origin, mean_regressors, variance_regressors)
        percent = value is not None and is_in_percent(self.returns, percent)
        return ahead.expected_shortfall(level, side, horizon, seed, value=value, percent=percent)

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
        found = LogEstimate(value, error, (degenerate,) * bool(is_degenerate))
        return self.record.evidence(found, bool(self.warnings))

    def save(self, path: FilePath) -> None:
        """Write the posterior and its data to one file, which `svjax.load` reads."""
        content = {
            "model": storage.model_content(self.model),
            "warnings": list(self.warnings),
            "filter": storage.method_content(self.record.filter),
            **storage.sample_content(self.returns, self.record.sample),
        }
        write_archive(path, "posterior", content | self.record.content())

    def _track(self) -> Track:
        return self.record.track

    def _moments(self, kind: str) -> DailyMoments:
        return self.record.moments(kind)

    def _latest(self, rule: str) -> Predictive[float]:
        return self._predictive

    @cached_property
    def _predictive(self) -> Predictive[float]:
        if self.record.paths is None:
            return self.record.track.predictive("model")
        returns, outlook = self.record.sample.returns, self.record.outlook
        yardstick = Yardstick.after(returns)
        if self.record.ends_in_a_jump():
            past = expected_volatility(*self.record.moments("predicted"))
            volatilities = np.append(past, np.sqrt(outlook.variances(1)))
            yardstick = yardstick.after_jumps(returns - self.mean, volatilities)
        return Predictive(outlook, self.mean, yardstick)


def restore_posterior(content: Content) -> Posterior:
    """The posterior that `save` wrote."""
    model = storage.restore_model(content["model"])
    returns, sample = storage.restore_sample(content)
    record = SeriesRecord(
        **SeriesRecord.restored(content),
        model=model,
        filter=storage.restore_method(content["filter"]),
        sample=sample,
    )
    return Posterior(model, returns, record.constant, tuple(content["warnings"]), record=record)
