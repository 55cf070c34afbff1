"""What a series' dates say: how many periods a year has, and which dates come next."""

import math
import numbers

import numpy as np
import pandas as pd

from svjax.exceptions import InputError, check_flag, warn

TRADING_DAYS = 252
_BY_WEEKDAYS = {6: 305, 7: 365}
_COARSER = {52: (5, 9), 26: (12, 16), 12: (26, 35), 4: (85, 95), 1: (355, 375)}
"""With the days between two dates."""
_LATEST = 300
_DAY = pd.Timedelta(days=1)


def periods_per_year(index: pd.Index) -> float:
    """252 for trading days and for a series without dates, 365 for a market that never closes, 52
    for weeks and 12 for months; and for shorter periods, those of a usual day times the days."""
    dates = instants(index)
    if dates is None or len(dates) < 3:
        return TRADING_DAYS
    spacing = dates.diff().median() / pd.Timedelta(days=1)
    if spacing > 1.5:
        usual = (count for count, (low, high) in _COARSER.items() if low <= spacing <= high)
        return next(usual, round(365.25 / (dates.diff().mean() / pd.Timedelta(days=1)), 1))
    by_weekday = np.bincount(dates.day_of_week, minlength=7)
    days = _BY_WEEKDAYS.get(int((by_weekday > by_weekday.max() / 2).sum()), TRADING_DAYS)
    return days * round(dates.normalize().value_counts().median())


def periods_to_scale(index: pd.Index, annualize: bool, given: float | None) -> float | None:
    """The periods in a year, if a user's arguments ask for annual figures."""
    check_flag("annualize", annualize)
    if given is not None:
        if (
            isinstance(given, bool)
            or not isinstance(given, numbers.Real)
            or not 0 < given < math.inf
        ):
            raise InputError(f"periods_per_year must be a positive number; got {given!r}.")
        return float(given)
    if annualize and instants(index) is None:
        warn(
            f"The returns have no dates, so a year is taken as {TRADING_DAYS} periods. Say how "
            "many it has with periods_per_year=."
        )
    return periods_per_year(index) if annualize else None


def period_name(count: float) -> str:
    """What one return spans, if a year has `count` of them."""
    return "day" if 200 <= count <= 366 else {52: "week", 12: "month"}.get(int(count), "period")


def instants(index: pd.Index) -> pd.DatetimeIndex | None:
    """Dates of any type as timestamps; None for other labels."""
    if isinstance(index, pd.DatetimeIndex):
        return index
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp()
    return pd.DatetimeIndex(index) if index.inferred_type in ("date", "datetime") else None


def is_intraday(index: pd.Index) -> bool:
    """Whether most days hold several of the dates."""
    dates = index if isinstance(index, pd.DatetimeIndex) else instants(index[-50:])
    if dates is None or len(dates) <= 2:
        return False
    return bool(
        np.median(np.diff(dates.to_numpy(f"M8[{dates.unit}]")[-50:]) / _DAY.to_numpy()) <= 0.5
    )


def seconds_of_day(dates: pd.DatetimeIndex) -> np.ndarray:
    """Each date's seconds since midnight, by the local clock."""
    local = dates.tz_localize(None)
    return (local - local.normalize()).total_seconds().to_numpy()


def following_labels(index: pd.Index, count: int) -> pd.Index:
    """The `count` labels that would come next, at the spacing of `index`, in its hours and on its
    days of the week. Holidays are not known."""
    last = index[-1]
    if isinstance(index, pd.PeriodIndex):
        return pd.period_range(last + 1, periods=count)
    if isinstance(index, pd.DatetimeIndex):
        return (
            _following_times(index, count) if is_intraday(index) else _following_days(index, count)
        )
    if index.inferred_type == "date":
        return pd.Index(_following_days(pd.DatetimeIndex(index), count).date)
    if index.dtype.kind in "iu":
        return pd.RangeIndex(last + 1, last + 1 + count)
    raise InputError(
        f"The fitted returns are labelled like {last!r}. Pass the new ones as a Series with "
        "their own labels."
    )


def coming_labels(index: pd.Index, seen: int, count: int) -> pd.Index:
    """The `count` labels after the first `seen`: those of `index`, and then what would follow."""
    known = index[seen : seen + count]
    return (
        known.append(following_labels(index, count - len(known))) if len(known) < count else known
    )


def _following_days(index: pd.DatetimeIndex, count: int) -> pd.DatetimeIndex:
    index = index[-_LATEST:]
    step = index.freq or pd.DatetimeIndex(index, freq="infer").freq
    if step is not None:
        return pd.date_range(index[-1], periods=count + 1, freq=step, unit=index.unit)[1:]
    local = index.tz_localize(None)
    last = local[-1]
    days = round(local.diff().median() / _DAY) if len(local) > 1 else 1
    if days <= 1:
        weekdays = np.isin(np.arange(7), local.day_of_week) | (np.arange(7) < 5) * (len(local) < 10)
        ahead = pd.date_range(last, periods=7 * count + 1, unit=index.unit)[1:]
        ahead = ahead[weekdays[ahead.day_of_week]][:count]
    elif 26 <= days <= 95 and np.median(local.days_in_month - local.day) < 3:
        months = pd.offsets.BMonthEnd(round(days / 30.4))
        ahead = pd.date_range(
            last + pd.offsets.MonthEnd(0) - 4 * _DAY, periods=count + 1, freq=months
        )[1:]
    else:
        ahead = pd.date_range(last, periods=count + 1, freq=days * _DAY)[1:]
    return _in_zone_of(index, ahead)


def _following_times(index: pd.DatetimeIndex, count: int) -> pd.DatetimeIndex:
    """The times of day that are usual on each day of the week, over the last weeks."""
    local = index[index > index[-1] - 35 * _DAY].tz_localize(None)
    days, last = local.normalize(), local[-1]
    shares = pd.Series(local - days).value_counts() / days.nunique()
    times = shares.index[shares > 0.5].sort_values()
    if days.nunique() < 2 or len(times) < 0.5 * len(local) / days.nunique():  # no daily pattern
        step = index[-_LATEST:].diff().median()
        return pd.date_range(index[-1], periods=count + 1, freq=step, unit=index.unit)[1:]
    dates = pd.date_range(days[-1], periods=7 * (count // len(times) + 3))
    ahead = pd.DatetimeIndex(np.ravel(dates.to_numpy()[:, None] + times.to_numpy()))
    if last - local[0] > 13 * _DAY:  # markets may close on Friday, and open on Sunday, at some hour
        hours = 24 * local.day_of_week + local.hour
        ahead = ahead[np.isin(24 * ahead.day_of_week + ahead.hour, hours)]
    else:
        ahead = ahead[(ahead.day_of_week < 5) | np.isin(ahead.day_of_week, local.day_of_week)]
    return _in_zone_of(index, ahead[ahead > last]).unique()[:count]


def _in_zone_of(index: pd.DatetimeIndex, local: pd.DatetimeIndex) -> pd.DatetimeIndex:
    is_summer = np.zeros(len(local), bool)
    return local.as_unit(index.unit).tz_localize(index.tz, is_summer, "shift_forward")
