"""Stress tests: every asset's move, from those of some."""

import math
import numbers
from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd

from svjax.data.panel import by_asset_name
from svjax.data.returns import describe_label
from svjax.exceptions import InputError, warn

_LEAST_COVERED = 0.8
"""Of a period's days. An asset with fewer returns counts as not listed then."""


def completed_moves(covariance: np.ndarray, given: np.ndarray) -> np.ndarray:
    """Log returns in which each NaN is replaced by its regression on the others."""
    known = ~np.isnan(given)
    slopes = np.linalg.solve(covariance[np.ix_(known, known)], given[known])
    return np.where(known, given, covariance[:, known] @ slopes)


def given_moves(moves: Mapping[Hashable, float] | pd.Series, assets: pd.Index) -> np.ndarray:
    """A user's changes in prices as decimal log returns, with NaN for the other assets."""
    if not isinstance(moves, Mapping | pd.Series) or not (
        found := by_asset_name(moves, assets, "The stress test")
    ):
        raise InputError("moves= needs the change in some asset's price, as in {'SPY': -0.2}.")
    for name, move in found.items():
        if not isinstance(move, numbers.Real) or not -1 < float(move) < 9:
            raise InputError(
                f"The move of {name!r} must be above -1 and below 9; got {move!r}. For a fall of "
                "20%, write -0.2."
            )
    return np.log1p([found.get(name, math.nan) for name in assets])


def replayed_moves(returns: pd.DataFrame, period: object) -> np.ndarray:
    """Each asset's log return over a user's period, or NaN if it hardly traded then."""
    first, last = (describe_label(returns.index[i]) for i in (0, -1))
    try:
        start, end = period  # type: ignore[misc]
        days = returns.loc[start:end]  # type: ignore[has-type]
        before, after = (len(returns.loc[x]) for x in (slice(start), slice(end, None)))  # type: ignore[has-type]
    except (TypeError, ValueError, KeyError):
        days = returns[:0]
    if not days.count().any():
        raise InputError(
            f"The period {period!r} has no returns. Give its first and its last day, between "
            f"{first} and {last}."
        )
    if not (before and after):
        warn(f"The returns run from {first} to {last}, and so cover only a part of {period!r}.")
    counts = days.count()
    return days.sum().where(counts >= _LEAST_COVERED * counts.max()).to_numpy()
