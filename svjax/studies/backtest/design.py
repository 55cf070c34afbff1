"""The one driver of a backtest. A series and a panel each say how to make a day's row."""

import abc
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar, Generic, NamedTuple, Self, TypeAlias

import pandas as pd

from svjax.data.returns import ReturnsLike
from svjax.estimation.methods.base import Method
from svjax.models.base import Model
from svjax.runtime.checkpoints import Checkpoint, Rows, collect
from svjax.runtime.cores import worker_count
from svjax.studies.backtest.comparison import BaseComparison, Run
from svjax.studies.backtest.options import BacktestOptions
from svjax.studies.backtest.schedule import Schedule

ModelWithMethod: TypeAlias = tuple[Model, str | Method | None]


class Job(NamedTuple, Generic[Run]):
    """A backtest that is ready to run."""

    work: Callable[[int, int], Iterator[Rows]]
    """Yields the rows of the forecasts from one number up to another."""
    chunk: int
    """The forecasts in each call. It starts cold, so neither threads nor a restart can change a
    result."""
    checkpoint: Checkpoint
    is_parallel: bool
    result: Callable[[Rows], Run]


@dataclass(frozen=True, eq=False)
class BacktestDesign(abc.ABC, Generic[Run]):
    """A user's returns and windows, checked. Several models can be run on it."""

    returns: pd.Series | pd.DataFrame
    schedule: Schedule

    comparison: ClassVar[type[BaseComparison]]
    refit_in_comparisons: ClassVar[int]
    """The default of `refit_every` there."""

    @classmethod
    @abc.abstractmethod
    def of(cls, returns: ReturnsLike, window: int | None, options: BacktestOptions) -> Self:
        """Build the design from a user's arguments."""

    @classmethod
    @abc.abstractmethod
    def entry(cls, given: object) -> tuple[str, ModelWithMethod]:
        """One of the models of a comparison, checked, with its usual label."""

    @classmethod
    @abc.abstractmethod
    def rivals(
        cls, asked: Sequence[str] | None, models: list[Model], has_measure: bool
    ) -> list[str]:
        """The short names of the rivals that were asked for, or of the usual ones."""

    @abc.abstractmethod
    def job(self, model: Model, options: BacktestOptions) -> Job[Run]:
        """The work for this model."""

    @property
    def scored_days(self) -> int:
        """The number of forecasts that have a return to be compared with."""
        return len(self.returns) - self.schedule.window

    def run(self, model: Model, options: BacktestOptions, label: str = "Backtest") -> Run:
        """The backtest, whose warnings are left to the caller."""
        job = self.job(model, options)
        rows = collect(
            job.work,
            len(self.returns) - self.schedule.window,
            job.chunk,
            checkpoint=job.checkpoint,
            workers=worker_count() if job.is_parallel else 1,
            label=label,
            unit="day",
            show=options["progress"],
        )
        return job.result(rows)
