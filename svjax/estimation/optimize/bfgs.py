"""BFGS, as an optax transformation that asks for one evaluation a step.

Its line search runs across the updates: when a trial is rejected, the next update leads to a
shorter one. So the caller's loop holds one copy of the filter. A line search that called the
function itself would put further copies into the program, and compiling is most of a first fit.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array
from jax.flatten_util import ravel_pytree

from svjax.runtime.precision import Tree

_SUFFICIENT_DECREASE = 1e-4
"""Armijo's constant."""
_LONGEST_STEP = 2.0
_STEPS_PER_PRECONDITIONER, _FEW_PARAMETERS = 16, 32
_BACKTRACKS = 12


class Iterate(NamedTuple):
    """The best point so far, and the way on from it. Vectors are flat."""

    position: Array
    value: Array
    gradient: Array
    preconditioner: Array | None
    """The latest that was given. None is the identity."""
    inverse_hessian: optax.OptState
    """A matrix, unless the memory is limited."""
    direction: Array
    decrement: Array
    """Newton's: twice the decrease that a whole step is expected to bring."""
    age: Array
    """Steps taken since the last restart."""
    error: Array
    """How far the value may be off."""


class BFGSState(NamedTuple):
    """All that the search remembers."""

    best: Iterate
    step: Array
    """The next trial lies this far along the direction. At 0 it is the best point itself."""
    restarts: Array
    """Whether the next accepted trial forgets the curvature, and so wants a preconditioner."""
    backtracks: Array
    was_accepted: Array
    """Whether the last trial became the best point."""
    is_stuck: Array
    """Whether no step lowers the value, not even after a restart."""


def bfgs() -> optax.GradientTransformationExtraArgs:
    """The default optimizer of `fit`: BFGS with a backtracking line search, for optax.

    It minimises a function of any pytree. `update` needs the parameters, and their `value` beside
    the gradient. Each update leads to the next trial, which may be worse than the last. The best
    point so far is `state.best.position`, as one flat vector. No coordinate moves by more than 2 in
    a step, so the parameters should be of about unit scale.

    `update` also takes a `preconditioner`: a guess at the inverse Hessian of the flat parameters,
    shape (k, k), or NaN for none. The search starts from it, and goes back to it every 16 steps, or
    every 4 k beyond 32 parameters. A fit passes the inverse of the outer product of the daily
    scores. `error` says how far an approximate `value` may be off.

    Returns:
        An optax gradient transformation, with `init` and `update`.

    Examples:
        >>> import jax, optax, svjax as sv
        >>> optimizer, x = sv.bfgs(), jax.numpy.zeros(2)
        >>> state = optimizer.init(x)
        >>> for _ in range(10):
        ...     value, gradient = jax.value_and_grad(lambda x: ((x - 3) ** 2).sum())(x)
        ...     updates, state = optimizer.update(gradient, state, x, value=value)
        ...     x = optax.apply_updates(x, updates)
        >>> [round(each, 3) for each in x.tolist()]
        [3.0, 3.0]
    """
    return optax.GradientTransformationExtraArgs(_init, _update)


def resumed(state: BFGSState, inverse_hessian: Array) -> BFGSState:
    """A first state that already knows the curvature."""
    best = state.best._replace(inverse_hessian=inverse_hessian)
    return state._replace(best=best, restarts=jnp.array(False))


def choose(condition: Array, if_true: Tree, if_false: Tree) -> Tree:
    """One of two pytrees."""
    return jax.tree.map(lambda a, b: jax.lax.select(condition, a, b), if_true, if_false)


def times(matrix: Array, vector: Array) -> Array:
    """A matrix times a vector. Unlike `@`, it fuses with its neighbours."""
    return (matrix * vector).sum(-1)


def is_stale(best: Iterate) -> Array:
    """Whether its preconditioner is due to be renewed. That takes a pass for each parameter."""
    size = len(best.position)
    return best.age + 1 >= (_STEPS_PER_PRECONDITIONER if size <= _FEW_PARAMETERS else 4 * size)


def first_state(
    start: Array, preconditioner: Array | None, inverse_hessian: optax.OptState
) -> BFGSState:
    """The state before any evaluation."""
    zeros, zero = jnp.zeros_like(start), jnp.zeros((), start.dtype)
    count, no = jnp.zeros((), jnp.int32), jnp.array(False)
    curvature = preconditioner, inverse_hessian
    best = Iterate(start, zero + jnp.inf, zeros, *curvature, zeros, zero, count, zero)
    return BFGSState(best, zero, ~no, count, no, no)


