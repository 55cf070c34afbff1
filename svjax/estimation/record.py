"""The numbers behind a fit."""

import dataclasses
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from svjax.estimation.garch import Arch
from svjax.estimation.methods.base import Method
from svjax.estimation.sample import Sample
from svjax.estimation.tracks.base import Track
from svjax.estimation.tracks.choice import track
from svjax.models.parameters import ParameterSpace
from svjax.models.univariate import AnyModel


@dataclass(frozen=True)
class Pooling:
    """The `method` of a pool's fit: each member by its own default."""

    name: ClassVar = "pool"
    likelihood_kind: ClassVar = "predictive"


@dataclass(frozen=True, eq=False)
class FitRecord:
    """The estimates and their data; and the filter's output, once that is asked for."""

    model: AnyModel
    method: Method | Arch | Pooling
    sample: Sample
    values: np.ndarray
    covariance: np.ndarray | None
    """None until it is asked for: a pool forecasts without it."""
    fitted_days: int
    """The first so many days gave the estimates; the others came by `update`."""
    keep_zeros: bool = False
    warnings: tuple[str, ...] = ()
    """About the data and the estimates."""

    @property
    def space(self) -> ParameterSpace:
        """The parameters that `values` are of."""
        return space_of(self.model, self.method) + self.sample.coefficients()

    @property
    def coefficients(self) -> np.ndarray:
        """The `values` of the regressors."""
        return self.values[len(space_of(self.model, self.method).names) :]

    @property
    def constant(self) -> float:
        """The sample mean that was subtracted, or the constant of the mean's regression."""
        regressors = self.sample.regressors
        return (
            float(self.coefficients[0])
            if regressors and regressors.has_constant
            else self.sample.mean
        )

    @property
    def fitted(self) -> Sample:
        """The days that gave the estimates."""
        return self.sample.part(slice(self.fitted_days))

    @cached_property
    def track(self) -> Track:
        """The filter's output."""
        return track(self.model, self.method, self.sample, self.values, self.fitted_days)

    def extended(self, sample: Sample) -> "FitRecord":
        """The same estimates, with a longer series."""
        if "track" in vars(self):
            return self.with_track(self.track.extended(sample))
        return dataclasses.replace(self, sample=sample)

    def with_track(self, found: Track) -> "FitRecord":
        """The same estimates, with the sample that has been filtered at them."""
        changed = dataclasses.replace(self, sample=found.sample)
        vars(changed)["track"] = found
        return changed

    def with_warnings(self, *warnings: str) -> "FitRecord":
        """The same with these warnings, and with its filter's output if it has that yet."""
        changed = dataclasses.replace(self, warnings=warnings)
        return changed.with_track(self.track) if "track" in vars(self) else changed


def space_of(model: AnyModel, method: object) -> ParameterSpace:
    """The model's parameters, and any that its method adds."""
    return method.space(model) if isinstance(method, Method) else model.space()  # type: ignore[arg-type]
