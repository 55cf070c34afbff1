"""Tests between the losses of anyone's forecasts. Lower losses are better."""

import math
from collections.abc import Hashable

import numpy as np
import pandas as pd
from scipy import special

from svjax.exceptions import InputError, check_count, check_coverage, check_seed, warn
from svjax.limits import check_size

_FEWEST_DAYS = 10


def diebold_mariano(
    losses: pd.DataFrame,
    first: Hashable = None,
    second: Hashable = None,
    *,
    horizon: int = 1,
) -> pd.Series:
    """Diebold and Mariano's (1995) test that two forecasts have the same mean loss.

    The variance is Newey and West's, with T^(1/3) lags, or 2 (horizon - 1) if that is more.

    Args:
        losses: One row a day, oldest first, and one column a forecast. Lower is better. A day that
            either of the two lacks is left out, with a warning.
        first: The name of one column. With two columns, both names may be left out.
        second: The name of the other column.
        horizon: The days that each forecast covers, if they overlap.

    Returns:
        The `statistic`, and its two-sided `pvalue`. A negative statistic favours `first`.

    Examples:
        >>> import numpy as np, pandas as pd, svjax as sv
        >>> errors = np.random.default_rng(0).normal(size=(500, 2)) * [1.0, 1.3]
        >>> test = sv.diebold_mariano(pd.DataFrame(errors**2, columns=["ours", "theirs"]))
        >>> bool(test["statistic"] < 0 and test["pvalue"] < 0.01)
        True

    References:
        Diebold and Mariano (1995).
    """
    check_count("horizon", horizon)
    table = _as_table(losses)
    names = list(table.columns) if first is None and second is None else [first, second]
    if len(names) != 2 or not all(name in table for name in names):
        raise InputError(
            f"Name two of the columns {', '.join(map(repr, table.columns))}, as first and second."
        )
    pair = _complete(table[names]).to_numpy()
    return pd.Series(equal_loss_test(pair[:, 0] - pair[:, 1], horizon), ["statistic", "pvalue"])


def model_confidence_set(
    losses: pd.DataFrame, level: float = 0.9, *, seed: int = 0, resamples: int = 2000
) -> pd.DataFrame:
    """Hansen, Lunde and Nason's (2011) set of forecasts that holds the best with probability
    `level`.

    It uses their T-max statistic, and a circular bootstrap with blocks of sqrt(T) days.

    Args:
        losses: One row a day, oldest first, and one column a forecast. Lower is better. A day that
            any column lacks is left out, with a warning.
        level: The confidence.
        seed: The random seed of the bootstrap.
        resamples: The number of bootstrap samples.

    Returns:
        One row for each forecast, with the best first. The columns are `mean_loss`, `pvalue` and
        `included`.

    Examples:
        >>> import numpy as np, pandas as pd, svjax as sv
        >>> errors = np.random.default_rng(0).normal(size=(500, 3)) * [1.0, 1.0, 1.5]
        >>> found = sv.model_confidence_set(pd.DataFrame(errors**2, columns=["a", "b", "c"]))
        >>> sorted(found.index[found["included"]])
        ['a', 'b']

    References:
        Hansen, Lunde and Nason (2011).
    """
    check_coverage(level)
    check_seed(seed)
    check_size("resamples", resamples, "replications", minimum=100)
    table = _complete(_as_table(losses))
    pvalues = confidence_set_pvalues(table, seed, resamples)
    found = pd.DataFrame({"mean_loss": table.mean(), "pvalue": pvalues})
    found["included"] = pvalues > round(1 - level, 12)
    return found.sort_values("mean_loss", kind="stable").rename_axis("model")


def _as_table(losses: object) -> pd.DataFrame:
    try:
        table = pd.DataFrame(losses.to_pandas() if hasattr(losses, "to_pandas") else losses).astype(
            float
        )
    except (TypeError, ValueError) as error:
        raise InputError(
            "losses must be a table of numbers, with one column a forecast, and any dates as its "
            f"index ({error})."
        ) from None
    if table.shape[1] < 2 or not table.columns.is_unique:
        raise InputError("losses needs at least two columns, each with a name of its own.")
    return table


def _complete(table: pd.DataFrame) -> pd.DataFrame:
    if np.isinf(table).any(axis=None):
        name = np.isinf(table).any().idxmax()
        raise InputError(f"The losses of {name!r} are infinite on some day. Correct or cap them.")
    kept = table.dropna()
    if len(kept) < _FEWEST_DAYS:
        raise InputError(f"Only {len(kept)} days have every loss, and a test needs {_FEWEST_DAYS}.")
    if len(kept) < len(table):
        warn(f"{len(table) - len(kept):,} of {len(table):,} days lack a loss, and are left out.")
    return kept


def equal_loss_test(differences: np.ndarray, horizon: int = 1) -> tuple[float, float]:
    """The statistic and two-sided p-value for a mean of zero, with Newey and West's variance."""
    count = len(differences)
    centred = differences - differences.mean()
    lags = min(max(round(count ** (1 / 3)), 2 * horizon - 2), count - 1)
    covariances = np.array([centred[k:] @ centred[: count - k] for k in range(lags + 1)]) / count
    variance = 2 * covariances @ (1 - np.arange(lags + 1) / (lags + 1)) - covariances[0]
    statistic = float(differences.mean() / math.sqrt(variance / count)) if variance > 0 else 0.0
    return statistic, float(2 * special.ndtr(-abs(statistic)))


def confidence_set_pvalues(losses: pd.DataFrame, seed: int, resamples: int = 2000) -> pd.Series:
    """Each model's p-value in the model confidence set: T-max, by a circular block bootstrap."""
    from arch.bootstrap import MCS

    distinct = losses.T.drop_duplicates().T
    if distinct.shape[1] == 1:
        return pd.Series(1.0, losses.columns)
    test = MCS(distinct, 0.1, reps=resamples, method="max", bootstrap="circular", seed=seed)
    test.compute()
    pvalues = test.pvalues["Pvalue"]
    twins = (next(k for k in distinct if distinct[k].equals(losses[name])) for name in losses)
    return pd.Series([pvalues[twin] for twin in twins], losses.columns)
