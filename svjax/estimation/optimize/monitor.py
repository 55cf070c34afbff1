"""A user's optimizer, with the record of its best point that the driver reads."""

import jax.numpy as jnp
import optax
from jax import Array

from svjax.estimation.optimize.bfgs import STEPS_PER_PRECONDITIONER, BFGSState, bfgs, choose
from svjax.estimation.optimize.records import RIDGE

_State = tuple[BFGSState, optax.OptState]


def monitored(optimizer: optax.GradientTransformation) -> optax.GradientTransformationExtraArgs:
    """The same steps for a flat vector. Its state is a `BFGSState`, and then the optimizer's own.

    The best point has no direction, since only BFGS's steps are safe to take unchecked. Its
    decrement is the decrease that the optimizer's next step would bring, to first order.
    """
    inner = optax.with_extra_args_support(optimizer)

    def init(params: Array) -> _State:
        return bfgs().init(params), inner.init(params)

    def update(
        gradient: Array,
        state: _State,
        params: Array,
        *,
        value: Array,
        preconditioner: Array,
        error: Array,
        **others: object,
    ) -> tuple[Array, _State]:
        record, own = state
        old = record.best
        updates, own = inner.update(gradient, own, params, value=value, **others)
        is_finite = jnp.isfinite(value + gradient.sum())
        accepted = is_finite & (value <= old.value + 1e-14 * jnp.abs(old.value))
        is_given = jnp.isfinite(preconditioner.sum())
        old = old._replace(
            preconditioner=jnp.where(accepted & is_given, preconditioner, old.preconditioner),
            age=jnp.where(accepted & is_given, 0, old.age + 1),
        )
        # On the way to a bound the likelihood levels off exponentially, so its slope is also what
        # is left to gain, however short the optimizer's steps have become.
        is_flat = jnp.diag(old.preconditioner) > 0.5 / RIDGE
        decrement = jnp.where(is_flat, jnp.abs(gradient), -updates * gradient).sum()
        new = old._replace(position=params, value=value, gradient=gradient, decrement=decrement)
        record = record._replace(
            best=choose(accepted, new, old),
            restarts=old.age + 1 >= STEPS_PER_PRECONDITIONER,
            was_accepted=accepted,
            is_stuck=~jnp.isfinite(updates.sum()),
        )
        return updates, (record, own)

    return optax.GradientTransformationExtraArgs(init, update)
