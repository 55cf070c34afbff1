"""`lax.scan` with derivatives that are fast for small states and lean for large ones.

XLA's CPU backend compiles a loop to one kernel only if its body touches little memory (1 kB
before JAX 0.12); otherwise it dispatches every operation of every step. The body that autodiff
makes of a filter is far too large. So the derivative is split in three: scan for the states alone,
linearise all the days at once with `vmap`, and carry the tangents through a linear scan, which JAX
transposes by itself.

Given a good `Guess` at the states, the first part is left out. The linear scan then corrects the
guess as well, which is one Newton step on the whole path: its error is the square of the guess's.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree

from svjax.filters.batching import batch_first
from svjax.filters.derivatives import Perturbed, instantiate
from svjax.runtime.precision import PyTree

Step = Callable[[PyTree, PyTree, PyTree], tuple[PyTree, Array]]
"""(constants, state, day) -> (next state, a scalar). It must not close over traced values."""


class Guess(NamedTuple):
    """A trail that an earlier scan gave, moved to the parameters of this one.

    Only derivatives use it, and then the values that come with them.
    """

    trail: Array
    is_used: Array


class Stages(NamedTuple):
    """A step in which the state meets the costly part only through a few numbers."""

    look: Callable[[PyTree, PyTree], Array]
    """(dynamics, state) -> those numbers."""
    measure: Callable[[PyTree, Array, PyTree], Array]
    """(constants, those numbers, day) -> a vector whose first entry is the day's output."""
    move: Callable[[PyTree, PyTree, Array], PyTree]
    """(dynamics, state, that vector) -> the next state."""


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def split_scan(
    step: Step, constants: PyTree, start: PyTree, days: PyTree, guess: Guess | None
) -> tuple[Array, Array]:
    """For a tiny state: each day's scalar, shape (T,), and the trail of the flat states that enter
    the days."""

    def body(state: PyTree, day: PyTree) -> tuple[PyTree, tuple[Array, PyTree]]:
        following, output = step(constants, state, day)
        return following, (output, state)

    outputs, states = jax.lax.scan(body, start, days)[1]
    return batch_first((outputs, jax.vmap(_flat)(states)), (constants, start, days, guess))


@partial(split_scan.defjvp, symbolic_zeros=True)
def _split_scan_jvp(step: Step, primals: PyTree, tangents: PyTree) -> PyTree:
    constants, start, days, guess = primals
    first, unravel = ravel_pytree(start)
    states = _trail(guess, lambda: split_scan(step, constants, start, days, None)[1])

    def flat_step(constants: PyTree, state: Array, day: PyTree) -> Array:
        following, output = step(constants, unravel(state), day)
        return jnp.append(output, _flat(following))

    found, slopes, direct = _linearised(flat_step, constants, states, days, *tangents[::2])

    def carried(first: Array, pushes: Array) -> tuple[Array, Array]:
        def carry(change: Array, day: tuple[Array, Array]) -> tuple[Array, Array]:
            return (day[0] * change).sum(-1) + day[1], change

        changes = jax.lax.scan(carry, first, (slopes[:, 1:], pushes))[1]
        return (slopes[:, 0] * changes).sum(-1), changes

    outputs = found[:, 0]
    if guess is not None:
        gain, correction = carried(first - states[0], found[:, 1:] - jnp.roll(states, -1, axis=0))
        outputs, states = outputs + gain, states + correction
    passed_on, moved = carried(_flat(jax.tree.map(instantiate, tangents[1])), direct[:, 1:])
    return batch_first((outputs, states), primals), (passed_on + direct[:, 0], moved)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def staged_scan(
    stages: Stages, constants: PyTree, system: PyTree, days: PyTree, guess: Guess | None
) -> tuple[Array, Array]:
    """For a larger state: each day's output, shape (T,), and the trail of what `look` gave.

    `system` is the dynamics and the first state.
    """
    found = _run_stages(stages, partial(stages.measure, constants), system, days)
    return batch_first(found, (constants, system, days, guess))


