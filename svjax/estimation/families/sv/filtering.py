"""The filter result of an SV model."""

import abc
import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, Self

import jax
import numpy as np

from svjax.estimation.families.filtering import DailyMoments, ModelFilterResult
from svjax.estimation.methods import programs
from svjax.estimation.methods.base import Method
from svjax.estimation.methods.programs import SystemMatrices
from svjax.estimation.sample import Sample
from svjax.exceptions import InputError
from svjax.filters.records import FilterPass, Moments, Observations, Paths
from svjax.forecasting.stochastic import LatentProcess, StateSpaceProcess
from svjax.models.arrays import Numbers
from svjax.models.latent import LatentModel
from svjax.models.sv_model import SVModel
from svjax.runtime.precision import double_precision

_STRETCH = 2560
"""The most days in one call of the filter, which so serves any series with one program."""


@dataclass(frozen=True, eq=False)
class LatentFilterResult(ModelFilterResult):
    """Forecasts need only the filter's `filter_pass`. The smoother runs when it is asked for."""

    model: LatentModel
    method: Method
    scaled: np.ndarray
    """The parameters, in the units of the scaled sample, as are the next two."""
    filter_pass: FilterPass
    dynamics: SystemMatrices

    @classmethod
    def of(
        cls,
        model: LatentModel,
        method: Method,
        sample: Sample,
        values: np.ndarray,
        fitted_days: int,
        smooth: bool = False,
    ) -> Self:
        """Filter `sample` at `values`. `smooth` says that the smoother will be asked for."""
        sample = sample.for_model(model)
        scaled = values - sample.offsets(method.space(model))
        days = len(sample.returns)
        arguments = sample, fitted_days, model, method, scaled
        if method.can_resume and not smooth:
            return cls(*arguments, *_filter(model, method, sample, scaled, None))
        paths, dynamics = programs.paths(model, method, sample.observations, scaled, np.array(days))
        daily = paths.loglik[:days], paths.predicted.variance[:days], paths.states[:days]
        found = cls(*arguments, FilterPass(*daily, paths.tomorrow), dynamics)
        vars(found)["_paths"] = paths
        return found

    @classmethod
    def of_padded(
        cls,
        sample: Sample,
        model: LatentModel,
        method: Method,
        scaled: np.ndarray,
        padded: FilterPass,
        dynamics: SystemMatrices,
    ) -> Self:
        """Build the result from a pass over the `observations` of the sample that gave the
        estimates."""
        days = len(sample.returns)
        filter_pass = FilterPass._make([*(x[:days] for x in padded[:3]), padded.tomorrow])
        return cls(sample, days, model, method, scaled, filter_pass, dynamics)

    def __post_init__(self) -> None:
        if not (np.isfinite(self.filter_pass.tomorrow.mean).all() and np.isfinite(self.loglik)):
            self.model.check_is_sound(
                self.params, self.sample.returns, self.sample.observations.covariates
            )
            raise InputError(
                "The filter overflowed: these parameters are far from anything that fits the "
                "returns. Check that mu is in the units of the returns (about -9 for daily "
                "decimals, 0 for percent), and that the returns have no error such as a misplaced "
                "decimal point."
            )

    @property
    def loglik(self) -> float:
        return float(self.filter_pass.loglik.sum()) + self.sample.log_jacobian

    @property
    @abc.abstractmethod
    def process(self) -> LatentProcess: ...

    @abc.abstractmethod
    def moments_from_each(self, horizon: int) -> DailyMoments:
        """The moments of h, in the shape of `variances_from_each`."""

    def updated_moments(self, kind: str) -> DailyMoments:
        """The "filtered" or the "smoothed" ones, in the units of the scaled sample."""
        mean, variance = getattr(self._paths, kind)
        return mean[: len(self.sample.returns)], variance[: len(self.sample.returns)]

    def extended(self, sample: Sample) -> Self:
        if not (self.method.can_resume and sample.starts_with(self.sample)):
            return self._anew(sample, self.fitted_days)
        filter_pass = _filter(self.model, self.method, sample, self.scaled, self.filter_pass)[0]
        return dataclasses.replace(self, sample=sample, filter_pass=filter_pass).with_tail_of(self)

    def cut(self, days: int) -> Self:
        sample = self.sample.part(slice(days))
        if not self.method.can_resume:  # the same length needs no new program
            sample = dataclasses.replace(sample, length=len(self.sample.observations.returns))
        return self._anew(sample, min(self.fitted_days, days))

    def _anew(self, sample: Sample, fitted_days: int) -> Self:
        values = self.scaled + sample.offsets(self.method.space(self.model))
        return self.of(self.model, self.method, sample, values, fitted_days)

    @cached_property
    def params(self) -> dict[str, np.ndarray]:
        """`scaled`, by name."""
        return self.method.space(self.model).named(self.scaled)

    @cached_property
    def _paths(self) -> Paths:
        days = np.array(len(self.sample.returns))
        data = self.sample.observations
        return programs.paths(self.model, self.method, data, self.scaled, days)[0]


