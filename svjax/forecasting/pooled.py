"""The days ahead of a pool: a mixture, in which each path follows one member throughout."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from svjax.forecasting.distributions import ForecastDistribution, ScaleMixture
from svjax.forecasting.process import Day, ForecastProcess, volatility_table
from svjax.forecasting.refitted import FittedTailProcess
from svjax.models.distributions.skew_t import SkewT

_FEWEST_PATHS = 10_000
"""So that each member's share of the paths is its weight."""


@dataclass(frozen=True, eq=False)
class PooledProcess(ForecastProcess):
    """Each member has its fitted tail, so one day's distribution is a mixture of skewed t's."""

    members: Sequence[FittedTailProcess]
    weights: np.ndarray
    shifts: np.ndarray
    """The mean that each member's sample had taken off, less the pool's."""

    def means(self, horizon: int) -> np.ndarray:
        return self.weights @ self._member_means(horizon)

    def variances(self, horizon: int) -> np.ndarray:
        return self.weights @ [member.variances(horizon) for member in self.members]

    def bands(self, horizon: int, level: float) -> pd.DataFrame:
        tables = [member.bands(horizon, level) for member in self.members]
        means, deviations = (np.array([x[k] for x in tables]) for k in tables[0].columns[-2:])
        moments = mixed_moments(self.weights, means, deviations**2)
        return volatility_table(*moments, level).assign(volatility=np.sqrt(self.variances(horizon)))

    def log_scales(self, horizon: int) -> np.ndarray:
        """Shape (horizon,): the mean of log(r^2 / eps^2), where eps is a draw of a fitted tail."""
        moments = [(member.model.moments(horizon), member.fitted) for member in self.members]
        return self.weights @ [h + v[0] / 2 + 2 * np.log(tail.scale) for (h, v), tail in moments]

    def components(self) -> np.ndarray:
        """The arguments of `pooled_distribution` for the next day, as rows. The centres are left
        out if all members have the pool's mean."""
        each = [(np.sqrt(x.variances(1)[0]), x.fitted.nu, x.fitted.skew) for x in self.members]
        centres = self._centres(1).T
        return np.vstack([self.weights, np.transpose(each), centres[: int(self._has_centres)]])

    def distribution(self, horizon: int, seed: int) -> ForecastDistribution:
        return (
            pooled_distribution(*self.components())
            if horizon == 1
            else super().distribution(horizon, seed)
        )

    def simulate(self, horizon: int, seed: int, paths: int) -> Iterator[Day]:
        counts = np.ceil(self.weights * max(paths, _FEWEST_PATHS)).astype(int)
        seeds = np.random.default_rng(seed).integers(2**62, size=len(counts)).tolist()
        runs = [
            member.simulate(horizon, own_seed, count)
            for member, own_seed, count in zip(self.members, seeds, counts.tolist(), strict=True)
        ]
        errors = SkewT(*np.repeat(self.components()[2:4], counts, axis=1))
        for centres, *days in zip(self._centres(horizon).T, *runs, strict=True):
            returns, log_variance = (np.concatenate([day[i] for day in days]) for i in (0, 1))
            centre = np.repeat(centres, counts) if self._has_centres else 0.0
            yield Day(returns + centre, log_variance, errors, centre)

    @property
    def _has_centres(self) -> bool:
        return any(member.model.has_own_mean for member in self.members)

    def _member_means(self, horizon: int) -> np.ndarray:
        return self.shifts[:, None] + np.array([member.means(horizon) for member in self.members])

    def _centres(self, horizon: int) -> np.ndarray:
        return self._member_means(horizon) - self.means(horizon)


def pooled_distribution(
    weights: np.ndarray,
    volatilities: np.ndarray,
    nu: np.ndarray,
    skew: np.ndarray,
    centres: np.ndarray | float = 0.0,
) -> ScaleMixture:
    """The mixture of skewed t's along the last axis."""
    return ScaleMixture(SkewT.of({"nu": nu, "skew": skew}), volatilities, weights, centres)


def mixed_moments(
    weights: np.ndarray, means: np.ndarray, variances: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The normal h that has the variance and the E[exp(h)] of a mixture along the first axis."""
    variance = weights @ (variances + (means - weights @ means) ** 2)
    return np.log(weights @ np.exp(means + variances / 2)) - variance / 2, variance
