"""What a fit and a posterior of a factor model both offer: covariances and portfolios."""

from __future__ import annotations  # so that `help` shows the names of the type aliases

import abc
from collections.abc import Callable, Hashable
from functools import cached_property
from typing import Unpack

import numpy as np
import pandas as pd

from svjax.data import calendar
from svjax.data.closing_times import ClosingLags
from svjax.data.holdings import Holdings
from svjax.data.panel import Weights, still_traded, weight_vector
from svjax.data.returns import is_dated
from svjax.estimation.results.risk import MoneyOptions, TailRequest, risk_methods
from svjax.exceptions import check_choice, check_flag, check_seed, warn
from svjax.forecasting.book import Book, BookPredictive
from svjax.forecasting.book_tail import BookHistory, FittedBookProcess
from svjax.forecasting.covariance import Covariance
from svjax.forecasting.plausibility import PlausibilityCheck, covariance_warnings
from svjax.forecasting.predictive import Predictive
from svjax.forecasting.process import ForecastProcess
from svjax.forecasting.scenarios import PanelScenarios
from svjax.limits import check_cells, check_horizon, check_paths, check_size

_MOST_PREDICTIVES = 3


class PanelResult(abc.ABC):
    """The methods that `FactorFit` and `FactorPosterior` share.

    A portfolio's return is the weighted sum of the assets' log returns. Its `weights` have one
    number an asset, or map some of the assets' names to numbers, or are `Holdings`. With a `value`,
    each position is worth its weight times that, and is revalued by its own return.
    """

    returns: pd.DataFrame
    mean: pd.Series

    @property
    @abc.abstractmethod
    def loadings(self) -> pd.DataFrame:
        """One row an asset, one column a factor."""

    @property
    def periods_per_year(self) -> float:
        """The number of periods in a year, judged from the dates; see `Fit.periods_per_year`."""
        return calendar.periods_per_year(self.returns.index)

    def forecast_covariance(self, horizon: int = 1, cumulative: bool = False) -> pd.DataFrame:
        """Forecast the covariance matrix of the returns, in their squared units.

        Args:
            horizon: The day ahead to forecast. 1 is the next day.
            cumulative: Whether to give the covariance of the returns summed up to that day.
        """
        check_horizon(horizon)
        matrix = self._checked(self._ahead, self._traded(), horizon, cumulative).matrix()
        return pd.DataFrame(matrix, self.returns.columns, self.returns.columns)

    def predictive_distribution(self, weights: Weights, rule: str = "auto") -> Predictive[float]:
        """The whole distribution of a portfolio's coming returns.

        Args:
            weights: The portfolio: one number for each asset, a mapping from names to weights, or
                `Holdings`.
            rule: With "auto", a fit takes the model's volatility and a skewed t. That t is fitted
                to the returns that these weights would have had, each divided by its predicted
                volatility. "model" uses the model's own errors, as a posterior always does. The
                variance is the model's under both rules.

        Returns:
            A `Predictive` of the weighted sum of the assets' log returns.
        """
        return self._predictive(self._vector(weights), rule)

    def _tail(
        self,
        weights: Weights,
        level: float = 0.01,
        side: str = "long",
        horizon: int = 1,
        seed: int = 0,
        *,
        rule: str = "auto",
        **options: Unpack[MoneyOptions],
    ) -> TailRequest[float]:
        """It is the figure of the portfolio with these `weights`. The rule is "auto" or "model".

        Returns:
            A log return in the units of the data, or an amount of money if `value` is given. It is
            negative for the side "long", which is the portfolio as you hold it.

        Examples:
            >>> import svjax as sv
            >>> fit = sv.fit(sv.FactorSV(factors=1), sv.datasets.markets())
            >>> weights = {"SP500": 0.7, "OIL": 0.3}
            >>> round(fit.value_at_risk(weights), 3), round(fit.expected_shortfall(weights), 3)
            (-0.041, -0.051)
        """
        return TailRequest(self.predictive_distribution(weights, rule), level, side, horizon, seed)

    value_at_risk, expected_shortfall = risk_methods(_tail, MoneyOptions)

    def risk_contributions(self, weights: Weights, horizon: int = 1) -> pd.DataFrame:
        """Split the portfolio's volatility among its assets. The parts sum to the whole.

        Args:
            weights: The portfolio: one number for each asset, a mapping from names to weights, or
                `Holdings`.
            horizon: The number of days over which the returns are summed.

        Returns:
            One row for each asset, with its `weight`, its part of the `volatility`, and that part's
            `share`. A hedge's part is negative.
        """
        check_horizon(horizon)
        vector = self._vector(weights)
        of_held = np.where(vector != 0, self._traded(), np.nan)
        parts = vector * self._checked(self._ahead, of_held, horizon, True).times(vector)
        total = max(parts.sum(), np.finfo(float).tiny)
        columns = {"weight": vector, "volatility": parts / total**0.5, "share": parts / total}
        return self._by_position(columns, weights)

    def minimum_variance_weights(self, horizon: int = 1, long_only: bool = False) -> pd.Series:
        """The weights that give the least variance. They sum to 1.

        An asset without a return in the last ten days counts as delisted, and gets 0.

        Args:
            horizon: The number of days for which the portfolio is held.
            long_only: Whether to rule out short positions.
        """
        check_horizon(horizon)
        check_flag("long_only", long_only)
        covariance = self._checked(self._ahead, self._traded(), horizon, True)
        weights = covariance.least_variance(still_traded(self._traded()), long_only)
        return pd.Series(weights, self.returns.columns, name="weight")

    def predictive(self, horizon: int = 1, draws: int = 10_000, seed: int = 0) -> np.ndarray:
        """Simulated returns on the days after the data, of shape (draws, horizon, assets).

        Args:
            horizon: The number of days in each path.
            draws: The number of paths.
            seed: The random seed. The same seed gives the same result.
        """
        check_size("draws", draws, "paths")
        return self.simulate(horizon, draws, seed).returns

    def simulate(self, horizon: int = 10, paths: int = 1000, seed: int = 0) -> PanelScenarios:
        """Simulate the coming days of all the assets.

        Args:
            horizon: The number of days in each path.
            paths: The number of paths.
            seed: The random seed. The same seed gives the same result.
        """
        self._check_paths(horizon, paths, seed)
        return self._scenarios(*self._paths(horizon, paths, seed))

    @abc.abstractmethod
    def _ahead(self, horizon: int, cumulative: bool) -> Covariance: ...

    @abc.abstractmethod
    def _holding(self, weights: np.ndarray) -> ForecastProcess: ...

    def _history(self, weights: np.ndarray) -> BookHistory | None:
        """What a tail is fitted to, if the result has that."""
        return None

    def _predictive(self, vector: np.ndarray, rule: str) -> BookPredictive:
        check_choice("For a portfolio, rule", rule, ("auto", "model"))
        key, known = (vector.tobytes(), rule), self._latest_predictives
        if key not in known:
            process, sign = self._holding(vector), np.sign(vector[np.abs(vector).argmax()])
            if rule == "auto" and sign and (history := self._history(sign * vector)):
                process = FittedBookProcess(process, history, sign)
            # Only days with every holding's return show the portfolio's size.
            past = self._traded()[:, vector != 0] @ vector[vector != 0]
            book = Book(vector, self.mean.to_numpy(), self._ahead, self._closing_lags)
            if len(known) >= _MOST_PREDICTIVES:
                del known[next(iter(known))]
            known[key] = BookPredictive(process, book, PlausibilityCheck.after(past))
        return known[key]

    @cached_property
    def _latest_predictives(self) -> dict[tuple[bytes, str], BookPredictive]:
        """A table of figures asks for the same few portfolios."""
        return {}

    @cached_property
    def _closing_lags(self) -> ClosingLags:
        return ClosingLags.of(self._traded(), self.returns.columns)

    def _by_position(self, columns: dict[str, np.ndarray], weights: Weights) -> pd.DataFrame:
        """One row an asset, and one more for each holding that takes a proxy's returns."""
        table = pd.DataFrame(columns, self.returns.columns)
        if not (isinstance(weights, Holdings) and weights.rules.proxies):
            return table
        return weights.split_proxies(table, [x for x in table if x not in ("move", "is_implied")])

    @abc.abstractmethod
    def _paths(self, horizon: int, paths: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
        """Demeaned returns, and log-variances."""

    @abc.abstractmethod
    def _traded(self) -> np.ndarray:
        """The returns, with NaN where a market was closed."""

    def _checked(
        self,
        ahead: Callable[[int, bool], Covariance],
        past: np.ndarray,
        horizon: int,
        cumulative: bool,
    ) -> Covariance:
        """A forecast, with a warning if it is not plausible beside the `past` returns."""
        for message in covariance_warnings(ahead, past, self.returns.columns, horizon):
            warn(message)
        return ahead(horizon, cumulative)

    def _check_paths(self, horizon: int, paths: int, seed: int) -> None:
        check_paths(horizon, paths, sum(self.loadings.shape))
        check_seed(seed)

    def _check_matrices(self, date: Hashable) -> None:
        days, assets = self.returns.shape
        check_cells(days=days if date is None else 1, rows=assets, columns=assets)

    def _scenarios(self, returns: np.ndarray, logs: np.ndarray) -> PanelScenarios:
        index = self.returns.index
        dates = calendar.following_labels(index, returns.shape[1]) if is_dated(index) else None
        returns += self.mean.to_numpy()
        return PanelScenarios(returns, logs, dates, self.returns, self.loadings.to_numpy())

    def _vector(self, weights: Weights) -> np.ndarray:
        vector = weight_vector(weights, self.returns.columns)
        delisted = self.returns.columns[(vector != 0) & ~still_traded(self._traded())]
        if len(delisted):
            name = delisted[0]
            warn(
                f"The portfolio holds {name!r}, which has had no return for ten days or more. Its "
                "risk is forecast as if it still traded."
            )
        return vector

    def _by_date(self, matrices: np.ndarray, date: Hashable, scaled: bool = False) -> pd.DataFrame:
        """Covariances in the layout of `covariance`; or if `scaled`, their correlations."""
        if scaled:
            deviations = np.sqrt(np.diagonal(matrices, axis1=1, axis2=2))
            matrices = matrices / (deviations[:, None] * deviations[..., None])
        assets = self.returns.columns
        if date is not None:
            return pd.DataFrame(matrices[0], assets, assets)
        index = pd.MultiIndex.from_product([self.returns.index, assets])
        return pd.DataFrame(matrices.reshape(-1, len(assets)), index, assets)
