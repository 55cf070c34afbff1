"""From the arguments of a fit to its regressors."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from svjax.data.regression import MEAN, SEASONS, VARIANCE
from svjax.data.regression.checks import check_columns
from svjax.data.regression.frames import RegressorsLike, as_columns, completed, own_days
from svjax.data.regression.seasons import season_terms
from svjax.data.regression.table import CONSTANT, RETURNS, Regressors, Term
from svjax.exceptions import InputError
from svjax.limits import check_size

Lags = int | Sequence[int]
RegressorLag = int | Mapping[str, int]
Seasons = str | Sequence[str]


class Regression(NamedTuple):
    """The arguments of `svjax.fit` that describe one."""

    mean_regressors: RegressorsLike | None = None
    variance_regressors: RegressorsLike | None = None
    mean_lags: Lags = 0
    regressor_lag: RegressorLag = 0
    seasons: Seasons = ()

    @property
    def is_asked(self) -> bool:
        """Whether any argument adds a term."""
        has_columns = self.mean_regressors is not None or self.variance_regressors is not None
        return has_columns or bool(np.any(self.mean_lags)) or bool(self.seasons)

    def table(
        self, returns: pd.Series, has_constant: bool, checks: bool = True
    ) -> Regressors | None:
        """The regressors of returns that have NaN on days that are not modelled; None without any.

        Unless the columns are for estimating, they need no `checks`.
        """
        given = self._given()
        seasons = [self.seasons] if isinstance(self.seasons, str) else self.seasons or ()
        terms = [Term(MEAN, f"lag{lag}", RETURNS, lag) for lag in self._lags(len(returns))]
        terms = [x for x in given if x.part == MEAN] + terms
        terms = [Term(MEAN, "const", CONSTANT)] * (has_constant and bool(terms)) + terms
        terms += [x for x in given if x.part == VARIANCE]
        terms += [
            x for season in dict.fromkeys(seasons) for x in season_terms(season, returns.index)
        ]
        if not terms:
            return None
        labels = [term.label for term in terms]
        for term in (x for x in given if labels.count(x.label) > 1):
            raise InputError(
                f"The model has its own term {term.label!r}. Rename that column, or leave it out."
            )
        days = len(returns)
        values = np.full((days + max(term.lag for term in terms), len(terms)), np.nan)
        for column, term in zip(values.T, terms, strict=True):
            if term in given:
                column[: days + term.lag] = _entering(term, given[term], returns)
            elif term.source == RETURNS:
                column[: days + term.lag] = np.append(np.zeros(term.lag), returns.fillna(0))
            else:
                column[:days] = term.season(returns.index) if term.source in SEASONS else 1
        regressors = Regressors(tuple(terms), values, days, returns.index)
        if checks:
            check_columns(regressors, returns.to_numpy())
        return regressors

    def _given(self) -> dict[Term, pd.Series]:
        parts = {MEAN: self.mean_regressors, VARIANCE: self.variance_regressors}
        found = {
            Term(part, name): series
            for part, data in parts.items()
            if data is not None
            for name, series in as_columns(data, part).items()
        }
        lags = self.regressor_lag
        if not isinstance(lags, Mapping):
            check_size("regressor_lag", lags, "lags", minimum=0)
            if lags and not found:
                raise InputError(
                    "regressor_lag= needs regressors. For past returns use mean_lags=."
                )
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

    def _lags(self, days: int) -> list[int]:
        lags = self.mean_lags
        if not isinstance(lags, Sequence | np.ndarray) or isinstance(lags, str):
            check_size("mean_lags", lags, "order", minimum=0)
            lags = range(1, min(int(lags), days) + 1)
        for lag in lags:
            check_size("Each of mean_lags", lag, "lags")
            if lag > days // 2:
                raise InputError(f"mean_lags goes beyond half of the {days:,} returns. Use fewer.")
        return sorted(set(map(int, lags)))


NO_REGRESSION = Regression()


def _entering(term: Term, series: pd.Series, returns: pd.Series) -> np.ndarray:
    """What enters each return, and the next `term.lag`. The first value stands in for earlier
    ones."""
    values = own_days(term, series, returns.index, term.lag)
    completed(term, values[term.lag :], returns)
    return pd.Series(values).ffill().bfill().to_numpy()
