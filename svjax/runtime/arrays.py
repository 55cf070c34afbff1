"""A JAX function of scalars, called on NumPy arrays of any shape without compiling for each."""

import math
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import numpy as np

from svjax.runtime.compilation import program
from svjax.runtime.lanes import whole_groups

_FEW, _MANY = 32, 2048
"""The elements in one call."""
Result = TypeVar("Result")


def on_arrays(function: Callable[..., object], *arguments: object) -> Any:  # noqa: ANN401 (its pytree, in NumPy)
    """`function` of each element, in float64. The `arguments` are pytrees whose leaves broadcast
    against each other. `function` must be defined once, at the top of a module."""
    shape = np.broadcast_shapes(*map(np.shape, jax.tree.leaves(arguments)))
    count = math.prod(shape)
    leaves, structure = jax.tree.flatten(arguments)
    flat = [np.broadcast_to(x, shape).ravel() if count else np.zeros(1) for x in leaves]
    groups = whole_groups(max(count, 1), _FEW if count <= 8 * _FEW else _MANY)
    parts = [_mapped(function, structure, [x[group] for x in flat]) for group in groups]
    return jax.tree.map(lambda *x: np.concatenate(x)[:count].reshape(shape), *parts)


@program(static=2, kept=96)
def _mapped(
    function: Callable[..., Result], structure: jax.tree_util.PyTreeDef, leaves: list[jax.Array]
) -> Result:
    return jax.vmap(function)(*jax.tree.unflatten(structure, leaves))
