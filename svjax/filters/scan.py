"""`lax.scan` with derivatives that are fast for small states and lean for large ones.

XLA's CPU backend compiles a loop to one kernel only if its body touches little memory (1 kB
before JAX 0.12); otherwise it dispatches every operation of every step. The body that autodiff
makes of a filter is far too large. So the derivative is split in three: scan for the states alone,
linearise all the days at once with `vmap`, and carry the tangents through a linear scan, which JAX
transposes by itself.

Given a good `WarmStart` at the states, the first part is left out. The linear scan then corrects
the guess as well, which is one Newton step on the whole path: its error is the square of the
guess's.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Generic, NamedTuple, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree

from svjax.filters.derivatives import Perturbed, batch_first, instantiate

Constants = TypeVar("Constants")
System = TypeVar("System")
State = TypeVar("State")
Day = TypeVar("Day")
"""Pytrees. All the days together are a `Day` whose arrays have one more first axis."""
Step = Callable[[Constants, State, Day], tuple[State, Array]]
"""(constants, state, day) -> (next state, a scalar). It must not close over traced values."""


class WarmStart(NamedTuple):
    """A path that an earlier scan gave, moved to the parameters of this one.

    Only derivatives use it, and then the values that come with them.
    """

    path: Array
    is_used: Array


class Stages(NamedTuple, Generic[Constants, System, State, Day]):
    """A step in which the state meets the costly part only through a few numbers."""

    look: Callable[[System, State], Array]
    """(dynamics, state) -> those numbers."""
    measure: Callable[[Constants, Array, Day], Array]
    """(constants, those numbers, day) -> a vector whose first entry is the day's output."""
    move: Callable[[System, State, Array], State]
    """(dynamics, state, that vector) -> the next state."""


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def split_scan(
    step: Step[Constants, State, Day],
    constants: Constants,
    start: State,
    days: Day,
    warm_start: WarmStart | None,
) -> tuple[Array, Array]:
    """For a tiny state: each day's scalar, shape (T,), and the path of the flat states that enter
    the days."""

    def body(state: State, day: Day) -> tuple[State, tuple[Array, State]]:
        following, output = step(constants, state, day)
        return following, (output, state)

    outputs, states = jax.lax.scan(body, start, days)[1]
    return batch_first((outputs, jax.vmap(_flat)(states)), (constants, start, days, warm_start))


@partial(split_scan.defjvp, symbolic_zeros=True)
def _split_scan_jvp(
    step: Step,
    primals: tuple[Constants, State, Day, WarmStart | None],
    tangents: tuple[object, ...],
) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    constants, start, days, warm_start = primals
    first, unravel = ravel_pytree(start)
    states = _path(warm_start, lambda: split_scan(step, constants, start, days, None)[1])

    def flat_step(constants: Constants, state: Array, day: Day) -> Array:
        following, output = step(constants, unravel(state), day)
        return jnp.append(output, _flat(following))

    found, slopes, direct = _linearised(flat_step, constants, states, days, *tangents[::2])

    def carried(first: Array, pushes: Array) -> tuple[Array, Array]:
        def carry(change: Array, day: tuple[Array, Array]) -> tuple[Array, Array]:
            return (day[0] * change).sum(-1) + day[1], change

        changes = jax.lax.scan(carry, first, (slopes[:, 1:], pushes))[1]
        return (slopes[:, 0] * changes).sum(-1), changes

    outputs = found[:, 0]
    if warm_start is not None:
        gain, correction = carried(first - states[0], found[:, 1:] - jnp.roll(states, -1, axis=0))
        outputs, states = outputs + gain, states + correction
    passed_on, moved = carried(_flat(jax.tree.map(instantiate, tangents[1])), direct[:, 1:])
    return batch_first((outputs, states), primals), (passed_on + direct[:, 0], moved)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def staged_scan(
    stages: Stages,
    constants: Constants,
    system: tuple[System, State],
    days: Day,
    warm_start: WarmStart | None,
) -> tuple[Array, Array]:
    """For a larger state: each day's output, shape (T,), and the path of what `look` gave.

    `system` is the dynamics and the first state.
    """
    found = _run_stages(stages, partial(stages.measure, constants), system, days)
    return batch_first(found, (constants, system, days, warm_start))


