"""Operations that change no value, but shape the kernels that XLA makes for a CPU.

XLA gives each output of some elementwise algebra a kernel of its own, which works out again all
that the outputs share. It also leaves a sum over a short axis as scalar code. The operations here
avoid both. Their derivatives are operations of the same kind, so gradients and Hessians gain too.
On other devices they are the plain operations.
"""

import operator
from collections.abc import Callable, Sequence
from functools import partial, reduce

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.core import ShapedArray
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from svjax.runtime.precision import Tree

_MOST_OUTPUTS = 6
"""LLVM leaves a loop as scalar code if its inputs times its outputs exceed about 128."""
_Operation = Callable[..., Sequence[Array]]


def together(arrays: Tree) -> Tree:
    """The float `arrays`, unchanged. Those of one shape share a kernel, and are stored."""
    leaves, structure = jax.tree.flatten(arrays)
    if not any(map(jnp.ndim, leaves)):  # one step of a scan, which is best left to XLA
        return arrays
    return jax.tree.unflatten(structure, _together.bind(*leaves))


def on_nodes(arrays: Tree, count: int, shape: tuple[int, ...]) -> Tree:
    """Each of the float `arrays`, broadcast to `(count, *shape)`."""
    leaves, structure = jax.tree.flatten(arrays)
    daily = (jnp.broadcast_to(x, shape) for x in leaves)
    return jax.tree.unflatten(structure, _on_nodes.bind(*daily, count=count, rank=len(shape)))


def node_sums(*terms: Array) -> Sequence[Array]:
    """The sum of each of the `terms` over its first axis, in one pass."""
    return _node_sums.bind(*terms, count=len(terms[0]), rank=terms[0].ndim - 1)


def _stored(*arrays: Array) -> list[Array]:
    """A reduction is XLA's only kernel with several outputs. So each array becomes the larger of
    two copies of itself, which LLVM sees through."""
    found = list(arrays)
    for shape in dict.fromkeys(x.shape for x in arrays if x.size > 1):
        alike = [i for i, x in enumerate(arrays) if x.shape == shape]
        for places in np.array_split(alike, -(-len(alike) // _MOST_OUTPUTS)):
            pairs = [jax.lax.broadcast(arrays[i], (2,)) for i in places]
            lowest = [np.array(-np.inf, x.dtype) for x in pairs]
            larger = jax.lax.reduce(pairs, lowest, partial(jax.tree.map, jax.lax.max), (0,))
            for place, array in zip(places, larger, strict=True):
                found[place] = array
    return found


def _broadcast(*arrays: Array, count: int, rank: int) -> list[Array]:
    return [
        jnp.broadcast_to(jnp.expand_dims(x, -1 - rank), _with_nodes(x.shape, count, rank))
        for x in arrays
    ]


def _summed(*terms: Array, count: int, rank: int) -> list[Array]:
    return [x.sum(-1 - rank) for x in terms]


def _summed_on_a_cpu(*terms: Array, count: int, rank: int) -> list[Array]:
    if rank == 0 and len({x.shape for x in terms}) == 1:
        # The terms never reach memory, which keeps the step of a scan small.
        zeros = [np.zeros((), x.dtype) for x in terms]
        add = partial(jax.tree.map, jax.lax.add)
        return jax.lax.reduce(list(terms), zeros, add, (terms[0].ndim - 1,))
    nodes = (jnp.unstack(x, axis=-1 - rank) for x in terms)
    return _stored(*(reduce(operator.add, each) for each in nodes))


def _with_nodes(shape: tuple[int, ...], count: int, rank: int) -> tuple[int, ...]:
    """The nodes' axis has `rank` axes after it, and those of any `vmap` before it."""
    return (*shape[: len(shape) - rank], count, *shape[len(shape) - rank :])


def _without_nodes(shape: tuple[int, ...], count: int, rank: int) -> tuple[int, ...]:
    return (*shape[: len(shape) - rank - 1], *shape[len(shape) - rank :])


def _linear(
    name: str,
    shape_of: Callable[..., tuple[int, ...]],
    plain: _Operation,
    on_a_cpu: _Operation,
    transpose: _Operation,
) -> Primitive:
    """A primitive that applies one linear map to each of its operands."""
    primitive = Primitive(name)
    primitive.multiple_results = True

    def results(*operands: ShapedArray, **options: int) -> list[ShapedArray]:
        return [ShapedArray(shape_of(x.shape, **options), x.dtype) for x in operands]

    def apply(operation: _Operation, changes: Sequence[Array], options: dict[str, int]) -> list:
        """None where the change is known to be zero."""
        is_zero = [isinstance(x, ad.Zero) for x in changes]
        moving = [x for x, skip in zip(changes, is_zero, strict=True) if not skip]
        found = iter(operation(*moving, **options) if moving else ())
        return [None if skip else next(found) for skip in is_zero]

    def jvp(primals: Sequence[Array], tangents: Sequence[Array], **options: int) -> tuple:
        values = primitive.bind(*primals, **options)
        pairs = zip(values, apply(primitive.bind, tangents, options), strict=True)
        return values, [ad.Zero(jax.typeof(x)) if dx is None else dx for x, dx in pairs]

    def transposed(cotangents: Sequence[Array], *operands: object, **options: int) -> list:
        pairs = zip(operands, apply(transpose, cotangents, options), strict=True)
        return [found if ad.is_undefined_primal(x) else None for x, found in pairs]

    def batched(operands: Sequence[Array], axes: Sequence[int | None], **options: int) -> tuple:
        pairs = zip(operands, axes, strict=True)
        moved = (x if axis is None else jnp.moveaxis(x, axis, 0) for x, axis in pairs)
        return primitive.bind(*moved, **options), [axis if axis is None else 0 for axis in axes]

    primitive.def_impl(lambda *operands, **options: plain(*map(jnp.asarray, operands), **options))
    primitive.def_abstract_eval(results)
    mlir.register_lowering(primitive, mlir.lower_fun(plain))
    mlir.register_lowering(primitive, mlir.lower_fun(on_a_cpu), platform="cpu")
    ad.primitive_jvps[primitive] = jvp
    ad.primitive_transposes[primitive] = transposed
    batching.primitive_batchers[primitive] = batched
    return primitive


def _nodes_transposed(*cotangents: Array, **options: int) -> Sequence[Array]:
    return _node_sums.bind(*together(cotangents), **options)


def _sums_transposed(*cotangents: Array, **options: int) -> Sequence[Array]:
    return _on_nodes.bind(*together(cotangents), **options)


_together: Primitive = _linear("together", tuple, lambda *x: x, _stored, lambda *x: together(x))
_node_sums = _linear("node_sums", _without_nodes, _summed, _summed_on_a_cpu, _sums_transposed)
_on_nodes: Primitive = _linear("on_nodes", _with_nodes, _broadcast, _broadcast, _nodes_transposed)
