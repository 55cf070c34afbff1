"""The predictive distribution that every result hands over."""

from __future__ import annotations  # so that `help` shows the names of the type aliases

import numbers
from functools import lru_cache
from typing import Generic, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from svjax.data.units import hundred_percent
from svjax.exceptions import (
    InputError,
    check_choice,
    check_coverage,
    check_flag,
    check_seed,
    check_tail_probability,
    warn,
)
from svjax.forecasting import SIDES
from svjax.forecasting.distributions import ForecastDistribution, Tail
from svjax.forecasting.money import check_value, mean_change
from svjax.forecasting.plausibility import PlausibilityCheck, horizon_warnings
from svjax.forecasting.process import ForecastProcess
from svjax.limits import check_horizon, check_paths

Figure = TypeVar("Figure", float, np.ndarray)
_WILDEST_DECIMAL = 0.4


class Predictive(Generic[Figure]):
    """The distribution of the coming log returns, in the units of the data.

    Get one from the `predictive_distribution` method of a fit, a posterior or a backtest. Where
    there is no closed form, figures come from 200,000 simulated paths. A figure with the wrong
    sign, or far out of line with the recent returns, comes with an `SVWarning`.

    Examples:
        >>> import svjax as sv
        >>> fit = sv.fit(sv.SV(), sv.datasets.sp500())
        >>> tomorrow = fit.predictive_distribution()
        >>> print(f"{tomorrow.cdf(-0.03):.1%}")  # the chance of a fall of more than 3%
        5.0%
        >>> round(tomorrow.quantile(0.5), 4)
        0.0011
    """

    def __init__(
        self, process: ForecastProcess, mean: Figure, plausibility: PlausibilityCheck
    ) -> None:
        self._process, self._plausibility = process, plausibility
        self._mean: Figure = mean
        self._tails: dict[tuple[float, str, int, int], Tail] = {}

    def mean(self, horizon: int = 1) -> Figure:
        """The expected return, summed over `horizon` days.

        Args:
            horizon: The number of days.
        """
        check_horizon(horizon)
        return self._figure(horizon * self._mean + self._process.means(horizon).sum(axis=0))

    def variance(self, horizon: int = 1, cumulative: bool = False) -> Figure:
        """The variance of the return on one coming day, in the squared units of the data.

        With lags in the mean, a single day's variance is that of its own shock.

        Args:
            horizon: The day ahead. 1 is the next day.
            cumulative: Whether to give the variance of the return summed up to that day.
        """
        check_horizon(horizon)
        check_flag("cumulative", cumulative)
        days = self._process.variances(horizon)
        self._check_volatility(np.sqrt(days))
        return self._figure((self._process.sum_variances(horizon) if cumulative else days)[-1])

    def forecast(self, horizon: int = 10, level: float = 0.9) -> pd.DataFrame:
        """The volatility on each of the next days; see `Fit.forecast`.

        Args:
            horizon: The number of days ahead.
            level: The coverage of the interval.
        """
        check_horizon(horizon)
        check_coverage(level)
        steps = pd.RangeIndex(1, horizon + 1, name="step")
        table = self._process.bands(horizon, level).set_axis(steps)
        self._check_volatility(table["volatility"].to_numpy())
        return table.assign(cumulative_volatility=np.sqrt(self._process.sum_variances(horizon)))

    def value_at_risk(
        self,
        level: float = 0.01,
        side: str = "long",
        horizon: int = 1,
        seed: int = 0,
        *,
        value: float | None = None,
        percent: bool = False,
    ) -> Figure:
        """The return that is breached with probability `level`; see `Fit.value_at_risk`.

        Args:
            level: The tail probability: 0.01 for a 99% value-at-risk.
            side: "long" for the lower tail, or "short" for the upper tail.
            horizon: The number of days over which the returns are summed.
            seed: The random seed. The same seed gives the same result.
            value: What the position is worth. The result is then in money.
            percent: Whether 1 stands for 1% in the returns. Here it is never guessed.
        """
        found = self._risk(level, side, horizon, seed)[0]
        if value is None:
            return found
        unit = self._unit(value, percent)
        return self._figure(value * self._profit_quantile(level, side, horizon, seed, unit))

    def expected_shortfall(
        self,
        level: float = 0.01,
        side: str = "long",
        horizon: int = 1,
        seed: int = 0,
        *,
        value: float | None = None,
        percent: bool = False,
    ) -> Figure:
        """The mean outcome when the `value_at_risk` is breached. It has the same sign.

        Args:
            level: The tail probability: 0.01 for a 99% value-at-risk.
            side: "long" for the lower tail, or "short" for the upper tail.
            horizon: The number of days over which the returns are summed.
            seed: The random seed. The same seed gives the same result.
            value: What the position is worth. The result is then in money.
            percent: Whether 1 stands for 1% in the returns. Here it is never guessed.
        """
        found = self._risk(level, side, horizon, seed)[1]
        if value is None:
            return found
        unit = self._unit(value, percent)
        return self._figure(value * self._profit_shortfall(level, side, horizon, seed, unit))

    def quantile(self, probability: float, horizon: int = 1, seed: int = 0) -> Figure:
        """The return below which the outcome falls with a given probability.

        Args:
            probability: A number between 0 and 1.
            horizon: The number of days over which the returns are summed.
            seed: The random seed. The same seed gives the same result.
        """
        if not isinstance(probability, numbers.Real) or not 0 < probability < 1:
            raise InputError(f"probability must be between 0 and 1; got {probability!r}.")
        level, side = (probability, "long") if probability <= 0.5 else (1 - probability, "short")
        return self.value_at_risk(level, side, horizon, seed)

    def cdf(self, x: ArrayLike, horizon: int = 1, seed: int = 0) -> np.ndarray:
        """The probability that the return is at most `x`, in the shape of `x`.

        Args:
            x: One or more log returns.
            horizon: The number of days over which the returns are summed.
            seed: The random seed. The same seed gives the same result.
        """
        demeaned = np.asarray(x, float) - self.mean(horizon)
        return self._distribution(horizon, seed).cdf(demeaned)

    def log_density(self, x: ArrayLike, horizon: int = 1, seed: int = 0) -> np.ndarray:
        """The log-density of the return at `x`, in the shape of `x`.

        Args:
            x: One or more log returns.
            horizon: The number of days over which the returns are summed.
            seed: The random seed. The same seed gives the same result.
        """
        demeaned = np.asarray(x, float) - self.mean(horizon)
        return self._distribution(horizon, seed).log_density(demeaned)

    def paths(self, horizon: int = 1, draws: int = 10_000, seed: int = 0) -> np.ndarray:
        """Simulated returns on each of the next days, of shape (draws, horizon).

        Args:
            horizon: The number of days in each path.
            draws: The number of paths.
            seed: The random seed. The same seed gives the same result.
        """
        check_paths(horizon, draws, name="draws")
        return self.simulate(horizon, draws, seed)[0]

    def simulate(
        self, horizon: int = 1, paths: int = 10_000, seed: int = 0
    ) -> tuple[np.ndarray, np.ndarray]:
        """Simulated returns and their log-variances, each of shape (paths, horizon).

        Args:
            horizon: The number of days in each path.
            paths: The number of paths.
            seed: The random seed. The same seed gives the same result.
        """
        check_paths(horizon, paths)
        check_seed(seed)
        means = self._process.means(horizon)
        self.variance(horizon)  # called only to issue its warnings
        found, kept = np.empty((2, paths, horizon)), None
        for step, day in enumerate(self._process.simulate(horizon, seed, paths)):
            if kept is None:
                kept = np.random.default_rng(seed).permutation(day.returns.size)[:paths]
            found[:, :, step] = day.returns.ravel()[kept], day.log_variance.ravel()[kept]
        return found[0] + self._mean + means, found[1]

    def _profit_quantile(
        self, level: float, side: str, horizon: int, seed: int, unit: float
    ) -> np.ndarray:
        """The profit's quantile, as a share of the position's value, for returns whose 100% is
        `unit`."""
        explained = self._process.means(horizon).sum(axis=0)
        return np.expm1((self._tail(level, side, horizon, seed).value_at_risk + explained) / unit)

    def _profit_shortfall(
        self, level: float, side: str, horizon: int, seed: int, unit: float
    ) -> np.ndarray:
        quantile = self._tail(level, side, horizon, seed).value_at_risk
        quantile = quantile + self._process.means(horizon).sum(axis=0)
        outcomes, weights = self._distribution(horizon, seed).beyond(level, side)
        return mean_change((outcomes + self.mean(horizon)) / unit, weights, quantile / unit)

    def _unit(self, value: float, percent: bool) -> float:
        check_value(value)
        check_flag("percent", percent)
        if not percent and np.median(self._process.variances(1)) > _WILDEST_DECIMAL**2:
            warn(
                "These returns are too large to be decimals. If 1 stands for 1%, pass percent=True."
            )
        return hundred_percent(percent)

    def _distribution(self, horizon: int, seed: int) -> ForecastDistribution:
        check_horizon(horizon)
        check_seed(seed)
        return _distribution_of(self._process, horizon, seed)

    def _risk(self, level: float, side: str, horizon: int, seed: int) -> list[Figure]:
        check_request(level, side, horizon)
        check_seed(seed)
        # The checks are of the risk that is left once the regressors are known.
        explained = self._process.means(horizon).sum(axis=0)
        tail = self._tail(level, side, horizon, seed)
        messages = self._plausibility.tail_warnings(level, side, horizon, *tail)
        if horizon > 1 and not messages:
            messages = self._plausibility.growth_warnings(np.sqrt(self._process.variances(horizon)))
        if horizon > 1 and not messages:
            sign = -1 if side == "long" else 1
            for short, long in zip(self._tail(level, side, 1, seed), tail, strict=True):
                messages = messages or horizon_warnings(
                    side, level, horizon, (sign * short, sign * long)
                )
        for message in messages:
            warn(message)
        return [self._figure(x + explained) for x in tail]

    def _tail(self, level: float, side: str, horizon: int, seed: int) -> Tail:
        key = level, side, horizon, seed
        if key not in self._tails:
            demeaned = _distribution_of(self._process, horizon, seed).tail(level, side)
            self._tails[key] = Tail(*(x + horizon * self._mean for x in demeaned))
        return self._tails[key]

    def _check_volatility(self, days: np.ndarray) -> None:
        for message in self._plausibility.forecast_warnings(days):
            warn(message)

    def _figure(self, values: np.ndarray) -> Figure:
        return values if isinstance(self._mean, np.ndarray) else float(values)


@lru_cache(maxsize=4)
def _distribution_of(process: ForecastProcess, horizon: int, seed: int) -> ForecastDistribution:
    """A table of risk figures asks for the same few. They are too large for each result to keep."""
    return process.distribution(horizon, seed)


def check_request(level: float, side: str, horizon: int = 1) -> None:
    """Raise unless these describe a value-at-risk."""
    check_tail_probability(level)
    check_choice("side", side, SIDES)
    check_horizon(horizon)
