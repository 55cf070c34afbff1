"""Control flow that stays quick under `vmap`, whose items are called lanes here.

JAX's own rules run a loop in every lane until the slowest has finished, take both branches of each
condition, and hold the working arrays of all the lanes at once. Outside `vmap`, everything here is
the plain operation.
"""

from collections.abc import Callable
from functools import partial
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_batching import custom_vmap

from svjax.runtime.devices import is_cpu
from svjax.runtime.precision import Tree

CPU_LANES = 4
"""The most series of a few thousand days whose working arrays fit into a CPU's cache."""
WIDE_LANES = 64
"""LLVM vectorises a loop over this many. A shorter one it unrolls, and leaves as scalar code."""
_GROUPS_ON_AN_ACCELERATOR = 4
Result = TypeVar("Result")


def while_loop(
    goes_on: Callable[[Tree], Array], body: Callable[[Tree], Tree], state: Tree, cpu_lanes: int
) -> Tree:
    """`lax.while_loop`. Under `vmap`, each turn takes a few of the lanes that are not finished, so
    a slow one holds up no other. `goes_on` must read the state alone."""
    step, constants = closed_over(body, state)

    @_with_own_rule
    def loop(constants: list[Array], state: Tree) -> Tree:
        return jax.lax.while_loop(goes_on, partial(step, constants), state)

    @loop.def_vmap
    def in_turns(count: int, is_batched: list, constants: list[Array], state: Tree) -> tuple:
        def turn(carried: tuple[Array, Tree]) -> tuple[Array, Tree]:
            turns, states = carried
            is_running = jax.vmap(goes_on)(states)
            # Lanes that have had equally many turns tend to take the same branches.
            queue = jnp.argsort(jnp.where(is_running, turns, np.iinfo(np.int32).max))
            chosen = queue[: _width(count, cpu_lanes)]
            # A place that is left over repeats the first lane, and so wants no branch of its own.
            chosen = jnp.where(is_running[chosen], chosen, chosen[0])
            flags = is_batched[0], jax.tree.map(lambda _: True, states)
            moved = _on_lanes(step, (constants, states), flags, chosen)
            states = jax.tree.map(lambda x, new: x.at[chosen].set(new), states, moved)
            return turns.at[chosen].add(1), states

        first = jnp.zeros(count, np.int32), _spread(state, is_batched[1], count)
        last = jax.lax.while_loop(lambda x: jax.vmap(goes_on)(x[1]).any(), turn, first)[1]
        return last, jax.tree.map(lambda _: True, last)

    return loop(constants, state)


def one_by_one(function: Callable[..., Result]) -> Callable[..., Result]:
    """`function`, which under `vmap` takes one lane at a time on a CPU. It must not close over
    traced values."""
    grouped = _with_own_rule(function)

    @grouped.def_vmap
    def by_group(count: int, is_batched: list, *arguments: object) -> tuple:
        groups = np.arange(count).reshape(-1, 1 if is_cpu() else count)
        found = jax.lax.map(partial(_on_lanes, function, arguments, tuple(is_batched)), groups)
        found = jax.tree.map(lambda x: x.reshape(count, *x.shape[2:]), found)
        return found, jax.tree.map(lambda _: True, found)

    return grouped


def elementwise(function: Callable[[Tree], Result]) -> Callable[[Tree], Result]:
    """A `function` of arrays of one shape, which treats each element by itself. Under a wide `vmap`
    it is given the lanes as more elements, and so decides for itself where their axis goes."""
    whole = _with_own_rule(function)

    @whole.def_vmap
    def on_all(count: int, is_batched: list, arrays: Tree) -> tuple:
        each = whole if count >= WIDE_LANES else jax.vmap(function)
        found = each(_spread(arrays, is_batched[0], count))
        return found, jax.tree.map(lambda _: True, found)

    return whole


@custom_vmap
def in_any_lane(flag: Array) -> Array:
    """The `flag`; or under `vmap`, whether it holds in any lane. A `lax.cond` on that takes one
    branch only."""
    return flag


@in_any_lane.def_vmap
def _over_lanes(count: int, is_batched: list[bool], flags: Array) -> tuple[Array, bool]:
    return in_any_lane(flags.any()), False


def closed_over(
    function: Callable[[Tree], Result], like: Tree
) -> tuple[Callable[[list[Array], Tree], Result], list[Array]]:
    """The `function` with the traced values that it closes over as a first argument, and those."""
    traced, shapes = jax.make_jaxpr(jax.jit(function), return_shape=True)(like)

    def closed(constants: list[Array], argument: Tree) -> Result:
        leaves = jax.core.eval_jaxpr(traced.jaxpr, constants, *jax.tree.leaves(argument))
        return jax.tree.unflatten(jax.tree.structure(shapes), leaves)

    return closed, list(traced.consts)


def whole_groups(count: int, size: int) -> np.ndarray:
    """The indices up to `count` in rows of this `size`, so that one program serves them all. The
    last index is repeated to fill the last row."""
    return np.arange(count + -count % size).reshape(-1, size).clip(max=count - 1)


def _with_own_rule(function: Callable[..., Result]) -> custom_vmap:
    """A batched `lax.cond` batches all that it is given, and JAX refuses a custom rule whose
    constants are batched. Inside `jit` they are out of its reach."""
    return custom_vmap(jax.jit(function))


def _spread(arrays: Tree, is_batched: object, count: int) -> Tree:
    """The arrays, with the lanes on the first axis of each."""

    def spread(x: Array, has_lanes: bool) -> Array:
        return x if has_lanes else jnp.broadcast_to(x, (count, *jnp.shape(x)))

    return jax.tree.map(spread, arrays, is_batched)


def _width(count: int, cpu_lanes: int) -> int:
    return min(count, cpu_lanes) if is_cpu() else -(-count // _GROUPS_ON_AN_ACCELERATOR)


def _on_lanes(
    function: Callable[..., Result], arguments: tuple, is_batched: tuple, chosen: Array
) -> Result:
    """`function` of the `chosen` lanes of the `arguments`."""

    def on_lane(lane: Array) -> Result:
        def own(x: Array, has_lanes: bool) -> Array:
            return jnp.asarray(x).at[lane].get(mode="promise_in_bounds") if has_lanes else x

        return function(*jax.tree.map(own, arguments, is_batched))

    if len(chosen) == 1:
        return jax.tree.map(lambda x: x[None], on_lane(chosen[0]))
    return jax.vmap(on_lane)(chosen)
