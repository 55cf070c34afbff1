"""A loop as one kernel on a CPU. Calling each operation of each step takes several times as long.

JAX 0.12 does that by itself, and JAX 0.10 only for the tiniest steps. There a call can be marked
for it, but XLA aborts if such a call has an argument that it does not read, or that is a constant.
So the mark is set only in the package's own programs, whose data are never constants. This module
can go when JAX 0.10 is no longer supported.
"""

import contextlib
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.experimental.xla_metadata import set_xla_metadata

from svjax.runtime.devices import is_cpu
from svjax.runtime.lanes import closed_over, in_any_lane
from svjax.runtime.precision import Tree

_FEWEST_DAYS = 256
_is_own_program = ContextVar("is_own_program", default=False)
Result = TypeVar("Result")


@contextlib.contextmanager
def own_program() -> Iterator[None]:
    """A block that traces a program whose data are its arguments."""
    token = _is_own_program.set(True)
    try:
        yield
    finally:
        _is_own_program.reset(token)


def one_kernel(loop: Callable[[Tree], Result], first: Tree) -> Result:
    """`loop(first)`, which is not differentiated. It must hold plain algebra: no sort, scatter, FFT
    or LAPACK. Any long array of floats that it closes over must come from the data."""
    if jax.__version_info__ >= (0, 11) or not (_is_own_program.get() and is_cpu()):
        return loop(first)
    closed, constants = closed_over(loop, first)

    @jax.jit
    def kernel(given: list[Array | None], first: Tree) -> Result:
        pairs = zip(given, constants, strict=True)
        filled = [jnp.zeros_like(like) if x is None else x for x, like in pairs]
        return closed(filled, _depending_on((given, first), first))

    given = [x if x.size else None for x in constants]
    others, first = _depending_on(given, ([None if _is_data(x) else x for x in given], first))
    found = kernel([x if _is_data(x) else y for x, y in zip(given, others, strict=True)], first)
    # Each value marks the call that made it.
    return set_xla_metadata(found, xla_cpu_small_call="true", inlineable="false")


def _is_data(x: Array | None) -> bool:
    return x is not None and x.size >= _FEWEST_DAYS and jnp.issubdtype(x.dtype, jnp.floating)


def _depending_on(sources: object, arrays: Tree) -> Tree:
    """The `arrays`, unchanged. But XLA cannot know them without reading each of the `sources`."""
    corners = [jnp.ravel(x)[0].astype(np.float32) for x in jax.tree.leaves(sources)]
    never = in_any_lane(jnp.stack(corners).sum() ** 2 < -1)
    return jax.tree.map(lambda x: x ^ never if x.dtype == bool else x + never, arrays)
