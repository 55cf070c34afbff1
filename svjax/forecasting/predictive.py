"""The predictive distribution that every result hands over."""

import numbers
from functools import lru_cache
from typing import Generic, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from svjax.exceptions import (
    InputError,
    check_choice,
    check_count,
    check_coverage,
    check_flag,
    check_seed,
    check_tail_probability,
    warn,
)
from svjax.forecasting import SIDES
from svjax.forecasting.laws import Law, Tail
from svjax.forecasting.outlook import Outlook
from svjax.forecasting.plausibility import Yardstick, horizon_doubts

Figure = TypeVar("Figure", float, np.ndarray)


class Predictive(Generic[Figure]):
    """The distribution of the coming log returns, in the units of the data.

    Get one from the `predictive_distribution` of a fit, a posterior or a backtest. A `horizon`
    is the number of days over which the returns are summed. Where there is no closed form,
    figures come from 200,000 paths, and the same `seed` gives the same ones. A figure with
    the wrong sign, or far out of line with the recent returns, comes with an `SVWarning`.
    """

    def __init__(self, outlook: Outlook, mean: Figure, yardstick: Yardstick) -> None:
        self._outlook, self._yardstick = outlook, yardstick
        self._mean: Figure = mean
        self._tails: dict[tuple[float, str, int, int], Tail] = {}

    def variance(self, horizon: int = 1, cumulative: bool = False) -> Figure:
        """The variance of the return `horizon` days ahead, or of the sum up to then."""
        check_count("horizon", horizon)
        check_flag("cumulative", cumulative)
        days = self._outlook.variances(horizon)
        self._check_volatility(np.sqrt(days))
        return self._figure(days.sum(axis=0) if cumulative else days[-1])

    def forecast(self, horizon: int = 10, level: float = 0.9) -> pd.DataFrame:
        """The volatility on each of the next days; see `Fit.forecast`."""
        check_count("horizon", horizon)
        check_coverage(level)
        steps = pd.RangeIndex(1, horizon + 1, name="step")
        table = self._outlook.bands(horizon, level).set_axis(steps)
        self._check_volatility(table["volatility"].to_numpy())
        return table.assign(cumulative_volatility=np.sqrt((table["volatility"] ** 2).cumsum()))

    def value_at_risk(
        self, level: float = 0.01, side: str = "long", horizon: int = 1, seed: int = 0
    ) -> Figure:
        """The quantile that is passed with probability `level`; see `Fit.value_at_risk`."""
        return self._risk(level, side, horizon, seed)[0]

    def expected_shortfall(
        self, level: float = 0.01, side: str = "long", horizon: int = 1, seed: int = 0
    ) -> Figure:
        """The mean return beyond `value_at_risk`, with the same arguments and sign."""
        return self._risk(level, side, horizon, seed)[1]

    def quantile(self, probability: float, horizon: int = 1, seed: int = 0) -> Figure:
        """The return that is not exceeded with this `probability`, between 0 and 1."""
        if not isinstance(probability, numbers.Real) or not 0 < probability < 1:
            raise InputError(f"probability must be between 0 and 1; got {probability!r}.")
        level, side = (probability, "long") if probability <= 0.5 else (1 - probability, "short")
        return self.value_at_risk(level, side, horizon, seed)

    def cdf(self, x: ArrayLike, horizon: int = 1, seed: int = 0) -> np.ndarray:
        """The probability that the return is at most `x`, in the shape of `x`."""
        return self._law(horizon, seed).cdf(np.asarray(x, float) - horizon * self._mean)

    def log_density(self, x: ArrayLike, horizon: int = 1, seed: int = 0) -> np.ndarray:
        """The log-density of the return at `x`, in the shape of `x`."""
        return self._law(horizon, seed).log_density(np.asarray(x, float) - horizon * self._mean)

    def paths(self, horizon: int = 1, draws: int = 10_000, seed: int = 0) -> np.ndarray:
        """Shape (draws, horizon): simulated returns of each of the next days."""
        check_count("horizon", horizon)
        check_count("draws", draws)
        check_seed(seed)
        self.variance(horizon)  # for its warnings
        days = [day.returns.ravel() for day in self._outlook.simulate(horizon, seed, draws)]
        return np.random.default_rng(seed).permutation(np.transpose(days))[:draws] + self._mean

    def _law(self, horizon: int, seed: int) -> Law:
        check_count("horizon", horizon)
        check_seed(seed)
        return _law_of(self._outlook, horizon, seed)

    def _risk(self, level: float, side: str, horizon: int, seed: int) -> list[Figure]:
        check_request(level, side, horizon)
        check_seed(seed)
        tail = self._tail(level, side, horizon, seed)
        doubts = self._yardstick.tail_doubts(level, side, horizon, *tail)
        if horizon > 1 and not doubts:
            sign = -1 if side == "long" else 1
            for short, long in zip(self._tail(level, side, 1, seed), tail, strict=True):
                doubts = doubts or horizon_doubts(side, level, horizon, (sign * short, sign * long))
        for message in doubts:
            warn(message)
        return [self._figure(x) for x in tail]

    def _tail(self, level: float, side: str, horizon: int, seed: int) -> Tail:
        key = level, side, horizon, seed
        if key not in self._tails:
            demeaned = _law_of(self._outlook, horizon, seed).tail(level, side)
            self._tails[key] = Tail(*(x + horizon * self._mean for x in demeaned))
        return self._tails[key]

    def _check_volatility(self, days: np.ndarray) -> None:
        """Tomorrow's is held against the recent returns. A later day's need only be a number."""
        tomorrow = np.where(np.isfinite(days).all(axis=0), days[0], np.nan)
        for message in self._yardstick.doubts("The volatility forecast", tomorrow):
            warn(message)

    def _figure(self, values: np.ndarray) -> Figure:
        return values if isinstance(self._mean, np.ndarray) else float(values)


@lru_cache(maxsize=4)
def _law_of(outlook: Outlook, horizon: int, seed: int) -> Law:
    """A table of risk figures asks for the same few. They are too large for each result to keep."""
    return outlook.law(horizon, seed)


def check_request(level: float, side: str, horizon: int = 1) -> None:
    """Raise unless these describe a value-at-risk."""
    check_tail_probability(level)
    check_choice("side", side, SIDES)
    check_count("horizon", horizon)
