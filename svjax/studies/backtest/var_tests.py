"""Tests of any series of value-at-risk forecasts."""

from __future__ import annotations  # so that `help` shows the names of the type aliases

import math
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from svjax.data.returns import ReturnsLike, as_series, refuse_prices
from svjax.exceptions import InputError, check_seed, warn
from svjax.forecasting.predictive import check_request
from svjax.limits import check_size
from svjax.studies.backtest import violations
from svjax.studies.backtest.violations import Violations

_BASEL_DAYS = 250


_OTHER_UNITS = 15.0


class _Outcome(NamedTuple):
    statistic: float = math.nan
    pvalue: float = math.nan
    note: str = ""
    asymptotic_pvalue: float = math.nan


def var_tests(
    returns: ReturnsLike,
    var: ReturnsLike,
    level: float = 0.01,
    side: str = "long",
    *,
    expected_shortfall: ReturnsLike | None = None,
    lags: int = 4,
    simulations: int = 4999,
    seed: int = 0,
) -> pd.DataFrame:
    """Test one-day value-at-risk forecasts from any source against what happened.

    A breach, or violation, is a return beyond the value-at-risk. Each row of the result tests one
    hypothesis, and a small p-value rejects it:

    - `kupiec`: breaches are as frequent as `level` says.
    - `independence`: a breach does not change the chance of another on the next day.
    - `conditional_coverage`: both of those hold.
    - `duration`: the time between breaches has no memory.
    - `dynamic_quantile`: neither past breaches nor the forecast itself predict a breach.
    - `traffic_light`: the last 250 days had no excess of breaches. The note gives the Basel zone.
    - `expected_shortfall`, if that is given: losses beyond the value-at-risk are no larger than
      forecast.

    Args:
        returns: What happened, in any units. Two Series are matched by their labels, and anything
            else by position. Days on which either is NaN are left out.
        var: The forecast quantile of each day's return, in the same units. It is negative for the
            long side. If it has the opposite sign, it is negated, with a warning.
        level: The tail probability: 0.01 for a 99% value-at-risk.
        side: "long" for the lower tail, or "short" for the upper tail.
        expected_shortfall: Forecasts with the same labels and sign as `var`.
        lags: The number of past breaches in the dynamic quantile test.
        simulations: The number of simulated series behind each p-value.
        seed: The random seed. The same seed gives the same result.

    Returns:
        The columns `statistic`, `pvalue`, `note` and `asymptotic_pvalue`. For the first five tests
        `pvalue` is simulated, since the chi-squared one can be far off. A test that cannot be done
        has NaN, and its note says why.

    Examples:
        Historical simulation fails, since its breaches come in clusters:

        >>> import svjax as sv
        >>> returns = sv.datasets.sp500()
        >>> historical = returns.rolling(250).quantile(0.01).shift()
        >>> sv.var_tests(returns, historical, level=0.01)["pvalue"].round(2)
        test
        kupiec                  0.00
        independence            0.00
        conditional_coverage    0.00
        duration                0.00
        dynamic_quantile        0.00
        traffic_light           0.01
        Name: pvalue, dtype: float64

    References:
        Kupiec (1995); Christoffersen (1998); Christoffersen and Pelletier (2004) for durations;
            Engle and Manganelli (2004) for the dynamic quantile; McNeil and Frey (2000) for the
            shortfall; and Dufour (2006) for the simulated p-values.
    """
    check_request(level, side)
    check_size("lags", lags, "lags")
    check_size("simulations", simulations, "replications", minimum=19)
    check_seed(seed)
    # From here on, losses are positive on either side.
    losses, limits, *shortfalls = _aligned(returns, var, expected_shortfall)
    losses, limits = (-losses, -limits) if side == "long" else (losses, limits)
    if np.mean(limits < 0) > 0.9 and level < 0.25:
        limits, other = -limits, "short" if side == "long" else "long"
        warn(
            f"The value-at-risk has the opposite sign to a {side} position's return quantile, so "
            f"its sign was reversed. If it is for a {other} position, pass side={other!r}."
        )
    _check_units(losses, limits, shortfalls, level)
    hits = losses > limits
    real = violations.observed(hits, level, lags)
    null = violations.simulated(len(hits), float(level), lags, simulations, int(seed))
    uninformed = "" if len(set(hits[:-1])) == 2 else "needs days both with and without a violation"
    counted = f"{hits.sum():,} violations in {len(hits):,} days, {level * len(hits):.1f} expected"
    rows = {
        "kupiec": _judged(real.kupiec, null.kupiec, 1, counted),
        "independence": _judged(real.independence, null.independence, 1, uninformed),
        "conditional_coverage": _judged(
            real.kupiec + real.independence, null.kupiec + null.independence, 2, ""
        ),
        "duration": _duration(real, null),
        "dynamic_quantile": _dynamic_quantile(real, null, limits),
        "traffic_light": _traffic_light(hits[-_BASEL_DAYS:], level),
    }
    if shortfalls:
        rows["expected_shortfall"] = _shortfall(losses[hits], np.abs(shortfalls[0][hits]))
    return pd.DataFrame(list(rows.values()), index=pd.Index(rows, name="test"))


