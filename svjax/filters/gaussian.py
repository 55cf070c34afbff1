"""The filter and smoother that keep a Gaussian belief about the state.

A day's return bears on two things only: delta = h - E[h], and the volatility shock eta. Each
estimator supplies their posterior moments as a `Measurement`; the algebra of the state is here.
"""

import abc
from typing import ClassVar, Generic, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree

from svjax.filters.blocks import blocked_loglik
from svjax.filters.derivatives import masked
from svjax.filters.records import FilterPass, Moments, Paths, Update
from svjax.filters.scan import (
    Day,
    Stages,
    Steps,
    WarmStart,
    checkpointed_scan,
    split_scan,
    staged_scan,
)
from svjax.models.state_space import Companion, Memoryless, StateSpace
from svjax.runtime.modules import Module

_SPLIT_UP_TO, _STAGED_UP_TO = 2, 31
"""The sizes of state that each kind of scan serves."""
_Day = tuple[object, Array]
"""One day's data for the measurement, and whether that day was observed."""
_Record = tuple[Array, ...]


class Measurement(Module, Generic[Day]):
    """How an estimator reads one day's data."""

    takes_missing_days: ClassVar[bool] = False
    """If so, a filter's `observed` leaves out only the padding: by default, all that follows the
    last return."""

    @abc.abstractmethod
    def __call__(self, mean: Array, variance: Array, day: Day) -> Update:
        """The update of the prior N(mean, variance) for h, from that day's slice of the data."""

    def all_days(self, mean: Array, variance: Array, days: Day, by_partials: bool = True) -> Update:
        """The update for arrays of days.

        A costly update has its derivatives from its own partial ones, unless `by_partials` is
        false. Those of one weighted sum are then cheaper.
        """
        return jax.vmap(lambda *day: self(*day))(mean, variance, days)


