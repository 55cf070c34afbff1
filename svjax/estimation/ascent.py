"""The loop that maximises a likelihood inside jit, and then probes the top for its curvature.

The probes are exact gradients at tiny steps from the optimum. They pass through the same copy of
the filter as the search, so the standard errors cost no compiling.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from svjax.estimation import optimizer
from svjax.estimation.optimizer import Evaluation, Search, choose
from svjax.filters.scan import Guess

PROBE_STEP = 1e-7
"""On the searched scale. The Hessian then has about six digits."""


class Surface(NamedTuple):
    """A likelihood over the positions that are searched."""

    values: Callable[[Array], Array]
    """The parameter vector at a position."""
    daily: Callable[[Array, Array, Guess | None], tuple[Array, Array]]
    """(values, a shift of the mean, a guess) -> the daily terms, and a trail, which may be
    empty."""
    is_reversed: bool = False
    """Whether a gradient is much cheaper than all the daily scores."""
    shifts: tuple[float, ...] = ()
    """Of the mean, in its standard errors: the last probes."""


class Probes(NamedTuple):
    """The optimum, then a step along each of its k axes, and then each of the shifts."""

    gradients: Array
    """Shape (probes + 1, k), along the position."""
    jacobians: Array
    """Shape (probes + 1, k, k): row i is the slope of the values along axis i."""
    outer_product: Array
    """Of the scores at the optimum."""


class Optimum(NamedTuple):
    """Where a search ended."""

    values: Array
    loglik: Array
    converged: Array
    evaluations: Array
    probes: Probes


class _Anchor(NamedTuple):
    """The trail at the best point, and its slopes along each axis."""

    trail: Array
    slopes: Array


class _Climb(NamedTuple):
    search: Search
    anchor: _Anchor
    probes: Probes
    probed: Array


def maximise(
    surface: Surface,
    starts: Array,
    is_interior: Callable[[Array], Array],
    probes: Array | int = 0,
    at_least: int = 1,
) -> Optimum:
    """Try the rows of `starts` in turn, until the best optimum is converged and off the bounds.

    `at_least` rows are tried in any case. Only the first so many `probes` are made.
    """

    def attempt(state: tuple[Array, Optimum]) -> tuple[Array, Optimum]:
        tried, best = state
        found = _climb(surface, starts[tried], probes)
        # A search that did not converge may be running off to where the likelihood is unbounded.
        higher = found.loglik > best.loglik + 1e-6
        better = jnp.where(found.converged == best.converged, higher, found.converged)
        evaluations = best.evaluations + found.evaluations
        return tried + 1, choose(better | (tried == 0), found, best)._replace(
            evaluations=evaluations
        )

    def unsatisfied(state: tuple[Array, Optimum]) -> Array:
        tried, best = state
        return (tried < len(starts)) & ~(
            best.converged & is_interior(best.values) & (tried >= at_least)
        )

    count, lowest = jnp.zeros((), jnp.int32), jnp.array(-jnp.inf, starts.dtype)
    nothing = Optimum(starts[0], lowest, jnp.array(False), count, _no_probes(surface, starts[0]))
    return jax.lax.while_loop(unsatisfied, attempt, (count, nothing))[1]


def daily_scores(daily: Callable[[Array], Array], at: Array) -> tuple[Array, Array]:
    """The daily terms, shape (T,), and their derivatives, shape (k, T)."""
    along = jax.vmap(lambda direction: jax.jvp(daily, (at,), (direction,)), out_axes=(None, 0))
    return along(np.eye(len(at), dtype=at.dtype))


def _climb(surface: Surface, start: Array, probes: Array | int) -> Optimum:
    size = len(start)
    shifts = jnp.asarray([0.0] * (size + 1) + list(surface.shifts), start.dtype)
    shape = jax.eval_shape(lambda x: surface.daily(x, x[0], None)[1], start).shape

    def iterate(climb: _Climb) -> _Climb:
        search, anchor, best = climb.search, climb.anchor, climb.search.point.position
        row = jnp.where(search.done, climb.probed + 1, 0)
        position, is_rough = optimizer.trial(search)
        step = jnp.where(jnp.arange(size) == row - 1, PROBE_STEP, 0)
        position = jnp.where(search.done, best + step, position)
        is_rough = jnp.where(search.done, row <= size, is_rough) & (anchor.trail.size > 0)
        trail = anchor.trail + sum(anchor.slopes[i] * (position - best)[i] for i in range(size))
        guess = Guess(trail, is_rough) if trail.size else None
        found, jacobian, here = _evaluate(surface, position, shifts[row], guess, search)

        following, accepted = optimizer.advance(search, found, is_rough)
        accepted &= ~search.done
        is_filled = (jnp.arange(len(shifts)) == row) & (accepted | search.done)
        filled = Probes(
            jnp.where(is_filled[:, None], found.gradient, climb.probes.gradients),
            jnp.where(is_filled[:, None, None], jacobian, climb.probes.jacobians),
            jnp.where(accepted, found.metric, climb.probes.outer_product),
        )
        following = choose(search.done, search, following)
        return _Climb(following, choose(accepted, here, anchor), filled, row)

    nowhere = _Anchor(jnp.zeros(shape, start.dtype), jnp.zeros((size, *shape), start.dtype))
    last = jax.lax.while_loop(
        lambda climb: ~climb.search.done | (climb.probed < probes),
        iterate,
        _Climb(optimizer.begin(start), nowhere, _no_probes(surface, start), jnp.zeros((), "int32")),
    )
    position, value, converged = optimizer.outcome(last.search)
    return Optimum(surface.values(position), value, converged, last.search.evaluations, last.probes)


def _evaluate(
    surface: Surface, position: Array, shift: Array, guess: Guess | None, search: Search
) -> tuple[Evaluation, Array, _Anchor]:
    def everything(x: Array) -> tuple[Array, Array, Array]:
        values = surface.values(x)
        return values, *surface.daily(values, shift, guess)

    def forward() -> tuple[Evaluation, Array, _Anchor]:
        (_, terms, trail), (jacobian, scores, slopes) = daily_scores(everything, position)  # type: ignore[arg-type]
        # One product gives the value, the gradient and the outer product.
        rows = jnp.concatenate([jnp.ones_like(terms)[None], scores])
        sums = rows @ jnp.concatenate([terms[None], scores]).T
        return Evaluation(sums[0, 0], sums[0, 1:], sums[1:, 1:]), jacobian, _Anchor(trail, slopes)

    def reverse() -> tuple[Evaluation, Array, _Anchor]:
        value, gradient = jax.value_and_grad(lambda x: everything(x)[1].sum())(position)
        jacobian, empty = daily_scores(surface.values, position)[1], position[:0]
        found = Evaluation(value, gradient, jnp.full_like(jacobian, jnp.nan))
        return found, jacobian, _Anchor(empty, jacobian[:, :0])

    if surface.is_reversed and guess is None:
        return jax.lax.cond(search.restart & ~search.done, forward, reverse)
    return forward()


def _no_probes(surface: Surface, like: Array) -> Probes:
    size = len(like)
    rows = 1 + size + len(surface.shifts)
    shapes = (rows, size), (rows, size, size), (size, size)
    return Probes(*(jnp.full(shape, jnp.nan, like.dtype) for shape in shapes))
