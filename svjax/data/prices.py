"""Telling prices from returns, turning one into the other, and noticing what looks wrong."""

import numpy as np
import pandas as pd

from svjax.data.returns import describe_label, persistence
from svjax.exceptions import InputError

_STALE_RUN = 10
_SPLITS = np.log([1.5, 2, 3])


def guess_kind(values: np.ndarray, name: str, named_kind: str | None, in_percent: bool) -> str:
    """Whether `values`, which hold no NaN, are "prices" or "returns". Values outrank names."""
    # Ranks, so that one mistyped price does not hide how the others follow each other.
    memory = persistence(pd.Series(values).rank().to_numpy())
    is_long, negative = len(values) >= 30, np.mean(values < 0)
    straddles_zero = negative >= 0.1 and abs(np.median(values)) < values.std()
    if not is_long:
        is_tiny = np.abs(values).max() < 0.5 and negative > 0
        if in_percent or is_tiny or (straddles_zero and named_kind is None):
            return "returns"
        return named_kind or "prices"
    if negative >= 0.1 and memory < 0.7:
        return "returns"
    if not in_percent and (memory >= 0.7 or (named_kind != "returns" and memory >= 0.3)):
        return "prices"
    if named_kind == "prices" and not in_percent:
        return "prices"
    raise InputError(
        f"Column {name!r} is neither like prices, which stay close to the day before, nor like "
        "returns, which are often negative. Say which with kind='prices' or 'returns' (--kind)."
    )


def log_returns(prices: pd.Series, rows: pd.Series, name: str) -> pd.Series:
    """Log returns of prices without NaN. `rows` has each label's row number in the file."""
    wrong = prices.index[prices <= 0]
    if len(wrong):
        more = f" (and {len(wrong) - 1} more like it)" if len(wrong) > 1 else ""
        raise InputError(
            f"{_place(wrong[0], rows).capitalize()} of column {name!r} has the price "
            f"{prices[wrong[0]]:g}{more}, and a log return needs a positive one. Empty the cell to "
            "skip that day, or, if these are returns, say so with kind='returns' (--kind)."
        )
    return np.log(prices).diff().iloc[1:]


def suspected_splits(returns: pd.Series, rows: pd.Series, name: str) -> list[str]:
    """A warning if some moves are far out of line, and of the size of a split."""
    size = returns.abs().to_numpy()
    typical = 1.48 * np.median(size)
    near_ratio = np.abs(size[:, None] - _SPLITS).min(axis=1) < np.clip(3 * typical, 0.02, 0.1)
    days = returns.index[(size > 8 * typical) & (near_ratio | (size > _SPLITS[1]))]
    if not len(days):
        return []
    more = f", and likewise on {len(days) - 1} more day(s)" if len(days) > 1 else ""
    return [
        f"The price of {name!r} changes by a factor of {np.exp(returns[days[0]]):.3g} in "
        f"{_place(days[0], rows)}{more}. If that is an unadjusted split or a typing error, it "
        "will inflate the volatility: use adjusted prices."
    ]


def stale_runs(returns: pd.Series, rows: pd.Series, name: str) -> list[str]:
    """A warning if the price stands still for many days on end."""
    moves = np.flatnonzero(np.concatenate([[True], returns.to_numpy() != 0, [True]]))
    lengths = np.diff(moves) - 1
    if lengths.max() < _STALE_RUN:
        return []
    return [
        f"The price of {name!r} is stale: it does not move for {lengths.max()} days from "
        f"{_place(returns.index[moves[lengths.argmax()]], rows)}. If there was no "
        "trading, empty those cells."
    ]


def long_gaps(returns: pd.Series, rows: pd.Series, name: str) -> list[str]:
    """A warning if one return spans far more time than the others."""
    if not isinstance(returns.index, pd.DatetimeIndex) or len(returns) < 3:
        return []
    gaps = returns.index.to_series().diff()
    if gaps.max() <= 30 * max(gaps.median(), pd.Timedelta(days=1)):
        return []
    return [
        f"{name!r} has no price in the {gaps.max().days} days before {_place(gaps.idxmax(), rows)}"
        ", and one return spans them all. Check that date, or use only the data after the gap."
    ]


def _place(label: object, rows: pd.Series) -> str:
    date = f" ({describe_label(label)})" if isinstance(label, pd.Timestamp) else ""
    return f"row {rows[label]}{date}"
