"""The result that every estimator returns."""

from __future__ import annotations  # so that `help` shows the names of the type aliases

import dataclasses
import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import NotRequired, Self, Unpack

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from svjax.data.archive import write_archive
from svjax.data.files import FilePath
from svjax.data.measures import MeasureLike
from svjax.data.options import ForecastOptions
from svjax.data.regression.frames import RegressorsLike
from svjax.data.returns import ReturnsLike, describe_label
from svjax.estimation.families.base import FitRecord, OwnMethod
from svjax.estimation.families.filtering import FilterResult
from svjax.estimation.families.refitting import bootstrap_estimates, bootstrap_limits
from svjax.estimation.families.regression import with_regressors
from svjax.estimation.families.storage import (
    SavedSample,
    SavedSpec,
    check_saved_names,
    method_content,
    model_content,
    restore_family,
    restore_sample,
    sample_content,
)
from svjax.estimation.inference.covariance import FLAT, confidence_limits
from svjax.estimation.inference.diagnostics import log_square_autocorrelations, residual_tests
from svjax.estimation.inference.long_run import long_run_facts, long_run_figures, long_run_table
from svjax.estimation.methods import BOOTSTRAP, COVARIANCE_NAMES, DEFAULT_METHOD, INTERVALS
from svjax.estimation.methods.base import Method
from svjax.estimation.results.risk import RiskOptions, TailRequest, risk_methods
from svjax.estimation.results.series import SeriesResult
from svjax.estimation.results.summary import Summary, number
from svjax.estimation.results.updating import updated
from svjax.exceptions import (
    UNRELIABLE,
    InputError,
    check_choice,
    check_coverage,
    check_flag,
    check_seed,
    collected,
    counts_text,
    only_notes,
    only_warnings,
    warn,
)
from svjax.forecasting import RULES, SIDES
from svjax.forecasting.predictive import Predictive
from svjax.forecasting.scenarios import Scenarios
from svjax.keywords import takes
from svjax.limits import check_size
from svjax.models.base import SeriesModel
from svjax.registry import is_ours
from svjax.runtime.cores import limited


class SavedFit(SavedSample):
    """A fit of one model in a file."""

    model: SavedSpec
    method: SavedSpec
    fitted_days: int
    params: dict[str, float]
    covariance: np.ndarray | None
    covariance_kind: str
    loglik: float
    converged: bool
    fixed: list[str]
    at_bounds: list[str]
    warnings: list[str]
    keep_zeros: NotRequired[bool]


