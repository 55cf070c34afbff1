"""The result that every estimator returns."""

import dataclasses
import math
from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from svjax.data.archive import Content, write_archive
from svjax.data.files import FilePath
from svjax.data.measures import MeasureLike
from svjax.data.regression.frames import RegressorsLike
from svjax.data.regression.future import FutureLike
from svjax.data.returns import ReturnsLike, describe_label
from svjax.estimation import storage
from svjax.estimation.decomposition import component_table
from svjax.estimation.diagnostics import residual_tests
from svjax.estimation.garch import Arch
from svjax.estimation.long_run import long_run_facts, long_run_table
from svjax.estimation.memory import log_square_autocorrelations
from svjax.estimation.methods import COVARIANCE_NAMES, INTERVALS
from svjax.estimation.methods.base import Method
from svjax.estimation.methods.regressed import method_for
from svjax.estimation.profile import Profile
from svjax.estimation.record import FitRecord, Pooling
from svjax.estimation.series_result import SeriesResult
from svjax.estimation.standard_errors import FLAT, covariance_of
from svjax.estimation.summary import Summary, number
from svjax.estimation.tracks.base import Track
from svjax.estimation.tracks.regressed import plain_of
from svjax.estimation.uncertainty import confidence_limits
from svjax.estimation.updating import updated
from svjax.exceptions import (
    InputError,
    check_choice,
    check_coverage,
    check_flag,
    collected,
    warn,
)
from svjax.forecasting import RULES, SIDES
from svjax.forecasting.money import is_in_percent
from svjax.forecasting.predictive import Predictive
from svjax.forecasting.scenarios import Scenarios
from svjax.limits import check_size
from svjax.models.univariate import AnyModel, SeriesModel, UnivariateModel


