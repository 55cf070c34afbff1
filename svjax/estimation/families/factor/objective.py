"""What the factor model's search maximises, for returns of unit variance.

The search's coordinates have no bounds. Weak normal penalties on them keep the estimates of
hundreds of assets, some with short histories, off the edges of the parameter space.
"""

from collections.abc import Mapping
from types import ModuleType

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from svjax.filters.factor_filter import DayUpdate, scan_panel
from svjax.filters.factor_rows import Belief
from svjax.models.arrays import Arrays
from svjax.models.factor import FactorParams
from svjax.runtime.compilation import program

NamedArrays = dict[str, np.ndarray]
"""Coordinates or parameters by name."""

PENALTIES = {
    "loadings": (0.0, 1.0),
    "mu": (-1.0, 3.0),
    "phi": (2.0, 1.0),
    "sigma": (-0.5, 0.7),
    "gamma": (0.0, 0.5),
    "nu": (1.5, 1.0),
    "common_phi": (2.0, 1.0),
    "common_sigma": (-0.7, 1.0),
    "common_tau": (-1.5, 1.0),
}
"""The centre and the standard deviation of each coordinate."""

for _record in (Belief, DayUpdate):
    jax.export.register_namedtuple_serialization(
        _record, serialized_name=f"svjax.{_record.__name__}"
    )


def constrained(
    point: Mapping[str, Arrays], held: Mapping[str, Arrays], xp: ModuleType
) -> dict[str, Arrays]:
    """The parameters at a point, whose coordinates are atanh(phi), the log of sigma over
    sqrt(1 - phi^2), log(nu - 2), and for mu the level of a t's scale. `held` is NaN where free."""
    values = dict(held)

    def put(name: str, free: Arrays) -> Arrays:
        values[name] = xp.where(xp.isnan(held[name]), free, xp.nan_to_num(held[name]))
        return values[name]

    for prefix in ("", "common_") if "common_phi" in point else ("",):
        phi = put(f"{prefix}phi", 0.9999 * xp.tanh(point[f"{prefix}phi"]))
        put(f"{prefix}sigma", xp.exp(point[f"{prefix}sigma"]) * xp.sqrt(1 - phi**2))
    if "common_tau" in point:
        put("common_tau", xp.exp(point["common_tau"]))
    mu = point["mu"]
    if "nu" in point:
        nu = put("nu", 2.05 + xp.exp(point["nu"]))
        mu = mu - xp.pad(xp.log1p(-2 / nu), (0, len(mu) - len(nu)))
    put("mu", mu)
    for name in point.keys() & {"loadings", "gamma"}:
        put(name, point[name])
    return values


@program(static=0, kept=12)
def evaluate(
    point: NamedArrays, held: NamedArrays, returns: Array
) -> tuple[Array, NamedArrays, tuple[Belief, DayUpdate]]:
    """The penalised log-likelihood, its gradient, and the filter's output."""

    def value(at: NamedArrays) -> tuple[Array, tuple[Belief, DayUpdate]]:
        days = scan_panel(FactorParams.of(constrained(at, held, jnp), 1.0), returns)
        total = days[1].loglik.sum()
        for name, x in at.items():
            centre, spread = PENALTIES[name]
            total -= (jnp.isnan(held[name]) * ((x - centre) / spread) ** 2).sum() / 2
        return total, days

    (total, days), gradient = jax.value_and_grad(value, has_aux=True)(point)
    return total, gradient, days
