"""Plots of one series. `percent=True` shows decimal returns in percent."""

import dataclasses
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from scipy import special

from svjax.data.returns import following_labels
from svjax.estimation.diagnostics import autocorrelations
from svjax.estimation.result import Fit
from svjax.exceptions import collected
from svjax.plots import style
from svjax.plots.style import BLUE, GREY, SKY, VERMILION
from svjax.studies.backtesting.result import Backtest

if TYPE_CHECKING:  # a plot of a fit should not wait for the samplers to load
    from svjax.bayes.univariate.posterior import Posterior


def volatility(
    result: "Fit | Posterior",
    kind: str = "smoothed",
    level: float = 0.9,
    *,
    percent: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """The returns of a `Fit` or `Posterior`, inside twice the volatility and its band."""
    (scale, unit), bands, ax = (
        style.units(percent),
        result.volatility_bands(kind, level),
        style.single(ax),
    )
    days, mean = style.time_axis(ax, bands.index), scale * result.mean
    ax.plot(days, scale * result.returns.to_numpy(), color=GREY, lw=0.5, label="Return", zorder=0)
    for sign, shown in ((2 * scale, ""), (-2 * scale, "_")):
        line, lower, upper = (mean + sign * bands[x] for x in ("volatility", "lower", "upper"))
        ax.plot(days, line, color=BLUE, lw=0.8, label=f"{shown}±2 {kind} volatilities")
        ax.fill_between(
            days, lower, upper, color=SKY, alpha=0.55, lw=0, label=f"{shown}{level:.0%} band"
        )
    ax.set_ylabel(f"Log return ({unit})")
    style.legend_above(ax)
    return ax


def forecast(
    result: "Fit | Posterior",
    horizon: int = 20,
    history: int = 60,
    *,
    percent: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """The last `history` days' volatility, and a fan of the next `horizon`.

    The days ahead are dated as weekdays, or at the data's own spacing; holidays are not known.
    """
    (scale, unit), ax = style.units(percent), style.single(ax)
    past = result.volatility("filtered").iloc[-history:]
    days = style.time_axis(ax, _continued(result.returns.index, len(past), horizon))
    before, ahead = days[: len(past)], days[len(past) :]
    ax.plot(before, scale * past.to_numpy(), color="black", lw=1, label="Filtered")
    for level, alpha in ((0.9, 0.35), (0.5, 0.8)):
        fan = scale * result.forecast(horizon, level)
        ax.fill_between(
            ahead,
            fan["lower"],
            fan["upper"],
            color=SKY,
            alpha=alpha,
            lw=0,
            label=f"{level:.0%} interval",
        )
    ax.plot(ahead, fan["volatility"], color=BLUE, label="Forecast")
    ax.set(ylabel=f"Daily volatility ({unit})", ylim=(0, None))
    style.legend_above(ax)
    return ax


def components(
    result: "Fit | Posterior", kind: str = "smoothed", *, ax: Axes | None = None
) -> Axes:
    """The slow and the fast part of the log-variance of `SV(components=2)`."""
    parts, ax = result.components(kind), style.single(ax)
    days = style.time_axis(ax, parts.index)
    ax.axhline(0, color=GREY, lw=0.8)
    ax.plot(days, parts["fast"].to_numpy(), color=VERMILION, lw=0.5, label="Fast component")
    ax.plot(days, parts["slow"].to_numpy(), color=BLUE, lw=1.4, label="Slow component")
    ax.set_ylabel("Log-variance less mu")
    style.legend_above(ax)
    return ax


def news_impact(fit: Fit, *, percent: bool = False, ax: Axes | None = None) -> Axes:
    """How the next return would change the volatility forecast for the day after it."""
    (scale, unit), ax = style.units(percent), style.single(ax, (6, 3.4))
    tomorrow, after = fit.forecast(2)["volatility"]
    moves = fit.mean + tomorrow * np.linspace(-4, 4, 40)
    unlabelled = dataclasses.replace(fit, returns=fit.returns.reset_index(drop=True))
    with collected():  # about returns that have not happened
        updated = (unlabelled.update(move, force=True) for move in moves)
        effects = [each.forecast(1)["volatility"].iloc[0] for each in updated]
    ax.plot(scale * moves, scale * np.array(effects), color=BLUE, label="After that return")
    ax.axhline(scale * after, color=GREY, ls="--", label="Forecast now")
    ax.set(xlabel=f"Next log return ({unit})", ylabel=f"Volatility a day later ({unit})")
    style.legend_above(ax)
    return ax


def residuals(fit: Fit, lags: int = 30, *, axes: style.SeveralAxes = None) -> np.ndarray:
    """Two axes: the quantiles of the normal residuals, and the autocorrelation of their squares.

    If the model is right, the points follow the line and the bars stay inside the band.
    """
    left, right = axes = style.grid(axes, 1, 2, (8, 3.4))[0]
    scores = fit.residuals("normal").to_numpy()
    ordered = np.sort(scores[~np.isnan(scores)])
    expected = special.ndtri((np.arange(len(ordered)) + 0.5) / len(ordered))
    left.axline((0, 0), slope=1, color=GREY, lw=1)
    left.plot(expected, ordered, ".", color=BLUE, ms=3)
    left.set(xlabel="Normal quantile", ylabel="Residual (standard deviations)")
    found, reach = (
        autocorrelations(scores**2, min(lags, len(scores) - 1)),
        1.96 / np.sqrt(len(ordered)),
    )
    right.axhspan(-reach, reach, color=SKY, alpha=0.35, lw=0, label="95% band")
    right.bar(np.arange(len(found)) + 1, found, color=BLUE, width=0.6)
    right.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    right.set(xlabel="Lag (days)", ylabel="Autocorrelation of squares")
    style.legend_above(right)
    return axes


def value_at_risk(
    backtest: Backtest,
    level: float = 0.01,
    side: str = "long",
    *,
    percent: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """A backtest's returns and value-at-risk, with the violations marked."""
    (scale, unit), limits, ax = (
        style.units(percent),
        backtest.value_at_risk(level, side),
        style.single(ax),
    )
    days, returns = style.time_axis(ax, limits.index), scale * backtest.realized.to_numpy()
    hits, expected = backtest.violations(level, side).to_numpy(), level * backtest.realized.count()
    ax.plot(days, returns, color=GREY, lw=0.5, label="Return")
    ax.plot(
        days, scale * limits.to_numpy(), color=BLUE, lw=1, label=f"{100 * level:g}% VaR, {side}"
    )
    label = f"{hits.sum()} violations, {expected:.0f} expected"
    ax.plot(days[hits], returns[hits], "x", color=VERMILION, ms=5, label=label)
    ax.set_ylabel(f"Log return ({unit})")
    style.legend_above(ax)
    return ax


def _continued(index: pd.Index, history: int, horizon: int) -> pd.Index:
    if index.inferred_type == "date":
        index = pd.DatetimeIndex(index)
    if not isinstance(index, pd.DatetimeIndex | pd.PeriodIndex) and index.dtype.kind not in "iu":
        index = pd.RangeIndex(len(index))
    return index[-history:].append(following_labels(index, horizon))
