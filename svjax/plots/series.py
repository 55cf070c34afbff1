"""Plots of one series. `percent=True` shows decimal returns in percent."""

from __future__ import annotations  # so that `help` shows the names of the type aliases

from collections.abc import Hashable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from scipy import special

from svjax.data.calendar import coming_labels, period_name, periods_to_scale
from svjax.data.regression.future import FutureLike
from svjax.data.returns import is_dated
from svjax.estimation.inference.diagnostics import autocorrelations
from svjax.estimation.results.fit import Fit
from svjax.estimation.results.series import days_until
from svjax.exceptions import InputError, collected
from svjax.forecasting import level_text
from svjax.forecasting.scenarios import Scenarios
from svjax.plots import style
from svjax.plots.style import BLUE, GREY, SKY, VERMILION
from svjax.studies.backtest.series_result import Backtest

if TYPE_CHECKING:  # a plot of a fit should not wait for the samplers to load
    from svjax.bayes.series.posterior import Posterior
    from svjax.studies.backtest.panel_result import PanelBacktest


def volatility(
    result: Fit | Posterior,
    kind: str = "smoothed",
    level: float = 0.9,
    *,
    percent: bool = False,
    ax: Axes | None = None,
    annualize: bool = False,
    periods_per_year: float | None = None,
) -> Axes:
    """Plot the returns between plus and minus twice their volatility.

    Args:
        result: A `Fit` or a `Posterior`.
        kind: "smoothed", "filtered" or "predicted"; see `Fit.volatility`.
        level: The coverage of the band around the volatility.
        percent: Whether to show decimal returns in percent.
        ax: The axes to draw on. By default a new figure is made.
        annualize: Whether to plot the annual volatility alone, without the returns.
        periods_per_year: The number of periods in a year. Giving it implies `annualize`.

    Examples:
        >>> import svjax as sv
        >>> fit = sv.fit(sv.SV(), sv.datasets.sp500())
        >>> sv.plots.volatility(fit, percent=True).get_ylabel()
        'Log return (%)'
    """
    (scale, unit), ax = style.units(percent), style.single(ax)
    bands = result.volatility_bands(
        kind, level, annualize=annualize, periods_per_year=periods_per_year
    )
    days = style.time_axis(ax, bands.index)

    def draw(centre: float, factor: float, name: str) -> None:
        line, *limits = (
            scale * (centre + factor * bands[x]) for x in ("volatility", "lower", "upper")
        )
        ax.plot(days, line, color=BLUE, lw=0.8, label=name)
        ax.fill_between(
            days, *limits, color=SKY, alpha=0.55, lw=0, label=name and f"{level:.0%} band"
        )

    if bands.attrs:
        draw(0, 1, f"{kind.capitalize()} volatility")
        ax.set(ylabel=_volatility_label(result, bands, unit), ylim=(0, None))
    else:
        ax.plot(
            days, scale * result.returns.to_numpy(), color=GREY, lw=0.5, label="Return", zorder=0
        )
        draw(result.mean, 2, f"±2 {kind} volatilities")
        draw(result.mean, -2, "")
        ax.set_ylabel(f"Log return ({unit})")
    style.legend_above(ax)
    return ax


def forecast(
    result: Fit | Posterior,
    horizon: int = 20,
    history: int = 60,
    *,
    percent: bool = False,
    ax: Axes | None = None,
    origin: Hashable = None,
    annualize: bool = False,
    periods_per_year: float | None = None,
    variance_regressors: FutureLike = None,
    regressors: FutureLike = None,
) -> Axes:
    """Plot the recent volatility, and a fan of its forecast.

    Args:
        result: A `Fit` or a `Posterior`.
        horizon: The number of days ahead.
        history: The number of past days to show.
        percent: Whether to show decimal returns in percent.
        ax: The axes to draw on. By default a new figure is made.
        origin: The last day whose return the forecast uses.
        annualize: Whether to scale the volatilities to a year.
        periods_per_year: The number of periods in a year, if the dates suggest the wrong one.
            Giving it implies `annualize`.
        variance_regressors: Their coming values, as for `Fit.forecast`.
        regressors: The same for the regressors that a `CustomSV` reads.

    Examples:
        >>> import svjax as sv
        >>> fit = sv.fit(sv.SV(), sv.datasets.sp500())
        >>> sv.plots.forecast(fit, horizon=20, percent=True).get_ylabel()
        'Daily volatility (%)'
    """
    (scale, unit), ax = style.units(percent), style.single(ax)
    index = result.returns.index
    seen = days_until(result.returns.index, origin)
    periods = periods_to_scale(index, annualize, periods_per_year)
    past = result.volatility("filtered", periods_per_year=periods).iloc[:seen].iloc[-history:]
    days = style.time_axis(ax, _around(index, seen, len(past), horizon))
    before, ahead = days[: len(past)], days[len(past) :]
    ax.plot(before, scale * past.to_numpy(), color="black", lw=1, label="Filtered")
    for level, alpha in ((0.9, 0.35), (0.5, 0.8)):
        fan = result.forecast(
            horizon,
            level,
            origin=origin,
            periods_per_year=periods,
            variance_regressors=variance_regressors,
            regressors=regressors,
        )
        limits = scale * fan["lower"], scale * fan["upper"]
        ax.fill_between(ahead, *limits, color=SKY, alpha=alpha, lw=0, label=f"{level:.0%} interval")
    ax.plot(ahead, scale * fan["volatility"], color=BLUE, label="Forecast")
    ax.set(ylabel=_volatility_label(result, fan, unit), ylim=(0, None))
    style.legend_above(ax)
    return ax