@dataclass(frozen=True, eq=False, repr=False)
class Fit(SeriesResult):
    """An estimated model of one series, with its data. `fit` and `load` make it.

    All figures are in the units of the returns. They are per period, unless you ask for annual
    ones. Bands, forecasts and risk figures treat the estimates as the true parameters.

    Attributes:
        model: The model that was estimated.
        method: The estimator.
        returns: The returns as they were given, before their mean was subtracted.
        mean: The mean that was subtracted, or the estimate of "mean:const". The value-at-risk and
            the expected shortfall add it back.
        loglik: The log-density of the returns, and of the log of any measure. `loglik_kind` says
            what kind of likelihood it is.
        converged: Whether the search ended at a maximum.
        fixed: The parameters that were held, and not estimated.
        at_bounds: The parameters that ended at a bound. They have no standard error.
        covariance_kind: How the standard errors were computed, such as "hessian".

    Examples:
        >>> import svjax as sv
        >>> fit = sv.fit(sv.SV(), sv.datasets.sp500())
        >>> fit.std_errors.round(3).to_dict()
        {'mu': 0.158, 'phi': 0.004, 'sigma': 0.014, 'rho': 0.028}
        >>> fit.forecast(3)["volatility"].round(4).tolist()
        [0.0176, 0.0175, 0.0174]
        >>> round(fit.update(-0.05).value_at_risk(0.01), 3)  # after a fall of 5%
        -0.072
    """

    model: SeriesModel
    method: Method | OwnMethod
    returns: pd.Series
    mean: float
    loglik: float
    converged: bool
    fixed: tuple[str, ...]
    at_bounds: tuple[str, ...]
    covariance_kind: str
    record: FitRecord = field(kw_only=True)
    """For the package's own use; it may change."""

    @property
    def warnings(self) -> tuple[str, ...]:
        """What you should act on, in the data, the estimates and tomorrow's forecast."""
        return only_warnings(self._messages)

    @property
    def notes(self) -> tuple[str, ...]:
        """What is worth knowing but needs no action, such as a harmless estimate at a bound."""
        return only_notes(self.record.warnings)

    @cached_property
    def _messages(self) -> tuple[str, ...]:
        with collected() as messages:
            try:
                sample, predictive = self.record.sample, self._latest
                if sample.regressors or sample.covariates:
                    predictive = self.record.filtered.projected().predictive
                predictive("model").variance()
                for side in SIDES:
                    predictive("auto").value_at_risk(side=side)
            except InputError as error:
                messages.append(f"There is no forecast. {error}")
        return (*self.record.warnings, *messages)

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
    def hessian(self) -> pd.DataFrame:
        """The second derivatives of the log-likelihood at `params`, by automatic differentiation.

        It has a row and a column for every parameter, the fixed ones too, and is of the days that
        gave the estimates. The sample mean is taken as known here, though not in `covariance`.

        Examples:
            >>> import numpy as np, svjax as sv
            >>> fit = sv.fit(sv.SV(), sv.datasets.sp500(), demean=False)
            >>> np.allclose(np.linalg.inv(-fit.hessian), fit.covariance, rtol=1e-8)
            True
        """
        return pd.DataFrame(self._hessian.copy(), index=self._names, columns=self._names)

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

    def conf_int(
        self,
        level: float = 0.95,
        method: str = "wald",
        *,
        replications: int = 999,
        seed: int = 0,
        workers: int | None = None,
    ) -> pd.DataFrame:
        """Confidence intervals for the parameters. They stay within each parameter's bounds.

        Args:
            level: The coverage, such as 0.95.
            method: "wald" uses the standard errors, on an unconstrained scale. "profile" keeps the
                values that a likelihood-ratio test accepts. That takes about 50 fits, and is more
                accurate near a bound, such as phi near 1. "bootstrap" fits series that are
                simulated from the estimates, and takes Efron's bias-corrected percentiles.
            replications: The number of series in the bootstrap.
            seed: The random seed of the bootstrap.
            workers: The most cores that the bootstrap uses.

        Returns:
            One row for each parameter, with the columns `lower` and `upper`.

        Examples:
            >>> import svjax as sv
            >>> fit = sv.fit(sv.SV(), sv.datasets.sp500())
            >>> fit.conf_int().loc["rho"].round(2).to_dict()
            {'lower': -0.82, 'upper': -0.71}
        """
        check_coverage(level)
        check_choice("method", method, (*INTERVALS, BOOTSTRAP))
        space, values = self.record.family.space, self.record.values
        if method == BOOTSTRAP:
            check_size("replications", replications, "replications", minimum=19)
            check_seed(seed)
            if (key := (replications, seed)) not in self._bootstraps:
                with limited(workers):
                    self._bootstraps[key] = bootstrap_estimates(self.record, *key)
            limits = bootstrap_limits(self.record, self._bootstraps[key], level)
        elif method == "profile":
            if level not in self._profiles:
                with collected() as open_ended:
                    profile = self.record.family.profile(self.record, self._covariance)
                    self._profiles[level] = profile.limits(level), open_ended
            limits = self._profiles[level][0].copy()
            for message in self._profiles[level][1]:
                warn(message)
        else:
            limits = confidence_limits(space, values, self.std_errors.to_numpy(), level)
        return pd.DataFrame(limits, index=self._names, columns=["lower", "upper"])

    def long_run(self, level: float = 0.95) -> pd.DataFrame:
        """How fast a shock to the volatility fades, and the level that the volatility returns to.

        Args:
            level: The coverage of the intervals.

        Returns:
            The rows `half_life`, in periods, and `long_run_volatility`, for one period. The columns
            are `estimate`, `lower` and `upper`. Two components have `half_life_slow` and
            `half_life_fast`. A figure is inf if the model has none. It has no interval if it rests
            on an estimate at a bound.

        Examples:
            >>> import svjax as sv
            >>> fit = sv.fit(sv.SV(), sv.datasets.sp500())
            >>> print(f"{fit.long_run().loc['half_life', 'estimate']:.0f} days")
            26 days
        """
        check_coverage(level)
        record = self.record

        def figures(values: np.ndarray) -> dict[str, float]:
            params = dict(zip(self._names, values, strict=True))
            return long_run_figures(record.family.long_run(record, params), params, record.fitted)

        return long_run_table(figures, record.values, self._covariance, self.at_bounds, level)

    def components(self, kind: str = "smoothed") -> pd.DataFrame:
        """The two parts of the log-variance of `SV(components=2)`.

        Args:
            kind: "smoothed", "filtered" or "predicted", as for `volatility`.

        Returns:
            The columns `slow` and `fast`, by date. With mu they sum to the `log_variance` of
            `volatility_bands`.
        """
        return self._components([self.record.filtered], kind)

    def residuals(self, kind: str = "standardized") -> pd.Series:
        """One-step residuals on the data's index; NaN on missing days.

        Args:
            kind: "standardized" is the demeaned return over its predicted volatility, which has
                heavier tails than the errors. "normal" maps each return through its predictive
                distribution, and is standard normal if the model is right.
        """
        check_choice("kind", kind, ("standardized", "normal"))
        return pd.Series(self.record.filtered.residuals(kind), self.returns.index, name="residual")

    def diagnostics(self, lags: int = 10) -> pd.DataFrame:
        """Test the residuals for what the model misses. A small p-value means that it misses it.

        Args:
            lags: The number of lags in the two Ljung-Box tests.

        Returns:
            The columns `statistic`, `df` and `pvalue` of four chi-squared tests. `ljung_box` tests
            for autocorrelation in the returns, and `ljung_box_squares` for volatility clustering.
            `leverage` tests for an effect of a return on the next day's volatility. `jarque_bera`
            tests the shape of the distribution.

        Examples:
            >>> import svjax as sv
            >>> fit = sv.fit(sv.SV(), sv.datasets.sp500())
            >>> fit.diagnostics()["pvalue"].round(2)
            ljung_box            0.01
            ljung_box_squares    0.02
            leverage             0.06
            jarque_bera          0.00
            Name: pvalue, dtype: float64
        """
        check_size("lags", lags, "lags")
        standardized, normal = (self.residuals(k).to_numpy() for k in ("standardized", "normal"))
        return residual_tests(standardized, normal, lags)

    def autocorrelation(self, lags: int = 100, seed: int = 0) -> pd.DataFrame:
        """Compare the autocorrelation of log r^2 in the data with the model's.

        The model's is the mean over 200 simulated series of the same length, so it exists for a
        non-stationary model too. If the sample's stays above `upper` at long lags, try
        `LongMemorySV`.

        Args:
            lags: The longest lag, in periods.
            seed: The random seed. The same seed gives the same result.

        Returns:
            One row for each lag, with the columns `sample`, `model`, `lower` and `upper`. The last
            two enclose 90% of the simulated series.
        """
        check_size("lags", lags, "lags")
        sample = self.record.filtered.plain.sample
        params = {name: self.params[name] for name in self.model.parameter_names}
        return log_square_autocorrelations(self.model, params, sample, lags, seed)

    @takes(ForecastOptions)
    def predictive_distribution(
        self,
        rule: str = "auto",
        **view: Unpack[ForecastOptions],
    ) -> Predictive[float]:
        """The whole distribution of the coming returns: quantiles, densities and paths.

        Args:
            rule: How the tail is found; see `value_at_risk`.

        Returns:
            A `Predictive`, in the units of the returns.
        """
        return self._predictive_at(rule, view)

    def _tail(
        self,
        level: float = 0.01,
        side: str = "long",
        horizon: int = 1,
        rule: str = "auto",
        seed: int = 0,
        **options: Unpack[RiskOptions],
    ) -> TailRequest[float]:
        """The estimates are treated as the true parameters.

        Returns:
            A log return in the units of the data, or an amount of money if `value` is given. It is
            negative for a long position, and positive for a short one.

        Examples:
            >>> import svjax as sv
            >>> fit = sv.fit(sv.SV(), sv.datasets.sp500())
            >>> round(fit.value_at_risk(0.01), 3), round(fit.expected_shortfall(0.01), 3)
            (-0.049, -0.062)
            >>> round(fit.value_at_risk(0.01, value=1_000_000), -2)  # in money
            -47400.0

        References:
            Abbara and Zevallos (2023), "Maximum Likelihood Inference for Asymmetric Stochastic
                Volatility Models", section 2.2, for the rule "residuals".
        """
        return TailRequest(self._predictive_at(rule, options), level, side, horizon, seed)

    value_at_risk, expected_shortfall = risk_methods(_tail, RiskOptions)

    @takes(ForecastOptions)
    def simulate(
        self,
        horizon: int = 10,
        paths: int = 1000,
        seed: int = 0,
        *,
        given: ArrayLike | None = None,
        rule: str = "auto",
        **view: Unpack[ForecastOptions],
    ) -> Scenarios:
        """Simulate the coming days, from the distribution that `value_at_risk` uses.

        Args:
            horizon: The number of days in each path, with the given ones.
            paths: The number of paths.
            seed: The random seed. The same seed gives the same result.
            given: For a stress test, the returns of the first days. All paths share them.
            rule: "auto" or "model", as for `value_at_risk`.

        Returns:
            The `Scenarios`, whose `returns` have shape (paths, horizon).
        """
        return self._simulate(rule, horizon, paths, seed, given, view)

    def update(
        self,
        new_returns: ReturnsLike,
        *,
        force: bool = False,
        measure: MeasureLike | None = None,
        mean_regressors: RegressorsLike | None = None,
        variance_regressors: RegressorsLike | None = None,
        regressors: RegressorsLike | None = None,
    ) -> Self:
        """Take in new returns without estimating again. The fit itself does not change.

        Args:
            new_returns: The returns that follow the data, in the same units. A number, a list or an
                array gets the dates that come next. You may also pass the whole series with its new
                days. Its earlier days are then checked to be unchanged.
            force: Whether to accept values that look like prices, or like returns in other units.
            measure: The measure on the new days, in the units of the fit's measure. A Series may
                hold other days too. A day without a measure uses its return alone.
            mean_regressors: Their values on the new days, before any lag. A frame may hold other
                days too.
            variance_regressors: Their values on the new days, in the same form.
            regressors: The same for the regressors that a `CustomSV` reads.

        Returns:
            A new fit with the same parameters and mean, which forecasts from the last new day.

        Examples:
            >>> import svjax as sv
            >>> returns = sv.datasets.sp500()
            >>> fit = sv.fit(sv.SV(), returns[:-5]).update(returns[-5:])
            >>> print(fit.forecast(1)["date"].item().date())
            2019-01-01
        """
        check_flag("force", force)
        ignored = []
        if measure is not None and self.record.sample.measure is None:
            ignored.append(self._unused_measure_warning())
        news = new_returns, measure, force, regressors, mean_regressors, variance_regressors
        returns, record = updated(self.returns, self.record, *news)
        warnings = tuple(dict.fromkeys([*record.warnings, *ignored]))
        longer = self._with(returns, record.amended(warnings=warnings))
        for message in (*longer.warnings, *longer.notes):
            if message not in self.record.warnings:
                warn(message)
        return longer

    def summary(self, intervals: str = "wald") -> Summary:
        """The estimates, warnings and notes, as a table for a terminal or a notebook.

        Args:
            intervals: The kind of confidence interval; see the `method` of `conf_int`.
        """
        of_what = (", with the log measure") if self.record.sample.measure is not None else ""
        allowance = ", allowing for the estimated mean" if self.record.sample.mean else ""
        errors = COVARIANCE_NAMES.get(self.covariance_kind, "none")
        if self.covariance_kind == "hessian" and self.record.family.plain.offers_methods:
            errors = "inverse exact Hessian"
        facts = [
            *self._data_facts(),
            ("Method", f"{self.method.name}, {'converged' if self.converged else 'NOT CONVERGED'}"),
            ("Log-likelihood", f"{self.loglik:.2f} ({self.loglik_kind}{of_what})"),
            ("AIC, BIC", f"{self.aic:.2f}, {self.bic:.2f}"),
            ("Standard errors", errors + allowance),
            *long_run_facts(self.long_run(), self.periods_per_year),
        ]
        status = dict.fromkeys(self.fixed, "fixed") | dict.fromkeys(self.at_bounds, "at bound")
        if kind := {"profile": "profile likelihood", BOOTSTRAP: "parametric bootstrap"}.get(
            intervals
        ):
            facts.append(("Intervals", kind))
        with collected() as open_ended:
            table = pd.concat(
                [self.params, self.std_errors, self.conf_int(0.95, intervals)], axis=1
            )
        rows = [["", "estimate", "std. error", "95% lower", "95% upper"]]
        for module in (x for x in self.record.family.space.groups if x.is_module):
            table = table.drop(list(module.names))
            facts.append(
                (
                    module.name,
                    f"{len(module.names):,} weights, which the standard errors treat as known",
                )
            )
        for name, (value, error, *limits) in zip(table.index, table.to_numpy(), strict=True):
            rows.append(
                [name, number(value), status.get(name, number(error)), *map(number, limits)]
            )
        return Summary.of(self.model.describe(), facts, rows, (*self._messages, *open_ended))

    def save(self, path: FilePath) -> None:
        """Write the fit and its data to one file, which `svjax.load` reads.

        Args:
            path: The file to write. An existing file is replaced.
        """
        write_archive(path, "fit", fit_content(self))

    def __repr__(self) -> str:
        modules = [x for x in self.record.family.space.groups if x.is_module]
        shown = self.params.drop([name for module in modules for name in module.names])
        values = ", ".join(
            [*(f"{k}={x:.4g}" for k, x in shown.items()), *(f"{x.name}=..." for x in modules)]
        )
        flags = "" if self.converged else "; NOT CONVERGED"
        # The forecast's warnings count only if they are known: a repr should not run the filter.
        flags += counts_text(vars(self).get("_messages", self.record.warnings))
        return f"<Fit of {self.model.describe()} by {self.method.name}: {values}{flags}>"

    def _data_facts(self) -> list[tuple[str, str]]:
        first, last = (describe_label(self.returns.index[i]) for i in (0, -1))
        missing = len(self.returns) - self.nobs
        added = len(self.returns) - self.record.fitted_days
        span = f"{self.nobs:,}" + (f" ({missing:,} missing)" if missing else "")
        if self.returns.index.dtype.kind not in "iu":
            span += f", {first} to {last}"
        facts = [] if self.returns.name is None else [("Series", str(self.returns.name))]
        facts += [("Returns", span + (f"; the last {added:,} came after the fit" if added else ""))]
        if self.record.sample.measure is not None:
            facts += [("Measure", f"on {self.record.sample.measured_days:,} of those days")]
        regressors = self.record.sample.regressors
        facts += [("Regressors", regressors.timing())] if regressors and regressors.timing() else []
        if self.model.is_scale_free and not (regressors and regressors.means):
            facts.append(("Mean removed", f"{self.mean:.4g}"))
        return facts

    def _filtered(self) -> FilterResult:
        return self.record.filtered

    def _latest(self, rule: str) -> Predictive[float]:
        check_choice("rule", rule, RULES)
        if rule not in self._predictives:
            self._predictives[rule] = self.record.filtered.predictive(rule)
        return self._predictives[rule]

    def _with(self, returns: pd.Series, record: FitRecord) -> Self:
        return dataclasses.replace(self, returns=returns, loglik=record.loglik, record=record)

    def _unused_measure_warning(self) -> str:
        raise InputError("This fit was made without a measure. Fit again with measure= to use one.")

    @property
    def _names(self) -> list[str]:
        return list(self.record.family.space.names)

    @cached_property
    def _covariance(self) -> np.ndarray:
        if self.record.covariance is not None:
            return self.record.covariance
        found = self.record.family.covariance(self.record, self.covariance_kind)
        if found is None:
            warn(FLAT)
            return np.full((len(self._names),) * 2, np.nan)
        return found

    @cached_property
    def _hessian(self) -> np.ndarray:
        hessian = self.record.family.hessian(self.record)
        if not np.isfinite(hessian).all():
            warn("The Hessian holds NaN: the likelihood has no second derivative at these values.")
        return hessian

    @cached_property
    def _profiles(self) -> dict[float, tuple[np.ndarray, list[str]]]:
        return {}

    @cached_property
    def _bootstraps(self) -> dict[tuple[int, int], np.ndarray]:
        return {}

    @property
    def _estimated(self) -> int:
        return len(self.record.values) - len(self.fixed)

    @cached_property
    def _predictives(self) -> dict[str, Predictive[float]]:
        return {}


