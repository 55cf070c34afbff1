"""`lax.scan` with derivatives that are fast for small states and lean for large ones.

XLA's CPU backend compiles a loop to one kernel only if its body touches little memory (1 kB
before JAX 0.12); otherwise it dispatches every operation of every step. The body that autodiff
makes of a filter is far too large. So for a small state the derivative is split in three: scan
for the states alone, take each day's Jacobians with `vmap`, and carry the tangents through a
tiny linear scan, which JAX transposes by itself.
"""

import math
from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree

from svjax.filters.derivatives import Perturbed, instantiate
from svjax.runtime.precision import PyTree

Step = Callable[[PyTree, PyTree, PyTree], tuple[PyTree, Array]]
"""(constants, state, day) -> (next state, a scalar). It must not close over traced values."""

_SPLIT_UP_TO = 6
_CHECKPOINT_FROM = 1000


def scan_days(step: Step, constants: PyTree, start: PyTree, days: PyTree) -> Array:
    """The scalar that `step` gives on each day, shape (T,). The arguments are pytrees."""
    size = sum(leaf.size for leaf in jax.tree.leaves(start))
    if size <= _SPLIT_UP_TO:
        return _split_scan(step, constants, start, days)[1]
    if size >= _CHECKPOINT_FROM:
        return checkpointed_scan(step, constants, start, days)
    return jax.lax.scan(partial(step, constants), start, days)[1]


def scan_states(step: Step, constants: PyTree, start: PyTree, days: PyTree) -> PyTree:
    """The small state that enters each day."""
    return _split_scan(step, constants, start, days)[0]


def checkpointed_scan(step: Step, constants: PyTree, start: PyTree, days: PyTree) -> Array:
    """`scan_days`, with a reverse derivative that stores about 2 sqrt(T) states and not T."""
    length = len(jax.tree.leaves(days)[0])
    width = math.isqrt(length - 1) + 1
    blocks = -(-length // width)

    def in_blocks(x: Array) -> Array:
        # The last day is repeated to fill the last block; those outputs are cut off below.
        return jnp.pad(x, (0, blocks * width - length), mode="edge").reshape(blocks, width)

    one_day = jax.checkpoint(partial(step, constants), prevent_cse=False)
    one_block = jax.checkpoint(partial(jax.lax.scan, one_day), prevent_cse=False)
    return jax.lax.scan(one_block, start, jax.tree.map(in_blocks, days))[1].reshape(-1)[:length]


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _split_scan(step: Step, constants: PyTree, start: PyTree, days: PyTree) -> tuple[PyTree, Array]:
    """The state that enters each day, and each day's scalar."""

    def body(state: PyTree, day: PyTree) -> tuple[PyTree, tuple[PyTree, Array]]:
        following, output = step(constants, state, day)
        return following, (state, output)

    return jax.lax.scan(body, start, days)[1]


@partial(_split_scan.defjvp, symbolic_zeros=True)
def _split_scan_jvp(step: Step, primals: PyTree, tangents: PyTree) -> PyTree:
    constants, start, days = primals
    states, _ = _split_scan(step, constants, start, days)
    shared, daily = Perturbed(tangents[0]), Perturbed(tangents[2])

    @jax.jit
    def jacobian(constants: PyTree, state: PyTree, day: PyTree) -> tuple[Array, Array]:
        """Rows: the next state, then the output. Columns: the state, the constants, the day."""

        def flat_step(inputs: PyTree) -> tuple[Array, Array]:
            moved = shared.put(constants, inputs[1]), inputs[0], daily.put(day, inputs[2])
            following, output = step(*moved)
            return jnp.append(ravel_pytree(following)[0], output), output

        def column(direction: PyTree) -> PyTree:
            return jax.jvp(flat_step, (inputs,), (unravel(direction),), has_aux=True)[1:]

        inputs = (state, shared.take(constants), daily.take(day))
        flat, unravel = ravel_pytree(inputs)
        return jax.vmap(column, out_axes=(1, None))(np.eye(len(flat), dtype=flat.dtype))

    jacobians, outputs = jax.vmap(jacobian, in_axes=(None, 0, 0))(constants, states, days)

    first, unravel_state = ravel_pytree(jax.tree.map(instantiate, tangents[1]))
    size, shared_tangent = len(first), ravel_pytree(shared.tangents)[0].astype(first.dtype)
    direct = (jacobians[:, :, size : size + len(shared_tangent)] * shared_tangent).sum(-1)
    for column, tangent in enumerate(daily.tangents, size + len(shared_tangent)):
        direct += jacobians[:, :, column] * tangent[:, None]

    def carry(tangent: Array, day: tuple[Array, Array]) -> tuple[Array, Array]:
        return (day[0] * tangent).sum(-1) + day[1], tangent

    state_tangents = jax.lax.scan(carry, first, (jacobians[:, :size, :size], direct[:, :size]))[1]
    output_tangents = (jacobians[:, size, :size] * state_tangents).sum(-1) + direct[:, size]
    return (states, outputs), (jax.vmap(unravel_state)(state_tangents), output_tangents)
