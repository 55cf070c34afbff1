"""What the backtests of a series and of a panel both offer."""

import abc
import contextlib
import itertools
from dataclasses import dataclass
from typing import ClassVar, Unpack

import numpy as np
import pandas as pd

from svjax.estimation.results.risk import MoneyOptions, TailRequest, risk_methods
from svjax.exceptions import InputError, collected, counts_text, only_notes, only_warnings
from svjax.forecasting import SIDES
from svjax.forecasting.predictive import Predictive
from svjax.runtime.checkpoints import Rows
from svjax.studies.backtest.schedule import Schedule
from svjax.studies.backtest.var_tests import var_tests


@dataclass(frozen=True, eq=False)
class BacktestRecord(abc.ABC):
    """The design of a backtest, and the rows of its days."""

    schedule: Schedule
    rows: Rows
    about_data: tuple[str, ...]
    """Warnings that do not depend on the forecasts."""

    @abc.abstractmethod
    def design(self) -> dict[str, object]:
        """All but the data that decides the rows."""


class BaseBacktest(abc.ABC):
    """Out-of-sample forecasts, indexed by the day that is forecast, in the units of the returns."""

    returns: pd.Series | pd.DataFrame
    record: BacktestRecord

    @property
    @abc.abstractmethod
    def realized(self) -> pd.Series:
        """The returns of the days that were forecast."""

    @property
    def warnings(self) -> tuple[str, ...]:
        """What you should act on, in the data, the fits and the forecasts."""
        # The residuals may not reach the level.
        with collected() as about_forecasts, contextlib.suppress(InputError):
            for side in self._checked_sides:
                self.value_at_risk(self.record.schedule.levels[0], side)
        return only_warnings([*self.record.about_data, *self._fit_warnings(), *about_forecasts])

    @property
    def notes(self) -> tuple[str, ...]:
        """What is worth knowing but needs no action, such as windows that had no measure yet."""
        return only_notes([*self.record.about_data, *self._fit_warnings()])

    def _tail(
        self,
        level: float = 0.01,
        side: str = "long",
        rule: str | None = None,
        **options: Unpack[MoneyOptions],
    ) -> TailRequest[pd.Series]:
        """It is the figure that was forecast for each day, one day ahead. The default rule is the
        backtest's own. The rule "residuals" serves only the levels that were given to
        `backtest`, and a panel does not have it.

        Returns:
            A Series by forecast day, in the units of the returns or in money.
        """
        return TailRequest(self._days(rule), level, side, days=self._index)

    value_at_risk, expected_shortfall = risk_methods(_tail, MoneyOptions)

    def violations(
        self, level: float = 0.01, side: str = "long", rule: str | None = None
    ) -> pd.Series:
        """Whether each day's return breached its value-at-risk.

        Args:
            level: The tail probability: 0.01 for a 99% value-at-risk.
            side: "long" for the lower tail, or "short" for the upper tail.
            rule: How the tail is found; see `Fit.value_at_risk`. The default is the backtest's own
                rule.
        """
        excess = self.realized - self.value_at_risk(level, side, rule)
        return (excess < 0 if side == "long" else excess > 0).rename("violation")

    def __repr__(self) -> str:
        flags = counts_text([*self.warnings, *self.notes])
        days = f"{len(self._index):,} forecasts, {self.record.schedule.describe()}"
        return f"<Backtest of {self._subject()}: {days}{flags}>"

    @abc.abstractmethod
    def _subject(self) -> str:
        """What was tested, in a few words."""

    @abc.abstractmethod
    def _days(self, rule: str | None) -> Predictive[np.ndarray]:
        """Every day's distribution at once."""

    @abc.abstractmethod
    def _fit_warnings(self) -> list[str]: ...

    _checked_sides: ClassVar[tuple[str, ...]] = SIDES

    @property
    def _index(self) -> pd.Index:
        return self.returns.index[self.record.schedule.window :]

    def _tests(self, level: float, side: str, rule: str | None, seed: int) -> pd.DataFrame:
        limits = self.value_at_risk(level, side, rule)
        shortfalls = self.expected_shortfall(level, side, rule)
        return var_tests(
            self.realized, limits, level, side, expected_shortfall=shortfalls, seed=seed
        )

    def _risk_columns(self, value: float | None, percent: bool | None) -> list[pd.Series]:
        """Both measures for each side and level; with a `value`, also in money."""
        amounts = {"": None} if value is None else {"": None, "_money": value}
        columns = []
        for side, level in itertools.product(SIDES, dict.fromkeys(self.record.schedule.levels)):
            for suffix, amount in amounts.items():
                for measure in (self.value_at_risk, self.expected_shortfall):
                    found = measure(level, side, value=amount, percent=percent)
                    columns.append(found.rename(f"{found.name}{suffix}_{side}_{level:g}"))
        return columns
