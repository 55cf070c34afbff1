"""Several backtests of the same days, side by side."""

import abc
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Generic, TypedDict, TypeVar

import pandas as pd

from svjax.data.archive import write_archive
from svjax.data.files import FilePath
from svjax.exceptions import check_choice, collected
from svjax.studies.backtest import LOSSES, PANEL_LOSSES, panel_result, series_result
from svjax.studies.backtest import losses as scoring
from svjax.studies.backtest.loss_tests import confidence_set_pvalues, equal_loss_test
from svjax.studies.backtest.panel_result import PanelBacktest, SavedPanelBacktest
from svjax.studies.backtest.result import BaseBacktest
from svjax.studies.backtest.series_result import Backtest, SavedBacktest

Run = TypeVar("Run", bound=BaseBacktest)
Saved = TypeVar("Saved")


class SavedComparison(TypedDict, Generic[Saved]):
    """A comparison in a file."""

    backtests: list[tuple[str, Saved]]
    level: float
    side: str
    seed: int


@dataclass(frozen=True, eq=False, repr=False)
class BaseComparison(abc.ABC, Generic[Run]):
    """The ranking and the tests, whatever the losses are."""

    backtests: dict[str, Run]
    level: float
    side: str
    seed: int

    _kind: ClassVar[str]
    _loss_names: ClassVar[tuple[str, ...]]
    """The first is the default."""
    _separator: ClassVar[str]

    @property
    def warnings(self) -> tuple[str, ...]:
        """The warnings of all the backtests."""
        each = {name: run.warnings for name, run in self.backtests.items()}
        first, *others = map(self._about_all, self.backtests.values())
        shared = [text for text in first if all(text in other for other in others)]
        own = [f"{name}: {text}" for name in each for text in each[name] if text not in shared]
        return (*shared, *own)

    def losses(self, loss: str | None = None) -> pd.DataFrame:
        """Each day's loss, one column a model, on the days that have one. The class lists the
        losses."""
        loss = self._loss_names[0] if loss is None else loss
        check_choice("loss", loss, self._loss_names)
        return pd.DataFrame({name: table[loss] for name, table in self._losses.items()}).dropna()

    def summary(self, loss: str | None = None) -> pd.DataFrame:
        """The models, best first by `loss`, with the figures that the class describes.

        `dm_pvalue` is the Diebold-Mariano test against the best. Models with an `mcs_pvalue`
        above 0.1 form the 90% model confidence set.
        """
        daily = self.losses(loss)
        order = daily.mean().sort_values(kind="stable").index.rename("model")
        ranks = pd.DataFrame({"rank": range(1, len(order) + 1)}, order)
        tests = pd.DataFrame(index=order)
        tests["dm_pvalue"] = [self.diebold_mariano(x, order[0], loss)["pvalue"] for x in order]
        tests["mcs_pvalue"] = confidence_set_pvalues(daily, self.seed)
        with collected():  # doubts about the forecasts are in `warnings`
            return self._summary(ranks, tests)

    def diebold_mariano(self, first: str, second: str, loss: str | None = None) -> pd.Series:
        """The `statistic` and `pvalue` of equal mean losses. A negative one favours `first`."""
        for name in (first, second):
            check_choice("Each model", name, self.backtests)
        daily, days = self.losses(loss), str(loss).rpartition("_")[2]
        differences = (daily[first] - daily[second]).to_numpy()
        found = equal_loss_test(differences, int(days) if days.isdigit() else 1)
        return pd.Series(found, ["statistic", "pvalue"])

    def save(self, path: FilePath) -> None:
        """Write all the backtests to one file, which `svjax.load` reads."""
        backtests = [[name, self._content(run)] for name, run in self.backtests.items()]
        options = {"level": self.level, "side": self.side, "seed": self.seed}
        write_archive(path, self._kind, {"backtests": backtests, **options})

    def __repr__(self) -> str:
        return f"<Comparison of {self._separator.join(self.backtests)}; see summary()>"

    @cached_property
    def _losses(self) -> dict[str, pd.DataFrame]:
        with collected():
            return {name: self._daily_losses(run) for name, run in self.backtests.items()}

    @abc.abstractmethod
    def _daily_losses(self, run: Run) -> pd.DataFrame: ...

    @abc.abstractmethod
    def _about_all(self, run: Run) -> tuple[str, ...]:
        """The warnings that are said once, if every backtest has them."""

    @abc.abstractmethod
    def _summary(self, ranks: pd.DataFrame, tests: pd.DataFrame) -> pd.DataFrame: ...

    @abc.abstractmethod
    def _content(self, run: Run) -> Mapping[str, object]: ...


