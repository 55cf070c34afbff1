"""The picture of `forecast_evidence.py`."""

import numpy as np
from matplotlib.figure import Figure

from svjax.plots.style import BLUE, GREY, VERMILION

PANELS = {
    "log_score": "Log score\n(nats in 1,000 forecasts)",
    "quantile_long": "1% VaR, long\n(% less quantile loss)",
    "quantile_short": "1% VaR, short\n(% less quantile loss)",
}


def draw(table):
    """Each series' gain over GJR-GARCH, and over whichever rival turned out best on it."""
    pool, horizons = table[table["model"] == "pool"], table["horizon"].unique()
    first = pool[(pool["loss"] == "log_score") & (pool["horizon"] == horizons[0])]
    order = first.sort_values("over_gjr")["series"].tolist()
    height = len(horizons) * (0.9 + 0.17 * len(order)) + 0.9
    figure = Figure(figsize=(9, height), layout="constrained")
    axes = figure.subplots(len(horizons), len(PANELS), sharey=True, squeeze=False)
    for horizon, row in zip(horizons, axes, strict=True):
        row[0].set_ylabel(f"{horizon} day{'s' * int(horizon > 1)} ahead", weight="bold")
        for (loss, title), ax in zip(PANELS.items(), row, strict=True):
            found = pool[(pool["loss"] == loss) & (pool["horizon"] == horizon)].set_index("series")
            gains, best = (found.loc[order, x] for x in ("over_gjr", "over_best"))
            ax.barh(order, gains, color=np.where(gains > 0, BLUE, VERMILION), height=0.7)
            ax.plot(best, order, "o", color="black", mfc="white", ms=4)
            ax.axvline(0, color=GREY, lw=0.8)
            wins = f"better on {(gains > 0).sum()} of {len(gains)}, median {gains.median():+.1f}"
            ax.set_title(f"{title}\n{wins}" if horizon == horizons[0] else wins, fontsize=9)
            ax.tick_params(labelsize=8, left=False)
            ax.spines[["top", "right", "left"]].set_visible(False)
    figure.suptitle(
        "The pool's gain out of sample. Bars: over GJR-GARCH with skewed t errors.\n"
        "Circles: over the best of GJR, EGARCH and HAR, chosen with hindsight.",
        fontsize=10,
    )
    return figure