class GaussianFilter(NamedTuple):
    """A filter together with its data."""

    space: StateSpace
    measurement: Measurement
    days: object
    """A pytree of arrays of shape (T,)."""
    observed: Array
    offset: Array | float = 0.0
    """The part of each day's log-density that does not depend on the state."""

    @property
    def has_tiny_state(self) -> bool:
        """Whether its path holds the whole state of each day."""
        return len(self.space.shock) <= _SPLIT_UP_TO

    def daily_loglik(self) -> Array:
        """Shape (T,): each day's log-density given the days before it; 0 if missing."""
        return self.loglik_and_path(None)[0]

    def loglik_and_path(self, warm_start: WarmStart | None) -> tuple[Array, Array]:
        """`daily_loglik`, and the path from which a later pass starts. That is a tiny state itself,
        shape (n, T), which needs no `warm_start`; a larger one's prior of h; or empty."""
        # No step uses the initial covariance, so none need be differentiated along it.
        space = eqx.tree_at(
            lambda x: x.initial_covariance, self.space, replace_fn=jax.lax.stop_gradient
        )
        constants, days = (space, self.measurement), (self.days, self.observed)
        if self.has_tiny_state:
            terms, path = split_scan(_STEPS, constants, self._start(), days)
            path = path.T
        elif len(space.shock) <= _STAGED_UP_TO:
            system = space, self._start()
            terms, path = staged_scan(_STAGES, self.measurement, system, days, warm_start)
        elif isinstance(space, Companion):
            terms = blocked_loglik(
                space,
                lambda prior, day: _update(self.measurement, prior, *day),
                self._start(),
                days,
            )
            path = terms[:0]
        else:
            terms = checkpointed_scan(_loglik_step, constants, self._start(), days)
            path = terms[:0]
        return self._completed(terms), path

    def blank_path(self) -> Array:
        """Zeros in the shape of the path."""
        size, days = len(self.space.shock), len(self.observed)
        shape = (days, 2) if size <= _STAGED_UP_TO else (0,)
        shape = (size + size**2, days) if self.has_tiny_state else shape
        return jnp.zeros(shape, self.space.shock.dtype)

    def steps_from(self, path: list[Array], by_partials: bool = True) -> tuple[Array, list[Array]]:
        """For a tiny state, and the rows of its `path`: the first state; and each day's
        log-density, followed by the rows of the next states."""
        constants, days = (self.space, self.measurement), (self.days, self.observed)
        following, terms = _loglik_steps(constants, self._states(path), days, by_partials)
        rows = (row for x in following for row in jnp.unstack(x.reshape(len(x), -1), axis=1))
        return ravel_pytree(self._start())[0], [self._completed(terms), *rows]

    def filter_pass(self, start: Moments, days: Array) -> FilterPass:
        """Filter the first `days` only. A `start` of NaN is the model's own."""
        space, everything = self.space, (self.days, self._taken(days))

        def step(day: Array, carried: tuple[Moments, _Record]) -> tuple[Moments, _Record]:
            state, record = carried
            today = jax.tree.map(lambda x: _row(x, day), everything)
            following, prior, _, update = _step(space, self.measurement, state, *today)
            found = update.loglik, prior.variance, state.mean
            return following, jax.tree.map(lambda x, new: _with_row(x, day, new), record, found)

        first = jax.tree.map(lambda x, own: jnp.where(jnp.isnan(x), own, x), start, self._start())
        shapes = (), (), space.shock.shape
        blank = tuple(jnp.zeros((len(self.observed), *x), space.shock.dtype) for x in shapes)
        tomorrow, (loglik, variance, states) = jax.lax.fori_loop(0, days, step, (first, blank))
        return FilterPass(self._completed(loglik), variance, states, tomorrow)

    def filter_pass_along(self, path: Array, days: Array) -> FilterPass:
        """The same from the model's own start, for a tiny state whose `path` is known."""
        states = self._states(list(path))
        following, terms = _loglik_steps(
            (self.space, self.measurement), states, (self.days, self.observed)
        )
        variance = jax.vmap(_prior, (None, 0))(self.space, states)[0].variance
        tomorrow = jax.tree.map(lambda x: x[days - 1], following)
        return FilterPass(self._completed(terms), variance, states.mean, tomorrow)

    def onward(self, days: Array, count: int) -> tuple[Array, Moments]:
        """After this many `days`, and after each of the next `count` - 1: the log-likelihood so
        far, and the next day's state."""
        everything = self.days, self.observed, self._completed(jnp.zeros_like(self.observed, float))

        def step(day: Array, carried: tuple[Array, Moments]) -> tuple[Array, Moments]:
            *today, offset = jax.tree.map(lambda x: _row(x, day), everything)
            following, _, _, update = _step(self.space, self.measurement, carried[1], *today)
            return carried[0] + update.loglik + offset, following

        first = jax.lax.fori_loop(0, days, step, (jnp.zeros(()), self._start()))
        return jax.lax.scan(lambda x, day: (step(day, x), x), first, days + jnp.arange(count))[1]

    def state_variances(self, loadings: Array) -> Array:
        """Shape (T, m): the variance of m sums of the next day's state, after each day."""

        def forward(state: Moments, day: _Day) -> tuple[Moments, Array]:
            following = _step(self.space, self.measurement, state, *day)[0]
            return following, (loadings @ following.variance * loadings).sum(axis=1)

        return jax.lax.scan(forward, self._start(), (self.days, self.observed))[1]

    def state_paths(self) -> dict[str, Array]:
        """The mean of each day's state, shape (T, n), given the days before it, up to it, and
        all of them."""

        def forward(state: Moments, day: _Day) -> tuple[Moments, tuple[Moments, Array, Update]]:
            following, _, spread, update = _step(self.space, self.measurement, state, *day)
            return following, (state, spread, update)

        days = self.days, self.observed
        states, spread, updates = jax.lax.scan(forward, self._start(), days)[1]
        scores = _smooth(self.space, spread, updates)[0]
        return {
            "predicted": states.mean,
            "filtered": states.mean + spread * jnp.expand_dims(updates.score, 1),
            "smoothed": states.mean + (states.variance * scores[:, None]).sum(axis=-1),
        }

    def paths(self, length: Array | int) -> Paths:
        """Filter and smooth. `length` is the number of days that come before any padding."""
        space = self.space

        def forward(
            state: Moments, day: tuple[object, Array, Array]
        ) -> tuple[Moments, tuple[Array, Moments, Array, Update]]:
            following, prior, spread, update = _step(space, self.measurement, state, *day[:2])
            kept = jax.tree.map(lambda new, old: jnp.where(day[2], new, old), following, state)
            return kept, (state.mean, prior, spread, update)

        days = (self.days, self._taken(length), jnp.arange(len(self.observed)) < length)
        if len(space.shock) == 1:
            # A loop that keeps the states alone is small enough to be one kernel; see `scan`.
            path = self._replace(observed=days[1]).loglik_and_path(None)[1]
            leaving, record = jax.vmap(forward)(
                Moments(path[0, :, None], path[1, :, None, None]), days
            )
            tomorrow = jax.tree.map(lambda x: x[length - 1], leaving)
        else:
            tomorrow, record = jax.lax.scan(forward, self._start(), days)
        states, prior, spread, updates = record
        filtered = Moments(
            prior.mean + prior.variance * updates.score,
            prior.variance * (1 - prior.variance * updates.information),
        )
        scores, shrinkage = _smooth(space, spread, updates)
        smoothed = Moments(prior.mean + (spread * scores).sum(axis=1), prior.variance - shrinkage)
        return Paths(
            self._completed(jnp.asarray(updates.loglik)),
            prior,
            filtered,
            smoothed,
            states,
            tomorrow,
        )

    def _taken(self, length: Array | int) -> Array:
        """The days that the measurement reads, if this many come before any padding."""
        if self.measurement.takes_missing_days:
            return jnp.arange(len(self.observed)) < length
        return self.observed

    def _start(self) -> Moments:
        return Moments(self.space.initial_mean(), self.space.initial_covariance)

    def _states(self, path: list[Array]) -> Moments:
        size = len(self.space.shock)
        variances = jnp.stack(path[size:], axis=1).reshape(-1, size, size)
        return Moments(jnp.stack(path[:size], axis=1), variances)

    def _completed(self, loglik: Array) -> Array:
        return loglik + jnp.where(self.observed, self.offset, 0)


