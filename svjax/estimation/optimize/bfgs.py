"""BFGS for a likelihood, started and refreshed from the outer product of its daily scores.

It is a pure state machine: `trial` says where to evaluate, and `advance` takes what was found. So
the caller's loop holds one copy of the filter. A library's line search would put further copies
into the program, and compiling is most of a first fit.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from svjax.runtime.precision import Tree

_DECREMENT = 4e-6
"""On Newton's: 0.002 standard errors from the optimum, before a last step that is not evaluated."""
_TOLERANCE = 1e-8
"""On the squared gradient in the scores' metric, for a search that creeps up to a bound."""
_STALLED_TOLERANCE = 1e-4
"""The same, once rounding errors leave no step that raises the value."""
_KINK = (2e-3, 1e-5)
"""Skewed errors put tiny kinks into a quadrature, and a maximum can lie on one. There the squared
gradient stays under the first figure, and a step that was cut twice gains less than the second."""
_SHARP_KINK = (0.25, 1e-7)
"""A strong skew makes the kinks larger. The squared gradient may then stay as high as the first
figure, once BFGS has learnt the kink and expects to gain less than the second."""
_LEAST_ROUGH_DECREMENT, _LONGEST_ROUGH_STEP = 2e-4, 0.35
"""A rough evaluation will do after a step that is short, but not so short as to be the last."""
_ROUGH_ERROR = 0.03
"""What its value may be off by, as a share of the decrement before that step."""
_RIDGE = 0.1
_LONGEST_STEP = 2.0
_STEPS_PER_METRIC = 16
_BACKTRACKS = 12
_MOST_EVALUATIONS = 300


class Evaluation(NamedTuple):
    """The likelihood at one position."""

    value: Array
    gradient: Array
    metric: Array
    """The outer product of the scores. It may be NaN unless the search is to `restart`."""


class Iterate(NamedTuple):
    """The best point so far, and the way on from it."""

    position: Array
    value: Array
    gradient: Array
    inverse_metric: Array
    inverse_hessian: Array
    direction: Array
    slope: Array
    squared_gradient: Array
    age: Array
    """Steps taken since the last restart."""
    error: Array
    """Of the value. It is 0 unless the evaluation was rough."""


class BFGSState(NamedTuple):
    """All that the search remembers."""

    iterate: Iterate
    step: Array
    restart: Array
    backtracks: Array
    evaluations: Array
    done: Array
    is_at_kink: Array


def begin(start: Array) -> BFGSState:
    """A search from `start`, shape (k,)."""
    zeros = jnp.zeros_like(start)
    identity = jnp.eye(len(start), dtype=start.dtype)
    zero = jnp.zeros((), start.dtype)
    count = jnp.zeros((), jnp.int32)
    no = jnp.array(False)
    iterate = Iterate(
        start, zero - jnp.inf, zeros, identity, identity, zeros, zero, zero + 1, count, zero
    )
    return BFGSState(iterate, zero, ~no, count, count, no, no)


def trial(search: BFGSState) -> tuple[Array, Array]:
    """Where to evaluate next, and whether an error of the step's square would do."""
    old = search.iterate
    is_short = jnp.abs(old.direction).max() < _LONGEST_ROUGH_STEP
    may_be_rough = (search.step == 1) & is_short & (old.slope > _LEAST_ROUGH_DECREMENT)
    return old.position + search.step * old.direction, may_be_rough


