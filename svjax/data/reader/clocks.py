"""Daily rows that carry a time of day: which day each belongs to, and which days had no trading."""

import numpy as np
import pandas as pd

from svjax.data.calendar import is_intraday
from svjax.data.dates import Stamps
from svjax.data.reader.grid import CellGrid

_FRIDAY, _SATURDAY = 4, 5
_EARLIEST_MIDNIGHT, _LATEST_CLOSE = 10, 18
"""Hours in UTC. Midnight in the east falls after the first, and every market that trades on Sundays
has closed by the second."""
_LATEST_MIDDAY_CLOSE = 12.5
_CHANCE = 1e-3


def trading_days(grid: CellGrid, stamps: Stamps, assets: np.ndarray | int = 0) -> pd.DatetimeIndex:
    """`Stamps.labels`; but a row that is stamped on the evening before its day gets that day.

    Midnight east of Greenwich is such an evening in UTC. It shows as Sundays without Fridays.
    """
    labels = stamps.labels(assets)
    hours = (stamps.local - stamps.local.astype("datetime64[D]")) / np.timedelta64(1, "h")
    if not (hours >= _EARLIEST_MIDNIGHT).any() or not labels.is_normalized:
        return labels
    weekdays = labels.day_of_week.to_numpy()
    is_early = np.zeros(len(labels), bool)
    groups = np.broadcast_to(assets, len(labels))
    for group in np.unique(groups[weekdays >= _SATURDAY]):
        rows = np.flatnonzero((groups == group) & (hours >= _EARLIEST_MIDNIGHT))
        weekend = (weekdays[rows] >= _SATURDAY).sum()
        fridays = (weekdays[rows] == _FRIDAY).sum()
        if weekend > max(10 * fridays, len(rows) / 10):
            is_early[rows] = _is_evening_before(grid, hours[rows], stamps.minutes_east[rows])
    return (labels + pd.to_timedelta(is_early.astype(int), "D")).rename(labels.name)


def days_off(returns: np.ndarray, labels: pd.Index) -> np.ndarray:
    """Which returns are the zeros or the gaps of a weekly closure, such as Saturdays that repeat
    Friday's price."""
    is_zero, found = returns == 0, np.zeros(len(returns), bool)
    is_idle = is_zero | np.isnan(returns)
    if not isinstance(labels, pd.DatetimeIndex) or is_idle.sum() < max(2, len(returns) / 20):
        return found
    slots = labels.day_of_week.to_numpy()
    may_close = labels.day_of_week >= _FRIDAY
    if is_intraday(labels):
        slots = 24 * slots + labels.hour.to_numpy()
        may_close = np.ones(len(labels), bool)
    is_shut = may_close & (np.bincount(slots, is_idle) >= 0.9 * np.bincount(slots))[slots]
    usual = is_idle[~is_shut].mean() if not is_shut.all() else 1.0
    if usual >= 0.5 or (usual + 0.02) ** (is_shut & is_idle).sum() > _CHANCE:
        return found
    # Where a closure begins or ends, the hour may move with daylight saving time.
    runs = np.cumsum(~is_zero)
    return (is_shut & is_idle) | (is_zero & np.isin(runs, runs[is_shut & is_zero]))


def _is_evening_before(grid: CellGrid, hours: np.ndarray, minutes_east: np.ndarray) -> bool:
    """Whether rows from Sunday to Thursday belong to the next day.

    It warns where a market may really trade on those days.
    """
    hour = float(np.median(hours))
    clock = f"{int(hour):02}:{round(hour % 1 * 60):02}"
    is_sure = hour >= _LATEST_CLOSE or minutes_east.min() < 0
    if not is_sure and minutes_east.any():  # the market's own clock
        return False
    is_moved = is_sure or (hour > _LATEST_MIDDAY_CLOSE and hour % 1 == 0)
    if is_sure:
        grid.note(f"rows at {clock} taken as the next day's")
    else:
        grid.warn(
            f"The rows run from Sunday to Thursday at {clock}. That may be midnight in a time zone "
            "further east, or the close of a market that trades on Sundays. Each row was "
            f"{'moved to the next day' if is_moved else 'left on its day'}. If that is wrong, "
            "write the dates in the market's own time zone, or without a time."
        )
    return bool(is_moved)
