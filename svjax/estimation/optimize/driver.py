"""The loop that maximises a likelihood inside jit, with any optax optimizer.

The optimizer minimises the loss, which is minus the log-likelihood. The loop judges convergence, in
the same way for all: by the score statistic, which is the squared gradient in the metric of the
daily scores' outer product. That is about the squared distance from the maximum in standard errors,
whatever the scale of the parameters.

The loop then probes the top for its curvature, by exact gradients at tiny steps. They pass through
the same copy of the filter as the search, so the standard errors cost no compiling.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array

from svjax.estimation.optimize.bfgs import BFGSState, Iterate, bfgs, choose, times
from svjax.estimation.optimize.monitor import monitored
from svjax.estimation.optimize.options import TOLERANCE, Search
from svjax.estimation.optimize.records import (
    PROBE_STEP,
    RIDGE,
    Estimate,
    Objective,
    Probes,
    daily_scores,
)
from svjax.filters.scan import WarmStart

_STALLED = 1e-4
"""A score statistic that will do, once rounding errors leave no step that lowers the loss."""
_KINK = (2e-3, 1e-5)
"""Skewed errors put tiny kinks into a quadrature, and a maximum can lie on one. There the statistic
stays under the first figure, and a step that was cut twice gains less than the second."""
_SHARP_KINK = (0.25, 1e-7)
"""A strong skew makes the kinks larger. The statistic may then stay as high as the first figure,
once BFGS has learnt the kink and expects to gain less than the second."""
_LEAST_ROUGH_DECREMENT, _LONGEST_ROUGH_STEP = 2e-4, 0.35
"""A rough evaluation will do after a step that is short, but not so short as to be the last."""
_ROUGH_ERROR = 0.03
"""What its value may be off by, as a share of the decrement before that step."""


class _Linearisation(NamedTuple):
    """The filter's path at a position, and its slopes along each axis."""

    path: Array
    slopes: Array


class _Evaluation(NamedTuple):
    loss: Array
    gradient: Array
    outer_product: Array
    """Of the daily scores. It may be NaN unless the optimizer `restarts`."""
    jacobian: Array
    """Of the values."""
    linearisation: _Linearisation


class _SearchState(NamedTuple):
    position: Array
    """The next to evaluate."""
    optimizer: tuple[BFGSState, optax.OptState]
    linearisation: _Linearisation
    """At the best position."""
    steps: Array
    is_at_top: Array


class _LoopState(NamedTuple):
    search: _SearchState
    probes: Probes
    probed: Array


def maximise(
    objective: Objective,
    starts: Array,
    is_interior: Callable[[Array], Array],
    search: Search,
    probes: Array | int = 0,
    at_least: int = 1,
) -> Estimate:
    """Try the rows of `starts` in turn, until the best optimum is converged and off the bounds.

    `at_least` rows are tried in any case. Only the first so many `probes` are made.
    """

    def attempt(state: tuple[Array, Estimate]) -> tuple[Array, Estimate]:
        tried, best = state
        found = _search_from(objective, starts[tried], search, probes)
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


