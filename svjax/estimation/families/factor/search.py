"""The factor model's search: the driver's steps on the device, in a metric that is renewed now and
then.

Each round searches over steps of about a standard error each, which a `Preconditioner` maps to the
coordinates. So the optimizer sees a problem whose information is near the identity.
"""

import itertools
import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array

from svjax.estimation.families.factor.objective import FilterSummary, NamedArrays, penalised_loglik
from svjax.estimation.families.factor.preconditioner import Preconditioner
from svjax.estimation.optimize.bfgs import choose
from svjax.estimation.optimize.driver import Driver, Evaluation, SearchState
from svjax.estimation.optimize.limited_memory import limited_memory_bfgs
from svjax.estimation.optimize.monitor import monitored
from svjax.estimation.optimize.options import Search
from svjax.models.arrays import AnyArray
from svjax.runtime.compilation import program
from svjax.runtime.precision import double_precision
from svjax.runtime.progress import progress_bar
from svjax.runtime.threads import stop_if_cancelled

_FIRST_ROUNDS, _LATER_ROUNDS = (8, 12), 100
"""The steps in each metric."""
_USUAL_STEPS = 1500
"""Most panels need under 100. Pegged exchange rates need several hundred."""
_TOLERANCE_A_PARAMETER = 2.5e-5
"""It leaves the estimates about 0.01 standard errors from the top, as a root mean square."""
_CELLS_A_CALL = 200_000
"""Returns times steps. The host then shows the progress, and heeds an interrupt."""


class Optimum(NamedTuple):
    """The best point of a search."""

    point: NamedArrays
    value: AnyArray
    gradient: NamedArrays
    summary: FilterSummary


class _RoundSetting(NamedTuple):
    """What stays the same through a round."""

    base: NamedArrays
    preconditioner: Preconditioner
    held: NamedArrays
    returns: np.ndarray
    tolerance: np.ndarray
    step_limit: np.ndarray


class _Progress(NamedTuple):
    best: Optimum
    state: Sequence[AnyArray]
    """The leaves of a `SearchState`, whose classes may be a user's."""
    steps: AnyArray
    """Of this round. At 0 the state is made afresh."""
    is_over: AnyArray
    converged: AnyArray


for _record in (Optimum, _RoundSetting, _Progress):
    jax.export.register_namedtuple_serialization(
        _record, serialized_name=f"svjax.{_record.__name__}"
    )


def prepare_search(
    search: Search, like: NamedArrays, held: NamedArrays, returns: np.ndarray
) -> None:
    """Start compiling, for points `like` this one."""
    _advance.prepare(search, *_beginning(search, like, held, returns), np.array(1))


def maximise(
    search: Search, start: NamedArrays, held: NamedArrays, returns: np.ndarray, show: bool = True
) -> tuple[Optimum, bool]:
    """A local maximum of the `penalised_loglik`, and whether the search converged."""
    fixed, progress = _beginning(search, start, held, returns)
    steps_a_call = np.array(max(_CELLS_A_CALL // returns.size, 1))
    left = _USUAL_STEPS if search.optimizer is search.max_steps is None else search.step_limit
    with progress_bar(None, "Fitting the factor model", " passes", show) as bar:
        best = _advance(search, fixed, progress, np.array(1)).best
        for most in itertools.chain(_FIRST_ROUNDS, itertools.repeat(_LATER_ROUNDS)):
            if not (left and math.isfinite(best.value)):
                break
            value, preconditioner = best.value, Preconditioner.at(best.point, held, best.summary)
            limit = np.array(min(most, left))
            fixed = fixed._replace(base=best.point, preconditioner=preconditioner, step_limit=limit)
            progress = progress._replace(best=best, steps=np.array(0), is_over=np.array(False))
            while not progress.is_over:
                stop_if_cancelled()
                before, progress = progress.steps, _advance(search, fixed, progress, steps_a_call)
                bar.update(int(progress.steps - before))
            best, left = progress.best, left - int(progress.steps)
            if progress.converged and (progress.steps < limit or not left):
                return best, True
            if most == _LATER_ROUNDS and not best.value > value:  # a new metric has not helped
                break
    return best, False


def _beginning(
    search: Search, start: NamedArrays, held: NamedArrays, returns: np.ndarray
) -> tuple[_RoundSetting, _Progress]:
    """A round of one step, which only evaluates the start."""
    free = sum(np.isnan(held[name]).sum() for name in start)
    tolerance = np.array(search.tolerance or _TOLERANCE_A_PARAMETER * free, float)
    zeros, summary = jax.tree.map(np.zeros_like, start), FilterSummary.blank(start)
    preconditioner = jax.tree.map(np.zeros_like, Preconditioner.at(zeros, held, summary))
    fixed = _RoundSetting(start, preconditioner, held, returns, tolerance, np.array(1))
    with double_precision():
        shapes = jax.eval_shape(_driver(search, fixed).start, np.zeros(preconditioner.size))
    state = [np.zeros(x.shape, x.dtype) for x in jax.tree.leaves(shapes)]
    unknown, no = Optimum(start, np.array(np.nan), zeros, summary), np.array(False)
    return fixed, _Progress(unknown, state, np.array(0), no, no)


def _driver(search: Search, fixed: _RoundSetting) -> Driver:
    optimizer = optax.chain(limited_memory_bfgs(), optax.identity())
    if search.optimizer is not None:
        optimizer = monitored(search.optimizer, is_whitened=True)
    return Driver(optimizer, fixed.tolerance, fixed.step_limit)


@program(static=1, kept=12)
def _advance(search: Search, fixed: _RoundSetting, progress: _Progress, most: Array) -> _Progress:
    """This many further steps of a round, or fewer if it ends."""
    driver, preconditioner = _driver(search, fixed), fixed.preconditioner
    objective = partial(penalised_loglik, held=fixed.held, returns=fixed.returns)

    def evaluate(position: Array) -> Optimum:
        point = preconditioner.moved(fixed.base, position)
        (value, summary), gradient = jax.value_and_grad(objective, has_aux=True)(point)
        return Optimum(point, value, gradient, summary)

    def loss(position: Array) -> Array:
        return -objective(preconditioner.moved(fixed.base, position))[0]

    def step(carried: tuple[SearchState, Optimum]) -> tuple[SearchState, Optimum]:
        state, best = carried
        is_known = (state.steps == 0) & jnp.isfinite(best.value)
        found = jax.lax.cond(is_known, lambda _: best, evaluate, state.position)
        evaluation = Evaluation(-found.value, -preconditioner.slopes(found.gradient))
        state = driver.advance(state, evaluation, loss)
        return state, choose(state.record.was_accepted, found, best)

    def goes_on(carried: tuple[SearchState, Optimum]) -> Array:
        return ~driver.is_over(carried[0]) & (carried[0].steps < progress.steps + most)

    fresh = driver.start(jnp.zeros(preconditioner.size))
    kept = jax.tree.unflatten(jax.tree.structure(fresh), progress.state)
    first = choose(jnp.equal(progress.steps, 0), fresh, kept), progress.best
    state, best = jax.lax.while_loop(goes_on, step, first)
    ending = driver.is_over(state), driver.outcome(state)[2]
    return _Progress(best, jax.tree.leaves(state), state.steps.astype(int), *ending)
