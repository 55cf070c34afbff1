"""How an SV model of one series is estimated, by any of the methods."""

import dataclasses
import math
from dataclasses import dataclass
from typing import ClassVar, Self, cast

import numpy as np

from svjax.estimation.families.base import FitOptions, FitRecord, Refitter
from svjax.estimation.families.single import ColdRefitter, ModelFamily
from svjax.estimation.families.sv.filtering import (
    LatentFilterResult,
    SVFilterResult,
    prepare_filter,
)
from svjax.estimation.families.sv.rolling import RollingSV
from svjax.estimation.inference.covariance import (
    covariance_matrix,
    estimates_at_bounds,
    identified,
)
from svjax.estimation.inference.profile import Profile
from svjax.estimation.methods import DEFAULT_METHOD, programs
from svjax.estimation.methods.base import Method
from svjax.estimation.methods.choice import checked_method
from svjax.estimation.methods.regressed import method_for
from svjax.estimation.sample import Sample
from svjax.models.base import Model
from svjax.models.latent import LatentModel, as_latent_model
from svjax.models.long_memory import LongMemorySV
from svjax.models.long_run import LongRun
from svjax.models.measure import MEASURE
from svjax.models.parameters import ParameterSpace, Values
from svjax.models.sv import SV


@dataclass(frozen=True)
class SVFamily(ModelFamily):
    """An SV model with the method that the user chose."""

    model: LatentModel
    chosen: Method

    model_class: ClassVar[type[Model]] = SV
    filter_result: ClassVar[type[LatentFilterResult]] = SVFilterResult
    written_if_set: ClassVar = {"components": 1, "measure": None}
    is_compiled: ClassVar = True
    estimates_regressors: ClassVar = True
    offers_methods: ClassVar = True

    @classmethod
    def of(cls, model: Model, method: str | Method | None) -> Self:
        model = as_latent_model(model)
        return cls(model, checked_method(DEFAULT_METHOD if method is None else method, model))

    @property
    def method(self) -> Method:
        return self.chosen

    @property
    def space(self) -> ParameterSpace:
        return self.method.space(self.model)

    @property
    def can_resume(self) -> bool:
        return self.method.can_resume

    @property
    def takes_an_optimizer(self) -> bool:
        return self.method.searches

    def sized_for(self, days: int) -> Self:
        return dataclasses.replace(self, chosen=self.method.sized_for(self.model, days))

    def prepare(self, sample: Sample) -> None:
        free = self.space.vector({})
        arrays = self._suited(sample).observations, free, free, programs.no_curvature(free)
        programs.estimate.prepare(self.model, self.method, self.search, *arrays)

    def estimate(
        self, sample: Sample, held: np.ndarray, start: np.ndarray, options: FitOptions
    ) -> FitRecord:
        model, sample = self.model, self._suited(sample)
        method = method_for(self.model, self.method, sample.regressors)
        is_free, space = np.isnan(held), method.space(model)
        if not is_free.any():
            return FitRecord(self, sample, held)
        method.check_length(model, len(sample.returns))
        model.check_length(sample.nobs)
        if is_free[np.isin(space.names, MEASURE.names)].any():
            sample.check_enough_measures()

        data, offsets = sample.observations, sample.offsets(space)
        kind = None if options.defers_errors else options.covariance
        demean = sample.mean != 0
        search = model, method, self.search, data, held - offsets, start - offsets
        path = programs.estimate.prepare(*search, programs.no_curvature(held)).path
        if kind:
            programs.curvature.prepare(model, method, kind, demean, data, held, held, path)
        if options.will_filter:
            prepare_filter(model, self.method, sample)
        found = programs.estimate(*search, programs.no_curvature(held))

        loglik = float(found.loglik) + sample.log_jacobian
        values = np.where(is_free, found.values + offsets, held)
        if not (math.isfinite(loglik) and found.converged):
            given = space.as_values(np.where(is_free, start, held))
            first = {name: x for name, x in given.items() if not math.isnan(x)}
            model.check_is_sound(first, sample.returns, data.covariates)
        if not math.isfinite(loglik):
            return FitRecord(self, sample, values, known_loglik=loglik)
        flagged = [text for bit, text in enumerate(method.flag_messages) if found.flags >> bit & 1]
        curvature = None
        if kind:
            arrays = data, found.values, held - offsets, found.path
            curvature = programs.curvature(model, method, kind, demean, *arrays)
            if curvature.hessian is not None and np.isnan(curvature.hessian).any():
                model.check_is_sound(space.as_values(values), sample.returns, data.covariates)
        return FitRecord(
            self,
            sample,
            values,
            converged=bool(found.converged),
            at_bounds=estimates_at_bounds(model, method, values, is_free),
            warnings=tuple(flagged),
            known_loglik=loglik,
            curvature=curvature,
        )

    def filter(self, sample: Sample, values: np.ndarray, fitted_days: int) -> LatentFilterResult:
        return self.filter_result.of(self.model, self.method, sample, values, fitted_days)

    def for_windows(self, days: int, has_measure: bool, fixed: Values) -> tuple[Self, list[str]]:
        family = self.sized_for(days)
        family.method.check_length(self.model, days)
        self.model.check_length(days)
        return family, []

    def rolling(self, like: Sample, fixed: Values, refit_every: int) -> Refitter:
        if not self.method.takes_padding:
            return ColdRefitter(self, fixed)
        held = (self.space + like.coefficients()).vector(fixed)
        return RollingSV(self.model, self.method, self.search, like.regressors, held, refit_every)

    def covariance(
        self, record: FitRecord, kind: str, counts_mean: bool = True
    ) -> np.ndarray | None:
        method = method_for(self.model, self.method, record.sample.regressors)
        bounds = estimates_at_bounds(self.model, method, record.values, record.is_free)
        kept = identified(self.model, method, bounds, record.is_free)
        curvature = record.curvature or self._curvature(record, kind)
        if not counts_mean:
            curvature = curvature._replace(mean_effect=None)
        return covariance_matrix(kept, curvature)

    def hessian(self, record: FitRecord) -> np.ndarray:
        hessian = np.asarray(self._curvature(record, "hessian").hessian)
        return (hessian + hessian.T) / 2

    def profile(self, record: FitRecord, covariance: np.ndarray) -> Profile:
        if not self.method.maximises_loglik:
            return super().profile(record, covariance)
        method = method_for(self.model, self.method, record.sample.regressors)
        arrays = record.values, record.is_free, covariance
        return Profile(
            self.model, method, self._suited(record.fitted), *arrays, record.family.space
        )

    def long_run(self, record: FitRecord, params: Values) -> LongRun | None:
        if not self.method.has_true_level:
            shift = cast("SVFilterResult", record.filtered.plain).level_shift
            params = {**params, "mu": params["mu"] + shift}
        return self.model.long_run(params)

    def estimate_warnings(self, record: FitRecord) -> list[str]:
        return [
            *self.model.estimate_warnings(record.params),
            *self.method.data_warnings(record.sample.returns - record.sample.mean),
            *self.method.likelihood_warnings(record.loglik, lambda: record.filtered.loglik),
        ]

    def _suited(self, sample: Sample) -> Sample:
        sample = sample.for_model(self.model)
        if self.method.takes_padding or sample.length == len(sample.returns):
            return sample
        return dataclasses.replace(sample, length=len(sample.returns))

    def _curvature(self, record: FitRecord, kind: str) -> programs.Curvature:
        sample = self._suited(record.fitted)
        method = method_for(self.model, self.method, sample.regressors)
        scaled = record.values - sample.offsets(method.space(self.model))
        arrays = sample.observations, scaled, np.where(record.is_free, np.nan, scaled)
        return programs.curvature(self.model, method, kind, sample.mean != 0, *arrays)


class LongMemoryFamily(SVFamily):
    """The family of long memory. The usual methods serve it, through its state-space form."""

    model_class: ClassVar[type[Model]] = LongMemorySV
    written_if_set: ClassVar = {"measure": None}
