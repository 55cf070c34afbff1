"""Turn whatever holds a series of returns into a checked pandas Series."""

import datetime
import os
from collections.abc import Hashable
from typing import TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import ArrayLike

from svjax.data.calendar import following_labels
from svjax.data.dates import dates_of_labels, is_date
from svjax.data.text import as_cells
from svjax.exceptions import InputError
from svjax.limits import check_size

MINIMUM_RETURNS = 50
"""Fewer returns than this say almost nothing about a volatility process."""

ReturnsLike: TypeAlias = pd.Series | pd.DataFrame | ArrayLike
"""What users may pass as returns."""

JUMPY = 0.25
"""No price usually moves by this much from one row to the next."""

_DATED = (pd.DatetimeIndex, pd.PeriodIndex)


def as_series(data: ReturnsLike) -> pd.Series:
    """A float64 copy of a Series, one-column frame, array or list. NaN marks a missing day."""
    if isinstance(data, str | os.PathLike):
        raise InputError(
            f"Expected returns but got the text {str(data)!r}. "
            "To read a file, pass svjax.read_returns(path)."
        )
    series = _one_column(data)
    check_size("The number of returns", len(series), "days", minimum=0)
    if series.dtype.kind in "bcmM":
        raise InputError(f"Returns must be real numbers, not {series.dtype} values.")
    numbers = pd.to_numeric(series, errors="coerce")
    values = numbers.to_numpy(dtype=np.float64, na_value=np.nan, copy=True)
    text = np.isnan(values) & series.notna().to_numpy()
    if text.any():
        at = int(text.argmax())
        raise InputError(
            f"The value {series.iloc[at]!r} at {describe_label(series.index[at])} is not a "
            "number. Correct it, or mark a missing day with NaN."
        )
    if np.isinf(values).any():
        at = int(np.isinf(values).argmax())
        raise InputError(
            f"The return at {describe_label(series.index[at])} is infinite, which a price of "
            "zero usually causes. Correct it, or mark the day as missing with NaN."
        )
    index = with_real_dates(series.index)
    _check_dates(index, was_text=index is not series.index)
    return pd.Series(values, index=index, name=series.name)


def with_real_dates(index: pd.Index) -> pd.Index:
    """The index itself, unless it holds dates as text or in Arrow's types."""
    if isinstance(index.dtype, pd.ArrowDtype) and index.dtype.kind == "M":
        dates = pa.array(index.array).to_pandas(date_as_object=False)
        return pd.DatetimeIndex(dates, name=index.name)
    found = dates_of_labels(index)
    return index if found is None else found


def as_returns(data: ReturnsLike, minimum: int = MINIMUM_RETURNS) -> pd.Series:
    """`as_series`, and also long enough, varying, and not a series of prices."""
    series = as_series(data)
    values = series.dropna().to_numpy()
    if len(values) < minimum:
        raise InputError(
            f"The series has {len(values)} returns that are not missing, and at least {minimum} "
            "are needed. Use a longer series; a few hundred days or more give useful estimates."
        )
    if np.ptp(values) <= 1e-12 * np.abs(values).max():
        raise InputError(
            f"The series is constant (every value is {values[0]:g}), so it has no volatility to "
            "model. Check that you chose the right column."
        )
    refuse_prices(values)
    return series


def refuse_prices(values: np.ndarray) -> None:
    """Raise if `values`, which hold no NaN, are levels and not returns."""
    if looks_like_prices(values):
        raise InputError(
            "These values look like prices, not returns: they are never negative, or each is "
            "close to the one before. svjax.read_returns(prices) turns a Series, a frame or a file "
            "of prices into log returns."
        )


def looks_like_prices(values: np.ndarray) -> bool:
    """Whether `values`, which hold no NaN, never fall below zero or move as a level does."""
    if not values.any():  # a closed market
        return False
    if len(values) >= 20 and values.min() >= 0 and np.count_nonzero(values) >= 10:
        return not (values.max() < 0.5 and usual_log_step(values) > JUMPY)  # as bills earn
    return len(values) >= MINIMUM_RETURNS and persistence(values) > 0.9