def wrap_fit(returns: pd.Series, record: FitRecord) -> Fit:
    """The result that shows a record of these returns."""
    return Fit(
        record.family.model,
        record.family.method,
        returns,
        record.constant,
        record.loglik,
        record.converged,
        record.fixed,
        tuple(record.at_bounds),
        record.covariance_kind,
        record=record,
    )


def fit_content(fit: Fit) -> SavedFit:
    """A fit of one model as the plain content of an archive."""
    record = fit.record
    return {
        "model": model_content(fit.model),
        "method": method_content(fit.method),
        **sample_content(fit.returns, record.sample),
        "fitted_days": record.fitted_days,
        "params": fit.params.to_dict(),
        "covariance": record.covariance,
        "covariance_kind": fit.covariance_kind,
        "loglik": fit.loglik,
        "converged": fit.converged,
        "fixed": list(fit.fixed),
        "at_bounds": list(fit.at_bounds),
        "warnings": list(record.warnings),
        "keep_zeros": record.sample.keep_zeros,
    }


def restore_fit(content: SavedFit) -> Fit:
    """The fit that `save` wrote."""
    returns, sample = restore_sample(content)
    family = with_regressors(restore_family(content["model"], content["method"]), sample.regressors)
    names, covariance = family.space.names, content["covariance"]
    check_saved_names(family.model, names, content["params"])
    record = FitRecord(
        family,
        dataclasses.replace(sample, keep_zeros=bool(content.get("keep_zeros"))),
        np.array([content["params"][name] for name in names], dtype=float),
        converged=bool(content["converged"]),
        at_bounds=dict.fromkeys(content["at_bounds"], "see the warnings"),
        warnings=tuple(content["warnings"]),
        known_loglik=float(content["loglik"]),
        fixed=tuple(content["fixed"]),
        covariance_kind=content["covariance_kind"],
        covariance=None if covariance is None else covariance.reshape(len(names), len(names)),
        later_days=len(returns) - int(content["fitted_days"]),
    )
    if not is_ours(type(family.model)) and family.method.name == DEFAULT_METHOD:
        _check_is_unchanged(record)
    return wrap_fit(returns, record)


def _check_is_unchanged(record: FitRecord) -> None:
    """A file holds a user's class by its name alone."""
    if not math.isclose(record.filtered.loglik, record.loglik, abs_tol=0.01):
        warn(
            f"The class {type(record.family.model).__name__} has changed since this fit was saved: "
            f"its log-likelihood at the estimates is now {record.filtered.loglik:.2f}, and was "
            f"{record.loglik:.2f}. {UNRELIABLE} its forecasts. Restore the class, or fit again."
        )
