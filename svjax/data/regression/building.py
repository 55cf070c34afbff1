"""From the arguments of a fit to its regressors."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from svjax.data.regression import MEAN, READ, SEASONS, VARIANCE
from svjax.data.regression.checks import check_columns
from svjax.data.regression.frames import as_columns, completed, own_days
from svjax.data.regression.options import RegressorOptions
from svjax.data.regression.seasons import season_terms
from svjax.data.regression.table import CONSTANT, RETURNS, Regressors, Term
from svjax.exceptions import InputError
from svjax.limits import check_size


def regressor_table(
    options: RegressorOptions, returns: pd.Series, has_constant: bool, checks: bool = True
) -> Regressors | None:
    """The regressors of returns that have NaN on days that are not modelled; None without any.

    Unless the columns are for estimating, they need no `checks`.
    """
    given = _given_columns(options)
    seasons = options["seasons"] or ()
    seasons = [seasons] if isinstance(seasons, str) else seasons
    terms = [
        Term(MEAN, f"lag{lag}", RETURNS, lag)
        for lag in _mean_lags(options["mean_lags"], len(returns))
    ]
    terms = [x for x in given if x.part == MEAN] + terms
    if has_constant and terms:
        terms.insert(0, Term(MEAN, "const", CONSTANT))
    terms += [x for x in given if x.part == VARIANCE]
    terms += [x for season in dict.fromkeys(seasons) for x in season_terms(season, returns.index)]
    if not terms:
        return None
    labels = [term.label for term in terms]
    for term in given:
        if labels.count(term.label) > 1:
            raise InputError(
                f"The model has its own term {term.label!r}. Rename that column, or leave it out."
            )
    regressors = _table(terms, given, returns)
    if checks:
        check_columns(regressors, returns.to_numpy())
    return regressors


def covariate_table(options: RegressorOptions, returns: pd.Series) -> Regressors | None:
    """The regressors that a user's model reads itself; None without any."""
    if options["regressors"] is None:
        return None
    given = _given_columns(options)
    return _table([term for term in given if term.part == READ], given, returns)


def _table(terms: list[Term], given: dict[Term, pd.Series], returns: pd.Series) -> Regressors:
    days = len(returns)
    values = np.full((days + max(term.lag for term in terms), len(terms)), np.nan)
    for column, term in zip(values.T, terms, strict=True):
        if term in given:
            column[: days + term.lag] = _entering(term, given[term], returns)
        elif term.source == RETURNS:
            column[: days + term.lag] = np.append(np.zeros(term.lag), returns.fillna(0))
        else:
            column[:days] = term.season(returns.index) if term.source in SEASONS else 1
    return Regressors(tuple(terms), values, days, returns.index)


def _given_columns(options: RegressorOptions) -> dict[Term, pd.Series]:
    parts = {
        MEAN: options["mean_regressors"],
        VARIANCE: options["variance_regressors"],
        READ: options["regressors"],
    }
    found = {
        Term(part, name): series
        for part, data in parts.items()
        if data is not None
        for name, series in as_columns(data, part).items()
    }
    lags = options["regressor_lag"]
    if not isinstance(lags, Mapping):
        check_size("regressor_lag", lags, "lags", minimum=0)
        if lags and not found:
            raise InputError("regressor_lag= needs regressors. For past returns use mean_lags=.")
        lags = {term.name: lags for term in found}
    known = [name for term in found for name in (term.name, term.label)]
    for name, lag in lags.items():
        check_size("Each regressor_lag", lag, "lags", minimum=0)
        if name not in known:
            raise InputError(f"regressor_lag names {name!r}, which is not a regressor.")
    return {
        term._replace(lag=int(lags.get(term.label, lags.get(term.name, 0)))): series
        for term, series in found.items()
    }


def _mean_lags(lags: int | Sequence[int], days: int) -> list[int]:
    if not isinstance(lags, Sequence | np.ndarray) or isinstance(lags, str):
        check_size("mean_lags", lags, "order", minimum=0)
        lags = range(1, min(int(lags), days) + 1)
    for lag in lags:
        check_size("Each of mean_lags", lag, "lags")
        if lag > days // 2:
            raise InputError(f"mean_lags goes beyond half of the {days:,} returns. Use fewer.")
    return sorted(set(map(int, lags)))


def _entering(term: Term, series: pd.Series, returns: pd.Series) -> np.ndarray:
    """What enters each return, and the next `term.lag`. The first value stands in for earlier
    ones."""
    values = own_days(term, series, returns.index, term.lag)
    completed(term, values[term.lag :], returns)
    return pd.Series(values).ffill().bfill().to_numpy()
