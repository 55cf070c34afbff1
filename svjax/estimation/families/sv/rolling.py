"""Refitting an SV model on one window after another."""

from dataclasses import dataclass, field
from functools import cached_property

import jax
import numpy as np
from jax import Array

from svjax.data.regression.table import Regressors
from svjax.estimation.families.base import BOUNDARY, FAILED, OK, RETRIED, Refitter
from svjax.estimation.families.sv.filtering import prepare_filter
from svjax.estimation.inference.covariance import estimates_at_bounds
from svjax.estimation.methods import programs
from svjax.estimation.methods.base import Method
from svjax.estimation.methods.regressed import method_for
from svjax.estimation.optimize.options import Search
from svjax.estimation.sample import Sample
from svjax.filters.records import Observations
from svjax.models.measure import MEASURE
from svjax.models.sv_model import SVModel
from svjax.runtime.compilation import program

_LONGEST_GRADUAL_STEP = 25
"""In days. Between windows that lie further apart, following the maximum does not pay."""
_MOST_STEPS = 15
_LAST_STEP = 4e-3
"""In standard errors. A step this short is taken unchecked, and leaves a tenth of it or less."""


@dataclass
class RollingSV(Refitter):
    """A day moves the estimates by a few hundredths of a standard error. So the curvature is
    carried from window to window, and two gradients usually reach the new maximum."""

    model: SVModel
    plain_method: Method
    search: Search
    regressors: Regressors | None
    held: np.ndarray
    refit_every: int
    _position: np.ndarray | None = field(default=None, init=False)
    _inverse_curvature: np.ndarray | None = field(default=None, init=False)
    _sample: Sample | None = field(default=None, init=False)

    @cached_property
    def method(self) -> Method:
        """What estimates the model's parameters and any coefficients."""
        return method_for(self.plain_method, self.regressors)

    def compile(self, like: Sample) -> None:
        like = like.for_model(self.model)
        data, held = like.observations, self.held
        if np.isnan(held).any():
            programs.estimate.prepare(
                self.model, self.method, self.search, data, held, held, programs.NO_PROBES
            )
            if self._follows:
                _slope.prepare(self.model, self.method, data, held, held)
                _position_of.prepare(self.model, self.method, held, held)
        prepare_filter(self.model, self.plain_method, like)

    def refit(self, window: Sample) -> int:
        previous, sample = self._sample, window.for_model(self.model)
        self._sample, space = sample, self.method.space(self.model)
        if not np.isnan(self.held).any():
            self.values = self.held
            return OK
        if previous is None or bool(previous.measured_days) != bool(sample.measured_days):
            return self._search(sample, None)
        shift = previous.offsets(space) - sample.offsets(space)
        if self._position is not None and self._follow(sample, self._position + shift):
            return BOUNDARY if self._bounds(self.values) else OK
        return self._search(sample, self.values)

    @property
    def _follows(self) -> bool:
        """A user's own search is run on every window."""
        is_gradual = self.refit_every <= _LONGEST_GRADUAL_STEP
        return is_gradual and self.method.maximises_loglik and self.search.is_default

    def _search(self, sample: Sample, warm: np.ndarray | None) -> int:
        """The estimator's own search, and a retry from its usual starts if that fails."""
        offsets = sample.offsets(self.method.space(self.model))
        held, cold = self.held - offsets, np.full_like(offsets, np.nan)
        starts = [cold] if warm is None or self._is_stuck(warm) else [warm - offsets, cold]
        status, self._position = OK, None
        for start in starts:
            found = programs.estimate(
                self.model,
                self.method,
                self.search,
                sample.observations,
                held,
                start,
                programs.NO_PROBES,
            )
            if found.converged:
                break
            status = RETRIED
        if np.isfinite(found.loglik) or warm is None:
            self.values = np.add(found.values, offsets)
        if not found.converged:
            return FAILED
        if self._follows and not self._is_stuck(self.values):
            self._position = np.asarray(_position_of(self.model, self.method, found.values, held))
            self._inverse_curvature = None
        return BOUNDARY if self._bounds(self.values) else status

    def _follow(self, sample: Sample, position: np.ndarray) -> bool:
        """Quasi-Newton steps from the last maximum; whether they reached the new one."""
        offsets = sample.offsets(self.method.space(self.model))
        free = np.isnan(self.held)
        if not sample.measured_days:
            free &= ~np.isin(self.method.space(self.model).names, MEASURE.names)

        def slope_at(point: np.ndarray) -> tuple[np.ndarray, ...]:
            arrays = sample.observations, self.held - offsets, point
            return tuple(map(np.asarray, _slope(self.model, self.method, *arrays)))

        slope, values, jacobian = slope_at(position)
        inverse = self._inverse_curvature
        if inverse is None:
            units = sample.coefficient_units()
            units = np.append(np.ones(len(free) - len(units)), units)
            rows = [
                (slope - slope_at(position + x)[0]) * units / 1e-5 for x in np.diag(1e-5 * units)
            ]
            curvature = (np.array(rows) + np.transpose(rows)) / 2 + np.diag(~free)
            if not (np.isfinite(curvature).all() and np.linalg.eigvalsh(curvature)[0] > 0):
                return False
            inverse = np.linalg.inv(curvature) * np.outer(units, units)
        for _ in range(_MOST_STEPS):
            step = inverse @ slope
            if not slope @ step < 4:
                return False
            position = position + step
            if slope @ step < _LAST_STEP**2:
                values = values + jacobian @ step + offsets
                if self._is_stuck(values):
                    return False
                self.values, self._position, self._inverse_curvature = values, position, inverse
                return True
            before, (slope, values, jacobian) = slope, slope_at(position)
            change = before - slope
            if not change @ step > 0:
                return False
            keep = np.eye(len(free)) - np.outer(step, change) / (change @ step)
            inverse = keep @ inverse @ keep.T + np.outer(step, step) / (change @ step)
        return False

    def _bounds(self, values: np.ndarray) -> set[str]:
        return set(estimates_at_bounds(self.model, self.method, values, np.isnan(self.held)))

    def _is_stuck(self, values: np.ndarray) -> bool:
        """Whether some estimate is at a bound that a search from there could not leave."""
        parameters = self.method.space(self.model).parameters
        return bool(self._bounds(values) - {p.name for p in parameters if all(p.harmless)})


@program(static=2)
def _slope(
    model: SVModel, method: Method, data: Observations, held: Array, position: Array
) -> tuple[Array, Array, Array]:
    """The gradient of the log-likelihood, the values, and their Jacobian, all in the position."""
    space = method.space(model)
    values = space.bounds.constrain(position, held)
    jacobian = jax.jacfwd(space.bounds.constrain)(position, held)
    gradient = jax.grad(lambda x: method.daily_loglik(model, space.named(x), data).sum())(values)
    return gradient @ jacobian, values, jacobian


@program(static=2)
def _position_of(model: SVModel, method: Method, values: Array, held: Array) -> Array:
    return method.space(model).bounds.unconstrain(values, held)
