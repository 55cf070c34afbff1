"""Plots of posteriors."""

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes

from svjax.exceptions import check_choice
from svjax.plots import style
from svjax.plots.style import BLUE, COLOURS, SKY, VERMILION

if TYPE_CHECKING:  # a plot of a fit should not wait for the samplers to load
    from svjax.bayes.factor.posterior import FactorPosterior
    from svjax.bayes.posterior import BasePosterior

_MOST_TRACES = 6


def traces(
    posterior: "BasePosterior",
    names: Sequence[str] | None = None,
    *,
    axes: style.SeveralAxes = None,
) -> np.ndarray:
    """One row of two axes a parameter: the chains, and the posterior beside its prior.

    `names` are rows of `posterior.summary()`. By default they are the free parameters, or the six
    with the smallest effective sizes.
    """
    table = posterior.record.table
    if names is None:
        slowest = table["ess_bulk"][posterior.record.chains.free].fillna(0).nsmallest(_MOST_TRACES)
        names = [name for name in table.index if name in slowest.index] or list(table.index[:1])
    names = [names] if isinstance(names, str) else names
    for name in names:
        check_choice("Each name", name, table.index)
    axes, prior = (
        style.grid(axes, len(names), 2, (8, 0.6 + 1.5 * len(names))),
        posterior.record.prior_record,
    )
    for (left, right), name in zip(axes, names, strict=True):
        column = table.index.get_loc(name)
        draws = posterior.record.chains.draws[..., column]
        for number, chain in enumerate(draws):
            left.plot(chain, color=COLOURS[number % len(COLOURS)], lw=0.4, alpha=0.8)
        left.set_ylabel(style.literal(name))
        right.hist(draws.ravel(), 40, density=True, color=SKY, label="Posterior")
        right.plot(prior.grid[:, column], prior.density[:, column], color=VERMILION, label="Prior")
        right.set(ylabel="Density", ylim=(0, None))
        right.locator_params("x", nbins=5)
    axes[-1, 0].set_xlabel("Draw, one colour a chain")
    axes[-1, 1].set_xlabel("Value")
    style.legend_above(axes[0, 1])
    return axes


def loadings(posterior: "FactorPosterior", level: float = 0.9, *, ax: Axes | None = None) -> Axes:
    """Each asset's loadings in a `FactorPosterior`, with their credible intervals."""
    means = posterior.loadings
    ax, count = style.single(ax, (6, 1.2 + 0.28 * len(means))), means.shape[1]
    ends = np.quantile(posterior.draws["loadings"], [(1 - level) / 2, (1 + level) / 2], axis=(0, 1))
    for j, name in enumerate(means):
        rows, colour = np.arange(len(means)) + 0.6 * (j - (count - 1) / 2) / count, COLOURS[j % 6]
        ax.hlines(rows, *ends[..., j], color=colour)
        ax.plot(means[name], rows, "osD^v<"[j % 6], color=colour, ms=4, label=name)
    ax.axvline(0, color=style.GREY, lw=0.8)
    ax.set_yticks(range(len(means)), [style.literal(name) for name in means.index])
    ax.set(xlabel=f"Loading, with its {level:.0%} interval", ylim=(len(means) - 0.5, -0.5))
    style.legend_above(ax)
    return ax


def correlations(
    posterior: "FactorPosterior", date: Hashable = None, *, ax: Axes | None = None
) -> Axes:
    """A `FactorPosterior`'s correlation matrix on one `date`, or all pairs' through time."""
    table, assets = posterior.correlation(date), posterior.returns.shape[1]
    if date is not None:
        ax, names = style.single(ax, (5.6, 4.6)), [style.literal(name) for name in table]
        image = ax.imshow(table, cmap="PuOr", vmin=-1, vmax=1)
        ax.set_xticks(range(assets), names, rotation=90)
        ax.set_yticks(range(assets), names)
        ax.figure.colorbar(image, ax=ax, label=f"Correlation on {style.literal(date)[:10]}")
        return ax
    ax, (rows, columns) = style.single(ax), np.triu_indices(assets, 1)
    pairs = table.to_numpy().reshape(-1, assets, assets)[:, rows, columns]
    days, band = (
        style.time_axis(ax, posterior.returns.index),
        np.quantile(pairs, [0.1, 0.9], axis=1),
    )
    ax.plot(days, pairs.mean(axis=1), color=BLUE, lw=1, label="Mean of all pairs")
    ax.fill_between(days, *band, color=SKY, alpha=0.5, lw=0, label="Middle 80% of pairs")
    ax.set_ylabel("Correlation")
    style.legend_above(ax)
    return ax