def _check_units(
    losses: np.ndarray, limits: np.ndarray, shortfalls: list[np.ndarray], level: float
) -> None:
    """Warn if the forecasts are in percent and the returns in decimals, or the like."""
    usual = -special.ndtri(level) * math.sqrt(math.pi / 2) * np.abs(losses).mean()
    size = np.median(np.abs(limits))
    pairs = [("value-at-risk", size, "what the returns call for", usual if level < 0.25 else 0)]
    pairs += [
        ("expected shortfall", np.median(np.abs(x)), "the value-at-risk", size) for x in shortfalls
    ]
    for what, found, other, expected in pairs:
        if (
            expected > 0
            and len(losses) >= 5
            and not 1 / _OTHER_UNITS < found / expected < _OTHER_UNITS
        ):
            warn(
                f"The {what} is {found / expected:.3g} times {other}, so it is probably in other "
                "units, such as percent or money, and these tests mean nothing. Convert it."
            )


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


def _judged(real: np.ndarray, simulated: np.ndarray, freedom: int, note: str) -> _Outcome:
    """Dufour's (2006) Monte Carlo p-value. A tie counts against rejection, so that the same
    violations always get the same verdict, and the size is at most the nominal one."""
    statistic = max(float(real[0]), 0.0)
    simulated = simulated[~np.isnan(simulated)]
    as_large = np.count_nonzero(simulated >= statistic - 1e-8 * (1 + statistic))
    pvalue = (1 + as_large) / (1 + len(simulated))
    return _Outcome(statistic, pvalue, note, float(special.chdtrc(freedom, statistic)))


def _duration(real: Violations, null: Violations) -> _Outcome:
    if real.hits.nnz < 2:
        return _Outcome(note="needs at least two violations")
    statistic, (shape,) = real.duration
    at_bound = (", at its bound: the violations are evenly spaced") if shape > 9.99 else ""
    return _judged(statistic, null.duration[0], 1, f"Weibull shape {shape:.5f}{at_bound}")


def _dynamic_quantile(real: Violations, null: Violations, limits: np.ndarray) -> _Outcome:
    if len(limits) <= 2 * real.lags + 2:
        return _Outcome(note=f"needs more than {2 * real.lags + 2} days")
    statistic, (rank,) = real.dynamic_quantile(limits)
    return _judged(statistic, null.dynamic_quantile(limits)[0], int(rank), "")


def _traffic_light(hits: np.ndarray, level: float) -> _Outcome:
    count, days = int(hits.sum()), len(hits)
    below = special.bdtr(count, days, level)
    zone = "green" if below < 0.95 or count == 0 else "yellow" if below < 0.9999 else "red"
    pvalue = float(special.bdtrc(count - 1, days, level)) if count else 1.0
    return _Outcome(count, pvalue, f"{zone} over the last {days} days", pvalue)


def _shortfall(losses: np.ndarray, forecasts: np.ndarray) -> _Outcome:
    if len(losses) < 2 or not forecasts.all() or np.ptp(losses / forecasts) == 0:
        return _Outcome(note="needs at least two violations of different sizes")
    excess = losses / forecasts - 1
    statistic = excess.mean() / excess.std(ddof=1) * math.sqrt(len(excess))
    note = f"losses were {1 + excess.mean():.2f} times the forecast"
    pvalue = float(special.stdtr(len(excess) - 1, -statistic))
    return _Outcome(statistic, pvalue, note, pvalue)
