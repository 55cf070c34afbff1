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

from svjax.estimation.optimize import bfgs as bfgs
from svjax.estimation.optimize.bfgs import BFGSState, Evaluation, choose
from svjax.filters.scan import WarmStart

PROBE_STEP = 1e-7
"""On the searched scale. The Hessian then has about six digits."""


class Objective(NamedTuple):
    """A likelihood over the positions that are searched."""

    values: Callable[[Array], Array]
    """The parameter vector at a position."""
    daily: Callable[[Array, Array, WarmStart | None], tuple[Array, Array]]
    """(values, a shift of the mean, a guess) -> the daily terms, and a path, which may be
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


class Estimate(NamedTuple):
    """What a search or another estimator returns, in the units of the data that it was given."""

    values: Array
    """Shape (k,), in the order of the method's `space`."""
    loglik: Array
    converged: Array
    evaluations: Array
    flags: Array | int = 0
    """Bit i stands for the method's `flag_messages[i]`."""
    probes: Probes | None = None


class _Linearisation(NamedTuple):
    """The path at the best point, and its slopes along each axis."""

    path: Array
    slopes: Array


class _LoopState(NamedTuple):
    search: BFGSState
    linearisation: _Linearisation
    probes: Probes
    probed: Array


def maximise(
    objective: Objective,
    starts: Array,
    is_interior: Callable[[Array], Array],
    probes: Array | int = 0,
    at_least: int = 1,
) -> Estimate:
    """Try the rows of `starts` in turn, until the best optimum is converged and off the bounds.

    `at_least` rows are tried in any case. Only the first so many `probes` are made.
    """

    def attempt(state: tuple[Array, Estimate]) -> tuple[Array, Estimate]:
        tried, best = state
        found = _search_from(objective, starts[tried], probes)
        # A search that did not converge may be running off to where the likelihood is unbounded.
        higher = found.loglik > best.loglik + 1e-6
        better = jnp.where(found.converged == best.converged, higher, found.converged)
        evaluations = best.evaluations + found.evaluations
        return tried + 1, choose(better | (tried == 0), found, best)._replace(
            evaluations=evaluations
        )

    def unsatisfied(state: tuple[Array, Estimate]) -> Array:
        tried, best = state
        return (tried < len(starts)) & ~(
            best.converged & is_interior(best.values) & (tried >= at_least)
        )

    count = jnp.zeros((), jnp.int32)
    lowest = jnp.array(-jnp.inf, starts.dtype)
    no_probes = _no_probes(objective, starts[0])
    nothing = Estimate(starts[0], lowest, jnp.array(False), count, count, no_probes)
    return jax.lax.while_loop(unsatisfied, attempt, (count, nothing))[1]


def daily_scores(daily: Callable[[Array], Array], at: Array) -> tuple[Array, Array]:
    """The daily terms, shape (T,), and their derivatives, shape (k, T)."""
    along = jax.vmap(lambda direction: jax.jvp(daily, (at,), (direction,)), out_axes=(None, 0))
    return along(np.eye(len(at), dtype=at.dtype))


def _search_from(objective: Objective, start: Array, probes: Array | int) -> Estimate:
    size = len(start)
    shifts = jnp.asarray([0.0] * (size + 1) + list(objective.shifts), start.dtype)
    shape = jax.eval_shape(lambda x: objective.daily(x, x[0], None)[1], start).shape

    def evaluate_next(state: _LoopState) -> _LoopState:
        search = state.search
        linearisation = state.linearisation
        best = state.search.iterate.position
        row = jnp.where(search.done, state.probed + 1, 0)
        position, is_rough = bfgs.trial(search)
        step = jnp.where(jnp.arange(size) == row - 1, PROBE_STEP, 0)
        position = jnp.where(search.done, best + step, position)
        is_rough = jnp.where(search.done, row <= size, is_rough) & (linearisation.path.size > 0)
        path = linearisation.path + sum(
            linearisation.slopes[i] * (position - best)[i] for i in range(size)
        )
        warm_start = WarmStart(path, is_rough) if path.size else None
        found, jacobian, here = _evaluate(objective, position, shifts[row], warm_start, search)

        following, accepted = bfgs.advance(search, found, is_rough)
        accepted &= ~search.done
        is_filled = (jnp.arange(len(shifts)) == row) & (accepted | search.done)
        filled = Probes(
            jnp.where(is_filled[:, None], found.gradient, state.probes.gradients),
            jnp.where(is_filled[:, None, None], jacobian, state.probes.jacobians),
            jnp.where(accepted, found.metric, state.probes.outer_product),
        )
        following = choose(search.done, search, following)
        return _LoopState(following, choose(accepted, here, linearisation), filled, row)

    nowhere = _Linearisation(jnp.zeros(shape, start.dtype), jnp.zeros((size, *shape), start.dtype))
    last = jax.lax.while_loop(
        lambda state: ~state.search.done | (state.probed < probes),
        evaluate_next,
        _LoopState(
            bfgs.begin(start), nowhere, _no_probes(objective, start), jnp.zeros((), "int32")
        ),
    )
    position, value, converged = bfgs.outcome(last.search)
    values = objective.values(position)
    evaluations = last.search.evaluations
    return Estimate(values, value, converged, evaluations, jnp.zeros_like(evaluations), last.probes)


def _evaluate(
    objective: Objective,
    position: Array,
    shift: Array,
    warm_start: WarmStart | None,
    search: BFGSState,
) -> tuple[Evaluation, Array, _Linearisation]:
    def everything(x: Array) -> tuple[Array, Array, Array]:
        values = objective.values(x)
        return values, *objective.daily(values, shift, warm_start)

    def forward() -> tuple[Evaluation, Array, _Linearisation]:
        (_, terms, path), (jacobian, scores, slopes) = daily_scores(everything, position)  # type: ignore[arg-type]
        # One product gives the value, the gradient and the outer product.
        rows = jnp.concatenate([jnp.ones_like(terms)[None], scores])
        sums = rows @ jnp.concatenate([terms[None], scores]).T
        return (
            Evaluation(sums[0, 0], sums[0, 1:], sums[1:, 1:]),
            jacobian,
            _Linearisation(path, slopes),
        )

    def reverse() -> tuple[Evaluation, Array, _Linearisation]:
        value, gradient = jax.value_and_grad(lambda x: everything(x)[1].sum())(position)
        jacobian = daily_scores(objective.values, position)[1]
        empty = position[:0]
        found = Evaluation(value, gradient, jnp.full_like(jacobian, jnp.nan))
        return found, jacobian, _Linearisation(empty, jacobian[:, :0])

    if objective.is_reversed and warm_start is None:
        return jax.lax.cond(search.restart & ~search.done, forward, reverse)
    return forward()


def _no_probes(objective: Objective, like: Array) -> Probes:
    size = len(like)
    rows = 1 + size + len(objective.shifts)
    shapes = (rows, size), (rows, size, size), (size, size)
    return Probes(*(jnp.full(shape, jnp.nan, like.dtype) for shape in shapes))
