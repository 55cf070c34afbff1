"""A day's variance from its open, high, low and close."""

import math

import numpy as np
import pandas as pd

from svjax.data.columns import BAR, bars_by_asset, named_column
from svjax.data.measures import dropped_days_text
from svjax.data.returns import is_dated, with_real_dates
from svjax.data.vocabulary import is_date_name
from svjax.exceptions import InputError, announce, check_flag

_ROUNDING = 1e-6
_WEEK = 7
_RECENT_DAYS, _SIGNS_OF_ADJUSTMENT = 20, 4


def range_variance(
    ohlc: pd.DataFrame, *, round_the_clock: bool = False, quiet: bool = False
) -> pd.Series:
    """Estimate each day's variance from its open, high, low and close, for use as `measure=`.

    The estimate is 0.5 log(high / low)^2 - 0.3863 log(close / open)^2. A day whose prices cannot be
    trusted gets NaN, and a note on standard error counts those days. It is a warning instead if
    they are most of the latest days.

    Args:
        ohlc: One asset's prices, in columns named open, high, low and close in any letter case. The
            dates are its index, or a column.
        round_the_clock: Whether the market never closes, as for currencies, so that an open may
            repeat the last close. That is assumed if the dates include weekends or times of day.
        quiet: Whether to leave out the note. Warnings are still issued.

    Returns:
        The variance of the decimal log return from each day's open to its close, by date.

    Examples:
        >>> import svjax as sv
        >>> variance = sv.range_variance(sv.datasets.sp500_ohlc(), quiet=True)
        >>> print(f"{variance['2018-12-24'] ** 0.5:.2%}")  # that day's volatility
        1.19%

    References:
        Garman and Klass (1980).
    """
    check_flag("round_the_clock", round_the_clock)
    if not isinstance(ohlc, pd.DataFrame):
        raise InputError(
            "range_variance takes a DataFrame with columns open, high, low and close; got "
            f"{type(ohlc).__name__}. For a file, use svjax.read_measure(path)."
        )
    names = [" ".join(map(str, x)) if isinstance(x, tuple) else str(x) for x in ohlc.columns]
    columns = [named_column(position, name) for position, name in enumerate(names)]
    found = bars_by_asset(columns)
    if len(found) > 1:
        raise InputError(f"The frame has the prices of {', '.join(found)}. Select one asset.")
    if not found:
        raise InputError(
            f"The frame needs columns open, high, low and close; it has {', '.join(names[:12])}."
        )
    (bar,) = found.values()
    prices = ohlc.iloc[:, [column.position for column in bar]].set_axis(list(BAR), axis=1)
    dates = [position for position, name in enumerate(names) if is_date_name(name)]
    if dates and ohlc.index.dtype.kind in "iu" and ohlc.iloc[:, dates[0]].dtype.kind in "OM":
        prices.index = pd.Index(ohlc.iloc[:, dates[0]])
    prices.index = with_real_dates(prices.index)
    prices = prices.apply(pd.to_numeric, errors="coerce").astype(float)
    prices = prices.sort_index() if is_dated(prices.index) else prices
    if is_dated(prices.index) and prices.index.has_duplicates:
        raise InputError(
            "The frame has some dates more than once. If it holds several assets, use "
            "svjax.read_measure(frame, column=...)."
        )
    measure, messages = bar_variances(prices, round_the_clock)
    announce(messages, quiet)
    return measure


def bar_variances(
    prices: pd.DataFrame, round_the_clock: bool = False, counted: np.ndarray | None = None
) -> tuple[pd.Series, list[str]]:
    """`range_variance` of numbers in the order of `BAR`, oldest first; and its warning.

    No day is judged by later prices, so that a backtest cannot look ahead. The warning is
    about the days that are `counted`, which by default are all.
    """
    logs = np.log(prices.where((prices > 0) & np.isfinite(prices)))
    opening, high, low, closing = logs.to_numpy().T
    last_close = logs.iloc[:, -1].ffill().shift().to_numpy()

    def is_outside(price: np.ndarray) -> np.ndarray:
        return (price > high + _ROUNDING) | (price < low - _ROUNDING)

    # A close that was adjusted by a little can still fall inside its range.
    misses = pd.Series(is_outside(closing)).rolling(_RECENT_DAYS, min_periods=1).sum().to_numpy()
    repeats = np.abs(opening - last_close) < _ROUNDING
    repeats &= ~(round_the_clock | _has_no_pause(prices.index))
    faults = {
        "a price missing or not positive": np.isnan(opening + high + low + closing),
        "the high not above the low": high <= low + _ROUNDING,
        "the close outside the range, or adjusted apart from it": is_outside(closing)
        | (misses >= _SIGNS_OF_ADJUSTMENT),
        "an open that repeats the last close": repeats,
        "the open outside the range": is_outside(opening),
    }
    counted = np.ones(len(prices), bool) if counted is None else counted
    is_empty = prices.isna().all(axis=1).to_numpy()
    dropped, counts = is_empty, {}
    for fault, days in faults.items():
        counts[fault] = int((days & ~dropped & counted).sum())
        dropped = dropped | days
    values = 0.5 * (high - low) ** 2 - (2 * math.log(2) - 1) * (closing - opening) ** 2
    measure = pd.Series(values, prices.index, name="range_variance").where(~dropped & (values > 0))
    if not any(counts.values()):
        return measure, []
    reasons = "; ".join(f"{count:,} with {fault}" for fault, count in counts.items() if count)
    hint = " If the market has no night, use svjax.range_variance(prices, round_the_clock=True)."
    return measure, [
        f"The highs and lows of {sum(counts.values()):,} of {counted.sum():,} days were dropped: "
        f"{reasons}. {dropped_days_text((dropped & ~is_empty)[counted])}"
        f"{hint if repeats.mean() > 0.75 else ''}"
    ]


def _has_no_pause(index: pd.Index) -> np.ndarray:
    """For each row, whether the last seven took no more than a week."""
    if not isinstance(index, pd.DatetimeIndex):
        return np.zeros(len(index), bool)
    spans = index.to_series().diff(_WEEK).bfill()
    return (spans < pd.Timedelta(days=_WEEK + 0.5)).to_numpy()
