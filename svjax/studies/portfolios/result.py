"""The result of a panel's backtest."""

import dataclasses
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from svjax.data.archive import Content, write_archive
from svjax.data.calendar import periods_per_year
from svjax.data.files import FilePath
from svjax.data.panel import typical_series
from svjax.data.returns import describe_label
from svjax.estimation import storage
from svjax.exceptions import collected
from svjax.forecasting import SIDES
from svjax.forecasting.book import Exposures, RecordedBook
from svjax.forecasting.factors import STRATA
from svjax.forecasting.laws import Law, ScaleMixture
from svjax.forecasting.money import is_in_percent
from svjax.forecasting.outlook import RecordedOutlook
from svjax.forecasting.plausibility import Yardstick
from svjax.forecasting.predictive import Predictive
from svjax.models.distributions.normal import Normal
from svjax.models.factor import FactorSV
from svjax.runtime.checkpoints import Rows
from svjax.studies.backtesting.record import Plan
from svjax.studies.backtesting.var_tests import var_tests
from svjax.studies.portfolios import RIVALS


class PanelRows(NamedTuple):
    """The design of a panel's backtest, and the rows of its days."""

    plan: Plan
    rows: Rows
    about_data: tuple[str, ...]


@dataclass(frozen=True, eq=False, repr=False)
class PanelBacktest:
    """Out-of-sample forecasts of a panel's covariance. `svjax.backtest` makes it.

    Every Series and table is indexed by the day that is forecast. A missing return counts as 0 in a
    portfolio, whose risk is then that of all its holdings.
    """

    model: FactorSV | str
    """Or a rival's name."""
    returns: pd.DataFrame
    weights: pd.Series
    """Of the portfolio whose value-at-risk is tested."""
    record: PanelRows = field(kw_only=True)
    """For the package's own use; it may change."""

    @property
    def realized(self) -> pd.Series:
        """That portfolio's returns."""
        return self._series("realized")

    @property
    def status(self) -> pd.Series:
        """Whether the fit behind each day was "ok", or "failed" to converge."""
        return self._series("converged").map({True: "ok", False: "failed"}).rename("status")

    @property
    def warnings(self) -> tuple[str, ...]:
        """All that needs attention, in plain words. Empty if nothing does."""
        faults = {
            "rest on a fit that did not converge": self.status == "failed",
            "come from a simpler model, since the fit of this one failed": self._series(
                "is_simpler"
            ),
            "leave out a holding that had under 50 returns in the window": self._series("left_out"),
        }
        found = [
            f"{days.sum():,} of {len(days):,} forecasts {fault}, the first for "
            f"{describe_label(days.idxmax())}."
            for fault, days in faults.items()
            if days.any()
        ]
        with collected() as doubts:
            self.value_at_risk(self.record.plan.levels[0])
        return (*self.record.about_data, *found, *doubts)

    def describe(self) -> str:
        """The model in a few words."""
        return RIVALS[self.model] if isinstance(self.model, str) else self.model.describe()

    def log_scores(self) -> pd.Series:
        """Each day's Gaussian log-density for each asset, without its constant. Higher is
        better."""
        return self._series("log_score")

    def minimum_variance_weights(self) -> pd.DataFrame:
        """Those that were chosen on the eve of each day, with short positions allowed."""
        return pd.DataFrame(self.record.rows["weights"].copy(), self._index, self.returns.columns)

    def minimum_variance_returns(self) -> pd.Series:
        """What those weights earned."""
        days = self.returns.iloc[self.record.plan.window :].fillna(0)
        return (self.minimum_variance_weights() * days).sum(axis=1).rename("minimum_variance")

    def variance(self) -> pd.Series:
        """The portfolio's, as forecast."""
        return self._series("variance")

    def value_at_risk(
        self,
        level: float = 0.01,
        side: str = "long",
        *,
        value: float | None = None,
        percent: bool | None = None,
    ) -> pd.Series:
        """The portfolio's on each day; see `Fit.value_at_risk`."""
        percent = value is not None and is_in_percent(typical_series(self.returns), percent)
        found = self._days.value_at_risk(level, side, value=value, percent=percent)
        return pd.Series(found, self._index, name="value_at_risk")

    def expected_shortfall(
        self,
        level: float = 0.01,
        side: str = "long",
        *,
        value: float | None = None,
        percent: bool | None = None,
    ) -> pd.Series:
        """The mean outcome beyond `value_at_risk`, with the same arguments and sign."""
        percent = value is not None and is_in_percent(typical_series(self.returns), percent)
        found = self._days.expected_shortfall(level, side, value=value, percent=percent)
        return pd.Series(found, self._index, name="expected_shortfall")

    def violations(self, level: float = 0.01, side: str = "long") -> pd.Series:
        """Whether each day's return went beyond its value-at-risk."""
        excess = self.realized - self.value_at_risk(level, side)
        return (excess < 0 if side == "long" else excess > 0).rename("violation")

    def tests(self, level: float = 0.01, side: str = "long", seed: int = 0) -> pd.DataFrame:
        """`var_tests` of the portfolio's forecasts."""
        limits, shortfalls = self.value_at_risk(level, side), self.expected_shortfall(level, side)
        return var_tests(
            self.realized, limits, level, side, expected_shortfall=shortfalls, seed=seed
        )

    def summary(self, level: float = 0.01, side: str = "long") -> pd.Series:
        """The mean `log_score`; the annual `minimum_variance_volatility`, and that portfolio's
        `turnover`, the mean daily sum of its weights' changes; and the `violation_rate` and
        `kupiec_pvalue` of the given portfolio's value-at-risk."""
        periods, weights = periods_per_year(self.returns.index), self.minimum_variance_weights()
        figures = {
            "log_score": self.log_scores().mean(),
            "minimum_variance_volatility": self.minimum_variance_returns().std() * periods**0.5,
            "turnover": weights.diff().iloc[1:].abs().sum(axis=1).mean(),
            "violation_rate": self.violations(level, side).sum() / self.realized.count(),
            "kupiec_pvalue": self.tests(level, side).loc["kupiec", "pvalue"],
        }
        return pd.Series(figures, name=self.describe())

    def forecasts(self, *, value: float | None = None, percent: bool | None = None) -> pd.DataFrame:
        """All the daily figures but the weights. A `value` adds the portfolio's risk in money."""
        columns = [self.realized.rename("return"), self.variance()]
        for side, level in ((x, level) for x in SIDES for level in self.record.plan.levels):
            for suffix, amount in (
                {"": None} | ({} if value is None else {"_money": value})
            ).items():
                for measure in (self.value_at_risk, self.expected_shortfall):
                    found = measure(level, side, value=amount, percent=percent)
                    columns.append(found.rename(f"{found.name}{suffix}_{side}_{level:g}"))
        return pd.concat(
            [*columns, self.log_scores(), self.minimum_variance_returns(), self.status], axis=1
        )

    def save(self, path: FilePath) -> None:
        """Write the backtest and its data to one file, which `svjax.load` reads."""
        write_archive(path, "panel_backtest", backtest_content(self))

    def __repr__(self) -> str:
        flags = f"; {len(self.warnings)} warning(s)" if self.warnings else ""
        days = f"{len(self._index):,} forecasts, {self.record.plan.describe()}"
        return f"<Backtest of {self.describe()}: {days}{flags}>"

    @property
    def _index(self) -> pd.Index:
        return self.returns.index[self.record.plan.window :]

    @cached_property
    def _days(self) -> Predictive[np.ndarray]:
        rows, past = self.record.rows, self.returns.fillna(0).to_numpy() @ self.weights.to_numpy()
        law: Law = ScaleMixture(Normal(), np.maximum(rows["scales"], np.finfo(float).tiny), STRATA)
        outlook = RecordedOutlook(
            law, rows["variance"][None], rows["variance"][None], 0 * rows["mean"]
        )
        yardstick = Yardstick.of(past, np.arange(self.record.plan.window, len(past)))
        first_window = self.returns.iloc[: self.record.plan.window].fillna(0).to_numpy()
        exposures = Exposures(self.weights.to_numpy(), first_window)
        return RecordedBook(outlook, rows["mean"], yardstick, exposures)

    def _series(self, name: str) -> pd.Series:
        return pd.Series(self.record.rows[name].copy(), self._index, name=name)


