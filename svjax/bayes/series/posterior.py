"""The posterior of one series."""

from collections.abc import Sequence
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
from svjax.exceptions import check_coverage, only_notes, only_warnings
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
    """Draws from the posterior of a model of one series. `sample` makes it.

    It has the volatilities, forecasts and risk figures of a `Fit`, in the units of the returns.
    Here they carry the uncertainty of the parameters. The parameters are conditional on all the
    returns, whatever the `kind` or the `origin`. The bands treat each day's log-variance as normal.

    Attributes:
        model: The model that was sampled.
        returns: The returns as they were given, before their mean was subtracted.
        mean: The mean that was subtracted. Predictions add it back.
        warnings: What you should act on, such as chains that disagree.
        notes: What is worth knowing but needs no action.

    Examples:
        >>> import svjax as sv
        >>> posterior = sv.sample(sv.SV(), sv.datasets.sp500()[:2500], sampler="importance")
        >>> posterior.draws["rho"].shape  # chains, draws
        (4, 2000)
        >>> round(posterior.value_at_risk(0.01), 3)
        -0.077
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
        """The figures of `Fit.long_run`: their posterior medians, and central intervals.

        Args:
            level: The coverage of the intervals.
        """
        check_coverage(level)
        return self.record.long_run(level)

    def components(self, kind: str = "smoothed") -> pd.DataFrame:
        """The posterior means of the two parts of the log-variance; see `Fit.components`.

        Args:
            kind: "smoothed", "filtered" or "predicted", as for `volatility`.
        """
        return self._components(self.record.filtered.each, kind)

    @takes(ForecastOptions)
    def predictive_distribution(
        self,
        **view: Unpack[ForecastOptions],
    ) -> Predictive[float]:
        """The posterior predictive distribution of the coming returns; see `forecast`."""
        return self._predictive_at("model", view)

    def predictive(self, horizon: int = 1, draws: int = 10_000, seed: int = 0) -> np.ndarray:
        """Simulated returns on the days after the data, of shape (draws, horizon).

        Args:
            horizon: The number of days in each path.
            draws: The number of paths.
            seed: The random seed. The same seed gives the same result.
        """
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
        """Simulate the coming days. Each path uses one draw of the parameters.

        Args:
            horizon: The number of days in each path, with the given ones.
            paths: The number of paths.
            seed: The random seed. The same seed gives the same result.
            given: For a stress test, the returns of the first days. They do not reweight the draws.
        """
        return self._simulate("model", horizon, paths, seed, given, view)

    def _tail(
        self,
        level: float = 0.01,
        side: str = "long",
        horizon: int = 1,
        seed: int = 0,
        **options: Unpack[RiskOptions],
    ) -> TailRequest[float]:
        """It comes from the posterior predictive distribution.

        Returns:
            A log return in the units of the data, or an amount of money if `value` is given. It is
            negative for a long position, and positive for a short one.
        """
        return TailRequest(self._predictive_at("model", options), level, side, horizon, seed)

    value_at_risk, expected_shortfall = risk_methods(_tail, RiskOptions)

    def log_marginal_likelihood(self, *, workers: int | None = None) -> LogEstimate:
        """The log-density of the data, with the parameters integrated out.

        The data are the demeaned returns, and the log of any measure. The integral is found by
        importance sampling on the method's own likelihood. The method "latent" uses the exact
        likelihood of the grid filter.

        Args:
            workers: The most cores to use. The default is all that are available.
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
        """Write the posterior and its data to one file, which `svjax.load` reads.

        Args:
            path: The file to write. An existing file is replaced.
        """
        content = {
            "model": model_content(self.model),
            "warnings": [*self.warnings, *self.notes],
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


def wrap_posterior(
    model: LatentModel, returns: pd.Series, record: SeriesRecord, messages: Sequence[str]
) -> Posterior:
    """The result that shows a record of these returns, with its warnings and notes."""
    warnings, notes = only_warnings(messages), only_notes(messages)
    return Posterior(model, returns, record.constant, warnings, notes=notes, record=record)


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
    return wrap_posterior(model, returns, record, content["warnings"])