def prices(
    scenarios: Scenarios,
    start: float = 100.0,
    *,
    history: int = 40,
    examples: int = 3,
    percent: bool | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot a fan chart of simulated prices.

    Args:
        scenarios: The result of `fit.simulate(...)`.
        start: Today's price.
        history: The number of past days to show.
        examples: The number of single paths to draw.
        percent: Whether 1 stands for 1% in the returns. By default svjax judges that from their
            size.
        ax: The axes to draw on. By default a new figure is made.

    Examples:
        >>> import svjax as sv
        >>> fit = sv.fit(sv.SV(), sv.datasets.sp500())
        >>> sv.plots.prices(fit.simulate(horizon=20)).get_ylabel()
        'Price (100 at the start)'
    """
    if not isinstance(scenarios, Scenarios):
        raise InputError("The fan chart takes the result of fit.simulate(...).")
    ax = style.single(ax)
    paths = scenarios.prices(start, percent=percent)
    past = scenarios.past_prices(start, percent=percent).iloc[-history - 1 :]
    labels = past.index.append(scenarios.dates) if scenarios.dates is not None else None
    days = style.time_axis(
        ax, pd.RangeIndex(1 - len(past), paths.shape[1] + 1) if labels is None else labels
    )
    ahead = days[len(past) - 1 :]
    paths = np.pad(paths, ((0, 0), (1, 0)), constant_values=start)
    ax.plot(days[: len(past)], past.to_numpy(), color="black", lw=1, label="Price")
    for level, alpha in ((0.98, 0.2), (0.9, 0.35), (0.5, 0.7)):
        limits = np.quantile(paths, [(1 - level) / 2, (1 + level) / 2], axis=0)
        ax.fill_between(ahead, *limits, color=SKY, alpha=alpha, lw=0, label=f"{level:.0%} of paths")
    for path in paths[:examples]:
        ax.plot(ahead, path, color=BLUE, lw=0.5, alpha=0.6)
    ax.plot(ahead, np.median(paths, axis=0), color=BLUE, label="Median")
    ax.set_ylabel(f"Price ({start:,.6g} at the start)")
    style.legend_above(ax)
    return ax


def components(result: Fit | Posterior, kind: str = "smoothed", *, ax: Axes | None = None) -> Axes:
    """Plot the slow and the fast part of the log-variance.

    Args:
        result: A `Fit` or a `Posterior` of `SV(components=2)`.
        kind: "smoothed", "filtered" or "predicted"; see `Fit.volatility`.
        ax: The axes to draw on. By default a new figure is made.

    Examples:
        >>> import svjax as sv
        >>> fit = sv.fit(sv.SV(components=2, errors="skew-t"), sv.datasets.sp500())
        >>> sv.plots.components(fit).get_ylabel()
        'Log-variance less mu'
    """
    parts, ax = result.components(kind), style.single(ax)
    days = style.time_axis(ax, parts.index)
    ax.axhline(0, color=GREY, lw=0.8)
    ax.plot(days, parts["fast"].to_numpy(), color=VERMILION, lw=0.5, label="Fast component")
    ax.plot(days, parts["slow"].to_numpy(), color=BLUE, lw=1.4, label="Slow component")
    ax.set_ylabel("Log-variance less mu")
    style.legend_above(ax)
    return ax


def news_impact(fit: Fit, *, percent: bool = False, ax: Axes | None = None) -> Axes:
    """Plot how tomorrow's return would change the volatility forecast for the day after.

    Args:
        fit: A `Fit`.
        percent: Whether to show decimal returns in percent.
        ax: The axes to draw on. By default a new figure is made.

    Examples:
        >>> import svjax as sv
        >>> fit = sv.fit(sv.SV(), sv.datasets.sp500())
        >>> sv.plots.news_impact(fit, percent=True).get_xlabel()
        'Next log return (%)'
    """
    scale, unit = style.units(percent)
    ax = style.single(ax, (6, 3.4))
    filtered = fit.record.filtered.projected()
    with collected():  # about returns that have not happened
        now = filtered.predictive("model")
        moves = now.mean() + now.variance() ** 0.5 * np.linspace(-4, 4, 40)
        after = now.variance(2) ** 0.5
        updated = (filtered.extended(filtered.sample.followed_by(move[None])) for move in moves)
        effects = [each.predictive("model").variance() ** 0.5 for each in updated]
    ax.plot(scale * moves, scale * np.array(effects), color=BLUE, label="After that return")
    ax.axhline(scale * after, color=GREY, ls="--", label="Forecast now")
    ax.set(xlabel=f"Next log return ({unit})", ylabel=f"Volatility a day later ({unit})")
    style.legend_above(ax)
    return ax


def residuals(fit: Fit, lags: int = 30, *, axes: style.SeveralAxes = None) -> np.ndarray:
    """Plot the quantiles of the normal residuals, and the autocorrelation of their squares.

    If the model is right, the points follow the line and the bars stay inside the band.

    Args:
        fit: A `Fit`.
        lags: The longest lag of the autocorrelations.
        axes: Two axes to draw on. By default a new figure is made.

    Examples:
        >>> import svjax as sv
        >>> fit = sv.fit(sv.SV(), sv.datasets.sp500())
        >>> [ax.get_xlabel() for ax in sv.plots.residuals(fit)]
        ['Normal quantile', 'Lag (days)']
    """
    left, right = axes = style.grid(axes, 1, 2, (8, 3.4))[0]
    scores = fit.residuals("normal").to_numpy()
    ordered = np.sort(scores[~np.isnan(scores)])
    expected = special.ndtri((np.arange(len(ordered)) + 0.5) / len(ordered))
    left.axline((0, 0), slope=1, color=GREY, lw=1)
    left.plot(expected, ordered, ".", color=BLUE, ms=3)
    left.set(xlabel="Normal quantile", ylabel="Residual (standard deviations)")
    found = autocorrelations(scores**2, min(lags, len(scores) - 1))
    reach = 1.96 / np.sqrt(len(ordered))
    right.axhspan(-reach, reach, color=SKY, alpha=0.35, lw=0, label="95% band")
    right.bar(np.arange(len(found)) + 1, found, color=BLUE, width=0.6)
    right.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    right.set(xlabel="Lag (days)", ylabel="Autocorrelation of squares")
    style.legend_above(right)
    return axes


def value_at_risk(
    backtest: Backtest | PanelBacktest,
    level: float = 0.01,
    side: str = "long",
    *,
    percent: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """Plot a backtest's returns and its value-at-risk, and mark the breaches.

    Args:
        backtest: A `Backtest` or a `PanelBacktest`.
        level: The tail probability: 0.01 for a 99% value-at-risk.
        side: "long" for the lower tail, or "short" for the upper tail.
        percent: Whether to show decimal returns in percent.
        ax: The axes to draw on. By default a new figure is made.

    Examples:
        >>> import svjax as sv
        >>> backtest = sv.backtest(sv.SV(), sv.datasets.sp500(), window=2500, refit_every=250)
        >>> sv.plots.value_at_risk(backtest).get_legend_handles_labels()[1]
        ['Return', '99% (1% tail) VaR, long', '27 breaches, 25 expected']
    """
    scale, unit = style.units(percent)
    limits = backtest.value_at_risk(level, side)
    ax = style.single(ax)
    days = style.time_axis(ax, limits.index)
    returns = scale * backtest.realized.to_numpy()
    hits = backtest.violations(level, side).to_numpy()
    expected = level * backtest.realized.count()
    ax.plot(days, returns, color=GREY, lw=0.5, label="Return")
    ax.plot(
        days, scale * limits.to_numpy(), color=BLUE, lw=1, label=f"{level_text(level)} VaR, {side}"
    )
    label = f"{hits.sum()} breaches, {expected:.0f} expected"
    ax.plot(days[hits], returns[hits], "x", color=VERMILION, ms=5, label=label)
    ax.set_ylabel(f"Log return ({unit})")
    style.legend_above(ax)
    return ax


def _around(index: pd.Index, seen: int, history: int, horizon: int) -> pd.Index:
    if not is_dated(index) and index.dtype.kind not in "iu":
        index = pd.RangeIndex(len(index))
    return index[seen - history : seen].append(coming_labels(index, seen, horizon))


def _volatility_label(result: Fit | Posterior, table: pd.DataFrame, unit: str) -> str:
    name = period_name(periods := table.attrs.get("periods_per_year", result.periods_per_year))
    if table.attrs:
        return f"Annual volatility ({unit})\n{periods:,.6g} {name}s a year"
    return f"Daily volatility ({unit})" if name == "day" else f"Volatility a {name} ({unit})"
