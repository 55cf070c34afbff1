"""A user's regressors as columns of numbers, and each column on the days of the returns."""

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from svjax.data.matching import by_label, in_order, latest_by
from svjax.data.regression import VARIANCE, keyword_of
from svjax.data.regression.table import Term
from svjax.data.returns import describe_label, is_dated
from svjax.exceptions import InputError

RegressorsLike: TypeAlias = pd.DataFrame | pd.Series | Mapping[str, ArrayLike] | ArrayLike
"""What users may pass as regressors."""


def as_columns(data: object, part: str) -> dict[str, pd.Series]:
    """Each regressor by name. Those without one are x1, x2, ... or z1, z2, ..."""
    what = keyword_of(part)
    letter = "z" if part == VARIANCE else "x"
    if isinstance(data, str):
        raise InputError(f"{what}= takes a frame or an array; got {data!r}. See also seasons=.")
    if not isinstance(data, pd.DataFrame | pd.Series) and hasattr(data, "to_pandas"):
        data = data.to_pandas()
    pairs: list[tuple[object, ArrayLike]]
    if isinstance(data, pd.Series):
        pairs = [(data.name, data)]
    elif isinstance(data, pd.DataFrame):
        dates = [name for name, dtype in data.dtypes.items() if dtype.kind == "M"]
        frame = data.set_index(dates[0]) if len(dates) == 1 and not is_dated(data.index) else data
        is_named = not isinstance(frame.columns, pd.RangeIndex)
        pairs = [(name if is_named else None, column) for name, column in frame.items()]
    elif isinstance(data, Mapping):
        pairs = list(data.items())
    else:
        array = np.asarray(data, object if isinstance(data, list | tuple) else None)
        if array.ndim not in (1, 2):
            raise InputError(f"{what}= must have one row a day; got shape {array.shape}.")
        pairs = [(None, column) for column in array.reshape(len(array), -1).T]
    columns: dict[str, pd.Series] = {}
    for number, (given, column) in enumerate(pairs, 1):
        name = f"{letter}{number}" if given is None else str(given)
        if name in columns:
            raise InputError(f"Two columns of {what} are named {name!r}. Rename one.")
        columns[name] = _numbers(column, f"The {part} regressor {name!r}")
    if not columns:
        raise InputError(f"{what}= has no columns. Leave it out.")
    return columns


def own_days(term: Term, series: pd.Series, index: pd.Index, earlier: int = 0) -> np.ndarray:
    """The regressor's value on this many `earlier` days, and on each day of `index`; NaN if
    unknown.

    With a lag, that is the latest value by then, since its calendar may be another market's.
    """
    what = f"the {term.part} regressor {term.name!r}"
    if is_dated(index) and is_dated(series.index):
        if term.lag:
            by_label(series, index[:1], what)  # for its check of repeated dates
            return latest_by(series, index, what, earlier)
        return by_label(series, index, what, spreads=True)
    has_labels = not any(
        is_dated(x) or x.equals(pd.RangeIndex(len(x))) for x in (index, series.index)
    )
    if has_labels or (not is_dated(index) and len(series) != len(index) and _covers(series, index)):
        values = by_label(series, index, what)
    elif len(series) == len(index):
        values = series.to_numpy()
    else:
        hint = (" A price file's first day has no return.") if len(series) == len(index) + 1 else ""
        raise InputError(
            f"There are {len(index):,} returns, but {len(series):,} rows of {what}. Give both "
            f"dates, or give one row for each return.{hint}"
        )
    return np.append(np.full(earlier, np.nan), values)


def completed(term: Term, values: np.ndarray, returns: pd.Series) -> np.ndarray:
    """A regressor's `own_days` on the days of `returns`, or an error if it lacks one that
    counts."""
    is_missing = np.isnan(values) & (returns.notna().to_numpy() | bool(term.lag))
    if is_missing.any():
        remedy = "Fill them, or cut the returns to the days that it has"
        if not term.lag and is_dated(returns.index) and is_missing.mean() < 0.1:
            remedy += "; with regressor_lag=1 each day takes the latest before it"
        raise InputError(
            f"The {term.part} regressor {term.name!r} is missing on {is_missing.sum():,} of "
            f"{len(values):,} days, the first "
            f"{describe_label(returns.index[is_missing.argmax()])}. {remedy}."
        )
    return values


def _covers(series: pd.Series, index: pd.Index) -> bool:
    """Whether the returns are a slice, with its labels, of a table that holds the regressor."""
    is_slice = not index.equals(pd.RangeIndex(len(index)))
    return is_slice and not is_dated(series.index) and bool(index.isin(series.index).all())


def _numbers(column: ArrayLike, what: str) -> pd.Series:
    if np.ndim(column) > 1:
        raise InputError(f"{what} must be one column; got shape {np.shape(column)}.")
    series = in_order(column if isinstance(column, pd.Series) else pd.Series(np.ravel(column)))
    numbers = pd.to_numeric(
        series.astype(object) if series.dtype.kind in "OmM" else series, errors="coerce"
    )
    values = numbers.to_numpy(np.float64, na_value=np.nan)
    is_bad = (np.isnan(values) & series.notna().to_numpy()) | np.isinf(values)
    if is_bad.any():
        raise InputError(
            f"{what} is {series.iloc[is_bad.argmax()]!r} at "
            f"{describe_label(series.index[is_bad.argmax()])}, which is not a finite number. "
            "Correct it; for categories, use pandas.get_dummies(..., drop_first=True)."
        )
    return pd.Series(values, series.index)
