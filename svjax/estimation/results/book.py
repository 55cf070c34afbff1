"""What a risk committee asks of a panel's fit or posterior."""

from __future__ import annotations  # so that `help` shows the names of the type aliases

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
        """Split the portfolio's `expected_shortfall` among its positions.

        A position's part is its mean outcome on the days when the whole portfolio breaches its
        value-at-risk. The parts therefore sum to the shortfall. That mean comes from the asset's
        regression on the portfolio.

        Args:
            weights: The portfolio: one number for each asset, a mapping from names to weights, or
                `Holdings`.
            level: The tail probability: 0.01 for a 99% value-at-risk.
            side: "long" for the lower tail, or "short" for the upper tail.
            horizon: The number of days over which the returns are summed.
            seed: The random seed. The same seed gives the same result.
            rule: "auto" or "model", as for `value_at_risk`.

        Returns:
            One row for each position, with its `weight`, its part of the `expected_shortfall`, and
            that part's `share`. A hedge has a negative share.

        Examples:
            >>> import svjax as sv
            >>> fit = sv.fit(sv.FactorSV(factors=1), sv.datasets.markets())
            >>> fit.shortfall_contributions({"SP500": 0.7, "OIL": 0.3})["share"].round(2).to_dict()
            {'SP500': 0.49, 'NASDAQ': -0.0, 'OIL': 0.51}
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
        """How a trade would change the portfolio's risk.

        Args:
            weights: The portfolio: one number for each asset, a mapping from names to weights, or
                `Holdings`.
            trade: The changes to the weights, which are settled in cash. {"IBM": -0.05} sells IBM
                for 5% of the portfolio's value.
            level: The tail probability: 0.01 for a 99% value-at-risk.
            side: "long" for the lower tail, or "short" for the upper tail.
            horizon: The number of days over which the returns are summed.
            seed: The random seed. The same seed gives the same result.
            rule: "auto" or "model", as for `value_at_risk`.

        Returns:
            The rows `value_at_risk` and `expected_shortfall`, with the columns `before`, `after`
            and `change`.

        Examples:
            >>> import svjax as sv
            >>> fit = sv.fit(sv.FactorSV(factors=1), sv.datasets.markets())
            >>> fit.trade_effect({"SP500": 0.7, "OIL": 0.3}, trade={"OIL": -0.2}).round(3)
                                before  after  change
            value_at_risk       -0.041 -0.030   0.011
            expected_shortfall  -0.051 -0.039   0.013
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
        """Each position's profit if some prices move, or if a past period comes again.

        Assets that have no given move, or no returns in the period, move as tomorrow's covariance
        implies.

        Args:
            weights: The portfolio: one number for each asset, a mapping from names to weights, or
                `Holdings`.
            moves: Changes in some assets' prices: {"SPY": -0.2} is a fall of 20%.
            period: The first and the last day whose returns count, as in ("2020-02-20",
                "2020-03-23").
            value: What the portfolio is worth. By default the profits are shares of it.
            percent: Whether 1 stands for 1% in the returns. By default svjax judges that from their
                size.

        Returns:
            One row for each position, with its `weight`, the `move` in its price, its `profit`, and
            whether the move `is_implied`.

        Examples:
            >>> import svjax as sv
            >>> fit = sv.fit(sv.FactorSV(factors=1), sv.datasets.markets())
            >>> fit.stress_test({"SP500": 0.7, "OIL": 0.3}, {"SP500": -0.2}).round(2)
                    weight  move  profit  is_implied
            SP500      0.7 -0.20   -0.14       False
            NASDAQ     0.0 -0.24    0.00        True
            OIL        0.3 -0.12   -0.04        True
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
