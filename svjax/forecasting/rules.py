"""The rules of a value-at-risk: the model's own distribution, or that of its past residuals."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from svjax.exceptions import InputError, check_choice
from svjax.forecasting import RULES
from svjax.forecasting.laws import Empirical, Law, Tail, only_tails
from svjax.forecasting.outlook import Day, Outlook

DAYS_FOR_RESIDUALS = 1000
_RESIDUALS_IN_THE_TAIL = 10


class History(NamedTuple):
    """T past returns, and what was predicted for them."""

    returns: np.ndarray
    """Demeaned, with NaN for a missing day."""
    predictions: Callable[[int], np.ndarray]
    """For a horizon H, shape (T + 1, H): row t predicts h for days t to t + H - 1, before day t."""

    @property
    def nobs(self) -> int:
        """The number of returns that are not missing."""
        return int(np.count_nonzero(~np.isnan(self.returns)))

    def rescaled(self, horizon: int) -> Empirical:
        """The rule of Abbara and Zevallos (2023, section 2.2), extended to sums over H days.

        Each past H-day return is divided by the volatility that was predicted for it, and
        multiplied by the one that is predicted now.
        """
        scales = np.sqrt(np.exp(self.predictions(horizon)).sum(axis=1))
        sums = np.convolve(self.returns, np.ones(horizon))[horizon - 1 : len(self.returns)]
        # The first day has only the filter's start for a prediction.
        residuals = (sums / scales[: len(sums)])[1:]
        return Empirical(scales[-1] * residuals[~np.isnan(residuals)])


def under_rule(rule: str, outlook: Outlook, history: History) -> Outlook:
    """The outlook that `rule` makes of a model's own."""
    check_choice("rule", rule, RULES)
    return outlook if rule == "model" else _ByResiduals(outlook, history, rule == "auto")


@dataclass(frozen=True, eq=False)
class Counted(Law):
    """A law of `count` residuals, which refuses a level that they do not reach."""

    law: Law
    count: int

    def tail(self, level: float, side: str) -> Tail:
        if self.count * level < 1:
            raise InputError(
                f"A level of {level:g} lies beyond the {self.count} residuals of this series. "
                "Use rule='model', a higher level, or a longer series."
            )
        return self.law.tail(level, side)

    def cdf(self, x: np.ndarray) -> np.ndarray:
        return self.law.cdf(x)


@dataclass(frozen=True, eq=False)
class ResidualsIfMany(Law):
    """The tail of the residuals of `count` returns if they reach well into it.

    Further out it is the more extreme of the two, so that a lower level never gives less risk.
    """

    model: Law
    residuals: Law
    count: np.ndarray | int

    def tail(self, level: float, side: str) -> Tail:
        if np.max(self.count) < DAYS_FOR_RESIDUALS:
            return self.model.tail(level, side)
        ours, theirs = (np.array(law.tail(level, side)) for law in (self.model, self.residuals))
        reaches = (self.count * level >= _RESIDUALS_IN_THE_TAIL) | (np.abs(theirs) > np.abs(ours))
        return Tail(*np.where((self.count >= DAYS_FOR_RESIDUALS) & reaches, theirs, ours))


@dataclass(frozen=True, eq=False)
class _ByResiduals(Outlook):
    model: Outlook
    history: History
    is_automatic: bool

    def variances(self, horizon: int) -> np.ndarray:
        return self.model.variances(horizon)

    def bands(self, horizon: int, level: float) -> pd.DataFrame:
        return self.model.bands(horizon, level)

    def simulate(self, horizon: int, seed: int, paths: int) -> Iterator[Day]:
        raise only_tails("paths")

    def law(self, horizon: int, seed: int) -> Law:
        if self.is_automatic and horizon > 1:
            return self.model.law(horizon, seed)
        residuals, nobs = self.history.rescaled(horizon), self.history.nobs
        if self.is_automatic:
            return ResidualsIfMany(self.model.law(1, seed), residuals, nobs)
        return Counted(residuals, max(nobs - horizon, 0) if len(residuals.outcomes) else 0)
