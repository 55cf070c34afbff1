"""Maximising a likelihood inside jit: optax's L-BFGS, preconditioned by the daily scores.

optax's line searches would each put further copies of the filter into the program, and compiling
is most of a first fit. So backtracking is folded into the one loop, which evaluates in one place.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import optax
from jax import Array

Tree = TypeVar("Tree")
Objective = Callable[[Array, Array], tuple[Array, Array, Array]]
"""(position, wants_metric) -> (value, gradient, outer product of the scores if it is wanted)."""

_TOLERANCE = 1e-8
"""On the squared gradient in the scores' metric: 1e-4 standard errors from the optimum."""
_STALLED_TOLERANCE = 1e-4
"""The same, once rounding errors leave no step that raises the value."""
_KINK = (2e-3, 1e-5)
"""Skewed errors put tiny kinks into a quadrature, and a maximum can lie on one. There the squared
gradient stays under the first figure, and a step that was cut twice gains less than the second."""
_RIDGE = 0.1
_LONGEST_STEP = 2.0
_STEPS_PER_METRIC = 12
_BACKTRACKS = 12
_MOST_EVALUATIONS = 300


class Optimum(NamedTuple):
    """Where a search ended."""

    position: Array
    value: Array
    converged: Array
    evaluations: Array


class _Point(NamedTuple):
    """The best point so far, and the way on from it."""

    position: Array
    value: Array
    whitener: Array
    """W, such that W' (outer product) W is the identity. L-BFGS runs in those coordinates."""
    whitened: Array
    memory: optax.OptState
    direction: Array
    """In whitened coordinates."""
    slope: Array
    squared_gradient: Array
    age: Array
    """Steps taken since the metric was computed."""


class _Search(NamedTuple):
    point: _Point
    step: Array
    restart: Array
    backtracks: Array
    evaluations: Array
    done: Array
    is_at_kink: Array


def maximise(objective: Objective, start: Array) -> Optimum:
    """A local maximum of `objective`, searched from `start`, shape (k,)."""
    lbfgs = optax.scale_by_lbfgs(memory_size=_STEPS_PER_METRIC, scale_init_precond=False)
    zeros, identity = jnp.zeros_like(start), jnp.eye(len(start), dtype=start.dtype)
    zero, count = jnp.zeros((), start.dtype), jnp.zeros((), jnp.int32)
    blank = lbfgs.init(zeros)

    def iterate(search: _Search) -> _Search:
        old, step, restart = search.point, search.step, search.restart
        position = old.position + step * _times(old.whitener, old.direction)
        value, gradient, metric = objective(position, restart)
        rounding = 1e-14 * jnp.abs(old.value)
        accepted = jnp.isfinite(value + gradient.sum()) & (
            value >= old.value + 1e-4 * step * old.slope - rounding
        )

        whitener = jnp.where(restart, _whitener(metric + _RIDGE * identity), old.whitener)
        whitened = jnp.where(restart, zeros, old.whitened + step * old.direction)
        gradient = _times(whitener.T, gradient)
        descent, memory = lbfgs.update(-gradient, _choose(restart, blank, old.memory), whitened)
        direction = -jnp.asarray(descent)
        # Where the likelihood is not concave, L-BFGS can point downhill: forget what it learnt.
        uphill = (direction * gradient).sum() > 0
        direction, memory = _choose(uphill, (direction, memory), (gradient, blank))
        direction /= jnp.maximum(1, jnp.abs(_times(whitener, direction)).max() / _LONGEST_STEP)
        new = _Point(
            position, value, whitener, whitened, memory, direction,
            slope=(direction * gradient).sum(),
            squared_gradient=(gradient * gradient).sum(),
            age=jnp.where(restart, 0, old.age + 1),
        )  # fmt: skip

        # The top of the parabola through the two values and the slope, kept to a safe range.
        gain = step * old.slope
        shrink = jnp.clip(jnp.nan_to_num(gain / (gain + old.value - value) / 2), 0.1, 0.5)
        stuck = ~accepted & ((search.backtracks >= _BACKTRACKS) | (step == 0))
        hopeless = stuck & ((old.age == 0) | (step == 0))
        is_at_kink = (search.backtracks >= 2) & (old.squared_gradient < _KINK[0])
        is_at_kink &= jnp.abs(value - old.value) < _KINK[1]
        return _Search(
            point=_choose(accepted, new, old),
            step=jnp.where(accepted, 1, jnp.where(stuck, 0, step * shrink)),
            restart=jnp.where(accepted, new.age + 1 >= _STEPS_PER_METRIC, restart | stuck),
            backtracks=jnp.where(accepted | stuck, 0, search.backtracks + 1),
            evaluations=search.evaluations + 1,
            done=(accepted & (new.squared_gradient < _TOLERANCE)) | hopeless | is_at_kink,
            is_at_kink=is_at_kink,
        )

    nowhere = _Point(start, zero - jnp.inf, identity, zeros, blank, zeros, zero, zero + 1, count)
    search = jax.lax.while_loop(
        lambda search: ~search.done & (search.evaluations < _MOST_EVALUATIONS),
        iterate,
        _Search(nowhere, zero, jnp.array(True), count, count, jnp.array(False), jnp.array(False)),
    )
    converged = (search.point.squared_gradient < _STALLED_TOLERANCE) | search.is_at_kink
    return Optimum(search.point.position, search.point.value, converged, search.evaluations)


