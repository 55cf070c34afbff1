"""Adding days to a fit."""

import numpy as np
import pandas as pd

from svjax.data.measures import MeasureLike, check_new_measures, matched_measure
from svjax.data.overlap import unseen_days
from svjax.data.regression import READ
from svjax.data.regression.frames import RegressorsLike
from svjax.data.regression.future import with_new_days
from svjax.data.returns import ReturnsLike, append_returns, as_series, is_dated
from svjax.data.screening import (
    check_new_returns,
    closure_warning,
    gap_warnings,
    is_closure_warning,
    still_closed,
)
from svjax.estimation.families.base import FitRecord
from svjax.exceptions import collected


def updated(
    old: pd.Series,
    record: FitRecord,
    new: ReturnsLike,
    measure: MeasureLike | None,
    force: bool,
    read: RegressorsLike | None,
    *given: RegressorsLike | None,
) -> tuple[pd.Series, FitRecord]:
    """The returns and the record of `Fit.update`, `given` the regressors of the mean and the
    variance, and those that the model itself will `read`."""
    if np.ndim(new) and np.size(new) > 1:
        table = as_series(new)
        later = unseen_days(old, table)
        # Passing the last few days again is a mistake, and not a newer version of the whole table.
        if len(later) < len(table) and (len(later) or len(table) >= len(old)):
            new = later
    sample, returns = record.sample, append_returns(old, new, force)
    added, values = returns.iloc[len(old) :], returns.to_numpy()
    news = [] if force else check_new_returns(sample.returns, added)
    news += gap_warnings(returns.index, len(old))

    was_closed = np.isnan(sample.returns) & ~np.isnan(values[: len(old)])
    kept = list(record.warnings)
    closed = np.append(was_closed, np.zeros(len(added), bool))
    if not sample.keep_zeros:
        closed = still_closed(was_closed, values)
    if closed.sum() > was_closed.sum():
        kept = [message for message in kept if not is_closure_warning(message)]
        news.append(closure_warning(returns.index, closed))

    measures = None
    if sample.measure is not None:
        latest, remarks = _new_measures(measure, added, isinstance(new, pd.Series | pd.DataFrame))
        if not force:
            check_new_measures(sample.measure, latest)
        measures = np.append(sample.measure, latest)
        news = news + remarks
    traded = np.where(closed, np.nan, values)
    with collected() as remarks:
        series = pd.Series(traded, returns.index)
        regressors = with_new_days(sample.regressors, series, *given)
        covariates = with_new_days(sample.covariates, series, read, parts=(READ,))
    record = record.extended(sample.with_days(traded, measures, regressors, covariates))
    return returns, record.amended(warnings=tuple(dict.fromkeys(kept + news + remarks)))


def _new_measures(
    measure: MeasureLike | None, added: pd.Series, has_labels: bool
) -> tuple[np.ndarray, list[str]]:
    if measure is None:
        return np.full(len(added), np.nan), []
    if not has_labels and np.size(measure) != len(added):
        has_labels = is_dated(added.index)  # the dates that come next
    found, remarks = matched_measure(measure, added, has_labels, may_miss=True)
    return found.to_numpy(), remarks
