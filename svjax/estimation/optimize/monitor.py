"""A user's optimizer, with the record of its best point that the driver reads."""

import jax.numpy as jnp
import optax
from jax import Array

from svjax.estimation.optimize.bfgs import (
    BFGSState,
    bfgs,
    choose,
    first_state,
    is_stale,
)
from svjax.estimation.optimize.records import RIDGE

_State = tuple[BFGSState, optax.OptState]


def monitored(
    optimizer: optax.GradientTransformation, is_whitened: bool = False
) -> optax.GradientTransformationExtraArgs:
    """Wrap an optimizer, so that its convergence can be judged. It is for a flat vector. Its state
    is a `BFGSState`, and then the optimizer's own.

    The best point has no direction, since only BFGS's steps are safe to take unchecked. Its
    decrement is the decrease that the optimizer's next step would bring, to first order. If the
    problem `is_whitened`, its information is about the identity, and no preconditioner is given.
    """
    inner = optax.with_extra_args_support(optimizer)

    def init(params: Array) -> _State:
        record = first_state(params, None, None) if is_whitened else bfgs().init(params)
        return record, inner.init(params)

    def update(
        gradient: Array,
        state: _State,
        params: Array,
        *,
        value: Array,
        preconditioner: Array | None,
        error: Array,
        **others: object,
    ) -> tuple[Array, _State]:
        record, own = state
        old = record.best
        updates, own = inner.update(gradient, own, params, value=value, **others)
        is_finite = jnp.isfinite(value + gradient.sum())
        accepted = is_finite & (value <= old.value + 1e-14 * jnp.abs(old.value))
        decrements = -updates * gradient
        if preconditioner is not None and old.preconditioner is not None:
            is_renewed = accepted & jnp.isfinite(preconditioner.sum())
            preconditioner = jnp.where(is_renewed, preconditioner, old.preconditioner)
            age = jnp.where(is_renewed, 0, old.age + 1)
            old = old._replace(preconditioner=preconditioner, age=age)
            # On the way to a bound the likelihood levels off exponentially, so its slope is also
            # what is left to gain, however short the optimizer's steps have become.
            is_flat = jnp.diag(preconditioner) > 0.5 / RIDGE
            decrements = jnp.where(is_flat, jnp.abs(gradient), decrements)
        decrement = decrements.sum()
        new = old._replace(position=params, value=value, gradient=gradient, decrement=decrement)
        record = record._replace(
            best=choose(accepted, new, old),
            restarts=is_stale(old),
            was_accepted=accepted,
            is_stuck=~jnp.isfinite(updates.sum()),
        )
        return updates, (record, own)

    return optax.GradientTransformationExtraArgs(init, update)
