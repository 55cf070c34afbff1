"""A derivative that is traced only if it is used.

JAX traces the derivative of every output of a function, and drops the unused ones afterwards. That
is too late for an output such as a Hessian, whose own derivative takes many seconds to trace.
"""

from collections.abc import Callable, Sequence
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array
from jax.core import ShapedArray
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

_linear = Primitive("deferred_linear")


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def with_deferred_derivative(function: Callable[..., Array], *arguments: object) -> Array:
    """`function(*arguments)`, which is one array. It must not close over traced values."""
    return function(*arguments)


@with_deferred_derivative.defjvp
def _jvp(function: Callable[..., Array], primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    value = with_deferred_derivative(function, *primals)
    leaves, structure = jax.tree.flatten(primals)
    moving = {i: x for i, x in enumerate(jax.tree.leaves(tangents)) if x.dtype != jax.dtypes.float0}

    def change(*operands: Array) -> Array:
        points, directions = operands[: len(leaves)], operands[len(leaves) :]

        def at(*moved: Array) -> Array:
            new = dict(zip(moving, moved, strict=True))
            return function(
                *jax.tree.unflatten(structure, [new.get(i, x) for i, x in enumerate(points)])
            )

        return jax.jvp(at, [points[i] for i in moving], list(directions))[1]

    operands = *leaves, *moving.values()
    return value, _linear.bind(*operands, change=change, like=ShapedArray(value.shape, value.dtype))


def _transposed(cotangent: Array, *operands: Array, change: Callable, like: ShapedArray) -> list:
    if isinstance(cotangent, ad.Zero):
        return [None] * len(operands)
    unknown = [i for i, x in enumerate(operands) if ad.is_undefined_primal(x)]

    def of_the_unknown(*directions: Array) -> Array:
        new = dict(zip(unknown, directions, strict=True))
        return change(*(new.get(i, x) for i, x in enumerate(operands)))

    zeros = [jnp.zeros(operands[i].aval.shape, operands[i].aval.dtype) for i in unknown]
    found = dict(zip(unknown, jax.vjp(of_the_unknown, *zeros)[1](cotangent), strict=True))
    return [found.get(i) for i in range(len(operands))]


def _batched(
    operands: Sequence[Array], axes: Sequence[int | None], change: Callable, like: ShapedArray
) -> tuple[Array, int]:
    size = next(x.shape[axis] for x, axis in zip(operands, axes, strict=True) if axis is not None)
    whole = ShapedArray((size, *like.shape), like.dtype)
    return _linear.bind(*operands, change=jax.vmap(change, tuple(axes)), like=whole), 0


def _differentiated(
    primals: Sequence[Array], tangents: Sequence[Array], change: Callable, like: ShapedArray
) -> tuple[Array, Array]:
    return jax.jvp(change, tuple(primals), tuple(map(ad.instantiate_zeros, tangents)))


def _evaluated(*operands: Array, change: Callable, like: ShapedArray) -> Array:
    return change(*operands)


_linear.def_impl(_evaluated)
_linear.def_abstract_eval(lambda *operands, change, like: like)
mlir.register_lowering(_linear, mlir.lower_fun(_evaluated, multiple_results=False))
ad.primitive_transposes[_linear] = _transposed
ad.primitive_jvps[_linear] = _differentiated
batching.primitive_batchers[_linear] = _batched