def completed_rows(rows: Rows) -> Rows:
    """Rows of any release, with all that this one keeps."""
    return {"is_simpler": np.zeros_like(rows["converged"])} | rows if rows else rows


def design_content(model: FactorSV | str, plan: Plan) -> Content:
    """All but the data that decides the rows."""
    content = model if isinstance(model, str) else storage.model_content(model)
    return {"model": content, **dataclasses.asdict(plan)}


def backtest_content(backtest: PanelBacktest) -> Content:
    """As the plain content of an archive."""
    record = backtest.record
    return design_content(backtest.model, record.plan) | {
        "returns": storage.frame_content(backtest.returns),
        "weights": backtest.weights.to_numpy(),
        "rows": record.rows,
        "about_data": list(record.about_data),
    }


def restore_backtest(content: Content) -> PanelBacktest:
    """The inverse of `backtest_content`."""
    frame, model = pd.DataFrame(**content["returns"]), content["model"]
    plan = Plan(*(content[each.name] for each in dataclasses.fields(Plan)))
    return PanelBacktest(
        model if isinstance(model, str) else storage.restore_model(model),
        frame,
        pd.Series(content["weights"], frame.columns, name="weight"),
        record=PanelRows(plan, completed_rows(content["rows"]), tuple(content["about_data"])),
    )