def _search_from(
    objective: Objective, start: Array, search: Search, probes: Array | int
) -> Estimate:
    is_bfgs = search.optimizer is None
    # Either way the state begins with a `BFGSState`, which holds the best point.
    optimizer = optax.chain(bfgs(), optax.identity()) if is_bfgs else monitored(search.optimizer)
    decrement = 2 * (TOLERANCE if search.tolerance is None else search.tolerance)
    size, zero = len(start), jnp.zeros((), start.dtype)
    shifts = jnp.asarray([0.0] * (size + 1) + list(objective.shifts), start.dtype)
    shape = jax.eval_shape(lambda x: objective.daily(x, x[0], None)[1], start).shape
    has_path = 0 not in shape

    def loss(position: Array) -> Array:
        return -objective.daily(objective.values(position), zero, None)[0].sum()

    def is_over(state: _SearchState) -> Array:
        return state.is_at_top | state.optimizer[0].is_stuck | (state.steps >= search.step_limit)

    def advance(state: _SearchState, found: _Evaluation, is_rough: Array) -> _SearchState:
        before = state.optimizer[0]
        updates, after = optimizer.update(
            found.gradient,
            state.optimizer,
            state.position,
            value=found.loss,
            grad=found.gradient,
            value_fn=loss,
            preconditioner=_inverse(found.outer_product),
            error=jnp.where(is_rough, _ROUGH_ERROR * before.best.decrement, 0),
        )
        accepted = after[0].was_accepted
        is_at_top = accepted & ~is_rough & _is_at_top(after[0].best, decrement)
        return _SearchState(
            optax.apply_updates(state.position, updates),
            after,
            choose(accepted, found.linearisation, state.linearisation),
            state.steps + 1,
            is_at_top | _is_at_kink(before, found.loss),
        )

    def evaluate_next(loop: _LoopState) -> _LoopState:
        state, is_probe = loop.search, is_over(loop.search)
        row = jnp.where(is_probe, loop.probed + 1, 0)
        along = jnp.where(jnp.arange(size) == row - 1, PROBE_STEP, 0)
        position = jnp.where(is_probe, state.optimizer[0].best.position + along, state.position)
        guess, is_rough = None, jnp.array(False)
        if has_path and is_bfgs:
            is_rough = jnp.where(
                is_probe, row <= size, _may_be_rough(state.optimizer[0], decrement)
            )
            guess = WarmStart(_path_at(position, state), is_rough)
        needs_scores = None
        if objective.is_reversed and not has_path:
            needs_scores = state.optimizer[0].restarts & ~is_probe
        found = _evaluate(objective, position, shifts[row], guess, needs_scores)

        following = advance(state, found, is_rough)
        accepted = following.optimizer[0].was_accepted & ~is_probe
        is_filled = (jnp.arange(len(shifts)) == row) & (accepted | is_probe)
        filled = Probes(
            jnp.where(is_filled[:, None], -found.gradient, loop.probes.gradients),
            jnp.where(is_filled[:, None, None], found.jacobian, loop.probes.jacobians),
            jnp.where(accepted, found.outer_product, loop.probes.outer_product),
        )
        return _LoopState(choose(is_probe, state, following), filled, row)

    count = jnp.zeros((), jnp.int32)
    nowhere = _Linearisation(jnp.zeros(shape, start.dtype), jnp.zeros((size, *shape), start.dtype))
    first = _SearchState(start, optimizer.init(start), nowhere, count, jnp.array(False))
    last = jax.lax.while_loop(
        lambda loop: ~is_over(loop.search) | (loop.probed < probes),
        evaluate_next,
        _LoopState(first, _no_probes(objective, start), count),
    )
    position, loglik, converged = _outcome(last.search, decrement)
    values = objective.values(position)
    return Estimate(values, loglik, converged, last.search.steps, count, last.probes)


def _outcome(state: _SearchState, decrement: float) -> tuple[Array, Array, Array]:
    """The position and the log-likelihood at which a search ended, and whether it converged."""
    best, is_stuck = state.optimizer[0].best, state.optimizer[0].is_stuck
    enough = jnp.where(is_stuck, max(_STALLED, 25 * decrement), 25 * decrement)
    converged = state.is_at_top | ((_score_statistic(best) < enough) & jnp.isfinite(best.value))
    # A last step that is this short need not be evaluated.
    is_short = (best.decrement < 2 * TOLERANCE) & (jnp.abs(best.direction).max() < 0.01)
    step = jnp.where(is_short, best.direction, 0)
    return best.position + step, -best.value - (step * best.gradient).sum() / 2, converged


def _score_statistic(best: Iterate) -> Array:
    return (best.gradient * times(best.preconditioner, best.gradient)).sum()


