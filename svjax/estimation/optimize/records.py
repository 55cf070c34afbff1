"""What a search is given, and what it returns."""

from collections.abc import Callable
from typing import NamedTuple

import jax
from jax import Array

from svjax.filters.derivatives import identity
from svjax.filters.gaussian import GaussianFilter
from svjax.runtime.lanes import whole_groups
from svjax.runtime.precision import Tree

RIDGE = 0.1
"""Added to the diagonal of the scores' outer product, which vanishes on the way to a bound."""
_DIRECTIONS_AT_ONCE = 32


class Objective(NamedTuple):
    """A likelihood over the positions that are searched."""

    values: Callable[[Array], Array]
    """The parameter vector at a position."""
    daily: Callable[[Array], Array]
    """The daily terms at such a vector."""
    filter_at: Callable[[Array], GaussianFilter | None] = lambda values: None
    """The filter that gives them, if it is a Gaussian one."""
    is_reversed: bool = False
    """Whether a gradient is much cheaper than all the daily scores."""
    cpu_lanes: int = 1
    """How many searches a CPU runs side by side under `vmap`."""


class Estimate(NamedTuple):
    """What a search or another estimator returns, in the units of the data that it was given."""

    values: Array
    """Shape (k,), in the order of the method's `space`."""
    loglik: Array
    converged: Array
    evaluations: Array
    flags: Array | int = 0
    """Bit i stands for the method's `flag_messages[i]`."""
    path: Array | None = None
    """The filter's, at the values, if the search kept it."""
    inverse_hessian: Array | None = None
    """What BFGS learnt of it, over the positions. It shortens a search on similar data."""


def daily_scores(daily: Callable[[Array], Tree], at: Array) -> tuple[Tree, Tree]:
    """The daily terms, shape (T,), and their derivatives, shape (k, T)."""

    def along(direction: Array) -> tuple[Tree, Tree]:
        return jax.jvp(daily, (at,), (direction,))

    if len(at) <= _DIRECTIONS_AT_ONCE:
        return jax.vmap(along, out_axes=(None, 0))(identity(len(at), at))
    # A few directions at a time, so that a network's derivatives fit into memory.
    directions = identity(len(at), at)[whole_groups(len(at), _DIRECTIONS_AT_ONCE // 4)]
    values, slopes = jax.lax.map(jax.vmap(along, out_axes=(None, 0)), directions)
    slopes = jax.tree.map(
        lambda x: x.reshape(directions[..., 0].size, *x.shape[2:])[: len(at)], slopes
    )
    return jax.tree.map(lambda x: x[0], values), slopes
