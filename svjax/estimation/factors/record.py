"""The numbers behind a factor fit."""

import dataclasses
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from svjax.data.archive import Content
from svjax.estimation import storage
from svjax.estimation.factors.objective import Arrays
from svjax.estimation.factors.problem import Problem
from svjax.estimation.factors.track import FactorTrack
from svjax.models.factor import FactorParams


@dataclass(frozen=True, eq=False)
class FactorRecord:
    """Every array has the observed factors' columns, or rows, after the assets'."""

    problem: Problem
    """With the days that gave the estimates."""
    values: Arrays
    mean: np.ndarray
    later: np.ndarray
    """The demeaned returns that came by `update`."""
    keep_zeros: bool

    @cached_property
    def track(self) -> FactorTrack:
        """The filter's output."""
        problem = self.problem
        params = FactorParams.of(self.values | {"floor": problem.floors * problem.scales**2}, 1.0)
        moving = (problem.fixed["loadings"] != 0) & (np.arange(len(self.mean)) < problem.assets)[
            :, None
        ]
        return FactorTrack.before_any_day(params, problem.model.drift, moving).extended(
            self.demeaned
        )

    @cached_property
    def demeaned(self) -> np.ndarray:
        """All the days, with NaN where there is no return or the market was closed."""
        return np.vstack([self.problem.returns, self.later])

    def extended(self, demeaned: np.ndarray) -> Self:
        """After these days too."""
        longer = dataclasses.replace(self, later=np.vstack([self.later, demeaned]))
        vars(longer)["track"] = self.track.extended(demeaned)
        return longer

    def content(self, returns: np.ndarray) -> Content:
        """As the plain content of an archive that also holds the `returns` as they were given."""
        problem = self.problem
        return {
            "model": storage.model_content(problem.model),
            "params": {name: np.asarray(x) for name, x in self.values.items()},
            "fixed": problem.fixed,
            "mean": self.mean,
            "observed": problem.observed,
            "fitted_days": len(problem.returns),
            "closed": np.flatnonzero(np.isnan(self.demeaned) & ~np.isnan(returns)),
            "keep_zeros": self.keep_zeros,
        }

    @classmethod
    def restored(cls, content: Content, returns: np.ndarray) -> Self:
        """The inverse of `content`."""
        demeaned, model = returns - content["mean"], storage.restore_model(content["model"])
        demeaned.flat[content["closed"]] = np.nan
        fitted, later = np.vsplit(demeaned, [content["fitted_days"]])
        shapes = model.shapes(returns.shape[1]).items()
        fixed, values = (
            {k: content[x][k].reshape(s) for k, s in shapes} for x in ("fixed", "params")
        )
        problem = Problem(model, fitted, content["observed"], fixed)
        return cls(problem, values, content["mean"], later, content["keep_zeros"])
