"""Tests of any series of value-at-risk forecasts."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, special

from svjax.data.returns import ReturnsLike, as_series, refuse_prices
from svjax.exceptions import InputError, check_count, warn
from svjax.forecasting.predictive import check_request

_BASEL_DAYS = 250
_WEIBULL_SHAPES = (1e-3, 10.0)


class _Outcome(NamedTuple):
    statistic: float = math.nan
    pvalue: float = math.nan
    note: str = ""


def var_tests(
    returns: ReturnsLike,
    var: ReturnsLike,
    level: float = 0.01,
    side: str = "long",
    *,
    expected_shortfall: ReturnsLike | None = None,
    lags: int = 4,
) -> pd.DataFrame:
    """Test one-day value-at-risk forecasts against what happened. A small p-value rejects them.

    The columns are `statistic`, `pvalue` and `note`. A test that cannot be done has NaN, and its
    note says why. The rows are:

    - `kupiec`: the violations are as frequent as `level` says.
    - `independence`, `conditional_coverage`: Christoffersen's; a violation does not make one the
      next day likelier, and both of these together.
    - `duration`: Christoffersen and Pelletier's; the time between violations has no memory.
    - `dynamic_quantile`: Engle and Manganelli's; neither past violations nor the forecast itself
      predict a violation.
    - `traffic_light`: the violations of the last 250 days, with their Basel zone in the note.
    - `expected_shortfall`, if that is given: McNeil and Frey's; the losses beyond the
      value-at-risk are no larger than forecast.

    Args:
        returns: What happened. Two Series are matched by their labels, anything else by position.
            Days on which either is NaN are left out.
        var: The forecast quantile of each day's return: negative for the long side. A series with
            the opposite sign is turned round, with a warning.
        level: The tail probability: 0.01 for a 99% value-at-risk.
        side: "long" or "short".
        expected_shortfall: Forecasts with the same labels and sign as `var`.
        lags: The number of past violations in the dynamic quantile test.
    """
    check_request(level, side)
    check_count("lags", lags)
    # From here on, losses are positive on either side.
    losses, limits, *shortfalls = _aligned(returns, var, expected_shortfall)
    losses, limits = (-losses, -limits) if side == "long" else (losses, limits)
    if np.mean(limits < 0) > 0.9 and level < 0.25:
        limits, other = -limits, "short" if side == "long" else "long"
        warn(
            f"The value-at-risk has the opposite sign to a {side} position's return quantile, so "
            f"it was turned round. If it is for a {other} position, pass side={other!r}."
        )
    hits = losses > limits
    rate = 2 * (_bernoulli(hits) - _bernoulli(hits, level))
    after_calm, after_hit = hits[1:][~hits[:-1]], hits[1:][hits[:-1]]
    memory = 2 * (_bernoulli(after_calm) + _bernoulli(after_hit) - _bernoulli(hits[1:]))
    uninformed = "" if len(after_calm) and len(after_hit) else "no two kinds of day to compare"
    counted = f"{hits.sum():,} violations in {len(hits):,} days, {level * len(hits):.1f} expected"
    rows = {
        "kupiec": _chi_squared(rate, 1, counted),
        "independence": _chi_squared(memory, 1, uninformed),
        "conditional_coverage": _chi_squared(rate + memory, 2),
        "duration": _duration(hits),
        "dynamic_quantile": _dynamic_quantile(hits, limits, level, lags),
        "traffic_light": _traffic_light(hits[-_BASEL_DAYS:], level),
    }
    if shortfalls:
        rows["expected_shortfall"] = _shortfall(losses[hits], np.abs(shortfalls[0][hits]))
    return pd.DataFrame(list(rows.values()), index=pd.Index(rows, name="test"))


def _aligned(returns: ReturnsLike, *forecasts: ReturnsLike | None) -> np.ndarray:
    outcomes = as_series(returns)
    refuse_prices(outcomes.dropna().to_numpy())
    columns = [outcomes.to_numpy()]
    for given in (each for each in forecasts if each is not None):
        series = as_series(np.full(len(outcomes), given) if np.ndim(given) == 0 else given)
        has_labels = all(isinstance(x, pd.Series | pd.DataFrame) for x in (returns, given))
        if has_labels and not series.index.equals(outcomes.index):
            series = series.reindex(outcomes.index)
        if len(series) != len(outcomes):
            raise InputError(
                f"There are {len(outcomes):,} returns but {len(series):,} forecasts. Give one for "
                "each day, or two Series with dates."
            )
        columns.append(series.to_numpy())
    table = np.array(columns)
    table = table[:, ~np.isnan(table).any(axis=0)]
    if table.shape[1] == 0:
        raise InputError("The returns and the forecasts share no days. Check their dates.")
    return table


def _bernoulli(hits: np.ndarray, chance: float | None = None) -> float:
    """The log-likelihood at `chance`, or at its maximum."""
    count = hits.sum()
    chance = count / max(len(hits), 1) if chance is None else chance
    return float(special.xlogy(count, chance) + special.xlog1py(len(hits) - count, -chance))


def _chi_squared(statistic: float, freedom: int, note: str = "") -> _Outcome:
    statistic = max(float(statistic), 0.0)
    return _Outcome(statistic, float(special.chdtrc(freedom, statistic)), note)


def _duration(hits: np.ndarray) -> _Outcome:
    days = np.flatnonzero(hits) + 1
    if len(days) < 2:
        return _Outcome(note="needs at least two violations")
    whole = np.log(np.diff(days))
    censored = [days[0]] * (not hits[0]) + [len(hits) - days[-1]] * (not hits[-1])
    every = np.append(whole, np.log(censored))

    def loglik(shape: float) -> float:
        """With the Weibull's scale at its best, and without constants."""
        return (
            len(whole) * (math.log(shape) - special.logsumexp(shape * every))
            + (shape - 1) * whole.sum()
        )

    best = optimize.minimize_scalar(
        lambda shape: -loglik(shape), bounds=_WEIBULL_SHAPES, options={"xatol": 1e-9}
    ).x
    at_bound = ", at its bound: the violations are evenly spaced" * bool(best > 9.99)
    return _chi_squared(2 * (loglik(best) - loglik(1)), 1, f"Weibull shape {best:.5f}{at_bound}")


