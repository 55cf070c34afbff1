"""A parameter that is an array or an Equinox module, as the scalars that it holds."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from svjax.exceptions import InputError


@dataclass(frozen=True, eq=False)
class ParameterGroup:
    """An array or a module of parameters.

    Its scalars are named as in "beta[0]" or "net.layers[0].bias[3]".
    """

    name: str
    like: Any
    """A value of the right structure."""

    @property
    def is_module(self) -> bool:
        """Whether it is a module, and not an array."""
        return isinstance(self.like, eqx.Module)

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The names of its scalars."""
        leaves = jax.tree.leaves_with_path(eqx.filter(self.like, eqx.is_inexact_array))
        return tuple(
            self.name + jax.tree_util.keystr(path) + (str(list(at)).replace(" ", "") if at else "")
            for path, leaf in leaves
            for at in np.ndindex(leaf.shape)
        )

    def scalars(self, value: object, what: str) -> dict[str, float]:
        """A user's value for the whole group, as its scalars by name. It may be traced."""
        arrays = _arrays(value)
        if not (self.is_module or (arrays and isinstance(arrays[0], jax.core.Tracer))):
            try:
                arrays = [np.broadcast_to(np.asarray(value, float), np.shape(self.like))]
            except (TypeError, ValueError):
                arrays = []
        elif not self.is_module:
            arrays = [jnp.asarray(value)]
        shapes = [x.shape for x in _arrays(self.like)]
        if [x.shape for x in arrays] != shapes:
            kind = f"a {type(self.like).__name__} like its start" if self.is_module else ""
            raise InputError(
                f"{self.name} in {what} must be {kind or f'an array of shape {shapes[0]}'}."
            )
        flat = (
            x.ravel() if isinstance(x, jax.core.Tracer) else np.asarray(x).ravel() for x in arrays
        )
        return dict(zip(self.names, (each for x in flat for each in x), strict=True))

    def weights(self, params: Mapping[str, Array]) -> object:
        """The arrays of its value, from its scalars. `whole` completes them."""
        arrays, structure = jax.tree.flatten(eqx.filter(self.like, eqx.is_inexact_array))
        names = iter(self.names)
        filled = [
            jnp.stack([params[next(names)] for _ in range(x.size)]).reshape(x.shape) for x in arrays
        ]
        return jax.tree.unflatten(structure, filled)

    def whole(self, weights: object) -> object:
        """The weights together with the parts of a module that are not estimated, such as its
        activation."""
        return eqx.combine(weights, self.like) if self.is_module else weights


def _arrays(value: object) -> list[Array | np.ndarray]:
    return jax.tree.leaves(eqx.filter(value, eqx.is_inexact_array))
