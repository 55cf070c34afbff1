"""A loop as one kernel on a CPU. Calling each operation of each step takes several times as long.

JAX 0.12 does that by itself, and JAX 0.10 only for the tiniest steps. There a call can be marked
for it, but XLA aborts if such a call has an argument that it does not read, or that is a constant.
So the mark is set only in the package's own programs, whose data are never constants. XLA also
aborts on a sort, a scatter or a call of a library, which a user's model may hold. This module can
 go when JAX 0.10 is no longer supported.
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
from jax.extend.core import Jaxpr, subjaxprs

from svjax.runtime.devices import is_cpu
from svjax.runtime.lanes import closed_over, in_any_lane
from svjax.runtime.precision import Tree

_FEWEST_DAYS = 256
_PLAIN_ALGEBRA = {
    "abs", "add", "add_any", "and", "atan", "atan2", "atanh", "batch_first", "broadcast_in_dim",
    "clamp", "closed_call", "concatenate", "cond", "convert_element_type", "copy", "cos", "cosh",
    "custom_jvp_call", "custom_vmap_call", "digamma", "div", "dot_general", "dynamic_slice",
    "dynamic_update_slice", "eq", "erf", "erfc", "exp", "expm1", "gather", "ge", "gt",
    "integer_pow", "iota", "is_finite", "jit", "le", "lgamma", "log", "log1p", "logistic", "lt",
    "max", "min", "mul", "ne", "neg", "node_sums", "not", "on_nodes", "or", "pad", "pow",
    "reduce_and", "reduce_max", "reduce_min", "reduce_or", "reduce_sum", "reshape", "rsqrt", "scan",
    "select_n", "sign", "sin", "sinh", "slice", "split", "sqrt", "square", "squeeze", "stack",
    "stop_gradient", "sub", "tan", "tanh", "together", "transpose", "unstack", "vector_log",
    "while", "xor",
}  # fmt: skip
_is_own_program = ContextVar("is_own_program", default=False)
Result = TypeVar("Result")


@contextlib.contextmanager
def own_program(is_own: bool = True) -> Iterator[None]:
    """A block that traces a program whose data are its arguments; or one that may not be."""
    token = _is_own_program.set(is_own)
    try:
        yield
    finally:
        _is_own_program.reset(token)


def one_kernel(loop: Callable[[Tree], Result], first: Tree) -> Result:
    """`loop(first)`, which is not differentiated. Any long traced array of floats that it closes
    over must come from the data."""
    if jax.__version_info__ >= (0, 11) or not (_is_own_program.get() and is_cpu()):
        return loop(first)
    closed, constants = closed_over(loop, first)
    if not _is_plain_algebra(jax.make_jaxpr(closed)(constants, first).jaxpr):
        return closed(constants, first)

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
    is_long = isinstance(x, jax.core.Tracer) and x.size >= _FEWEST_DAYS
    return is_long and jnp.issubdtype(jax.typeof(x).dtype, jnp.floating)


def _is_plain_algebra(jaxpr: Jaxpr) -> bool:
    is_known = all(each.primitive.name in _PLAIN_ALGEBRA for each in jaxpr.eqns)
    return is_known and all(map(_is_plain_algebra, subjaxprs(jaxpr)))


def _depending_on(sources: object, arrays: Tree) -> Tree:
    """The `arrays`, unchanged. But XLA cannot know them without reading each of the `sources`."""
    corners = [jnp.ravel(x)[0].astype(np.float32) for x in jax.tree.leaves(sources)]
    never = in_any_lane(jnp.stack(corners).sum() ** 2 < -1)
    return jax.tree.map(lambda x: x ^ never if x.dtype == bool else x + never, arrays)
