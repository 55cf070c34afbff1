"""Values of the regressors after the sample: those of a forecast, and those of an update."""

import dataclasses
from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd

from svjax.data.calendar import coming_labels, instants, is_intraday
from svjax.data.regression import PARTS, PROJECTED, keyword_of
from svjax.data.regression.frames import RegressorsLike, as_columns, completed, own_days
from svjax.data.regression.table import GIVEN, Regressors, Term
from svjax.data.returns import is_dated
from svjax.exceptions import InputError, warn

FutureLike: TypeAlias = RegressorsLike | Mapping[str, RegressorsLike | str] | str | None
"""Coming values of regressors, or "projected"."""

_FAR_OUT = 10.0
"""In ranges of the past values."""


def with_future(
    regressors: Regressors | None, *given: FutureLike, parts: tuple[str, ...] = PARTS
) -> Regressors | None:
    """The regressors, with the coming values that a user gave for each of the `parts`."""
    for part, data in zip(parts, given, strict=True):
        if data is None:
            continue
        terms = _terms(regressors, part)
        assert regressors is not None
        data = dict.fromkeys(terms, data) if isinstance(data, str) or _is_number(data) else data
        if isinstance(data, Mapping):
            steady = {k: x for k, x in data.items() if isinstance(x, str) or _is_number(x)}
            for name, value in steady.items():
                regressors = _assuming(regressors, _place(terms, name, part), value)
            data = {k: x for k, x in data.items() if k not in steady} or None
        for column, series in ({} if data is None else _by_place(data, terms, part)).items():
            regressors = _with_series(regressors, column, series)
    return regressors


def with_new_days(
    regressors: Regressors | None,
    returns: pd.Series,
    *given: RegressorsLike | None,
    parts: tuple[str, ...] = PARTS,
) -> Regressors | None:
    """The regressors of `returns`, which go on beyond their days, from those of the new days."""
    columns: dict[int, pd.Series] = {}
    for part, data in zip(parts, given, strict=True):
        if data is not None:
            data = [data] if _is_number(data) else data
            columns |= _by_place(data, _terms(regressors, part), part)
    if regressors is None or regressors.days == len(returns):
        return regressors
    added = returns.iloc[regressors.days :]
    lacking = [x.label for j, x in regressors.columns(GIVEN).items() if j not in columns]
    if lacking:
        raise InputError(
            f"The new days need their values of {', '.join(lacking)}. Pass them in "
            f"{' and '.join(keyword_of(part) + '=' for part in parts)}."
        )
    found = dataclasses.replace(regressors, labels=returns.index)
    for column, series in columns.items():
        term = found.terms[column]
        last = found.values[found.days + term.lag - 1, column]
        if term.lag and is_dated(series.index) and is_dated(added.index):
            series = _after(last, returns.index[found.days - 1 : found.days], series)
        values = completed(term, own_days(term, series, added.index), added)
        values = pd.Series(np.append(last, values)).ffill().to_numpy()[1:]
        _check_range(found, column, values)
        found = found.with_values(column, values)
    return found.followed_by(added.to_numpy())


def _after(last: float, day: pd.Index, series: pd.Series) -> pd.Series:
    """The series; led by the `last` known value, of this `day`, in case it starts on a holiday."""
    is_needed = series.index.dtype == day.dtype and (series.dropna().index > day[0]).all()
    return pd.concat([pd.Series([last], day), series.dropna()]) if is_needed else series


def _is_number(value: object) -> bool:
    return isinstance(value, int | float | np.number | np.bool_)


def _terms(regressors: Regressors | None, part: str) -> dict[str, int]:
    given = {} if regressors is None else regressors.columns(GIVEN, part)
    if not given:
        raise InputError(f"This result was estimated without {keyword_of(part)}. Leave them out.")
    return {term.name: column for column, term in given.items()}