def advance(search: BFGSState, found: Evaluation, is_rough: Array) -> tuple[BFGSState, Array]:
    """The search after an evaluation at its `trial`, and whether that is now its best point."""
    old, step, value = search.iterate, search.step, found.value
    gain = step * old.slope
    slack = old.error + 1e-14 * jnp.abs(old.value)
    was_rough = old.error > 0
    accepted = (step == 0) | (value >= old.value + 1e-4 * gain - slack)
    accepted &= jnp.isfinite(value + found.gradient.sum())
    new = _next_iterate(search, found, is_rough)

    # The top of the parabola through the two values and the slope, kept to a safe range.
    shrink = jnp.fmin(jnp.fmax(gain / (gain + old.value - value) / 2, 0.1), 0.5)
    # A rough point may be to blame, and is evaluated again before any step is cut.
    stuck = ~accepted & ((search.backtracks >= _BACKTRACKS) | (step == 0) | was_rough)
    hopeless = stuck & (((old.age == 0) & ~was_rough) | (step == 0))
    is_sharp = (old.squared_gradient < _SHARP_KINK[0]) & (old.slope < _SHARP_KINK[1])
    is_at_kink = (search.backtracks >= 2) & ((old.squared_gradient < _KINK[0]) | is_sharp)
    is_at_kink &= jnp.abs(value - old.value) < _KINK[1]
    is_at_top = (new.squared_gradient < _TOLERANCE) | (
        (new.slope < _DECREMENT) & (new.squared_gradient < 4 * _DECREMENT)
    )
    evaluations = search.evaluations + 1
    failed = hopeless | (evaluations >= _MOST_EVALUATIONS)
    following = BFGSState(
        iterate=choose(accepted, new, old),
        step=jnp.where(accepted, 1, jnp.where(stuck, 0, step * shrink)),
        restart=jnp.where(accepted, new.age + 1 >= _STEPS_PER_METRIC, search.restart | stuck),
        backtracks=jnp.where(accepted | stuck, 0, search.backtracks + 1),
        evaluations=evaluations,
        done=(accepted & is_at_top & ~is_rough) | failed | is_at_kink,
        is_at_kink=is_at_kink,
    )
    return following, accepted


def outcome(search: BFGSState) -> tuple[Array, Array, Array]:
    """The position and the value at which a search ended, and whether it converged."""
    best = search.iterate
    converged = (best.squared_gradient < _STALLED_TOLERANCE) | search.is_at_kink
    is_safe = (best.slope < _DECREMENT) & (jnp.abs(best.direction).max() < 0.01)
    last = jnp.where(is_safe, best.direction, 0)
    return best.position + last, best.value + jnp.where(is_safe, best.slope / 2, 0), converged


def choose(condition: Array, if_true: Tree, if_false: Tree) -> Tree:
    """One of two pytrees."""
    return jax.tree.map(lambda a, b: jax.lax.select(condition, a, b), if_true, if_false)


def _next_iterate(search: BFGSState, found: Evaluation, is_rough: Array) -> Iterate:
    old, gradient = search.iterate, found.gradient
    moved = search.step * old.direction
    turned = old.gradient - gradient
    fresh = _inverse(found.metric + _RIDGE * jnp.eye(len(moved), dtype=moved.dtype))
    has_metric = jnp.isfinite(fresh.sum())
    inverse_metric = jnp.where(has_metric, fresh, old.inverse_metric)
    # After a long step the new scores know the curvature better than the old steps do.
    is_far = has_metric & (search.step**2 * old.slope > 0.25) & (old.age < 6)
    inverse = jnp.where(search.restart | is_far, inverse_metric, old.inverse_hessian)

    bend, expected = (moved * turned).sum(), _times(inverse, turned)
    half = moved * (1 + (turned * expected).sum() / bend) / 2 - expected
    updated = inverse + (moved[:, None] * half + half[:, None] * moved) / bend
    # Where the likelihood is not concave, the update would point downhill: forget what was learnt.
    inverse = jnp.where(bend > 0, updated, inverse_metric)
    direction = _times(inverse, gradient)
    direction /= jnp.maximum(1, jnp.abs(direction).max() / _LONGEST_STEP)
    return Iterate(
        old.position + moved, found.value, gradient, inverse_metric, inverse, direction,
        slope=(direction * gradient).sum(),
        squared_gradient=(gradient * _times(inverse_metric, gradient)).sum(),
        age=jnp.where(search.restart, 0, old.age + 1),
        error=jnp.where(is_rough, _ROUGH_ERROR * old.slope, 0),
    )  # fmt: skip


def _inverse(metric: Array) -> Array:
    """By the sweep operator. LAPACK would do, but loading it costs a first fit more than this."""

    def sweep(pivot: Array, matrix: Array) -> Array:
        row = jax.lax.dynamic_index_in_dim(matrix, pivot, 0, False, allow_negative_indices=False)
        is_pivot = jnp.arange(len(metric)) == pivot
        size = (row * is_pivot).sum()
        edge = jnp.where(is_pivot, -1, row)
        return jnp.where(is_pivot[:, None] | is_pivot, 0, matrix) - edge[:, None] * edge / size

    return -jax.lax.fori_loop(0, len(metric), sweep, metric)


def _times(matrix: Array, vector: Array) -> Array:
    return (matrix * vector).sum(-1)