def _dynamic_quantile(hits: np.ndarray, limits: np.ndarray, level: float, lags: int) -> _Outcome:
    if len(hits) <= 2 * lags + 2:
        return _Outcome(note=f"needs more than {2 * lags + 2} days")
    lagged = np.lib.stride_tricks.sliding_window_view(hits - level, lags + 1)
    scaled = limits[lags:] / (np.abs(limits).max() or 1)
    design = np.column_stack([np.ones(len(lagged)), lagged[:, :-1], scaled])
    slopes, _, rank, _ = np.linalg.lstsq(design, lagged[:, -1], rcond=1e-10)
    return _chi_squared(((design @ slopes) ** 2).sum() / (level * (1 - level)), int(rank))


def _traffic_light(hits: np.ndarray, level: float) -> _Outcome:
    count, days = int(hits.sum()), len(hits)
    below = special.bdtr(count, days, level)
    zone = "green" if below < 0.95 or count == 0 else "yellow" if below < 0.9999 else "red"
    pvalue = float(special.bdtrc(count - 1, days, level)) if count else 1.0
    return _Outcome(count, pvalue, f"{zone} over the last {days} days")


def _shortfall(losses: np.ndarray, forecasts: np.ndarray) -> _Outcome:
    if len(losses) < 2 or not forecasts.all() or np.ptp(losses / forecasts) == 0:
        return _Outcome(note="needs at least two violations of different sizes")
    excess = losses / forecasts - 1
    statistic = excess.mean() / excess.std(ddof=1) * math.sqrt(len(excess))
    note = f"losses were {1 + excess.mean():.2f} times the forecast"
    return _Outcome(statistic, float(special.stdtr(len(excess) - 1, -statistic)), note)
