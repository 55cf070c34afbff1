"""`lax.scan` with derivatives that are fast for small states and lean for large ones.

XLA's CPU backend compiles a loop to one kernel only if its body touches little memory (1 kB
before JAX 0.12); otherwise it dispatches every operation of every step. The body that autodiff
makes of a filter is far too large. So the derivative is split in three: scan for the states alone,
linearise all the days at once, and carry the tangents through a linear scan, which JAX
transposes by itself.

Given a good `WarmStart` at the states, `staged_scan` leaves the first part out. The linear scan
then corrects the guess as well, which is one Newton step on the whole path: its error is the square
of the guess's.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree

from svjax.filters.derivatives import Perturbed, batch_first, identity, instantiate
from svjax.runtime.lanes import in_any_lane
from svjax.runtime.loops import one_kernel
from svjax.runtime.precision import Tree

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


class Steps(NamedTuple, Generic[Constants, State, Day]):
    """A step, for one day and for all of them at once."""

    one: Step[Constants, State, Day]
    all: Callable[[Constants, State, Day], tuple[State, Array]]
    """The states and the days have one more first axis, as have the results."""


class Stages(NamedTuple, Generic[Constants, System, State, Day]):
    """A step in which the state meets the costly part only through a few numbers."""

    look: Callable[[System, State], Array]
    """(dynamics, state) -> those numbers."""
    measure: Callable[[Constants, Array, Day], Array]
    """(constants, those numbers, day) -> a vector whose first entry is the day's output. It takes
    all the days at once, too, on a further first axis."""
    move: Callable[[System, State, Array], State]
    """(dynamics, state, that vector) -> the next state."""


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def split_scan(
    steps: Steps[Constants, State, Day], constants: Constants, start: State, days: Day
) -> tuple[Array, Array]:
    """For a tiny state: each day's scalar, shape (T,), and the path of the flat states that enter
    the days, shape (T, n)."""

    def body(state: State, day: Day) -> tuple[State, Array]:
        following, output = steps.one(constants, state, day)
        return following, jnp.append(output, _flat(state))

    record = one_kernel(lambda first: jax.lax.scan(body, first, days)[1], start)
    return batch_first((record[:, 0], record[:, 1:]), (constants, start, days))


@partial(split_scan.defjvp, symbolic_zeros=True)
def _split_scan_jvp(
    steps: Steps, primals: tuple[Constants, State, Day], tangents: tuple[object, ...]
) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    constants, start, days = primals
    unravel = ravel_pytree(start)[1]
    outputs, states = split_scan(steps, *primals)

    def flat_steps(constants: Constants, states: Array, days: Day) -> tuple[Array, Array]:
        following, outputs = steps.all(constants, jax.vmap(unravel)(states), days)
        return outputs, jax.vmap(_flat)(following)

    def carry(change: Array, day: tuple[Array, Array]) -> tuple[Array, Array]:
        return (day[0] * change).sum(-1) + day[1], change

    _, slopes, direct = _linearised(flat_steps, constants, states, days, *tangents[::2])
    first = _flat(jax.tree.map(instantiate, tangents[1]))
    changes = jax.lax.scan(carry, first, (slopes[1], direct[1]))[1]
    return (outputs, states), ((slopes[0] * changes).sum(-1) + direct[0], changes)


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
    path = scanned_unless_guessed(
        warm_start, lambda: staged_scan(stages, constants, system, days, None)[1]
    )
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


def scanned_unless_guessed(warm_start: WarmStart | None, scan: Callable[[], Array]) -> Array:
    """The path of the `warm_start` if that is used, and otherwise the one that `scan` gives."""
    if warm_start is None:
        return scan()
    path, is_used = warm_start
    return jax.lax.cond(
        in_any_lane(~is_used), lambda: jnp.where(is_used, path, scan()), lambda: path
    )


def _linearised(
    function: Callable[[Constants, Array, Day], Tree],
    constants: Constants,
    points: Array,
    days: Day,
    *tangents: object,
) -> tuple[Tree, Tree, Tree]:
    """`function(constants, points, days)`, which treats each day by itself; its slopes in each
    day's point, shape (T, n), on a further last axis; and its change along the `tangents` of the
    constants and the days."""
    shared, daily = map(Perturbed, tangents)

    def moved(points: Array, of_constants: list[Array], of_days: list[Array]) -> Tree:
        return function(shared.put(constants, of_constants), points, daily.put(days, of_days))

    others = shared.take(constants), daily.take(days)
    found, linear = jax.linearize(moved, points, *others)

    def slope(unit: Array) -> Tree:
        return linear(jnp.full_like(points, unit), *jax.tree.map(jnp.zeros_like, others))

    units = identity(points.shape[1], points)
    direct = linear(jnp.zeros_like(points), shared.tangents, daily.tangents)
    return found, jax.vmap(slope, out_axes=-1)(units), direct


def _flat(tree: object) -> Array:
    return ravel_pytree(tree)[0]
