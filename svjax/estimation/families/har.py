"""The regression that users of realized variance forecast with: a whole family in one file."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NoReturn, Self

import numpy as np
import pandas as pd

from svjax.data.options import DataOptions
from svjax.data.returns import ReturnsLike
from svjax.estimation.families.base import FitOptions, FitRecord
from svjax.estimation.families.filtering import KnownVarianceResult
from svjax.estimation.families.single import ModelFamily
from svjax.estimation.sample import Sample
from svjax.exceptions import InputError
from svjax.forecasting.stochastic import StateSpaceProcess
from svjax.forecasting.tail_fit import FittedTail, fit_tail
from svjax.models.arrays import Numbers
from svjax.models.base import SeriesModel
from svjax.models.distributions.skew_t import SkewT
from svjax.models.parameters import ParameterSpace, ScalarParameter

_SPANS = {"day": 1, "week": 5, "month": 22}
_LAGS = max(_SPANS.values())
_AVERAGES = np.array([(np.arange(_LAGS) < span) / span for span in _SPANS.values()])
"""Shape (3, lags): from the latest days, newest first, to the regressors."""
_USUAL_TAIL = FittedTail(*np.array([1.0, 6.0, 0.0]))


@dataclass(frozen=True)
class HAR(SeriesModel):
    """Corsi's (2009) regression, in logs: a rival for `compare`.

    With x the log of the measure less `level`, and m_n the mean of its last n days:

        x' = day m_1 + week m_5 + month m_22 + sigma_x e,        r' = exp((mu + E[x']) / 2) eps

    e is normal, and eps a skewed t.
    """

    can_join_pool: ClassVar[bool] = False

    def describe(self) -> str:
        return "HAR regression, skew-t errors"

    def space(self) -> ParameterSpace:
        names = "mu", "level", *_SPANS
        return ParameterSpace(
            (*map(ScalarParameter, names), ScalarParameter("sigma_x", 0), *SkewT.parameters)
        )

    def distribution(self, params: Mapping[str, Numbers]) -> SkewT:
        return SkewT.of(params)

    @property
    def accepts_measure(self) -> bool:
        return True

    @property
    def uses_measure(self) -> bool:
        return True

    def given(self, has_measure: bool) -> Self:
        if not has_measure:
            raise InputError("The rival 'har' regresses on a measure. Pass measure=.")
        return self


class HARFamily(ModelFamily):
    """Least squares, and then a skewed t for the returns."""

    model_class: ClassVar = HAR
    ignores_regressors: ClassVar = True

    def fit(self, returns: ReturnsLike, data: DataOptions, options: FitOptions) -> NoReturn:
        raise InputError(f"{self.model.describe()} serves only as a rival in svjax.compare.")

    def estimate(
        self, sample: Sample, held: np.ndarray, start: np.ndarray, options: FitOptions
    ) -> FitRecord:
        """Fit the regression. Without measures the fit has failed, and its variance is constant."""
        assert sample.measure is not None
        level, logs = sample.measure_level, np.log(sample.measure)
        regressors = _lagged_measures(sample, level)[:-1] @ _AVERAGES.T
        rows = np.flatnonzero(~np.isnan(logs + sample.returns))[_LAGS:]
        slopes = np.linalg.lstsq(regressors[rows], logs[rows] - level)[0]
        expected = regressors @ slopes
        deviation = np.sqrt(np.sum((logs - level - expected)[rows] ** 2) / max(len(rows), 1))
        residuals = (sample.returns - sample.mean) * np.exp(-expected / 2)
        size = np.nanstd(residuals)
        scale, nu, skew = fit_tail(residuals / size, _USUAL_TAIL.distribution(), is_drifting=False)
        values = np.array([2 * np.log(size * scale), level, *slopes, deviation, nu, skew])
        return FitRecord(self, sample, values, converged=sample.measured_days > 0)

    def filter(self, sample: Sample, values: np.ndarray, fitted_days: int) -> "HARFilterResult":
        return HARFilterResult(sample, fitted_days, self.space.named(values))


@dataclass(frozen=True, eq=False)
class HARProcess(StateSpaceProcess):
    """The state is the measures of the last month. It is known, and the returns do not move it."""

    def predict_along(
        self, scores: np.ndarray, days: Iterable[np.ndarray], generator: np.random.Generator
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        shocks: list[np.ndarray] = []
        for day, ranks in enumerate(days):
            loadings = self.loadings(day + 1)
            h = np.full(ranks.shape, self.level + loadings[-1] @ self.mean)
            for response, shock in zip(loadings[:-1] @ self.shock, shocks[::-1], strict=True):
                h += response * shock
            yield ranks, h
            shocks.append(generator.standard_normal(ranks.shape))


@dataclass(frozen=True, eq=False)
class HARFilterResult(KnownVarianceResult):
    """The regression's fitted values."""

    params: dict[str, np.ndarray]

    @property
    def log_variances(self) -> np.ndarray:
        return self.predictions(1)[:, 0]

    @cached_property
    def process(self) -> HARProcess:
        params, first = self.params, np.eye(_LAGS)[0]
        loading = np.array([params[name] for name in _SPANS]) @ _AVERAGES
        return HARProcess(
            level=params["mu"],
            transition=np.vstack([loading, np.eye(_LAGS)[:-1]]),
            loading=loading,
            shock=params["sigma_x"] * first,
            noise=0 * first,
            mean=self._states[-1],
            covariance=np.diag(0 * first),
            rho=np.zeros(()),
            errors=SkewT.of(params),
        )

    def predictions(self, horizon: int) -> np.ndarray:
        return self.process.predictions(self._states, horizon)

    @cached_property
    def _states(self) -> np.ndarray:
        return _lagged_measures(self.sample, float(self.params["level"]))


def _lagged_measures(sample: Sample, level: float) -> np.ndarray:
    """Shape (T + 1, lags): the logs of the measures before each day, less `level`.

    A day without a measure gets the mean of the last five that had one.
    """
    assert sample.measure is not None
    logs = pd.Series(np.log(sample.measure) - level).where(~np.isnan(sample.returns))
    recent = logs.dropna().rolling(5, min_periods=1).mean().reindex(logs.index).ffill()
    padded = np.append(np.zeros(_LAGS), logs.fillna(recent).fillna(0.0))
    return np.lib.stride_tricks.sliding_window_view(padded, _LAGS)[:, ::-1]
