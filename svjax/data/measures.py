"""A daily measure of variance: matching it to the returns, and doubting it."""

from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from svjax.data.matching import by_label, in_order
from svjax.data.returns import as_series, describe_label, is_dated
from svjax.exceptions import NO_ACTION, InputError

MeasureLike: TypeAlias = pd.Series | pd.DataFrame | ArrayLike
"""What users may pass as a measure."""

_LATEST_DAYS = 60
_BLOCK = 10
_WEAKEST_CORRELATION = 0.15
"""Of the ranks of the measure and of the returns' sizes. Real series have about 0.4."""
_OTHER_UNITS = 500.0
"""Percent and decimals differ by 10,000 in a variance. A crash can raise one a hundredfold."""


def matched_measure(
    measure: MeasureLike, returns: pd.Series, has_labels: bool, may_miss: bool = False
) -> tuple[pd.Series, list[str]]:
    """The measure on the index of `returns`, with NaN where there is none; and warnings.

    Args:
        measure: A user's.
        returns: Checked.
        has_labels: Whether the index of the returns is the user's own.
        may_miss: Whether it is no error that no day has a measure.
    """
    series = _as_measure(measure)
    is_labelled = has_labels and isinstance(measure, pd.Series | pd.DataFrame)
    if series.index.equals(returns.index):
        values = series.to_numpy()
    elif is_labelled and is_dated(series.index) == is_dated(returns.index):
        values = by_label(series, returns.index, "the measure")
    elif len(series) == len(returns):
        values = series.to_numpy()
    else:
        hint = (
            (" A price file's first day has no return.") if len(series) == len(returns) + 1 else ""
        )
        raise InputError(
            f"The measure has {len(series):,} days and the returns {len(returns):,}. Give both as "
            f"Series with dates, or give one measure for each return.{hint}"
        )
    if np.isnan(values).all() and not may_miss:
        if series.isna().all():
            raise InputError("The measure has no value on any day. Leave out measure=.")
        first, last = (describe_label(series.dropna().index[i]) for i in (0, -1))
        raise InputError(
            f"The measure runs from {first} to {last}, and shares no day with the returns. Give "
            "both the same dates."
        )
    return without_zeros(pd.Series(values, returns.index, name=series.name))


def without_zeros(measure: pd.Series) -> tuple[pd.Series, list[str]]:
    """The measure with NaN for its zeros, and a warning if it had any. Raises if it is negative."""
    values = measure.to_numpy()
    if (values < 0).any():
        at = int((values < 0).argmax())
        raise InputError(
            f"The measure is {values[at]:g} at {describe_label(measure.index[at])}, but a variance "
            "is never negative. If these are logs, pass np.exp of them; mark a gap with NaN."
        )
    zeros = np.count_nonzero(values == 0)
    if not zeros:
        return measure, []
    dropped = f"The measure is zero on {zeros:,} of {measure.count():,} days"
    return measure.where(values > 0), [f"{dropped}. {dropped_days_text(values == 0)}"]


def dropped_days_text(is_dropped: np.ndarray) -> str:
    """The end of a message on days that lost their measure. A few gaps or old ones do no harm, so
    it is a note unless most of the latest days are among them."""
    if is_dropped[-_LATEST_DAYS:].mean() <= 0.5:
        return f"Those days use their returns alone. {NO_ACTION}."
    return (
        "Those days use their returns alone, and they are most of the latest days. For the "
        "measure to help the forecast, correct the data."
    )


def measure_warnings(measure: np.ndarray, returns: np.ndarray) -> list[str]:
    """A warning unless the measure rises and falls in proportion to the same day's return."""
    usable = ~np.isnan(measure + returns) & (returns != 0)
    measure = measure[usable]
    sizes = np.abs(returns[usable])
    days = int(usable.sum())
    if days < 5 * _BLOCK:
        return []
    ours, theirs = (pd.Series(x).rank().to_numpy() / days - 0.5 for x in (measure, sizes))
    ours = ours - ours.mean()
    same_day = 12 * ours @ theirs / days
    next_day = 12 * ours[:-1] @ theirs[1:] / days
    if same_day + 2 / np.sqrt(days) < _WEAKEST_CORRELATION:
        return [
            "The measure hardly moves with the size of the returns, so it may mislead the model. "
            "Check that it is a daily variance of the same asset, with the right dates."
        ]
    if next_day - same_day > 3.5 / np.sqrt(days):
        return [
            "The measure follows the next day's return more closely than its own. If it is dated "
            "a day early, it looks ahead and flatters every backtest. Check its dates."
        ]
    power, error = _power(measure, sizes)
    if power > 1.45 and power - 2.5 * error > 1.1:
        return [
            "The measure looks like a volatility, and not a variance: the squared returns move "
            f"with its power {power:.1f}. If it is one, pass its square."
        ]
    return []


def _power(measure: np.ndarray, sizes: np.ndarray) -> tuple[float, float]:
    """The power of the measure that the squared `sizes` follow over blocks of days; its error."""
    blocks = len(sizes) // _BLOCK
    y, x = (np.log(z[: blocks * _BLOCK].reshape(blocks, -1).mean(axis=1)) for z in (sizes, measure))
    y, x = 2 * (y - y.mean()), x - x.mean()
    if x @ x < 1e-12:
        return 0.0, 0.0
    slope = x @ y / (x @ x)
    return slope, np.std(y - slope * x, ddof=2) / np.sqrt(x @ x)


def check_new_measures(old: np.ndarray, new: np.ndarray) -> None:
    """Raise if the `new` measures cannot be in the units of the `old`."""
    recent = old[~np.isnan(old)][-20:]
    added = new[~np.isnan(new)][:20]
    if len(recent) and len(added):
        ratio = np.median(added) / np.median(recent)
        if not 1 / _OTHER_UNITS < ratio < _OTHER_UNITS:
            raise InputError(
                f"The new measure is {ratio:.3g} times the size of the recent ones, as if it were "
                "in other units. Pass it in those of the fit; or, if it is right, use force=True."
            )


def _as_measure(measure: MeasureLike) -> pd.Series:
    if isinstance(measure, pd.DataFrame) and measure.shape[1] > 1:
        raise InputError(
            "measure= takes one series of daily variances. For a frame of open, high, low and "
            "close, pass svjax.range_variance(frame)."
        )
    if isinstance(measure, str | bool):
        raise InputError(
            f"measure= takes daily variances; got {measure!r}. Pass svjax.read_measure(path), or "
            "svjax.range_variance(frame)."
        )
    if isinstance(measure, pd.Series | pd.DataFrame):
        measure = in_order(measure)
    try:
        return as_series([measure] if np.ndim(measure) == 0 else measure)
    except InputError as error:
        raise InputError(f"The measure is checked as returns are. {error}") from None