class Comparison(BaseComparison[Backtest]):
    """Backtests of several models of one series, on the same windows. `svjax.compare` makes it.

    The loss "quantile" scores the value-at-risk, and the default, "joint", the expected shortfall
    with it. "log_score" is minus the predictive log-density. "mse", "mae" and "qlike" score the
    variance against the squared return. "log_square_1", "_5" and "_10" sum the squared errors of
    log r^2 over that many days.

    The `summary` has the mean of every loss. Its `violation_rate` and `kupiec_pvalue` are of the
    value-at-risk, and `flagged_fits` counts those that failed or ended at a bound.
    """

    _kind, _loss_names, _separator = "comparison", LOSSES, ", "

    def _daily_losses(self, run: Backtest) -> pd.DataFrame:
        return scoring.daily_losses(run, self.level, self.side)

    def _about_all(self, run: Backtest) -> tuple[str, ...]:
        return run.record.about_data

    def _summary(self, ranks: pd.DataFrame, tests: pd.DataFrame) -> pd.DataFrame:
        runs = [self.backtests[name] for name in ranks.index]
        tail = (self.level, self.side)
        table = ranks.assign(**{name: self.losses(name).mean() for name in LOSSES}).join(tests)
        return table.assign(
            violation_rate=[run.violations(*tail).sum() / run.realized.count() for run in runs],
            kupiec_pvalue=[run.tests(*tail).loc["kupiec", "pvalue"] for run in runs],
            flagged_fits=[run.fits["failed"] + run.fits["boundary"] for run in runs],
        )

    def _content(self, run: Backtest) -> Mapping[str, object]:
        return series_result.backtest_content(run)


class PanelComparison(BaseComparison[PanelBacktest]):
    """Backtests of several models of a panel, on the same windows. `svjax.compare` makes it.

    The default loss, "log_score", is minus that score. "minimum_variance" is the squared return of
    that portfolio, and "quantile" scores the given portfolio's value-at-risk.

    The `summary` has each model's `PanelBacktest.summary`.
    """

    _kind, _loss_names, _separator = "panel_comparison", PANEL_LOSSES, "; "

    def _daily_losses(self, run: PanelBacktest) -> pd.DataFrame:
        return scoring.daily_panel_losses(run, self.level, self.side)

    def _about_all(self, run: PanelBacktest) -> tuple[str, ...]:
        return run.warnings

    def _summary(self, ranks: pd.DataFrame, tests: pd.DataFrame) -> pd.DataFrame:
        rows = [self.backtests[name].summary(self.level, self.side) for name in ranks.index]
        return ranks.join([pd.DataFrame(rows).set_axis(ranks.index), tests])

    def _content(self, run: PanelBacktest) -> Mapping[str, object]:
        return panel_result.backtest_content(run)


def restore_comparison(content: SavedComparison[SavedBacktest]) -> Comparison:
    """The comparison that `save` wrote."""
    runs = {name: series_result.restore_backtest(each) for name, each in content["backtests"]}
    return Comparison(runs, content["level"], content["side"], content["seed"])


def restore_panel_comparison(content: SavedComparison[SavedPanelBacktest]) -> PanelComparison:
    """The same, of a panel."""
    runs = {name: panel_result.restore_backtest(each) for name, each in content["backtests"]}
    return PanelComparison(runs, content["level"], content["side"], content["seed"])
