"""Keeps `jax.vmap` right about the outputs of a function that has a custom derivative.

When JAX batches a `custom_jvp` function inside `jit` or `scan`, it records where the batch axis of
each output lies. The derivative rule is batched later, and JAX takes it on trust that the rule puts
the axis in the same place. If it does not, a gradient broadcasts wrongly, with no error. So the
function and its rule both pass their results through `batch_first`.
"""

import jax
import jax.numpy as jnp
from jax import Array
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from svjax.runtime.precision import Tree

_batch_first = Primitive("batch_first")


def batch_first(outputs: Tree, inputs: object) -> Tree:
    """The `outputs`, unchanged. Under a `vmap` over any of the `inputs`, each has the batch as its
    first axis. It compiles to nothing."""
    traced = [x for x in jax.tree.leaves(inputs) if isinstance(x, jax.core.Tracer)]
    return jax.tree.map(lambda x: _batch_first.bind(jnp.asarray(x), *traced), outputs)


def _batched(operands: tuple[Array, ...], axes: tuple[int | None, ...]) -> tuple[Array, int]:
    output, *inputs = operands
    size = next(x.shape[axis] for x, axis in zip(operands, axes, strict=True) if axis is not None)
    if axes[0] is None:
        output = jnp.broadcast_to(output, (size, *jnp.shape(output)))
    else:
        output = jnp.moveaxis(output, axes[0], 0)
    return _batch_first.bind(output, *inputs), 0  # bound again for any outer vmap


_batch_first.def_impl(lambda output, *inputs: output)
_batch_first.def_abstract_eval(lambda output, *inputs: output)
mlir.register_lowering(_batch_first, lambda context, output, *inputs: [output])
batching.primitive_batchers[_batch_first] = _batched
ad.primitive_jvps[_batch_first] = lambda primals, tangents: (
    _batch_first.bind(*primals),
    tangents[0],
)
