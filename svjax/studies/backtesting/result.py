"""The result of a backtest."""

import dataclasses
import os
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from svjax.data.archive import write_archive
from svjax.data.returns import describe_label
from svjax.estimation import risk, storage
from svjax.estimation.methods import Method
from svjax.estimation.outlook import volatility_nodes
from svjax.exceptions import InputError, check_choice, check_count
from svjax.models.distributions import ErrorDistribution
from svjax.studies.backtesting.forecaster import STATUSES, parameter_names
from svjax.studies.backtesting.garch import GARCH
from svjax.studies.backtesting.var_tests import var_tests
from svjax.studies.runner import Rows

SIDES = ("long", "short")


@dataclass(frozen=True)
class Plan:
    """The windows of a backtest, and what it keeps of each."""

    window: int
    expanding: bool
    refit_every: int
    levels: tuple[float, ...]
    horizons: tuple[int, ...]
    demean: bool

    def first_day(self, day: int) -> int:
        """Where the window that ends before `day` starts."""
        return 0 if self.expanding else day - self.window

    def describe(self) -> str:
        """The windows in a few words."""
        kind = "expanding from" if self.expanding else "rolling,"
        every = "day" if self.refit_every == 1 else f"{self.refit_every:,} days"
        return f"{kind} {self.window:,} days, refitted every {every}"


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """Out-of-sample forecasts. `svjax.backtest` makes it.

    Every Series and table is indexed by the day that is forecast, and is in the units of the
    returns.
    """

    model: Any
    method: Method | None
    """None for a `GARCH`."""
    returns: pd.Series
    """The whole series, the first window included."""
    rule: str
    fixed: dict[str, float]
    _plan: Plan = field(kw_only=True)
    _rows: Rows = field(kw_only=True)
    _tails: dict[Any, risk.Tail] = field(default_factory=dict, init=False)

    def __post_init__(self) -> None:
        check_choice("rule", self.rule, risk.RULES)

    @property
    def realized(self) -> pd.Series:
        """The returns of the days that were forecast."""
        return self.returns.iloc[self._plan.window :].copy()

    @property
    def params(self) -> pd.DataFrame:
        """The estimates behind each day's forecast."""
        names = parameter_names(self.model, self.method)
        return pd.DataFrame(self._rows["values"].copy(), self._index, names)

    @property
    def status(self) -> pd.Series:
        """How the fit behind each day's forecast went.

        "ok"; "retried", if it converged only from other starts; "boundary", with an estimate at a
        bound; or "failed", if it did not converge and the forecast rests on the best values found.
        """
        return pd.Series(np.array(STATUSES)[self._rows["status"]], self._index, name="status")

    @property
    def fits(self) -> dict[str, int]:
        """The number of fits with each `status`."""
        counts = np.bincount(self._rows["status"][:: self._plan.refit_every], minlength=4)
        return dict(zip(STATUSES, counts.tolist(), strict=True))

    @property
    def warnings(self) -> tuple[str, ...]:
        """All that needs attention, in plain words. Empty if nothing does."""
        faults = {"failed": "did not converge", "boundary": "ended at a bound"}
        fits, status = self.fits, self.status
        return tuple(
            f"{fits[name]:,} of {sum(fits.values()):,} fits {fault}, the first for "
            f"{describe_label((status == name).idxmax())}. Their forecasts are kept, and marked in "
            "the status. A longer window or a simpler model may help."
            for name, fault in faults.items()
            if fits[name]
        )

    def value_at_risk(
        self, level: float = 0.01, side: str = "long", rule: str | None = None
    ) -> pd.Series:
        """Each day's one-day value-at-risk; see `Fit.value_at_risk`.

        The "model" rule serves any level, and the others those given to `backtest`. None is the
        backtest's own rule.
        """
        return self._series(self._tail(level, side, rule).value_at_risk, "value_at_risk")

    def expected_shortfall(
        self, level: float = 0.01, side: str = "long", rule: str | None = None
    ) -> pd.Series:
        """The mean return beyond `value_at_risk`, with the same arguments and sign."""
        return self._series(self._tail(level, side, rule).expected_shortfall, "expected_shortfall")

    def variance(self, horizon: int = 1, cumulative: bool = False) -> pd.Series:
        """The variance that was forecast on the eve of each day for `horizon` days ahead.

        So horizon 1 is that day itself. `cumulative` sums over all the days up to the horizon.
        """
        check_count("horizon", horizon)
        if horizon > max(self._plan.horizons):
            raise InputError(f"This backtest stops short of {horizon} days. Add it to horizons=.")
        days = self._rows["variance"][:, :horizon]
        return self._series(days.sum(axis=1) if cumulative else days[:, -1], "variance")

    def forecasts(self) -> pd.DataFrame:
        """All the daily figures in one table."""
        columns = {"return": self.realized}
        columns |= {f"variance_{days}": self.variance(days) for days in self._plan.horizons}
        for side in SIDES:
            for level in self._plan.levels:
                columns[f"value_at_risk_{side}_{level:g}"] = self.value_at_risk(level, side)
                columns[f"expected_shortfall_{side}_{level:g}"] = self.expected_shortfall(
                    level, side
                )
        return pd.concat([pd.DataFrame(columns), self.params, self.status], axis=1)

    def tests(
        self, level: float = 0.01, side: str = "long", rule: str | None = None
    ) -> pd.DataFrame:
        """`var_tests` of these forecasts."""
        quantiles, shortfalls = self._tail(level, side, rule)
        return var_tests(self.realized, quantiles, level, side, expected_shortfall=shortfalls)

    def summary(self, rule: str | None = None) -> pd.DataFrame:
        """For each side and level: the `violations`, how many were `expected`, their `rate`, and
        the p-value of each test. NaN is a test that has too few violations; `tests` says why."""
        rows, days = {}, self.realized.count()
        for side in SIDES:
            for level in self._plan.levels:
                count = int(self.violations(level, side, rule).sum())
                pvalues = self.tests(level, side, rule)["pvalue"].drop("traffic_light")
                counts = {"violations": count, "expected": level * days, "rate": count / days}
                rows[side, level] = counts | pvalues.to_dict()
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis(["side", "level"])

    def violations(
        self, level: float = 0.01, side: str = "long", rule: str | None = None
    ) -> pd.Series:
        """Whether each day's return went beyond its value-at-risk."""
        excess = self.realized - self._tail(level, side, rule).value_at_risk
        return (excess < 0 if side == "long" else excess > 0).rename("violation")

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the backtest and its data to one file, which `svjax.load` reads."""
        write_archive(path, "backtest", self._content())

    def __repr__(self) -> str:
        flags = f"; {len(self.warnings)} warning(s)" if self.warnings else ""
        days = f"{len(self._index):,} forecasts, {self._plan.describe()}"
        return f"<Backtest of {self.model.describe()}: {days}{flags}>"

    @property
    def _index(self) -> pd.Index:
        return self.returns.index[self._plan.window :]

    @cached_property
    def _errors(self) -> ErrorDistribution:
        return self.model.distribution({k: x.to_numpy() for k, x in self.params.items()})

    @cached_property
    def _nodes(self) -> tuple[np.ndarray, np.ndarray]:
        """Each day's predictive distribution, as weighted values of the volatility."""
        mean, spread = self._rows["log_variance"][:, 0], self._rows["spread"]
        if spread.any():
            return volatility_nodes(mean, spread)
        return np.exp(mean / 2)[None], np.ones((1, 1))

    def _series(self, values: np.ndarray, name: str) -> pd.Series:
        return pd.Series(values.copy(), self._index, name=name)

    def _tail(self, level: float, side: str, rule: str | None) -> risk.Tail:
        risk.check_request(level, side)
        rule, counts = self.rule if rule is None else rule, self._rows["nobs"]
        check_choice("rule", rule, risk.RULES)
        if rule == "residuals":
            risk.check_residual_count(counts.min() - 1, level)
            tail = self._residual_tail(level, side)
        else:
            if level not in self._tails:
                self._tails[level] = risk.scale_mixture_tail(
                    self._errors, *self._nodes, level, "long"
                )
            tail = risk.Tail(*(x if side == "long" else -x for x in self._tails[level]))
            if rule == "auto" and counts.max() >= risk.DAYS_FOR_RESIDUALS:
                tail = risk.automatic_tail(tail, self._residual_tail(level, side), counts, level)
        return risk.Tail(*(x + self._rows["mean"] for x in tail))

    def _residual_tail(self, level: float, side: str) -> risk.Tail:
        if level not in self._plan.levels:
            raise InputError(
                f"This backtest kept no residual quantile at {level}. Add it to levels=, or use "
                "rule='model'."
            )
        at = SIDES.index(side), self._plan.levels.index(level)
        return risk.Tail(*self._rows["residual_tails"][:, at[0], :, at[1]].T)

    def _design(self) -> dict[str, Any]:
        return {
            "model": storage.model_content(self.model),
            "method": self.method and storage.method_content(self.method),
            "rule": self.rule,
            "fixed": self.fixed,
            **dataclasses.asdict(self._plan),
        }

    def _content(self) -> dict[str, Any]:
        return self._design() | {
            "returns": storage.series_content(self.returns),
            "rows": self._rows,
        }


def restore_backtest(content: dict[str, Any]) -> Backtest:
    """The backtest that `save` wrote."""
    return Backtest(
        storage.restore_model(content["model"], GARCH=GARCH),
        content["method"] and storage.restore_method(content["method"]),
        pd.Series(**content["returns"]),
        content["rule"],
        content["fixed"],
        _plan=Plan(*(content[each.name] for each in dataclasses.fields(Plan))),
        _rows=content["rows"],
    )
