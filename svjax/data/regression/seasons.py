"""Patterns in the volatility by time of day and by weekday: their terms, and finding the first."""

import numpy as np
import pandas as pd
from scipy import special

from svjax.data.calendar import instants, is_intraday, seconds_of_day
from svjax.data.regression import SEASONS, TIME_OF_DAY, VARIANCE, WEEKDAY
from svjax.data.regression.table import Term
from svjax.exceptions import InputError, check_choice

_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_EVEN_KNOTS = 13
_STRONG = 1.4
"""The ratio of the volatility at the wildest time of day to that at the calmest."""


def season_terms(season: str, index: pd.Index) -> list[Term]:
    """Each coefficient is the log-variance at a weekday or time, less that at the one left out: the
    first weekday, or the middle of the day. The dates alone decide them."""
    check_choice("Each of seasons", season, SEASONS)
    dates = instants(index)
    if dates is None or (season == TIME_OF_DAY and not is_intraday(index)):
        needed = "dates" if season == WEEKDAY else "dates with several times in a day"
        raise InputError(f"The season {season!r} needs returns that are labelled by {needed}.")
    if season == WEEKDAY:
        counts = np.bincount(dates.day_of_week)
        knots = np.flatnonzero(counts > counts.max() / 20)
        names, base = [_WEEKDAYS[day] for day in knots], 0
    else:
        knots = _knots(dates)
        names = [
            f"{x // 3600:02}:{x // 60 % 60:02}" + ((f":{x % 60:02}") if x % 60 else "")
            for x in knots
        ]
        base = len(knots) // 2
    if len(knots) < 2:
        raise InputError(f"The returns all fall on one {season}. Leave out that season.")
    places = tuple(map(float, knots))
    return [Term(VARIANCE, x, season, 0, places, i) for i, x in enumerate(names) if i != base]


def time_of_day_warnings(returns: pd.Series, explained: np.ndarray | None) -> list[str]:
    """A warning if the size of intraday returns follows the clock, beyond what the columns of
    `explained` take out."""
    dates = instants(returns.index) if is_intraday(returns.index) else None
    if dates is None or dates[-1] - dates[0] < pd.Timedelta(days=4):
        return []
    seen, knots = returns.notna().to_numpy(), _knots(dates)
    sizes = np.abs(returns.to_numpy()[seen] - returns.median())
    logs = np.log(sizes + 0.05 * sizes.mean())
    if explained is not None:
        design = np.column_stack([np.ones(len(logs)), explained[seen]])
        logs -= design @ np.linalg.lstsq(design, logs, rcond=None)[0]
    nearest = np.searchsorted((knots[1:] + knots[:-1]) / 2, seconds_of_day(dates)[seen])
    groups = pd.Series(logs).groupby(nearest).agg(["mean", "count"]).query("count >= 5")
    statistic = (groups["count"] * (groups["mean"] - logs.mean()) ** 2).sum() / logs.var()
    ratio = np.exp(groups["mean"].max() - groups["mean"].min())
    if not (ratio > _STRONG and special.chdtrc(len(groups) - 1, statistic) < 1e-4):
        return []
    wild, calm = (knots[x] for x in (groups["mean"].idxmax(), groups["mean"].idxmin()))
    wild, calm = (f"{x // 3600:02}:{x // 60 % 60:02}" for x in (wild, calm))
    return [
        f"The volatility follows the time of day: returns at {wild} are {ratio:.1f} times those at "
        f"{calm}. The model mistakes that for shocks and their persistence. Take it out with "
        f"seasons={TIME_OF_DAY!r}, which adds variance regressors."
    ]


def _knots(dates: pd.DatetimeIndex) -> np.ndarray:
    """Seconds of the day: evenly spread, and close together around each opening."""
    seconds = seconds_of_day(dates).astype(int)
    times, which, counts = np.unique(seconds, return_inverse=True, return_counts=True)
    gaps = np.append(0, dates.diff()[1:].total_seconds())
    opens = np.bincount(which, gaps > 3 * np.median(gaps)) > 0.5 * counts
    is_usual = counts > 0.3 * np.median(counts)
    times = times[is_usual]
    firsts = np.flatnonzero((opens & (counts > 2))[is_usual])[:3]
    even = np.linspace(0, len(times) - 1, _EVEN_KNOTS).round().astype(int)
    around = (firsts[:, None] + [-2, -1, 0, 1]).ravel() % len(times)
    return times[np.union1d(even, around)]
