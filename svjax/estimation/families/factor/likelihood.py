"""The factor model's likelihood at a user's parameters, as a pure JAX function."""

import dataclasses
from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from svjax.estimation.families.factor.problem import FLOOR
from svjax.estimation.tracing import as_floats
from svjax.exceptions import InputError
from svjax.filters.factor_filter import scan_panel
from svjax.models.factor import FREE, FactorParams, FactorSV


def daily_panel_loglik(model: FactorSV, params: Mapping[str, object], returns: object) -> Array:
    """Shape (T,): each day's log-density, given the days before it."""
    if model.jumps:
        raise InputError(
            "The differentiable filter takes no jumps. Use errors='t', or svjax.particle_loglik."
        )
    panel = as_floats(returns)
    if panel.ndim != 2 or panel.size == 0:
        raise InputError(f"A factor model's returns must have shape (T, p); got {panel.shape}.")
    model, assets = dataclasses.replace(model, loadings=FREE), panel.shape[1]
    traced = {}
    if isinstance(params, Mapping):
        traced = {k: x for k, x in params.items() if isinstance(x, jax.core.Tracer)}
        # Traced values cannot be checked, so a valid value stands in for each during the checks.
        stand_ins = {k: np.full(x.shape, 3.0 if k == "nu" else 0.5) for k, x in traced.items()}
        params = {**params, **stand_ins}
    values = {name: as_floats(x, panel.dtype) for name, x in model.check(params, assets).items()}
    for name, x in traced.items():
        full = x[:, None] if name == "loadings" and x.ndim == 1 else x
        values[name] = jnp.broadcast_to(full, values[name].shape).astype(panel.dtype)
    return scaled_panel_loglik(values, panel, model.drift)


@jax.jit(static_argnums=2)
def scaled_panel_loglik(values: dict[str, Array], panel: Array, drift: float) -> Array:
    """The log-likelihood, for full arrays.

    The filter sees columns and factors of unit scale, as in a fit.
    """
    assets, observed = panel.shape[1], ~jnp.isnan(panel)
    squares = (jnp.where(observed, panel, 0) ** 2).sum(axis=0) / jnp.maximum(
        observed.sum(axis=0), 1
    )
    scales = jnp.sqrt(jnp.where(squares > 0, squares, 1)).astype(panel.dtype)
    own, of_factors = jnp.split(values["mu"], [assets])
    scaled = values | {
        "loadings": values["loadings"] * jnp.exp(of_factors / 2) / scales[:, None],
        "mu": jnp.append(own - 2 * jnp.log(scales), 0 * of_factors),
        "floor": jnp.full_like(scales, FLOOR),
    }
    standard = jnp.where(observed, jnp.where(observed, panel, 0) / scales, jnp.nan)
    found = scan_panel(FactorParams.of(scaled, 1.0), standard, drift)[1].loglik
    return jnp.subtract(found, (observed * jnp.log(scales)).sum(axis=1))
