"""How many periods a year has, going by a series' dates."""

import numpy as np
import pandas as pd

TRADING_DAYS = 252
_BY_WEEKDAYS = {6: 305, 7: 365}
_COARSER = {52: (5, 9), 26: (12, 16), 12: (26, 35), 4: (85, 95), 1: (355, 375)}
"""With the days between two dates."""


def periods_per_year(index: pd.Index) -> float:
    """252 for trading days and for a series without dates, 365 for a market that never closes, 52
    for weeks and 12 for months; and for shorter periods, those of a usual day times the days."""
    dates = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index
    if not isinstance(dates, pd.DatetimeIndex) or len(dates) < 3:
        return TRADING_DAYS
    spacing = dates.diff().median() / pd.Timedelta(days=1)
    if spacing > 1.5:
        usual = (count for count, (low, high) in _COARSER.items() if low <= spacing <= high)
        return next(usual, round(365.25 / (dates.diff().mean() / pd.Timedelta(days=1)), 1))
    by_weekday = np.bincount(dates.day_of_week, minlength=7)
    days = _BY_WEEKDAYS.get(int((by_weekday > by_weekday.max() / 2).sum()), TRADING_DAYS)
    return days * round(dates.normalize().value_counts().median())
