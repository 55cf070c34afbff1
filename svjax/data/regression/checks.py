"""Columns that cannot be estimated, and ones that seem to look ahead."""

import numpy as np

from svjax.data.regression import MEAN, PARTS, VARIANCE
from svjax.data.regression.table import CONSTANT, GIVEN, Regressors, Term
from svjax.exceptions import InputError

_DAYS_FOR_EACH = 5
_LEAST_SPREAD = 1e-4
"""Of a column, as a share of its level."""
_DEPENDENT = 1e-4
"""The least share of a column's spread that the others may leave unexplained."""


def check_columns(regressors: Regressors, returns: np.ndarray, where: str = "") -> None:
    """Raise unless the days that have a return determine every coefficient."""
    seen = ~np.isnan(returns)
    if seen.sum() < _DAYS_FOR_EACH * len(regressors.terms):
        raise InputError(
            f"{seen.sum():,} returns{where} are too few for {len(regressors.terms)} coefficients. "
            "Use fewer regressors."
        )
    for part in PARTS:
        places = [
            j for j, x in enumerate(regressors.terms) if x.part == part and x.source != CONSTANT
        ]
        if not places:
            continue
        terms = [regressors.terms[j] for j in places]
        columns = regressors.past[:, places][seen]
        columns = columns / np.maximum(np.abs(columns).max(axis=0), 1e-300)
        level = "mu is the level" if part == VARIANCE else "demean=True estimates a constant"
        for term, spread in zip(terms, columns.std(axis=0), strict=True):
            if spread < _LEAST_SPREAD:
                remedy = "Leave it out" if spread < 1e-12 else "Subtract its mean"
                raise InputError(
                    f"The {part} regressor {term.name!r} is constant{where}, or nearly, and "
                    f"{level} already. {remedy}."
                )
        if part == MEAN:
            columns = np.column_stack([columns, returns[seen] / np.abs(returns[seen]).max()])
        has_level = part == VARIANCE or regressors.has_constant
        _check_independent(terms, columns - has_level * columns.mean(axis=0), has_level, where)


def look_ahead_warnings(regressors: Regressors, returns: np.ndarray, part: str) -> list[str]:
    """A warning for each regressor of this part whose news comes with the same day's return."""
    found, seen = [], ~np.isnan(returns[1:])
    for j, term in regressors.columns(GIVEN, part).items():
        column = regressors.past[:, j]
        moves = np.diff(column) if part == VARIANCE else column[1:]
        with np.errstate(invalid="ignore", divide="ignore"):
            correlation = np.corrcoef(moves[seen] / np.abs(moves).max(), returns[1:][seen])[0, 1]
        if not term.lag and abs(correlation) > max(0.3, 5 / np.sqrt(seen.sum())):
            found.append(
                f"The {part} regressor {term.name!r} moves with the return of the same day "
                f"(correlation {correlation:.2f}), so it is hardly known the evening before. "
                "Forecasts that use it look ahead. For the day before's value, pass "
                "regressor_lag=1."
            )
    return found


def _check_independent(terms: list[Term], columns: np.ndarray, has_level: bool, where: str) -> None:
    """A last column beyond the `terms` is the returns."""
    upper = np.linalg.qr(columns / np.linalg.norm(columns, axis=0)).R
    dependent = np.flatnonzero(np.abs(np.diag(upper)) < _DEPENDENT)
    if len(dependent):
        j = dependent[0]
        weights = np.abs(np.linalg.solve(upper[:j, :j], upper[:j, j]))
        others = ", ".join(repr(terms[i].name) for i in np.flatnonzero(weights > 1e-3))
        if j == len(terms):
            raise InputError(
                f"The mean regressor(s) {others} explain the returns exactly{where}, which leaves "
                "no volatility to model. Leave out the one that repeats them."
            )
        raise InputError(
            f"The {terms[j].part} regressor {terms[j].name!r} is collinear with {others}"
            f"{' and the constant' if has_level else ''}{where}. Leave one out, as from a full "
            "set of dummies."
        )
