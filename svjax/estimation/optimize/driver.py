"""The steps of every search for a maximum likelihood, with any optax optimizer, inside jit.

The optimizer minimises the loss, which is minus the log-likelihood. The driver judges convergence,
in the same way for all: by the score statistic, which is the squared gradient in the metric of the
information. That is about the squared distance from the maximum in standard errors, whatever the
scale of the parameters.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import optax
from jax import Array

from svjax.estimation.optimize.bfgs import BFGSState, Iterate, times
from svjax.estimation.optimize.options import TOLERANCE
from svjax.models.arrays import Numbers

_STALLED = 1e-4
"""A score statistic that will do, once rounding errors leave no step that lowers the loss."""
_KINK = (2e-3, 1e-5)
"""Skewed errors put tiny kinks into a quadrature, and a maximum can lie on one. There the statistic
stays under the first figure, and a step that was cut twice gains less than the second."""
_SHARP_KINK = (0.25, 1e-7)
"""A strong skew makes the kinks larger. The statistic may then stay as high as the first figure,
once BFGS has learnt the kink and expects to gain less than the second."""


class Evaluation(NamedTuple):
    """What the likelihood says at a position."""

    loss: Array
    gradient: Array
    preconditioner: Array | None = None
    """The inverse of the information, which may be NaN unless the optimizer `restarts`. None says
    that the information is about the identity."""
    error: Array | float = 0.0
    """How far the loss may be off. A search ends only where that is 0."""


class SearchState(NamedTuple):
    """Where a search stands."""

    position: Array
    """The next to evaluate."""
    record: BFGSState
    """It holds the best point, also for an optimizer that is `monitored`."""
    own: optax.OptState
    """The state of such an optimizer."""
    steps: Array
    is_at_top: Array


class Driver(NamedTuple):
    """An optimizer, whose state is a `BFGSState` and then one of its own; and when it stops."""

    optimizer: optax.GradientTransformationExtraArgs
    tolerance: Numbers
    step_limit: Numbers

    def start(self, position: Array) -> SearchState:
        """The state before the first evaluation."""
        record, own = self.optimizer.init(position)
        return SearchState(position, record, own, jnp.zeros((), jnp.int32), jnp.array(False))

    def advance(
        self, state: SearchState, found: Evaluation, loss: Callable[[Array], Array]
    ) -> SearchState:
        """One update, from what was `found` at the state's position. A line search may call
        `loss`."""
        updates, (record, own) = self.optimizer.update(
            found.gradient,
            (state.record, state.own),
            state.position,
            value=found.loss,
            grad=found.gradient,
            value_fn=loss,
            preconditioner=found.preconditioner,
            error=found.error,
        )
        is_at_top = record.was_accepted & (found.error == 0) & self._is_at_top(record.best)
        is_at_top |= _is_at_kink(state.record, found.loss)
        position = optax.apply_updates(state.position, updates)
        return SearchState(position, record, own, state.steps + 1, is_at_top)

    def is_over(self, state: SearchState) -> Array:
        """Whether the search has ended, at the top or not."""
        return state.is_at_top | state.record.is_stuck | (state.steps >= self.step_limit)

    def outcome(self, state: SearchState) -> tuple[Array, Array, Array]:
        """The position and the log-likelihood at which a search ended, and whether it converged."""
        best, near = state.record.best, 50 * self.tolerance
        enough = jnp.where(state.record.is_stuck, jnp.maximum(_STALLED, near), near)
        converged = state.is_at_top | ((_statistic(best) < enough) & jnp.isfinite(best.value))
        # A last step that is this short need not be checked.
        is_short = (best.decrement < 2 * TOLERANCE) & (jnp.abs(best.direction).max() < 0.01)
        step = jnp.where(is_short, best.direction, 0)
        return best.position + step, -best.value - (step * best.gradient).sum() / 2, converged

    def _is_at_top(self, best: Iterate) -> Array:
        """The statistic is small early on the way to a bound, where the scores vanish. The
        optimizer's own decrement is not, so both must be; or else the statistic far smaller."""
        statistic, decrement = _statistic(best), 2 * self.tolerance
        is_settled = (best.decrement < decrement) & (statistic < 4 * decrement)
        return is_settled | (statistic < decrement / 400)


def _statistic(best: Iterate) -> Array:
    if best.preconditioner is None:
        return (best.gradient**2).sum()
    return (best.gradient * times(best.preconditioner, best.gradient)).sum()


def _is_at_kink(state: BFGSState, loss: Array) -> Array:
    """Whether this trial of a line search shows that the best point is a maximum on a kink."""
    best, statistic = state.best, _statistic(state.best)
    is_sharp = (statistic < _SHARP_KINK[0]) & (best.decrement < _SHARP_KINK[1])
    is_near = (statistic < _KINK[0]) | is_sharp
    return (state.backtracks >= 2) & is_near & (jnp.abs(loss - best.value) < _KINK[1])