def maximise_with_retries(
    objective: Objective, starts: Array, is_interior: Callable[[Array], Array], at_least: int = 1
) -> Optimum:
    """Try the rows of `starts` in turn, until the best optimum is converged and off the bounds.

    `at_least` rows are tried in any case.
    """

    def attempt(state: tuple[Array, Optimum]) -> tuple[Array, Optimum]:
        tried, best = state
        found = maximise(objective, starts[tried])
        # A search that did not converge may be running off to where the likelihood is unbounded.
        higher = found.value > best.value + 1e-6
        better = jnp.where(found.converged == best.converged, higher, found.converged)
        evaluations = best.evaluations + found.evaluations
        return tried + 1, _choose(better, found, best)._replace(evaluations=evaluations)

    def unsatisfied(state: tuple[Array, Optimum]) -> Array:
        tried, best = state
        return (tried < len(starts)) & ~(
            best.converged & is_interior(best.position) & (tried >= at_least)
        )

    count = jnp.zeros((), jnp.int32)
    nothing = Optimum(starts[0], jnp.array(-jnp.inf, starts.dtype), jnp.array(False), count)
    return jax.lax.while_loop(unsatisfied, attempt, (count, nothing))[1]


def _whitener(metric: Array) -> Array:
    """The inverse of the transposed Cholesky factor, by Gram-Schmidt in the metric.

    LAPACK would do, but loading it costs a first fit more than this whole loop.
    """

    def orthogonalise(basis: Array, column: Array) -> tuple[Array, None]:
        overlaps = _times(basis.T, _times(metric, basis[:, column]))
        columns = jnp.arange(len(metric))
        unit = basis[:, column, None] * jax.lax.rsqrt(overlaps[column])
        later = basis - unit * (columns > column) * overlaps * jax.lax.rsqrt(overlaps[column])
        return jnp.where(columns == column, unit, later), None

    identity = jnp.eye(len(metric), dtype=metric.dtype)
    return jax.lax.scan(orthogonalise, identity, jnp.arange(len(metric)))[0]


def _times(matrix: Array, vector: Array) -> Array:
    return (matrix * vector).sum(-1)


def _choose(condition: Array, if_true: Tree, if_false: Tree) -> Tree:
    return jax.tree.map(lambda a, b: jax.lax.select(condition, a, b), if_true, if_false)