def _step(
    space: StateSpace, measurement: Measurement[Day], state: Moments, day: Day, observed: Array
) -> tuple[Moments, Moments, Array, Update]:
    """Tomorrow's state, and today's prior for h, its covariance with the state, and update."""
    prior, spread = _prior(space, state)
    update = _update(measurement, prior, day, observed)
    return _following(space, state, spread, update), prior, spread, update


def _prior(space: StateSpace, state: Moments) -> tuple[Moments, Array]:
    spread = space.observe(state.variance)
    return Moments(space.level + space.observe(state.mean), space.observe(spread)), spread


def _update(measurement: Measurement[Day], prior: Moments, day: Day, observed: Array) -> Update:
    return masked(observed, measurement(*prior, day), Update())


def _following(space: StateSpace, state: Moments, spread: Array, update: Update) -> Moments:
    gain, shock = space.advance(spread), space.shock
    if isinstance(space, Memoryless):  # the gain is 0
        return Moments(shock * update.shock_mean, shock[:, None] * update.shock_variance)
    mean = space.advance(state.mean) + gain * update.score + shock * update.shock_mean
    along_gain = update.cross * shock - update.information * gain
    along_shock = update.cross * gain + update.shock_variance * shock
    if len(shock) > _SPLIT_UP_TO:
        # Otherwise XLA recomputes these for each entry of the matrix.
        gain, along_gain, along_shock = jax.lax.optimization_barrier(
            (gain, along_gain, along_shock)
        )
    variance = (
        space.propagate(state.variance) + gain[:, None] * along_gain + shock[:, None] * along_shock
    )
    return Moments(mean, variance)


def _measured(measurement: Measurement, seen: Array, day: _Day) -> Array:
    measure = measurement if seen.ndim == 1 else measurement.all_days
    return jnp.stack(masked(day[1], measure(seen[..., 0], seen[..., 1], day[0]), Update()), -1)


_STAGES: Stages[Measurement, StateSpace, Moments, _Day] = Stages(
    look=lambda space, state: jnp.stack(_prior(space, state)[0]),
    measure=_measured,
    move=lambda space, state, found: _following(
        space, state, space.observe(state.variance), Update(*found)
    ),
)


def _row(values: Array, day: Array) -> Array:
    return jax.lax.dynamic_index_in_dim(values, day, 0, False, allow_negative_indices=False)


def _with_row(values: Array, day: Array, row: Array) -> Array:
    return jax.lax.dynamic_update_index_in_dim(values, row, day, 0, allow_negative_indices=False)


def _loglik_step(
    constants: tuple[StateSpace, Measurement], state: Moments, day: _Day
) -> tuple[Moments, Array]:
    following, _, _, update = _step(constants[0], constants[1], state, *day)
    return following, jnp.asarray(update.loglik)


def _loglik_steps(
    constants: tuple[StateSpace, Measurement], states: Moments, days: _Day, by_partials: bool = True
) -> tuple[Moments, Array]:
    (space, measurement), (data, observed) = constants, days
    prior, spread = jax.vmap(_prior, (None, 0))(space, states)
    update = masked(observed, measurement.all_days(*prior, data, by_partials), Update())
    following = jax.vmap(_following, (None, 0, 0, 0))(space, states, spread, update)
    return following, jnp.asarray(update.loglik)


_STEPS: Steps[tuple[StateSpace, Measurement], Moments, _Day] = Steps(_loglik_step, _loglik_steps)


def _smooth(space: StateSpace, spread: Array, updates: Update) -> tuple[Array, Array]:
    """The score of each day's state in the data from then on, and how far they lower the variance
    of h.

    This is de Jong's backward recursion, which inverts nothing, so a singular state is fine.
    """
    transition, loading = space.matrices()

    def backward(
        later: tuple[Array, Array], day: tuple[Array, Update]
    ) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
        (score, information), (spread, update) = later, day
        gain = update.information * (transition @ spread) - update.cross * space.shock
        link = transition - jnp.outer(gain, loading)
        score = update.score * loading + score @ link
        information = update.information * jnp.outer(loading, loading) + link.T @ information @ link
        return (score, information), (score, spread @ information @ spread)

    nothing = (jnp.zeros_like(loading), jnp.zeros_like(transition))
    return jax.lax.scan(backward, nothing, (spread, updates), reverse=True)[1]
