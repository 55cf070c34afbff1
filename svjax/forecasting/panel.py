"""The days ahead of a factor model, over draws of the parameters and of tomorrow's h."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import jax
import numpy as np

from svjax.forecasting.book import BookProcess, Profits
from svjax.forecasting.distributions import ForecastDistribution
from svjax.forecasting.process import SIMULATED_PATHS, Day, simulated_distribution
from svjax.models.distributions.normal import Normal
from svjax.models.factor import FactorParams, draw_day
from svjax.models.simulation import random_key
from svjax.runtime.precision import double_precision, fetched

_CELLS_PER_BATCH = 200_000
_draw_days = jax.jit(jax.vmap(draw_day))


class PanelDay(NamedTuple):
    """One day of n paths of p assets and k factors."""

    returns: np.ndarray
    """Shape (n, p), demeaned."""
    log_variance: np.ndarray
    """Shape (n, p + k)."""
    jumps: np.ndarray
    """Shape (n, p), less their mean."""
    loadings: np.ndarray


class PanelProcess(NamedTuple):
    """Each array has a first axis over D draws."""

    params: FactorParams
    tomorrow: np.ndarray

    def covariances(self, horizon: int) -> Iterator[np.ndarray]:
        """Shape (p, p): the covariance of the returns on each of the next days."""
        params, (draws, assets, _) = self.params, self.params.loadings.shape
        shocks = params.sigma**2 + np.pad(params.gamma, ((0, 0), (assets, 0))) ** 2
        x, variance = self.tomorrow - params.mu, 0 * shocks
        for _ in range(horizon):
            own, common = np.hsplit(np.exp(params.mu + x + variance / 2), [assets])
            scaled = params.loadings * common[:, None]
            shared = np.tensordot(scaled, params.loadings, ([0, 2], [0, 2])) / draws
            yield shared + np.diag(own.mean(axis=0) + jump_variance(params))
            x, variance = params.phi * x, params.phi**2 * variance + shocks

    def simulate(self, horizon: int, seed: int, paths: int) -> Iterator[Iterator[PanelDay]]:
        """Batches of paths, each a day at a time, until there are `paths`."""
        copies = max(
            1, min(paths, _CELLS_PER_BATCH // self.params.loadings[0].size) // len(self.tomorrow)
        )
        params, tomorrow = jax.tree.map(lambda x: np.repeat(x, copies, axis=0), self)
        # The sample mean already holds the jumps' drift.
        drift = 0 if params.jumps is None else params.jumps.kappa * params.jumps.mean

        def days(batch: int) -> Iterator[PanelDay]:
            h, shape = tomorrow, (horizon, len(tomorrow))
            with double_precision():
                keys = list(jax.random.split(jax.random.fold_in(random_key(seed), batch), shape))
            for day_keys in keys:
                with double_precision():
                    following, (returns, _, jumps) = fetched(_draw_days(params, h, day_keys))
                yield PanelDay(returns - drift, h, jumps - drift, params.loadings)
                h = following

        return map(days, range(-(-paths // len(tomorrow))))


@dataclass(frozen=True, eq=False)
class PortfolioProcess(BookProcess):
    """The weighted sum of a panel's returns, which is normal given the volatilities and jumps."""

    panel: PanelProcess
    weights: np.ndarray

    def variances(self, horizon: int) -> np.ndarray:
        return np.array([x @ self.weights @ self.weights for x in self.panel.covariances(horizon)])

    def simulate(self, horizon: int, seed: int, paths: int) -> Iterator[Day]:
        batches = [list(map(self._weighted, x)) for x in self.panel.simulate(horizon, seed, paths)]
        return map(_joined, zip(*batches, strict=True))

    def distribution(self, horizon: int, seed: int) -> ForecastDistribution:
        """The default's, but a batch at a time, so that memory does not grow with the horizon."""
        befores, lasts = [], []
        for batch in self.panel.simulate(horizon, seed, SIMULATED_PATHS):
            returns = 0.0
            for day in batch:
                before, returns = returns, returns + day.returns @ self.weights
            befores.append(np.broadcast_to(before, len(day.returns)))
            lasts.append(self._weighted(day))
        return simulated_distribution(np.concatenate(befores), _joined(lasts))

    def profits(self, horizon: int, seed: int, means: np.ndarray, unit: float) -> Profits:
        held, batches = self.weights != 0, []
        for batch in self.panel.simulate(horizon, seed, SIMULATED_PATHS):
            returns = horizon * means[held] + sum(day.returns[:, held] for day in batch)
            batches.append(Profits.of(returns / unit, self.weights[held]))
        return Profits(*map(np.concatenate, zip(*batches, strict=True)))

    def _weighted(self, day: PanelDay) -> Day:
        own, common = np.hsplit(np.exp(day.log_variance), [len(self.weights)])
        variance = own @ self.weights**2 + (common * (self.weights @ day.loadings) ** 2).sum(axis=1)
        log_variance = np.log(np.maximum(variance, np.finfo(float).tiny))  # all weights may be zero
        return Day(day.returns @ self.weights, log_variance, Normal(), day.jumps @ self.weights)


def _joined(batches: Sequence[Day]) -> Day:
    return jax.tree.map(lambda *parts: np.concatenate(parts), *batches)


def jump_variance(params: FactorParams) -> np.ndarray:
    """Shape (p,): the variance that jumps add to each asset, averaged over the draws."""
    if params.jumps is None:
        return np.zeros(params.loadings.shape[1])
    squares = params.jumps.delta**2 + (1 - params.jumps.kappa) * params.jumps.mean**2
    return np.mean(params.jumps.kappa * squares, axis=0)
