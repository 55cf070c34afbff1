"""Plots of posteriors."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from svjax.exceptions import check_choice
from svjax.plots import style
from svjax.plots.style import COLOURS, SKY, VERMILION

if TYPE_CHECKING:  # a plot of a fit should not wait for the samplers to load
    from svjax.bayes.posterior import BasePosterior

_MOST_TRACES = 6


def traces(
    posterior: "BasePosterior",
    names: Sequence[str] | None = None,
    *,
    axes: style.SeveralAxes = None,
) -> np.ndarray:
    """Plot the chains of each parameter, and its posterior beside its prior.

    Args:
        posterior: A `Posterior` or a `FactorPosterior`.
        names: Rows of `posterior.summary()`. The default is the free parameters, or the six with
            the smallest effective sample sizes.
        axes: Two axes for each parameter. By default a new figure is made.

    Examples:
        >>> import svjax as sv
        >>> posterior = sv.sample(sv.SV(), sv.datasets.sp500()[:2500], sampler="importance")
        >>> sv.plots.traces(posterior, ["phi", "rho"]).shape
        (2, 2)
    """
    table = posterior.record.table
    if names is None:
        slowest = table["ess_bulk"][posterior.record.chains.free].fillna(0).nsmallest(_MOST_TRACES)
        names = [name for name in table.index if name in slowest.index] or list(table.index[:1])
    names = [names] if isinstance(names, str) else names
    for name in names:
        check_choice("Each name", name, table.index)
    axes = style.grid(axes, len(names), 2, (8, 0.6 + 1.5 * len(names)))
    prior = posterior.record.prior_record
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
