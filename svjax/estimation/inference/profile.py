"""Confidence intervals from the profile likelihood."""

import math
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
import scipy
from scipy import special

from svjax.estimation.inference.covariance import covariance_matrix
from svjax.estimation.methods import programs
from svjax.estimation.methods.base import Method
from svjax.estimation.methods.programs import Curvature
from svjax.estimation.optimize.options import USUAL
from svjax.estimation.sample import Sample
from svjax.exceptions import warn
from svjax.models.latent import LatentModel
from svjax.models.parameters import ParameterSpace
from svjax.runtime.progress import progress_bar

_FURTHEST = 30.0
"""How far from the estimate a limit is sought, on the unconstrained scale."""


@dataclass(frozen=True, eq=False)
class Profile:
    """The likelihood with one parameter held, and the other `free` ones at their best.

    Each drop is divided by the ratio of the fit's variance to the inverse Hessian's. So the
    intervals allow for an estimated mean and for a quasi-likelihood, as the standard errors do.
    """

    model: LatentModel
    method: Method
    sample: Sample
    values: np.ndarray
    free: np.ndarray
    covariance: np.ndarray
    space: ParameterSpace

    def distance(self, index: int, value: float) -> float:
        """The root of the likelihood-ratio statistic that parameter `index` has this value."""
        held = np.where(self.free, np.nan, self.values)
        held[index] = value
        drop = np.nan_to_num(self._maximum - self._best_loglik(held), nan=np.inf)
        return math.sqrt(2 * min(max(drop, 0), 1e4) / self._inflation[index])

    def limits(self, level: float) -> np.ndarray:
        """Shape (k, 2); NaN for a parameter that is held."""
        limits = np.full((len(self.values), 2), np.nan)
        names = self.space.names
        open_ended = []
        with progress_bar(2 * int(self.free.sum()), "Profiling", "limit") as bar:
            for index, side in np.argwhere(self.free[:, None] & [True, True]):
                found, is_reached = self._limit(index, 2 * side - 1, special.ndtri((1 + level) / 2))
                limits[index, side] = found
                if not is_reached:
                    open_ended.append(f"{names[index]} {('below', 'above')[side]}")
                bar.update()
        if open_ended:
            warn(
                f"The likelihood does not limit {', or '.join(open_ended)}, so the interval runs "
                "to the end of that parameter's range."
            )
        return limits

    def _limit(self, index: int, sign: int, critical: float) -> tuple[float, bool]:
        """One end of an interval, and whether the likelihood sets it."""
        parameter, value = self.space.parameters[index], self.values[index]
        with np.errstate(divide="ignore", invalid="ignore"):
            centre = np.nan_to_num(parameter.unconstrain(value), posinf=20, neginf=-20)
            reach = critical * np.sqrt(self.covariance[index, index]) * parameter.slope(value)

        # A regressor's coefficient has the regressor's units.
        is_coefficient = index >= len(self.values) - len(self.sample.coefficients().names)
        unit, reach = (reach, 1.0) if is_coefficient and np.isfinite(reach) else (1.0, reach)

        def at(offset: float) -> float:
            return float(parameter.constrain(centre + sign * unit * offset))

        @cache
        def excess(offset: float) -> float:
            return (self.distance(index, at(offset)) if offset else 0.0) - critical

        near = parameter.near_lower if sign < 0 else parameter.near_upper
        inner = 0.0
        outer = min(1.1 * reach, 2.0) if np.isfinite(reach) else 1.0
        while excess(outer) < 0:
            if outer > _FURTHEST or (near and sign * (at(outer) - near[0]) > 0):
                return parameter.lower if sign < 0 else parameter.upper, False
            inner, outer = outer, 2 * outer
        return at(scipy.optimize.brentq(excess, inner, outer, xtol=2e-3 * outer)), True

    def _best_loglik(self, held: np.ndarray) -> float:
        offsets = self.sample.offsets(self.method.space(self.model))
        arrays = self.sample.observations, held - offsets, self.values - offsets
        fresh = programs.no_curvature(held)
        return float(programs.estimate(self.model, self.method, USUAL, *arrays, fresh).loglik)

    @cached_property
    def _maximum(self) -> float:
        return self._best_loglik(np.where(self.free, np.nan, self.values))

    @cached_property
    def _inflation(self) -> np.ndarray:
        scaled = self.values - self.sample.offsets(self.method.space(self.model))
        arrays = self.sample.observations, scaled, np.where(self.free, np.nan, scaled)
        options = self.model, self.method, "hessian", self.sample.mean != 0
        variances = np.diag(self.covariance)
        hessian = programs.curvature(*options, *arrays).hessian
        plain = covariance_matrix(np.isfinite(variances), Curvature(hessian))
        return np.nan_to_num(variances / (np.nan if plain is None else np.diag(plain)), nan=1.0)
