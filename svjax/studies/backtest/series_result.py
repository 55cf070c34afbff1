"""The result of a backtest of one series."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NotRequired

import numpy as np
import pandas as pd

from svjax.data.archive import write_archive
from svjax.data.files import FilePath
from svjax.data.regression.table import Regressors, SavedRegressors
from svjax.data.returns import describe_label, position_of
from svjax.estimation.families.base import STATUSES
from svjax.estimation.families.storage import SavedSeries, SavedSpec, restore_family, series_content
from svjax.estimation.methods.base import Method
from svjax.exceptions import NO_ACTION, InputError, check_choice, is_note
from svjax.forecasting import RULES, SIDES
from svjax.forecasting.predictive import Predictive
from svjax.models.base import SeriesModel
from svjax.models.measure import MEASURE
from svjax.runtime.checkpoints import Rows
from svjax.studies.backtest.result import BaseBacktest
from svjax.studies.backtest.schedule import SavedSchedule, restore_schedule
from svjax.studies.backtest.series_record import SeriesBacktestRecord

_SIMPLIFY = "A longer window or a simpler model may help"


class SavedBacktest(SavedSchedule):
    """A backtest in a file. Format version 1 lacks `closed` and `about_data`."""

    model: SavedSpec
    method: SavedSpec | None
    fixed: dict[str, float]
    rule: str
    returns: SavedSeries
    rows: Rows
    closed: NotRequired[np.ndarray]
    about_data: NotRequired[list[str]]
    measure: NotRequired[np.ndarray]
    regressors: NotRequired[SavedRegressors]
    covariates: NotRequired[SavedRegressors]
    sampling: NotRequired[dict[str, object]]


@dataclass(frozen=True, eq=False, repr=False)
class Backtest(BaseBacktest):
    """Out-of-sample forecasts of one series. `backtest` makes it.

    Every Series and table is indexed by the day that is forecast, and is in the units of the
    returns.

    Attributes:
        model: The model that was tested.
        method: Its estimator. It is None for a `GARCH` or a `Pool`.
        returns: The whole series, with the first window.
        rule: The default rule of the value-at-risk and the expected shortfall.
        fixed: The parameters that were held, with their values.

    Examples:
        >>> import svjax as sv
        >>> backtest = sv.backtest(sv.SV(), sv.datasets.sp500(), window=2500, refit_every=250)
        >>> backtest.value_at_risk(0.01).tail(2).round(3)
        date
        2018-12-28   -0.054
        2018-12-31   -0.050
        Name: value_at_risk, dtype: float64
        >>> print(f"{backtest.violations(0.01).mean():.1%}")  # should be near 1%
        1.1%
    """

    model: SeriesModel
    method: Method | None
    returns: pd.Series
    rule: str
    fixed: dict[str, float]
    record: SeriesBacktestRecord = field(kw_only=True)
    """For the package's own use; it may change."""

    def __post_init__(self) -> None:
        check_choice("rule", self.rule, RULES)

    @property
    def realized(self) -> pd.Series:
        """The returns of the days that were forecast; NaN if the market was closed."""
        closed = np.isin(np.arange(len(self.returns)), self.record.closed)
        return self.returns.mask(closed).iloc[self.record.schedule.window :]

    @property
    def params(self) -> pd.DataFrame:
        """The estimates or posterior means behind each day's forecast; NaN for what a window left
        out."""
        table = pd.DataFrame(
            self.record.rows["values"].copy(), self._index, list(self.record.names)
        )
        table.loc[self._unmeasured, table.columns.intersection(MEASURE.names)] = np.nan
        return table

    @property
    def status(self) -> pd.Series:
        """How the fit behind each day's forecast went.

        "ok"; "retried", if it converged only from other starts; "boundary", with an estimate at a
        bound; or "failed", if it did not converge and the forecast rests on the best values found.
        A pool has "failed" where it had to leave a member out, and a posterior where the sampler's
        diagnostics were poor.
        """
        return pd.Series(np.array(STATUSES)[self.record.rows["status"]], self._index, name="status")

    @property
    def sampling(self) -> pd.DataFrame:
        """For a posterior: each day's `effective_draws`, and whether they were `sampled` afresh."""
        if not self.record.sampling:
            raise InputError("This backtest follows no posterior. Run it with method='posterior'.")
        rows = self.record.rows
        is_fresh = np.diff(rows["sampled_for"], prepend=0) > 0
        return pd.DataFrame(
            {"effective_draws": rows["effective_draws"], "sampled": is_fresh}, self._index
        )

    @property
    def fits(self) -> dict[str, int]:
        """The number of fits with each `status`."""
        counts = np.bincount(
            self.record.rows["status"][:: self.record.schedule.refit_every], minlength=4
        )
        return dict(zip(STATUSES, counts.tolist(), strict=True))

    def _subject(self) -> str:
        return ("the posterior of " if self.record.sampling else "") + self.model.describe()

    def predictive_distribution(self, day: Hashable, rule: str | None = None) -> Predictive[float]:
        """The distribution of the returns from one day on, as it was seen the evening before.

        Args:
            day: The first day that is forecast.
            rule: How the tail is found; see `Fit.value_at_risk`. The default is the backtest's own
                rule.
        """
        found = self.record.filtered(position_of(self._index, day))
        return found.predictive(self.rule if rule is None else rule)

    def variance(self, horizon: int = 1, cumulative: bool = False) -> pd.Series:
        """The variance that was forecast the evening before each day.

        Args:
            horizon: The day ahead that was forecast. 1 is the row's own day.
            cumulative: Whether to give the variance of the return summed up to the horizon.
        """
        return self._series(self._days("model").variance(horizon, cumulative), "variance")

    def log_scores(self, rule: str = "model") -> pd.Series:
        """The log of each day's predictive density at its return. Higher is better.

        Args:
            rule: "model" scores the model's own distribution, and "auto" the one with a fitted
                tail.
        """
        return self._series(self._days(rule).log_density(self.realized.to_numpy()), "log_score")

    def forecasts(self, *, value: float | None = None, percent: bool | None = None) -> pd.DataFrame:
        """All the daily forecasts in one table.

        Args:
            value: What the position is worth, to add its risk in money.
            percent: With a `value`, whether 1 stands for 1% in the returns. By default svjax judges
                that from their size.
        """
        parts = [self.realized.rename("return")]
        for days in dict.fromkeys(self.record.schedule.horizons):
            parts.append(self.variance(days).rename(f"variance_{days}"))
        parts += [*self._risk_columns(value, percent), self.params, self.status]
        if self.record.sampling:
            parts += [self.log_scores(), self.sampling]
        return pd.concat(parts, axis=1)

    def tests(
        self, level: float = 0.01, side: str = "long", rule: str | None = None, seed: int = 0
    ) -> pd.DataFrame:
        """Test one value-at-risk and its expected shortfall. `var_tests` describes the table.

        Args:
            level: The tail probability: 0.01 for a 99% value-at-risk.
            side: "long" for the lower tail, or "short" for the upper tail.
            rule: How the tail is found; see `Fit.value_at_risk`. The default is the backtest's own
                rule.
            seed: The random seed of the simulated p-values.
        """
        return self._tests(level, side, rule, seed)

    def summary(self, rule: str | None = None) -> pd.DataFrame:
        """The number of breaches and each test's p-value, for each side and level.

        Args:
            rule: How the tail is found; see `Fit.value_at_risk`. The default is the backtest's own
                rule.

        Returns:
            The columns `violations`, `expected` and `rate`, and one for each test. NaN marks a test
            that had too few breaches; `tests` says why.
        """
        rows, days = {}, self.realized.count()
        for side in SIDES:
            for level in self.record.schedule.levels:
                count = int(self.violations(level, side, rule).sum())
                pvalues = self.tests(level, side, rule)["pvalue"].drop("traffic_light")
                counts = {"violations": count, "expected": level * days, "rate": count / days}
                rows[side, level] = counts | pvalues.to_dict()
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis(["side", "level"])

    def save(self, path: FilePath) -> None:
        """Write the backtest and its data to one file, which `svjax.load` reads.

        Args:
            path: The file to write. An existing file is replaced.
        """
        write_archive(path, "backtest", backtest_content(self))

    def _fit_warnings(self) -> list[str]:
        fits, status, found = self.fits, self.status, list[str]()
        total = sum(fits.values())
        failed = status.index[status == "failed"]
        if self.record.sampling:
            if len(failed):
                found.append(
                    f"The draws behind {len(failed):,} forecasts, from {describe_label(failed[0])} "
                    "on, diverged or mixed poorly. Run svjax.sample on that window for the "
                    "details. Use more draws, tighter priors or a simpler model."
                )
        elif "mixture" in self.record.rows:
            if fits["failed"]:
                found.append(
                    f"A member failed in {fits['failed']:,} of {total:,} fits, and was left out of "
                    "those forecasts. The weights in the backtest's params show which member."
                )
        else:
            found += self._flagged(status == "failed", "did not converge", _SIMPLIFY)
            is_harmful = (status == "boundary") & ~self._at_harmless_bounds
            found += self._flagged(is_harmful, "ended at a bound", _SIMPLIFY)
            found += self._flagged(self._at_harmless_bounds, "ended at a harmless bound", NO_ACTION)
        if self._unmeasured.any():
            found.append(
                f"The windows behind {self._unmeasured.sum():,} of {len(status):,} forecasts have "
                f"too few days with a measure, so those forecasts do without it. {NO_ACTION}."
            )
        return found

    def _flagged(self, days: pd.Series, fault: str, advice: str) -> list[str]:
        """A message about the fits behind these `days`, if there are any."""
        fits = days.iloc[:: self.record.schedule.refit_every]
        if not fits.any():
            return []
        return [
            f"{fits.sum():,} of {len(fits):,} fits {fault}, the first for "
            f"{describe_label(fits.idxmax())}. Their forecasts are kept, and marked in the status. "
            f"{advice}."
        ]

    @cached_property
    def _at_harmless_bounds(self) -> pd.Series:
        """The days whose fit ended only at bounds that a single fit reports as notes."""
        space = self.record.regression.space

        def is_harmless(values: np.ndarray) -> bool:
            bounds = space.at_bounds(space.as_values(values))
            reasons = [why for name, why in bounds.items() if name not in self.fixed]
            return bool(reasons) and all(map(is_note, reasons))

        days = zip(self.status, self.record.rows["values"], strict=True)
        found = [status == "boundary" and is_harmless(values) for status, values in days]
        return pd.Series(found, self._index)

    @cached_property
    def _unmeasured(self) -> np.ndarray:
        record, every = self.record, self.record.schedule.refit_every
        if record.measure is None:
            return np.zeros(len(self._index), bool)
        refits = range(record.schedule.window, len(record.returns), every)
        lacking = [not record.window(day).measured_days for day in refits]
        return np.repeat(lacking, every)[: len(self._index)]

    def _series(self, values: np.ndarray, name: str) -> pd.Series:
        return pd.Series(values.copy(), self._index, name=name)

    def _days(self, rule: str | None) -> Predictive[np.ndarray]:
        return self.record.predictive(self.rule if rule is None else rule)