def line_search(
    next_iterate: Callable[..., Iterate],
    updates: optax.Updates,
    state: BFGSState,
    params: optax.Params,
    *,
    value: Array,
    preconditioner: Array | None = None,
    error: Array | float = 0.0,
    **_: object,
) -> tuple[optax.Updates, BFGSState]:
    """One update. `next_iterate` gives the direction from a trial, in case that is accepted."""
    position, unravel = ravel_pytree(params)
    gradient = ravel_pytree(updates)[0]
    value, error = (jnp.asarray(x, position.dtype) for x in (value, error))
    old, step = state.best, state.step
    expected = step * old.decrement
    slack = old.error + 45 * jnp.finfo(value.dtype).eps * jnp.abs(old.value)
    accepted = (step == 0) | (value <= old.value - _SUFFICIENT_DECREASE * expected + slack)
    accepted &= jnp.isfinite(value + gradient.sum())
    new = next_iterate(state, position, value, gradient, preconditioner)._replace(error=error)

    # The bottom of the parabola through the two values and the slope, kept to a safe range.
    shrink = jnp.fmin(jnp.fmax(expected / (expected + value - old.value) / 2, 0.1), 0.5)
    # An approximate value may be to blame, and is evaluated again before any step is cut.
    was_approximate = old.error > 0
    has_failed = ~accepted & ((state.backtracks >= _BACKTRACKS) | (step == 0) | was_approximate)
    is_due = is_stale(new) & (preconditioner is not None)
    following = BFGSState(
        best=choose(accepted, new, old),
        step=jnp.where(accepted, 1, jnp.where(has_failed, 0, step * shrink)),
        restarts=jnp.where(accepted, is_due, state.restarts | has_failed),
        backtracks=jnp.where(accepted | has_failed, 0, state.backtracks + 1),
        was_accepted=accepted,
        is_stuck=has_failed & (((old.age == 0) & ~was_approximate) | (step == 0)),
    )
    back = following.best.position - position
    return unravel(back + following.step * following.best.direction), following


def _init(params: optax.Params) -> BFGSState:
    start = ravel_pytree(params)[0]
    identity = jnp.eye(len(start), dtype=start.dtype)
    return first_state(start, identity, identity)


def _next_iterate(
    state: BFGSState, position: Array, value: Array, gradient: Array, given: Array | None
) -> Iterate:
    old = state.best
    moved = jnp.where(state.step == 0, 0, position - old.position)
    turned = gradient - old.gradient
    bend = (moved * turned).sum()
    if given is None:
        # Nocedal and Wright's scaling, by the curvature along the latest step.
        scale = jnp.where(bend > 0, bend / (turned**2).sum(), 1)
        preconditioner = scale * jnp.eye(len(moved), dtype=moved.dtype)
        forgets = state.restarts | (old.age == 0)
    else:
        assert old.preconditioner is not None
        is_given = jnp.isfinite(given.sum())
        preconditioner = jnp.where(is_given, given, old.preconditioner)
        # After a long step a new preconditioner knows the curvature better than the old steps do.
        is_far = is_given & (state.step**2 * old.decrement > 0.25) & (old.age < 6)
        forgets = state.restarts | is_far
    inverse = jnp.where(forgets, preconditioner, old.inverse_hessian)

    predicted = times(inverse, turned)
    half = moved * (1 + (turned * predicted).sum() / bend) / 2 - predicted
    updated = inverse + (moved[:, None] * half + half[:, None] * moved) / bend
    # Where the function is not convex, the update would point uphill: forget what was learnt.
    inverse = jnp.where(bend > 0, updated, jnp.where(state.step == 0, inverse, preconditioner))
    direction = -times(inverse, gradient)
    direction /= jnp.maximum(1, jnp.abs(direction).max() / _LONGEST_STEP)
    return Iterate(
        position,
        value,
        gradient,
        preconditioner,
        inverse,
        direction,
        decrement=-(direction * gradient).sum(),
        age=jnp.where(state.restarts, 0, old.age + 1),
        error=jnp.zeros_like(value),
    )


_update = partial(line_search, _next_iterate)
