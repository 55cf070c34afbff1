"""The search for one series: a loop around the driver, with one copy of the filter in it.

After a short step the last pass's states, moved along their slopes, stand in for the filter's
scan. The pass corrects them, and so shows how good they were. A closing pass at the answer gives
its log-likelihood and its states, from which the Hessian starts.
"""

from collections.abc import Callable
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import optax
from jax import Array

from svjax.estimation.optimize.bfgs import bfgs, choose, resumed
from svjax.estimation.optimize.driver import Driver, Evaluation, SearchState
from svjax.estimation.optimize.monitor import monitored
from svjax.estimation.optimize.options import TOLERANCE, Search
from svjax.estimation.optimize.records import RIDGE, Estimate, Objective, daily_scores
from svjax.filters.gaussian import GaussianFilter
from svjax.filters.scan import WarmStart, scanned_unless_guessed
from svjax.filters.sensitivity import Sensitivity, sensitivity
from svjax.runtime import lanes

_LONGEST_ROUGH_STEP, _LONGEST_CLOSING_STEP = 0.35, 0.01
"""The steps after which the moved states will do."""
_NEGLIGIBLE_STEP = 2e-5
"""After it they are off by under 1e-9, and need no closing pass."""
_ROUGH_ERROR = 0.03
"""What the loss may then be off by, as a share of the decrement before that step."""
_EXACT_CORRECTION = 1e-5
"""States whose correction has a smaller root mean square count as exact."""
_SEARCHING, _CLOSING, _DONE = range(3)


class _LoopState(NamedTuple):
    search: SearchState
    phase: Array
    loglik: Array
    converged: Array
    guess: WarmStart
    """For the next position."""


def maximise(
    objective: Objective,
    starts: Array,
    is_interior: Callable[[Array], Array],
    search: Search,
    at_least: int = 1,
    inverse_hessian: Array | None = None,
) -> Estimate:
    """Try the rows of `starts` in turn, until the best optimum is converged and off the bounds.

    `at_least` rows are tried in any case. An `inverse_hessian` that is not NaN is that of an
    earlier `Estimate`, whose values are the first start. That start may then be the only one, and
    has no closing pass: its path is good to about 1e-7.
    """

    def attempt(state: tuple[Array, Estimate]) -> tuple[Array, Estimate]:
        tried, best = state
        learnt = jnp.where(tried == 0, known, jnp.nan)
        # Under vmap, every search of the batch runs this step as long as any of them is unfinished.
        found = _search_from(objective, starts[tried], learnt, search, blank, unsatisfied(state))
        # A search that did not converge may be running off to where the likelihood is unbounded.
        higher = found.loglik > best.loglik + 1e-6
        better = jnp.where(found.converged == best.converged, higher, found.converged)
        evaluations = best.evaluations + found.evaluations
        return tried + 1, choose(better | (tried == 0), found, best)._replace(
            evaluations=evaluations
        )

    def unsatisfied(state: tuple[Array, Estimate]) -> Array:
        tried, best = state
        is_enough = (tried >= at_least) | jnp.isfinite(known[0, 0])
        return (tried < len(starts)) & ~(best.converged & is_interior(best.values) & is_enough)

    unknown = jnp.full((starts.shape[1],) * 2, jnp.nan, starts.dtype)
    known = unknown if inverse_hessian is None else inverse_hessian
    count = jnp.zeros((), jnp.int32)
    lowest = jnp.array(-jnp.inf, starts.dtype)
    like = objective.filter_at(starts[0])
    blank = starts[0, :0] if like is None else like.blank_path()
    nothing = Estimate(starts[0], lowest, jnp.array(False), count, count, blank, unknown)
    return jax.lax.while_loop(unsatisfied, attempt, (count, nothing))[1]