def wrap_backtest(returns: pd.Series, rule: str, record: SeriesBacktestRecord) -> Backtest:
    """The result that shows a record of these returns."""
    return Backtest(
        record.family.model, record.method, returns, rule, dict(record.fixed), record=record
    )


def backtest_content(backtest: Backtest) -> dict[str, object]:
    """A backtest as the plain content of an archive; see `SavedBacktest`."""
    record = backtest.record
    content = record.design() | {
        "rule": backtest.rule,
        "returns": series_content(backtest.returns),
        "rows": record.rows,
        "closed": record.closed,
        "about_data": list(record.about_data),
    }
    if record.measure is not None:
        content["measure"] = record.measure
    if record.regressors is not None:
        content["regressors"] = record.regressors.content()
    if record.covariates is not None:
        content["covariates"] = record.covariates.content()
    return content


def restore_backtest(content: SavedBacktest) -> Backtest:
    """The inverse of `backtest_content`."""
    returns = pd.Series(**content["returns"])
    record = SeriesBacktestRecord(
        schedule=restore_schedule(content),
        rows=content["rows"],
        about_data=tuple(content.get("about_data", ())),
        family=restore_family(content["model"], content["method"]),
        fixed=content["fixed"],
        returns=returns.to_numpy(),
        closed=content.get("closed", np.zeros(0, int)),
        measure=content.get("measure"),
        regressors=Regressors.restored(content.get("regressors"), returns.index),
        covariates=Regressors.restored(content.get("covariates"), returns.index),
        sampling=content.get("sampling"),
    )
    return wrap_backtest(returns, content["rule"], record)
