"""Simulated paths that go on from a result's last day."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from svjax.data.panel import Weights, typical_series, weight_vector
from svjax.data.units import hundred_percent
from svjax.forecasting.money import check_value, is_in_percent
from svjax.models.simulation import Simulation


@dataclass(frozen=True, eq=False, repr=False)
class Scenarios(Simulation):
    """Equally likely paths: `returns` and `log_variance` have shape (paths, horizon).

    Under the rule "auto", in a pool, and on days whose returns were given, the log-variance is that
    of the return given the path so far. Otherwise it is the latent h.
    """

    dates: pd.Index | None = field(default=None, kw_only=True)
    """Of the steps, if the returns have dates."""
    past: pd.Series = field(kw_only=True)
    """The returns up to the start."""

    def prices(self, start: float = 1.0, *, percent: bool | None = None) -> np.ndarray:
        """Shape (paths, horizon): the price after each step, if it is `start` today.

        `percent` is as for `Fit.value_at_risk`.
        """
        check_value(start)
        with np.errstate(over="ignore"):
            return start * np.exp(
                self.returns.cumsum(axis=1) / hundred_percent(is_in_percent(self.past, percent))
            )

    def past_prices(self, start: float = 1.0, *, percent: bool | None = None) -> pd.Series:
        """The prices that led up to `start`."""
        check_value(start)
        logs = self.past.fillna(0).cumsum() / hundred_percent(is_in_percent(self.past, percent))
        return start * np.exp(logs - logs.iloc[-1])

    def __repr__(self) -> str:
        return "<Scenarios: {:,} paths of {:,} steps>".format(*self.returns.shape)


@dataclass(frozen=True, eq=False, repr=False)
class PanelScenarios:
    """Equally likely paths of a factor model."""

    returns: np.ndarray
    """Shape (paths, horizon, assets)."""
    log_variance: np.ndarray
    """Shape (paths, horizon, assets + factors): of the own shocks, and then of the factors."""
    dates: pd.Index | None
    past: pd.DataFrame
    """The returns up to the start."""
    loadings: np.ndarray

    def portfolio(self, weights: Weights) -> Scenarios:
        """Those of a portfolio, as for `plots.prices`. Its `returns` are the weighted sum of the
        log returns, and its `prices` revalue each position."""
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
    """Of positions that are bought at the start, and then held."""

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