def _search_from(
    objective: Objective,
    start: Array,
    learnt: Array,
    search: Search,
    blank: Array,
    is_wanted: Array,
) -> Estimate:
    """`blank` has the shape of the filter's path."""
    is_bfgs, has_path = search.optimizer is None, blank.size > 0
    optimizer = optax.chain(bfgs(), optax.identity()) if is_bfgs else monitored(search.optimizer)
    is_resumed = is_bfgs & jnp.isfinite(learnt[0, 0])
    driver = Driver(optimizer, search.tolerance or TOLERANCE, search.step_limit)

    def loss(position: Array) -> Array:
        return -objective.daily(objective.values(position)).sum()

    def decide(loop: _LoopState, found: Sensitivity, is_exact: Array) -> _LoopState:
        """The next position, with a guess at its path."""
        before, is_closing = loop.search, loop.phase == _CLOSING
        error = jnp.where(is_exact, 0, _ROUGH_ERROR * before.record.best.decrement)
        evaluation = Evaluation(
            -found.loglik, -found.gradient, _inverse(found.outer_product), error
        )
        after = driver.advance(before, evaluation, loss)
        is_over = driver.is_over(after)
        answer, loglik, converged = driver.outcome(after)
        position = jnp.where(is_over, answer, after.position)
        position = jnp.where(is_closing, before.position, position)
        moved = position - before.position
        path = found.path + sum(found.slopes[i] * moved[i] for i in range(len(moved)))
        step = jnp.abs(moved).max()
        will_do = jnp.where(
            is_over,
            is_exact & (step < _LONGEST_CLOSING_STEP),
            (after.record.step == 1) & (step < _LONGEST_ROUGH_STEP),
        )
        will_do &= jnp.isfinite(found.loglik + found.gradient.sum())
        is_there = will_do & (is_resumed | (step < _NEGLIGIBLE_STEP))
        ending = jnp.where(is_there, _DONE, _CLOSING) if has_path else _DONE
        return _LoopState(
            after._replace(position=position),
            jnp.where(is_closing, _DONE, jnp.where(is_over, ending, loop.phase)),
            jnp.where(is_closing, found.loglik, loglik),
            jnp.where(is_closing, loop.converged, converged),
            WarmStart(path, will_do),
        )

    def evaluate_next(loop: _LoopState) -> _LoopState:
        position = loop.search.position
        guess = loop.guess if has_path and is_bfgs else None
        needs_scores = None
        if objective.is_reversed and not has_path:
            needs_scores = loop.search.record.restarts
        found = _run_filter(objective, position, guess, needs_scores)
        is_exact = jnp.array(True) if guess is None else _was_exact(guess, found.path)
        return decide(loop, found, is_exact)

    no = jnp.array(False)
    phase = jnp.where(is_wanted, _SEARCHING, _DONE).astype(jnp.int32)
    fresh = driver.start(start)
    record = choose(is_resumed, resumed(fresh.record, learnt), fresh.record)
    first = _LoopState(fresh._replace(record=record), phase, start[0], no, WarmStart(blank, no))
    last = lanes.while_loop(lambda x: x.phase != _DONE, evaluate_next, first, objective.cpu_lanes)
    loglik = jnp.where(jnp.isnan(last.loglik), -jnp.inf, last.loglik)
    values, steps = objective.values(last.search.position), last.search.steps
    kept = last.guess.path, last.search.record.best.inverse_hessian
    return Estimate(values, loglik, last.converged, steps, jnp.zeros_like(steps), *kept)


def _was_exact(guess: WarmStart, corrected: Array) -> Array:
    least = max(_EXACT_CORRECTION, 100 * float(jnp.finfo(corrected.dtype).eps))
    change = (corrected - guess.path).ravel()
    return ~guess.is_used | (change @ change < least**2 * change.size)


def _run_filter(
    objective: Objective, position: Array, guess: WarmStart | None, needs_scores: Array | None
) -> Sensitivity:
    """Evaluate the objective by forward derivatives; or by reverse ones, when `needs_scores` is
    given and false. The outer product is then NaN."""

    def filter_at(x: Array) -> GaussianFilter:
        return cast("GaussianFilter", objective.filter_at(objective.values(x)))

    here = objective.filter_at(objective.values(position))
    if here is not None and here.has_tiny_state:
        path = scanned_unless_guessed(guess, lambda: here.loglik_and_path(None)[1])
        return sensitivity(filter_at, position, path)

    def daily(x: Array) -> tuple[Array, Array]:
        if here is None:
            return objective.daily(objective.values(x)), x[:0]
        return filter_at(x).loglik_and_path(guess)

    def forward() -> Sensitivity:
        (terms, path), (scores, slopes) = daily_scores(daily, position)
        return Sensitivity(terms.sum(), scores.sum(axis=1), scores @ scores.T, path, slopes)

    def reverse() -> Sensitivity:
        loglik, gradient = jax.value_and_grad(lambda x: daily(x)[0].sum())(position)
        unknown = jnp.full((len(position),) * 2, jnp.nan, position.dtype)
        return Sensitivity(loglik, gradient, unknown, position[:0], unknown[:, :0])

    return forward() if needs_scores is None else jax.lax.cond(needs_scores, forward, reverse)


def _inverse(outer_product: Array) -> Array:
    """The inverse of the outer product, with a ridge, and by the sweep operator.

    LAPACK would do, but loading it costs a first fit more than this.
    """
    size = len(outer_product)

    def sweep(pivot: Array, matrix: Array) -> Array:
        row = jax.lax.dynamic_index_in_dim(matrix, pivot, 0, False, allow_negative_indices=False)
        is_pivot = jnp.arange(size) == pivot
        divisor = (row * is_pivot).sum()
        edge = jnp.where(is_pivot, -1, row)
        return jnp.where(is_pivot[:, None] | is_pivot, 0, matrix) - edge[:, None] * edge / divisor

    ridged = outer_product + RIDGE * jnp.eye(size, dtype=outer_product.dtype)
    return -jax.lax.fori_loop(0, size, sweep, ridged)
