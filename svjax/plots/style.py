"""What the plots share: colours, new axes, dates and labels."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.axes import Axes

from svjax.exceptions import InputError

SeveralAxes = Sequence[Axes] | np.ndarray | Axes | None

# Okabe and Ito's colours, which readers with any common colour blindness can tell apart.
BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY = COLOURS = (
    "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9",
)  # fmt: skip
GREY = "#A6A6A6"


def grid(axes: SeveralAxes, rows: int, columns: int, size: tuple[float, float]) -> np.ndarray:
    """The given axes, or new ones in a figure of `size` inches, with shape (rows, columns)."""
    if axes is None:
        from matplotlib import pyplot

        axes = pyplot.subplots(rows, columns, figsize=size, layout="constrained")[1]
    axes = np.array(axes, object)
    if axes.size != rows * columns:
        raise InputError(f"This plot needs {rows * columns} axes; got {axes.size}.")
    for each in np.ravel(axes):
        each.spines[["top", "right"]].set_visible(False)
    return np.reshape(axes, (rows, columns))


def single(ax: Axes | None, size: tuple[float, float] = (8, 3.4)) -> Axes:
    """The given axes, or new ones."""
    return grid(ax, 1, 1, size)[0, 0]


def time_axis(ax: Axes, index: pd.Index) -> np.ndarray:
    """Label the horizontal axis for `index`, and return where its days go."""
    ax.margins(x=0.01)
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if index.inferred_type not in ("datetime64", "datetime", "date"):
        ax.set_xlabel("Day")
        return index.to_numpy() if index.dtype.kind in "iuf" else np.arange(len(index))
    locator = dates.AutoDateLocator(minticks=3, maxticks=8)
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    return pd.DatetimeIndex(index).tz_localize(None).to_numpy()


def units(percent: bool) -> tuple[float, str]:
    """What to multiply returns by, and the name of the result's unit."""
    return (100.0, "%") if percent else (1.0, "data's units")


def legend_above(ax: Axes) -> None:
    """A legend that covers no data, in as many columns as fit."""
    width = ax.get_position().width * ax.figure.bbox.width / ax.figure.dpi
    columns = max(1, int(width / 1.5))
    ax.legend(
        loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, frameon=False, fontsize="small"
    )


def literal(text: object) -> str:
    """A user's label, which matplotlib must not read as mathematics."""
    return str(text).replace("$", r"\$")