@dataclass(frozen=True, eq=False)
class SVFilterResult(LatentFilterResult):
    """The filter's output for one of svjax's own models, whose state moves linearly."""

    model: SVModel

    @cached_property
    def process(self) -> StateSpaceProcess:
        arrays = self.params, self.dynamics, self.filter_pass.tomorrow
        return state_space_process(self.model, *arrays, self._shift)

    def moments(self, kind: str) -> DailyMoments:
        mean, variance = self._predicted if kind == "predicted" else self.updated_moments(kind)
        return mean + self._shift, variance

    def predictions(self, horizon: int) -> np.ndarray:
        states = np.vstack([self.filter_pass.states, self.filter_pass.tomorrow.mean])
        return self.process.predictions(states, horizon)

    @property
    def level_shift(self) -> float:
        """What mu lacks of the log-variance's level: 0, unless the method's mu is offset."""
        return self._shift - self.sample.log_variance

    def components(self, kind: str) -> dict[str, np.ndarray]:
        if not self.model.component_names:
            return super().components(kind)
        found = programs.state_paths(self.model, self.method, self.sample.observations, self.scaled)
        states = found[kind][: len(self.sample.returns)]
        return dict(zip(self.model.component_names, states.T, strict=True))

    def variances_from_each(self, horizon: int, later: str | None = None) -> np.ndarray:
        # One method's path looks ahead, and another's level is set by the days so far.
        if self.method.looks_ahead or not self.method.has_true_level:
            return super().variances_from_each(horizon)
        mean, variance = self.moments_from_each(horizon)
        return np.exp(mean + variance / 2)

    def moments_from_each(self, horizon: int) -> DailyMoments:
        loadings = self.process.loadings(horizon)
        if loadings.shape[1] == 1:
            variance = np.append(self.filter_pass.variance[1:], self.process.moments(1)[1])
            from_state = variance[:, None] * (loadings[:, 0] / loadings[0, 0]) ** 2
        else:
            padded = np.pad(loadings, ((0, -horizon % 32), (0, 0)))  # so that few programs serve
            arrays = self.sample.observations, self.scaled, padded
            from_state = programs.state_variances(self.model, self.method, *arrays)
        variance = from_state[: len(self.sample.returns), :horizon]
        return self.predictions(horizon)[1:], variance + self.process.shock_variances(loadings)

    @cached_property
    def _predicted(self) -> DailyMoments:
        mean = self.params["mu"] + (self.filter_pass.states * self.dynamics.loading).sum(axis=1)
        return np.asarray(mean), np.asarray(self.filter_pass.variance)

    @cached_property
    def _shift(self) -> float:
        """What to add to a scaled log-variance."""
        sample = self.sample
        if self.method.has_true_level:
            return sample.log_variance
        # Set the level so that the standardised residuals have a mean square of 1.
        mean, variance = (x[: self.fitted_days] for x in self._predicted)
        residuals = (sample.returns[: self.fitted_days] - sample.mean) / sample.scale
        squares = residuals**2 / np.exp(mean + variance / 2)
        return sample.log_variance + (_log_mean(squares) if np.nansum(squares) else 0.0)


def state_space_process(
    model: SVModel,
    params: Mapping[str, Any],
    dynamics: SystemMatrices,
    tomorrow: Moments,
    shift: Numbers,
) -> StateSpaceProcess:
    """The days after a filter's last, with a `shift` of the log-variance. In NumPy or JAX."""
    arrays: dict[str, Any] = {"mean": tomorrow.mean, "covariance": tomorrow.variance}
    return StateSpaceProcess(
        params["mu"] + shift,
        **dynamics._asdict(),
        **arrays,
        rho=model.rho(params),
        errors=model.distribution(params),
        measure_noise=params["sigma_u"] ** 2 if model.measure else None,
    )


def prepare_filter(model: LatentModel, method: Method, sample: Sample) -> None:
    """Start compiling what `LatentFilterResult.of` will run on samples like this one."""
    sample = dataclasses.replace(sample, regressors=None)
    values = np.zeros(len(method.space(model).names))
    count = np.array(0)
    if method.can_resume:
        start = _own_start(model, method)
        programs.filter_pass.prepare(model, method, _stretch(sample, 0), values, start, count)
    else:
        programs.paths.prepare(model, method, sample.observations, values, count)


def _filter(
    model: LatentModel, method: Method, sample: Sample, scaled: np.ndarray, known: FilterPass | None
) -> tuple[FilterPass, SystemMatrices]:
    """The pass over all the days, of which the first are `known`."""
    parts = [] if known is None else [known]
    days = len(sample.returns)
    done = 0 if known is None else len(known.loglik)
    for first in range(done, max(days, done + 1), _STRETCH):
        count = np.array(min(days - first, _STRETCH))
        start = parts[-1].tomorrow if parts else _own_start(model, method)
        data = _stretch(sample, first)
        found, dynamics = programs.filter_pass(model, method, data, scaled, start, count)
        parts.append(FilterPass._make([*(x[:count] for x in found[:3]), found.tomorrow]))
    daily = map(np.concatenate, zip(*(part[:3] for part in parts), strict=True))
    return FilterPass._make([*daily, found.tomorrow]), dynamics


def _stretch(sample: Sample, first: int) -> Observations:
    return sample.part(slice(first, first + _STRETCH)).resized(_STRETCH)


@cache
def _own_start(model: LatentModel, method: Method) -> Moments:
    with double_precision():
        params = dict.fromkeys(method.space(model).names, np.zeros(()))
        (size,) = jax.eval_shape(lambda x: method.state_space(model, x).shock, params).shape
    return Moments._make([np.full(size, np.nan), np.full((size, size), np.nan)])


def _log_mean(squares: np.ndarray) -> float:
    """The log of a mean in which one jump counts for no more than ten standard deviations."""
    level = np.inf
    for _ in range(8):
        level = np.nanmean(np.minimum(squares, 100 * level))
    return math.log(level)