@dataclass(frozen=True, eq=False, repr=False)
class Fit(SeriesResult):
    """An estimated model with its data. `svjax.fit` and `svjax.load` make it.

    Everything is in the units of the returns, and per period unless it is annualised on request.
    Bands, forecasts and risk take the parameters as known.
    """

    model: AnyModel
    method: Method | Arch | Pooling
    returns: pd.Series
    """The returns as they were given: before demeaning, and with the zeros of closed days."""
    mean: float
    """The mean that was subtracted, or "mean:const". Value-at-risk and shortfall add it back."""
    loglik: float
    """The log-density of the returns, and of the log of any measure; `loglik_kind` says which."""
    converged: bool
    fixed: tuple[str, ...]
    """The parameters that were held, and not estimated."""
    at_bounds: tuple[str, ...]
    """The parameters that ended at a bound. They have no standard error."""
    covariance_kind: str
    record: FitRecord = field(kw_only=True)
    """For the package's own use; it may change."""

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """All that needs attention, in the data, the estimates and tomorrow's forecast."""
        with collected() as doubts:
            try:
                track, regressors = self.record.track, self.record.sample.regressors
                predictive = (
                    self._latest
                    if regressors is None
                    else track.given(regressors.projected()).predictive
                )
                predictive("model").variance()
                for side in SIDES:
                    predictive("auto").value_at_risk(side=side)
            except InputError as error:
                doubts.append(f"There is no forecast. {error}")
        return (*self.record.warnings, *doubts)

    @property
    def measure(self) -> pd.Series | None:
        """The daily measure of variance on the data's index, if the fit uses one."""
        values = self.record.sample.measure
        return None if values is None else pd.Series(values.copy(), self.returns.index)

    @property
    def params(self) -> pd.Series:
        """The estimates and the fixed values, by name."""
        return pd.Series(self.record.values.copy(), index=self._names, name="estimate")

    @property
    def covariance(self) -> pd.DataFrame:
        """The covariance of the estimates; NaN for those in `fixed` and `at_bounds`."""
        return pd.DataFrame(self._covariance.copy(), index=self._names, columns=self._names)

    @property
    def std_errors(self) -> pd.Series:
        """Standard errors by name; NaN for the parameters in `fixed` and `at_bounds`."""
        return pd.Series(np.sqrt(np.diag(self._covariance)), index=self._names, name="std_error")

    @property
    def loglik_kind(self) -> str:
        """One of "exact", "approximate", "mixture", "quasi" and, for a pool, "predictive".

        Compare like with like, and never a fit that uses a measure with one that does not.
        """
        return self.method.likelihood_kind

    @property
    def nobs(self) -> int:
        """The number of returns that are neither missing nor of a closed market."""
        return self.record.sample.nobs

    @property
    def aic(self) -> float:
        """Akaike's criterion, 2 k - 2 loglik, with k the number of parameters not fixed."""
        return 2 * self._estimated - 2 * self.loglik

    @property
    def bic(self) -> float:
        """Schwarz's criterion, k log(nobs) - 2 loglik."""
        return math.log(self.nobs) * self._estimated - 2 * self.loglik

    def conf_int(self, level: float = 0.95, method: str = "wald") -> pd.DataFrame:
        """Confidence intervals, in columns `lower` and `upper`, that stay within the bounds.

        Args:
            level: Their coverage.
            method: "wald" takes the standard errors to an unconstrained scale. "profile" keeps
                the values that a likelihood-ratio test accepts. That takes about 50 fits, and is
                more accurate near a bound, such as phi near 1.
        """
        check_coverage(level)
        check_choice("method", method, INTERVALS)
        space, values = self.record.space, self.record.values
        if method == "profile":
            if level not in self._profiles:
                with collected() as open_ended:
                    self._profiles[level] = profile_of(self).limits(level), open_ended
            limits = self._profiles[level][0].copy()
            for message in self._profiles[level][1]:
                warn(message)
        else:
            limits = confidence_limits(space, values, self.std_errors.to_numpy(), level)
        return pd.DataFrame(limits, index=self._names, columns=["lower", "upper"])

    def long_run(self, level: float = 0.95) -> pd.DataFrame:
        """The `half_life` of a shock to the volatility, in periods, and the `long_run_volatility`
        of one period, in columns `estimate`, `lower` and `upper`.

        Two components have `half_life_slow` and `half_life_fast`. A figure is inf where the model
        has none, and has no interval if it rests on an estimate at a bound.
        """
        check_coverage(level)
        return long_run_table(self.record, self._covariance, self.at_bounds, level)

    def components(self, kind: str = "smoothed") -> pd.DataFrame:
        """The `slow` and the `fast` part of the log-variance of `SV(components=2)`.

        With mu they sum to the `log_variance` of `volatility_bands`, of the same `kind`.
        """
        return component_table([self.record.track], kind, self.returns.index)

    def residuals(self, kind: str = "standardized") -> pd.Series:
        """One-step residuals on the data's index; NaN on missing days.

        Args:
            kind: "standardized" is the demeaned return over its predicted volatility, which has
                heavier tails than the errors. "normal" maps each return through its predictive
                distribution, and is standard normal if the model is right.
        """
        check_choice("kind", kind, ("standardized", "normal"))
        return pd.Series(self.record.track.residuals(kind), self.returns.index, name="residual")

    def diagnostics(self, lags: int = 10) -> pd.DataFrame:
        """Chi-squared tests of the residuals, in columns `statistic`, `df` and `pvalue`.

        A small p-value means that the model misses autocorrelation in the returns (`ljung_box`),
        volatility clustering (`ljung_box_squares`), the effect of a return on the next day's
        volatility (`leverage`), or the shape of the distribution (`jarque_bera`).
        """
        check_size("lags", lags, "lags")
        standardized, normal = (self.residuals(k).to_numpy() for k in ("standardized", "normal"))
        return residual_tests(standardized, normal, lags)

    def autocorrelation(self, lags: int = 100, seed: int = 0) -> pd.DataFrame:
        """The autocorrelation of log r^2 by lag, in the `sample` and under the `model`.

        The model's is the mean over 200 simulated series of the same length, so it exists for a
        non-stationary model too. `lower` and `upper` hold 90% of them. A sample that stays above
        `upper` at long lags calls for `LongMemorySV`.
        """
        check_size("lags", lags, "lags")
        sample = plain_of(self.record.track).sample
        params = {name: self.params[name] for name in self.model.parameter_names}
        return log_square_autocorrelations(self.model, params, sample, lags, seed)

    def predictive_distribution(
        self,
        rule: str = "auto",
        *,
        origin: Hashable = None,
        mean_regressors: FutureLike = None,
        variance_regressors: FutureLike = None,
    ) -> Predictive[float]:
        """The distribution of the coming returns, with the arguments of `value_at_risk`."""
        return self._predictive_at(rule, origin, mean_regressors, variance_regressors)

    def value_at_risk(
        self,
        level: float = 0.01,
        side: str = "long",
        horizon: int = 1,
        rule: str = "auto",
        seed: int = 0,
        *,
        value: float | None = None,
        percent: bool | None = None,
        origin: Hashable = None,
        mean_regressors: FutureLike = None,
        variance_regressors: FutureLike = None,
    ) -> float:
        """The quantile of the coming return that is passed with probability `level`.

        Args:
            level: The tail probability: 0.01 for a 99% value-at-risk.
            side: "long" gives the lower tail, a negative number; "short" the upper tail.
            horizon: The number of days over which the log returns are summed.
            rule: "auto" takes the model's volatility, and a skewed t that is fitted to the returns
                over their predicted volatility: one distribution for all levels and horizons.
                "model" uses the model's own errors. "residuals" scales the quantile of the past
                residuals.
            seed: For the simulation that the first two need beyond one day.
            value: What the position is worth today. The result is then the change in that worth,
                value * (exp(return) - 1), with the sign of the return.
            percent: With a `value`, whether 1 is 1% in the returns. By default their size tells.
            origin: As for `forecast`, as are the regressors' coming values.
        """
        ahead = self._predictive_at(rule, origin, mean_regressors, variance_regressors)
        percent = value is not None and is_in_percent(self.returns, percent)
        return ahead.value_at_risk(level, side, horizon, seed, value=value, percent=percent)

    def expected_shortfall(
        self,
        level: float = 0.01,
        side: str = "long",
        horizon: int = 1,
        rule: str = "auto",
        seed: int = 0,
        *,
        value: float | None = None,
        percent: bool | None = None,
        origin: Hashable = None,
        mean_regressors: FutureLike = None,
        variance_regressors: FutureLike = None,
    ) -> float:
        """The mean outcome beyond `value_at_risk`, with the same arguments and sign."""
        ahead = self._predictive_at(rule, origin, mean_regressors, variance_regressors)
        percent = value is not None and is_in_percent(self.returns, percent)
        return ahead.expected_shortfall(level, side, horizon, seed, value=value, percent=percent)

    def simulate(
        self,
        horizon: int = 10,
        paths: int = 1000,
        seed: int = 0,
        *,
        given: ArrayLike | None = None,
        rule: str = "auto",
        origin: Hashable = None,
        mean_regressors: FutureLike = None,
        variance_regressors: FutureLike = None,
    ) -> Scenarios:
        """Paths that go on from the last day, from the distribution behind `value_at_risk`.

        Args:
            horizon: The days in each path, the given ones included.
            paths: How many.
            seed: The same seed gives the same paths.
            given: For a stress test, the returns of the first days, which all paths then share.
            rule: "auto" or "model", as for `value_at_risk`.
            origin: As for `forecast`, as are the regressors' coming values.
        """
        view = origin, mean_regressors, variance_regressors
        return self._simulate(rule, horizon, paths, seed, given, *view)

    def update(
        self,
        new_returns: ReturnsLike,
        *,
        force: bool = False,
        measure: MeasureLike | None = None,
        mean_regressors: RegressorsLike | None = None,
        variance_regressors: RegressorsLike | None = None,
    ) -> Self:
        """A new `Fit` that has also seen `new_returns`, with the same parameters and mean.

        Args:
            new_returns: The days that follow the data, in the same units. Without labels (a
                number, a list or an array) they get the dates or positions that come next.
            force: Take values that look like prices, or like returns in other units.
            measure: That of the new days, in the units of the fit's. A Series may hold other days
                too. A day without one uses its return alone.
            mean_regressors: Their values on the new days, before any lag. A frame may hold other
                days too.
            variance_regressors: The same.
        """
        check_flag("force", force)
        news = new_returns, measure, force, mean_regressors, variance_regressors
        longer = self._with(*updated(self.returns, self.record, *news))
        for message in longer.warnings:
            if message not in self.record.warnings:
                warn(message)
        return longer

    def summary(self, intervals: str = "wald") -> Summary:
        """The estimates and all warnings, as a table for a terminal or a notebook.

        `intervals` is the `method` of `conf_int`.
        """
        of_what = ", with the log measure" * (self.record.sample.measure is not None)
        allowance = ", plus the error of the sample mean" if self.record.sample.mean else ""
        facts = [
            *self._data_facts(),
            ("Method", f"{self.method.name}, {'converged' if self.converged else 'NOT CONVERGED'}"),
            ("Log-likelihood", f"{self.loglik:.2f} ({self.loglik_kind}{of_what})"),
            ("AIC, BIC", f"{self.aic:.2f}, {self.bic:.2f}"),
            ("Standard errors", COVARIANCE_NAMES[self.covariance_kind] + allowance),
            *long_run_facts(self.long_run(), self.periods_per_year),
        ]
        status = dict.fromkeys(self.fixed, "fixed") | dict.fromkeys(self.at_bounds, "at bound")
        facts += [("Intervals", "profile likelihood")] * (intervals == "profile")
        with collected() as open_ended:
            table = pd.concat(
                [self.params, self.std_errors, self.conf_int(0.95, intervals)], axis=1
            )
        rows = [["", "estimate", "std. error", "95% lower", "95% upper"]]
        for name, (value, error, *limits) in zip(self._names, table.to_numpy(), strict=True):
            rows.append(
                [name, number(value), status.get(name, number(error)), *map(number, limits)]
            )
        return Summary.of(self.model.describe(), facts, rows, (*self.warnings, *open_ended))

    def save(self, path: FilePath) -> None:
        """Write the fit and its data to one file, which `svjax.load` reads."""
        write_archive(path, "fit", fit_content(self))

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={value:.4g}" for name, value in self.params.items())
        flags = "" if self.converged else "; NOT CONVERGED"
        count = len(vars(self).get("warnings", self.record.warnings))  # without filtering for it
        flags += f"; {count} warning(s)" if count else ""
        return f"<Fit of {self.model.describe()} by {self.method.name}: {values}{flags}>"

    def _data_facts(self) -> list[tuple[str, str]]:
        first, last = (describe_label(self.returns.index[i]) for i in (0, -1))
        missing, added = len(self.returns) - self.nobs, len(self.returns) - self.record.fitted_days
        span = f"{self.nobs:,}" + (f" ({missing:,} missing)" if missing else "")
        if self.returns.index.dtype.kind not in "iu":
            span += f", {first} to {last}"
        facts = [] if self.returns.name is None else [("Series", str(self.returns.name))]
        facts += [("Returns", span + (f"; the last {added:,} came after the fit" if added else ""))]
        if self.record.sample.measure is not None:
            facts += [("Measure", f"on {self.record.sample.measured_days:,} of those days")]
        regressors = self.record.sample.regressors
        facts += [("Regressors", regressors.timing())] if regressors and regressors.timing() else []
        return facts + [("Mean removed", f"{self.mean:.4g}")] * (
            not (regressors and regressors.means)
        )

    def _track(self) -> Track:
        return self.record.track

    def _latest(self, rule: str) -> Predictive[float]:
        check_choice("rule", rule, RULES)
        if rule not in self._predictives:
            self._predictives[rule] = self.record.track.predictive(rule)
        return self._predictives[rule]

    def _with(self, returns: pd.Series, record: FitRecord) -> Self:
        return dataclasses.replace(self, returns=returns, loglik=record.track.loglik, record=record)

    @property
    def _names(self) -> list[str]:
        return list(self.record.space.names)

    @cached_property
    def _covariance(self) -> np.ndarray:
        record, free = self.record, ~np.isin(self._names, self.fixed)
        if record.covariance is not None:
            return record.covariance
        assert isinstance(record.model, SeriesModel)
        arguments = record.fitted, record.values, free, self.covariance_kind
        found = covariance_of(record.model, record.method, *arguments)
        if found is None:
            warn(FLAT)
        return np.full((len(free),) * 2, np.nan) if found is None else found

    @cached_property
    def _profiles(self) -> dict[float, tuple[np.ndarray, list[str]]]:
        return {}

    @property
    def _estimated(self) -> int:
        return len(self.record.values) - len(self.fixed)

    @cached_property
    def _predictives(self) -> dict[str, Predictive[float]]:
        return {}


