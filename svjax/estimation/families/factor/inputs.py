"""A user's panel, its observed factors and its new days, checked."""

from collections.abc import Mapping
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from svjax.data.closing_times import ClosingLags
from svjax.data.matching import by_label, in_order
from svjax.data.options import DataOptions
from svjax.data.panel import FEWEST_IN_A_PANEL, as_panel, new_days
from svjax.data.regression.options import has_regressors
from svjax.data.returns import MINIMUM_RETURNS, ReturnsLike, is_dated
from svjax.data.screening import check_new_days, closed_on_the_day, screen_panel, without_closed
from svjax.exceptions import InputError


class PanelSample(NamedTuple):
    """A user's panel, checked."""

    frame: pd.DataFrame
    """It ends with any observed factors."""
    traded: np.ndarray
    """The same, with NaN where a market was closed."""
    observed: int
    warnings: list[str]

    @classmethod
    def of(
        cls,
        returns: ReturnsLike,
        data: DataOptions,
        observed: ReturnsLike | None,
        covariance: object,
    ) -> Self:
        """Build the inputs from the arguments of `svjax.fit`."""
        check_panel_options(data, covariance=covariance)
        frame, count = with_observed(returns, observed)
        closed, warnings = screen_panel(frame, data["keep_zeros"], FEWEST_IN_A_PANEL)
        traded, assets = without_closed(frame, closed), slice(frame.shape[1] - count)
        lags = ClosingLags.of(traded[:, assets], frame.columns[assets])
        return cls(frame, traded, count, [*warnings, *lags.panel_warnings()])


def check_panel_options(data: DataOptions, **others: object) -> None:
    """Raise if a model of a panel is given what only one series takes."""
    for name, value in {"measure": data["measure"], **others}.items():
        if value is not None:
            raise InputError(f"A factor model takes no {name}=. Leave it out.")
    if has_regressors(data) or data["regressors"] is not None:
        raise InputError("A factor model takes no regressors. For an index, see observed_factors=.")


def with_observed(returns: ReturnsLike, observed: ReturnsLike | None) -> tuple[pd.DataFrame, int]:
    """The panel followed by the observed factors, and their number."""
    frame = as_panel(_with_names(returns), FEWEST_IN_A_PANEL)
    if len(frame) < MINIMUM_RETURNS:
        raise InputError(
            f"The panel has {len(frame)} days, and at least {MINIMUM_RETURNS} are needed."
        )
    if observed is None:
        return frame, 0
    try:
        extra = as_panel(_on_days(observed, frame.index, "market"))
    except InputError as error:
        raise InputError(f"observed_factors: {error}") from None
    for name in extra.columns:
        if name in frame.columns:
            raise InputError(
                f"{name!r} is both an asset and an observed factor. Rename or drop one."
            )
    return pd.concat([frame, extra], axis=1), extra.shape[1]


def checked_news(
    old: pd.DataFrame, new: ReturnsLike, observed: ReturnsLike | None, force: bool, keep_zeros: bool
) -> tuple[pd.DataFrame, np.ndarray, list[str]]:
    """The new days as given; the same with NaN where a market was closed; and any warnings."""
    added = new_days(old, _with_names(new))
    if observed is not None:
        extra = _on_days(observed, added.index, old.columns[-1])
        added = added.fillna(new_days(old, extra))
    values = added.to_numpy()
    warnings = [] if force else check_new_days(old.to_numpy(), added)
    if keep_zeros or not (values == 0).any():
        return added, values, warnings
    closed = closed_on_the_day(np.vstack([old, values]), len(old))
    warnings += [
        f"{name!r} has been zero for longer than chance allows, as in a trading halt. Those days "
        "count as missing. If the zeros are real, fit with keep_zeros=True."
        for name in old.columns[closed.any(axis=0)]
    ]
    return added, np.where(closed, np.nan, values), warnings


def omissions(old: pd.DataFrame, added: pd.DataFrame, given: object) -> list[str]:
    """A warning if the new days leave out a column that had a value on the last day."""
    if not (isinstance(given, pd.DataFrame | pd.Series | Mapping) and len(added)):
        return []
    has_stopped = np.isnan(added.to_numpy()).all(axis=0) & ~np.isnan(old.to_numpy()[-1])
    names = [name for name in old.columns[has_stopped] if name not in given]
    if not names:
        return []
    more = f" and {len(names) - 1} more" if len(names) > 1 else ""
    return [f"The new days lack {names[0]!r}{more}, whose returns count as missing."]


def _with_names(data: ReturnsLike) -> ReturnsLike:
    """A polars frame as a pandas one."""
    return data.to_pandas() if hasattr(data, "to_pandas") and hasattr(data, "columns") else data


def _on_days(observed: ReturnsLike, index: pd.Index, name: object) -> pd.DataFrame:
    """Matched by date, or else by position. One that has no name gets this `name`."""
    if isinstance(observed, pd.Series) and observed.name is not None:
        observed = observed.to_frame()
    if not isinstance(observed, pd.DataFrame):
        frame = pd.DataFrame(observed if np.ndim(observed) else [observed])
        labels = [name] if frame.shape[1] == 1 else [f"observed{j + 1}" for j in frame]
        observed = frame.set_axis(labels, axis=1)
    frame = in_order(observed)
    if is_dated(frame.index) and is_dated(index):
        columns = [by_label(column, index, "observed_factors") for _, column in frame.items()]
        return pd.DataFrame(np.column_stack(columns), index, frame.columns)
    if len(frame) != len(index):
        raise InputError(
            f"There are {len(index):,} days, but {len(frame):,} rows of observed_factors. Give "
            "both dates, or one row for each day."
        )
    return frame.set_axis(index)
