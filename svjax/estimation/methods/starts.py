"""Where searches begin."""

import math
from typing import cast

import jax
import jax.numpy as jnp
from jax import Array

from svjax.filters.records import Observations
from svjax.models.custom.densities import Densities
from svjax.models.custom.model import CustomSV, start_values
from svjax.models.error_choice import error_family
from svjax.models.latent import LatentModel
from svjax.models.measure import LIKE_A_RANGE
from svjax.models.sv_model import SVModel

_FAR_OFF = 2.0
"""A start whose log-variance misses that of the returns by more is moved, to begin with."""


def usual_starts(model: LatentModel, data: Observations, held: Array) -> dict[str, Array]:
    """For each parameter, a starting value or a vector of them, to be tried in turn."""
    if isinstance(model, CustomSV):
        return _declared_starts(model, data, held[: len(model.parameter_names)])
    return moment_starts(cast("SVModel", model), data)


def moment_starts(model: SVModel, data: Observations) -> dict[str, Array]:
    """Starts from a few moments of the returns, for several degrees of persistence."""
    returns = jnp.where(data.observed, data.returns, 0)
    size = jnp.abs(returns)
    sums = jnp.stack([data.observed, size, size**2, returns * jnp.roll(size, -1)]).sum(axis=1)
    absolute, square, lagged = sums[1:] / sums[0]
    # Under normal errors, (E|r|)^2 / E[r^2] = (2 / pi) exp(-Var[h] / 4).
    variance = jnp.clip(4 * jnp.log(2 / math.pi * square / absolute**2), 0.1, 1.0)
    family = error_family(model.errors)
    mu = jnp.log(math.pi / 2 * absolute**2) - variance / 4
    rho = jnp.clip(8 * lagged / square, -0.5, 0.5)
    return {
        "mu": mu,
        "rho": rho,
        "rho_slow": 0.6 * rho,
        "rho_fast": 1.6 * rho,  # in real series, leverage acts mostly through the fast component
        **_measure_starts(data, mu),
        **model.starts(variance),
        **{p.name: jnp.asarray(x) for p, x in zip(family.parameters, family.start, strict=True)},
    }


def _measure_starts(data: Observations, mu: Array) -> dict[str, Array]:
    if data.measure is None:
        return {}
    logs, observed = data.measure
    pairs = observed[1:] & observed[:-1]
    # Most of the change from one day to the next is noise.
    changes = (jnp.where(pairs, jnp.diff(logs), 0) ** 2).sum() + 0.5
    return {name: jnp.asarray(x, mu.dtype) for name, x in LIKE_A_RANGE.items()} | {
        "xi": logs.sum() / jnp.maximum(observed.sum(), 1) - mu,
        "sigma_u": 0.9 * jnp.sqrt(changes / (2 * pairs.sum() + 2)),
    }


def _declared_starts(model: CustomSV, data: Observations, held: Array) -> dict[str, Array]:
    """The user's own, and the same with the first log-variance moved to the level of the returns.
    So a start that was meant for percent also serves decimals."""
    space = model.space()
    given = jnp.where(jnp.isnan(held), space.vector(start_values(model)).astype(held.dtype), held)
    x = jax.tree.map(data.average, data.covariates)

    def level(position: Array) -> Array:
        densities = Densities.of(model, space.named(space.bounds.constrain(position, held)))
        return jnp.log(densities.rough_return_moments(densities.first_moments()[0], x)[1])

    position = space.bounds.unconstrain(given, held)
    here, slope = jax.value_and_grad(level)(position)
    miss = 2 * jnp.log(1.25 * data.average(jnp.abs(data.returns))) - here
    moved = space.bounds.constrain(position + slope * miss / (slope @ slope), held)
    moved = jnp.where(jnp.isfinite(moved).all(), moved, given)
    first = jnp.where(jnp.abs(miss) > _FAR_OFF, moved, given)
    return space.named(jnp.stack([first, given + moved - first], axis=1))