def _place(terms: dict[str, int], name: object, part: str) -> int:
    if str(name) not in terms:
        raise InputError(
            f"{name!r} is not one of the {part} regressors, which are "
            f"{', '.join(map(repr, terms))}."
        )
    return terms[str(name)]


def _by_place(data: object, terms: dict[str, int], part: str) -> dict[int, pd.Series]:
    """Named columns go by name, and a frame may hold others too. An array's go in order."""
    if isinstance(data, list | tuple | np.ndarray) and np.shape(data) == (len(terms),):
        data = np.reshape(data, (1, -1))  # one day's
    if isinstance(data, pd.Series) and set(terms) <= set(data.index):  # a row of a frame
        data = {name: data[name] for name in terms}
    if isinstance(data, pd.DataFrame) and any(str(name) in terms for name in data):
        data = data[[x for x in data if str(x) in terms or data[x].dtype.kind == "M"]]
    columns = as_columns(data, part)
    unnamed = list(as_columns(np.zeros((1, len(columns))), part))
    if list(columns) == unnamed and not isinstance(data, Mapping):
        if len(columns) != len(terms):
            raise InputError(
                f"{keyword_of(part)} has {len(columns)} column(s), and needs one for each of "
                f"{', '.join(map(repr, terms))}."
            )
        return dict(zip(terms.values(), columns.values(), strict=True))
    return {_place(terms, name, part): series for name, series in columns.items()}


def _assuming(regressors: Regressors, column: int, value: object) -> Regressors:
    if isinstance(value, str) and value == PROJECTED:
        return regressors.assuming({column: PROJECTED})
    if isinstance(value, str) or not np.isfinite(number := float(value)):  # type: ignore[arg-type]
        raise InputError(
            f"Coming values of {regressors.terms[column].name!r} must be numbers or {PROJECTED!r}; "
            f"got {value!r}."
        )
    _check_range(regressors, column, np.array([number]))
    return regressors.assuming({column: number})


def _with_series(regressors: Regressors, column: int, series: pd.Series) -> Regressors:
    term, labels, days = regressors.terms[column], regressors.labels, regressors.days
    if is_dated(series.index) and is_dated(labels):
        regressors = _with_dates_of(regressors, term, series)
        values = own_days(term, series, regressors.labels[days:])
    elif not is_dated(labels) and labels[days - 1] in series.index and len(series) >= days:
        values = series.to_numpy()[series.index.get_loc(labels[days - 1]) + 1 :]  # the whole table
    else:
        values = series.to_numpy()
    _check_range(regressors, column, values[:250])
    return regressors.with_values(column, values)


def _with_dates_of(regressors: Regressors, term: Term, series: pd.Series) -> Regressors:
    """The regressors, with labels as far as `series` may reach.

    A day that it skips is a holiday.
    """
    labels = regressors.labels
    count = len(series) * (500 if is_intraday(labels) and not is_intraday(series.index) else 1)
    coming = coming_labels(labels, len(labels), min(count, 10_000) + 5)
    if not term.lag and instants(coming) is not None:
        is_absent = np.isnan(own_days(term, series.fillna(0), coming))
        is_early = np.arange(len(coming)) < np.flatnonzero(~is_absent).max(initial=0)
        is_rare = (is_absent & is_early).cumsum() <= 2 + 0.1 * np.arange(len(coming))
        coming = coming[~(is_absent & is_early & is_rare)]
    return dataclasses.replace(regressors, labels=labels.append(coming))


def _check_range(regressors: Regressors, column: int, values: np.ndarray) -> None:
    low = regressors.past[:, column].min()
    high = regressors.past[:, column].max()
    reach = _FAR_OUT * (high - low)
    for value in values[(values < low - reach) | (values > high + reach)][: int(reach > 0)]:
        warn(
            f"{regressors.terms[column].label} is given as {value:g}, but ran from {low:g} to "
            f"{high:g} in the sample. Check that it has the same units, and the same logarithm."
        )
