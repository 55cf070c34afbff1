"""How a GARCH model is estimated, filtered and rolled forward."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, cast

import numpy as np

from svjax.data.screening import jump_warnings
from svjax.estimation.families.base import (
    FAILED,
    OK,
    RETRIED,
    FitOptions,
    FitRecord,
    OwnMethod,
    Refitter,
)
from svjax.estimation.families.filtering import KnownVarianceResult
from svjax.estimation.families.garch import arch_model, regression
from svjax.estimation.families.garch.arch_model import GARCHEstimate
from svjax.estimation.families.single import ModelFamily
from svjax.estimation.inference.covariance import covariance_matrix
from svjax.estimation.methods.base import Method
from svjax.estimation.methods.programs import Curvature
from svjax.estimation.sample import Sample
from svjax.exceptions import InputError
from svjax.forecasting.garch import GARCHProcess
from svjax.models.garch import GARCH
from svjax.models.long_run import LongRun
from svjax.models.parameters import Values

_SWAYING_JUMP = 20.0


class GARCHFamily(ModelFamily):
    """arch maximises the likelihood, and runs the recursion."""

    model: GARCH

    model_class: ClassVar = GARCH
    estimates_regressors: ClassVar = True

    @property
    def method(self) -> OwnMethod:
        return OwnMethod("arch", "exact", Method.covariances)

    @property
    def estimator_name(self) -> str:
        return "The arch package"

    def estimate(
        self, sample: Sample, held: np.ndarray, start: np.ndarray, options: FitOptions
    ) -> FitRecord:
        names, is_free = self.model.parameter_names, np.isnan(held)
        if not is_free.any():
            self.model.check_dynamics(dict(zip(names, held, strict=True)), "fixed")
            return FitRecord(self, sample, held)
        if not is_free[: len(names)].all():
            every = ", ".join((self.space + sample.coefficients()).names)
            raise InputError(
                "arch holds all of a GARCH model's parameters or none. Give fixed= a value for "
                f"each of {every}, or leave it out."
            )
        found = _search(self.model, sample, held)
        if not np.isnan(start).all():
            own = _search(self.model, sample, held, np.where(np.isnan(start), found.values, start))
            found = arch_model.best(found, own)
        if options.is_in_pool:
            found = _stationary(self.model, sample, found)
        at_bounds = self._at_bounds(sample, found.values)
        return FitRecord(self, sample, found.values, found.converged, at_bounds)

    def filter(self, sample: Sample, values: np.ndarray, fitted_days: int) -> "GARCHFilterResult":
        return GARCHFilterResult(sample, fitted_days, self.model, values)

    def rolling(self, like: Sample, fixed: Values, refit_every: int) -> Refitter:
        return RollingGARCH(self.model)

    def rolling_in_pool(self, like: Sample, refit_every: int) -> Refitter:
        return RollingGARCH(self.model, is_stationary=True)

    def covariance(
        self, record: FitRecord, kind: str, counts_mean: bool = True
    ) -> np.ndarray | None:
        sample, values = record.fitted, record.values

        def invert(
            kept: np.ndarray, hessian: np.ndarray, products: np.ndarray, mean_effect: np.ndarray
        ) -> np.ndarray | None:
            curvature = Curvature(
                hessian=None if kind == "opg" else hessian,
                outer_product=None if kind == "hessian" else products,
                mean_effect=mean_effect if counts_mean and sample.mean != 0 else None,
            )
            return covariance_matrix(kept, curvature)

        at_bounds = list(self._at_bounds(sample, values))
        moving = record.is_free & ~np.isin(record.family.space.names, at_bounds)
        if sample.regressors is not None:
            return regression.covariance(self.model, sample, values, moving, invert)
        return invert(moving, *arch_model.curvature(self.model, sample, values, moving))

    def long_run(self, record: FitRecord, params: Values) -> LongRun:
        filtered = cast("GARCHFilterResult", record.filtered.plain)
        return self.model.long_run(params, filtered.process.past_errors)

    def estimate_warnings(self, record: FitRecord) -> list[str]:
        returns = record.sample.returns - record.sample.mean
        return jump_warnings(returns, _SWAYING_JUMP, "these estimates")

    def pool_warnings(self, sample: Sample) -> list[str]:
        remedy = "Check that return, and compare the members' own forecasts."
        returns = sample.returns - sample.mean
        return jump_warnings(returns, _SWAYING_JUMP, "the pool's GARCH member", remedy)

    def _at_bounds(self, sample: Sample, values: np.ndarray) -> dict[str, str]:
        own, coefficients = np.split(values, [len(self.model.parameter_names)])
        return arch_model.at_bounds(self.model, sample.plain(coefficients), own)


@dataclass(frozen=True, eq=False)
class GARCHFilterResult(KnownVarianceResult):
    """The variances of arch's recursion."""

    model: GARCH
    values: np.ndarray

    @cached_property
    def log_variances(self) -> np.ndarray:
        return arch_model.log_variances(self.model, self.sample, self.values, self.fitted_days)

    @cached_property
    def process(self) -> GARCHProcess:
        params = self.model.space().as_values(self.values)
        return GARCHProcess(
            self.model,
            params,
            self.model.distribution(params),
            self.log_variances[-1],
            self.past_errors,
            self.sample.log_variance,
        )

    def predictions(self, horizon: int) -> np.ndarray:
        return self.process.predictions(self.log_variances, horizon)

    def variances_from_each(self, horizon: int, later: str | None = None) -> np.ndarray:
        if self.model.kind == "egarch":  # its forecasts average over the errors so far
            return super().variances_from_each(horizon)
        return np.exp(self.predictions(horizon)[1:])


@dataclass
class RollingGARCH(Refitter):
    """A search from the last estimates can stall far below the maximum and report success, and
    so can one from arch's own start. Each window gets both, and keeps the better."""

    model: GARCH
    is_stationary: bool = False

    def refit(self, window: Sample) -> int:
        is_first = not hasattr(self, "values")
        starts = [None] if is_first else [self.values, None]
        free = (self.model.space() + window.coefficients()).vector({})
        searches = [_search(self.model, window, free, start) for start in starts]
        found = arch_model.best(*searches)
        if self.is_stationary:
            found = _stationary(self.model, window, found)
        if found.converged or is_first:
            self.values = found.values
        if searches[0].converged:
            return OK
        return RETRIED if found.converged else FAILED


def _search(
    model: GARCH, sample: Sample, held: np.ndarray, start: np.ndarray | None = None
) -> GARCHEstimate:
    if sample.regressors is None:
        return arch_model.search(model, sample, start)
    return regression.search(model, sample, held, start)


def _stationary(model: GARCH, sample: Sample, found: GARCHEstimate) -> GARCHEstimate:
    """A pool holds its member to distant forecasts that stay near the sample's level. Any
    regressors' coefficients stay as they were found."""
    own, coefficients = np.split(found.values, [len(model.parameter_names)])
    found = arch_model.stationary(model, sample.plain(coefficients), found._replace(values=own))
    return found._replace(values=np.append(found.values, coefficients))
