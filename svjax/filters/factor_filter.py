"""The factor model's deterministic filter.

Each of the n = p + k log-variances has its own Gaussian belief. A day's returns update them by
expectation propagation. On the few days when that does not settle, variational Bayes takes over.
The change from one to the other is smooth, so the likelihood keeps its derivatives.

`step` runs in JAX, for derivatives, and in NumPy, which needs no compiling for a new day.
"""

from functools import partial
from types import ModuleType
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from svjax.filters.factor_rows import Belief, DayPosterior, DayRows, RowLoadings, RowParams, as_rows
from svjax.filters.propagation import propagated_day
from svjax.filters.variational import variational_day
from svjax.models.arrays import AnyArray
from svjax.models.factor import FactorParams

KEPT_OF_A_DRIFT = 0.998
"""Each day, drifting loadings keep this share of their distance from the estimates."""
_SETTLED, _UNSETTLED = 0.5, 4.0
"""In nats. Propagation alone serves below the first, and variational Bayes above the second."""


class DayUpdate(NamedTuple):
    """What one day's returns showed."""

    loglik: AnyArray
    filtered: Belief
    cross: AnyArray
    """The covariance of each h with the next day's."""
    transient: AnyArray
    """The mean of the common part that lasts for this day alone."""
    factors: AnyArray
    weights: AnyArray
    """The precision of each row's miss."""
    loading_steps: AnyArray | None = None
    """With a drift: how far the day moves each row's loadings."""


def scan_panel(
    params: FactorParams, returns: Array, drift: float = 0.0
) -> tuple[Belief, DayUpdate]:
    """The belief after each day, and what the day showed; for demeaned returns of shape (T, p),
    with NaN where there is none."""
    rows = RowParams.of(params)

    # The derivative recomputes each day, so memory holds only one state a day.
    @partial(jax.checkpoint, prevent_cse=False)
    def body(state: tuple[Belief, Array | None], day: tuple[Array, Array]) -> tuple[tuple, tuple]:
        belief, away = state
        today = (
            rows if away is None else rows._replace(design=RowLoadings.of(params.loadings + away))
        )
        belief, seen = step(today, belief, *day, jnp, drift)
        if away is not None and seen.loading_steps is not None:
            away = (KEPT_OF_A_DRIFT * away + seen.loading_steps[: len(away)]) * (
                params.loadings != 0
            )
        return (belief, away), (belief, seen._replace(loading_steps=None))

    first = rows.start(), jnp.zeros_like(params.loadings) if drift else None
    return jax.lax.scan(body, first, as_rows(returns, params.loadings.shape[1], jnp))[1]


def step(
    rows: RowParams,
    belief: Belief,
    returns: AnyArray,
    observed: AnyArray,
    xp: ModuleType,
    drift: float = 0.0,
) -> tuple[Belief, DayUpdate]:
    """The next day's belief. `xp` is numpy or jax.numpy."""
    level = rows.mu + belief.mean + rows.is_asset * belief.common_mean
    width = belief.common_variance + (0 if rows.common is None else rows.common.tau**2)
    today = DayRows(returns, observed, level, belief.variance, width)
    found = _day_posterior(rows, today, xp)

    common, transient = belief[2:], belief.common_mean * 0
    following = common
    if rows.common is not None:
        lasting = belief.common_variance / width
        common = (
            belief.common_mean + lasting * found.common_move,
            lasting * (width + lasting * (found.common_variance - width)),
        )
        transient = (1 - lasting) * found.common_move
        following = (
            rows.common.phi * common[0],
            rows.common.phi**2 * common[1] + rows.common.sigma**2,
        )

    filtered = Belief(belief.mean + found.move, found.variance, *common)
    onward = rows.phi * found.variance + rows.push * found.error_covariance
    with_error = rows.phi * found.error_covariance + rows.push * found.error_variance
    ahead = Belief(
        rows.phi * filtered.mean + rows.push * found.error,
        rows.phi * onward + rows.push * with_error + rows.noise,
        *following,
    )
    seen = DayUpdate(found.loglik, filtered, onward, transient, found.factors, found.weights)
    if drift:
        seen = seen._replace(loading_steps=_loading_steps(rows, today, found, drift, xp))
    return ahead, seen


def _day_posterior(rows: RowParams, today: DayRows, xp: ModuleType) -> DayPosterior:
    propagated, unsettled = propagated_day(rows, today, xp)

    def blended() -> DayPosterior:
        safe = variational_day(rows, today, propagated, xp)
        x = xp.clip(xp.log(unsettled / _SETTLED) / xp.log(_UNSETTLED / _SETTLED), 0, 1)
        kept = 1 - x**3 * (10 - 15 * x + 6 * x**2)  # two derivatives vanish at both ends
        return jax.tree.map(
            lambda a, b: a + xp.where(kept > 0, kept * (b - a), 0), safe, propagated
        )

    if xp is jnp:
        # Without the checkpoint, a gradient would fill in the sweeps' residuals on every day.
        return jax.lax.cond(unsettled <= _SETTLED, lambda: propagated, jax.checkpoint(blended))
    return propagated if unsettled <= _SETTLED else blended()


def _loading_steps(
    rows: RowParams, today: DayRows, found: DayPosterior, drift: float, xp: ModuleType
) -> AnyArray:
    """A step of normalised least mean squares, in which a jump counts for little."""
    expected = xp.exp(today.level + today.variance / 2)
    sizes = expected[-len(found.factors) :] + found.factor_variances
    rate = drift / (1 + drift * (found.factors**2 / sizes).sum())
    return rate * found.loading_scores * (rows.is_asset * expected)[:, None] / sizes
