"""Refitting an SV model on one window after another.

A day moves the estimates by a few hundredths of a standard error. So each search starts from the
last one's estimates and curvature, and two or three steps usually reach the new maximum. That is
less work than searching the windows side by side, where none could start from its neighbour.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from operator import itemgetter

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from svjax.data.regression.table import Regressors
from svjax.estimation.families.base import BOUNDARY, FAILED, OK, RETRIED, Refit, Refitter
from svjax.estimation.families.sv.filtering import SVFilterResult, prepare_filter
from svjax.estimation.inference.covariance import estimates_at_bounds
from svjax.estimation.methods import programs
from svjax.estimation.methods.base import Method
from svjax.estimation.methods.regressed import method_for
from svjax.estimation.optimize.options import Search
from svjax.estimation.optimize.records import Estimate
from svjax.estimation.sample import Sample
from svjax.filters.records import FilterPass, Observations
from svjax.models.latent import LatentModel
from svjax.models.parameters import ParameterSpace
from svjax.runtime.compilation import program

WINDOWS_AT_ONCE = 16
_LONGEST_GRADUAL_STEP = 25
"""In days. A window further on may have its maximum elsewhere, and gets a whole search."""
_Chain = tuple[Estimate, FilterPass, programs.SystemMatrices]


@dataclass
class RollingSV(Refitter):
    """A search that fails is tried again from the estimator's usual starts."""

    model: LatentModel
    plain_method: Method
    search: Search
    regressors: Regressors | None
    held: np.ndarray
    refit_every: int
    _inverse_hessian: np.ndarray | None = field(default=None, init=False)
    """Of the last search, if the next can start where it ended."""
    _has_measure: bool | None = field(default=None, init=False)
    """Whether the last window had one. None before the first."""

    @cached_property
    def method(self) -> Method:
        """What estimates the model's parameters and any coefficients."""
        return method_for(self.model, self.plain_method, self.regressors)

    def compile(self, like: Sample) -> None:
        like = like.for_model(self.model)
        if np.isnan(self.held).any():
            arrays = like.observations, self.held, self.held, programs.no_curvature(self.held)
            programs.estimate.prepare(self.model, self.method, self.search, *arrays)
        prepare_filter(self.model, self.plain_method, like)

    def compile_for_groups(self, like: Sample) -> None:
        if not self._chains_windows:
            self.compile(like)

    def refit(self, window: Sample) -> int:
        if not np.isnan(self.held).any():
            self.values = self.held
            return OK
        sample = window.for_model(self.model)
        if self._has_measure != bool(sample.measured_days):
            self._inverse_hessian = None
        offsets = sample.offsets(self._space)
        starts = [(np.full_like(offsets, np.nan), programs.no_curvature(offsets))]
        if self._inverse_hessian is not None:
            starts.insert(0, (self.values - offsets, self._inverse_hessian))
        status = OK
        for start in starts:
            arrays = sample.observations, self.held - offsets, *start
            found = programs.estimate(self.model, self.method, self.search, *arrays)
            if found.converged:
                break
            status = RETRIED
        return self._take(sample, found, status)

    def refit_group(self, windows: Sequence[Sample]) -> Iterator[Refit]:
        done = 0
        while done < len(windows):
            is_stuck = self._has_measure is not None and self._inverse_hessian is None
            can_chain = self._chains_windows and not is_stuck
            refits = list(self._chained(windows[done:][:WINDOWS_AT_ONCE])) if can_chain else []
            refits = refits or list(super().refit_group(windows[done : done + 1]))
            done += len(refits)
            yield from refits

    @cached_property
    def _chains_windows(self) -> bool:
        """Whether one call searches and filters many windows. A fit of this kind is so quick that
        calling it would take as long."""
        is_plain = self.model.has_one_state and not (self.model.uses_measure or self.regressors)
        is_plain &= self.model.is_scale_free
        is_usual = self.method.maximises_loglik and self.method.can_resume
        return is_plain and is_usual and self.refit_every == 1 and bool(np.isnan(self.held).any())

    def _chained(self, windows: Sequence[Sample]) -> Iterator[Refit]:
        """The first windows, as far as their searches go well."""
        samples = [window.for_model(self.model) for window in windows]
        filled = samples + samples[-1:] * (WINDOWS_AT_ONCE - len(samples))
        each = ((x.observations, x.offsets(self._space), len(x.returns)) for x in filled)
        stacked = jax.tree.map(lambda *x: np.array(x), *each)
        start = np.full_like(self.held, np.nan), programs.no_curvature(self.held)
        if self._inverse_hessian is not None:
            start = self.values, self._inverse_hessian
        arrays = stacked, np.array(len(samples)), self.held, start
        chain = _estimate_in_turn(self.model, self.method, self.search, *arrays)
        for number, sample in enumerate(samples):
            found, filter_pass, dynamics = jax.tree.map(itemgetter(number), chain)
            if not found.converged:
                return
            status = self._take(sample, found, OK)
            arguments = self.model, self.method, found.values, filter_pass, dynamics
            yield Refit(status, self.values, SVFilterResult.of_padded(sample, *arguments))
            if self._inverse_hessian is None:
                return

    def _take(self, sample: Sample, found: Estimate, status: int) -> int:
        """Go on from this estimate. It returns the window's status."""
        if np.isfinite(found.loglik) or self._has_measure is None:
            self.values = np.add(found.values, sample.offsets(self._space))
        self._has_measure = bool(sample.measured_days)
        bounds = set(estimates_at_bounds(self.model, self.method, self.values, np.isnan(self.held)))
        # A search that starts at a bound cannot leave it, unless the parameter is mapped by a sine.
        is_stuck = bool(bounds - {p.name for p in self._space.parameters if all(p.harmless)})
        learnt = programs.no_curvature(self.held)
        is_gradual = self.refit_every <= _LONGEST_GRADUAL_STEP
        if is_gradual and found.converged and found.inverse_hessian is not None:
            learnt = np.asarray(found.inverse_hessian)
        self._inverse_hessian = None if is_stuck else learnt
        if not found.converged:
            return FAILED
        return BOUNDARY if bounds else status

    @cached_property
    def _space(self) -> ParameterSpace:
        return self.method.space(self.model)


@program(static=3)
def _estimate_in_turn(
    model: LatentModel,
    method: Method,
    search: Search,
    windows: tuple[Observations, Array, Array],
    count: Array,
    held: Array,
    start: tuple[Array, Array],
) -> _Chain:
    """The estimates and the filter's output of the first `windows`: their data, offsets and
    days. `held`, and the values and inverse Hessian of the `start`, are in the user's units."""

    @jax.jit
    def refit(start: tuple[Array, Array], window: tuple) -> tuple[tuple[Array, Array], _Chain]:
        data, offsets, days = window
        found = method.resume(model, data, held - offsets, start[0] - offsets, search, start[1])
        at_the_top = method.likelihood_filter(model, method.space(model).named(found.values), data)
        assert at_the_top and found.path is not None and found.inverse_hessian is not None
        filtered = at_the_top.filter_pass_along(found.path, days)
        results = found._replace(path=None), filtered, programs.system_matrices(at_the_top.space)
        return (found.values + offsets, found.inverse_hessian), results

    def step(start: tuple[Array, Array], numbered: tuple) -> tuple[tuple[Array, Array], _Chain]:
        number, window = numbered
        nothing = jax.tree.map(jnp.zeros_like, refit.eval_shape(start, window))
        return jax.lax.cond(number < count, refit, lambda *_: nothing, start, window)

    return jax.lax.scan(step, start, (np.arange(WINDOWS_AT_ONCE), windows))[1]
