"""A newer table that repeats the days which a fit has already seen."""

from typing import TypeVar

import numpy as np
import pandas as pd

from svjax.data.returns import describe_label, is_dated
from svjax.exceptions import InputError

Table = TypeVar("Table", pd.Series, pd.DataFrame)

_ROUNDING = 0.01
"""In standard deviations. Adjusted prices are rounded afresh after each dividend."""


class ChangedHistoryError(InputError):
    """The newer table disagrees with the fit about a day that both have."""

    def __init__(self, finding: str) -> None:
        super().__init__(f"{finding} If the newer table is right, fit it afresh.")
        self.finding = finding


def unseen_days(old: Table, new: Table) -> Table:
    """The rows of `new` after the last of `old`, once the earlier ones are found unchanged.

    A frame has some of the old columns. Without dates, a table must repeat all the old rows.
    """
    is_in_order = new.index.is_monotonic_increasing and new.index.is_unique
    if not new.size or (is_dated(new.index) and not is_in_order):  # which the caller refuses
        return new
    known, given = (x.to_frame("") if x.ndim == 1 else x for x in (old, new))
    known = known[given.columns]
    if not (is_dated(old.index) and is_dated(new.index)):
        repeats = len(new) >= len(old) and _agree(known, given.iloc[: len(old)]).mean() > 0.9
        if not repeats:
            return new
        _check_unchanged(known, given.iloc[: len(old)].set_axis(known.index))
        later = new.iloc[len(old) :]
        return later.reset_index(drop=True) if isinstance(new.index, pd.RangeIndex) else later
    try:
        is_old = new.index <= old.index[-1]
    except TypeError:  # dates of another kind, which the caller refuses
        return new
    if not is_old.any():
        return new
    if new.index[-1] < old.index[-1]:
        raise InputError(
            f"The new returns end on {describe_label(new.index[-1])}, but the fit already runs to "
            f"{describe_label(old.index[-1])}. Pass a newer table."
        )
    span = slice(max(old.index[0], new.index[0]), old.index[-1])
    known, given = known.loc[span], given.loc[span]
    # A day on which only a few other markets traded is not one of the fit's days.
    days = known.index.union(given.index[given.notna().mean(axis=1) > 0.5])
    given = given.reindex(days)
    # In a table that starts later, a series loses its first return.
    started = given.notna().cummax()
    _check_unchanged(known.reindex(days).where(started), given)
    return new[~is_old]


def _agree(old: pd.DataFrame, new: pd.DataFrame) -> np.ndarray:
    first, second = old.to_numpy(float), new.to_numpy(float)
    size = np.sqrt(np.nansum(first**2, axis=0) / np.maximum((~np.isnan(first)).sum(axis=0), 1))
    return (np.abs(first - second) <= _ROUNDING * size) | (np.isnan(first) & np.isnan(second))


def _check_unchanged(old: pd.DataFrame, new: pd.DataFrame) -> None:
    days, columns = np.nonzero(~_agree(old, new))
    if not len(days):
        return
    name, day = old.columns[columns[0]], describe_label(old.index[days[0]])
    was, now = (
        "missing" if pd.isna(value := x.iloc[days[0], columns[0]]) else f"{value:.4g}"
        for x in (old, new)
    )
    more = f", and {len(days) - 1:,} more differ" if len(days) > 1 else ""
    raise ChangedHistoryError(
        f"The fit already runs to {describe_label(old.index[-1])}, and the past has changed: the "
        f"return {f'of {name!r} ' * (name != '')}on {day} was {was}, and is now {now}{more}."
    )