@partial(staged_scan.defjvp, symbolic_zeros=True)
def _staged_scan_jvp(
    stages: Stages,
    primals: tuple[Constants, tuple[System, State], Day, WarmStart | None],
    tangents: tuple[object, ...],
) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    constants, system, days, warm_start = primals
    path = _path(warm_start, lambda: staged_scan(stages, constants, system, days, None)[1])
    found, slopes, direct = _linearised(stages.measure, constants, path, days, *tangents[::2])
    moving = Perturbed(tangents[1])

    def measure(seen: Array, day: tuple[Array, Array]) -> Array:
        return day[0] + (day[1] * seen).sum(-1)

    def linear(leaves: list[Array], found: Array) -> tuple[Array, Array]:
        intercepts = found - (slopes * path[:, None]).sum(-1)
        return _run_stages(stages, measure, moving.put(system, leaves), (intercepts, slopes))

    values, changes = jax.jvp(linear, (moving.take(system), found), (moving.tangents, direct))
    return batch_first(values, primals), changes


def checkpointed_scan(
    step: Step[Constants, State, Day], constants: Constants, start: State, days: Day
) -> Array:
    """Each day's scalar, with a reverse derivative that stores about 2 sqrt(T) states and not T."""
    length = len(jax.tree.leaves(days)[0])
    one_day = jax.checkpoint(partial(step, constants), prevent_cse=False)
    one_block = jax.checkpoint(partial(jax.lax.scan, one_day), prevent_cse=False)
    blocks = in_blocks(days, math.isqrt(length - 1) + 1)
    return jax.lax.scan(one_block, start, blocks)[1].reshape(-1)[:length]


def in_blocks(days: Day, width: int) -> Day:
    """Each array of shape (T,) as rows of this width. The last day is repeated to fill the last
    row, so the caller must cut those outputs off."""
    return jax.tree.map(
        lambda x: jnp.pad(x, (0, -len(x) % width), mode="edge").reshape(-1, width), days
    )


def _run_stages(
    stages: Stages, measure: Callable[[Array, Day], Array], system: tuple[System, State], days: Day
) -> tuple[Array, Array]:
    dynamics, start = system

    def body(state: State, day: Day) -> tuple[State, Array]:
        seen = stages.look(dynamics, state)
        found = measure(seen, day)
        return stages.move(dynamics, state, found), jnp.append(found[0], seen)

    record = jax.lax.scan(body, start, days)[1]
    return record[:, 0], record[:, 1:]


def _path(warm_start: WarmStart | None, scan: Callable[[], Array]) -> Array:
    return (
        scan()
        if warm_start is None
        else jax.lax.cond(warm_start.is_used, lambda: warm_start.path, scan)
    )


def _linearised(
    function: Callable[[Constants, Array, Day], Array],
    constants: Constants,
    points: Array,
    days: Day,
    *tangents: object,
) -> tuple[Array, Array, Array]:
    """Each day's `function(constants, point, day)`, shape (T, m); its slopes in the point, shape
    (T, m, n); and its change along the `tangents` of the constants and the days, shape (T, m)."""
    shared, daily = map(Perturbed, tangents)

    @jax.jit
    def jacobian(constants: Constants, point: Array, day: Day) -> tuple[Array, Array]:
        def moved(inputs: tuple[Array, list[Array], list[Array]]) -> Array:
            return function(shared.put(constants, inputs[1]), inputs[0], daily.put(day, inputs[2]))

        def column(direction: Array) -> tuple[Array, Array]:
            return jax.jvp(moved, (inputs,), (unravel(direction),))

        inputs = (point, shared.take(constants), daily.take(day))
        flat, unravel = ravel_pytree(inputs)
        return jax.vmap(column, out_axes=(None, 1))(
            cast("Array", np.eye(len(flat), dtype=flat.dtype))
        )

    found, jacobians = jax.vmap(jacobian, in_axes=(None, 0, 0))(constants, points, days)
    size = points.shape[1]
    shared_tangent = _flat(shared.tangents).astype(points.dtype)
    direct = (jacobians[:, :, size : size + len(shared_tangent)] * shared_tangent).sum(-1)
    for column, tangent in enumerate(daily.tangents, size + len(shared_tangent)):
        direct += jacobians[:, :, column] * tangent[:, None]
    return found, jacobians[:, :, :size], direct


def _flat(tree: object) -> Array:
    return ravel_pytree(tree)[0]
