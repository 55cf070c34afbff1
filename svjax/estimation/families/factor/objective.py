"""What the factor model's search maximises, for returns of unit variance.

The search's coordinates have no bounds. Weak normal penalties on them keep the estimates of
hundreds of assets, some with short histories, off the edges of the parameter space.
"""

from collections.abc import Mapping
from types import ModuleType
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from svjax.filters.factor_filter import DayUpdate, scan_panel
from svjax.filters.factor_rows import Belief
from svjax.models.arrays import AnyArray, Arrays
from svjax.models.factor import FactorParams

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


class FilterSummary(NamedTuple):
    """What the preconditioner needs of a pass of the filter. Most arrays run over the n rows."""

    counts: AnyArray
    """Of the days with a return."""
    information: AnyArray
    """What such a day says about h."""
    variance: AnyArray
    """The mean predicted variance of h."""
    loading_information: AnyArray
    """Shape (n, k, k)."""
    factor_variances: AnyArray
    """Shape (k,)."""

    @classmethod
    def of(cls, ahead: Belief, seen: DayUpdate) -> Self:
        """Summarise the output of `scan_panel`."""
        counts, before = jnp.maximum((seen.weights > 0).sum(axis=0), 1.0), ahead.variance[:-1]
        information = ((1 - seen.filtered.variance[1:] / before) / before).sum(axis=0) / counts
        products = jnp.tensordot(seen.weights.T, seen.factors[:, None] * seen.factors[..., None], 1)
        variances = (seen.factors**2).mean(axis=0)
        return cls(counts, information, before.mean(axis=0), products, variances)

    @classmethod
    def blank(cls, point: NamedArrays) -> Self:
        """Harmless numbers of the right shapes."""
        ones, count = np.ones_like(point["mu"]), point["loadings"].shape[1]
        return cls(ones, ones, ones, np.zeros((len(ones), count, count)), np.ones(count))


jax.export.register_namedtuple_serialization(FilterSummary, serialized_name="svjax.FilterSummary")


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


def penalised_loglik(
    point: NamedArrays, held: NamedArrays, returns: AnyArray
) -> tuple[Array, FilterSummary]:
    """The log-likelihood with its weak penalties, in JAX."""
    ahead, seen = scan_panel(
        FactorParams.of(constrained(point, held, jnp), 1.0), jnp.asarray(returns)
    )
    total = seen.loglik.sum()
    for name, x in point.items():
        centre, spread = PENALTIES[name]
        total -= (jnp.isnan(held[name]) * ((x - centre) / spread) ** 2).sum() / 2
    return total, FilterSummary.of(ahead, seen)
