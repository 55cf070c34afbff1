"""Turn whatever holds several series of returns into a checked DataFrame."""

import numpy as np
import pandas as pd

from svjax.data.returns import MINIMUM_RETURNS, ReturnsLike, as_returns, with_real_dates
from svjax.exceptions import InputError


def as_panel(data: ReturnsLike, minimum: int = MINIMUM_RETURNS) -> pd.DataFrame:
    """A float64 copy with one column an asset, each checked as by `as_returns`."""
    frame, columns = as_frame(data), []
    for name, column in frame.items():
        try:
            columns.append(as_returns(column, minimum).to_numpy())
        except InputError as error:
            raise InputError(f"Column {name!r}: {error}") from None
    return pd.DataFrame(np.column_stack(columns), index=frame.index, columns=frame.columns)


def as_frame(data: ReturnsLike) -> pd.DataFrame:
    """A table with distinct columns, whose values are not yet checked."""
    if np.ndim(data) != 2:
        raise InputError(
            "Expected returns with one row a day and one column an asset: a DataFrame, or an "
            "array of shape (days, assets). For a file, use read_returns(path, columns='all')."
        )
    frame = data if isinstance(data, pd.DataFrame) else pd.DataFrame(np.asarray(data))
    if frame.columns.has_duplicates:
        repeated = frame.columns[frame.columns.duplicated()][0]
        raise InputError(f"Two columns are named {repeated!r}. Give each asset its own name.")
    if frame.shape[1] == 0:
        raise InputError("The returns have no columns.")
    return frame.set_axis(with_real_dates(frame.index))
