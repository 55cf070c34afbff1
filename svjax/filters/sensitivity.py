"""The scores and the exact Hessian of a filter with a tiny state, all the days at once.

The states s follow s' = f(s, x), and each day adds l(s, x) to the log-likelihood. Given the path of
the states, the days' derivatives are independent, and fill the CPU's vectors. One linear scan then
gives the slopes of the states in the parameters x. It also corrects a path that was only a guess.
That is a Newton step on the whole path, so it leaves the square of the guess's error.

A second linear scan, backward, gives the multipliers m: the slopes of the log-likelihood in the
states. The Hessian is that of the Lagrangian, the sum of l + m f over the days, with the states
moving along their slopes. So each day needs the second derivatives of one scalar only.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from svjax.filters.derivatives import identity
from svjax.filters.gaussian import GaussianFilter
from svjax.runtime.kernels import together
from svjax.runtime.loops import one_kernel

_FEW_ROWS = 8
FilterAt = Callable[[Array], GaussianFilter]
"""The filter at a vector of k parameters."""


class Sensitivity(NamedTuple):
    """A log-likelihood and its first derivatives."""

    loglik: Array
    gradient: Array
    outer_product: Array
    """Of the daily scores."""
    path: Array
    slopes: Array
    """Of the path, along each of the k parameters on a further first axis."""


class _Linearised(NamedTuple):
    """For each day's l, and then for each of the n entries of its f, a table of shape
    (n + 1 + k, T). It holds the slopes in the n entries of the state; the value, which for f is
    less the next state on the path; and the slopes in the parameters."""

    tables: list[Array]
    first: list[Array]
    """The last 1 + k rows of such a table for each entry of the first state."""


def sensitivity(filter_at: FilterAt, x: Array, path: Array) -> Sensitivity:
    """From the `path` of the states at x, shape (n, T), or a good guess at it."""
    sums, changes = _carry_forward(_linearise(filter_at, x, path))
    rows = jnp.stack(changes, axis=1)
    return Sensitivity(sums[0, 0], sums[0, 1:], sums[1:, 1:], path + rows[0], rows[1:])


def products_and_hessian(filter_at: FilterAt, x: Array, path: Array) -> tuple[Array, Array]:
    """The outer product of the daily scores, and the Hessian, from the exact `path` at x."""
    linearised = _linearise(filter_at, x, path)
    sums, changes = _carry_forward(linearised)
    of_first, multipliers = _carry_back(linearised.tables)
    slopes = [rows[1:] for rows in changes]

    def lagrangian(x: Array, states: list[Array]) -> Array:
        first, (terms, *following) = filter_at(x).steps_from(states, by_partials=False)
        weighted = sum(m * f for m, f in zip(multipliers, following, strict=True))
        return (of_first * first).sum() + (terms + weighted).sum()

    def bend(direction: Array, changes: list[Array]) -> tuple[Array, list[Array]]:
        gradient = jax.grad(lagrangian, (0, 1))
        return jax.jvp(gradient, (x, list(path)), (direction, changes))[1]

    hessian, by_states = jax.vmap(bend)(identity(len(x), x), slopes)
    for bends, rows in zip(together(by_states), changes, strict=True):
        hessian += _products(bends, rows)[:, 1:]
    return sums[1:, 1:], hessian


def _linearise(filter_at: FilterAt, x: Array, path: Array) -> _Linearised:
    size = len(path)

    def steps(x: Array, states: list[Array]) -> tuple[Array, list[Array]]:
        return filter_at(x).steps_from(states)

    def table_rows(direction: Array) -> tuple[Array, list[Array]]:
        changes = [jnp.full_like(path[0], step) for step in direction[:size]]
        values, slopes = jax.jvp(steps, (x, list(path)), (direction[size + 1 :], changes))
        first, (terms, *following) = values
        misses = (f - jnp.roll(row, -1) for f, row in zip(following, path, strict=True))
        values = first - path[:, 0], [terms, *misses]
        return jax.tree.map(partial(jnp.where, direction[size] == 1), values, slopes)

    first, tables = jax.vmap(table_rows)(identity(size + 1 + len(x), x))
    return _Linearised(together(tables), list(first[size:].T))


def _carry_forward(linearised: _Linearised) -> tuple[Array, list[Array]]:
    """A matrix whose first row is the log-likelihood and its gradient, and whose lower right part
    is the outer product. And for each entry of the state, shape (1 + k, T): its correction, and its
    slopes."""
    (of_terms, *of_states), first = linearised
    size, days = len(first), of_terms.shape[1]

    def chain_rule(table: Array, changes: list[Array]) -> Array:
        return table[size:] + sum(table[i] * change for i, change in enumerate(changes))

    def step(day: Array, carried: tuple[list[Array], list[Array]]) -> tuple[list[Array], ...]:
        changes, records = carried
        following = [chain_rule(_column(table, day), changes) for table in of_states]
        return following, jax.tree.map(partial(_with_column, day), records, changes)

    blank = first, [table[size:] for table in of_states]
    changes = one_kernel(lambda start: jax.lax.fori_loop(0, days, step, start)[1], blank)
    rows = chain_rule(of_terms, changes)
    weights, rows = together((jnp.where(np.arange(len(rows))[:, None] == 0, 1, rows), rows))
    return _products(weights, rows), changes


def _carry_back(tables: list[Array]) -> tuple[Array, Array]:
    """The multipliers of the first state, shape (n,), and of each day's next one, shape (n, T)."""
    size, days = len(tables) - 1, tables[0].shape[1]

    def step(count: Array, carried: tuple[Array, Array]) -> tuple[Array, Array]:
        (later, record), day = carried, days - 1 - count
        own, *links = (_column(table, day)[:size] for table in tables)
        earlier = own + sum(link * later[i] for i, link in enumerate(links))
        return earlier, _with_column(day, record, later)

    blank = jnp.zeros((size, days), tables[0].dtype)
    return one_kernel(partial(jax.lax.fori_loop, 0, days, step), (blank[:, 0], blank))


def _products(left: Array, right: Array) -> Array:
    """left @ right.T. For a few long rows, a CPU's library takes three times as long as a sum."""
    return (left[:, None] * right).sum(axis=-1) if len(left) <= _FEW_ROWS else left @ right.T


_column = partial(
    jax.lax.dynamic_index_in_dim, axis=-1, keepdims=False, allow_negative_indices=False
)


def _with_column(day: Array, values: Array, column: Array) -> Array:
    return jax.lax.dynamic_update_index_in_dim(
        values, column, day, values.ndim - 1, allow_negative_indices=False
    )
