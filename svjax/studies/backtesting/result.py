"""The result of a backtest."""

import contextlib
import dataclasses
import itertools
from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from svjax.data.archive import Content, write_archive
from svjax.data.files import FilePath
from svjax.data.regression.table import Regressors
from svjax.data.returns import describe_label, position_of
from svjax.estimation import storage
from svjax.estimation.methods.base import Method
from svjax.exceptions import InputError, check_choice, collected
from svjax.forecasting import RULES, SIDES
from svjax.forecasting.money import is_in_percent
from svjax.forecasting.predictive import Predictive
from svjax.models.measure import MEASURE
from svjax.models.pool import Pool
from svjax.models.univariate import AnyModel
from svjax.studies.backtesting.forecaster import STATUSES
from svjax.studies.backtesting.record import BacktestRecord, Plan
from svjax.studies.backtesting.var_tests import var_tests


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """Out-of-sample forecasts. `svjax.backtest` makes it.

    Every Series and table is indexed by the day that is forecast, and is in the units of the
    returns.
    """

    model: AnyModel
    method: Method | None
    """None for a `GARCH` or a `Pool`."""
    returns: pd.Series
    """The whole series, the first window included."""
    rule: str
    fixed: dict[str, float]
    record: BacktestRecord = field(kw_only=True)
    """For the package's own use; it may change."""

    def __post_init__(self) -> None:
        check_choice("rule", self.rule, RULES)

    @property
    def realized(self) -> pd.Series:
        """The returns of the days that were forecast; NaN if the market was closed."""
        closed = np.isin(np.arange(len(self.returns)), self.record.closed)
        return self.returns.mask(closed).iloc[self.record.plan.window :]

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
            self.record.rows["status"][:: self.record.plan.refit_every], minlength=4
        )
        return dict(zip(STATUSES, counts.tolist(), strict=True))

    @property
    def warnings(self) -> tuple[str, ...]:
        """All that needs attention, in plain words. Empty if nothing does."""
        faults = {"failed": "did not converge", "boundary": "ended at a bound"}
        fits, status = self.fits, self.status
        about_fits = [
            f"{fits[name]:,} of {sum(fits.values()):,} fits {fault}, the first for "
            f"{describe_label((status == name).idxmax())}. Their forecasts are kept, and marked in "
            "the status. A longer window or a simpler model may help."
            for name, fault in faults.items()
            if fits[name]
        ]
        if isinstance(self.model, Pool):
            about_fits = [
                f"A member failed in {fits['failed']:,} of {sum(fits.values()):,} fits, and was "
                "left out of those forecasts. The weights in params say which."
            ] * bool(fits["failed"])
        if self.record.sampling:
            poor = status[status == "failed"]
            about_fits = [
                f"The draws behind {len(poor):,} forecasts, from {describe_label(day)} on, "
                "diverged or mixed poorly. svjax.sample on that window says how. Use more draws, "
                "tighter priors or a simpler model."
                for day in poor.index[:1]
            ]
        if self._unmeasured.any():
            about_fits.append(
                f"The windows behind {self._unmeasured.sum():,} of {len(status):,} forecasts have "
                "too few days with a measure, so those forecasts do without it."
            )
        # The residuals may not reach the level.
        with collected() as doubts, contextlib.suppress(InputError):
            for side in SIDES:
                self.value_at_risk(self.record.plan.levels[0], side)
        return (*self.record.about_data, *about_fits, *doubts)

    def predictive_distribution(self, day: Hashable, rule: str | None = None) -> Predictive[float]:
        """The distribution of the returns from `day` on, as it was seen on the eve of that day."""
        found = self.record.track(position_of(self._index, day))
        return found.predictive(self.rule if rule is None else rule)

    def value_at_risk(
        self,
        level: float = 0.01,
        side: str = "long",
        rule: str | None = None,
        *,
        value: float | None = None,
        percent: bool | None = None,
    ) -> pd.Series:
        """Each day's one-day value-at-risk; see `Fit.value_at_risk`.

        The rule "residuals" serves only the levels given to `backtest`. None is the backtest's
        own rule.
        """
        percent = value is not None and is_in_percent(self.returns, percent)
        found = self._days(rule).value_at_risk(level, side, value=value, percent=percent)
        return self._series(found, "value_at_risk")

    def expected_shortfall(
        self,
        level: float = 0.01,
        side: str = "long",
        rule: str | None = None,
        *,
        value: float | None = None,
        percent: bool | None = None,
    ) -> pd.Series:
        """The mean outcome beyond `value_at_risk`, with the same arguments and sign."""
        percent = value is not None and is_in_percent(self.returns, percent)
        found = self._days(rule).expected_shortfall(level, side, value=value, percent=percent)
        return self._series(found, "expected_shortfall")

    def variance(self, horizon: int = 1, cumulative: bool = False) -> pd.Series:
        """The variance that was forecast on the eve of each day for `horizon` days ahead.

        So horizon 1 is that day itself. `cumulative` sums over all the days up to the horizon.
        """
        return self._series(self._days("model").variance(horizon, cumulative), "variance")

    def log_scores(self, rule: str = "model") -> pd.Series:
        """The log of each day's predictive density at its return. Higher is better."""
        return self._series(self._days(rule).log_density(self.realized.to_numpy()), "log_score")

    def forecasts(self, *, value: float | None = None, percent: bool | None = None) -> pd.DataFrame:
        """All the daily figures in one table. A `value` adds the risk of a position in money."""
        columns = {"return": self.realized}
        columns |= {f"variance_{days}": self.variance(days) for days in self.record.plan.horizons}
        amounts = {"": None} | ({} if value is None else {"_money": value})
        for side, level in itertools.product(SIDES, self.record.plan.levels):
            for suffix, amount in amounts.items():
                for measure in (self.value_at_risk, self.expected_shortfall):
                    found = measure(level, side, value=amount, percent=percent)
                    columns[f"{found.name}{suffix}_{side}_{level:g}"] = found
        parts = [pd.DataFrame(columns), self.params, self.status]
        parts += [self.log_scores(), self.sampling] if self.record.sampling else []
        return pd.concat(parts, axis=1)

    def tests(
        self, level: float = 0.01, side: str = "long", rule: str | None = None, seed: int = 0
    ) -> pd.DataFrame:
        """`var_tests` of these forecasts."""
        quantiles = self._days(rule).value_at_risk(level, side)
        shortfalls = self._days(rule).expected_shortfall(level, side)
        return var_tests(
            self.realized, quantiles, level, side, expected_shortfall=shortfalls, seed=seed
        )

    def summary(self, rule: str | None = None) -> pd.DataFrame:
        """For each side and level: the `violations`, how many were `expected`, their `rate`, and
        each test's p-value. NaN is a test that has too few violations; `tests` says why."""
        rows, days = {}, self.realized.count()
        for side in SIDES:
            for level in self.record.plan.levels:
                count = int(self.violations(level, side, rule).sum())
                pvalues = self.tests(level, side, rule)["pvalue"].drop("traffic_light")
                counts = {"violations": count, "expected": level * days, "rate": count / days}
                rows[side, level] = counts | pvalues.to_dict()
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis(["side", "level"])

    def violations(
        self, level: float = 0.01, side: str = "long", rule: str | None = None
    ) -> pd.Series:
        """Whether each day's return went beyond its value-at-risk."""
        excess = self.realized - self._days(rule).value_at_risk(level, side)
        return (excess < 0 if side == "long" else excess > 0).rename("violation")

    def save(self, path: FilePath) -> None:
        """Write the backtest and its data to one file, which `svjax.load` reads."""
        write_archive(path, "backtest", backtest_content(self))

    def __repr__(self) -> str:
        flags = f"; {len(self.warnings)} warning(s)" if self.warnings else ""
        days = f"{len(self._index):,} forecasts, {self.record.plan.describe()}"
        what = "the posterior of " * bool(self.record.sampling) + self.model.describe()
        return f"<Backtest of {what}: {days}{flags}>"

    @property
    def _index(self) -> pd.Index:
        return self.returns.index[self.record.plan.window :]

    @cached_property
    def _unmeasured(self) -> np.ndarray:
        record, every = self.record, self.record.plan.refit_every
        if record.measure is None:
            return np.zeros(len(self._index), bool)
        refits = range(record.plan.window, len(record.returns), every)
        lacking = [not record.window(day).measured_days for day in refits]
        return np.repeat(lacking, every)[: len(self._index)]

    def _series(self, values: np.ndarray, name: str) -> pd.Series:
        return pd.Series(values.copy(), self._index, name=name)

    def _days(self, rule: str | None) -> Predictive[np.ndarray]:
        return self.record.predictive(self.rule if rule is None else rule)