@partial(staged_scan.defjvp, symbolic_zeros=True)
def _staged_scan_jvp(stages: Stages, primals: PyTree, tangents: PyTree) -> PyTree:
    constants, system, days, guess = primals
    trail = _trail(guess, lambda: staged_scan(stages, constants, system, days, None)[1])
    found, slopes, direct = _linearised(stages.measure, constants, trail, days, *tangents[::2])
    moving = Perturbed(tangents[1])

    def measure(seen: Array, day: tuple[Array, Array]) -> Array:
        return day[0] + (day[1] * seen).sum(-1)

    def linear(leaves: list[Array], found: Array) -> tuple[Array, Array]:
        intercepts = found - (slopes * trail[:, None]).sum(-1)
        return _run_stages(stages, measure, moving.put(system, leaves), (intercepts, slopes))

    values, changes = jax.jvp(linear, (moving.take(system), found), (moving.tangents, direct))
    return batch_first(values, primals), changes


def checkpointed_scan(step: Step, constants: PyTree, start: PyTree, days: PyTree) -> Array:
    """Each day's scalar, with a reverse derivative that stores about 2 sqrt(T) states and not T."""
    length = len(jax.tree.leaves(days)[0])
    one_day = jax.checkpoint(partial(step, constants), prevent_cse=False)
    one_block = jax.checkpoint(partial(jax.lax.scan, one_day), prevent_cse=False)
    blocks = in_blocks(days, math.isqrt(length - 1) + 1)
    return jax.lax.scan(one_block, start, blocks)[1].reshape(-1)[:length]


def in_blocks(days: PyTree, width: int) -> PyTree:
    """Each array of shape (T,) as rows of this width. The last day is repeated to fill the last
    row, so the caller must cut those outputs off."""
    return jax.tree.map(
        lambda x: jnp.pad(x, (0, -len(x) % width), mode="edge").reshape(-1, width), days
    )


def _run_stages(
    stages: Stages, measure: Callable[[Array, PyTree], Array], system: PyTree, days: PyTree
) -> tuple[Array, Array]:
    dynamics, start = system

    def body(state: PyTree, day: PyTree) -> tuple[PyTree, Array]:
        seen = stages.look(dynamics, state)
        found = measure(seen, day)
        return stages.move(dynamics, state, found), jnp.append(found[0], seen)

    record = jax.lax.scan(body, start, days)[1]
    return record[:, 0], record[:, 1:]


def _trail(guess: Guess | None, scan: Callable[[], Array]) -> Array:
    return scan() if guess is None else jax.lax.cond(guess.is_used, lambda: guess.trail, scan)


def _linearised(
    function: Callable[[PyTree, Array, PyTree], Array],
    constants: PyTree,
    points: Array,
    days: PyTree,
    *tangents: PyTree,
) -> tuple[Array, Array, Array]:
    """Each day's `function(constants, point, day)`, shape (T, m); its slopes in the point, shape
    (T, m, n); and its change along the `tangents` of the constants and the days, shape (T, m)."""
    shared, daily = map(Perturbed, tangents)

    @jax.jit
    def jacobian(constants: PyTree, point: Array, day: PyTree) -> tuple[Array, Array]:
        def moved(inputs: PyTree) -> Array:
            return function(shared.put(constants, inputs[1]), inputs[0], daily.put(day, inputs[2]))

        def column(direction: PyTree) -> PyTree:
            return jax.jvp(moved, (inputs,), (unravel(direction),))

        inputs = (point, shared.take(constants), daily.take(day))
        flat, unravel = ravel_pytree(inputs)
        return jax.vmap(column, out_axes=(None, 1))(np.eye(len(flat), dtype=flat.dtype))

    found, jacobians = jax.vmap(jacobian, in_axes=(None, 0, 0))(constants, points, days)
    size, shared_tangent = points.shape[1], _flat(shared.tangents).astype(points.dtype)
    direct = (jacobians[:, :, size : size + len(shared_tangent)] * shared_tangent).sum(-1)
    for column, tangent in enumerate(daily.tangents, size + len(shared_tangent)):
        direct += jacobians[:, :, column] * tangent[:, None]
    return found, jacobians[:, :, :size], direct


def _flat(tree: PyTree) -> Array:
    return ravel_pytree(tree)[0]
