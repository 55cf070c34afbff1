"""What a risk committee asks of a panel's fit or posterior."""

from collections.abc import Hashable, Mapping
from typing import Unpack

import numpy as np
import pandas as pd

from svjax.data.panel import Weights, typical_series
from svjax.data.units import hundred_percent
from svjax.estimation.results.panel import PanelResult
from svjax.estimation.results.risk import MoneyOptions, money_is_from_percent
from svjax.exceptions import InputError
from svjax.forecasting.money import check_value, is_in_percent
from svjax.forecasting.stress import completed_moves, given_moves, replayed_moves
from svjax.keywords import takes


class BookResult(PanelResult):
    """Where a portfolio's shortfall comes from, and what a trade or a shock would do."""

    @takes(MoneyOptions)
    def shortfall_contributions(
        self,
        weights: Weights,
        level: float = 0.01,
        side: str = "long",
        horizon: int = 1,
        seed: int = 0,
        *,
        rule: str = "auto",
        **options: Unpack[MoneyOptions],
    ) -> pd.DataFrame:
        """Each position's part of the `expected_shortfall`, which takes the same arguments.

        A part is the position's mean outcome when the whole portfolio is beyond its value-at-risk,
        so the parts sum to the shortfall. That mean comes from the asset's regression on the
        portfolio. The columns are `weight`, `expected_shortfall` and
        `share`. A hedge has a negative share.

        Examples:
            >>> import svjax as sv
            >>> params = {"loadings": [1, 1], "mu": -9, "phi": 0.9, "sigma": 0.2, "gamma": 0}
            >>> panel = sv.simulate(sv.FactorSV(), params, 300).returns
            >>> fit = sv.fit(sv.FactorSV(), panel, fixed=params)
            >>> parts = fit.shortfall_contributions([0.6, 0.4], 0.025, value=1e6)
            >>> total = fit.expected_shortfall([0.6, 0.4], 0.025, value=1e6)
            >>> round(parts["expected_shortfall"].sum()) == round(total)
            True
        """
        vector = self._vector(weights)
        percent = money_is_from_percent(self.returns, options)
        asked = level, side, horizon, seed, options["value"], percent
        parts = self._predictive(vector, rule).shortfall_by_asset(*asked)
        shares = parts / (parts.sum() or 1)
        return self._by_position(
            {"weight": vector, "expected_shortfall": parts, "share": shares}, weights
        )

    @takes(MoneyOptions)
    def trade_effect(
        self,
        weights: Weights,
        trade: Weights,
        level: float = 0.01,
        side: str = "long",
        horizon: int = 1,
        seed: int = 0,
        *,
        rule: str = "auto",
        **options: Unpack[MoneyOptions],
    ) -> pd.DataFrame:
        """The `value_at_risk` and `expected_shortfall`, `before` and `after` a trade, and their
        `change`.

        The `trade` is added to the weights, and is settled in cash: {"IBM": -0.05} sells IBM for 5%
        of the portfolio's value. The other arguments are those of `value_at_risk`.

        Examples:
            >>> import svjax as sv
            >>> params = {"loadings": [1, 1], "mu": -9, "phi": 0.9, "sigma": 0.2, "gamma": 0}
            >>> panel = sv.simulate(sv.FactorSV(), params, 300).returns
            >>> fit = sv.fit(sv.FactorSV(), panel, fixed=params)
            >>> effect = fit.trade_effect([0.6, 0.4], [-0.3, -0.2])  # sell half of everything
            >>> (effect["after"] / effect["before"]).round(2).tolist()
            [0.5, 0.5]
        """
        before = self._vector(weights)
        money = {"value": options["value"], "percent": money_is_from_percent(self.returns, options)}
        figures = {}
        for when, vector in (("before", before), ("after", before + self._vector(trade))):
            ahead = self._predictive(vector, rule)
            figures[when] = {
                x.__name__: x(level, side, horizon, seed, **money)  # type: ignore[arg-type]
                for x in (ahead.value_at_risk, ahead.expected_shortfall)
            }
            if not vector.any():  # all cash
                figures[when] = dict.fromkeys(figures[when], 0.0)
        return pd.DataFrame(figures).assign(change=lambda x: x["after"] - x["before"])

    def stress_test(
        self,
        weights: Weights,
        moves: Mapping[Hashable, float] | pd.Series | None = None,
        *,
        period: tuple[Hashable, Hashable] | None = None,
        value: float = 1.0,
        percent: bool | None = None,
    ) -> pd.DataFrame:
        """Each position's profit after some moves of prices, or in a past period played again.

        The columns are `weight`; `move`, the change in the price; `profit`; and `is_implied`. That
        marks the assets without a given move, or without returns in the period. They move as
        tomorrow's covariance implies.

        Args:
            weights: As for `value_at_risk`.
            moves: Changes in some assets' prices: {"SPY": -0.2} is a fall of 20%.
            period: The first and the last day whose returns count, as in ("2020-02-20",
                "2020-03-23").
            value: What the portfolio is worth. By default the profits are shares of it.
            percent: Whether 1 is 1% in the returns. By default their size tells.

        Examples:
            >>> import svjax as sv
            >>> params = {"loadings": [1, 1], "mu": -9, "phi": 0.9, "sigma": 0.2, "gamma": 0}
            >>> panel = sv.simulate(sv.FactorSV(), params, 300).returns
            >>> fit = sv.fit(sv.FactorSV(), panel, fixed=params)
            >>> table = fit.stress_test([0.6, 0.4], {0: -0.2}, value=1000)
            >>> round(table.loc[0, "profit"]), table["is_implied"].tolist()
            (-120, [False, True])
        """
        check_value(value)
        if (moves is None) == (period is None):
            raise InputError("A stress test needs either moves= or period=.")
        vector = self._vector(weights)
        if moves is not None:
            given = given_moves(moves, self.returns.columns)
        else:
            unit = hundred_percent(is_in_percent(typical_series(self.returns), percent))
            given = replayed_moves(self.returns, period) / unit
        changes = np.expm1(completed_moves(self._ahead(1, False).matrix(), given))
        columns = {"weight": vector, "move": changes, "profit": value * vector * changes + 0.0}
        return self._by_position(columns | {"is_implied": np.isnan(given)}, weights)
