"""Simulated paths that go on from a result's last day."""

from __future__ import annotations  # so that `help` shows the names of the type aliases

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from svjax.data.panel import Weights, typical_series, weight_vector
from svjax.data.units import hundred_percent
from svjax.forecasting.money import check_value, is_in_percent
from svjax.models.simulation import Simulation


@dataclass(frozen=True, eq=False, repr=False)
class Scenarios(Simulation):
    """Equally likely paths of the coming days. A result's `simulate` method makes them.

    Attributes:
        returns: Log returns in the units of the data, of shape (paths, horizon).
        log_variance: In the same shape. Under the rule "auto", in a pool, and on days whose returns
            were given, it is the log-variance of the return given the path so far. Otherwise it is
            the latent h.
        dates: The date of each step, or None if the returns have no dates.
        past: The returns up to the start.

    Examples:
        >>> import svjax as sv
        >>> fit = sv.fit(sv.SV(), sv.datasets.sp500())
        >>> stress = fit.simulate(horizon=20, paths=2000, given=[-0.07])
        >>> stress.returns.shape
        (2000, 20)
        >>> print(f"{stress.prices(start=100)[:, -1].mean():.0f}")  # after 20 days
        94
    """

    dates: pd.Index | None = field(default=None, kw_only=True)
    past: pd.Series = field(kw_only=True)

    def prices(self, start: float = 1.0, *, percent: bool | None = None) -> np.ndarray:
        """The price after each step, of shape (paths, horizon).

        Args:
            start: Today's price.
            percent: Whether 1 stands for 1% in the returns. By default svjax judges that from their
                size.
        """
        check_value(start)
        with np.errstate(over="ignore"):
            return start * np.exp(
                self.returns.cumsum(axis=1) / hundred_percent(is_in_percent(self.past, percent))
            )

    def past_prices(self, start: float = 1.0, *, percent: bool | None = None) -> pd.Series:
        """The past prices that the returns imply, by date.

        Args:
            start: Today's price.
            percent: Whether 1 stands for 1% in the returns. By default svjax judges that from their
                size.
        """
        check_value(start)
        logs = self.past.fillna(0).cumsum() / hundred_percent(is_in_percent(self.past, percent))
        return start * np.exp(logs - logs.iloc[-1])

    def __repr__(self) -> str:
        return "<Scenarios: {:,} paths of {:,} steps>".format(*self.returns.shape)


@dataclass(frozen=True, eq=False, repr=False)
class PanelScenarios:
    """Equally likely paths of all the assets. A factor model's `simulate` method makes them.

    Attributes:
        returns: Log returns in the units of the data, of shape (paths, horizon, assets).
        log_variance: Of shape (paths, horizon, assets + factors). The assets' own shocks come
            first, and then the factors.
        dates: The date of each step, or None if the returns have no dates.
        past: The returns up to the start.
        loadings: Of shape (assets, factors).

    Examples:
        >>> import svjax as sv
        >>> fit = sv.fit(sv.FactorSV(factors=1), sv.datasets.markets())
        >>> paths = fit.simulate(horizon=10, paths=500)
        >>> paths.returns.shape, paths.portfolio({"SP500": 0.7, "OIL": 0.3}).returns.shape
        ((500, 10, 3), (500, 10))
    """

    returns: np.ndarray
    log_variance: np.ndarray
    dates: pd.Index | None
    past: pd.DataFrame
    loadings: np.ndarray

    def portfolio(self, weights: Weights) -> Scenarios:
        """The paths of a portfolio that is bought at the start and then held.

        Args:
            weights: The portfolio: one number for each asset, a mapping from names to weights, or
                `Holdings`.

        Returns:
            `Scenarios` whose `returns` are the weighted sum of the log returns, and whose `prices`
            revalue each position.
        """
        vector = weight_vector(weights, self.past.columns)
        squares = np.append(vector, vector @ self.loadings) ** 2
        with np.errstate(divide="ignore"):
            logs = np.log(np.exp(self.log_variance) @ squares)
        past = (self.past.fillna(0) @ vector).rename("portfolio")
        return PortfolioScenarios(
            self.returns @ vector, logs, dates=self.dates, past=past, panel=self, weights=vector
        )

    def __repr__(self) -> str:
        return "<Scenarios: {:,} paths of {:,} steps of {:,} assets>".format(*self.returns.shape)


@dataclass(frozen=True, eq=False, repr=False)
class PortfolioScenarios(Scenarios):
    """The paths of positions that are bought at the start, and then held."""

    panel: PanelScenarios = field(kw_only=True)
    weights: np.ndarray = field(kw_only=True)

    def prices(self, start: float = 1.0, *, percent: bool | None = None) -> np.ndarray:
        held = self.panel.returns[..., self.weights != 0]
        return self._worth(start, held.cumsum(axis=1), percent)

    def past_prices(self, start: float = 1.0, *, percent: bool | None = None) -> pd.Series:
        logs = self.panel.past.fillna(0).to_numpy()[:, self.weights != 0].cumsum(axis=0)
        worth = self._worth(start, logs - logs[-1], percent)
        return pd.Series(worth, self.past.index, name=self.past.name)

    def _worth(self, start: float, returns: np.ndarray, percent: bool | None) -> np.ndarray:
        check_value(start)
        unit = hundred_percent(is_in_percent(typical_series(self.panel.past), percent))
        with np.errstate(over="ignore"):
            return start * (1 + np.expm1(returns / unit) @ self.weights[self.weights != 0])