def profile_of(fit: Fit) -> Profile:
    """The likelihood of the fitted days, or an error if the estimates are not its maximum."""
    record = fit.record
    if not (isinstance(record.method, Method) and record.method.maximises_loglik):
        raise InputError(
            f"Method {record.method.name!r} offers no profile likelihood. Use Wald intervals."
        )
    assert isinstance(record.model, UnivariateModel)
    free, covariance = ~np.isin(record.space.names, fit.fixed), fit.covariance.to_numpy()
    method, arrays = (
        method_for(record.method, record.sample.regressors),
        (record.values, free, covariance),
    )
    return Profile(record.model, method, record.fitted, *arrays, record.space)


def fit_content(fit: Fit) -> Content:
    """A fit of one model as the plain content of an archive."""
    record = fit.record
    return {
        "model": storage.model_content(fit.model),
        "method": storage.method_content(fit.method),
        **storage.sample_content(fit.returns, record.sample),
        "fitted_days": record.fitted_days,
        "params": fit.params.to_dict(),
        "covariance": record.covariance,
        "covariance_kind": fit.covariance_kind,
        "loglik": fit.loglik,
        "converged": fit.converged,
        "fixed": list(fit.fixed),
        "at_bounds": list(fit.at_bounds),
        "warnings": list(record.warnings),
        "closed": np.flatnonzero(np.isnan(record.sample.returns) & fit.returns.notna()),
        "keep_zeros": record.keep_zeros,
    }


def restore_fit(content: Content) -> Fit:
    """The fit that `save` wrote."""
    model = storage.restore_model(content["model"])
    method = storage.restore_method(content["method"])
    returns, sample = storage.restore_sample(content)
    names, covariance = (method.space(model) + sample.coefficients()).names, content["covariance"]
    record = FitRecord(
        model,
        method,
        sample,
        np.array([content["params"][name] for name in names], dtype=float),
        None if covariance is None else covariance.reshape(len(names), len(names)),
        int(content["fitted_days"]),
        bool(content.get("keep_zeros")),
        tuple(content["warnings"]),
    )
    return Fit(
        model,
        method,
        returns,
        mean=record.constant,
        loglik=float(content["loglik"]),
        converged=bool(content["converged"]),
        fixed=tuple(content["fixed"]),
        at_bounds=tuple(content["at_bounds"]),
        covariance_kind=content["covariance_kind"],
        record=record,
    )
