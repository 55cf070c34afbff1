"""Turn whatever holds several series of returns into a checked DataFrame."""

from collections.abc import Callable, Hashable, Mapping
from functools import partial
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from svjax.data.holdings import Holdings
from svjax.data.names import NameMatcher
from svjax.data.overlap import unseen_days
from svjax.data.returns import (
    MINIMUM_RETURNS,
    ReturnsLike,
    append_returns,
    as_returns,
    as_series,
    with_real_dates,
)
from svjax.data.vocabulary import is_cash_name
from svjax.exceptions import InputError, warn
from svjax.limits import check_cells, check_size

Weights: TypeAlias = Mapping[Hashable, float] | pd.Series | Holdings | ArrayLike
FEWEST_IN_A_PANEL = 20
"""Returns of one asset. The other assets and the penalties make up for so short a history."""
_DAYS_TO_DELIST = 10


def as_panel(data: ReturnsLike, minimum: int = MINIMUM_RETURNS) -> pd.DataFrame:
    """A float64 copy with one column an asset, each checked as by `as_returns`."""
    frame = as_frame(data)
    check = partial(as_returns, minimum=minimum)
    columns = [_checked(check, *each) for each in frame.items()]
    return pd.DataFrame(np.column_stack(columns), index=frame.index, columns=frame.columns)


def as_frame(data: ReturnsLike) -> pd.DataFrame:
    """A table with distinct columns, whose values are not yet checked."""
    if np.ndim(data) != 2:
        raise InputError(
            "Expected returns with one row a day and one column an asset: a DataFrame, or an "
            "array of shape (days, assets). For a file, use read_returns(path, columns='all')."
        )
    days, assets = np.shape(data)
    check_size("The number of assets", assets, "assets", minimum=0)
    check_cells(days=days, assets=assets)
    frame = data if isinstance(data, pd.DataFrame) else pd.DataFrame(np.asarray(data))
    if frame.columns.has_duplicates:
        repeated = frame.columns[frame.columns.duplicated()][0]
        raise InputError(f"Two columns are named {repeated!r}. Give each asset its own name.")
    if frame.shape[1] == 0:
        raise InputError("The returns have no columns.")
    return frame.set_axis(with_real_dates(frame.index))


def new_days(old: pd.DataFrame, new: ReturnsLike) -> pd.DataFrame:
    """The days that follow `old`, with its columns. A Series or a mapping is one day.

    A table may repeat days of `old`, if it leaves them unchanged.
    """
    if isinstance(new, pd.Series | Mapping):
        day = getattr(new, "name", None)
        new = pd.DataFrame([dict(new)], None if day is None else [day])
    if isinstance(new, pd.DataFrame):
        unknown = new.columns.difference(old.columns, sort=False)
        if len(unknown):
            name = unknown[0]
            raise InputError(f"{name!r} is not one of the fit's assets. Fit again to add it.")
        frame, named = as_frame(new).reindex(columns=old.columns), list(new.columns)
    else:
        frame, named = as_frame(np.atleast_2d(new)), list(old.columns)
        if frame.shape[1] != old.shape[1]:
            raise InputError(
                f"The new days have {frame.shape[1]} column(s), and the fit has {old.shape[1]}."
            )
    is_plain = all(dtype.kind in "fiu" for dtype in set(frame.dtypes))
    if not (is_plain and not np.isinf(values := frame.to_numpy(float, na_value=np.nan)).any()):
        values = np.column_stack([_checked(as_series, *each) for each in frame.items()])
    frame = pd.DataFrame(values, frame.index, old.columns)
    if len(frame) > 1:
        frame = unseen_days(old, frame[named]).reindex(columns=old.columns)
    labels = append_returns(pd.Series(0.0, old.index), pd.Series(0.0, frame.index)).index
    return frame.set_axis(labels[len(old) :])


def weight_vector(weights: Weights, assets: pd.Index) -> np.ndarray:
    """One number for each asset. One that a mapping leaves out has 0, and cash has no risk."""
    if isinstance(weights, Holdings):
        found, warnings = weights.matched(assets)
        for message in warnings:
            warn(message)
        by_asset = weights.weights[list(found)].groupby(assets.get_indexer(list(found.values())))
        return by_asset.sum().reindex(range(len(assets)), fill_value=0.0).to_numpy()
    if isinstance(weights, Mapping | pd.Series):
        by_name = by_asset_name(weights, assets, "weights")
        weights = [by_name.get(name, 0.0) for name in assets]
    vector = np.asarray(pd.to_numeric(np.ravel(weights), errors="coerce"), float)
    if vector.shape != assets.shape or not np.isfinite(vector).all():
        raise InputError(
            f"weights must be {len(assets)} numbers, one for each asset, or map names to numbers."
        )
    return vector


def by_asset_name(
    given: Mapping[Hashable, float] | pd.Series, assets: pd.Index, keyword: str
) -> dict[Hashable, float]:
    """A user's numbers under the names of the assets, in whatever way they are spelt."""
    matcher, found = NameMatcher(assets), {}
    for name, number in given.items():
        asset = matcher.find(name)
        if asset is None and not is_cash_name(name):
            raise InputError(f"{keyword} names {name!r}, which is not a column of the returns.")
        if asset in found:
            raise InputError(f"{keyword} names {name!r} twice. Add the two up.")
        if asset is not None:
            found[asset] = number
    return found


def still_traded(returns: np.ndarray) -> np.ndarray:
    """Which assets have a return on one of the last ten days that have any."""
    seen = ~np.isnan(returns[-250:])
    return seen[seen.any(axis=1)][-_DAYS_TO_DELIST:].any(axis=0)


def typical_series(frame: pd.Series | pd.DataFrame) -> pd.Series:
    """The column of median size, which stands for the panel's units; or the only series."""
    if isinstance(frame, pd.Series):
        return frame
    sizes = frame.std().to_numpy()
    return frame.iloc[:, sizes.argsort()[len(sizes) // 2]]


def _checked(
    check: Callable[[pd.Series], pd.Series], name: Hashable, column: pd.Series
) -> np.ndarray:
    try:
        return check(column).to_numpy()
    except InputError as error:
        raise InputError(f"Column {name!r}: {error}") from None
