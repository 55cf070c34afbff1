"""Matching another series to the returns by date."""

from typing import TypeVar

import numpy as np
import pandas as pd

from svjax.data.calendar import instants
from svjax.data.returns import is_dated, with_real_dates
from svjax.exceptions import InputError

Labelled = TypeVar("Labelled", bound=pd.Series | pd.DataFrame)

_WEEK = np.timedelta64(7, "D")
_TO_MIDNIGHT = np.timedelta64(86_400 * 10**6 - 1, "us")


def in_order(data: Labelled) -> Labelled:
    """The data sorted oldest first, with any dates as text converted to dates."""
    if (index := with_real_dates(data.index)) is not data.index:
        data = data.set_axis(index)
    return data.sort_index() if is_dated(index) and not index.is_monotonic_increasing else data


def by_label(series: pd.Series, index: pd.Index, what: str, spreads: bool = False) -> np.ndarray:
    """The value of each label in `index`, or NaN. Daily data match whatever their time of day; and
    if a daily value `spreads`, it serves every time of its day."""
    own = series.index
    if is_dated(index):
        own, index = map(pd.Index, _clocks(own, index, what, spreads))
    if not own.is_unique:
        repeated = series.index[own.duplicated()][0]
        raise InputError(f"The label {repeated!r} appears more than once in {what}.")
    return np.append(series.to_numpy(), np.nan)[own.get_indexer(index)]


def latest_by(series: pd.Series, index: pd.Index, what: str, earlier: int) -> np.ndarray:
    """The `earlier` values before the first date of `index`, and the latest that was known on each
    of its dates. NaN stands for one that is much older than the series' own spacing."""
    series = series.dropna()
    if isinstance(series.index, pd.PeriodIndex) and series.index.dtype != index.dtype:
        series = series.set_axis(series.index.to_timestamp(how="end"))
    own, dates = _clocks(series.index, index, what, spreads=False)
    if own.dtype != "datetime64[D]" and _is_daily(series.index):  # known when its day is over
        own = own.astype("datetime64[D]") + _TO_MIDNIGHT
    before = np.searchsorted(own, dates[0]) - np.arange(earlier, 0, -1)
    places = np.append(before, np.searchsorted(own, dates, side="right") - 1)
    if len(own) == 0:
        return np.full(len(places), np.nan)
    ages = np.append(dates[:1].repeat(earlier), dates) - own[places.clip(0)]
    oldest = np.maximum(_WEEK, 2 * np.median(np.diff(own))) if len(own) > 1 else _WEEK
    allowed = oldest * np.append(np.arange(earlier, 0, -1), np.ones(len(dates), int))
    # After its last date a series has ended, and is not on holiday.
    has_ended = np.append(np.zeros(earlier, bool), dates - own[-1] > oldest / 2)
    is_known = (places >= 0) & (ages <= allowed) & ~has_ended
    return np.where(is_known, series.to_numpy()[places.clip(0)], np.nan)


def _clocks(
    own: pd.Index, index: pd.Index, what: str, spreads: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Two sets of dates on one clock: calendar days for daily data, and else instants."""
    pair = [instants(x) if len(x) else pd.DatetimeIndex([]) for x in (own, index)]
    first, second = (x for x in pair if x is not None)
    is_daily = _is_daily(own)
    if is_daily or (first.tz is None and second.tz is None):
        unit = "D" if is_daily and (spreads or _is_daily(index)) else "us"
        times = (
            x.tz_localize(None).to_numpy().astype(f"datetime64[{unit}]") for x in (first, second)
        )
        return next(times), next(times)
    if first.tz is None or second.tz is None:
        raise InputError(f"Give the returns and {what} a time zone both, or neither.")
    return first.tz_convert(None).to_numpy(), second.tz_convert(None).to_numpy()


def _is_daily(index: pd.Index) -> bool:
    dates = instants(index)
    return dates is None or dates.tz_localize(None).normalize().is_unique
