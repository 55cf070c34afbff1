"""The Gaussian filter of a long autoregression, some days at a time.

Within a block of B days, the state's n lags matter only through the B log-variances that they
predict. So the daily loop keeps a B x B covariance, and the state's own is brought up to date once
a block, by matrix products. A companion matrix only moves the old lags along, so no product is of
more than n x n x B.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.ad_checkpoint import checkpoint_name

from svjax.filters.records import Moments, Update
from svjax.filters.scan import Day, in_blocks
from svjax.models.arrays import AnyArray
from svjax.models.state_space import Companion

DAYS = 16
_STORED = "stored"

Measure = Callable[[Moments, Day], Update]
"""(the prior of h, the day) -> its update."""


def blocked_loglik(space: Companion, measure: Measure[Day], start: Moments, days: Day) -> Array:
    """Shape (T,): each day's `Update.loglik`. The state has at least `DAYS` lags."""
    length, size = len(jax.tree.leaves(days)[0]), len(space.ar)
    ahead, responses = _reach(space)
    shocks = responses[:DAYS]

    def on_all(rows: Array) -> Array:
        """Extend rows for the B new values, which alone the shocks move, to the whole state."""
        return jnp.concatenate([rows, jnp.zeros((size - DAYS, *rows.shape[1:]), rows.dtype)])

    def of_h(rows: Array) -> Array:
        """Turn rows for the B new values and the n old ones, newest first, into rows for each h."""
        lags = range(1, len(space.ma) + 2)
        return space.observe(jnp.stack([rows[k : k + DAYS][::-1] for k in lags]))

    def block(state: Moments, days: Day) -> tuple[Moments, Array]:
        mean = jnp.append(ahead @ state.mean, state.mean)
        across = checkpoint_name(ahead @ state.variance, _STORED)
        joint = jnp.block([[across @ ahead.T, across], [across.T, state.variance]])
        with_h, pushes = of_h(joint), of_h(responses)
        prior = Moments(space.level + of_h(mean), of_h(with_h.T))
        spreads, seen = _daily(measure, prior, pushes, days)

        # Column j of `gains` is the covariance of everything with h_j, on the eve of day j.
        links = jnp.tril(spreads.T * seen.information - pushes * seen.cross, -1)
        from_shocks = jnp.tril(pushes * seen.shock_variance + spreads.T * seen.cross, -1)
        gains = (with_h[:, :size].T + on_all(shocks @ from_shocks.T)) @ _inverse(links).T
        along_gains = on_all(shocks) * seen.cross - gains * seen.information
        along_shocks = gains * seen.cross + on_all(shocks) * seen.shock_variance
        change = gains @ along_gains.T + on_all(shocks @ along_shocks.T)
        mean = mean[:size] + gains @ seen.score + on_all(shocks @ seen.shock_mean)
        return Moments(mean, joint[:size, :size] + change), jnp.asarray(seen.loglik)

    # For a gradient, recomputing most of a block is quicker than storing and fetching it.
    policy = jax.checkpoint_policies.save_only_these_names(_STORED)
    one_block = jax.checkpoint(block, prevent_cse=False, policy=policy)
    return jax.lax.scan(one_block, start, in_blocks(days, DAYS))[1].reshape(-1)[:length]


def _reach(space: Companion) -> tuple[Array, Array]:
    """How the B new values, newest first, follow from the state, shape (B, n); and how they and the
    state answer each day's shock, shape (B + n, B)."""

    def step(row: Array, _: None) -> tuple[Array, Array]:
        return row[0] * space.ar + jnp.pad(row[1:], (0, 1)), row

    rows = jax.lax.scan(step, space.ar, length=DAYS)[1]
    impulses = space.shock[0] * jnp.append(1, rows[:-1, 0])
    ages = DAYS - 1 - np.arange(DAYS + len(space.ar))[:, None] - np.arange(DAYS)
    return rows[::-1], jnp.where(ages >= 0, impulses[ages.clip(0)], 0)


def _daily(measure: Measure[Day], prior: Moments, pushes: Array, days: Day) -> tuple[Array, Update]:
    """Each day's covariance of its h with those of all the days, shape (B, B), and its update."""

    def step(
        belief: Moments, today: tuple[AnyArray, Array, Day]
    ) -> tuple[Moments, tuple[Array, Update]]:
        j, push, day = today
        spread = belief.variance[j]
        seen = measure(Moments(belief.mean[j], spread[j]), day)
        along_spread = seen.cross * push - seen.information * spread
        along_push = seen.cross * spread + seen.shock_variance * push
        mean = belief.mean + spread * seen.score + push * seen.shock_mean
        variance = belief.variance + spread[:, None] * along_spread + push[:, None] * along_push
        return Moments(mean, variance), (spread, seen)

    return jax.lax.scan(step, prior, (np.arange(DAYS, dtype=np.uint32), pushes.T, days))[1]


@jax.custom_jvp
def _inverse(lower: Array) -> Array:
    """The inverse of the identity plus a strictly lower triangle, whose powers run out.

    LAPACK's call would take longer.
    """
    inverse, power = jnp.eye(DAYS, dtype=lower.dtype) - lower, lower
    for _ in range(DAYS.bit_length() - 2):
        power @= power
        inverse += inverse @ power
    return inverse


@_inverse.defjvp
def _inverse_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    inverse = checkpoint_name(_inverse(*primals), _STORED)
    return inverse, -inverse @ tangents[0] @ inverse