def _is_at_top(best: Iterate, decrement: float) -> Array:
    """The statistic is small early on the way to a bound, where the scores vanish. The optimizer's
    own decrement is not, so both must be; or else the statistic far smaller."""
    statistic = _score_statistic(best)
    is_settled = (best.decrement < decrement) & (statistic < 4 * decrement)
    return is_settled | (statistic < decrement / 400)


def _is_at_kink(state: BFGSState, loss: Array) -> Array:
    """Whether this trial of a line search shows that the best point is a maximum on a kink."""
    best, statistic = state.best, _score_statistic(state.best)
    is_sharp = (statistic < _SHARP_KINK[0]) & (best.decrement < _SHARP_KINK[1])
    is_near = (statistic < _KINK[0]) | is_sharp
    return (state.backtracks >= 2) & is_near & (jnp.abs(loss - best.value) < _KINK[1])


def _may_be_rough(state: BFGSState, decrement: float) -> Array:
    """Whether an error of the step's square will do at the next trial."""
    is_short = jnp.abs(state.best.direction).max() < _LONGEST_ROUGH_STEP
    is_far_from_top = state.best.decrement > max(_LEAST_ROUGH_DECREMENT, 50 * decrement)
    return (state.step == 1) & is_short & is_far_from_top


def _path_at(position: Array, state: _SearchState) -> Array:
    """The best position's path, moved along its slopes. It can stand in for the filter's scan."""
    path, slopes = state.linearisation
    moved = position - state.optimizer[0].best.position
    return path + sum(slopes[i] * moved[i] for i in range(len(moved)))


def _evaluate(
    objective: Objective,
    position: Array,
    shift: Array,
    guess: WarmStart | None,
    needs_scores: Array | None,
) -> _Evaluation:
    """By forward derivatives; or by reverse ones, when `needs_scores` is given and false."""

    def everything(x: Array) -> tuple[Array, Array, Array]:
        values = objective.values(x)
        return values, *objective.daily(values, shift, guess)

    def forward() -> _Evaluation:
        (_, terms, path), (jacobian, scores, slopes) = daily_scores(everything, position)  # type: ignore[arg-type]
        # One product gives the value, the gradient and the outer product.
        rows = jnp.concatenate([jnp.ones_like(terms)[None], scores])
        sums = rows @ jnp.concatenate([terms[None], scores]).T
        here = _Linearisation(path, slopes)
        return _Evaluation(-sums[0, 0], -sums[0, 1:], sums[1:, 1:], jacobian, here)

    def reverse() -> _Evaluation:
        loss, gradient = jax.value_and_grad(lambda x: -everything(x)[1].sum())(position)
        jacobian = daily_scores(objective.values, position)[1]
        nothing = _Linearisation(position[:0], jacobian[:, :0])
        return _Evaluation(loss, gradient, jnp.full_like(jacobian, jnp.nan), jacobian, nothing)

    return forward() if needs_scores is None else jax.lax.cond(needs_scores, forward, reverse)


def _no_probes(objective: Objective, like: Array) -> Probes:
    size = len(like)
    rows = 1 + size + len(objective.shifts)
    shapes = (rows, size), (rows, size, size), (size, size)
    return Probes(*(jnp.full(shape, jnp.nan, like.dtype) for shape in shapes))


def _inverse(outer_product: Array) -> Array:
    """With a ridge, and by the sweep operator. LAPACK would do, but loading it costs a first fit
    more than this."""
    size = len(outer_product)

    def sweep(pivot: Array, matrix: Array) -> Array:
        row = jax.lax.dynamic_index_in_dim(matrix, pivot, 0, False, allow_negative_indices=False)
        is_pivot = jnp.arange(size) == pivot
        divisor = (row * is_pivot).sum()
        edge = jnp.where(is_pivot, -1, row)
        return jnp.where(is_pivot[:, None] | is_pivot, 0, matrix) - edge[:, None] * edge / divisor

    ridged = outer_product + RIDGE * jnp.eye(size, dtype=outer_product.dtype)
    return -jax.lax.fori_loop(0, size, sweep, ridged)
