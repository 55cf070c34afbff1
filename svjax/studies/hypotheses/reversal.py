"""A test for leverage that holds for errors of any shape, in pure JAX.

Without leverage the log-variance is a Gaussian process that is independent of the errors, so the
series is as likely backwards as forwards. A return then says as much about yesterday's volatility
as about tomorrow's. Skewed errors tie it to both alike, and only leverage tells the two apart.
"""

import jax
import jax.numpy as jnp
from jax import Array

from svjax.estimation.methods.base import Method
from svjax.filters.records import Observations
from svjax.models.sv_model import SVModel


def reversal_statistic(
    model: SVModel, method: Method, data: Observations, values: Array, days: Array | int
) -> Array:
    """The score for rho less that of the reversed series, standardised: N(0, 1) without leverage.

    `values` have rho = 0. They set the power, and the size holds whatever they are. Days from
    `days` on are padding.
    """
    params = method.space(model).named(values)
    positions = jnp.arange(len(data.returns))
    backwards = jnp.where(positions < days, days - 1 - positions, positions)

    def smoothed(order: Array) -> Array:
        ordered = data._replace(returns=data.returns[order], observed=data.observed[order])
        return method.paths(model, params, ordered, days).smoothed.mean[order]

    # The filter is not quite symmetric in time, but the mean of the two directions is.
    h = jax.lax.map(smoothed, jnp.stack([positions, backwards])).mean(axis=0)
    errors = model.distribution(params).driver(data.returns * jnp.exp(-h / 2))
    inner = data.observed & (positions > 0) & (positions < days - 1)
    terms = jnp.where(
        inner, (errors - data.average(errors)) * (jnp.roll(h, -1) - jnp.roll(h, 1)), 0
    )
    return terms.sum() / jnp.sqrt(jnp.maximum((terms**2).sum(), jnp.finfo(h.dtype).tiny))
