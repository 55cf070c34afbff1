"""Choosing the order of the autoregression by an information criterion."""

import dataclasses
from dataclasses import dataclass
from functools import partial
from typing import Unpack

import pandas as pd

from svjax.data.options import ReturnOptions
from svjax.data.returns import ReturnsLike
from svjax.estimation.api import quiet_fit
from svjax.estimation.methods.base import Method
from svjax.estimation.results.fit import Fit
from svjax.exceptions import InputError, check_choice, warn
from svjax.keywords import takes
from svjax.limits import check_size
from svjax.models.sv import SV
from svjax.runtime.progress import progress_bar


@dataclass(frozen=True, eq=False, repr=False)
class OrderSelection:
    """The fits of each order, and the best of them. `select_order` makes it.

    Attributes:
        order: The chosen order.
        criterion: "aic" or "bic".
        fits: The `Fit` of each order.

    Examples:
        >>> import svjax as sv
        >>> selection = sv.select_order(sv.SV(), sv.datasets.sp500()[:2500], max_order=2)
        >>> selection.table[["aic", "bic"]].round()
                   aic      bic
        order
        1     -15784.0 -15760.0
        2     -15782.0 -15753.0
    """

    order: int
    criterion: str
    fits: dict[int, Fit]

    @property
    def fit(self) -> Fit:
        """The fit of the chosen order."""
        return self.fits[self.order]

    @property
    def table(self) -> pd.DataFrame:
        """A row for each order, with the columns `loglik`, `aic`, `bic` and `converged`."""
        columns = ("loglik", "aic", "bic", "converged")
        rows = [{name: getattr(fit, name) for name in columns} for fit in self.fits.values()]
        return pd.DataFrame(rows, index=pd.Index(self.fits, name="order"))

    def __repr__(self) -> str:
        return f"{self.criterion.upper()} chooses order {self.order}.\n{self.table.round(2)}"


@takes(ReturnOptions)
def select_order(
    model: SV,
    returns: ReturnsLike,
    max_order: int = 3,
    criterion: str = "bic",
    method: str | Method = "quadrature",
    **options: Unpack[ReturnOptions],
) -> OrderSelection:
    """Fit each order up to `max_order`, and choose the best of those that converge.

    Args:
        model: An `SV` model, which gives the leverage and the errors. Its own order is ignored.
        returns: Log returns, oldest first, in any units. NaN is a missing day.
        max_order: The highest order to try.
        criterion: "aic" or "bic".
        method: The estimator, as for `fit`.

    Returns:
        An `OrderSelection`.

    Examples:
        >>> import svjax as sv
        >>> sv.select_order(sv.SV(), sv.datasets.sp500()[:2500], max_order=2).order
        1

    References:
        Ahsan, Dufour and Rodriguez-Rondon (2024), "Estimation and inference for higher-order
            stochastic volatility models with leverage", for the models of higher order.
    """
    if not isinstance(model, SV):
        raise InputError(f"select_order needs an svjax.SV model; got {type(model).__name__}.")
    check_size("max_order", max_order, "order")
    check_choice("criterion", criterion, ("aic", "bic"))
    fits: dict[int, Fit] = {}
    with progress_bar(max_order, "Fitting", "order") as bar:
        for order in range(1, max_order + 1):
            candidate = dataclasses.replace(model, order=order)
            estimate = partial(quiet_fit, candidate, returns, method, **options)
            fits[order] = estimate()
            lower = fits.get(order - 1)
            if lower is not None and fits[order].loglik < lower.loglik:
                # The lower order is nested in this one, so the search found only a local maximum.
                start = {**lower.params, f"phi{order}": 0.0}
                start["phi1"] = start.pop("phi", start.get("phi1"))
                fits[order] = estimate(start=start)
            bar.update()
    best = min(fits, key=lambda p: (not fits[p].converged, getattr(fits[p], criterion)))
    for order in (p for p in fits if p != best and not fits[p].converged):
        warn(f"Order {order} did not converge, and was left out of the choice.")
    for message in fits[best].record.warnings:
        warn(f"Order {best}: {message}")
    return OrderSelection(best, criterion, fits)
