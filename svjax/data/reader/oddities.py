"""Noticing what looks wrong in the returns of a price file."""

import contextlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from svjax.data.reader.layout import Table
from svjax.data.reader.result import Finding
from svjax.data.reader.selection import series_columns
from svjax.data.reader.values import ColumnValues, read_values
from svjax.exceptions import InputError

_STALE_RUN = 10
_SPLITS = np.log([1.5, 2, 3])
_LARGEST_CRASH = np.log(4)
_WITNESSES = 16
_WILD_DAY = 2.5
"""How far the middle asset moves on such a day, in its own standard deviations."""


@dataclass(frozen=True, eq=False)
class Market:
    """The other assets of a table. They are read only if a move is in doubt."""

    table: Table

    def moved(self, returns: ColumnValues, days: np.ndarray) -> np.ndarray:
        """On which of these positions among the `returns` the whole panel moved."""
        if len(self._returns.columns) < 3:
            return np.zeros(len(days), bool)
        panel = self._returns.reindex(returns.labels).to_numpy()
        # A bid and an ask split together, and never drift apart as two assets do.
        gaps = np.nan_to_num(panel - returns.numbers[:, None]).cumsum(axis=0).std(axis=0)
        others = gaps > 3 * _typical(returns.numbers)
        sizes = (np.abs(panel[days]) / self._sizes)[:, others]
        return (sizes > _WILD_DAY).sum(axis=1) >= np.maximum((sizes >= 0).sum(axis=1) / 2, 2)

    @cached_property
    def _returns(self) -> pd.DataFrame:
        columns = list(series_columns(self.table.columns, "prices").values())
        found: dict[int, pd.Series] = {}
        for column in columns[:: len(columns) // _WITNESSES + 1] if len(columns) > 2 else []:
            with contextlib.suppress(InputError):
                prices = read_values(self.table, column)[0].series(column.name).dropna()
                if len(prices) > 2 and (prices > 0).all():
                    found[len(found)] = np.log(prices).diff()
        return pd.DataFrame(found)

    @cached_property
    def _sizes(self) -> np.ndarray:
        return np.array(
            [max(_typical(x.dropna().to_numpy()), 1e-12) for _, x in self._returns.items()]
        )


def suspected_splits(returns: ColumnValues, name: str, market: Market) -> list[Finding]:
    """A warning if some moves are far out of line, of the size of a split, and its alone."""
    size = np.abs(returns.numbers)
    typical = _typical(returns.numbers)
    if not size.max() > max(8 * typical, _SPLITS[0] - 0.1):
        return []
    near_ratio = np.abs(size[:, None] - _SPLITS).min(axis=1) < min(max(3 * typical, 0.02), 0.1)
    days = np.flatnonzero((size > 8 * typical) & (near_ratio | (size > _SPLITS[1])))
    if len(days):
        days = days[~market.moved(returns, days) | (size[days] > _LARGEST_CRASH)]
    if not len(days):
        return []
    more = f", and likewise on {len(days) - 1} more day(s)" if len(days) > 1 else ""
    text = (
        f"The price of {name!r} changes by a factor of {np.exp(returns.numbers[days[0]]):.3g} in "
        f"{returns.place(days[0])}{more}. If that is an unadjusted split or a typing error, it "
        "will inflate the volatility: use adjusted prices."
    )
    return [Finding("split", text)]


def stale_runs(returns: ColumnValues, name: str) -> list[Finding]:
    """A warning if the price stands still for many days on end."""
    moves = np.flatnonzero(np.concatenate([[True], returns.numbers != 0, [True]]))
    lengths = np.diff(moves) - 1
    if lengths.max() < _STALE_RUN:
        return []
    text = (
        f"The price of {name!r} is stale: it does not move for {lengths.max()} days from "
        f"{returns.place(moves[lengths.argmax()])}. If there was no trading, empty those cells."
    )
    return [Finding("stale", text)]


def long_gaps(returns: ColumnValues, name: str) -> list[Finding]:
    """A warning if one return spans far more time than the others."""
    if not isinstance(returns.labels, pd.DatetimeIndex) or len(returns.labels) < 3:
        return []
    gaps = np.diff(returns.labels.to_numpy()) / np.timedelta64(1, "D")
    if gaps.max() <= 30 or gaps.max() <= 30 * np.median(gaps):
        return []
    text = (
        f"{name!r} has no price in the {int(gaps.max())} days before "
        f"{returns.place(gaps.argmax() + 1)}, and one return spans them all. Check that date, or "
        "use only the data after the gap."
    )
    return [Finding("gap", text)]


def _typical(returns: np.ndarray) -> float:
    return 1.48 * float(np.sort(np.abs(returns))[len(returns) // 2])
