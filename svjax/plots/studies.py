"""Plots of Monte Carlo studies."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from svjax.exceptions import InputError
from svjax.plots import style
from svjax.plots.style import BLUE, COLOURS, SKY, VERMILION
from svjax.studies.monte_carlo.study import Study

_MOST_AXES = 12


def estimates(
    study: Study, names: Sequence[str] | None = None, *, axes: style.SeveralAxes = None
) -> np.ndarray:
    """Plot a box of each method's estimates, with a line at the true value.

    The whiskers enclose 95% of the estimates.

    Args:
        study: The result of `monte_carlo`.
        names: The parameters to show. The default is those of the true model, up to twelve.
        axes: One for each parameter. By default a new figure is made.

    Examples:
        >>> import svjax as sv
        >>> params = {"mu": -9.0, "phi": 0.95, "sigma": 0.2, "rho": -0.5}
        >>> study = sv.monte_carlo(sv.SV(), params, n=1000, replications=50)
        >>> sv.plots.estimates(study, ["phi", "rho"]).shape
        (2,)
    """
    parts = {k: part.values for k, part in study.record.parts.items() if not part.estimator.is_test}
    first = next(iter(study.record.estimators.values()))
    truth = study.record.true_values(first) if first.model.is_panel else study.params
    if names is None:
        names = [name for name in truth if any(name in table for table in parts.values())]
        names = (names or list(next(iter(parts.values()), [])))[:_MOST_AXES]
    names = [names] if isinstance(names, str) else names
    if not names or not all(any(name in table for table in parts.values()) for name in names):
        raise InputError(f"This study has no estimates of {', '.join(names) or 'any parameter'}.")
    axes = style.grid(axes, 1, len(names), (0.8 + 2 * len(names), 1.5 + 0.4 * len(parts)))[0]
    for ax, name in zip(axes, names, strict=True):
        ax.boxplot(
            [table[name].dropna() if name in table else [] for table in parts.values()],
            orientation="horizontal",
            tick_labels=[style.literal(label) if ax is axes[0] else "" for label in parts],
            whis=(2.5, 97.5),
            widths=0.55,
            patch_artist=True,
            boxprops={"facecolor": SKY},
            medianprops={"color": "black"},
            flierprops={"marker": ".", "markersize": 2, "markeredgecolor": BLUE},
        )
        ax.axvline(truth.get(name, np.nan), color=VERMILION, ls="--", label="True value")
        ax.set(xlabel=f"Estimate of {style.literal(name)}", ylim=(len(parts) + 0.5, 0.5))
    style.legend_above(axes[0])
    return axes


def power(studies: Sequence[Study], level: float = 0.05, *, ax: Axes | None = None) -> Axes:
    """Plot how often each test rejects, against the true rho.

    Args:
        studies: Studies of the same tests that differ in the true rho.
        level: The significance level of the tests.
        ax: The axes to draw on. By default a new figure is made.

    Examples:
        >>> import svjax as sv
        >>> params = {"mu": -9.0, "phi": 0.95, "sigma": 0.2, "rho": -0.5}
        >>> truths = [params | {"rho": rho} for rho in (0.0, -0.3, -0.6)]
        >>> studies = [sv.monte_carlo(sv.SV(), x, 1000, 32, method="reversal") for x in truths]
        >>> sv.plots.power(studies).get_xlabel()
        'True rho'
    """
    curves: dict[str, list[tuple[float, ...]]] = {}
    for study in studies:
        tests = [label for label, part in study.record.parts.items() if part.estimator.is_test]
        rates = study.rejections([level])[["rate", "rate_se"]].to_numpy()
        for label, rate in zip(tests, 100 * rates, strict=True):
            curves.setdefault(label, []).append((study.params.get("rho", 0.0), *rate))
    ax = style.single(ax, (6, 3.6))
    for number, (label, points) in enumerate(curves.items()):
        rho, rate, error = np.transpose(sorted(points))
        colour, marker = COLOURS[number % 6], "osD^v<"[number % 6]
        ax.errorbar(rho, rate, 2 * error, label=style.literal(label), c=colour, marker=marker, ms=4)
    ax.axhline(100 * level, color=style.GREY, ls="--", lw=1)
    ax.set(xlabel="True rho", ylabel=f"Rejections at the {100 * level:g}% level (%)", ylim=(0, 103))
    style.legend_above(ax)
    return ax
