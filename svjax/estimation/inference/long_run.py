"""The half-life of a shock to the volatility, and the level that the volatility returns to."""

import math
from collections.abc import Callable, Iterable

import numpy as np
import pandas as pd
from scipy import special

from svjax.data.calendar import period_name
from svjax.estimation.sample import Sample
from svjax.models.long_run import LongRun
from svjax.models.parameters import Values

VOLATILITY = "long_run_volatility"
_OF_THE_MEMORY = ("phi", "beta", "theta", "sigma", "d", "omega")


def long_run_figures(found: LongRun | None, params: Values, sample: Sample) -> dict[str, float]:
    """The half-lives and the long-run volatility by name; inf where there is none.

    Variance regressors count with their mean effect on the sample's variances.
    """
    if found is None:
        return {}
    log_variance = found.log_variance
    if sample.regressors is not None:
        logs = sample.regressors.effects(np.array([params[x] for x in sample.regressors.names]))[1]
        log_variance += logs.max() + np.log(np.exp(logs - logs.max()).mean())
    volatility = math.exp(log_variance / 2) if log_variance < 1000 else math.inf
    return found.half_lives | {VOLATILITY: volatility}


def long_run_table(
    figures: Callable[[np.ndarray], dict[str, float]],
    values: np.ndarray,
    covariance: np.ndarray,
    at_bounds: Iterable[str],
    level: float,
) -> pd.DataFrame:
    """The `figures` at the estimated `values`, with intervals by the delta method on their logs."""
    errors = np.sqrt(np.nan_to_num(np.diag(covariance)))
    found = pd.Series(figures(values), dtype=float)
    slopes = np.zeros((len(values), len(found)))
    with np.errstate(all="ignore"):
        for i in np.flatnonzero(errors):
            step = 1e-4 * errors[i] * np.eye(len(values))[i]
            above, below = (np.log([*figures(values + x).values()]) for x in (step, -step))
            slopes[i] = (above - below) / (2 * step[i])
        spread = np.sqrt(np.einsum("if,ij,jf->f", slopes, np.nan_to_num(covariance), slopes))
        is_unknown = any(name.startswith(_OF_THE_MEMORY) for name in at_bounds) | ~(spread > 0)
        reach = np.exp(special.ndtri((1 + level) / 2) * np.where(is_unknown, np.nan, spread))
        return pd.DataFrame({"estimate": found, "lower": found / reach, "upper": found * reach})


def long_run_facts(
    table: pd.DataFrame, periods: float, prefix: str = "", level: float = 0.95
) -> list[tuple[str, str]]:
    """The rows of a `long_run` table as labelled lines."""
    facts, unit = [], period_name(periods)

    def span(row: np.ndarray, what: str) -> str:
        value, lower, upper = (f"{x:,.0f}" if 100 <= x < 1e6 else f"{x:.3g}" for x in row)
        return f"{value} {what}" + (
            (f" ({level:.0%}: {lower} to {upper})") if np.isfinite(row[1]) else ""
        )

    for name, row in zip(table.index, table.to_numpy(), strict=True):
        if name != VOLATILITY:
            text = span(row, f"{unit}s") if np.isfinite(row[0]) else "none: a shock does not fade"
            facts.append((prefix + name.replace("_", "-", 1).replace("_", ", ").capitalize(), text))
        elif np.isfinite(row[0]):
            facts.append((f"{prefix}Long-run volatility", span(row, f"a {unit}")))
            annual = span(row * periods**0.5, f"a year of {periods:,.6g} {unit}s")
            if not prefix:
                facts.append(("", annual))
        else:
            facts.append(
                (f"{prefix}Long-run volatility", "none: the volatility reverts to no level")
            )
    return facts
