"""Small operations whose derivatives are exact, but compile to less than autodiff's own.

XLA spends about as long compiling a scalar division as a whole fused kernel, and a first-time
user mostly waits for the Hessian to compile.
"""

from collections.abc import Callable
from functools import partial, reduce
from operator import itemgetter
from typing import TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_derivatives import SymbolicZero
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from svjax.runtime.lanes import elementwise
from svjax.runtime.precision import Tree

Scalars = TypeVar("Scalars")
_batch_first = Primitive("batch_first")


def batch_first(outputs: Tree, inputs: object) -> Tree:
    """The `outputs`, unchanged. Under a `vmap` over any of the `inputs`, each has the batch as its
    first axis. It compiles to nothing.

    When JAX batches a `custom_jvp` function inside `jit` or `scan`, it records where the batch axis
    of each output lies. The derivative rule is batched later, and JAX takes it on trust that the
    rule puts the axis in the same place. If it does not, a gradient broadcasts wrongly, with no
    error. So the function and its rule both pass their results through here.
    """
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


class Perturbed:
    """The leaves of a pytree that a derivative is being taken along."""

    def __init__(self, tangents: object) -> None:
        leaves = jax.tree.leaves(tangents)
        self._at = [
            i
            for i, tangent in enumerate(leaves)
            if not isinstance(tangent, SymbolicZero) and tangent.dtype != jax.dtypes.float0
        ]
        self.tangents: list[Array] = [leaves[i] for i in self._at]

    def take(self, tree: object) -> list[Array]:
        """The selected leaves of `tree`."""
        leaves = jax.tree.leaves(tree)
        return [leaves[i] for i in self._at]

    def put(self, tree: Tree, values: list[Array]) -> Tree:
        """`tree` with those leaves replaced."""
        leaves, structure = jax.tree.flatten(tree)
        new = dict(zip(self._at, values, strict=True))
        return jax.tree.unflatten(structure, [new.get(i, leaf) for i, leaf in enumerate(leaves)])


def identity(size: int, like: Array) -> Array:
    """The unit directions, as a constant that needs no kernel."""
    return cast("Array", np.eye(size, dtype=like.dtype))


def instantiate(tangent: Array | SymbolicZero) -> Array:
    """A tangent as an array, even if JAX knows it to be zero."""
    if isinstance(tangent, SymbolicZero):
        return jnp.zeros(tangent.shape, tangent.dtype)
    return tangent


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def through_partials(function: Callable[[Scalars], Tree], scalars: Scalars) -> Tree:
    """`function(scalars)`, differentiated to any order through its forward partial derivatives.

    For a costly function of a few scalars, the cost then depends neither on the number of
    parameters behind them nor on the mode of differentiation. It must also take arrays of
    days in the place of any scalars, and treat each day by itself.
    """
    is_one_day = not any(map(jnp.ndim, jax.tree.leaves(scalars)))
    return batch_first((elementwise(function) if is_one_day else function)(scalars), scalars)


@partial(through_partials.defjvp, symbolic_zeros=True)
def _through_partials_jvp(
    function: Callable[[Scalars], Tree], primals: tuple[Scalars], tangents: tuple[Scalars]
) -> tuple[Tree, Tree]:
    moving = Perturbed(tangents[0])
    basis = list(identity(len(moving.tangents), moving.tangents[0]))

    def value_and_partials(scalars: Scalars) -> tuple[Tree, list[Tree]]:
        inputs = moving.take(scalars)

        def along(direction: list[Array]) -> tuple[Tree, Tree]:
            changes = [jnp.full_like(x, step) for x, step in zip(inputs, direction, strict=True)]
            return jax.jvp(lambda x: function(moving.put(scalars, x)), (inputs,), (changes,))

        value, stacked = jax.vmap(along, out_axes=(None, 0))(basis)
        return value, [jax.tree.map(itemgetter(i), stacked) for i in range(len(basis))]

    def chain_rule(*slopes: Array) -> Array:
        return reduce(jnp.add, map(jnp.multiply, slopes, moving.tangents))

    value, partials = through_partials(value_and_partials, primals[0])
    return value, jax.tree.map(chain_rule, *partials)


@partial(jax.custom_jvp, nondiff_argnums=(2,))
def masked(is_kept: Array, values: Tree, defaults: Tree) -> Tree:
    """The `values`, or else constant `defaults`. The derivative is a product, which is quicker than
    a choice."""
    return jax.tree.map(partial(jnp.where, is_kept), values, defaults)


@masked.defjvp
def _masked_jvp(
    defaults: Tree, primals: tuple[Array, Tree], tangents: tuple[Array, Tree]
) -> tuple[Tree, Tree]:
    return masked(primals[0], primals[1], defaults), jax.tree.map(
        lambda x: primals[0].astype(x.dtype) * x, tangents[1]
    )
