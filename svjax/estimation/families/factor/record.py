"""The numbers behind a factor fit."""

import dataclasses
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Self, TypedDict, cast

import numpy as np
import pandas as pd

from svjax.estimation.families.factor.filtering import FactorFilterResult
from svjax.estimation.families.factor.objective import NamedArrays
from svjax.estimation.families.factor.problem import FactorProblem
from svjax.estimation.families.storage import (
    SavedFrame,
    SavedSpec,
    frame_content,
    model_content,
    restore_model,
)
from svjax.forecasting.plausibility import covariance_warnings
from svjax.models.factor import FactorParams, FactorSV


class SavedFactorFit(TypedDict):
    """A `FactorRecord` in a file, with the returns as they were given."""

    model: SavedSpec
    returns: SavedFrame
    params: dict[str, np.ndarray]
    fixed: dict[str, np.ndarray]
    mean: np.ndarray
    observed: int
    fitted_days: int
    closed: np.ndarray
    keep_zeros: bool
    converged: bool
    warnings: list[str]
    selection: dict[str, list[float]] | None


@dataclass(frozen=True, eq=False)
class FactorRecord:
    """Every array has the observed factors' columns, or rows, after the assets'."""

    problem: FactorProblem
    """With the days that gave the estimates."""
    values: NamedArrays
    mean: np.ndarray
    later: np.ndarray
    """The demeaned returns that came by `update`."""
    keep_zeros: bool
    converged: bool = True
    selection: pd.DataFrame | None = None
    """Why the number of factors was chosen, if it was."""
    warnings: tuple[str, ...] = ()

    @cached_property
    def filtered(self) -> FactorFilterResult:
        """The filter's output."""
        return self.unfiltered.extended(self.demeaned)

    @property
    def unfiltered(self) -> FactorFilterResult:
        """The filter before its first day."""
        problem = self.problem
        params = FactorParams.of(self.values | {"floor": problem.floors * problem.scales**2}, 1.0)
        moving = (problem.fixed["loadings"] != 0) & (np.arange(len(self.mean)) < problem.assets)[
            :, None
        ]
        return FactorFilterResult.before_any_day(params, problem.model.drift, moving)

    @cached_property
    def demeaned(self) -> np.ndarray:
        """All the days, with NaN where there is no return or the market was closed."""
        return np.vstack([self.problem.returns, self.later])

    @property
    def estimated(self) -> int:
        """The number of parameters that were not held."""
        if self.problem.is_given:
            return 0
        return sum(np.isnan(self.problem.held[name]).sum() for name in self.values)

    def past_variances(self, weights: np.ndarray, given: str = "predicted") -> np.ndarray:
        """The variance of each day's portfolio of the assets, from weights of shape (T, p)."""
        assets = self.problem.assets
        own, factors = self.filtered.variances(given)
        exposures = (weights[:, None] @ self.filtered.loadings()[:, :assets])[:, 0]
        return (own[:, :assets] * weights**2).sum(axis=1) + (exposures**2 * factors).sum(axis=1)

    def variance_shares(self) -> np.ndarray:
        """Shape (p, k + 1): the share of each asset's variance due to each factor, and to
        itself."""
        assets = self.problem.assets
        own, factors = self.filtered.variances("smoothed")
        if not self.problem.model.drift:
            factors = factors.mean(axis=0, keepdims=True)
        explained = (self.filtered.loadings()[:, :assets] ** 2 * factors[:, None]).mean(axis=0)
        parts = np.column_stack([explained, own[:, :assets].mean(axis=0)])
        return parts / parts.sum(axis=1, keepdims=True)

    def forecast_warnings(self, names: Iterable[Hashable]) -> list[str]:
        """What is not plausible in tomorrow's forecast."""
        return covariance_warnings(
            self.filtered.process.covariance, self.demeaned + self.mean, names
        )

    def is_sound(self) -> bool:
        """Whether the search converged, and its forecast is plausible."""
        return self.converged and not self.forecast_warnings(range(len(self.mean)))

    def with_warnings(self, warnings: Iterable[str]) -> Self:
        """A copy with these warnings, which keeps the filter's output."""
        return dataclasses.replace(self, warnings=tuple(warnings)).with_filtered(self.filtered)

    def with_filtered(self, filtered: FactorFilterResult) -> Self:
        """A copy with a filter's output that is already known."""
        changed = dataclasses.replace(self)
        vars(changed)["filtered"] = filtered
        return changed

    def extended(self, demeaned: np.ndarray) -> Self:
        """The record after these days too."""
        longer = dataclasses.replace(self, later=np.vstack([self.later, demeaned]))
        return longer.with_filtered(self.filtered.extended(demeaned))

    def content(self, returns: pd.DataFrame) -> SavedFactorFit:
        """The record as the plain content of an archive."""
        problem, table = self.problem, self.selection
        return {
            "model": model_content(problem.model),
            "params": {name: np.asarray(x) for name, x in self.values.items()},
            "fixed": problem.fixed,
            "mean": self.mean,
            "observed": problem.observed,
            "fitted_days": len(problem.returns),
            "closed": np.flatnonzero(np.isnan(self.demeaned) & returns.notna().to_numpy()),
            "keep_zeros": self.keep_zeros,
            "returns": frame_content(returns),
            "converged": self.converged,
            "warnings": list(self.warnings),
            "selection": None if table is None else table.reset_index().to_dict("list"),
        }

    @classmethod
    def restored(cls, content: SavedFactorFit, returns: np.ndarray) -> Self:
        """The inverse of `content`."""
        model = cast("FactorSV", restore_model(content["model"]))
        demeaned = returns - content["mean"]
        demeaned.flat[content["closed"]] = np.nan
        fitted, later = np.vsplit(demeaned, [content["fitted_days"]])
        shapes = model.shapes(returns.shape[1]).items()
        fixed = {name: content["fixed"][name].reshape(shape) for name, shape in shapes}
        table = content["selection"]
        return cls(
            FactorProblem(model, fitted, content["observed"], fixed),
            {name: content["params"][name].reshape(shape) for name, shape in shapes},
            content["mean"],
            later,
            content["keep_zeros"],
            content["converged"],
            None if table is None else pd.DataFrame(table).set_index("factors"),
            tuple(content["warnings"]),
        )