def backtest_content(backtest: Backtest) -> Content:
    """A backtest as the plain content of an archive."""
    data: Content = {
        "returns": storage.series_content(backtest.returns),
        "rows": backtest.record.rows,
    }
    data |= {"closed": backtest.record.closed, "about_data": list(backtest.record.about_data)}
    if backtest.record.measure is not None:
        data["measure"] = backtest.record.measure
    if backtest.record.regressors is not None:
        data["regressors"] = backtest.record.regressors.content()
    return backtest.record.design() | {"rule": backtest.rule} | data


def restore_backtest(content: Content) -> Backtest:
    """The inverse of `backtest_content`."""
    model, fixed = storage.restore_model(content["model"]), content["fixed"]
    method = content["method"] and storage.restore_method(content["method"])
    of_version_1: Content = {"keep_zeros": True, "closed": np.zeros(0, int), "about_data": ()}
    content = of_version_1 | content
    plan = Plan(*(content[each.name] for each in dataclasses.fields(Plan)))
    returns, screening = (
        pd.Series(**content["returns"]),
        (content["closed"], tuple(content["about_data"])),
    )
    record = BacktestRecord(
        model,
        method,
        fixed,
        plan,
        returns.to_numpy(),
        content["rows"],
        *screening,
        content.get("measure"),
        Regressors.restored(content.get("regressors"), returns.index),
        content.get("sampling"),
    )
    return Backtest(model, method, returns, content["rule"], fixed, record=record)