def usual_log_step(values: np.ndarray) -> float:
    """The median change in the log of the positive `values`; see `JUMPY`."""
    steps = np.diff(np.log(values[values > 0][-1000:]))
    return float(np.sort(np.abs(steps))[len(steps) // 2]) if len(steps) else 0.0


def persistence(values: np.ndarray) -> float:
    """The autocorrelation at lag 1: near 1 for prices, near 0 for returns."""
    centred = values - values.mean()
    largest = np.abs(centred).max()
    if largest == 0:
        return 1.0
    centred = centred / largest
    return float((centred[1:] * centred[:-1]).sum() / (centred * centred).sum())


def append_returns(old: pd.Series, new: ReturnsLike, force: bool = False) -> pd.Series:
    """`old` followed by `new`. Unlabelled new days get the labels that would come next.

    `force` lets values pass that look like prices.
    """
    added = as_series([new] if np.ndim(new) == 0 and not isinstance(new, str) else new)
    if added.empty:
        return old
    if not isinstance(old.index, _DATED):  # format versions 1 and 2 kept dates that were text
        old = old.set_axis(with_real_dates(old.index))
    if not force:
        refuse_prices(added.dropna().to_numpy())
    if isinstance(added.index, pd.RangeIndex):
        added.index = following_labels(old.index, len(added))
    elif is_dated(old.index):
        try:
            overlaps = added.index[0] <= old.index[-1]
        except TypeError:
            raise InputError(
                f"The new returns are labelled {added.index[0]!r}, which cannot follow "
                f"{old.index[-1]!r}. Give them dates of the same kind and time zone."
            ) from None
        if overlaps:
            raise InputError(
                f"The new returns start at {describe_label(added.index[0])}, but the fit already "
                f"runs to {describe_label(old.index[-1])}. Pass only the days after that."
            )
    index = old.index.append(added.index).set_names(old.index.names)
    return pd.Series(np.append(old.to_numpy(), added.to_numpy()), index, name=old.name)


def describe_label(label: Hashable) -> str:
    """An index label as it reads in a message: a date, without a time of midnight."""
    if isinstance(label, pd.Timestamp) and label == label.normalize():
        return label.strftime("%Y-%m-%d")
    return f"index {label}" if isinstance(label, int | np.integer) else str(label)


def position_of(index: pd.Index, day: Hashable) -> int:
    """Where in `index` the label `day` stands. A date may be given as text."""
    found = index.get_loc(day) if isinstance(day, Hashable) and day in index else None
    if not isinstance(found, int | np.integer):
        first, last = (describe_label(index[i]) for i in (0, -1))
        raise InputError(
            f"{day!r} is not one day of those from {first} to {last}. Use their labels."
        )
    return int(found)


def _one_column(data: ReturnsLike) -> pd.Series:
    if isinstance(data, pd.Series):
        return data
    if not isinstance(data, pd.DataFrame):
        array = np.ma.filled(data.astype(float), np.nan) if np.ma.isMA(data) else np.asarray(data)
        if array.ndim == 1 or (array.ndim == 2 and 1 in array.shape):
            return pd.Series(array.reshape(-1))
        raise InputError(
            f"Expected one series of returns, but got {type(data).__name__} of shape "
            f"{array.shape}. Pass a Series, a list or a one-dimensional array."
        )
    if data.shape[1] != 1:
        shown = ", ".join(map(repr, data.columns[:6]))
        raise InputError(
            f"Expected one series of returns, but the frame has {data.shape[1]} columns "
            f"({shown}). Select one, as in frame[name], or pass svjax.read_returns(frame)."
        )
    return data.iloc[:, 0]


def is_dated(index: pd.Index) -> bool:
    """Whether the labels are dates or times."""
    return isinstance(index, _DATED) or (len(index) > 0 and isinstance(index[0], datetime.date))


def _check_dates(index: pd.Index, was_text: bool) -> None:
    runs_back = index.dtype.kind in "iu" and len(index) > 2 and index[0] > index[-1]
    if runs_back and is_date(as_cells(map(str, index[:50]))).all():  # as in 20240308
        raise InputError("The dates run from newest to oldest. Use returns.sort_index().")
    if not is_dated(index):
        return
    if index.hasnans:
        raise InputError("Some returns have no date. Drop them, or give them their dates.")
    if index.has_duplicates:
        raise InputError(
            f"The date {describe_label(index[index.duplicated()][0])} appears more than once. "
            "Keep one return for each date."
        )
    if not index.is_monotonic_increasing:
        remedy = "svjax.read_returns(returns)" if was_text else "returns.sort_index()"
        raise InputError(f"The dates do not run from oldest to newest. Use {remedy} to sort them.")
