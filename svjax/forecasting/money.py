"""From log returns to the change in the value of a position."""

import math
import numbers

import numpy as np
import pandas as pd

from svjax.data.calendar import periods_per_year
from svjax.exceptions import InputError, check_flag, warn

_DECIMALS_UP_TO, _PERCENT = 1.5, (4.0, 400.0)
"""Annual volatilities."""
LARGEST_RISE = math.log(10)
"""With heavy tails exp(r) has no mean, so a price is taken to rise at most tenfold."""


def is_in_percent(returns: pd.Series, said: bool | None) -> bool:
    """What the user `said`, or else what the size of the returns shows beyond doubt."""
    if said is not None:
        check_flag("percent", said)
        return said
    annual_volatility = float(returns.std()) * periods_per_year(returns.index) ** 0.5
    if annual_volatility > _DECIMALS_UP_TO and not _PERCENT[0] < annual_volatility < _PERCENT[1]:
        raise InputError(
            f"Money needs the units of the returns, and an annual volatility of "
            f"{annual_volatility:.3g} leaves them in doubt. Say percent=True if "
            "1 is 1%, or percent=False if 0.01 is."
        )
    return annual_volatility > _DECIMALS_UP_TO


def check_value(value: float) -> None:
    """Raise unless `value` can be that of a position."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0 < value < math.inf:
        raise InputError(
            f"value must be a positive amount; got {value!r}. For a short position, pass its size "
            "and side='short'."
        )


def mean_change(outcomes: np.ndarray, weights: np.ndarray, quantile: np.ndarray) -> np.ndarray:
    """The mean of exp(r) - 1 over the decimal log returns beyond a quantile, along the first
    axis."""
    ceiling = np.maximum(LARGEST_RISE, quantile)
    changes = weights * np.expm1(np.minimum(outcomes, ceiling))
    warn_of_capped_rises(changes, outcomes > ceiling)
    return changes.sum(axis=0)


def warn_of_capped_rises(changes: np.ndarray, is_capped: np.ndarray) -> None:
    """Warn if a tenth of the sum of the `changes`, along the first axis, rests on the cap."""
    if np.any(np.abs((changes * is_capped).sum(axis=0)) > 0.1 * np.abs(changes.sum(axis=0))):
        warn(
            "This shortfall in money rests on prices that rise tenfold or more, and counts each as "
            "tenfold. Under such heavy tails the mean loss of a short position has no limit."
        )
