"""The filter result of a pool, and its weights."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import special

from svjax.estimation.families.filtering import DailyMoments, ModelFilterResult, PlainFilterResult
from svjax.estimation.sample import Sample
from svjax.forecasting.distributions import ContinuousDistribution
from svjax.forecasting.pooled import PooledProcess, mixed_moments, pooled_distribution
from svjax.forecasting.process import expected_volatility
from svjax.forecasting.refitted import FittedTailProcess
from svjax.models.pool import ESTIMATED, Pool
from svjax.runtime.checkpoints import Rows

_PRIOR_DAYS = 10
"""Estimated weights start as if each member had been the best on this many days."""


@dataclass(frozen=True, eq=False)
class PoolFilterResult(PlainFilterResult):
    """Each member comes with its fitted tail, under either rule: a pool is one distribution."""

    members: dict[str, ModelFilterResult]
    weights: np.ndarray
    listed: int
    """The number of members, with those that were left out."""
    has_centres: bool = False
    """Whether a listed member has a mean of its own. Every day's row then has their centres."""
    scored: tuple[int, float] = (0, 0.0)
    """A number of first days, and their `loglik`, if that is known."""

    @cached_property
    def loglik(self) -> float:
        first, known = self.scored
        return known + float(
            np.nansum(self.distributions(first).log_density(self.history.returns[first:]))
        )

    @cached_property
    def process(self) -> PooledProcess:
        """The days ahead."""
        members = [FittedTailProcess(each.process, each.tail) for each in self.members.values()]
        shifts = np.array([each.sample.mean - self.sample.mean for each in self.members.values()])
        return PooledProcess(members, self.weights, shifts)

    @cached_property
    def expected_returns(self) -> np.ndarray | float:
        return self.sample.mean + self._member_means @ self.weights

    @cached_property
    def volatilities(self) -> np.ndarray:
        past = expected_volatility(*self.moments("predicted"))
        latest = self._tails[0] * [each.volatilities[-1] for each in self.members.values()]
        return np.append(past, np.sqrt(self.weights @ latest**2))

    @property
    def models(self) -> list[ModelFilterResult]:
        return list(self.members.values())

    def forecast_row(self, levels: Sequence[float], horizon: int) -> Rows:
        # Every day has as many components. The last stands in for any member that was left out.
        places = np.minimum(np.arange(self.listed), len(self.members) - 1)
        mixture = self.process.components()[:, places]
        mixture[0] /= np.bincount(places)[places]
        if self.has_centres:
            mixture = np.pad(mixture, ((0, 5 - len(mixture)), (0, 0)))
        own = {"log_variance": self.process.log_scales(horizon), "mixture": mixture}
        return super().forecast_row(levels, horizon) | own

    def ahead(self, rule: str) -> PooledProcess:
        return self.process

    def moments(self, kind: str) -> DailyMoments:
        means, variances = np.stack([x.moments(kind) for x in self.members.values()], axis=1)
        return mixed_moments(self.weights, means + 2 * np.log(self._tails[0])[:, None], variances)

    def predictions(self, horizon: int) -> np.ndarray:
        each = np.exp([member.predictions(horizon) for member in self.members.values()])
        return np.log(np.tensordot(self.weights * self._tails[0] ** 2, each, 1))

    def distributions(self, first: int = 0) -> ContinuousDistribution:
        scales, nu, skew = self._tails
        volatilities = np.transpose([x.volatilities[first:-1] for x in self.members.values()])
        centres = self._member_means - (self._member_means @ self.weights)[..., None]
        centres = centres[first:] if centres.ndim > 1 else 0.0
        return pooled_distribution(self.weights, scales * volatilities, nu, skew, centres)

    def extended(self, sample: Sample) -> Self:
        members = {
            label: each.extended(
                each.sample.with_days(sample.returns, sample.measure, None, sample.covariates)
            )
            for label, each in self.members.items()
        }
        is_known = "loglik" in vars(self) and sample.starts_with(self.sample)
        scored = (len(self.sample.returns), self.loglik) if is_known else (0, 0.0)
        return dataclasses.replace(self, sample=sample, members=members, scored=scored)

    def cut(self, days: int) -> Self:
        """The members' tails are among a pool's estimates, and stay."""
        members = {label: each.cut(days) for label, each in self.members.items()}
        for label, each in members.items():
            vars(each)["tail"] = self.members[label].tail
        return dataclasses.replace(super().cut(days), members=members, scored=(0, 0.0))

    def variances_from_each(self, horizon: int, later: str | None = None) -> np.ndarray:
        each = [member.variances_from_each(horizon) for member in self.members.values()]
        return np.tensordot(self.weights * self._tails[0] ** 2, each, 1)

    @cached_property
    def _member_means(self) -> np.ndarray:
        """Beyond the pool's sample mean: shape (m,), or (T, m) if a member has its own."""
        each = (member.expected_returns - self.sample.mean for member in self.members.values())
        return np.stack(np.broadcast_arrays(*each), axis=-1)

    @cached_property
    def _tails(self) -> np.ndarray:
        return np.transpose([member.tail for member in self.members.values()])


def weights_of(pool: Pool, filter_results: dict[str, ModelFilterResult]) -> np.ndarray:
    """The weights of the members that have `filter_results`, which sum to 1."""
    if pool.weights == ESTIMATED:
        return _best_weights(list(filter_results.values()))
    given = dict(zip(pool.listed(), pool.weights or np.ones(len(pool.listed())), strict=True))
    weights = np.array([given[label] for label in filter_results])
    return weights / weights.sum()


def _best_weights(filter_results: list[ModelFilterResult]) -> np.ndarray:
    """The highest log score of the mixture on the fitted days, by EM."""
    returns = filter_results[0].sample.returns
    logs = np.array(
        [
            x.tail.distribution(x.volatilities[:-1]).log_density(x.history.returns)
            for x in filter_results
        ]
    )
    densities = special.softmax(logs[:, ~np.isnan(returns)][:, 1:], axis=0)
    weights = np.full(len(filter_results), 1 / len(filter_results))
    for _ in range(2000):
        days = weights * (densities @ (1 / (weights @ densities))) + _PRIOR_DAYS
        before, weights = weights, days / days.sum()
        if np.abs(weights - before).max() < 1e-7:
            break
    return weights
