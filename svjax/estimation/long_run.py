"""The half-life of a shock to the volatility, and the level that the volatility returns to."""

import math
from collections.abc import Callable

import numpy as np
import pandas as pd
import scipy
from scipy import special

from svjax.data.calendar import period_name
from svjax.estimation.record import FitRecord
from svjax.estimation.sample import Sample
from svjax.estimation.tracks.garch import GARCHTrack
from svjax.estimation.tracks.regressed import plain_of
from svjax.estimation.tracks.states import StateTrack
from svjax.models.components import COMPONENTS
from svjax.models.garch import GARCH
from svjax.models.long_memory import LongMemorySV
from svjax.models.parameters import Values
from svjax.models.univariate import UnivariateModel

VOLATILITY = "long_run_volatility"
_STEPS = 20_000
_OF_THE_MEMORY = ("phi", "beta", "theta", "sigma", "d", "omega")


def sv_figures(model: UnivariateModel, params: Values, sample: Sample) -> dict[str, float]:
    """Half-lives in periods, and the long-run volatility; inf where there is none."""
    if getattr(model, "components", 1) == 2:
        figures = {f"half_life_{x}": _geometric(params[f"phi_{x}"]) for x in COMPONENTS}
        (a, s, r), (b, t, q) = (
            [params.get(f"{name}_{x}", 0.0) for name in ("phi", "sigma", "rho")] for x in COMPONENTS
        )
        variance = s**2 / (1 - a**2) + t**2 / (1 - b**2) + 2 * s * r * t * q / (1 - a * b)
    else:
        ar, ma = (
            [params[x] for x in model.parameter_names if x.startswith(k)] for k in ("phi", "theta")
        )
        lags, steps = np.append(1, -np.array(ar)), np.arange(1, _STEPS)
        is_long = isinstance(model, LongMemorySV)
        d = params["d"] if is_long else 0.0
        if is_long or len(ar) > 1:
            weights = scipy.signal.lfilter(
                [1, *ma], lags, np.append(1, np.cumprod((steps - 1 + d) / steps))
            )
            figures = {"half_life": _last_half(np.abs(weights))}
        else:
            figures = {"half_life": _geometric(ar[0])}
        if is_long:
            beyond = weights[-1] ** 2 * _STEPS / (1 - 2 * d) if d < 0.5 else math.inf
            variance = params["sigma"] ** 2 * (weights @ weights + beyond)
        elif len(ar) == 1:
            variance = params["sigma"] ** 2 / (1 - ar[0] ** 2)
        else:
            first = np.diag(np.eye(len(ar))[0]) * params["sigma"] ** 2
            variance = scipy.linalg.solve_discrete_lyapunov(scipy.linalg.companion(lags), first)[
                0, 0
            ]
    return figures | {VOLATILITY: _volatility(params["mu"] + variance / 2, params, sample)}


def long_run_table(
    record: FitRecord, covariance: np.ndarray, at_bounds: tuple[str, ...], level: float
) -> pd.DataFrame:
    """`Fit.long_run`, by the delta method on the logs."""
    figures, values = _figures_of(record), record.values
    errors = np.sqrt(np.nan_to_num(np.diag(covariance)))
    found = pd.Series(figures(values))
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
        return f"{value} {what}" + f" ({level:.0%}: {lower} to {upper})" * bool(np.isfinite(row[1]))

    for name, row in zip(table.index, table.to_numpy(), strict=True):
        if name != VOLATILITY:
            text = span(row, f"{unit}s") if np.isfinite(row[0]) else "none: a shock does not fade"
            facts.append((prefix + name.replace("_", "-", 1).replace("_", ", ").capitalize(), text))
        elif np.isfinite(row[0]):
            facts.append((f"{prefix}Long-run volatility", span(row, f"a {unit}")))
            annual = span(row * periods**0.5, f"a year of {periods:,.6g} {unit}s")
            facts += [("", annual)] * (not prefix)
        else:
            facts.append((f"{prefix}Long-run volatility", "none: it returns to no level"))
    return facts


def _figures_of(record: FitRecord) -> Callable[[np.ndarray], dict[str, float]]:
    model, named, sample = record.model, record.space.named, record.fitted
    if isinstance(model, GARCH):
        track = plain_of(record.track)
        assert isinstance(track, GARCHTrack)
        return lambda x: _garch_figures(model, named(x), sample, track.outlook.past_errors)  # type: ignore[arg-type]
    assert isinstance(model, UnivariateModel)
    shift = np.zeros(len(record.values))
    if not getattr(record.method, "has_true_level", True):
        assert isinstance(record.track, StateTrack)
        shift[0] = record.track.outlook.level - record.values[0]
    return lambda x: sv_figures(model, named(x + shift), sample)  # type: ignore[arg-type]


def _garch_figures(
    model: GARCH, params: Values, sample: Sample, errors: np.ndarray
) -> dict[str, float]:
    persistence = model.persistence(params)
    if persistence > 1 - 1e-6:
        return {"half_life": math.inf, VOLATILITY: math.inf}
    if model.kind == "egarch":  # the log of E[exp(h)], from three cumulants of the news
        news = model.advance(params, np.zeros(()), errors, np)
        cumulants = news.mean(), news.var() / 2, ((news - news.mean()) ** 3).mean() / 6
        log_variance = sum(x / (1 - persistence**k) for k, x in enumerate(cumulants, 1))
    else:
        log_variance = np.log(params["omega"] / (1 - persistence))
    return {
        "half_life": _geometric(persistence),
        VOLATILITY: _volatility(log_variance, params, sample),
    }


def _volatility(log_variance: float, params: Values, sample: Sample) -> float:
    """Variance regressors count with their mean effect on the sample's variances."""
    if sample.regressors is not None:
        logs = sample.regressors.effects(np.array([params[x] for x in sample.regressors.names]))[1]
        log_variance += logs.max() + np.log(np.exp(logs - logs.max()).mean())
    return math.exp(log_variance / 2) if log_variance < 1000 else math.inf


def _geometric(decay: float) -> float:
    return math.log(0.5) / math.log(max(abs(decay), 1e-300)) if abs(decay) < 1 else math.inf


def _last_half(sizes: np.ndarray) -> float:
    """When a response that starts at 1 falls below a half for good."""
    last = np.flatnonzero(sizes >= 0.5)[-1]
    if last == len(sizes) - 1:
        return math.inf
    return last + math.log(2 * sizes[last]) / math.log(sizes[last] / max(sizes[last + 1], 1e-300))
