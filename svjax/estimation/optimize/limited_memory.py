"""BFGS for thousands of parameters whose information is near the identity.

optax's L-BFGS gives the direction. The line search is that of `bfgs`, across the updates, so the
caller's loop holds one copy of the likelihood.
"""

from functools import partial

import jax.numpy as jnp
import optax
from jax import Array

from svjax.estimation.optimize.bfgs import (
    BFGSState,
    Iterate,
    choose,
    first_state,
    line_search,
)

_MEMORY = 40
_DIRECTION = optax.scale_by_lbfgs(memory_size=_MEMORY)
_FIRST_STEP = 0.3
"""As a share of Newton's. The information is a guess, and too long a step costs a whole pass."""
_LONGEST_STEP = 10.0
"""In standard errors, of any one parameter. Their root mean square is at most 1."""


def limited_memory_bfgs() -> optax.GradientTransformationExtraArgs:
    """L-BFGS for a flat vector. Its state is a `BFGSState`."""

    def init(params: Array) -> BFGSState:
        return first_state(params, None, _DIRECTION.init(params))

    return optax.GradientTransformationExtraArgs(init, partial(line_search, _next_iterate))


def _next_iterate(
    state: BFGSState, position: Array, value: Array, gradient: Array, given: None
) -> Iterate:
    old = state.best
    memory = choose(state.restarts, _DIRECTION.init(position), old.inverse_hessian)
    # Where the function is not convex, the update would point uphill. The last one is repeated in
    # its place, which changes nothing.
    last = (memory.count - 2) % _MEMORY
    repeated = (
        position - memory.diff_params_memory[last],
        gradient - memory.diff_updates_memory[last],
    )
    is_convex = (position - memory.params) @ (gradient - memory.updates) > 0
    before = choose(is_convex, (memory.params, memory.updates), repeated)
    memory = memory._replace(params=before[0], updates=before[1])
    uphill, memory = _DIRECTION.update(gradient, memory, position)
    direction = -jnp.where(state.restarts, _FIRST_STEP * gradient, uphill)
    excess = jnp.maximum(jnp.abs(direction).max() / _LONGEST_STEP, jnp.sqrt((direction**2).mean()))
    direction /= jnp.maximum(1, excess)
    age = jnp.where(state.restarts, 0, old.age + 1)
    decrement = -direction @ gradient
    return Iterate(position, value, gradient, None, memory, direction, decrement, age, old.error)
