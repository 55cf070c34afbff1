"""The result of a panel's backtest."""

import dataclasses
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar, NotRequired, cast

import numpy as np
import pandas as pd

from svjax.data.archive import write_archive
from svjax.data.calendar import periods_per_year
from svjax.data.files import FilePath
from svjax.data.returns import describe_label
from svjax.estimation.families import short_names
from svjax.estimation.families.base import PanelFamily
from svjax.estimation.families.lookup import family_of, named_model
from svjax.estimation.families.storage import (
    SavedFrame,
    SavedSpec,
    UnknownFeatureError,
    frame_content,
    model_content,
    restore_model,
)
from svjax.exceptions import check_choice
from svjax.forecasting.book import Exposures, RecordedBook
from svjax.forecasting.distributions import EmpiricalBatch, ForecastDistribution, ScaleMixture
from svjax.forecasting.factors import STRATA
from svjax.forecasting.plausibility import PlausibilityCheck
from svjax.forecasting.predictive import Predictive
from svjax.forecasting.process import RecordedProcess
from svjax.forecasting.tail_fit import FittedTail
from svjax.models.base import Model
from svjax.models.distributions.normal import Normal
from svjax.runtime.checkpoints import Rows
from svjax.studies.backtest.result import BacktestRecord, BaseBacktest
from svjax.studies.backtest.schedule import SavedSchedule, restore_schedule


class SavedPanelBacktest(SavedSchedule):
    """A panel's backtest in a file."""

    model: SavedSpec | str
    returns: SavedFrame
    weights: np.ndarray
    rows: Rows
    about_data: list[str]
    rule: NotRequired[str]


@dataclass(frozen=True, eq=False)
class PanelBacktestRecord(BacktestRecord):
    """The design and the rows of a panel's backtest."""

    family: PanelFamily
    rule: str
    """The default of the risk measures."""

    def design(self) -> dict[str, object]:
        shown = self.family.shown_model
        content = shown if isinstance(shown, str) else model_content(self.family.model)
        return {"model": content, **dataclasses.asdict(self.schedule)}


