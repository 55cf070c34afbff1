"""Plots of a factor model's fit or posterior."""

from collections.abc import Hashable
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes

from svjax.plots import style
from svjax.plots.style import BLUE, COLOURS, SKY

if TYPE_CHECKING:  # a plot of one series should not wait for these to load
    from svjax.bayes.factor.posterior import FactorPosterior
    from svjax.estimation.results.factor import FactorFit

_MOST_LABELS = 60
_MOST_PAIRS = 2e7
"""Over all the days that are drawn."""


def loadings(
    posterior: "FactorPosterior | FactorFit", level: float = 0.9, *, ax: Axes | None = None
) -> Axes:
    """Plot each asset's loading on each factor.

    Args:
        posterior: A `FactorFit`, or a `FactorPosterior`, whose loadings get credible intervals.
        level: The coverage of those intervals.
        ax: The axes to draw on. By default a new figure is made.

    Examples:
        >>> import svjax as sv
        >>> fit = sv.fit(sv.FactorSV(factors=1), sv.datasets.markets())
        >>> [label.get_text() for label in sv.plots.loadings(fit).get_yticklabels()]
        ['SP500', 'NASDAQ', 'OIL']
    """
    means = posterior.loadings
    draws = getattr(posterior, "draws", None)
    assets, count = means.shape
    is_crowded = len(means) > _MOST_LABELS
    ax = style.single(ax, (6, 6 if is_crowded else 1.2 + 0.28 * assets))
    for j, name in enumerate(means):
        rows = np.arange(assets) + 0.6 * (j - (count - 1) / 2) / count
        colour = COLOURS[j % 6]
        if draws is not None:
            ends = np.quantile(
                draws["loadings"][..., j], [(1 - level) / 2, (1 + level) / 2], (0, 1)
            )
            ax.hlines(rows, *ends, color=colour)
        marker, size = "osD^v"[j % 5], 2 if is_crowded else 4
        ax.plot(means[name], rows, marker, color=colour, ms=size, label=style.literal(name))
    ax.axvline(0, color=style.GREY, lw=0.8)
    if is_crowded:
        ax.set_ylabel("Asset")
    else:
        ax.set_yticks(range(assets), [style.literal(name) for name in means.index])
    label = "Loading" if draws is None else f"Loading, with its {level:.0%} interval"
    ax.set(xlabel=label, ylim=(assets - 0.5, -0.5))
    style.legend_above(ax)
    return ax


def correlations(
    posterior: "FactorPosterior | FactorFit", date: Hashable = None, *, ax: Axes | None = None
) -> Axes:
    """Plot the correlations between the assets of a factor model.

    Args:
        posterior: A `FactorFit` or a `FactorPosterior`.
        date: The day whose matrix to show. Without it, the plot follows all pairs through time.
        ax: The axes to draw on. By default a new figure is made.

    Examples:
        >>> import svjax as sv
        >>> fit = sv.fit(sv.FactorSV(factors=1), sv.datasets.markets())
        >>> sv.plots.correlations(fit).get_legend_handles_labels()[1]
        ['Mean of all pairs', 'Middle 80% of pairs']
    """
    index = posterior.returns.index
    names = [style.literal(x) for x in posterior.returns.columns]
    if date is not None:
        ax = style.single(ax, (5.6, 4.6))
        image = ax.imshow(posterior.correlation(date), cmap="PuOr", vmin=-1, vmax=1)
        if len(names) <= _MOST_LABELS:
            ax.set_xticks(range(len(names)), names, rotation=90)
            ax.set_yticks(range(len(names)), names)
        ax.figure.colorbar(image, ax=ax, label=f"Correlation on {style.literal(date)[:10]}")
        return ax
    ax = style.single(ax)
    pairs = np.triu_indices(len(names), 1)
    rows = []
    index = index[:: -int(1 + len(index) * len(pairs[0]) / _MOST_PAIRS)][::-1]
    for day in index:
        found = posterior.correlation(day).to_numpy()[pairs]
        rows.append([found.mean(), *np.quantile(found, [0.1, 0.9])])
    days = style.time_axis(ax, index)
    mean, *band = np.transpose(rows)
    ax.plot(days, mean, color=BLUE, lw=1, label="Mean of all pairs")
    ax.fill_between(days, *band, color=SKY, alpha=0.5, lw=0, label="Middle 80% of pairs")
    ax.set_ylabel("Correlation")
    style.legend_above(ax)
    return ax
