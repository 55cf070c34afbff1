"""Several backtests of the same days, side by side."""

import abc
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Generic, TypedDict, TypeVar

import pandas as pd

from svjax.data.archive import write_archive
from svjax.data.files import FilePath
from svjax.exceptions import check_choice, collected, only_warnings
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
        first, *others = (only_warnings(self._about_all(run)) for run in self.backtests.values())
        shared = [text for text in first if all(text in other for other in others)]
        own = [f"{name}: {text}" for name in each for text in each[name] if text not in shared]
        return (*shared, *own)

    @property
    def notes(self) -> tuple[str, ...]:
        """The notes of all the backtests."""
        return tuple(f"{k}: {text}" for k, run in self.backtests.items() for text in run.notes)

    def losses(self, loss: str | None = None) -> pd.DataFrame:
        """Each day's loss, with one column for each model. Days without a loss are left out.

        Args:
            loss: One of the losses that the class lists.
        """
        loss = self._loss_names[0] if loss is None else loss
        check_choice("loss", loss, self._loss_names)
        return pd.DataFrame({name: table[loss] for name, table in self._losses.items()}).dropna()

    def summary(self, loss: str | None = None) -> pd.DataFrame:
        """Rank the models, with the best first.

        Args:
            loss: The loss to rank by. The class lists them.

        Returns:
            One row for each model. `dm_pvalue` is the Diebold-Mariano test against the best. The
            models whose `mcs_pvalue` is above 0.1 form the 90% model confidence set. The class
            describes the other columns.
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
        """Test whether two models have the same mean loss.

        Args:
            first: The label of one model.
            second: The label of the other.
            loss: One of the losses that the class lists.

        Returns:
            The `statistic` and its two-sided `pvalue`. A negative statistic favours `first`.
        """
        for name in (first, second):
            check_choice("Each model", name, self.backtests)
        daily, days = self.losses(loss), str(loss).rpartition("_")[2]
        differences = (daily[first] - daily[second]).to_numpy()
        found = equal_loss_test(differences, int(days) if days.isdigit() else 1)
        return pd.Series(found, ["statistic", "pvalue"])

    def save(self, path: FilePath) -> None:
        """Write all the backtests to one file, which `svjax.load` reads.

        Args:
            path: The file to write. An existing file is replaced.
        """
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
    """Backtests of several models of one series, on the same windows. `compare` makes it.

    For every loss, lower is better:

    - "joint", the default, scores the value-at-risk and the expected shortfall together.
    - "quantile" scores the value-at-risk alone.
    - "log_score" is minus the predictive log-density.
    - "mse", "mae" and "qlike" score the variance against the squared return.
    - "log_square_1", "log_square_5" and "log_square_10" sum the squared errors of log r^2 over that
      many days.

    The `summary` has the mean of every loss. Its `violation_rate` and `kupiec_pvalue` judge the
    value-at-risk. `flagged_fits` counts the fits that failed or ended at a bound.

    Attributes:
        backtests: Each model's `Backtest`, by label.
        level: The tail probability of the value-at-risk that is scored.
        side: Its side, "long" or "short".
        seed: The random seed of the model confidence set.

    Examples:
        >>> import svjax as sv
        >>> returns = sv.datasets.sp500()
        >>> ranks = sv.compare(["sv"], returns, window=2500, refit_every=1000, rivals=["gjr"])
        >>> ranks.diebold_mariano("sv", "gjr", loss="log_score").round(2).to_dict()
        {'statistic': -1.14, 'pvalue': 0.25}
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
    """Backtests of several models of a panel, on the same windows. `compare` makes it.

    For every loss, lower is better:

    - "log_score", the default, is minus `PanelBacktest.log_scores`.
    - "minimum_variance" is the squared return of the minimum-variance portfolio.
    - "quantile" scores the value-at-risk of the given portfolio.

    The `summary` has each model's `PanelBacktest.summary`.

    Attributes:
        backtests: Each model's `PanelBacktest`, by label.
        level: The tail probability of the value-at-risk that is scored.
        side: Its side, "long" or "short".
        seed: The random seed of the model confidence set.

    Examples:
        >>> import svjax as sv
        >>> panel = sv.datasets.markets()
        >>> ranks = sv.compare(sv.Pool(), panel, window=500, rivals=["ewma"])
        >>> ranks.summary()["log_score"].round(2).to_dict()
        {'pool': 4.27, 'ewma': 4.19}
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
    """The comparison of a panel that `save` wrote."""
    runs = {name: panel_result.restore_backtest(each) for name, each in content["backtests"]}
    return PanelComparison(runs, content["level"], content["side"], content["seed"])