@dataclass(frozen=True, eq=False, repr=False)
class PanelBacktest(BaseBacktest):
    """Out-of-sample forecasts of a panel's covariance. `backtest` makes it.

    Every Series and table is indexed by the day that is forecast, and is in the units of the
    returns. A missing return counts as 0 in the portfolio's return. The forecast risk is still that
    of all its holdings.

    Attributes:
        model: A `Pool`, a `FactorSV`, or the name of a rival.
        returns: The whole panel, with the first window.
        weights: The portfolio whose value-at-risk is tested.

    Examples:
        >>> import svjax as sv
        >>> backtest = sv.backtest("ewma", sv.datasets.markets(), window=500)
        >>> backtest.summary().round(2)
        log_score                      4.19
        minimum_variance_volatility    0.14
        turnover                       0.11
        violation_rate                 0.02
        kupiec_pvalue                  0.20
        Name: EWMA, dtype: float64
    """

    model: Model | str
    returns: pd.DataFrame
    weights: pd.Series
    record: PanelBacktestRecord = field(kw_only=True)
    """For the package's own use; it may change."""

    _checked_sides: ClassVar = ("long",)

    @property
    def realized(self) -> pd.Series:
        """The portfolio's return on each day that was forecast."""
        return self._series("realized")

    @property
    def status(self) -> pd.Series:
        """Whether the fit behind each day was "ok", or "failed" to converge."""
        return self._series("converged").map({True: "ok", False: "failed"}).rename("status")

    def describe(self) -> str:
        """The model in a few words."""
        return self.record.family.model.describe()

    def log_scores(self) -> pd.Series:
        """Each day's Gaussian log-density per asset, without its constant. Higher is better."""
        return self._series("log_score")

    def minimum_variance_weights(self) -> pd.DataFrame:
        """The minimum-variance weights that were chosen the evening before each day.

        Short positions are allowed.
        """
        return pd.DataFrame(self.record.rows["weights"].copy(), self._index, self.returns.columns)

    def minimum_variance_returns(self) -> pd.Series:
        """The return that the `minimum_variance_weights` earned on each day."""
        days = self.returns.iloc[self.record.schedule.window :].fillna(0)
        return (self.minimum_variance_weights() * days).sum(axis=1).rename("minimum_variance")

    def variance(self) -> pd.Series:
        """The portfolio's variance, as it was forecast for each day."""
        return self._series("variance")

    def tests(
        self, level: float = 0.01, side: str = "long", seed: int = 0, rule: str | None = None
    ) -> pd.DataFrame:
        """Test the portfolio's value-at-risk and expected shortfall; see `var_tests`.

        Args:
            level: The tail probability: 0.01 for a 99% value-at-risk.
            side: "long" for the lower tail, or "short" for the upper tail.
            seed: The random seed of the simulated p-values.
            rule: How the tail is found; see `Fit.value_at_risk`. The default is the backtest's own
                rule.
        """
        return self._tests(level, side, rule, seed)

    def summary(self, level: float = 0.01, side: str = "long") -> pd.Series:
        """The main scores of the forecasts.

        Args:
            level: The tail probability: 0.01 for a 99% value-at-risk.
            side: "long" for the lower tail, or "short" for the upper tail.

        Returns:
            `log_score` is the mean of `log_scores`. `minimum_variance_volatility` is the annual
            volatility of that portfolio, and `turnover` the mean daily sum of its weights' changes.
            `violation_rate` and `kupiec_pvalue` judge the value-at-risk of the given portfolio.
        """
        periods = periods_per_year(self.returns.index)
        weights = self.minimum_variance_weights()
        figures = {
            "log_score": self.log_scores().mean(),
            "minimum_variance_volatility": self.minimum_variance_returns().std() * periods**0.5,
            "turnover": weights.diff().iloc[1:].abs().sum(axis=1).mean(),
            "violation_rate": self.violations(level, side).sum() / self.realized.count(),
            "kupiec_pvalue": self.tests(level, side).loc["kupiec", "pvalue"],
        }
        return pd.Series(figures, name=self.describe())

    def forecasts(self, *, value: float | None = None, percent: bool | None = None) -> pd.DataFrame:
        """All the daily forecasts in one table, without the minimum-variance weights.

        Args:
            value: What the position is worth, to add its risk in money.
            percent: With a `value`, whether 1 stands for 1% in the returns. By default svjax judges
                that from their size.
        """
        columns = [self.realized.rename("return"), self.variance()]
        columns += self._risk_columns(value, percent)
        return pd.concat(
            [*columns, self.log_scores(), self.minimum_variance_returns(), self.status], axis=1
        )

    def save(self, path: FilePath) -> None:
        """Write the backtest and its data to one file, which `svjax.load` reads.

        Args:
            path: The file to write. An existing file is replaced.
        """
        write_archive(path, "panel_backtest", backtest_content(self))

    def _subject(self) -> str:
        return self.describe()

    def _fit_warnings(self) -> list[str]:
        faults = {
            "rest on a fit that did not converge": self.status == "failed",
            "come from a simpler model, since the fit of this one failed": self._series(
                "is_simpler"
            ),
            "leave out a holding that had under 50 returns in the window": self._series("left_out"),
        }
        return [
            f"{days.sum():,} of {len(days):,} forecasts {fault}, the first for "
            f"{describe_label(days.idxmax())}."
            for fault, days in faults.items()
            if days.any()
        ]

    def _days(self, rule: str | None) -> Predictive[np.ndarray]:
        if rule is not None:
            check_choice("For a panel, rule", rule, ("auto", "model"))
        rule = rule or self.record.rule
        if rule not in self._predictives:
            self._predictives[rule] = self._predictive(self._distribution(rule))
        return self._predictives[rule]

    @cached_property
    def _predictives(self) -> dict[str, Predictive[np.ndarray]]:
        return {}

    def _distribution(self, rule: str) -> ForecastDistribution:
        """Files before format version 5 hold no tails, and keep the model's."""
        rows, tiny = self.record.rows, np.finfo(float).tiny
        if "outcomes" in rows:
            return EmpiricalBatch(rows["outcomes"])
        if rule == "auto" and "tail" in rows and not np.isnan(rows["tail"]).any():
            volatilities = np.maximum(np.sqrt(rows["variance"]), tiny)
            return FittedTail(*rows["tail"].T).distribution(volatilities)
        return ScaleMixture(Normal(), np.maximum(rows["scales"], tiny), STRATA)

    def _predictive(self, distribution: ForecastDistribution) -> Predictive[np.ndarray]:
        rows = self.record.rows
        past = self.returns.fillna(0).to_numpy() @ self.weights.to_numpy()
        process = RecordedProcess(
            distribution, rows["variance"][None], rows["variance"][None], 0 * rows["mean"]
        )
        plausibility = PlausibilityCheck.of(past, np.arange(self.record.schedule.window, len(past)))
        first_window = self.returns.iloc[: self.record.schedule.window].fillna(0).to_numpy()
        exposures = Exposures(self.weights.to_numpy(), first_window)
        return RecordedBook(process, rows["mean"], plausibility, exposures)

    def _series(self, name: str) -> pd.Series:
        return pd.Series(self.record.rows[name].copy(), self._index, name=name)


def completed_rows(rows: Rows) -> Rows:
    """Rows of any release, with all that this one keeps."""
    return {"is_simpler": np.zeros_like(rows["converged"])} | rows if rows else rows


def resumed_rows(rows: Rows) -> Rows:
    """The rows of a checkpoint.

    One from before the fitted tails goes on by the model's own rule.
    """
    if not rows or "outcomes" in rows:
        return rows
    return {"tail": np.full((len(rows["mean"]), 3), np.nan)} | completed_rows(rows)


def backtest_content(backtest: PanelBacktest) -> dict[str, object]:
    """The backtest as the plain content of an archive; see `SavedPanelBacktest`."""
    record = backtest.record
    return record.design() | {
        "returns": frame_content(backtest.returns),
        "weights": backtest.weights.to_numpy(),
        "rows": record.rows,
        "about_data": list(record.about_data),
        "rule": record.rule,
    }


def restore_backtest(content: SavedPanelBacktest) -> PanelBacktest:
    """The inverse of `backtest_content`."""
    frame = pd.DataFrame(**content["returns"])
    saved = content["model"]
    if isinstance(saved, str) and saved not in short_names(is_panel=True):
        raise UnknownFeatureError(repr(saved), None)
    model = named_model(saved) if isinstance(saved, str) else restore_model(saved)
    record = PanelBacktestRecord(
        restore_schedule(content),
        completed_rows(content["rows"]),
        tuple(content["about_data"]),
        cast("PanelFamily", family_of(model)),
        content.get("rule", "model"),
    )
    weights = pd.Series(content["weights"], frame.columns, name="weight")
    return PanelBacktest(record.family.shown_model, frame, weights, record=record)
